"""The kernel of Sec. III B, and the structure that it gives to the algebra of observables."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qecd._util.arrays import Floats, Labels
from qecd._util.validation import (
    real_array,
    real_number,
    real_vector,
    register_widths,
    whole_number,
)
from qecd.algebra.observable import Observable, as_wavevector, from_series, require_dimension
from qecd.algebra.series import FourierSeries
from qecd.errors import InputError, TooLargeError
from qecd.limits import MAX_DIMENSION, MAX_MODE_GRID, MAX_TAU
from qecd.registers.angles import separation
from qecd.registers.labels import log_abs
from qecd.registers.summation import log_sum_over_register, log_total

_HEAD = 2**12
_LARGEST_LOG = 690.0  # exp of this, and sums of many such, still fit in a float
_MAX_KERNEL_NODES = 2**22


def as_p(value: float) -> float:
    """Return the kernel's exponent."""
    p = real_number("p", value)
    if not 0 < p < 1:
        raise InputError(f"p must lie strictly between 0 and 1, got {p}. The paper uses 0.25.")
    return p


def as_tau(value: float) -> float:
    """Return the kernel's locality parameter."""
    tau = real_number("tau", value)
    if not 0 < tau <= MAX_TAU:
        raise InputError(
            f"tau must be positive, and at most {MAX_TAU:,}, got {tau}. The paper uses 0.25."
        )
    return tau


def _as_dimension(value: int) -> int:
    return whole_number("dimension", value, least=1, most=MAX_DIMENSION)


def _exp(log: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.exp(log))


@attrs.frozen
class Kernel:
    r"""The reproducing kernel of the algebra :math:`\mathfrak A` on the torus, Eq. (10).

    .. math:: \tilde k(x, y) = \sum_{j \in \mathbb Z^d} \psi_j^*(x) \psi_j(y), \qquad
        \psi_j(x) = e^{-\tau |j|_p / 2} e^{i j \cdot x}, \qquad |j|_p = \sum_i |j_i|^p

    The :math:`\psi_j` are an orthonormal basis. Those with no :math:`j_i = 0` span the subspace
    :math:`\mathcal H` of Eq. (17).

    Examples:
        >>> round(Kernel(1, p=0.25, tau=0.25).kappa, 6)
        12287.147902
    """

    dimension: int = attrs.field(converter=_as_dimension)
    p: float = attrs.field(default=0.25, kw_only=True, converter=as_p)
    tau: float = attrs.field(default=0.25, kw_only=True, converter=as_tau)

    def __call__(self, x: ArrayLike, y: ArrayLike, *, whole_algebra: bool = True) -> Floats:
        r"""Return :math:`\tilde k(x, y)` for angles of shape (..., d); on the circle, of any shape.

        With ``whole_algebra=False``, return the kernel :math:`k` of :math:`\mathcal H`, Eq. (18).
        """
        gaps = separation(self._points("x", x), self._points("y", y))
        distinct, positions = np.unique(gaps, return_inverse=True)
        factors = np.array([self._on_circle(gap) for gap in distinct])
        if not whole_algebra:
            factors -= 1  # the term with index 0
        return np.asarray(factors[positions].reshape(gaps.shape).prod(axis=-1))[()]

    def basis(self, index: ArrayLike) -> Observable:
        r"""Return the basis function :math:`\psi_j`."""
        j = as_wavevector(index, self.dimension)
        weight = math.exp(self.log_weight(j).sum())
        return Observable.from_modes({tuple(j): weight}, name=f"psi{j.tolist()}")

    def structure_constant(self, first: ArrayLike, second: ArrayLike) -> float:
        r"""Return :math:`c_{jl}`, for which :math:`\psi_j \psi_l = c_{jl} \psi_{j+l}`, Eq. (12)."""
        j, k = as_wavevector(first, self.dimension), as_wavevector(second, self.dimension)
        return math.exp((self.log_weight(j) + self.log_weight(k) - self.log_weight(j + k)).sum())

    def coefficients(self, f: Observable) -> dict[tuple[int, ...], complex]:
        r"""Return the coefficients :math:`\tilde f_j = \langle \psi_j, f \rangle` of f."""
        require_dimension(f, self.dimension)
        return f.scale_modes(lambda j: np.exp(-self.log_weight(j).sum(axis=-1))).modes

    def inner(self, f: Observable, g: Observable) -> complex:
        """Return the inner product of the algebra, which is linear in its second argument."""
        left, right = self.coefficients(f), self.coefficients(g)
        return complex(sum(left[j].conjugate() * right[j] for j in left if j in right))

    def norm(self, f: Observable) -> float:
        """Return the norm of the algebra."""
        return math.sqrt(self.inner(f, f).real)

    def section(self, x: ArrayLike, *, bandwidth: int) -> Observable:
        r"""Return the modes of :math:`\tilde k(x, \cdot)` with every :math:`|j_i| \le` bandwidth.

        ``inner(section, f)`` is then f(x) for any f within that band: the reproducing property (9).
        """
        point = real_vector("x", x, self.dimension)
        most = int(MAX_MODE_GRID ** (1 / self.dimension) - 1) // 2
        bandwidth = whole_number("bandwidth", bandwidth, least=0, most=most)
        j = np.array(list(itertools.product(range(-bandwidth, bandwidth + 1), repeat=len(point))))
        coefficients = np.exp(2 * self.log_weight(j).sum(axis=-1) - 1j * (j @ point))
        return from_series(FourierSeries(j, coefficients), "k_x")

    @property
    def kappa(self) -> float:
        r""":math:`\kappa = k(x, x)`, the sum of :math:`e^{-\tau |j|_p}` over the indices of 𝓗."""
        return _exp(self.dimension * self.log_circle_kappa)

    @property
    def kappa_tilde(self) -> float:
        r""":math:`\tilde\kappa = \tilde k(x, x)`, the same sum over all indices."""
        return _exp(self.dimension * np.logaddexp(0, self.log_circle_kappa))

    def kappa_n(self, n_qubits: int | Sequence[int]) -> float:
        r"""Return :math:`\kappa_n`, the same sum over the paper's index set (40), Eq. (43)."""
        halves = [
            log_sum_over_register(lambda a: 2 * self.log_weight(a + 1), 2 ** (width - 1)).real
            for width in register_widths(n_qubits, self.dimension)
        ]
        return _exp(sum(halves) + self.dimension * math.log(2))

    def eta(self, index: ArrayLike) -> float:
        r"""Return :math:`\eta_l`, the same sum over those j with j and j + l in 𝓗, Eq. (A6)."""
        return self.kappa * float(self.contraction(as_wavevector(index, self.dimension)).prod())

    def contract(self, f: Observable) -> Observable:
        r"""Apply the operator :math:`L \psi_l = (\eta_l / \kappa) \psi_l`, Eq. (A6)."""
        require_dimension(f, self.dimension)
        return f.scale_modes(lambda j: self.contraction(j).prod(axis=-1))

    def inflate(self, f: Observable) -> Observable:
        """Apply the inverse of L."""
        require_dimension(f, self.dimension)
        return f.scale_modes(lambda j: 1 / self.contraction(j).prod(axis=-1))

    def contraction(self, j: Labels) -> Floats:
        """Return the factor of L for one dimension: η/κ, where η lacks the one term at -j."""
        missing = np.where(j == 0, -np.inf, 2 * self.log_weight(j))
        return np.asarray(1 - np.exp(missing - self.log_circle_kappa))

    def log_weight(self, j: Labels) -> Floats:
        r"""Return :math:`\log|\psi_j| = -\tau |j|^p / 2` for one dimension."""
        return np.asarray(-np.exp(np.minimum(self._log_decay(j), _LARGEST_LOG)) / 2)

    def log_weight_ratio(self, j: Labels, offset: int) -> Floats:
        r"""Return :math:`\log|\psi_j / \psi_{j + l}|`, with no cancellation at large j."""
        ratio, far = self.log_weight(j), np.abs(j) > 2 * abs(offset)
        ratio[~far] -= self.log_weight(j[~far] + offset)
        ratio[far] *= -np.expm1(self.p * np.log1p(np.asarray(offset / j[far], dtype=float)))
        return ratio

    @functools.cached_property
    def log_circle_kappa(self) -> float:
        """The log of κ for one dimension: a head sum, and the tail by Euler–Maclaurin.

        The series alone is hopeless: at the paper's parameters a million terms are 4% short.
        """
        head = log_total(2 * self.log_weight(np.arange(1, _HEAD))).real
        decay = _exp(min(self._log_decay(np.array(_HEAD)), _LARGEST_LOG))
        ends = -decay + math.log(1 / 2 + self.p * decay / (12 * _HEAD))
        with np.errstate(divide="ignore"):
            share = np.log(special.gammaincc(1 / self.p, decay))
        integral = special.gammaln(1 + 1 / self.p) - math.log(self.tau) / self.p + share
        return math.log(2) + log_total(np.array([head, ends, integral])).real

    def _log_decay(self, j: Labels) -> Any:
        return math.log(self.tau) + self.p * log_abs(j)

    def _points(self, name: str, angles: ArrayLike) -> Floats:
        points = real_array(name, angles)
        if self.dimension == 1:
            return points[..., None]
        if points.shape[-1:] != (self.dimension,):
            raise InputError(f"{name} must have shape (..., {self.dimension}), got {points.shape}.")
        return points

    def _on_circle(self, gap: float) -> float:
        """Sum the kernel's series at a distance in [0, π], through the Abel–Plana formula.

        The terms of the series decay slowly and oscillate. On the imaginary axis j = iy the
        oscillation turns into decay, and the trapezoidal rule in log y converges exponentially.
        """
        if gap == 0:
            return 1 + _exp(self.log_circle_kappa)
        step = min(0.1, (1 / self.p - 1) / 5)
        start, stop = (-40 - max(0, math.log(self.tau))) / self.p, math.log(45) - math.log(gap)
        if (stop - start) / step > _MAX_KERNEL_NODES:
            raise TooLargeError("Values of the kernel need p between 0.0002 and 0.9999.")
        log_y = start + step * np.arange((stop - start) / step)
        y = np.exp(np.minimum(log_y, _LARGEST_LOG))
        weight = np.exp(-self.tau * np.exp(self.p * (log_y + 1j * math.pi / 2)))
        images = (np.exp(-gap * y) + np.exp((gap - math.tau) * y)) / special.exprel(-math.tau * y)
        return float(-step / math.pi * (weight.imag @ images))
