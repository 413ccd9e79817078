"""A chaotic attractor as a classical system: one long orbit, closed into a loop."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats
from qecd._util.formats import Json
from qecd._util.messages import warn_user
from qecd._util.validation import overrides, real_array, real_number, real_vector, roughly, shown
from qecd.algebra.observable import Observable
from qecd.data.clock import Clock, as_texts
from qecd.errors import HorizonWarning, InputError
from qecd.forecasting.ending import EarlyEnd, latest_state
from qecd.forecasting.forecaster import Forecaster
from qecd.forecasting.history import Query, as_noise
from qecd.forecasting.skill import Skill
from qecd.forecasting.trajectory import Trajectory
from qecd.levels.base import STATES, require_no_observable
from qecd.levels.classical import ObservableLike, overrides_flow
from qecd.levels.conjugacy import (
    Point,
    angles_of,
    as_coordinates,
    carried_angles,
    states_at,
)
from qecd.levels.statistical import Mixture, answer_to, query_of
from qecd.limits import EXACT_TOLERANCE
from qecd.registers.angles import rotate
from qecd.systems.loop_geometry import LoopGeometry, Samples
from qecd.systems.starts import own_times_of, query_for
from qecd.systems.tabulated import Equations, Tabulated


class Attractor(Tabulated):
    """A long orbit of an attractor, closed into a loop, which makes it a rotation of the circle.

    :func:`~qecd.from_trajectory` and ``from_ode(..., chaos=True)`` make one. A new state is not on
    the loop, so a forecast starts from ``near(x)``, a mixture of the points that resemble it. Its
    mean, spread and quantiles are then the forecast. The plain and peak readouts serve.

    It is a table of numbers. A copy from a file or a pickle lacks only the ODE, if there was one.
    """

    _clock: Clock | None = None  # of a record that has dates or a period
    _early_end: EarlyEnd | None = None

    def __init__(
        self,
        forecaster: Forecaster,
        start: Floats | None = None,
        equations: Equations | None = None,
        clock: Clock | None = None,
        early_end: EarlyEnd | None = None,
    ) -> None:
        self._forecaster, self._start, self._equations = forecaster, start, equations
        self._clock, self._early_end = clock, early_end
        self._trajectory, self._loop = forecaster.trajectory, forecaster.trajectory.loop
        self.coordinates = self._trajectory.coordinates
        self.frequencies = (self._state_geometry.radians_a_row / self.dt,)
        self.tolerance = self._trajectory.rounding

    def __repr__(self) -> str:
        seams = len(self._loop.lengths)
        return (
            f"<{self} of {len(self._loop):,} rows at steps of {self.dt:.6g}, in {seams:,} "
            f"record(s), with delays={self.delays}, for {self.n_qubits} qubits>"
        )

    @property
    def dt(self) -> float:
        """The time between rows."""
        return self._trajectory.dt

    @property
    def delays(self) -> int:
        """How many of the latest rows make a state."""
        return self._forecaster.method.delays

    @property
    def n_qubits(self) -> int:
        """The qubits to embed it with. They give at least 16 outcomes a row."""
        return self._state_geometry.n_qubits

    @property
    def skill(self) -> Skill:
        """The measured error of forecasts, by lead time."""
        return self._forecaster.skill

    @functools.cached_property
    def samples(self) -> Samples:
        """The states of its records, as points without units."""
        return Samples(self, self._forecaster, self._query_for)

    @property
    def initial_state(self) -> Mixture:
        """``near`` the record's last rows; for an ODE, ``near(y0)`` if y0 is on the attractor.

        If a gap near the record's end makes it stand for an earlier row, a warning says which.
        """
        if self._start is not None:
            try:
                return self.near(self._start)
            except InputError:
                warn_user(
                    f"y0 = {roughly(self._start)} is far from the attractor, so initial_state "
                    "stands for the end of the loop's orbit instead. Start from near(x), with an x "
                    "of your own.",
                    HorizonWarning,
                )
        rows = self._trajectory.circles.lower(latest_state(self._loop, self.delays))
        clock = self._clock if self._clock and self._clock.origin else None
        if end := self._early_end or EarlyEnd.of_loop(self._loop, self.delays):
            date = as_texts(clock.dates(np.zeros(1)))[0] if clock else None
            warn_user(end.message(self.dt, date), HorizonWarning)
        if overrides(self, Attractor, "near"):
            return self.near(rows)
        return analogues_of(self, Query(rows=rows, day=clock.now if clock else None))

    def near(  # type: ignore[override]
        self, x: ArrayLike, *, horizon: float | None = None, noise: ArrayLike | None = None
    ) -> Mixture:
        """Return the analogues of x: the points of the loop that are most like it, with weights.

        Args:
            x: A state. With delays it is the latest rows, oldest first, and there may be more than
                are needed. With a period, rows must bring their times, as a table does, or their
                ``phase``. A bare state of an ODE is taken at the phase 0, with a warning.
                If they and the record have dates, a run from the result takes dates as times.
            horizon: Analogues that reach a seam within this time are left out. By default it is
                ``skill.horizon``.
            noise: The standard deviation of the error in x: one, or one for each column, in order
                or by name. The record's states are then weighed by their likelihood, which widens
                the forecast.

        Raises:
            InputError: If x is far from the attractor.

        Warns:
            PoorFitWarning: If x is off the attractor, or has fewer rows than the delays; or if its
                rows do not follow one another, as several starts do not.
        """
        if horizon is not None and (horizon := real_number("horizon", horizon)) < 0:
            raise InputError(f"horizon must be a time from 0 on, got {horizon:g}.")
        errors = None if noise is None else as_noise(noise, self._trajectory)
        return analogues_of(self, attrs.evolve(self._query_for(x, errors), horizon=horizon))

    def from_angles(self, angles: Floats) -> Floats:
        """Interpolate the rows; on a map or on counts, take the nearest. Delays are left out."""
        positions = self._state_geometry.positions(np.asarray(angles))
        return self._trajectory.states_at(self._forecaster.method.states_for(positions))

    def to_angles(self, state: Floats) -> Floats:
        """Return the angle of the loop's nearest point. Where it overlaps itself, that is any."""
        return self._state_geometry.nearest_angles(np.asarray(state, dtype=float))

    def evolve(self, state: ArrayLike, t: ArrayLike) -> Floats:
        """Integrate the ODE from any state. With none, follow the loop from one of its points."""
        require_no_observable(state)
        times = real_array("t", t)
        if hasattr(self, "vector_field"):
            return self._state_geometry.integrate(as_coordinates(self, state), times)
        self._state_geometry.require_times(times)
        angles = angles_of(self, self.as_state(state))
        self._state_geometry.warn_of_seams(angles[None], np.ones(1), times)
        return states_at(self, angles + self.frequencies[0] * times[..., None])

    def as_state(self, value: Any) -> Any:
        """Return a point of the loop, which carries its angle."""
        state = as_coordinates(self, value)
        if len(carried_angles(value)) == 1 and self._holds(value):
            return value
        if self._forecaster.least_rows == 1 and self._holds(
            point := Point.of(state, self.to_angles(state))
        ):
            return point
        raise InputError(
            f"x = {shown(state)} is no point of the loop of {self}. Start from system.near(x), "
            "the analogues that stand for x."
        )

    def as_observable(self, value: ObservableLike) -> Observable:
        """As for any system. An eigenfunction of a kernel basis will do too."""
        # It needs the delays, which no function of the coordinates gets.
        return super().as_observable(getattr(value, "observable", value))

    def probe_times(self) -> Sequence[float]:
        """Return times too short for chaos to matter: one between two rows, and whole steps."""
        return [0.37 * self.dt, self._state_geometry.probe_rows * self.dt]

    def evolve_probe(self, column: str, value: Any, t: float) -> Any:
        """Move a point along the loop. ``check_system`` holds the loop to the ODE."""
        if column != STATES:
            return super().evolve_probe(column, value, t)
        angles = rotate(angles_of(self, self.as_state(value)), self.frequencies, t)
        return self._state_geometry.point_at(angles)

    def evolution_error(self, value: Any, t: float) -> float:
        """Return 0, since the probes follow the loop exactly."""
        return 0.0

    def _table(self) -> Json:
        start = None if self._start is None else self._start.tolist()
        clock = {"clock": self._clock.to_json()} if self._clock else {}
        end = {"early_end": attrs.asdict(self._early_end)} if self._early_end else {}
        return {"kind": "attractor", "y0": start, **clock, **end, **self._forecaster.to_json()}

    def _query_for(self, x: Any, noise: Floats | None = None) -> Query:
        read = functools.partial(query_for, x, self._trajectory, self._clock, noise=noise)
        if (least := self._forecaster.least_rows) < self.delays:
            for rows in (self.delays, least):
                with contextlib.suppress(InputError):  # the refusal should ask for all the delays
                    return read(rows)
        return read(self.delays)

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {
            "loop": f"{len(self._loop):,} rows at steps of {self.dt:.6g}, delays={self.delays}",
            "skill": f"up to a lead of {self.skill.horizon:.3g}",
        }

    def _holds(self, point: Point) -> bool:
        """Tell whether the loop has a point's coordinates at its angle."""
        own = states_at(self, np.array(point.angles))
        return self._state_geometry.gap(own, np.array(point)) <= EXACT_TOLERANCE + self.tolerance

    @functools.cached_property
    def _state_geometry(self) -> LoopGeometry:
        return LoopGeometry(self, overrides_flow(self), self._forecaster)


def analogues_of(attractor: Attractor, query: Query) -> Mixture:
    """Return what ``near`` does, for arguments that have been checked."""
    positions, weights = attractor._forecaster.analogues(query)
    angles = attractor._state_geometry.radians_a_row * positions[:, None]
    return answer_to(query, map(Point.of, states_at(attractor, angles), angles), weights)


def forecaster_of(attractor: Attractor) -> Forecaster:
    """Return an attractor's record with its method."""
    return attractor._forecaster


def trajectory_of(attractor: Attractor) -> Trajectory:
    """Return an attractor's rows."""
    return attractor._trajectory


def clock_of(attractor: Attractor) -> Clock | None:
    """Return the clock of an attractor's record, if that has dates or a period."""
    return attractor._clock


def clock_at(attractor: Attractor, start: Any) -> Clock | None:
    """Return the record's clock, set to the date of a start, if that came from dated rows."""
    if not ((clock := attractor._clock) and clock.origin):
        return None
    if query := query_of(start):
        return None if query.day is None else attrs.evolve(clock, now=query.day)
    times = own_times_of(start, attractor._trajectory, clock)  # a kernel basis takes rows too
    return None if times is None else attrs.evolve(clock, now=float(times[-1]))


def attractor_from_json(data: Json) -> Attractor:
    """Rebuild an attractor from its table."""
    forecaster, start = Forecaster.from_json(data), data["y0"]
    clock = Clock.from_json(data["clock"]) if "clock" in data else None
    end = EarlyEnd.from_json(data["early_end"]) if "early_end" in data else None
    y0 = None if start is None else real_vector("y0", start)
    return Attractor(forecaster, y0, clock=clock, early_end=end)
