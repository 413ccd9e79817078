"""A measurement's update on the Fourier functions: ρ ↦ KρK†/tr(KρK†), with K = π(g)†.

Here g is the square root of the likelihood. It is a sum of products of functions of one angle, so K
is a sum of products of banded matrices, one for each register.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np
from scipy.sparse import csr_array

from qecd._util.arrays import Complexes, Floats, Labels, Values
from qecd._util.validation import require_dense_vector
from qecd.algebra.likelihood import Likelihood, Modes, refusal_of_zero
from qecd.errors import TooLargeError
from qecd.limits import MAX_CONDITIONED_TERMS, MAX_MATRIX_QUBITS
from qecd.registers.factor import safe_log, total_size
from qecd.registers.labels import DIRECT_SIZE, as_labels
from qecd.registers.register_state import RegisterState, zero
from qecd.registers.tensors import State

# For labels a and a wavenumber l: the label whose index is l more, and the log of the entry of
# π(exp(ilθ))† in row a and that column. It is -inf where the space lacks either index.
Diagonal: TypeAlias = Callable[[Labels, int], tuple[Labels, Floats]]

_IMPOSSIBLE = 1e-22  # a probability that the rounding of g's series could make up
_ROUNDING, _LARGEST_LOG = 1e-14, 200
_MOST_VECTOR_QUBITS, _MOST_ENTRIES = 20, 2**24


def conditioned(state: State, likelihood: Likelihood, diagonals: Sequence[Diagonal]) -> State:
    """Return the state after the update, given the diagonals of each register."""
    products = [list(map(_Bands, diagonals, modes)) for modes in likelihood.root_products()]
    most = 2 ** (_MOST_VECTOR_QUBITS if state.is_pure else MAX_MATRIX_QUBITS)
    if state.is_joined or (len(products) > 1 and (total_size(state.shape) or math.inf) <= most):
        return _dense(state, products)
    terms, once = [], functools.cache(_Bands.applied_to)
    for sign, product in _without_cross_terms(products, len(state.terms)):
        for weight, factors in state.terms:
            traces, after = zip(*map(once, product, factors), strict=True)
            terms.append((sign * weight.real * math.prod(traces), after))
    _require_possible(total := sum(weight for weight, _ in terms))
    return State((weight / total, factors) for weight, factors in terms if weight)


def _require_possible(probability: float) -> None:
    """Refuse to divide by tr(KρK†) if it is 0 within rounding, where g is at most 1."""
    if not probability > _IMPOSSIBLE:
        raise refusal_of_zero()


def updated(state: State, times_k: Callable[[Complexes], Complexes]) -> State:
    """Return KρK†/tr(KρK†) as an array, given the product of K with a matrix's columns."""
    shape = [size or 0 for size in state.shape]
    if state.is_pure:
        vector = times_k(state.to_vector()[:, None])[:, 0]
        _require_possible((norm := float(np.linalg.norm(vector))) ** 2)
        return State.from_vector(vector / norm, shape=shape)
    matrix = times_k(times_k(state.to_matrix()).conj().T)
    _require_possible(trace := matrix.trace().real)
    return State.from_matrix((matrix + matrix.conj().T) / (2 * trace), shape=shape)


@attrs.frozen(eq=False)
class _Bands:
    """π(g)† on one register, for a function g of its angle."""

    diagonal: Diagonal
    modes: Modes

    def entries(self, rows: Labels) -> tuple[Labels, Complexes]:
        """Return the columns and the logs of the entries, each of the shape (modes, rows)."""
        wavenumbers, coefficients = self.modes
        key = tuple(rows.tolist()), tuple(wavenumbers.tolist())
        columns, logs = _diagonals(self.diagonal, rows.dtype, *key)
        return columns, logs + safe_log(coefficients.conj())[:, None]

    def matrix(self, size: int | None) -> csr_array:
        """Return it for a register that is small enough."""
        rows = np.arange(require_dense_vector(size))
        columns, logs = self.entries(rows)
        if logs.real.max() > _LARGEST_LOG:
            raise TooLargeError(
                "With this kernel the update's entries are too unequal for floats. Condition on "
                "the RKHS, or use a smaller p or tau."
            )
        places = np.resize(rows, columns.size), columns.ravel()
        return csr_array((np.exp(logs).ravel(), places), shape=(len(rows), len(rows)))

    def applied_to(self, state: RegisterState) -> tuple[float, RegisterState]:
        """Return the trace of KρK†, and that state normalized."""
        if state.size is None or state.size > DIRECT_SIZE:
            return self._lazily(state)
        matrix = self.matrix(state.size)
        if state.is_pure:
            array = np.asarray(matrix @ state.to_vector())
        else:
            array = np.asarray(matrix @ np.asarray(matrix @ state.to_matrix()).conj().T)
        make = RegisterState.from_vector if state.is_pure else RegisterState.from_matrix
        after = make(state.size, lambda: array)
        return (trace := math.exp(after.log_trace)), after.normalized() if trace else after

    def _lazily(self, state: RegisterState) -> tuple[float, RegisterState]:
        # If the state is itself an update, multiply the two, or the costs would multiply.
        earlier = state.coherence
        if not (isinstance(earlier, _Update) and earlier.log_magnitude == state.log_magnitude):
            earlier = None

        def rows_of_k(rows: Labels) -> _Rows:
            columns, logs = self.entries(rows)
            labels, places = np.unique(columns.ravel(), return_inverse=True)
            inner = earlier and earlier.rows(labels)
            old = inner.logs + 1j * state.phase(labels) if inner else state.log_amplitudes(labels)
            logs = logs + old[places].reshape(logs.shape)
            scales = np.maximum(logs.real.max(axis=0), -1e300)
            where = np.resize(np.arange(len(rows)), len(places)), places
            matrix = csr_array((np.exp(logs - scales).ravel(), where), (len(rows), len(labels)))
            if not inner:
                return _Rows(labels, matrix, scales)
            product = csr_array(matrix @ inner.matrix)
            product.data[np.abs(product.data) < _ROUNDING] = 0
            product.eliminate_zeros()
            return _Rows(inner.labels, product, scales)

        support = state.support
        if support is not None:
            reached = attrs.evolve(self, modes=(-self.modes[0], self.modes[1]))
            support = tuple(np.unique(reached.entries(as_labels(support, state.size))[0]).tolist())
        update = _Update(state.size, rows_of_k, earlier.prior if earlier else state.coherence)
        log_trace = update.of(state, support).log_trace
        normalized = attrs.evolve(update, log_norm=max(log_trace / 2, -1e300))
        return math.exp(log_trace), normalized.of(state, support)


@functools.lru_cache(maxsize=8)  # the many products of one likelihood all ask for the same
def _diagonals(
    diagonal: Diagonal, dtype: np.dtype[Any], rows: tuple[int, ...], wavenumbers: tuple[int, ...]
) -> tuple[Labels, Floats]:
    labels = np.array(rows, dtype=dtype)
    columns, logs = zip(*(diagonal(labels, k) for k in wavenumbers), strict=True)
    return np.array(columns), np.array(logs)


class _Rows(NamedTuple):
    """Rows of K times the prior's amplitudes: exp(logs) times a matrix, on columns with labels."""

    labels: Labels
    matrix: csr_array
    logs: Floats

    def padded(self) -> tuple[Labels, Complexes]:
        """Return the place of each entry among the labels and its value, as (entries, rows)."""
        starts, counts = self.matrix.indptr[:-1], np.diff(self.matrix.indptr)
        steps = np.arange(counts.max())[:, None]
        at = np.minimum(starts + steps, self.matrix.nnz - 1)
        return self.matrix.indices[at].astype(int), self.matrix.data[at] * (steps < counts)


@attrs.frozen(eq=False)
class _Update:
    """KρK† on a wide register, whose entries are worked out when asked for. A call gives coherence.

    Attributes:
        size: The register's.
        unnormalized: Gives the rows.
        prior: The coherence of ρ.
        log_norm: What normalizes the state.
    """

    size: int | None
    unnormalized: Callable[[Labels], _Rows]
    prior: Callable[[Labels, Labels], Values] | None
    log_norm: float = 0.0
    _recent: dict[tuple[int, ...], _Rows] = attrs.field(factory=dict, init=False)

    def of(self, state: RegisterState, support: tuple[int, ...] | None) -> RegisterState:
        """Return the new state in place of the old."""
        after = attrs.evolve(state, log_magnitude=self.log_magnitude, phase=self._phase)
        return attrs.evolve(after, coherence=self if self.prior else None, support=support)

    def rows(self, labels: Labels) -> _Rows:
        """Return them normalized. Magnitudes, phases and coherence all ask for the same."""
        if (key := tuple(labels.tolist())) not in self._recent:
            if len(self._recent) > 1:
                self._recent.clear()
            self._recent[key] = self.unnormalized(as_labels(labels, self.size))
        rows = self._recent[key]
        return rows._replace(logs=rows.logs - self.log_norm)

    def log_magnitude(self, labels: Labels) -> Floats:
        """Return the log of the square root of each diagonal entry."""
        rows = self.rows(labels)
        sums = np.sqrt(np.abs(self._entries(rows, rows))) if self.prior else rows.matrix.sum(axis=1)
        return np.asarray(safe_log(sums).real + rows.logs)

    def __call__(self, rows: Labels, columns: Labels) -> Complexes:
        left, right = self.rows(rows), self.rows(columns)
        sizes = np.sqrt(np.abs(self._entries(left, left) * self._entries(right, right)))
        return np.asarray(self._entries(left, right) / np.where(sizes > 0, sizes, 1))

    def _phase(self, labels: Labels) -> Floats:
        return zero(labels) if self.prior else np.angle(self.rows(labels).matrix.sum(axis=1))

    def _entries(self, left: _Rows, right: _Rows) -> Complexes:
        assert self.prior is not None
        (a, of_a), (b, of_b) = left.padded(), right.padded()
        if a.size * len(b) > _MOST_ENTRIES:
            raise _too_large(f"has {len(b)} Fourier modes, too many for a mixed state")
        rows, columns = np.broadcast_arrays(left.labels[a][:, None], right.labels[b])
        old = self.prior(rows.ravel(), columns.ravel()).reshape(rows.shape)
        return np.asarray(np.einsum("lr,lmr,mr->r", of_a, old, of_b.conj()))


def _dense(state: State, products: list[list[_Bands]]) -> State:
    """K entangles the registers, or they are so already."""
    shape = [size or 0 for size in state.shape]
    matrices = [list(map(_Bands.matrix, product, shape)) for product in products]

    def times_product(product: list[csr_array], columns: Complexes) -> Complexes:
        grid = columns.reshape(*shape, -1)
        for axis, matrix in enumerate(product):
            along = np.moveaxis(grid, axis, 0)
            flat = np.asarray(matrix @ along.reshape(len(along), -1))
            grid = np.moveaxis(flat.reshape(along.shape), 0, axis)
        return grid.reshape(columns.shape)

    return updated(
        state, lambda columns: np.asarray(sum(times_product(p, columns) for p in matrices))
    )


def _without_cross_terms(
    products: list[list[_Bands]], count: int
) -> Iterator[tuple[float, Sequence[_Bands]]]:
    """Yield signed weights w and products P, for which KρK† = Σ w PρP†.

    A state on wide registers must stay a sum of products. So each register's share of a cross term
    is polarized: AρB† = ¼ Σ_k iᵏ (A + iᵏB) ρ (A + iᵏB)†.
    """

    def matters(pair: tuple[list[_Bands], ...]) -> bool:
        return bool(math.prod(np.linalg.norm(b.modes[1]) for bs in pair for b in bs) > _ROUNDING)

    def polarized(a: _Bands, b: _Bands) -> list[tuple[complex, _Bands]]:
        (wavenumbers, of_a), (_, of_b) = a.modes, b.modes
        sums = {
            1j**k: (wavenumbers, of_a + of_b / 1j**k) for k in range(4)
        }  # K has them conjugated
        return [(phase / 4, attrs.evolve(a, modes=modes)) for phase, modes in sums.items()]

    pairs = list(filter(matters, itertools.combinations(products, 2)))
    if count * len(pairs) * 4 ** len(products[0]) > 2 * MAX_CONDITIONED_TERMS:
        raise _too_large("entangles the registers too much")
    yield from ((1.0, product) for product in products)
    for first, second in pairs:
        for choice in itertools.product(*map(polarized, first, second)):
            phases, product = zip(*choice, strict=True)
            if weight := 2 * math.prod(phases).real:
                yield weight, product


def _too_large(cause: str) -> TooLargeError:
    return TooLargeError(
        f"The likelihood's root {cause} on registers this wide. Condition on the statistical "
        f"level, or on at most {MAX_MATRIX_QUBITS} qubits."
    )
