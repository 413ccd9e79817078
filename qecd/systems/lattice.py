"""Bases of a lattice of frequencies."""

import itertools

import numpy as np

from qecd.arrays import Floats, Labels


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


def spanning_basis(vectors: Labels) -> Labels:
    """Return a basis of the integer combinations of these rows, by Euclid's algorithm."""
    rows, basis = list(np.array(vectors)), []
    for column in range(vectors.shape[1]):
        while len(active := [k for k, row in enumerate(rows) if row[column]]) > 1:
            pivot = min(active, key=lambda k: abs(rows[k][column]))
            for k in set(active) - {pivot}:
                rows[k] = rows[k] - rows[k][column] // rows[pivot][column] * rows[pivot]
        basis += [rows.pop(k) for k in active]
    return np.array(basis)


def shortened(indices: Labels, frequencies: Floats, weights: Floats) -> tuple[Labels, Floats]:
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
