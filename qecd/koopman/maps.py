"""The three maps of a learned basis. ``QubitEncoding`` joins them."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from qecd._util.arrays import Floats, Labels
from qecd._util.messages import warn_user
from qecd.algebra.observable import Observable
from qecd.circuits.parts import CHANGE_OF_BASIS
from qecd.errors import PoorFitWarning
from qecd.koopman.levels import KoopmanMatrices, LandmarkBasis
from qecd.levels import Operator, QuantumComputer, State
from qecd.levels.conjugacy import carried_angles
from qecd.maps import LearnedMap, Map
from qecd.maps.base import require_built_on
from qecd.registers.tensors import TensorT
from qecd.systems import Attractor

_TESTED_ROWS = 128
_ROUNDING = 1e-6


@attrs.frozen
class _IntoMatrices(LearnedMap):
    source: Attractor
    target: KoopmanMatrices

    def __attrs_post_init__(self) -> None:
        require_built_on(self, Attractor, KoopmanMatrices, "system")

    @property
    def margin(self) -> float:
        return self.target.margin

    def _tested_rows(self) -> tuple[Labels, Labels]:
        """Return samples that learning tried, and held-out ones."""
        split, steps = self.target.basis.split, self.target.basis.steps
        return (
            split.starts(split.tuning, steps, _TESTED_ROWS),
            split.starts(split.held_out, steps, _TESTED_ROWS),
        )


class BumpMap(_IntoMatrices):
    r"""Send a state to a smooth bump there, whose amplitude at landmark k is :math:`\sqrt{g_k(x)}`.

    x is any state near the attractor, as its ``near`` takes it. A measure gives the square root of
    its mean bump, which is a pure state too, so one circuit prepares it.
    """

    columns = ("states",)
    formula = "x ↦ Σ_k √g_k(x) b_k"

    def accept_state(self, value: Any) -> Any:  # noqa: D102
        return value  # which `apply` has the samples judge

    def apply(self, value: Any) -> State:
        """Return the wavefunction, in the eigenfunctions."""
        shares, far = self.target.basis.mean_bump(*self.source.samples.weighted_points(value))
        if far > 0.5 and not carried_angles(value):  # the checks try every held-out sample
            warn_user(
                "x is far from every landmark: the record has been there only in its first fifth, "
                "which is held out, or never. The forecast starts from the nearest landmarks "
                'instead. Give a longer record, or use the loop, with basis="fourier".',
                PoorFitWarning,
            )
        return State.from_vector((np.sqrt(shares) @ self.target.vectors).conj())

    def gaps(self, f: Observable | None) -> tuple[Floats, Floats]:
        """Return how far an evolved bump is from that one shift later, over that by chance."""
        basis, (tuning, held_out) = self.target.basis, self._tested_rows()
        evolved = basis.wavefunctions(tuning) @ basis.unitary
        seen = np.vecdot(evolved, basis.wavefunctions(tuning + basis.steps))
        state = self.source.samples.state
        overlaps = [
            np.vdot(
                self.target.evolve(self(state(row)), basis.shift).to_vector(),
                self(state(row + basis.steps)).to_vector(),
            )
            for row in held_out.tolist()
        ]
        # Unit vectors are √(2 − 2 |overlap|) apart, whatever their phases.
        unrelated = 1 - basis.chance_overlap
        first, second = (np.sqrt(np.abs(1 - np.abs(o)) / unrelated) for o in (seen, overlaps))
        return first, second


class LandmarkProjection(_IntoMatrices):
    """Represent a function by the operator that multiplies each basis function by its value there.

    Each sits at a landmark, so this is the projection of multiplication by f, by a quadrature.
    """

    columns = ("observables",)
    formula = "f ↦ Σ_k f(x_k) |b_k⟩⟨b_k|"

    def apply(self, value: Observable) -> Operator:
        """Return the operator, in the eigenfunctions."""
        vectors = self.target.vectors
        return Operator.from_matrix(
            vectors.conj().T * self._at(value, self.target.basis.landmarks) @ vectors
        )

    def probe_observable(self) -> Observable:
        """Return a sum of all the coordinates, each in its own unit."""
        samples = self.source.samples
        columns = list(samples.columns.values())
        weights = np.random.default_rng(0).normal(size=len(columns))
        return Observable(lambda angles: samples.points_at(angles)[..., columns] @ weights, 1)

    def gaps(self, f: Observable | None) -> tuple[Floats, Floats]:
        """Return the error of f's forecast over one shift, over its spread."""
        assert f is not None
        basis, (tuning, held_out) = self.target.basis, self._tested_rows()
        outcomes = self._at(f, basis.landmarks)
        seen = (basis.wavefunctions(tuning) @ basis.unitary) ** 2 @ outcomes
        later = self.target.evolve_observable(self(f), basis.shift).to_matrix()
        waves = basis.wavefunctions(held_out) @ self.target.vectors.conj()
        forecasts = np.vecdot(waves, waves @ later.T)
        truths = [self._at(f, rows + basis.steps) for rows in (tuning, held_out)]
        values = np.hstack([outcomes, *truths])
        size = np.abs(values).max() or 1.0
        spread = size * max(np.std(values / size), _ROUNDING)  # a constant has only its rounding
        return np.abs(seen - truths[0]) / spread, np.abs(forecasts - truths[1]) / spread

    def _at(self, f: Observable, rows: Labels) -> Any:
        return f.at(self.source.samples.angles[rows])


@attrs.frozen
class ChangeOfBasis(Map):
    """Turn amplitudes of the eigenfunctions into amplitudes at the landmarks.

    It takes the place of the QFT. Its gate is one dense matrix, of about 4ⁿ / 2 CNOTs.
    """

    source: QuantumComputer = attrs.field(alias="computer")
    target: LandmarkBasis = attrs.field(init=False, repr=False)

    formula = "|j⟩ ↦ Σ_k ⟨b_k, φ_j⟩ |k⟩"

    @target.default
    def _landmark_basis(self) -> LandmarkBasis:
        return LandmarkBasis(self.source)

    def apply(self, value: TensorT) -> TensorT:
        """Return the state or the operator in the basis of the landmarks."""
        return value.transformed(self.target.matrices.vectors)

    def gates(self) -> QuantumCircuit:
        """Return one ``UnitaryGate``."""
        circuit = QuantumCircuit(self.source.n_qubits)
        gate = UnitaryGate(self.target.matrices.vectors, CHANGE_OF_BASIS, check_input=False)
        circuit.append(gate, circuit.qubits, copy=False)
        return circuit
