"""Turn users' arguments into plain values, or say what is wrong with them."""

import contextlib
import math
import numbers
import reprlib
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from qecd._util.arrays import Floats
from qecd.errors import InputError, TooLargeError
from qecd.limits import (
    DENSE_CHECK_QUBITS,
    MAX_MATRIX_QUBITS,
    MAX_REGISTER_QUBITS,
    MAX_SHOTS,
    MAX_TIMES,
    MAX_VECTOR_QUBITS,
)

_FEWER_QUBITS = "a smaller n_qubits"

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 70


class Default(str):
    """The value of an option that the user left out, so that a system may prefer another."""

    __slots__ = ()


def shown(value: object) -> str:
    """Return a ``repr`` that is short enough for a message."""
    if isinstance(value, np.ndarray | np.generic) and value.size <= 100:
        value = value.tolist()
    if isinstance(value, int) and value.bit_length() > 200:
        return f"an integer of {value.bit_length()} bits"
    return _SHORT.repr(value)


def roughly(values: Floats) -> str:
    """Show numbers to four digits each, whatever their units."""
    return shown([float(f"{value:.4g}") + 0.0 for value in values])


def listed(items: Sequence[str], most: int) -> str:
    """Join the first few items with commas, and mark that there are more."""
    return ", ".join([*items[:most], "…"] if len(items) > most else items)


def real_array(name: str, value: Any) -> Floats:
    """Return a new array of finite floats, of any shape."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "iufO" or value is None:
            raise TypeError
        array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be made of real numbers, got {shown(value)}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, with no NaN or infinity, got {shown(value)}.")
    return array


def real_number(name: str, value: Any) -> float:
    """Return one finite float."""
    array = real_array(name, value)
    if array.ndim:
        raise InputError(f"{name} must be a single number, got {shown(value)}.")
    return float(array)


def real_vector(name: str, value: Any, length: int | None = None) -> Floats:
    """Return a non-empty vector of finite floats. A bare number is a vector of one."""
    vector = np.atleast_1d(real_array(name, value))
    if vector.ndim > 1:
        raise InputError(f"{name} must be a flat list of numbers, got the shape {vector.shape}.")
    if length is not None and vector.size != length:
        raise InputError(f"{name} must have length {length}, got {shown(value)}.")
    if not vector.size:
        raise InputError(f"{name} is empty. Give at least one number.")
    return vector


def as_real_state(name: str, value: Any) -> Floats:
    """Return a vector of floats, in which a complex number is its real and its imaginary part."""
    with contextlib.suppress(ValueError):  # real_vector explains a ragged list
        if np.iscomplexobj(value):
            value = np.array(value, dtype=complex, ndmin=1).view(float)
    return real_vector(name, value)


def whole_number(name: str, value: Any, *, least: int, most: int | None = None) -> int:
    """Return an integer within bounds. A float that holds one, such as ``1e6``, will do."""
    is_whole = isinstance(value, numbers.Integral) or (
        isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    )
    if not is_whole or isinstance(value, bool) or value < least:
        raise InputError(f"{name} must be a whole number, at least {least}, got {shown(value)}.")
    if most is not None and value > most:
        raise TooLargeError(f"{name} must be at most {most:,}, got {shown(value)}.")
    return int(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return ``value`` if it is one of the options."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be {' or '.join(map(repr, options))}, got {shown(value)}.")
    return value


def overrides(value: object, base: type, name: str) -> bool:
    """Tell whether an object's class has replaced a member of this base class."""
    return getattr(type(value), name) is not getattr(base, name)


def require_type(name: str, value: object, kind: type) -> None:
    """Raise unless ``value`` is a ``kind``."""
    if not isinstance(value, kind):
        article = "an" if kind.__name__[0] in "AEIO" else "a"
        raise InputError(f"{name} must be {article} {kind.__name__}, got {shown(value)}.")


def as_names(value: Any) -> tuple[str, ...]:
    """Return the names of coordinates."""
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else ()
    if not (names and all(isinstance(n, str) for n in names) and len(set(names)) == len(names)):
        raise InputError(f'coordinates must be distinct names, as in ("q",), got {shown(value)}.')
    return names


def as_times(times: Any) -> Floats:
    """Return the times of a sweep."""
    if isinstance(times, range) and times[MAX_TIMES:]:
        times = times[: MAX_TIMES + 1]  # enough to be refused, without building the rest
    vector = real_vector("times", times)
    if vector.size > MAX_TIMES:
        raise TooLargeError(f"times has more than {MAX_TIMES:,} entries. Split the sweep.")
    return vector


def as_shots(shots: Any) -> int | None:
    """Return a number of shots, or ``None`` for infinitely many."""
    return None if shots is None else whole_number("shots", shots, least=1, most=MAX_SHOTS)


def as_seed(seed: Any) -> int:
    """Return the seed, or a fresh one for ``None``, so that any result can be repeated."""
    if seed is None:
        return int(np.random.default_rng().integers(2**53))
    return whole_number("seed", seed, least=0)


def register_widths(n_qubits: Any, dimension: int) -> tuple[int, ...]:
    """Return the qubits of each register, from a total or from one count for each."""
    if isinstance(n_qubits, list | tuple | range) or np.ndim(n_qubits):
        if len(n_qubits) != dimension:
            raise InputError(
                f"n_qubits lists {len(n_qubits)} registers, but the torus has dimension "
                f"{dimension}. Give one count for each dimension, or a total."
            )
        counts = list(n_qubits)
    else:
        total = whole_number("n_qubits", n_qubits, least=1)
        if total % dimension:
            enough = dimension * (total // dimension + 1)
            raise InputError(
                f"n_qubits = {shown(total)} is not a multiple of the torus dimension {dimension}. "
                f"Use {shown(enough)}, or give one count for each dimension."
            )
        counts = [total // dimension] * dimension
    return tuple(
        whole_number("n_qubits of a register", count, least=1, most=MAX_REGISTER_QUBITS)
        for count in counts
    )


def require_dense_matrix(size: int | None, *, remedy: str = _FEWER_QUBITS) -> int:
    """Return ``size`` if a ``size`` by ``size`` matrix may be built."""
    return _require_dense("matrix", size, MAX_MATRIX_QUBITS, remedy)


def require_dense_vector(size: int | None) -> int:
    """Return ``size`` if an array of that length may be built."""
    return _require_dense("array", size, MAX_VECTOR_QUBITS, _FEWER_QUBITS)


def require_dense_check(qubits: int) -> None:
    """Give up on a check that would build dense arrays on this many qubits."""
    if qubits > DENSE_CHECK_QUBITS:
        raise TooLargeError("It needs dense arrays, which checks build only on a few qubits.")


def _require_dense(kind: str, size: int | None, max_qubits: int, remedy: str) -> int:
    if size is None:
        raise TooLargeError(
            f"The RKHS has infinitely many dimensions, so there is no dense {kind}. "
            "Project first, with StateProjection or ObservableProjection."
        )
    if size > 2**max_qubits:
        raise TooLargeError(
            f"A dense {kind} on {(size - 1).bit_length()} qubits is too large: the limit is "
            f"{max_qubits} qubits. Use {remedy}."
        )
    return size
