"""An attractor's record on the circle: its geometry, and its states as samples to learn from."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from qecd._util.arrays import Floats, Labels, Values
from qecd._util.coordinates import Scales
from qecd._util.messages import warn_user
from qecd._util.validation import shown
from qecd.algebra.observable import Observable, is_series
from qecd.errors import HorizonWarning, InputError, PoorFitWarning, ResolutionWarning
from qecd.forecasting.analogues import Library, Method
from qecd.forecasting.delays import DelayEmbedding
from qecd.forecasting.forecaster import Forecaster
from qecd.forecasting.hindcast import longest_lead, rows_a_turn
from qecd.forecasting.history import Query
from qecd.forecasting.skill import NO_SKILL, is_past, warn_of_climate, warn_of_lead
from qecd.forecasting.trajectory import Trajectory
from qecd.levels.classical import ClassicalSystem
from qecd.levels.conjugacy import Point, carried_angles, states_at
from qecd.levels.statistical import Measure, as_measure
from qecd.levels.von_mises import VonMisesComponent, quadrature_offsets
from qecd.systems.tabulated import TabulatedGeometry

LEAST_OUTCOMES, _MOST_OUTCOMES = 16, 256  # for each row
_SHARPNESS = 8  # outcomes over a stretch as long as the error of the shortest forecast
_PASSAGES = 256  # among which the nearest point is sought, since many come very close
_LOOSE = 1e-6  # a tolerance far above that with which any loop is integrated
_ROUNDING = 1e-6


@attrs.frozen(eq=False)
class LoopGeometry(TabulatedGeometry):
    """The loop jumps at its seams, and comes back close to itself at other angles.

    So probes keep clear of the seams, distances are between states and not between angles, and a
    point carries its angle with it.
    """

    forecaster: Forecaster

    is_smooth = False
    defaults = {"preparation": "hadamard", "backend": "analytic"}  # noqa: RUF012

    @property
    def has_own_flow(self) -> bool:
        """False, since probes follow the loop even where there is an ODE."""
        return False

    @property
    def radians_a_row(self) -> float:
        """The angle from one row to the next."""
        return math.tau / len(self.forecaster.trajectory.loop)

    @property
    def n_qubits(self) -> int:
        """Enough qubits that the outcomes' blur is small beside the forecast's own error."""
        loop = self.forecaster.trajectory.scaled_loop
        wanted = _SHARPNESS * loop.stride / max(self.forecaster.skill.errors[0], 1e-9)
        return math.ceil(math.log2(len(loop) * np.clip(wanted, LEAST_OUTCOMES, _MOST_OUTCOMES)))

    @functools.cached_property
    def probe_rows(self) -> int:
        """The most rows over which the checks follow a probe: about a quarter turn."""
        loop = self.forecaster.trajectory.scaled_loop
        return min(math.ceil(rows_a_turn(loop) / 4), longest_lead(loop))

    def positions(self, angles: Floats) -> Floats:
        """Return the number of rows from the loop's start, for angles of shape (..., 1)."""
        return angles[..., 0] / self.radians_a_row

    def nearest_angles(self, states: Floats) -> Floats:
        """Return the angle of the loop's nearest point, for states of shape (..., coordinates)."""
        points, usable = self.forecaster.trajectory.scaled(states), self._rows.embedding.usable(0)
        positions = []
        for point in points.reshape(-1, 1, points.shape[-1]):
            found = self._rows.nearest(point, usable, _PASSAGES)
            positions.append(found.positions[0, found.distances.argmin()])  # near ties are shuffled
        return self.radians_a_row * np.reshape(positions, (*points.shape[:-1], 1))

    def point_at(self, angles: Floats) -> Point:  # noqa: D102
        return Point.of(states_at(self.system, angles), angles)

    def safe_to_probe(self, angles: Floats) -> Floats:
        """Take the next row from which the probe times reach no seam."""
        rows = np.flatnonzero(self._rows.embedding.usable(self.probe_rows))
        following = np.searchsorted(rows, angles / self.radians_a_row) % len(rows)
        return np.asarray(self.radians_a_row * rows[following])

    def scales(self) -> Scales:  # noqa: D102
        trajectory = self.forecaster.trajectory
        sizes = trajectory.circles.lower_sizes(trajectory.sizes)
        return Scales(sizes, np.zeros_like(sizes))

    def gap(self, first: Floats, second: Floats) -> float:  # noqa: D102
        return float(self._gaps(first, second).max())

    def separation(self, first: Floats, second: Floats) -> Floats:  # noqa: D102
        return self._gaps(states_at(self.system, first), states_at(self.system, second))

    def flow_error(self, state: Floats, t: float) -> float:
        """Bound the error of the rows by a far looser integration's, and add that of the cubic."""
        trajectory = self.forecaster.trajectory
        of_rows = self.gap(self.integrate(state, t, _LOOSE), self.integrate(state, t))
        is_at_a_row = math.isclose(t / trajectory.dt, round(t / trajectory.dt))
        cubic = 0.0 if is_at_a_row else (trajectory.loop.roughness / trajectory.sizes).max() / 8
        return _LOOSE + self.system.tolerance + of_rows + float(cubic)

    def mean(self, f: Observable, component: VonMisesComponent, advances: Floats) -> Values:
        """Average over evenly spaced quantiles of the law, unless f is given by its modes."""
        if is_series(f):
            return super().mean(f, component, advances)
        (concentration,) = component.concentrations
        points = component.angles + quadrature_offsets(concentration)[:, None]
        if not concentration:  # the uniform law does not move
            return np.full(len(advances), f.at(points).mean())
        return np.array([f.at(points + advance).mean() for advance in advances])

    def check_run(
        self, start: Sequence[VonMisesComponent], times: Floats, shape: tuple[int, ...]
    ) -> None:
        """Warn of too small a register, of leads with no skill, and of crossing a seam."""
        if shape[0] < LEAST_OUTCOMES * (rows := len(self.forecaster.trajectory.loop)):
            warn_user(
                f"The register has {shape[0] / rows:.2g} outcomes for each row of the loop, which "
                f"blurs the forecast. Embed the attractor with its n_qubits, {self.n_qubits}.",
                ResolutionWarning,
            )
        if sum(component.is_point for component in start) > 1:
            warn_of_lead(self.forecaster.skill, times, "the attractor")
        if centred := [component for component in start if component.concentrations.any()]:
            angles = np.array([component.angles for component in centred])
            self.warn_of_seams(angles, np.array([c.weight for c in centred]), times)

    def check_estimate(
        self, f: Observable, start: Sequence[VonMisesComponent], times: Floats
    ) -> None:
        """Warn if f has lost its skill by these times, although the state as a whole has not."""
        skill, name = self.forecaster.skill, f.name
        if sum(part.is_point for part in start) < 2 or is_past(skill.horizon, times):
            return
        if name in skill.by_coordinate:
            if is_past(end := skill.horizons[name], times):
                warn_of_climate(times, shown(name), f"ends at a lead of {end:.3g}")
        elif self._has_no_skill(f, int(times.max() / self.forecaster.trajectory.dt + _ROUNDING)):
            warn_of_climate(times, shown(name), "has ended by then")

    def warn_of_seams(self, angles: Floats, weights: Floats, times: Floats) -> None:
        """Warn if weighted points of the loop pass the end of their record within these times."""
        trajectory = self.forecaster.trajectory
        before, after = trajectory.loop.room(self.positions(angles))
        steps = times / trajectory.dt
        crosses = (steps.max() > after + _ROUNDING) | (-steps.min() > before + _ROUNDING)
        if crosses.any():
            first = after.min() if steps.max() > after.min() else -before.min()
            warn_user(
                f"After t = {first * trajectory.dt:.3g}, {100 * weights[crosses].sum():.3g}% of "
                "the start crosses a seam, where a record ends and the loop is no orbit. Start "
                f"from near(x, horizon={max(times.max(), 0):.6g}), or use shorter times.",
                HorizonWarning,
            )

    def _has_no_skill(self, f: Observable, lead: int) -> bool:
        """Tell whether hindcasts of f, so many rows ahead, are no better than its mean."""
        if lead < 1 or not self.forecaster.late.reaches(lead).any():
            return False
        positions, weights, rows = self.forecaster.late.moved(lead)
        try:
            members, truth = (f.at(self.radians_a_row * at[..., None]) for at in (positions, rows))
        except InputError:  # f need be defined only where the run goes
            return False
        error = np.linalg.norm(np.vecdot(weights, members) - truth)
        spread = np.linalg.norm(truth - truth.mean())
        return bool(error >= NO_SKILL * spread > _ROUNDING * np.linalg.norm(truth))

    @functools.cached_property
    def _rows(self) -> Library:
        """The single rows, without delays."""
        has_between = self.forecaster.method.interpolates
        method = Method(delays=1, between_rows=has_between, interpolates=has_between)
        return method.library(self.forecaster.trajectory.scaled_loop)

    def _gaps(self, first: Floats, second: Floats) -> Floats:
        trajectory = self.forecaster.trajectory
        gaps = (trajectory.circles.lift(first) - trajectory.circles.lift(second)) / trajectory.sizes
        return np.asarray(np.abs(gaps).max(axis=-1))


@attrs.frozen(eq=False, repr=False)
class Samples:
    """The states of an attractor's records, in order of time, for a method to learn from.

    A state is a *point*: its columns are centred and in their own units, an angle is its cosine and
    its sine, and with delays the earlier rows follow the newest.
    """

    _system: ClassicalSystem
    _forecaster: Forecaster
    _query_for: Callable[[ArrayLike], Query]

    def __len__(self) -> int:
        return len(self._rows)

    @functools.cached_property
    def points(self) -> Floats:
        """One row for each sample."""
        return self._embedding.vectors.rows[self._rows]

    @functools.cached_property
    def angles(self) -> Floats:
        """Where each sample is on the loop, of shape (samples, 1)."""
        return np.asarray(math.tau * self._rows[:, None] / len(self._trajectory.loop))

    @functools.cached_property
    def ahead(self) -> Labels:
        """How many samples follow each one in its own record."""
        return self._trajectory.loop.room(self._rows.astype(float))[1].astype(int)

    @property
    def columns(self) -> dict[str, int]:
        """A column of the points for each coordinate in which there is something to forecast."""
        return self._trajectory.scored_columns

    def state(self, sample: int) -> Point:
        """Return a sample as a state of the attractor."""
        angles = self.angles[sample]
        return Point.of(self._system.from_angles(angles), angles)

    def weighted_points(self, x: ArrayLike | Measure) -> tuple[Floats, Floats]:
        """Return points and their weights, for a measure or for a state as ``near`` takes it.

        Raises:
            InputError: If x is far from the attractor.
        """
        if not (isinstance(x, Measure) or carried_angles(x)):  # those are on the loop already
            rows = self._query_for(x).rows
            positions, shares = self._forecaster.analogues(Query(rows=rows, horizon=0))  # or refuse
            if len(rows) < self._embedding.delays:  # the analogues supply the earlier rows
                return self._embedding.vectors.at(positions), shares
            return self.points_of(rows[None]), np.ones(1)
        angles, weights = [], []
        for part in as_measure(x).bumps(self._system):
            offsets = np.zeros(1) if part.is_point else quadrature_offsets(part.concentrations[0])
            angles.append(part.angles + offsets)
            weights.append(np.full(len(offsets), part.weight / len(offsets)))
        return self.points_at(np.hstack(angles)[:, None]), np.hstack(weights)

    def points_of(self, histories: Floats) -> Floats:
        """Return the points for states of shape (..., delays, coordinates), oldest row first.

        A shorter history gets the point of the nearest sample, if ``near`` would take so few rows.
        """
        rows, delays = self._trajectory.scaled(histories), self._embedding.delays
        if (given := rows.shape[-2]) >= delays:
            return self._embedding.vector_of(rows)
        if given < self._forecaster.least_rows:
            raise InputError(
                f"A state is the latest {delays} rows, got {given}. Give states of shape "
                f"(..., {delays}, {histories.shape[-1]}), the oldest row first."
            )
        warn_user(
            f"Each state is read as {given} row(s), but the attractor's states are the latest "
            f"{delays}, so the nearest state of the record stands in for it. Give states of shape "
            f"(..., {delays}, {histories.shape[-1]}), the oldest row first.",
            PoorFitWarning,
        )
        shorter = attrs.evolve(self._embedding, delays=given)
        nearest = KDTree(shorter.vectors.rows[self._rows]).query(shorter.vector_of(rows))[1]
        return np.asarray(self.points[nearest])

    def points_at(self, angles: Floats) -> Floats:
        """Return the points at angles of the loop, of shape (..., 1)."""
        positions = angles[..., 0] * len(self._trajectory.loop) / math.tau
        return self._embedding.vectors.at(self._forecaster.method.states_for(positions))

    @property
    def _trajectory(self) -> Trajectory:
        return self._forecaster.trajectory

    @property
    def _embedding(self) -> DelayEmbedding:
        return self._forecaster.library.embedding

    @functools.cached_property
    def _rows(self) -> Labels:
        return np.flatnonzero(self._embedding.usable(0))
