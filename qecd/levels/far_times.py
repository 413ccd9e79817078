"""Follow the error of an identity to far times, for as long as that is cheap.

There a user's solver may be inexact, or may give up. Neither is a fault of what it solves.
"""

import contextlib
import time
import warnings
from collections.abc import Callable, Iterator
from typing import TypeAlias

from qecd.levels.conjugacy import Conjugacy, frequencies_of

_NEAR = 4.9  # radians
_FAR = 64 * _NEAR  # 50 turns
_DEAR = 0.015  # seconds for one time
_MARGIN = 4
_JUMP = 100
_BISECTIONS = 50

OfTime: TypeAlias = Callable[[float], float]


def reach_of(system: Conjugacy) -> tuple[float, float]:
    """Return the times in which the fastest angle turns nearly once, and the slowest 50 times."""
    rates = [max(abs(f), 1e-300) for f in frequencies_of(system) if f] or [1.0]
    return _NEAR / max(rates), _FAR / min(rates)


@contextlib.contextmanager
def until_trouble() -> Iterator[None]:
    """Leave the block quietly if the user's code raises or warns, as when a solver gives up."""
    with warnings.catch_warnings(), contextlib.suppress(Exception):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DeprecationWarning)
        yield


def climb(error: OfTime, near: float, far: float, allowed: OfTime) -> dict[float, float]:
    """Return the error at times that double from near to far, up to the first that is too large."""
    errors, costs, t = {}, [0.0], near
    with until_trouble():
        while min(costs[-2:]) < _DEAR:  # one slow call may be a pause of the interpreter
            started = time.thread_time()
            errors[t] = error(t)
            costs.append(time.thread_time() - started)
            if t >= far or errors[t] > allowed(t):
                break
            t = min(2 * t, far)
    return errors


def in_proportion(tolerance: float, near: float) -> OfTime:
    """Return what an error that is within this tolerance at the near time may grow to."""
    return lambda t: _MARGIN * tolerance * t / near


def first_jump(error: OfTime, errors: dict[float, float], allowed: OfTime) -> float | None:
    """Return the time at which the error of a climb jumps, as at a map's first step.

    A solver's error can grow fast too, but bisection finds the values in between.
    """
    if len(errors) < 2:
        return None
    *_, early, late = errors
    *earlier, after = errors.values()
    before, limit = max(earlier), allowed(late)
    with until_trouble():
        for _ in range(_BISECTIONS):
            if not after > max(limit, _JUMP * before):
                return None
            middle = (early + late) / 2
            if (found := error(middle)) > limit:
                late, after = middle, found
            else:
                early, before = middle, max(before, found)
        return late
    return None
