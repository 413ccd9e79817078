"""Operators on one register: single bands, and the dense matrices that a QFT makes of them."""

from __future__ import annotations

import abc
import functools
import math
from collections.abc import Callable
from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Complexes, Floats, Labels, Values
from qecd._util.validation import require_dense_matrix
from qecd.registers.factor import (
    Entries,
    Factor,
    Locator,
    RealFunction,
    Relabelling,
    finite_sizes,
    fourier_conjugate,
    kronecker,
    safe_log,
)
from qecd.registers.labels import DIRECT_SIZE, join_labels, probe_labels, split_labels
from qecd.registers.register_state import RegisterState

_PEAKS = 256


class RegisterOperator(Factor):
    """An operator on one register."""

    @abc.abstractmethod
    def expectation(self, state: RegisterState) -> complex:
        """Return tr(ρA)."""

    def transform(self, shape: tuple[int, ...], *, inverse: bool) -> DenseOperator:  # noqa: D102
        return DenseOperator(
            math.prod(shape), lambda: fourier_conjugate(self.to_matrix(), shape, inverse=inverse)
        )

    @staticmethod
    def product(operators: tuple[RegisterOperator, ...]) -> RegisterOperator:
        """Return the tensor product, as an operator on one long register."""
        sizes = finite_sizes(operators)
        size = math.prod(sizes)
        bands = [operator for operator in operators if isinstance(operator, Band)]
        if len(bands) < len(operators):

            def compute() -> Complexes:
                require_dense_matrix(size)
                return kronecker(factor.to_matrix() for factor in operators)

            return DenseOperator(size, compute)

        def column(labels: Labels) -> tuple[Labels, Values]:
            parts = zip(bands, split_labels(labels, sizes), strict=True)
            rows, logs = zip(*[band.entries_in(part) for band, part in parts], strict=True)
            return join_labels(rows, sizes), np.sum(logs, axis=0)

        return Band(size, column, margin=size)


@attrs.frozen(eq=False)
class Band(RegisterOperator):
    """An operator with at most one entry in each column, such as one diagonal of a matrix.

    Attributes:
        size: The number N of labels, or ``None`` on the RKHS.
        column: Takes a vector of columns, and returns the row of each one's entry and the entry's
            complex logarithm, which is -inf where the column is empty.
        margin: How far from index 0, or from the ends of the register, the entries may be
            irregular. For a diagonal this is its distance from the main one.

    Examples:
        >>> Band.cyclic_shift(2, 1).to_matrix().real.tolist()
        [[0.0, 1.0], [1.0, 0.0]]
    """

    size: int | None
    column: Callable[[Labels], tuple[Labels, Values]]
    margin: int = attrs.field(default=0, kw_only=True)
    # Whether the entries are smooth within the margin too, so that it may be of any size.
    _is_diagonal: bool = attrs.field(default=False, kw_only=True)

    @classmethod
    def cyclic_shift(cls, size: int | None, offset: int) -> Self:
        """Return the operator that moves label a to a + offset, modulo the size."""

        def column(labels: Labels) -> tuple[Labels, Values]:
            rows = labels + offset
            return rows if size is None else rows % size, np.zeros(len(labels))

        return cls(size, column, margin=abs(offset), is_diagonal=True)

    def __repr__(self) -> str:
        return f"<Band of size {self.size}>"

    def entries_in(self, columns: Labels) -> tuple[Labels, Complexes]:
        """Return the row and the log of the entry in each column."""
        if self.size is None or self.size > DIRECT_SIZE:
            return self._compute(columns)
        rows, logs = self._table
        return rows[self._own(columns)], logs[self._own(columns)]

    def expectation(self, state: RegisterState) -> complex:  # noqa: D102
        if self._is_zero:
            return 0

        def log_terms(columns: Labels) -> Complexes:
            rows, logs = self.entries_in(columns)
            return state.log_entries(columns, rows) + logs

        total = state.log_sum(log_terms, margin=self.margin, is_diagonal=self._is_diagonal)
        return complex(np.exp(total))

    def log_entries(self, rows: Labels, columns: Labels) -> Complexes:  # noqa: D102
        own_rows, logs = self.entries_in(columns)
        return np.where(rows == own_rows, logs, -np.inf)

    def to_matrix(self) -> Complexes:  # noqa: D102
        size = require_dense_matrix(self.size)
        rows, logs = self._table
        matrix = np.zeros((size, size), dtype=complex)
        matrix[rows, np.arange(size)] = np.exp(logs)
        return matrix

    def rotate(self, phase: RealFunction) -> Self:  # noqa: D102
        def column(labels: Labels) -> tuple[Labels, Values]:
            rows, logs = self.entries_in(labels)
            return rows, logs + 1j * np.asarray(phase(rows) - phase(labels), dtype=float)

        return attrs.evolve(self, column=column)

    def every_entry(self) -> Entries:  # noqa: D102
        rows, logs = self._table
        return Entries(rows * len(rows) + np.arange(len(rows)), np.exp(1j * logs.imag), logs.real)

    def probe_entries(self) -> tuple[Labels, Labels]:  # noqa: D102
        columns = probe_labels(self.size)
        return self.entries_in(columns)[0], columns

    def log_scales(self, log_entries: Complexes) -> Floats:  # noqa: D102
        return log_entries.real

    def _reindex(self, size: int | None, old: Relabelling, new: Locator, *, stride: int) -> Self:
        def column(labels: Labels) -> tuple[Labels, Values]:
            old_rows, logs = self.entries_in(old(labels))
            rows, present = new(old_rows)
            return rows, np.where(present, logs, -np.inf)

        margin = self.margin if stride or size is None else size
        is_diagonal = self._is_diagonal and stride == 1
        return attrs.evolve(self, size=size, column=column, margin=margin, is_diagonal=is_diagonal)

    def _compute(self, columns: Labels) -> tuple[Labels, Complexes]:
        rows, logs = self.column(self._own(columns))
        return self._own(rows), np.asarray(logs, dtype=complex)

    @functools.cached_property
    def _table(self) -> tuple[Labels, Complexes]:
        return self._compute(np.arange(require_dense_matrix(self.size)))

    @functools.cached_property
    def _is_zero(self) -> bool:
        """Whether the band is known to be empty, as most are after a rough f is projected."""
        is_small = self.size is not None and self.size <= DIRECT_SIZE
        return is_small and bool(np.isneginf(self._table[1].real).all())


@attrs.frozen(eq=False)
class DenseOperator(RegisterOperator):
    """A dense operator, which ``compute`` builds when it is first needed."""

    size: int
    compute: Callable[[], Complexes]

    def __repr__(self) -> str:
        return f"<DenseOperator of size {self.size}>"

    def expectation(self, state: RegisterState) -> complex:  # noqa: D102
        if state.is_pure:
            return complex(np.vdot(state.to_vector(), self._matrix @ state.to_vector()))
        return complex(np.vdot(state.to_matrix(), self._matrix))

    def log_entries(self, rows: Labels, columns: Labels) -> Complexes:  # noqa: D102
        return safe_log(self._matrix[self._own(rows), self._own(columns)])

    def to_matrix(self) -> Complexes:  # noqa: D102
        return self._matrix.copy()

    def rotate(self, phase: RealFunction) -> Self:  # noqa: D102
        def compute() -> Complexes:
            unitary = np.exp(1j * phase(np.arange(len(self._matrix))))
            return np.asarray(self._matrix * np.outer(unitary, unitary.conj()))

        return type(self)(self.size, compute)

    def every_entry(self) -> Entries:  # noqa: D102
        return Entries.of_matrix(self._matrix)

    def probe_entries(self) -> tuple[Labels, Labels]:  # noqa: D102
        strengths = np.abs(self._matrix).ravel()
        peaks = np.argpartition(-strengths, min(_PEAKS, strengths.size - 1))[:_PEAKS]
        return np.divmod(peaks, self.size)

    def log_scales(self, log_entries: Complexes) -> Floats:  # noqa: D102
        return np.full(len(log_entries), safe_log(np.abs(self._matrix).max()).real)

    def _reindex(self, size: int | None, old: Relabelling, new: Locator, *, stride: int) -> Self:
        def compute() -> Complexes:
            labels = old(np.arange(require_dense_matrix(size)))
            return np.asarray(self._matrix[np.ix_(labels, labels)])

        return type(self)(size or self.size, compute)

    @functools.cached_property
    def _matrix(self) -> Complexes:
        require_dense_matrix(self.size)
        return self.compute()
