"""Integrate a vector field as tightly as floats allow, with a bound on the work."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from qecd._util.arrays import Floats
from qecd.errors import QECDError, TooLargeError

TIGHT = 1e-13
_SMALLEST_SCALE = 1e-4  # of a coordinate, relative to the largest; below it lies rounding noise


class IntegrationError(QECDError):
    """The solution left the range of floats, or the solver could not go on."""


class OutOfEvaluationsError(TooLargeError):
    """An integrator has used up its evaluations."""


class Integrator:
    """LSODA, which switches between stiff and non-stiff methods by itself.

    Attributes:
        evaluations: How often the field has been evaluated so far.
        most_evaluations: How often it may be.
    """

    def __init__(self, field: Callable[[Floats], Any], most_evaluations: int) -> None:
        self.field, self.most_evaluations = field, most_evaluations
        self.evaluations = 0

    def __call__(
        self, start: Floats, times: Floats, *, scale: Floats | None = None, rtol: float = TIGHT
    ) -> Floats:
        """Return the state at each of the times, which lead away from 0.

        ``scale`` is the size of each coordinate, if the start does not show it.
        """
        from scipy.integrate import ODEintWarning, odeint  # `import qecd` does not pay for it

        sizes = np.abs(start) if scale is None else np.maximum(scale, np.abs(start))
        atol: Any = rtol * np.maximum(sizes, _SMALLEST_SCALE * sizes.max() or _SMALLEST_SCALE)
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
        return self.field(state)
