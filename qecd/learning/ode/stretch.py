"""A stretch of an orbit, sampled at even times."""

import functools
import math
from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.coordinates import Chart, Scales, without_zeros
from qecd._util.integration import TIGHT
from qecd.learning.ode.field import Field
from qecd.learning.ode.settings import SETTINGS
from qecd.learning.ode.solver import Solver
from qecd.systems.found_torus import AnySurface

_DUST = 1e-22
_PERIODS_FOR_CORNERS = 16


@attrs.frozen(eq=False)
class Stretch:
    """States at the times 0, step, 2 step, ….

    Attributes:
        states: One row for each time.
        step: The time between them.
        scales: The scale of each coordinate.
        corners: The states at a force's last stops, since a short pulse may fall between samples.
    """

    states: Floats
    step: float
    scales: Scales
    corners: Floats

    @classmethod
    def follow(
        cls, solver: Solver, start: Floats, duration: float, samples: int, scales: Scales
    ) -> Self:
        """Integrate from a state."""
        field, even = solver.field, np.linspace(0, duration, samples + 1)
        stops = np.zeros(0)
        if field.force:
            early = max(duration / 2, duration - _PERIODS_FOR_CORNERS * field.force.period)
            stops = field.force.stops_between(field.time_of(start), early, duration)
        times, places = np.unique(np.append(even[1:], stops), return_inverse=True)
        states = solver(start, times, scale=scales.resolvable)[places]
        return cls(np.vstack([start, states[:samples]]), even[1], scales, states[samples:])

    def in_chart(self, old: Chart, new: Chart) -> Self:
        """Return the stretch with other coordinates as logarithms, and with rough scales."""
        states, corners = (new.to_logs(old.from_logs(x)) for x in (self.states, self.corners))
        scales = Scales(np.abs(states).max(axis=0), np.zeros(len(self.end)))
        return attrs.evolve(self, states=states, scales=scales, corners=corners)

    def rescaled(self, field: Field, peaks: Floats) -> Self:
        """Measure the scales anew, in the later half, where the transient is weaker.

        A coordinate that fades to 0 never settles in its own scale, so it keeps some of its peak.
        """
        third, fourth = (np.abs(part).max(axis=0) for part in np.array_split(self._later, 2))
        sizes, before = np.abs(self.extremes).max(axis=0), self.scales.own
        fades = (fourth < third / 2) | (sizes < SETTINGS.still * before)
        fades &= ~(field.is_held(third) & (fourth > third))  # however small, it is on its way back
        sizes = np.where(fades, np.maximum(sizes, SETTINGS.faded * peaks), sizes)
        # The linear algebra of a stiff solver leaves dust in coordinates that stay at exactly 0.
        sizes[(before == 0) & (sizes < _DUST * without_zeros(before))] = 0
        turns = attrs.evolve(self, scales=attrs.evolve(self.scales, sizes=sizes)).turns
        rate = math.tau * max(turns, 1) / self.duration
        return attrs.evolve(self, scales=field.scales(sizes, self._later, rate))

    def scaled_up_to(self, state: Floats) -> Self:
        """Return the stretch with scales that fit a state, if that lies far beyond it."""
        if (np.abs(state) <= 2 * self.scales.own).all():
            return self
        sizes = np.maximum(self.scales.sizes, np.abs(state))
        return attrs.evolve(self, scales=attrs.evolve(self.scales, sizes=sizes))

    def without(self, places: list[int]) -> Self:
        """Return the stretch with these coordinates at 0."""
        if not places:
            return self
        is_kept = ~np.isin(np.arange(len(self.end)), places)
        return attrs.evolve(self, states=self.states * is_kept, corners=self.corners * is_kept)

    def later_half(self) -> Self:
        """Return the part in which a transient is weaker."""
        return attrs.evolve(self, states=self._later)

    @property
    def times(self) -> Floats:
        """The time of each state."""
        return np.asarray(self.step * np.arange(len(self.states)))

    @property
    def duration(self) -> float:
        """The last time."""
        return self.step * (len(self.states) - 1)

    @property
    def end(self) -> Floats:
        """The last state."""
        return np.asarray(self.states[-1])

    @property
    def extremes(self) -> Floats:
        """The states of the later half, with those at the corners."""
        return np.vstack([self._later, self.corners])

    @functools.cached_property
    def scale(self) -> Floats:
        """What an integrator should keep each coordinate's error to."""
        return self.scales.resolvable

    @functools.cached_property
    def swings(self) -> Floats:
        """The range of each coordinate in the later half."""
        return np.asarray(np.ptp(self.extremes, axis=0))

    @functools.cached_property
    def motion(self) -> Floats:
        """Each coordinate's swing, relative to its scale."""
        return np.asarray(self.swings / without_zeros(self.scales.own))

    @functools.cached_property
    def units(self) -> Floats:
        """What to divide each coordinate by, so that all that move count alike in a distance."""
        floor = max(SETTINGS.faintest_swing * self.motion.max(), 1e6 * TIGHT)
        return np.asarray(np.maximum(self.motion, floor) * without_zeros(self.scales.own))

    @property
    def noise(self) -> float:
        """The integrator's error in one step, in those units."""
        sources = np.maximum(self.scales.own, self.scales.drives / 10)
        return min(TIGHT * float((sources / self.units).max()), 1e-6)

    @functools.cached_property
    def turns(self) -> float:
        """How often the busiest coordinate swings to and fro in the whole stretch."""
        centred = (self._later - self._later.mean(axis=0)) / self.units
        clear = (np.sign(column[np.abs(column) > 0.01]) for column in centred.T)
        return float(max(np.count_nonzero(np.diff(signs)) for signs in clear))

    @property
    def turn(self) -> float:
        """The typical time of one swing, or the duration if there is none."""
        return self.duration / max(self.turns, 1)

    def distance(self, first: Floats, second: Floats) -> Floats:
        """Return the largest difference in any coordinate, in units."""
        return np.asarray(np.abs((first - second) / self.units).max(axis=-1))

    @property
    def _later(self) -> Floats:
        return self.states[len(self.states) // 2 :]


@attrs.frozen(eq=False)
class Candidate:
    """A fitted torus. Its angles are 0 at the end of the stretch that it was fitted to."""

    frequencies: Floats
    surface: AnySurface
