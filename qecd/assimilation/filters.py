"""What every filter provides, and what those on an attractor share."""

import abc
import math
from collections.abc import Callable, Iterator
from typing import Any, Generic, Self, TypeAlias, TypeVar

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd.algebra.observable import Observable
from qecd.assimilation.observations import Innovations, Observations, Sensor, values_of
from qecd.levels import Measure, State

DRAWS = 256  # that stand for the state at each time

_PARTS = 2**32  # of the loop. A draw is kept as a whole number of them
_PART = math.tau / _PARTS
_TIMES_AT_ONCE = 256

BeliefT = TypeVar("BeliefT")
Ensembles: TypeAlias = Iterator[tuple[Floats, Floats]]
Seen: TypeAlias = list[tuple[int, Sensor, float]]


class Filter(abc.ABC):
    """What is known of the state after some observations. It is never changed, only replaced."""

    @abc.abstractmethod
    def advanced(
        self, observations: Observations, record: Innovations, tick: Callable[[int], object]
    ) -> Self:
        """Take in the new observations, fill in their rows of the record, and count them off."""

    @abc.abstractmethod
    def ensembles(self, observations: Observations, f: Observable, *, is_fine: bool) -> Ensembles:
        """Yield a real f's values and their weights, of shape (a few times, members).

        ``is_fine`` asks for members that suit a function with a jump, as a quantile is.
        """

    @abc.abstractmethod
    def state(self, observations: Observations) -> Measure | State:
        """Return the state at the last time, as a run takes it."""

    def blur(self, sensor: Sensor) -> float:
        """Return the least error in an observable that the filter's states can tell apart."""
        return 0.0

    def noise(self, sensor: Sensor) -> float:
        """Return the noise that the filter assumes."""
        return sensor.noise


class Tracker(abc.ABC, Generic[BeliefT]):
    """The two halves of a filter's step, on a *belief*: the state in the filter's own form."""

    @abc.abstractmethod
    def moved(self, belief: BeliefT, t: float, rng: np.random.Generator) -> BeliefT:
        """Return the forecast for a time t later."""

    @abc.abstractmethod
    def conditioned(
        self, belief: BeliefT, seen: Seen, record: Innovations, row: int, rng: np.random.Generator
    ) -> tuple[BeliefT, Floats]:
        """Return the belief after an observation, and the angles of its draws. Fill in the row."""

    @abc.abstractmethod
    def state(self, belief: BeliefT, draws: Floats) -> Measure | State:
        """Return a belief as a run takes it."""

    @abc.abstractmethod
    def blur(self, sensor: Sensor) -> float:
        """As for a filter."""

    @abc.abstractmethod
    def noise(self, sensor: Sensor) -> float:
        """As for a filter."""


@attrs.frozen(eq=False)
class StepwiseFilter(Filter):
    """A filter on an attractor, which takes one observation at a time and keeps draws of each.

    Attributes:
        tracker: Does the steps.
        belief: The latest.
        now: Its time; ``None`` for the invariant measure, which holds at any.
        draws: Those of each time so far, in blocks of shape (times, draws).
    """

    tracker: Tracker[Any]
    belief: Any
    now: float | None
    draws: tuple[np.ndarray[Any, np.dtype[np.uint32]], ...] = ()

    def advanced(  # noqa: D102
        self, observations: Observations, record: Innovations, tick: Callable[[int], object]
    ) -> Self:
        first, belief, now = sum(map(len, self.draws)), self.belief, self.now
        draws = np.empty((len(observations.times) - first, DRAWS), dtype=np.uint32)
        for row, time in enumerate(observations.times[first:].tolist(), start=first):
            rng = np.random.default_rng(row)  # so that it does not matter where a call ends
            if now is not None and time > now:
                belief = self.tracker.moved(belief, time - now, rng)
            seen, now = observations.seen_at(row), time
            belief, angles = self.tracker.conditioned(belief, seen, record, row, rng)
            draws[row - first] = np.rint(angles / _PART) % _PARTS
            tick(1)
        return attrs.evolve(self, belief=belief, now=now, draws=(*self.draws, draws))

    def ensembles(  # noqa: D102
        self, observations: Observations, f: Observable, *, is_fine: bool
    ) -> Ensembles:
        for block in self.draws:
            for draws in np.split(block, range(_TIMES_AT_ONCE, len(block), _TIMES_AT_ONCE)):
                yield values_of(f, draws[..., None] * _PART), np.full(draws.shape, 1 / DRAWS)

    def state(self, observations: Observations) -> Measure | State:  # noqa: D102
        return self.tracker.state(self.belief, self.draws[-1][-1] * _PART)

    def blur(self, sensor: Sensor) -> float:  # noqa: D102
        return self.tracker.blur(sensor)

    def noise(self, sensor: Sensor) -> float:  # noqa: D102
        return self.tracker.noise(sensor)
