"""Integrate a vector field as tightly as floats allow, with a bound on the work."""

import contextlib
import re
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.coordinates import without_zeros
from qecd.errors import QECDError, TooLargeError

TIGHT = 1e-13
_REPORTED = 2**12
_MOST_STEPS = 5000  # between two times
_STALLED = 1e-9  # the share of the time so far that so many steps must add
_HOP, _HOPS = 1e-13, 4  # of the time so far
_CUT_SHORT = "Excess work|Repeated"  # how odeint says that it has stopped at a sound state
_FAILURE = "The solution of the vector field blows up, or meets a singularity."

Rates: TypeAlias = Callable[[float, Floats], Any]
"""A right-hand side, as ``solve_ivp`` takes it."""


class IntegrationError(QECDError):
    """The solution left the range of floats, or the solver could not go on."""


class OutOfEvaluationsError(TooLargeError):
    """An integrator has used up its evaluations."""


class Integrator:
    """LSODA, which switches between stiff and non-stiff methods by itself.

    Attributes:
        evaluations: How often the field has been evaluated so far.
        last_tried: The state at which that was last done.
        most_evaluations: How often it may be.
        report: Is told now and then how many more evaluations there have been.
    """

    def __init__(
        self,
        field: Callable[[Floats], Any],
        most_evaluations: int,
        report: Callable[[int], object] | None = None,
    ) -> None:
        self.field, self.most_evaluations, self.report = field, most_evaluations, report
        self.evaluations, self.last_tried = 0, np.zeros(0)

    def __call__(
        self, start: Floats, times: Floats, *, scale: Floats, rtol: float = TIGHT
    ) -> Floats:
        """Return the state at each of the times, which lead away from 0.

        ``scale`` is the size of each coordinate, or 0 for one that has not moved from 0 so far.
        """
        atol = rtol * without_zeros(np.maximum(scale, np.abs(start)))
        return self.solve(lambda t, state: self.field(state), start, times, rtol=rtol, atol=atol)

    def solve(self, rates: Rates, start: Floats, times: Floats, **options: Any) -> Floats:
        """Do the same for any right-hand side, with these options of ``odeint``."""
        rows, now, has_hopped = [np.zeros((0, len(start)))], 0.0, False
        while len(times):
            states, reached = self._attempt(rates, start, np.append(now, times), options)
            if reached is None:
                return np.vstack([*rows, states])
            # After a jump in the rates, LSODA may keep to tiny steps until it is started afresh.
            is_stalled = not abs(reached - now) > _STALLED * abs(reached)
            rows.append(states[:-1])
            start, now, times = states[-1], reached, times[len(states) - 1 :]
            if is_stalled and has_hopped:
                break
            if has_hopped := is_stalled:
                start, now = _hop(rates, start, now)
        raise IntegrationError(_FAILURE)

    def _attempt(
        self, rates: Rates, start: Floats, times: Floats, options: dict[str, Any]
    ) -> tuple[Floats, float | None]:
        """Return the states at all times but the first, and ``None``.

        If LSODA stops short, they end with the state that it reached, and that time comes second.
        """
        from scipy.integrate import ODEintWarning, odeint  # `import qecd` does not pay for it

        def counted(state: Floats, t: float) -> Any:
            self.evaluations += 1
            if self.evaluations > self.most_evaluations:
                raise OutOfEvaluationsError(
                    f"Integrating takes more than {self.most_evaluations:,} evaluations of the "
                    "vector field. Use a shorter time, or give the system a flow in closed form."
                )
            if self.report and not self.evaluations % _REPORTED:
                self.report(_REPORTED)
            self.last_tried = state.copy()
            return rates(t, state)

        # Unlike solve_ivp, odeint stays out of Python between steps, and is several times faster.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", ODEintWarning)
            warnings.filterwarnings("ignore", _CUT_SHORT, ODEintWarning)
            try:
                states, info = odeint(
                    counted, start, times, full_output=True, mxstep=_MOST_STEPS, **options
                )
            except QECDError:
                raise
            except (ODEintWarning, ArithmeticError, ValueError):  # the last is math's domain error
                raise IntegrationError(_FAILURE) from None
        reached = None
        if re.match(_CUT_SHORT, info["message"]):
            is_short = (np.abs(info["tcur"]) < np.abs(times[1:])) & (times[1:] != times[0])
            states, reached = states[: is_short.argmax() + 2], info["tcur"][is_short.argmax()]
        if not np.isfinite(states).all():
            raise IntegrationError(_FAILURE)
        return states[1:], reached


def _hop(rates: Rates, state: Floats, t: float) -> tuple[Floats, float]:
    """Cross a jump in Euler steps. No step that a float can hold would meet the tolerance there."""
    with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError, ValueError):
        for _ in range(_HOPS):
            state, t = state + _HOP * t * np.ravel(rates(t, state)), t + _HOP * t
    return state, t
