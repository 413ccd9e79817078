"""Bases of a lattice of frequencies."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from qecd._util.arrays import Floats, Labels, Values

_DIVISORS = range(1, 7)
_FRACTION_ORDERS = 12  # over the dimension


@functools.cache
def half_lattice(dimension: int, order: int) -> Labels:
    """Return one of each pair ±k of integer vectors with 0 < Σ|k_i| ≤ order, the shortest first."""
    box = np.array(list(itertools.product(range(-order, order + 1), repeat=dimension)))
    upper = box[len(box) // 2 + 1 :]
    orders = np.abs(upper).sum(axis=1)
    return np.asarray(upper[np.argsort(orders, kind="stable")[: np.sum(orders <= order)]])


def canonical(indices: Labels) -> Labels:
    """Return, of each pair ±k, the one whose first entry other than 0 is positive."""
    leading = indices[np.arange(len(indices)), (indices != 0).argmax(axis=1)]
    return np.asarray(indices * np.sign(leading)[:, None])


def neighbours(indices: Labels) -> Labels:
    """Return one of each pair ±k within two steps of these, the shortest first."""
    steps = half_lattice(indices.shape[1], 2)
    near = (indices[:, None] + np.vstack([steps, -steps])).reshape(-1, indices.shape[1])
    near = np.unique(canonical(near), axis=0)
    return np.asarray(near[np.argsort(np.abs(near).sum(axis=1), kind="stable")])


def find_basis(
    lines: Floats, errors: Floats, weights: Floats, orders: Sequence[int]
) -> tuple[Floats, Labels]:
    """Explain spectral lines, the most trusted first, as integer combinations of a few frequencies.

    Args:
        lines: The frequency of each line.
        errors: How far each may be off.
        weights: How much it matters that each has a small index.
        orders: For each dimension up to the largest allowed, the largest Σ|k_i| to believe.

    Returns:
        The basis, and each line's index in it, which is 0 for a line that it does not explain.
    """
    basis: Values = np.zeros(0)
    covariance: Values = np.zeros((0, 0))
    indices = np.zeros((len(lines), 0), dtype=int)
    for k, (line, error) in enumerate(zip(lines, errors, strict=True)):
        if k and (relation := _relation(basis, covariance, line, error, orders[len(basis) - 1])):
            divisor, index = relation  # count in units of the old basis over the divisor
            indices = indices * divisor
            indices[k] = index
            indices = in_spanned_lattice(indices)[0]
        elif len(basis) < len(orders):
            indices = np.column_stack([indices, np.arange(len(lines)) == k])
        else:
            continue
        fitted: Values = np.linalg.lstsq(indices / errors[:, None], lines / errors)[0]
        indices, basis = reduce_basis(indices, fitted, weights)
        spread = np.linalg.pinv(indices / errors[:, None])
        covariance = spread @ spread.T
    return basis, indices


def _relation(
    basis: Floats, covariance: Floats, line: float, error: float, order: int
) -> tuple[int, Labels] | None:
    """Find small integers with divisor · line = index · basis."""
    indices = half_lattice(len(basis), order)
    values, orders = indices @ basis, np.abs(indices).sum(axis=1)
    variances = np.einsum("ka,ab,kb->k", indices, covariance, indices)
    for divisor in _DIVISORS:
        # A fraction needs a simpler relation than a whole multiple does, since many more exist.
        is_simple = (divisor == 1) | (orders + divisor <= 1 + _FRACTION_ORDERS // len(basis))
        is_near = (np.abs(values) - divisor * line) ** 2 < variances + (divisor * error) ** 2
        if len(hits := np.flatnonzero(is_simple & is_near)):
            return divisor, indices[hits[0]] * int(np.sign(values[hits[0]]))
    return None


def in_spanned_lattice(indices: Labels) -> tuple[Labels, Labels]:
    """Return the indices in a basis of just the lattice that they span, and that basis."""
    basis = _spanning_basis(indices)
    return np.rint(indices @ np.linalg.pinv(basis)).astype(int), basis


def _spanning_basis(vectors: Labels) -> Labels:
    """Return a basis of the integer combinations of these rows, by Euclid's algorithm."""
    rows, basis = list(np.array(vectors)), []
    for column in range(vectors.shape[1]):
        while len(active := [k for k, row in enumerate(rows) if row[column]]) > 1:
            pivot = min(active, key=lambda k: abs(rows[k][column]))
            for k in set(active) - {pivot}:
                rows[k] = rows[k] - rows[k][column] // rows[pivot][column] * rows[pivot]
        basis += [rows.pop(k) for k in active]
    return np.array(basis)


def reduce_basis(indices: Labels, frequencies: Floats, weights: Floats) -> tuple[Labels, Floats]:
    """Change the basis so that the lines' indices are small, since those decide the qubits.

    Each line keeps its frequency. The new frequencies are positive, and in rising order.
    """
    indices, frequencies = indices.copy(), frequencies.copy()

    def cost(column: Labels) -> float:
        return float(weights @ column.astype(float) ** 2)

    is_improving = True
    while is_improving:
        is_improving = False
        for a, b in itertools.permutations(range(len(frequencies)), 2):
            multiple = round(weights @ (indices[:, a] * indices[:, b]) / (cost(indices[:, b]) or 1))
            if cost(indices[:, a] - multiple * indices[:, b]) < cost(indices[:, a]) * (1 - 1e-9):
                indices[:, a] -= multiple * indices[:, b]
                frequencies[b] += multiple * frequencies[a]
                is_improving = True
    order = np.argsort(np.abs(frequencies))
    return (indices * np.where(frequencies < 0, -1, 1))[:, order], np.abs(frequencies)[order]
