"""Quantum states and operators, as weighted sums of tensor products over the registers."""

from __future__ import annotations

import cmath
import functools
import math
import numbers
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, Self, TypeAlias, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Complexes, Floats, Values
from qecd._util.tables import format_table, html_table
from qecd._util.validation import require_dense_matrix, require_dense_vector, shown, whole_number
from qecd.errors import InputError, TooLargeError
from qecd.registers import display
from qecd.registers.factor import Factor, finite_sizes, kronecker, total_size
from qecd.registers.register_operator import Band, DenseOperator, RegisterOperator
from qecd.registers.register_state import RegisterState

FactorT = TypeVar("FactorT", bound=Factor)
TensorT = TypeVar("TensorT", bound="TensorSum[Any]")

_OperatorTerms: TypeAlias = Sequence[tuple[complex, tuple[RegisterOperator, ...]]]


def _as_terms(terms: Iterable[tuple[Any, Iterable[Any]]]) -> tuple[tuple[Any, Any], ...]:
    frozen = tuple((weight, tuple(factors)) for weight, factors in terms)
    if len({tuple(factor.size for factor in factors) for _, factors in frozen}) != 1:
        raise InputError("Give at least one term, and give all terms registers of the same sizes.")
    return frozen


@attrs.frozen(eq=False, repr=False)
class TensorSum(Generic[FactorT]):
    """A weighted sum of tensor products, with one factor for each register.

    Something that entangles the registers is *joined*: each term then has a single factor, which
    covers them all.

    Attributes:
        terms: Pairs of a weight and the factors, the first torus dimension first.
        level: The level that this was last returned on, if any. It guards against mix-ups.
    """

    terms: tuple[tuple[complex, tuple[FactorT, ...]], ...] = attrs.field(converter=_as_terms)
    level: object = attrs.field(default=None, kw_only=True)
    _joined_shape: tuple[int, ...] | None = attrs.field(default=None, kw_only=True)
    _is_from_array: bool = attrs.field(default=False, kw_only=True)

    __array_priority__ = 1  # so that np.float64(2) * A is left to A, and stays lazy

    def __repr__(self) -> str:
        sizes = " x ".join("infinite" if size is None else str(size) for size in self.shape)
        where = f" on {self.level}" if self.level else ""
        return f"<{type(self).__name__}{where}: size {sizes}, {len(self.terms)} term(s)>"

    def _repr_html_(self) -> str:
        header, rows, note = self._cells
        if not rows:  # a caption is only as wide as its table
            return html_table([], [], note=f"{self!r}\n{note}")
        return html_table(header, rows, left=1, caption=repr(self), note=note)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        header, rows, note = self._cells
        printer.text(
            "\n".join(filter(None, [repr(self), format_table(header, rows, left=1), note]))
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Values:
        return np.asarray(self.to_matrix(), dtype=dtype)

    def __matmul__(self, other: Any) -> Any:
        if not isinstance(other, TensorSum):
            return self.to_matrix() @ other
        level = _common_level(self, other)
        return _dense_operator(self.to_matrix() @ other.to_matrix(), self.shape, level)

    def __rmatmul__(self, other: ArrayLike) -> Values:
        return np.asarray(np.asarray(other) @ self.to_matrix())

    @property
    def shape(self) -> tuple[int | None, ...]:
        """The size of each register; ``None`` where it is infinite."""
        return self._joined_shape or tuple(factor.size for factor in self.terms[0][1])

    @property
    def is_joined(self) -> bool:
        """Whether one factor covers several registers."""
        return len(self.terms[0][1]) < len(self.shape)

    def map_registers(self, function: Callable[[int, FactorT], FactorT]) -> Self:
        """Replace each factor by ``function(register, factor)``. Registers count from 0."""
        once = functools.cache(function)  # terms share factors, and should go on sharing them
        terms = [
            (weight, [once(register, factor) for register, factor in enumerate(factors)])
            for weight, factors in self.terms
        ]
        return attrs.evolve(self, terms=terms, level=None)

    def joined(self) -> Self:
        """Return the same matrix with a single factor a term, whose labels are Qiskit's."""
        if len(self.terms[0][1]) == 1:
            return self
        terms = [(weight, [self._product(factors)]) for weight, factors in self.terms]
        return attrs.evolve(self, terms=terms, joined_shape=tuple(finite_sizes(self.terms[0][1])))

    def fourier(self, *, inverse: bool = False) -> Self:
        """Conjugate by the QFT of each register, or by its inverse."""

        def transform(register: int, factor: Any) -> Any:
            shape = self._joined_shape or tuple(finite_sizes((factor,)))
            return factor.transform(shape, inverse=inverse)

        return with_fewer_factors(self).map_registers(transform)

    def transformed(self, unitary: Values) -> Self:
        """Return U A U* for a dense matrix U, in Qiskit's order."""
        raise NotImplementedError

    def to_matrix(self) -> Complexes:
        """Return the dense matrix in Qiskit's order. It takes 16·4ⁿ bytes."""
        size = require_dense_matrix(total_size(self.shape))
        matrix, columns = np.zeros((size, size), dtype=complex), np.arange(size)
        with np.errstate(over="ignore", invalid="ignore"):
            for weight, (factor,) in self.joined().terms:
                if isinstance(factor, Band):
                    rows, logs = factor.entries_in(columns)
                    matrix[rows, columns] += weight * np.exp(logs)
                else:
                    matrix += weight * factor.to_matrix()
        if not np.isfinite(matrix).all():
            raise TooLargeError(
                "Entries of the matrix are too large for a float. Use a smaller p or tau, or a "
                "smoother observable."
            )
        return matrix

    @functools.cached_property
    def _cells(self) -> display.Cells:
        """What is displayed. A notebook asks for it twice, as text and as HTML."""
        return display.cells(self.terms, self.shape, self._is_from_array)

    def _product(self, factors: tuple[FactorT, ...]) -> FactorT:
        raise NotImplementedError


class State(TensorSum[RegisterState]):
    """A density operator: a mixture of products of register states.

    Up to 12 qubits, ``np.asarray(rho)`` is its matrix, and ``rho @ A`` is an :class:`Operator`.

    Examples:
        >>> state = State.product([RegisterState.basis(2, 1), RegisterState.basis(4, 2)])
        >>> state.shape, int(state.to_vector().argmax())
        ((2, 4), 6)
    """

    @classmethod
    def product(cls, registers: Iterable[RegisterState]) -> Self:
        """Return the product of one state for each register."""
        return cls([(1.0, registers)])

    @classmethod
    def from_vector(cls, vector: ArrayLike, *, shape: Sequence[int] | None = None) -> Self:
        """Return the pure state with these amplitudes, on registers of the sizes in ``shape``."""
        dense = np.array(vector, dtype=complex)
        sizes = dense.shape[:1] if shape is None else tuple(shape)
        if dense.shape != (math.prod(sizes),):
            raise InputError(
                f"vector must have the length that shape={sizes} gives; its own shape is "
                f"{dense.shape}."
            )
        if not abs((norm := np.linalg.norm(dense)) - 1) <= 1e-9:
            raise InputError(
                f"vector must have norm 1, but has {norm:.10g}. Divide it by its norm."
            )
        factor = RegisterState.from_vector(len(dense), lambda: dense)
        return cls([(1.0, [factor])], joined_shape=sizes, is_from_array=True)

    @classmethod
    def from_matrix(cls, matrix: ArrayLike, *, shape: Sequence[int] | None = None) -> Self:
        """Return the state with this density matrix, on registers of the sizes in ``shape``."""
        dense, sizes = _square(matrix, shape)
        peak = int(dense.diagonal().real.argmax())
        if abs(dense.trace() - 1) > 1e-9 or np.abs(dense - dense.conj().T).max() > 1e-9:
            raise InputError("A density matrix must be self-adjoint, with trace 1.")
        vector = dense[:, peak] / math.sqrt(dense[peak, peak].real)
        if np.abs(np.outer(vector, vector.conj()) - dense).max() < 1e-13:
            factor = RegisterState.from_vector(len(dense), lambda: vector)
        else:
            factor = RegisterState.from_matrix(len(dense), lambda: dense)
        return cls([(1.0, [factor])], joined_shape=sizes, is_from_array=True)

    @property
    def is_pure(self) -> bool:
        """Whether the state is held as a single vector."""
        return len(self.terms) == 1 and all(factor.is_pure for factor in self.terms[0][1])

    @property
    def registers(self) -> tuple[RegisterState, ...]:
        """The factors of a state that is a single product."""
        if len(self.terms) > 1:
            raise InputError("A mixture has no single state for each register. Read its terms.")
        return self.terms[0][1]

    def normalized(self) -> Self:
        """Rescale to trace 1."""
        logs = np.array([sum(factor.log_trace for factor in factors) for _, factors in self.terms])
        if np.isneginf(logs).all():
            raise InputError("The state is zero, so it cannot be normalized.")
        weights = np.real([weight for weight, _ in self.terms]) * np.exp(logs - logs.max())
        terms = [
            (float(weight), factors)
            for weight, (_, factors) in zip(weights / weights.sum(), self.terms, strict=True)
            if weight
        ]
        return attrs.evolve(self, terms=terms).map_registers(lambda _, factor: factor.normalized())

    def transformed(self, unitary: Values) -> Self:  # noqa: D102
        shape = [size or 0 for size in self.shape]
        if self.is_pure:
            return self.from_vector(unitary @ self.to_vector(), shape=shape)
        return self.from_matrix(unitary @ self.to_matrix() @ unitary.conj().T, shape=shape)

    def to_vector(self) -> Complexes:
        """Return the amplitudes of a pure state in Qiskit's order. They take 16·2ⁿ bytes."""
        if not self.is_pure:
            raise InputError("A mixed state has no state vector. Use to_matrix().")
        require_dense_vector(total_size(self.shape))
        return kronecker(factor.to_vector() for factor in self.registers)

    def probabilities(self) -> Floats:
        """Return the probability of each basis state, with one axis for each register."""
        total = np.zeros(require_dense_vector(total_size(self.shape)))
        for weight, factors in self.terms:
            total += weight.real * kronecker(factor.probabilities() for factor in factors)
        return total.reshape([size or 0 for size in self.shape])

    def _product(self, factors: tuple[RegisterState, ...]) -> RegisterState:
        return RegisterState.product(factors)


class Operator(TensorSum[RegisterOperator]):
    """A bounded operator: a weighted sum of products of register operators.

    Operators add, subtract and scale at any width. Up to 12 qubits, ``A @ B``, ``rho @ A`` and
    ``A ** 2`` are matrix products, and ``np.asarray(A)`` is the matrix.

    Examples:
        >>> shift = Operator([(1, [Band.cyclic_shift(2, 1)])])
        >>> np.asarray(shift + shift @ shift / 2).real.tolist()
        [[0.5, 1.0], [1.0, 0.5]]
    """

    @classmethod
    def from_matrix(cls, matrix: ArrayLike, *, shape: Sequence[int] | None = None) -> Self:
        """Return the operator with this matrix, on registers of the sizes in ``shape``."""
        dense, sizes = _square(matrix, shape)
        return cls(
            [(1.0, [DenseOperator(len(dense), lambda: dense)])],
            joined_shape=sizes,
            is_from_array=True,
        )

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return self.to_matrix() + other
        if not isinstance(other, Operator):
            return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()
        level, left, right = _common_level(self, other), self, other
        if left.is_joined != right.is_joined:
            left, right = left.joined(), right.joined()
        return attrs.evolve(left, terms=left.terms + right.terms, level=level)

    def __mul__(self, number: complex) -> Self:
        if not isinstance(number, numbers.Complex) or not cmath.isfinite(number):
            raise InputError(
                f"* multiplies an operator by a finite number, got {shown(number)}. For the "
                "product of two operators, write A @ B."
            )
        return attrs.evolve(self, terms=[(number * w, factors) for w, factors in self.terms])

    def __neg__(self) -> Self:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, number: complex) -> Self:
        return self * (1 / number)

    def __pow__(self, exponent: int) -> Operator:
        power = whole_number("The power of an operator", exponent, least=0)
        return _dense_operator(
            np.linalg.matrix_power(self.to_matrix(), power), self.shape, self.level
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def transformed(self, unitary: Values) -> Self:  # noqa: D102
        shape = [size or 0 for size in self.shape]
        return self.from_matrix(unitary @ self.to_matrix() @ unitary.conj().T, shape=shape)

    def expectation(self, state: State) -> complex:
        """Return tr(ρA), register by register."""
        if self.is_joined != state.is_joined:
            return self.joined().expectation(state.joined())
        once = functools.cache(lambda operator, register: operator.expectation(register))
        return complex(
            sum(
                probability * weight * math.prod(map(once, operators, registers))
                for probability, registers in state.terms
                for weight, operators in self.terms
            )
        )

    def _product(self, factors: tuple[RegisterOperator, ...]) -> RegisterOperator:
        return RegisterOperator.product(factors)


def with_fewer_factors(value: TensorT) -> TensorT:
    """Add up an operator's terms where that helps, before a step that makes each factor dense."""
    if not isinstance(value, Operator):
        return value
    terms: _OperatorTerms = value.terms
    for register in range(len(terms[0][1])):
        terms = _collect(terms, register)
    return attrs.evolve(value, terms=terms)


def _common_level(first: TensorSum[Any], second: TensorSum[Any]) -> object:
    """Return the level that two operands share. One that was made by hand has none."""
    levels = [value.level for value in (first, second) if value.level is not None]
    if first.shape != second.shape or any(level != levels[0] for level in levels):
        raise InputError(
            f"{first!r} and {second!r} do not act on the same space. Use the maps to bring them "
            "to one level."
        )
    return levels[0] if levels else None


def _dense_operator(matrix: Complexes, shape: Sequence[int | None], level: object) -> Operator:
    operator = Operator.from_matrix(matrix, shape=[size or 0 for size in shape])
    return attrs.evolve(operator, level=level)


def _collect(terms: _OperatorTerms, register: int) -> _OperatorTerms:
    """Add up terms that differ in this register alone, unless that gives it more factors."""
    groups = defaultdict(list)
    for weight, factors in terms:
        groups[factors[:register], factors[register + 1 :]].append((weight, factors[register]))
    collected = []
    for (before, after), parts in groups.items():
        weight, factor = parts[0] if len(parts) == 1 else _dense_sum(parts)
        collected.append((weight, (*before, factor, *after)))
    return min(collected, terms, key=lambda choice: len({fs[register] for _, fs in choice}))


def _dense_sum(parts: list[tuple[complex, RegisterOperator]]) -> tuple[complex, RegisterOperator]:
    """Return a weighted sum as one factor, and a weight that is still a measure of its size."""
    scale = sum(abs(weight) for weight, _ in parts) or 1.0
    total = Operator((weight / scale, [factor]) for weight, factor in parts)
    return scale, DenseOperator(finite_sizes(total.terms[0][1])[0], total.to_matrix)


def _square(matrix: ArrayLike, shape: Sequence[int] | None) -> tuple[Complexes, tuple[int, ...]]:
    dense = np.array(matrix, dtype=complex)
    sizes = dense.shape[:1] if shape is None else tuple(shape)
    if dense.shape != (math.prod(sizes),) * 2 or not np.isfinite(dense).all():
        raise InputError(
            f"matrix must be finite and square, of the size that shape={sizes} gives; "
            f"its own shape is {dense.shape}."
        )
    return dense, sizes
