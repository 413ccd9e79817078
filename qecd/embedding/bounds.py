"""The bounds on rounding and on the readout, which ``docs/explanation/checks.md`` derives.

They use only the kernel, the index sets and the stated magnitudes, never the maps under test.
"""

import functools
import math
import sys
from collections.abc import Sequence

import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd.algebra.observable import Observable, sum_over_modes
from qecd.levels.matrices import MatrixMechanics
from qecd.maps.preparation import Preparation
from qecd.registers.labels import Indices
from qecd.registers.tensors import State


def variation(f: Observable) -> float:
    """Return Σ |f̂_l| over l ≠ 0: the error of guessing the mean of f, which a bound must beat.

    A constant has nothing to guess, and gets 1.
    """
    return sum_over_modes(f, lambda mode: float(any(mode))) or 1.0


def phase_rounding(f: Observable) -> float:
    """Bound what a few roundings of each angle do to f. The mode l multiplies them by l."""
    per_angle = 4 * sys.float_info.epsilon * math.tau
    return per_angle * sum_over_modes(f, lambda mode: sum(map(abs, mode)))


def readout_bound(
    matrices: MatrixMechanics, preparations: Sequence[Preparation], f: Observable
) -> float:
    """Bound the distance from f(x) to the mean of f over the circuit's outcomes, Eq. (74)."""
    stated = State.product(matrices.feature_magnitudes)
    for preparation in preparations:
        stated = Preparation.apply(preparation, stated)

    @functools.cache
    def overlap(register: int, offset: int, in_step_only: bool) -> float:
        indices, state = matrices.index_sets[register], stated.registers[register]

        def log_terms(positions: Labels) -> Floats:
            partners = (positions + offset) % indices.size
            counts = (indices.at(partners) - indices.at(positions) == offset) | (not in_step_only)
            logs = state.log_magnitude(positions) + state.log_magnitude(partners)
            return np.where(counts, logs, -np.inf)

        total = state.log_sum(log_terms, margin=abs(offset), is_diagonal=indices.stride == 1)
        return math.exp(total.real)

    def error(mode: tuple[int, ...]) -> float:
        in_step = math.prod(overlap(r, offset, True) for r, offset in enumerate(mode))
        every_pair = math.prod(overlap(r, offset, False) for r, offset in enumerate(mode))
        return (1 - in_step) + (every_pair - in_step)

    return sum_over_modes(f, error)


def diagonal_bound(matrices: MatrixMechanics, f: Observable, qft_distance: float = 0.0) -> float:
    """Bound the norm of the residual in Eq. (72). This visits every position of each register."""

    def band(indices: Indices, offset: int, sign: int) -> Floats:
        positions, j = np.arange(indices.size), np.asarray(indices)
        rows, stays = indices.locate(j + offset)
        logs = sign * matrices.rkhs.kernel.log_weight_ratio(j, offset)
        matrix = np.zeros((indices.size, indices.size))
        matrix[rows[stays], positions[stays]] = np.exp(logs[stays])
        return matrices.rkhs.inflation(offset) * matrix

    def distance_from_shift(matrix: Floats, offset: int) -> float:
        gap = matrix - np.roll(np.eye(len(matrix)), offset, axis=0)
        return float(np.linalg.norm(np.abs(gap).sum(axis=1))) / math.sqrt(len(matrix))

    def error(mode: tuple[int, ...], sign: int) -> float:
        bands = [
            band(indices, k, sign) for indices, k in zip(matrices.index_sets, mode, strict=True)
        ]
        of_shifts = math.prod(1 + gap for gap in map(distance_from_shift, bands, mode)) - 1
        if not (qft_distance and any(mode)):
            return of_shifts
        return of_shifts + 2 * qft_distance * math.prod(matrix.max() for matrix in bands)

    with np.errstate(over="ignore"):  # T averages a multiplication operator with an adjoint one
        return sum_over_modes(f, lambda mode: max(error(mode, 1), error(mode, -1)))
