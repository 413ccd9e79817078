"""The state of one register."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Complexes, Floats, Labels, Values
from qecd._util.validation import require_dense_matrix, require_dense_vector
from qecd.errors import InputError
from qecd.registers.factor import (
    EVERYWHERE,
    Entries,
    Factor,
    Locator,
    RealFunction,
    Relabelling,
    finite_sizes,
    fourier_columns,
    fourier_conjugate,
    safe_log,
)
from qecd.registers.labels import DIRECT_SIZE, as_labels, probe_labels, split_labels
from qecd.registers.summation import (
    LogTerms,
    log_sum_over_integers,
    log_sum_over_register,
    log_total,
    reach_bits,
)

_PEAKS = 16
_BLOCK = 2**18


def zero(labels: Labels) -> Floats:
    """Return 0 for each label."""
    return np.zeros(len(labels))


@attrs.frozen(eq=False)
class RegisterState(Factor):
    r"""A density matrix on one register, given by functions of its labels.

    .. math:: \rho_{ab} = m_a m_b \, e^{i(\varphi_a - \varphi_b)} \, g_{ab}

    Each function takes vectors of labels. On registers of more than 60 qubits these hold Python
    integers, with ``dtype=object``.

    Attributes:
        size: The number N of labels, or ``None`` on the RKHS.
        log_magnitude: log m. It is kept apart from the phase because m underflows.
        phase: φ, in radians.
        coherence: g, a function of rows and columns that is 1 on the diagonal. ``None`` stands for
            g = 1, a pure state.
        support: The only labels with m > 0, if they are few.

    Examples:
        >>> flat = RegisterState(4, lambda a: 0.0 * a, lambda a: np.pi * a).normalized()
        >>> flat.amplitudes([0, 1]).real.round(3).tolist()
        [0.5, -0.5]
    """

    size: int | None
    log_magnitude: RealFunction
    phase: RealFunction = zero
    coherence: Callable[[Labels, Labels], Values] | None = attrs.field(default=None, kw_only=True)
    support: tuple[int, ...] | None = attrs.field(default=None, kw_only=True)
    # Whether sums may skip labels, and whether the values were read from an array.
    _smooth: bool = attrs.field(default=True, kw_only=True)
    _tabulated: bool = attrs.field(default=False, kw_only=True)

    @classmethod
    def basis(cls, size: int | None, label: int) -> Self:
        """Return the basis state with this label."""
        return cls(size, lambda labels: np.where(labels == label, 0, -np.inf), support=(label,))

    @classmethod
    def from_vector(cls, size: int, compute: Callable[[], Complexes]) -> Self:
        """Return the pure state whose amplitudes ``compute`` gives, when they are first needed."""
        logs = functools.cache(lambda: safe_log(compute()))
        return cls(
            size,
            lambda labels: logs().real[labels],
            lambda labels: logs().imag[labels],
            smooth=False,
            tabulated=True,
        )

    @classmethod
    def from_matrix(cls, size: int, compute: Callable[[], Complexes]) -> Self:
        """Return the state whose density matrix ``compute`` gives, when it is first needed."""
        matrix = functools.cache(compute)

        def magnitude(labels: Labels) -> Floats:
            return np.asarray(np.sqrt(np.abs(matrix()[labels, labels])))

        def coherence(rows: Labels, columns: Labels) -> Values:
            products = magnitude(rows) * magnitude(columns)
            ratios: Complexes = (rows == columns).astype(complex)
            np.divide(matrix()[rows, columns], products, out=ratios, where=products > 0)
            return ratios

        return cls(
            size,
            lambda labels: safe_log(magnitude(labels)).real,
            coherence=coherence,
            smooth=False,
            tabulated=True,
        )

    @classmethod
    def product(cls, states: tuple[RegisterState, ...]) -> Self:
        """Return the tensor product, as the state of one long register."""
        sizes = finite_sizes(states)

        def logs(labels: Labels) -> Complexes:
            parts = zip(states, split_labels(labels, sizes), strict=True)
            return np.asarray(sum(state.log_amplitudes(part) for state, part in parts))

        def coherence(rows: Labels, columns: Labels) -> Values:
            parts = zip(
                states, split_labels(rows, sizes), split_labels(columns, sizes), strict=True
            )
            return np.asarray(math.prod(s.coherence(a, b) for s, a, b in parts if s.coherence))

        return cls(
            math.prod(sizes),
            lambda labels: logs(labels).real,
            lambda labels: logs(labels).imag,
            coherence=None if all(state.is_pure for state in states) else coherence,
            smooth=False,
            tabulated=any(state._tabulated for state in states),
        )

    def __repr__(self) -> str:
        return f"<{'pure' if self.is_pure else 'mixed'} RegisterState of size {self.size}>"

    @property
    def is_pure(self) -> bool:
        """Whether the state is held as a vector."""
        return self.coherence is None

    def amplitudes(self, labels: ArrayLike) -> Complexes:
        """Return m exp(iφ) at the given labels. These are the state vector's, if it is pure."""
        asked = as_labels(labels)
        if self.size is not None and ((asked < 0) | (asked >= self.size)).any():
            raise InputError(f"labels must lie between 0 and {self.size - 1}.")
        return np.exp(self.log_amplitudes(asked.ravel())).reshape(asked.shape)

    def with_magnitudes(self, log_magnitude: RealFunction) -> Self:
        """Replace the magnitudes, and keep phases and coherence. The result is not normalized."""
        return attrs.evolve(self, log_magnitude=log_magnitude, support=None)

    def normalized(self) -> Self:
        """Rescale to trace 1."""
        if self.log_trace == -math.inf:
            raise InputError("The state is zero on this register, so it cannot be normalized.")
        old, shift = self.log_magnitude, self.log_trace / 2
        return attrs.evolve(self, log_magnitude=lambda labels: old(labels) - shift)

    @functools.cached_property
    def log_trace(self) -> float:
        """The log of the trace."""
        return self.log_sum(self._log_probabilities).real

    def log_sum(
        self, log_terms: LogTerms, *, margin: int = 0, is_diagonal: bool = False
    ) -> complex:
        """Return log Σ exp(log_terms(a)) over all labels, for terms that carry a factor m_a.

        The terms may be irregular within ``margin`` of index 0 and of the register's ends. Along a
        diagonal they are so only at those labels, and at that very distance from them.
        """
        if self.support is not None:
            return log_total(log_terms(as_labels(self.support, self.size)))
        if self.size is None:
            return log_sum_over_integers(
                log_terms, self._reach_bits, margin=margin, is_diagonal=is_diagonal
            )
        if not self._smooth:
            return log_sum_over_register(log_terms, self.size, margin=self.size)
        return log_sum_over_register(log_terms, self.size, margin=margin, is_diagonal=is_diagonal)

    def log_amplitudes(self, labels: Labels) -> Complexes:
        """Return log m + iφ at a vector of labels."""
        if self.size is not None and self.size <= DIRECT_SIZE:
            return self._table[self._own(labels)]
        if labels.dtype == np.int64:
            return self._recent(labels.tobytes())
        return self._compute(labels)

    def probabilities(self) -> Floats:
        """Return the diagonal of the density matrix."""
        return np.exp(self._log_probabilities(np.arange(require_dense_vector(self.size))))

    def to_vector(self) -> Complexes:
        """Return all the amplitudes."""
        return np.exp(self._table)

    def to_matrix(self) -> Complexes:  # noqa: D102
        require_dense_matrix(self.size)
        return self._outer(self.to_vector())

    def every_entry(self) -> Entries:  # noqa: D102
        if self._tabulated:
            return Entries.of_matrix(self.to_matrix())
        logs = self._table
        values = self._outer(np.exp(1j * logs.imag))
        return Entries(EVERYWHERE, values.ravel(), np.add.outer(logs.real, logs.real).ravel())

    def log_entries(self, rows: Labels, columns: Labels) -> Complexes:  # noqa: D102
        logs = self.log_amplitudes(rows) + self.log_amplitudes(columns).conj()
        if self.coherence is not None:
            logs += safe_log(self.coherence(self._own(rows), self._own(columns)))
        return np.asarray(logs)

    def rotate(self, phase: RealFunction) -> Self:  # noqa: D102
        old = self.phase
        return attrs.evolve(self, phase=lambda labels: old(labels) + phase(labels))

    def transform(self, shape: tuple[int, ...], *, inverse: bool) -> Self:  # noqa: D102
        size = math.prod(shape)
        if not self.is_pure:
            return self.from_matrix(
                size, lambda: fourier_conjugate(self.to_matrix(), shape, inverse=inverse)
            )
        if self.support is None or size <= DIRECT_SIZE or len(shape) > 1:
            return self.from_vector(
                size, lambda: fourier_columns(self.to_vector(), shape, inverse=inverse)
            )
        support = np.array(self.support, dtype=object) * (-1 if inverse else 1)
        weights = self.amplitudes(self.support)

        def logs(labels: Labels) -> Complexes:
            turns = np.asarray(np.outer(labels.astype(object), support) % size / size, dtype=float)
            return safe_log(np.exp(1j * math.tau * turns) @ weights) - math.log(size) / 2

        return type(self)(size, lambda b: logs(b).real, lambda b: logs(b).imag, smooth=False)

    def probe_entries(self) -> tuple[Labels, Labels]:  # noqa: D102
        labels = probe_labels(self.size)
        pairs = [(labels, labels + 1), (labels[::3], labels[::3]), (labels[::2], labels[::2] + 2)]
        if self.support is not None:
            support = as_labels(self.support, self.size)
            pairs += [(support, support), (support, np.roll(support, 1))]
        if self._tabulated:
            peaks = np.argsort(-self._table.real)[:_PEAKS]
            pairs.append((peaks, np.full_like(peaks, peaks[0])))
        rows, columns = (np.concatenate(side) for side in zip(*pairs, strict=True))
        inside = slice(None) if self.size is None else columns < self.size
        return rows[inside], columns[inside]

    def log_scales(self, log_entries: Complexes) -> Floats:  # noqa: D102
        if self._tabulated:
            return np.full(len(log_entries), 2 * self._table.real.max())
        return log_entries.real

    def _reindex(self, size: int | None, old: Relabelling, new: Locator, *, stride: int) -> Self:
        log_magnitude, phase, coherence = self.log_magnitude, self.phase, self.coherence
        support = self.support
        if support is not None:
            moved, present = new(as_labels(support, self.size))
            support = tuple(moved[present].tolist())
        return attrs.evolve(
            self,
            size=size,
            log_magnitude=lambda labels: log_magnitude(old(labels)),
            phase=lambda labels: phase(old(labels)),
            coherence=coherence and (lambda rows, columns: coherence(old(rows), old(columns))),
            support=support,
            smooth=self._smooth and stride > 0,
        )

    def _outer(self, vector: Complexes) -> Complexes:
        """Return the matrix of this state, with these amplitudes in place of its own."""
        matrix, labels = np.outer(vector, vector.conj()), np.arange(len(vector))
        if self.coherence is not None:
            for rows in np.array_split(labels, 1 + matrix.size // _BLOCK):
                coherence = self.coherence(np.repeat(rows, len(labels)), np.tile(labels, len(rows)))
                matrix[rows] *= np.reshape(coherence, (len(rows), -1))
        return matrix

    def _log_probabilities(self, labels: Labels) -> Floats:
        return np.asarray(2 * self.log_magnitude(self._own(labels)), dtype=float)

    def _compute(self, labels: Labels) -> Complexes:
        phases = np.asarray(self.phase(self._own(labels)), dtype=float)
        return np.asarray(self._log_probabilities(labels) / 2 + 1j * phases)

    @functools.cached_property
    def _table(self) -> Complexes:
        return self._compute(np.arange(require_dense_vector(self.size)))

    @functools.cached_property
    def _recent(self) -> Callable[[bytes], Complexes]:
        """The amplitudes last asked for. Every band of an operator is summed at the same labels."""
        return functools.lru_cache(2)(lambda raw: self._compute(np.frombuffer(raw, np.int64)))

    @functools.cached_property
    def _reach_bits(self) -> int:
        return reach_bits(self._log_probabilities)
