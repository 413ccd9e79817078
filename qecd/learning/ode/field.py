"""A user's right-hand side, as a vector field that does not depend on time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.validation import real_vector, shown
from qecd.errors import InputError


class Field:
    """Calls ``fun(0, y)``, after making sure that any other time would give the same."""

    def __init__(self, fun: Callable[[float, Floats], Any], start: Floats) -> None:
        if not callable(fun):
            raise InputError(f"fun must be a function fun(t, y), got {shown(fun)}.")
        self._fun = fun
        try:
            rate = fun(0.0, start.copy())
        except (TypeError, ValueError, IndexError, ArithmeticError) as error:
            raise InputError(
                f"fun(0, y0) raised {type(error).__name__}: {error}. It must take the time first, "
                f"and then all {len(start)} coordinates as one array."
            ) from error
        real_vector("The result of fun(0, y0)", rate, len(start))
        times = np.geomspace(1.37e-9, 1.37e9, 55)
        self.require_steady(np.tile(start, (len(times), 1)), times)

    def __call__(self, state: Floats) -> Any:
        """Return the rate of change of one state."""
        return self._fun(0.0, state.copy())  # the solver needs its own array back unchanged

    def require_steady(self, states: Floats, times: Floats) -> None:
        """Refuse a function that gives another rate at any of these times than at time 0."""
        for state, t in zip(states, times.tolist(), strict=True):
            at_zero = np.array(self(state), dtype=float)
            if not np.array_equal(self._fun(t, state.copy()), at_zero, equal_nan=True):
                raise InputError(
                    f"fun depends on t: it gives another rate at t = {t:.3g} than at 0. Make the "
                    "forcing part of the state. For cos(ωt), add coordinates c and s with "
                    "c' = -ωs and s' = ωc, start them at 1 and 0, and write c for cos(ωt)."
                )

    def time_scale(self, state: Floats) -> float:
        """Return the shortest time over which anything changes much near a state."""
        rate = np.array(self(state), dtype=float)
        size = np.abs(state).max() or 1.0
        nudges = 1e-7 * np.maximum(np.abs(state), 1e-3 * size)
        with np.errstate(all="ignore"):
            columns = [(self(state + nudge) - rate) / nudge.max() for nudge in np.diag(nudges)]
        quickest = np.abs(np.linalg.eigvals(np.nan_to_num(columns))).max()
        return float(1 / (quickest or np.abs(rate).max() / size or 1))
