"""A user's right-hand side, as a vector field that does not depend on time."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels
from qecd._util.coordinates import Chart, Scales
from qecd._util.integration import Rates
from qecd.learning.ode.forcing import Force
from qecd.learning.ode.settings import SETTINGS

_NUDGE = 1e-7
_CLIMB = np.geomspace(1, 1e200, 51)
_EULER_STEPS = 8
_MOST_STARTS = 16
_OFF_ROUND = 1e-9  # radians


@attrs.frozen(eq=False)
class Field:
    """The rate of change of a point of a :class:`Chart`, and what an integrator must know of it.

    Attributes:
        fun: The function ``fun(t, y)``, with real y, which it leaves as it is.
        chart: The coordinates that are angles, and those that count by their logarithms.
        force: How ``fun`` depends on t, if it does. Its phase is then the last coordinate.
        max_step: The longest step.
        floors: For each piece of the force and each part of y, the size down to which that is
            *held* to its relative accuracy, or ``inf``. With no force there is one piece.
    """

    fun: Rates
    chart: Chart
    force: Force | None = None
    max_step: float = math.inf
    floors: Floats | None = None

    def __call__(self, point: Floats) -> Floats:
        """Return the rate of change of one point."""
        linear = self.chart.from_logs(point)
        own = self.point_rates(self.fun)(self.time_of(point), self.without_phase(linear))
        rates = np.array(own, dtype=float, ndmin=1)
        if self.force:
            turning = self._turning(point)
            rates = np.append(np.insert(rates, self.phase, turning[self.phase]), turning[-1])
        rates[self.chart.logs] /= linear[self.chart.logs]
        return rates

    @property
    def phase(self) -> int:
        """The position of the cosine of the force's phase in a point. Its sine is last."""
        return int(self.chart.places[-1])

    @property
    def angles(self) -> Labels:
        """The positions of the angles in y. A force's phase is none of them."""
        return self.chart.places[:-1] if self.force else self.chart.places

    @property
    def has_stops(self) -> bool:
        """Whether a force jumps, has corners, or comes in short pulses."""
        return self.force is not None and self.force.has_stops

    def point_rates(self, fun: Rates) -> Rates:
        """Turn a right-hand side into one for points that have no phase and no logarithms."""
        places = self.angles

        def rates_on_circles(t: float, point: Floats) -> Floats:
            y, cosines, sines = point[: -len(places)].copy(), point[places], point[-len(places) :]
            y[places] = np.arctan2(sines, cosines)
            rates = np.array(fun(t, y), dtype=float, ndmin=1)
            turning = rates[places]
            pull = np.abs(turning) * (1 - cosines**2 - sines**2)  # or the radius could drift
            rates[places] = pull * cosines - turning * sines
            return np.concatenate([rates, pull * sines + turning * cosines])

        return rates_on_circles if len(places) else fun

    def of_state(self, state: Floats) -> Floats:
        """Return the rate of change of one state."""
        if self.force is None:
            return np.array(self.fun(0.0, state), dtype=float, ndmin=1)
        rates = np.full(len(state), math.tau / self.force.period)
        rates[:-1] = self.fun(state[-1] / math.tau % 1 * self.force.period, state[:-1])
        return rates

    def heading(self, point: Floats) -> Floats:
        """Return the direction across a section. Under a force, its phase alone counts."""
        return self._turning(point) if self.force else self(point)

    def ys(self, points: Floats) -> Floats:
        """Return what ``fun`` takes for y at these points."""
        states = self.chart.lower(points)
        return states[..., :-1] if self.force else states

    def time_of(self, point: Floats) -> float:
        """Return the t that ``fun`` takes at a point."""
        if self.force is None:
            return 0.0
        return math.atan2(point[-1], point[self.phase]) / math.tau % 1 * self.force.period

    def without_phase(self, point: Floats) -> Floats:
        """Leave out the cosine and the sine of any force's phase."""
        return np.delete(point[:-1], self.phase) if self.force else point

    def with_phase(self, points: Floats, times: Floats) -> Floats:
        """Undo :meth:`without_phase`, for a point at each of these times."""
        if self.force is None:
            return points
        phases = math.tau * (times / self.force.period % 1)
        return np.column_stack([np.insert(points, self.phase, np.cos(phases), 1), np.sin(phases)])

    def is_held(self, sizes: Floats) -> Booleans:
        """Tell which parts of a point would keep their relative accuracy, at these sizes."""
        floors = np.zeros(0) if self.floors is None else self.floors.min(axis=0)
        return sizes > np.append(floors, np.full(len(sizes) - len(floors), np.inf))

    def held_scale(self, scale: Floats, piece: int) -> Floats:
        """Lower the scale of the coordinates that are held in a piece."""
        floors = np.zeros(0) if self.floors is None else self.floors[piece]
        return np.append(np.minimum(scale[: len(floors)], floors), scale[len(floors) :])

    def scales(self, sizes: Floats, points: Floats, rate: float) -> Scales:
        """Add to these sizes what drives each coordinate, in a motion with this frequency."""
        if self.force:  # samples lie at round phases, where a jump would pass for a huge drive
            points, turned = points.copy(), points[:, self.phase] + 1j * points[:, -1]
            turned *= np.exp(1j * _OFF_ROUND)
            points[:, self.phase], points[:, -1] = turned.real, turned.imag
        return Scales(sizes, np.zeros_like(sizes)).driven_by(self, points, rate)

    def repeats_in(self, place: int, points: Floats, turns: int = 1) -> bool:
        """Tell whether the rates stay the same when a coordinate gains whole turns of 2π."""
        states = self.chart.lower(points)
        shift = math.tau * turns * (np.arange(states.shape[1]) == place)
        rates, shifted = (np.array(list(map(self.of_state, states + s))) for s in (0, shift))
        allowed = SETTINGS.same_rate + 1e-14 * (np.abs(states[:, place]).max() + shift[place])
        return not (np.abs(rates - shifted) > allowed * np.abs(rates).max(axis=0)).any()

    def first_steps(self, point: Floats) -> tuple[float, Floats]:
        """Return the shortest time in which anything changes much, and a few nearby points."""
        rates = self(point)
        with np.errstate(all="ignore"):
            slopes = [self._slopes(point, rates, place) for place in range(len(point))]
            quickest = np.abs(np.linalg.eigvals(np.nan_to_num(slopes))).max()
            quickest = quickest or np.abs(rates / point)[point != 0].max(initial=0) or 1.0
            path = list(self._euler_steps(point, 1 / quickest))
            if self.force and self.has_stops:  # a coordinate may leave 0 only in a pulse
                widths, times = np.diff(self.force.edges), self.force.within(1e-3)
                starts = self.with_phase(np.tile(self.without_phase(point), (len(times), 1)), times)
                for piece in np.argsort(widths)[:_MOST_STARTS]:
                    path += self._euler_steps(starts[piece], min(1 / quickest, widths[piece]))
        return float(1 / quickest), np.nan_to_num([point, *path[1:]])

    def _turning(self, point: Floats) -> Floats:
        assert self.force
        rates = np.zeros(len(point))
        rates[[self.phase, -1]] = -point[-1], point[self.phase]
        return rates * math.tau / self.force.period

    def _slopes(self, point: Floats, rates: Floats, place: int) -> Floats:
        """Differentiate by one coordinate. Its unit is unknown, so nudge it until that shows."""
        nudges = (_NUDGE * abs(point[place]) or 1e-100) * _CLIMB
        direction, first, base = np.arange(len(point)) == place, None, rates
        for nudge in nudges[nudges < 1e100]:
            try:
                if first is None and not point[place]:  # np.sign, for one, jumps just there
                    base = self(point + nudge / 1e20 * direction)
                change = np.asarray(self(point + nudge * direction) - base)
            except Exception:  # the nudge has left the domain of the user's code
                break
            first = change / nudge if first is None else first
            if ((np.abs(change) > _NUDGE / 100 * np.abs(rates)) & (rates != 0)).any():
                return np.asarray(change / nudge)
        return np.zeros(len(point)) if first is None else first

    def _euler_steps(self, point: Floats, time: float) -> Iterator[Floats]:
        """Take rough steps, at least until no more coordinates leave 0."""
        for done in range(len(point) + _EULER_STEPS):
            try:
                earlier, point = point, point + time / _EULER_STEPS * self(point)
            except (ArithmeticError, ValueError):  # integrating will tell whether that is real
                return
            yield earlier
            if done >= _EULER_STEPS and np.count_nonzero(point) <= np.count_nonzero(earlier):
                return
