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

from qecd._util.arrays import Floats, Labels
from qecd._util.subclassing import extensible, parameters_of
from qecd._util.validation import (
    overrides,
    real_array,
    real_number,
    real_vector,
    register_widths,
    require_type,
    whole_number,
)
from qecd.algebra.observable import Observable, as_wavevector, from_series, require_dimension
from qecd.algebra.series import FourierSeries
from qecd.algebra.weights import LARGEST_LOG, StretchedExponential, Weights
from qecd.errors import InputError
from qecd.limits import MAX_DIMENSION, MAX_MODE_GRID, MAX_TAU
from qecd.registers.angles import separation
from qecd.registers.labels import log_abs, probe_labels
from qecd.registers.summation import log_sum_over_register

PAPERS_PARAMETERS = {"p": 0.25, "tau": 0.25}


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


@extensible
@attrs.frozen(eq=False, repr=False)
class Kernel:
    r"""The reproducing kernel of the algebra :math:`\mathfrak A` on the torus, Eq. (10).

    .. math:: \tilde k(x, y) = \sum_{j \in \mathbb Z^d} \psi_j^*(x) \psi_j(y), \qquad
        \psi_j(x) = e^{-\tau |j|_p / 2} e^{i j \cdot x}, \qquad |j|_p = \sum_i |j_i|^p

    The :math:`\psi_j` are an orthonormal basis. Those with no :math:`j_i = 0` span the subspace
    :math:`\mathcal H` of Eq. (17).

    For another kernel, override :meth:`log_weight`. All else follows from it. Two kernels are equal
    if they have the same class, the same attributes and the same weights.

    Examples:
        >>> round(Kernel(1, p=0.25, tau=0.25).kappa, 6)
        12287.147902
        >>> class Sobolev(Kernel):
        ...     def log_weight(self, j):
        ...         return -np.log1p(j**2) / 2
        >>> round(Sobolev(1).kappa_tilde, 9) == round(np.pi / np.tanh(np.pi).item(), 9)
        True
    """

    dimension: int = attrs.field(converter=_as_dimension)
    p: float = attrs.field(default=0.25, kw_only=True, converter=as_p)
    tau: float = attrs.field(default=0.25, kw_only=True, converter=as_tau)

    def log_weight(self, j: Any) -> Floats:
        r"""Return :math:`\log|\psi_j|` along one angle. Here it is :math:`-\tau |j|^p / 2`.

        An override is given an array of indices, as floats. It must be finite, the same at j and
        -j, and smooth past \|j\| = 1,000, where it is also asked for values between the integers.
        """
        log_decay = math.log(self.tau) + self.p * log_abs(j)
        return np.asarray(-np.exp(np.minimum(log_decay, LARGEST_LOG)) / 2)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Kernel) or type(other) is not type(self):
            return NotImplemented
        if other is self:
            return True
        ours, theirs, j = parameters_of(self), parameters_of(other), probe_labels(None)
        return (
            ours.keys() == theirs.keys()
            and all(ours[k] is theirs[k] or np.array_equal(ours[k], theirs[k]) for k in ours)
            and np.array_equal(self._circle.log(j), other._circle.log(j))
        )

    def __hash__(self) -> int:
        return hash((type(self), self.dimension, self.p, self.tau))

    def __repr__(self) -> str:
        unused = PAPERS_PARAMETERS if has_own_weights(self) else {}
        parts = [
            f"{name}={value!r}"
            for name, value in parameters_of(self).items()
            if name not in unused or value != unused[name]
        ]
        return f"{type(self).__name__}({', '.join(parts)})"

    def __call__(self, x: ArrayLike, y: ArrayLike, *, whole_algebra: bool = True) -> Floats:
        r"""Return :math:`\tilde k(x, y)` for angles of shape (..., d); on the circle, of any shape.

        With ``whole_algebra=False``, return the kernel :math:`k` of :math:`\mathcal H`, Eq. (18).
        """
        gaps = separation(self._points("x", x), self._points("y", y))
        distinct, positions = np.unique(gaps, return_inverse=True)
        at_zero = _exp(2 * self._circle.log_at_zero)  # the term with index 0
        peak = at_zero + _exp(self.log_circle_kappa)
        factors = np.array([self._circle.on_circle(gap) if gap else peak for gap in distinct])
        if not whole_algebra:
            factors -= at_zero
        return np.asarray(factors[positions].reshape(gaps.shape).prod(axis=-1))[()]

    def basis(self, index: ArrayLike) -> Observable:
        r"""Return the basis function :math:`\psi_j`."""
        j = as_wavevector(index, self.dimension)
        weight = math.exp(self._circle.log(j).sum())
        return Observable.from_modes({tuple(j): weight}, name=f"psi{j.tolist()}")

    def structure_constant(self, first: ArrayLike, second: ArrayLike) -> float:
        r"""Return :math:`c_{jl}`, for which :math:`\psi_j \psi_l = c_{jl} \psi_{j+l}`, Eq. (12)."""
        j, k = as_wavevector(first, self.dimension), as_wavevector(second, self.dimension)
        log = self._circle.log
        return math.exp((log(j) + log(k) - log(j + k)).sum())

    def coefficients(self, f: Observable) -> dict[tuple[int, ...], complex]:
        r"""Return the coefficients :math:`\tilde f_j = \langle \psi_j, f \rangle` of f."""
        require_dimension(f, self.dimension)
        return f.scale_modes(lambda j: np.exp(-self._circle.log(j).sum(axis=-1))).modes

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
        coefficients = np.exp(2 * self._circle.log(j).sum(axis=-1) - 1j * (j @ point))
        return from_series(FourierSeries(j, coefficients), "k_x")

    @property
    def kappa(self) -> float:
        r""":math:`\kappa = k(x, x)`, the sum of :math:`|\psi_j|^2` over the indices of 𝓗."""
        return _exp(self.dimension * self.log_circle_kappa)

    @property
    def kappa_tilde(self) -> float:
        r""":math:`\tilde\kappa = \tilde k(x, x)`, the same sum over all indices."""
        return _exp(
            self.dimension * np.logaddexp(2 * self._circle.log_at_zero, self.log_circle_kappa)
        )

    def kappa_n(self, n_qubits: int | Sequence[int]) -> float:
        r"""Return :math:`\kappa_n`, the same sum over the paper's index set (40), Eq. (43)."""
        halves = [
            log_sum_over_register(lambda a: 2 * self._circle.log(a + 1), 2 ** (width - 1)).real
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
        missing = np.where(j == 0, -np.inf, 2 * self._circle.log(j))
        return np.asarray(1 - np.exp(missing - self.log_circle_kappa))

    def log_weight_ratio(self, j: Labels, offset: int) -> Floats:
        r"""Return :math:`\log|\psi_j / \psi_{j + l}|` for one dimension."""
        return self._circle.log_ratio(j, offset)

    @property
    def log_circle_kappa(self) -> float:
        """The log of κ for one dimension."""
        return self._circle.log_kappa

    @functools.cached_property
    def _circle(self) -> Weights:
        """The weights along one angle."""
        name = type(self).__name__
        if has_own_weights(self):
            return Weights(self.log_weight, name)
        return StretchedExponential(self.log_weight, name, self.p, self.tau)

    def _points(self, name: str, angles: ArrayLike) -> Floats:
        points = real_array(name, angles)
        if self.dimension == 1:
            return points[..., None]
        if points.shape[-1:] != (self.dimension,):
            raise InputError(f"{name} must have shape (..., {self.dimension}), got {points.shape}.")
        return points


def weights_of(kernel: Kernel) -> Weights:
    """Return a kernel's weights along one angle, which take any indices and are safe to use."""
    return kernel._circle


def has_own_weights(kernel: Kernel) -> bool:
    """Tell whether the weights are other than the paper's."""
    return overrides(kernel, Kernel, "log_weight")


def as_kernel(value: Kernel) -> Kernel:
    """Return a kernel, if a level would use all that its class has overridden."""
    require_type("kernel", value, Kernel)
    name = type(value).__name__
    if not all(hasattr(value, field) for field in attrs.fields_dict(Kernel)):
        raise InputError(f"{name}.__init__ must call super().__init__(dimension).")
    for member in vars(Kernel):
        is_public = member == "__call__" or not member.startswith("_")
        if is_public and member != "log_weight" and overrides(value, Kernel, member):
            is_field = member in attrs.fields_dict(Kernel)
            remedy = "Pass it to the constructor" if is_field else "Override log_weight alone"
            raise InputError(
                f"{name} overrides {member}, which would not be used: all that a model needs "
                f"follows from the kernel's log_weight. {remedy}."
            )
    return value
