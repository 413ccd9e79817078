"""Follow an orbit until it joins a torus, which gives its start's *asymptotic phase*."""

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.integration import IntegrationError
from qecd.errors import TooLargeError

_LATER_HALF = np.array([0.53, 0.61, 0.67, 0.74, 0.79, 0.87, 0.92, 1])
_TURNS_BEFORE_SKIPPING = 32
_PATIENCE = 512  # turns, after which each stretch must narrow the gap
_NARROWING = 0.9


class Visit(NamedTuple):
    """A state of an orbit, and when the orbit is there."""

    state: Floats
    time: float


@attrs.frozen(kw_only=True)
class Approach:
    """What it takes to follow orbits to one torus.

    Attributes:
        follow: Gives the orbit of a state, at an array of times.
        gap: Gives a state's distance from the torus.
        allowed: The gap at which an orbit has joined it.
        period: The shortest period of the torus.
        skip: Gives the end of an approach that is too slow to follow, or else ``None``.
    """

    follow: Callable[[Floats, Floats], Floats]
    gap: Callable[[Floats], float]
    allowed: float
    period: float
    skip: Callable[[Floats], Visit | None] = lambda state: None

    def arrival(self, state: Floats) -> Visit | None:
        """Return where and when the orbit of a state is on the torus, if it gets there."""
        try:
            return self._arrival(state)
        except (IntegrationError, TooLargeError):
            return None

    def _arrival(self, state: Floats) -> Visit | None:
        elapsed, earlier_gap = 0.0, math.inf
        while True:
            step = elapsed or self.period
            orbit = self.follow(state, step * _LATER_HALF)
            state, elapsed, gap = orbit[-1], elapsed + step, max(map(self.gap, orbit))
            turns = round(elapsed / self.period)
            if gap <= self.allowed:
                return Visit(state, elapsed)
            if turns == _TURNS_BEFORE_SKIPPING and (end := self.skip(state)):
                return Visit(end.state, elapsed + end.time)
            if turns >= _PATIENCE and not gap < _NARROWING * earlier_gap:
                return None
            earlier_gap = gap
