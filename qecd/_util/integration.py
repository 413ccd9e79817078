"""Integrate a vector field as tightly as floats allow, with a bound on the work."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.coordinates import without_zeros
from qecd.errors import QECDError, TooLargeError

TIGHT = 1e-13
_REPORTED = 2**12


class IntegrationError(QECDError):
    """The solution left the range of floats, or the solver could not go on."""


class OutOfEvaluationsError(TooLargeError):
    """An integrator has used up its evaluations."""


class Integrator:
    """LSODA, which switches between stiff and non-stiff methods by itself.

    Attributes:
        evaluations: How often the field has been evaluated so far.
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
        self.evaluations = 0

    def __call__(
        self, start: Floats, times: Floats, *, scale: Floats, rtol: float = TIGHT
    ) -> Floats:
        """Return the state at each of the times, which lead away from 0.

        ``scale`` is the size of each coordinate, or 0 for one that has not moved from 0 so far.
        """
        from scipy.integrate import ODEintWarning, odeint  # `import qecd` does not pay for it

        atol: Any = rtol * without_zeros(np.maximum(scale, np.abs(start)))
        # Unlike solve_ivp, odeint stays out of Python between steps, and is several times faster.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", ODEintWarning)
            try:
                states = odeint(
                    self._rate, start, np.append(0, times), rtol=rtol, atol=atol, mxstep=2**30
                )
                if np.isfinite(states).all():
                    return np.asarray(states[1:])
            except QECDError:
                raise
            except (ODEintWarning, ArithmeticError, ValueError):  # the last is math's domain error
                pass
        raise IntegrationError("The solution of the vector field blows up, or meets a singularity.")

    def _rate(self, state: Floats, t: float) -> Any:
        self.evaluations += 1
        if self.evaluations > self.most_evaluations:
            raise OutOfEvaluationsError(
                f"Integrating takes more than {self.most_evaluations:,} evaluations of the vector "
                "field. Use a shorter time, or give the system a flow in closed form."
            )
        if self.report and not self.evaluations % _REPORTED:
            self.report(_REPORTED)
        return self.field(state)
