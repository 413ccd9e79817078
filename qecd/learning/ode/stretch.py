"""A stretch of an orbit, sampled at even times."""

import functools

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.integration import TIGHT, Integrator

_FAINTEST = 1e-5  # of a coordinate's swing, relative to the largest; below it, it counts for less


@attrs.frozen(eq=False)
class Stretch:
    """States at the times 0, step, 2 step, ….

    Attributes:
        states: One row for each time.
        step: The time between them.
    """

    states: Floats
    step: float

    @classmethod
    def follow(
        cls, integrator: Integrator, start: Floats, duration: float, samples: int, scale: Floats
    ) -> "Stretch":
        """Integrate from a state."""
        times = np.linspace(0, duration, samples + 1)
        return cls(np.vstack([start, integrator(start, times[1:], scale=scale)]), times[1])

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

    @functools.cached_property
    def scale(self) -> Floats:
        """The size of each coordinate, in the later half, where the transient is weaker."""
        return np.asarray(np.abs(self._later).max(axis=0))

    @functools.cached_property
    def swings(self) -> Floats:
        """The range of each coordinate in the later half."""
        return np.asarray(np.ptp(self._later, axis=0))

    @functools.cached_property
    def units(self) -> Floats:
        """What to divide each coordinate by, so that all that move count alike in a distance."""
        floor = np.maximum(_FAINTEST * self.swings.max(), 1e6 * TIGHT * self.scale)
        return np.asarray(np.maximum(self.swings, np.maximum(floor, np.finfo(float).tiny)))

    @property
    def noise(self) -> float:
        """The integrator's error in one step, in those units."""
        return TIGHT * float((self.scale / self.units).max())

    @functools.cached_property
    def turns(self) -> float:
        """How often the busiest coordinate swings to and fro in the whole stretch."""
        centred = (self._later - self._later.mean(axis=0)) / self.units
        clear = (np.sign(column[np.abs(column) > 0.01]) for column in centred.T)
        return float(max(np.count_nonzero(np.diff(signs)) for signs in clear))

    def distance(self, first: Floats, second: Floats) -> Floats:
        """Return the largest difference in any coordinate, in units."""
        return np.asarray(np.abs((first - second) / self.units).max(axis=-1))

    @property
    def _later(self) -> Floats:
        return self.states[len(self.states) // 2 :]
