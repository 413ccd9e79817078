"""Call a function with a stand-in for t, to learn whether it reads t and where it may switch.

Samples can miss a short pulse, but the comparison that makes the pulse gives its edges away. What
a trace finds are only leads. Whether ``fun`` changes there is for calls with plain floats to say.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from qecd._util.arrays import Floats
from qecd._util.integration import Rates

_COMPARING = {np.less, np.less_equal, np.greater, np.greater_equal, np.maximum, np.minimum}
_COMPARING |= {np.equal, np.not_equal}
_TURNING_AT_ZERO = {np.absolute, np.fabs, np.sign, np.heaviside, np.square, np.power, np.tanh}
_DIVIDING = {np.remainder, np.fmod, np.floor_divide, np.divmod}
_ROUNDING = {np.floor, np.ceil, np.trunc}

# For the operations whose result is linear in t again: its slope, from the operands and theirs.
_SLOPES: dict[np.ufunc, Callable[[list[Any], list[float]], Any]] = {
    np.add: lambda values, slopes: slopes[0] + slopes[1],
    np.subtract: lambda values, slopes: slopes[0] - slopes[1],
    np.multiply: lambda values, slopes: slopes[0] * values[1] + values[0] * slopes[1],
    np.divide: lambda values, slopes: slopes[0] / values[1],
    np.remainder: lambda values, slopes: slopes[0],
    np.fmod: lambda values, slopes: slopes[0],
    np.negative: lambda values, slopes: -slopes[0],
    np.absolute: lambda values, slopes: np.sign(values[0]) * slopes[0],
}


@attrs.define
class Trace:
    """What one call of a function did with t.

    Attributes:
        t: The time of the call.
        is_read: Whether t could affect the rates. Storing it, printing it, or rescaling it for a
            function that ignores it, cannot.
        switches: Times at which a comparison would turn out otherwise, a remainder would wrap, or
            something that is squared would be 0.
        is_open: Whether the call is still under way. The function may have kept its t.
    """

    t: float
    is_read: bool = False
    switches: set[float] = attrs.Factory(set)
    is_open: bool = True

    def note_zero(self, value: Any, slope: Any) -> None:
        """Note when something that has this value now, and this slope, is 0."""
        times = np.ravel(self.t - np.divide(value, slope))
        self.switches.update(times[np.isfinite(times)].tolist())

    def note_wraps(self, value: Any, slope: float, divisor: Any) -> None:
        """Note when it was last a multiple of the divisor, and when it is next."""
        self.note_zero(value % divisor, slope)
        self.note_zero(value % divisor - divisor, slope)


def trace(fun: Rates, t: float, y: Floats) -> Trace:
    """Call ``fun(t, y)``, and return what it did with t."""
    found = Trace(t)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            stand_in: Any = _TracedTime(t, 1.0, found)
            np.asarray(fun(stand_in, y), dtype=float)
        except Exception:  # compiled code, for one, insists on a float
            found.is_read = True
    found.is_open = False
    return found


class _TracedTime(NDArrayOperatorsMixin):
    """A number that is linear in t. It is no ``float``, since C code would read that unseen."""

    def __init__(self, value: float, slope: float, found: Trace) -> None:
        self._value, self._slope, self._trace = value, slope, found

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        """Do any operator or NumPy function. Most of them give a plain number."""
        values = [x._value if isinstance(x, _TracedTime) else x for x in inputs]
        if isinstance(options.get("out", [None])[0], _TracedTime):  # as in t -= 1
            del options["out"]
        result = getattr(ufunc, method)(*values, **options)
        result = result.item() if isinstance(result, np.generic) else result
        if not self._trace.is_open or method != "__call__" or np.iscomplexobj(result):
            self._trace.is_read = True
            return result
        slopes = [x._slope if isinstance(x, _TracedTime) else 0.0 for x in inputs]
        is_square = ufunc is np.multiply and all(slopes)
        if ufunc in _COMPARING or (ufunc is np.subtract and np.ndim(result)):
            self._trace.note_zero(np.subtract(values[0], values[1]), slopes[0] - slopes[1])
        elif ufunc in _TURNING_AT_ZERO or is_square:
            self._trace.note_zero(values[0], slopes[0])
        elif ufunc in _DIVIDING | _ROUNDING:
            self._trace.note_wraps(values[0], slopes[0], values[1] if ufunc in _DIVIDING else 1)
        is_curved = is_square or (ufunc in _DIVIDING | {np.divide} and slopes[1])
        if ufunc in _SLOPES and isinstance(result, float) and not is_curved:
            return _TracedTime(result, _SLOPES[ufunc](values, slopes), self._trace)
        self._trace.is_read = True
        return result

    def __float__(self) -> float:
        return self._read()

    def __int__(self) -> int:
        return int(np.trunc(self))

    def __floor__(self) -> int:
        return math.floor(np.floor(self))

    def __ceil__(self) -> int:
        return math.ceil(np.ceil(self))

    def __round__(self, digits: int | None = None) -> Any:
        return round(self._read(), digits)

    def __bool__(self) -> bool:
        return bool(self._read())

    def __hash__(self) -> int:
        return hash(self._read())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self._read(), dtype=dtype)

    def __repr__(self) -> str:
        return repr(self._value)

    def __format__(self, style: str) -> str:
        return format(self._value, style)

    def _read(self) -> float:
        self._trace.is_read = True
        return self._value
