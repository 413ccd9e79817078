"""A chaotic attractor as a classical system: one long orbit, closed into a loop."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats
from qecd._util.messages import warn_user
from qecd._util.scales import Scales
from qecd._util.validation import real_array, real_number, roughly, shown
from qecd.algebra.observable import Observable
from qecd.errors import HorizonWarning, InputError, ResolutionWarning
from qecd.forecasting.analogues import Library
from qecd.forecasting.forecaster import LEAST_OUTCOMES, Forecaster
from qecd.forecasting.hindcast import longest_lead, rows_a_turn
from qecd.forecasting.scores import Skill, warn_of_lead
from qecd.forecasting.trajectory import Trajectory, latest_rows
from qecd.levels.base import STATES, require_no_observable
from qecd.levels.classical import ObservableLike, integrate_field
from qecd.levels.conjugacy import Place, angles_of, as_coordinates, states_at, through_angles
from qecd.levels.measures import Mixture
from qecd.levels.von_mises import VonMisesComponent
from qecd.limits import EXACT_TOLERANCE
from qecd.registers.angles import rotate
from qecd.systems.samples import Samples
from qecd.systems.tabulated import Tabulated

_PASSAGES = 256  # that to_angles looks at, since the loop comes very close to itself
_LOOSE = 1e-6  # a tolerance far above that with which any loop is integrated

_ROUNDING = 1e-6


class Attractor(Tabulated):
    """A long orbit of an attractor, closed into a loop, which makes it a rotation of the circle.

    :func:`~qecd.from_trajectory` and ``from_ode(..., chaos=True)`` make one. A new state is not on
    the loop, so a forecast starts from ``near(x)``, a mixture of the points that resemble it. Its
    mean, spread and quantiles are then the forecast. Only the plain readout serves.

    It is a table of numbers. A copy from a file or a pickle lacks only the ODE, if there was one.
    """

    _has_seams = True
    _preferences = {"preparation": "hadamard", "backend": "analytic"}  # noqa: RUF012

    def __init__(
        self,
        forecaster: Forecaster,
        start: Floats | None = None,
        field: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self._forecaster, self._start, self._field = forecaster, start, field
        self._trajectory, self._loop = forecaster.trajectory, forecaster.trajectory.loop
        self._radians_a_row = math.tau / len(self._loop)
        self.coordinates = self._trajectory.coordinates
        self.frequencies = (self._radians_a_row / self.dt,)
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
        return self._forecaster.validation.method.delays

    @property
    def n_qubits(self) -> int:
        """The qubits to embed it with. They give at least 16 outcomes a row."""
        return self._forecaster.n_qubits

    @property
    def skill(self) -> Skill:
        """The measured error of forecasts, by lead time."""
        return self._forecaster.skill

    @functools.cached_property
    def samples(self) -> Samples:
        """The states of its records, as points without units."""
        return Samples(self, self._forecaster)

    @property
    def initial_state(self) -> Mixture:
        """``near`` the record's last rows; for an ODE, ``near(y0)`` if y0 is on the attractor."""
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
        return self.near(self._trajectory.circles.lower(self._loop.rows[-self.delays :]))

    @property
    def vector_field(self) -> Callable[[Floats], Floats]:
        """The rate of change of one state."""
        if self._field is None:
            raise AttributeError("An attractor from a record or a file has no vector_field.")
        return self._field

    def near(self, x: ArrayLike, *, horizon: float | None = None) -> Mixture:  # type: ignore[override]
        """Return the analogues of x: the nearest point of each of several passages, with weights.

        Args:
            x: A state. With delays it is the latest rows, oldest first, and there may be more than
                are needed. If it omits the ``phase`` of a force, that is 0.
            horizon: Analogues that reach a seam within this time are left out. By default it is
                ``skill.horizon``.

        Raises:
            InputError: If x is far from the attractor.
        """
        ahead = self.skill.horizon if horizon is None else real_number("horizon", horizon)
        if ahead < 0:
            raise InputError(f"horizon must be a time from 0 on, got {ahead:g}.")
        rows = latest_rows(x, self._trajectory, self.delays)
        positions, weights = self._forecaster.analogues(rows, ahead)
        angles = self._radians_a_row * positions[:, None]
        return Mixture(map(Place.of, states_at(self, angles), angles), weights)

    def from_angles(self, angles: Floats) -> Floats:
        """Interpolate the rows. With delays, this gives a state's newest row."""
        return self._trajectory.states_at(np.asarray(angles)[..., 0] / self._radians_a_row)

    def to_angles(self, state: Floats) -> Floats:
        """Return the angle of the loop's nearest point. Where it overlaps itself, that is any."""
        points = self._trajectory.scaled(np.asarray(state, dtype=float))
        search = functools.partial(self._rows.nearest, usable=self._rows.usable(0), count=_PASSAGES)
        positions = [search(point).positions[0] for point in points.reshape(-1, points.shape[-1])]
        return self._radians_a_row * np.reshape(positions, (*points.shape[:-1], 1))

    def evolve(self, state: ArrayLike, t: ArrayLike) -> Floats:
        """Integrate the ODE from any state. With none, follow the loop from one of its points."""
        require_no_observable(state)
        times = real_array("t", t)
        if hasattr(self, "vector_field"):
            return integrate_field(self, as_coordinates(self, state), times)
        angles = angles_of(self, self.as_state(state))
        warn_of_seams(self._trajectory, angles / self._radians_a_row, np.ones(1), times)
        return states_at(self, angles + self.frequencies[0] * times[..., None])

    def as_state(self, value: Any) -> Any:
        """Return a point of the loop, with its place on it."""
        state = as_coordinates(self, value)
        if isinstance(value, Place) and self._holds(value):
            return value
        if self.delays == 1 and self._holds(place := Place.of(state, self.to_angles(state))):
            return place
        raise InputError(
            f"x = {shown(state)} is no point of the loop of {self}. Start from system.near(x), "
            "the analogues that stand for x."
        )

    def as_observable(self, value: ObservableLike) -> Observable:
        """As for any system. A column's name will do, even if no formula could hold it."""
        if not (isinstance(value, str) and value in self.coordinates):
            # An eigenfunction needs the delays too, which no function of the coordinates gets.
            return super().as_observable(getattr(value, "observable", value))
        column, place = self.coordinates.index(value), functools.partial(states_at, self)
        return through_angles(lambda *state: state[column], place, 1, value)

    def probe_times(self) -> Sequence[float]:
        """Return times too short for chaos to matter: one between two rows, and whole steps."""
        return [0.37 * self.dt, self._probe_rows * self.dt]

    def evolve_probe(self, column: str, value: Any, t: float) -> Any:
        """Move a point along the loop. ``check_system`` holds the loop to the ODE."""
        if column != STATES:
            return super().evolve_probe(column, value, t)
        return self._point_at(rotate(angles_of(self, self.as_state(value)), self.frequencies, t))

    def evolution_error(self, value: Any, t: float) -> float:
        """Return 0, since the probes follow the loop exactly."""
        return 0.0

    @staticmethod
    def _from_table(data: dict[str, Any]) -> Attractor:
        forecaster, start = Forecaster.from_json(data), data["y0"]
        return Attractor(forecaster, None if start is None else real_array("y0", start))

    def _table(self) -> dict[str, Any]:
        start = None if self._start is None else self._start.tolist()
        return {"kind": "attractor", "y0": start, **self._forecaster.to_json()}

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {
            "loop": f"{len(self._loop):,} rows at steps of {self.dt:.6g}, delays={self.delays}",
            "skill": f"up to a lead of {self.skill.horizon:.3g}",
        }

    def _holds(self, place: Place) -> bool:
        if len(place.angles) != 1:
            return False
        own = states_at(self, np.array(place.angles))
        return self._gap(own, np.array(place)) <= EXACT_TOLERANCE + self.tolerance

    @functools.cached_property
    def _rows(self) -> Library:
        return Library(self._trajectory.scaled_loop, delays=1, between_rows=True)

    @functools.cached_property
    def _probe_rows(self) -> int:
        quarter_turn = math.ceil(rows_a_turn(self._trajectory.scaled_loop) / 4)
        return min(quarter_turn, longest_lead(self._loop))

    def _check_run(
        self, start: Sequence[VonMisesComponent], times: Floats, shape: tuple[int, ...]
    ) -> None:
        warn_of_blur(len(self._loop), shape[0], self.n_qubits)
        if sum(component.is_point for component in start) > 1:
            warn_of_lead(self.skill, times, "the attractor")
        if centred := [component for component in start if component.concentrations.any()]:
            positions = np.hstack([component.angles for component in centred]) / self._radians_a_row
            weights = np.array([component.weight for component in centred])
            warn_of_seams(self._trajectory, positions, weights, times)

    def _point_at(self, angles: Floats) -> Place:
        return Place.of(states_at(self, angles), angles)

    def _testable(self, angles: Floats) -> Floats:
        """Take the next row from which the probe times reach no seam."""
        rows = np.flatnonzero(self._rows.usable(self._probe_rows))
        following = np.searchsorted(rows, angles / self._radians_a_row) % len(rows)
        return np.asarray(self._radians_a_row * rows[following])

    def _separation(self, first: Floats, second: Floats) -> Floats:
        """Compare the states, since the loop comes back close to itself at other angles."""
        return self._gaps(states_at(self, first), states_at(self, second))

    def _has_own_flow(self) -> bool:
        return False

    def _flow_error(self, state: Floats, t: float) -> float:
        """Bound the error of the rows by a far looser integration's, and add that of the cubic."""
        loose, tight = integrate_field(self, state, t, _LOOSE), integrate_field(self, state, t)
        is_at_a_row = math.isclose(t / self.dt, round(t / self.dt))
        cubic = 0.0 if is_at_a_row else (self._loop.roughness / self._trajectory.sizes).max() / 8
        return _LOOSE + self.tolerance + self._gap(loose, tight) + float(cubic)

    def _scales(self) -> Scales:
        sizes = self._trajectory.circles.lower_sizes(self._trajectory.sizes)
        return Scales(sizes, np.zeros_like(sizes))

    def _gap(self, first: Floats, second: Floats) -> float:
        return float(self._gaps(first, second).max())

    def _gaps(self, first: Floats, second: Floats) -> Floats:
        lift = self._trajectory.circles.lift
        gaps = (lift(first) - lift(second)) / self._trajectory.sizes
        return np.asarray(np.abs(gaps).max(axis=-1))


def warn_of_blur(rows: int, outcomes: int, n_qubits: int) -> None:
    """Warn of a register with too few outcomes for the loop."""
    if outcomes < LEAST_OUTCOMES * rows:
        warn_user(
            f"The register has {outcomes / rows:.2g} outcomes for each row of the loop, which "
            f"blurs the forecast. Embed the attractor with its n_qubits, {n_qubits}.",
            ResolutionWarning,
        )


def warn_of_seams(
    trajectory: Trajectory, positions: Floats, weights: Floats, times: Floats
) -> None:
    """Warn if weighted points of the loop pass the end of their record."""
    before, after = trajectory.loop.room(positions)
    steps = times / trajectory.dt
    crosses = (steps.max() > after + _ROUNDING) | (-steps.min() > before + _ROUNDING)
    if crosses.any():
        first = after.min() if steps.max() > after.min() else -before.min()
        warn_user(
            f"After t = {first * trajectory.dt:.3g}, {100 * weights[crosses].sum():.3g}% of the "
            "start crosses a seam, where a record ends and the loop is no orbit. Start from "
            f"near(x, horizon={max(times.max(), 0):.6g}), or use shorter times.",
            HorizonWarning,
        )
