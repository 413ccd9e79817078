"""Classical observables: functions on the torus, and their algebra."""

from __future__ import annotations

import cmath
import functools
import math
import numbers
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats, Labels, Values
from qecd._util.messages import warn_user
from qecd._util.validation import real_array, real_number, real_vector, shown, whole_number
from qecd.algebra.series import FourierSeries, find_series
from qecd.errors import InputError, ResolutionWarning
from qecd.limits import MAX_DIMENSION, MAX_WAVENUMBER

_MOST_EXACT_POWER = 64  # of a series, by multiplying it out


class Observable:
    r"""A function on the torus, :math:`f(\theta) = \sum_l \hat f_l e^{i l \cdot \theta}`.

    Make one with :meth:`from_modes`, or with ``system.as_observable`` from a formula or a function.
    Arithmetic, from ``f + g`` to ``f / 2`` and ``f ** 2``, is pointwise. Call an observable with an
    array for each angle.

    Attributes:
        dimension: The number of angles.
        name: What to call it in messages and plots.

    Examples:
        >>> cosine = Observable.from_modes({1: 0.5, -1: 0.5})
        >>> (cosine * cosine).modes
        {(-2,): (0.25+0j), (0,): (0.5+0j), (2,): (0.25+0j)}
        >>> float(cosine(0.0))
        1.0
    """

    def __init__(self, values: Callable[[Floats], Values], dimension: int, name: str = "f") -> None:
        self._values = values
        self.dimension = dimension
        self.name = name

    @classmethod
    def from_modes(cls, modes: Mapping[Any, complex], *, name: str = "f") -> Observable:
        """Make the observable with the given Fourier coefficients.

        Args:
            modes: The coefficient of exp(i l·θ) for each wavevector l, a tuple of integers. On
                the circle a bare integer will do. The observable is real if the coefficients of
                l and -l are conjugates.
            name: What to call it.
        """
        if not isinstance(modes, Mapping) or not modes:
            raise InputError(
                "modes must map wavevectors to coefficients, as in {(1, 0): 0.5, (-1, 0): 0.5}, "
                f"got {shown(modes)}."
            )
        dimension = whole_number(
            "The length of a wavevector", np.size(next(iter(modes))), least=1, most=MAX_DIMENSION
        )
        for coefficient in modes.values():
            if not isinstance(coefficient, numbers.Complex) or not cmath.isfinite(coefficient):
                raise InputError(f"modes must hold finite numbers, got {shown(coefficient)}.")
        wavevectors = np.array([as_wavevector(key, dimension) for key in modes])
        coefficients = np.array(list(modes.values()), dtype=complex)
        return from_series(FourierSeries.collect(wavevectors, coefficients), name)

    def __repr__(self) -> str:
        return f"<Observable {self.name} on the {self.dimension}-torus>"

    def __call__(self, *angles: ArrayLike) -> Values:
        """Evaluate at the given angles, one array for each dimension."""
        if len(angles) != self.dimension:
            raise InputError(
                f"{self.name} takes {self.dimension} angle(s), got {len(angles)}. For an array "
                "of them, write f(*angles)."
            )
        arrays = np.broadcast_arrays(*(real_array("angles", angle) for angle in angles))
        return self.at(np.stack(arrays, axis=-1))[()]

    def at(self, angles: Floats) -> Values:
        """Evaluate at angles of shape (..., d)."""
        values = np.asarray(self._values(angles))
        if self.dimension == 1 and values.shape == angles.shape:  # as np.sin gives
            values = values[..., 0]
        if values.shape not in (angles.shape[:-1], ()):
            raise InputError(
                f"The observable {shown(self.name)} must give one number for each point, but turns "
                f"the shape {angles.shape} into {values.shape}. Make it with system.as_observable."
            )
        if not np.isfinite(values).all():
            point = angles[~np.isfinite(values)][0].round(6)
            raise InputError(
                f"The observable {shown(self.name)} is not finite at the angles {shown(point)}. "
                "Use a function that is defined on the whole torus."
            )
        return values

    @functools.cached_property
    def series(self) -> FourierSeries:
        """The Fourier series, found on first use."""
        if isinstance(self._values, FourierSeries):
            return self._values
        return find_series(self.at, self.dimension, shown(self.name))

    @property
    def modes(self) -> dict[tuple[int, ...], complex]:
        """The Fourier coefficient of each wavevector."""
        wavevectors = map(tuple, self.series.wavevectors.tolist())
        return dict(zip(wavevectors, self.series.coefficients.tolist(), strict=True))

    @functools.cached_property
    def is_real(self) -> bool:
        """Whether the values are real numbers."""
        return not np.iscomplexobj(self._values(np.ones((1, self.dimension))))

    def conjugate(self) -> Observable:
        """Return the complex conjugate, the involution of the algebra."""
        name = f"conj({self.name})"
        if isinstance(self._values, FourierSeries):
            return from_series(self._values.conjugate(), name)
        return Observable(lambda angles: self.at(angles).conj(), self.dimension, name)

    @property
    def real(self) -> Observable:
        """The real part."""
        name = f"re({self.name})"
        if isinstance(self._values, FourierSeries):
            return from_series((self._values + self._values.conjugate()).scaled(0.5), name)
        return Observable(lambda angles: self.at(angles).real, self.dimension, name)

    @property
    def imag(self) -> Observable:
        """The imaginary part."""
        return Observable((self * -1j).real._values, self.dimension, f"im({self.name})")

    def shift(self, angles: ArrayLike) -> Observable:
        r"""Apply the shift operator of Sec. VIII, :math:`(S^x f)(y) = f(x + y)`."""
        x = real_vector("angles", angles, self.dimension)
        if isinstance(self._values, FourierSeries):
            return self.scale_modes(lambda wavevectors: np.exp(1j * (wavevectors @ x)))
        return Observable(lambda y: self.at(x + y), self.dimension, self.name)

    def scale_modes(self, multipliers: Callable[[Labels], Values]) -> Observable:
        """Apply a diagonal operator, given its eigenvalues on wavevectors of shape (M, d)."""
        return from_series(self.series.scaled(multipliers(self.series.wavevectors)), self.name)

    def __add__(self, other: Observable | complex) -> Observable:
        return self._combine(operator.add, "+", other)

    def __mul__(self, other: Observable | complex) -> Observable:
        return self._combine(operator.mul, "*", other)

    def __neg__(self) -> Observable:
        return self * -1

    def __sub__(self, other: Observable | complex) -> Observable:
        return self + -other

    def __rsub__(self, other: complex) -> Observable:
        return -self + other

    def __truediv__(self, other: Observable | complex) -> Observable:
        divisor = self._operand(other)
        return (self * divisor**-1)._named(f"({self.name} / {divisor.name})")

    def __rtruediv__(self, other: complex) -> Observable:
        return self._operand(other) / self

    def __pow__(self, exponent: float) -> Observable:
        power = real_number("The power of an observable", exponent)
        name = f"({self.name})^{power:g}"
        series = self._values if isinstance(self._values, FourierSeries) else None
        if series is not None and not series.wavevectors.any():  # a constant stays a series
            constant = _power(self.at(np.zeros((1, self.dimension))), power).item()
            if not cmath.isfinite(constant):
                raise InputError(f"{name} is not a finite number.")
            return self._operand(constant)._named(name)
        if series is not None and power.is_integer() and 0 <= power <= _MOST_EXACT_POWER:
            return math.prod([self] * int(power), start=self._operand(1))._named(name)
        return Observable(lambda x: _power(self.at(x), power), self.dimension)._named(name)

    __radd__ = __add__
    __rmul__ = __mul__

    def _combine(
        self, operation: Callable[[Any, Any], Any], symbol: str, other: Observable | complex
    ) -> Observable:
        second = self._operand(other)
        left, right = self._values, second._values
        if (
            isinstance(left, FourierSeries)
            and isinstance(right, FourierSeries)
            and left.is_quick_to_multiply(right)
        ):
            result = Observable(operation(left, right), self.dimension)
        else:
            result = Observable(lambda x: operation(self.at(x), second.at(x)), self.dimension)
        return result._named(f"({self.name} {symbol} {second.name})")

    def _operand(self, value: Observable | complex) -> Observable:
        """Return a number as a constant function, and an observable as it is."""
        if not isinstance(value, Observable):
            return Observable.from_modes({(0,) * self.dimension: value}, name=shown(value))
        require_dimension(value, self.dimension)
        return value

    def _named(self, name: str) -> Observable:
        return Observable(self._values, self.dimension, short_name(name))


class Piecewise(Observable):
    """An observable that is known to jump, as a formula with a comparison does."""

    @functools.cached_property
    def series(self) -> FourierSeries:
        """The Fourier series, which always comes with a warning."""
        series = find_series(self.at, self.dimension, shown(self.name))
        if not series.shortfall:  # else find_series has warned
            warn_user(
                f"The Fourier modes found for {shown(self.name)} show no jump, though it has a "
                "comparison. If that holds only on a small part of the torus, results that use its "
                'modes miss that part; readout="plain" uses none.',
                ResolutionWarning,
            )
        return series


def as_piecewise(f: Observable) -> Piecewise:
    """Return f, marked as one that jumps."""
    return Piecewise(f._values, f.dimension, f.name)


def short_name(name: str) -> str:
    """Return a name that fits in a message or a table, which is "f" if this one does not."""
    return name if len(name) <= 60 else "f"


def _power(values: Values, exponent: float) -> Values:
    with np.errstate(all="ignore"):  # the caller refuses what is not finite, and says where
        return np.asarray(values**exponent)


def from_series(series: FourierSeries, name: str) -> Observable:
    """Return the observable that a series defines."""
    return Observable(series, series.wavevectors.shape[1], name)


def is_series(f: Observable) -> bool:
    """Tell whether f was given by its Fourier modes, so that they are exact."""
    return isinstance(f._values, FourierSeries)


def real_parts(f: Observable) -> list[Observable]:
    """Return f if it is real, or else its real and imaginary parts."""
    return [f] if f.is_real else [f.real, f.imag]


def from_parts(parts: Sequence[Values]) -> Values:
    """Put together the results for the observables that :func:`real_parts` gave."""
    return np.asarray(parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1])


def sum_over_modes(f: Observable, error: Callable[[tuple[int, ...]], float]) -> float:
    """Return Σ |f̂_l| error(l), which bounds an error that is linear in f."""
    return sum(abs(coefficient) * error(mode) for mode, coefficient in f.modes.items())


def require_dimension(f: object, dimension: int) -> None:
    """Raise unless ``f`` is an observable on the torus of this dimension."""
    if not isinstance(f, Observable):
        raise InputError(
            f"Expected an Observable, got {shown(f)}. Make one with system.as_observable."
        )
    if f.dimension != dimension:
        raise InputError(
            f"The observable {shown(f.name)} has {f.dimension} angle(s), but the torus has "
            f"{dimension}. Give each wavevector one integer for each dimension."
        )


def as_wavevector(index: ArrayLike, dimension: int) -> Labels:
    """Return a multi-index as a vector of integers."""
    vector = real_vector("A wavevector", index, dimension)
    if (vector != vector.round()).any() or np.abs(vector).max() > MAX_WAVENUMBER:
        raise InputError(
            f"A wavevector must hold integers of size at most {MAX_WAVENUMBER:,}, "
            f"got {shown(index)}."
        )
    return vector.astype(np.int64)


def eigenfrequency(frequencies: ArrayLike, index: ArrayLike) -> float:
    r"""Return :math:`\omega_j = j \cdot \alpha`, Eq. (14).

    Examples:
        >>> eigenfrequency([1.5, 10.0], (2, -1))
        -7.0
    """
    alpha = real_vector("frequencies", frequencies)
    return float(as_wavevector(index, len(alpha)) @ alpha)


def generator(frequencies: ArrayLike, f: Observable, *, axis: int | None = None) -> Observable:
    r"""Apply the Koopman generator, :math:`V \psi_j = i \omega_j \psi_j`.

    With ``axis``, counted from 0, apply only that dimension's part :math:`V_l`, Eq. (15). The parts
    commute and add up to :math:`V`, Eq. (16).
    """
    alpha = real_vector("frequencies", frequencies)
    require_dimension(f, len(alpha))
    if axis is not None:
        alpha *= np.arange(len(alpha)) == whole_number("axis", axis, least=0, most=len(alpha) - 1)
    return f.scale_modes(lambda wavevectors: 1j * (wavevectors @ alpha))
