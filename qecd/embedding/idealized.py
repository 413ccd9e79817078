"""The idealized measurement of Sec. VII A: the spectral measure of the matrix S_n."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import attrs
import numpy as np

from qecd._util.arrays import Complexes, Floats, Values
from qecd.algebra.kernel import weights_of
from qecd.algebra.observable import Observable, from_series
from qecd.algebra.series import FourierSeries
from qecd.circuits.route import descend
from qecd.errors import CompositionError, InputError
from qecd.execution.counts import draw_counts
from qecd.execution.partition import stream
from qecd.levels import MatrixMechanics
from qecd.maps import Chain
from qecd.readouts.readout import spread_of
from qecd.registers.labels import split_labels
from qecd.registers.tensors import Operator, State


class Spectrum(NamedTuple):
    """The eigenvalues of S_n in rising order, and the eigenfunction of each.

    The eigenfunctions are observables, with norm 1 in the RKHS.
    """

    eigenvalues: Floats
    eigenfunctions: tuple[Observable, ...]


@attrs.frozen(eq=False)
class MatrixModel:
    """Both columns of a model, cut off at the matrix level."""

    states: Chain
    observables: Chain
    level: MatrixMechanics

    @classmethod
    def of(cls, states: Chain, observables: Chain) -> MatrixModel:
        """Cut the chains where they leave the matrix level."""
        upper = [_down_to_matrices(chain) for chain in (states, observables)]
        assert isinstance(upper[0].target, MatrixMechanics)
        return cls(upper[0], upper[1], upper[0].target)

    def state(self, x: Any) -> State:
        """Return the projected state of a point or a measure, Eq. (43)."""
        return self.level.as_state(descend(self.states.steps, x))

    def operator(self, f: Observable) -> Operator:
        """Return S_n for f."""
        return self.level.as_observable(self.observables(f))

    def spectrum(self, f: Observable) -> Spectrum:
        """Diagonalize S_n, Eq. (64)."""
        eigenvalues, vectors = self._diagonalize(f)
        positions = split_labels(np.arange(len(vectors)), self.level.shape)
        indices = [kept.at(a) for kept, a in zip(self.level.index_sets, positions, strict=True)]
        j = np.stack(indices, axis=-1)
        weights = np.exp(weights_of(self.level.rkhs.kernel).log(j).sum(axis=-1))
        functions = [
            from_series(FourierSeries(j, weights * vector), f"u{k}")
            for k, vector in enumerate(vectors.T)
        ]
        return Spectrum(eigenvalues, tuple(functions))

    def measure(
        self, f: Observable, states: Iterable[State], shots: int | None, seed: int, part: int
    ) -> Floats:
        """Return the mean, its error and the spread of the eigenvalues drawn in each state."""
        eigenvalues, vectors = self._diagonalize(f)
        moments = []
        for i, state in enumerate(states):
            counts = draw_counts(_populations(state, vectors), shots, stream(seed, i, part))
            mean, spread = mean_and_spread(eigenvalues, counts)  # Eq. (66)
            error = math.nan if shots == 1 else spread / math.sqrt((shots or math.inf) - 1)
            moments.append((mean, error, spread))
        return np.transpose(moments)

    def _diagonalize(self, f: Observable) -> tuple[Floats, Complexes]:
        matrix = self.operator(f).to_matrix()
        if np.abs(matrix - matrix.conj().T).max() > 1e-9 * np.abs(matrix).max():
            raise InputError(
                "Only a self-adjoint operator can be measured, and this model's is not. Use "
                "ObservableMap with self_adjoint=True."
            )
        eigenvalues, vectors = np.linalg.eigh(matrix)
        return eigenvalues, vectors


def _down_to_matrices(chain: Chain) -> Chain:
    stops = [k + 1 for k, step in enumerate(chain) if isinstance(step.target, MatrixMechanics)]
    if not stops:
        raise CompositionError(
            f"The chain {chain} does not reach the matrix level of the Fourier functions, which "
            "this needs. Extend it. On a kernel basis f's matrix is diagonal where it is measured, "
            "so there a run's `exact` is the ideal measurement."
        )
    return chain[: stops[-1]]


def _populations(state: State, vectors: Complexes) -> Floats:
    """Return the probability of each eigenvector, Eq. (65)."""
    if state.is_pure:
        return np.asarray(np.abs(state.to_vector().conj() @ vectors) ** 2)
    return np.asarray(np.abs((vectors.conj() * (state.to_matrix() @ vectors)).sum(axis=0)))


def mean_and_spread(values: Floats, weights: Values) -> tuple[float, float]:
    """Return the mean and standard deviation of values with these counts or probabilities."""
    shares = weights / weights.sum()
    return float(shares @ values), spread_of(values, shares)
