"""The quantum Fourier transform."""

import math
from collections.abc import Iterator

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import QFTGate

from qecd.algebra.angles import grid_angles
from qecd.algebra.distance import tensor_distance
from qecd.algebra.register_state import RegisterState
from qecd.algebra.tensors import State
from qecd.algebra.walsh import lowest_qubits
from qecd.levels.computer import QuantumComputer
from qecd.levels.fourier import FourierBasis
from qecd.levels.quantum import TensorT
from qecd.maps.base import Map
from qecd.maps.gate_checks import basis_labels, basis_state, register_labels
from qecd.report import Check, Residual, verify
from qecd.validation import shown


@attrs.frozen
class QFT(Map):
    r"""Apply a quantum Fourier transform to each register, Eqs. (68) to (70).

    .. math:: \mathfrak F |a\rangle = \frac{1}{\sqrt N} \sum_b e^{+2\pi i a b / N} |b\rangle

    It acts on states and on observables, and nearly diagonalizes the latter, Eq. (72). The sign is
    that of Qiskit's ``QFTGate``. With the sign printed in the paper, outcomes would track -x(t).
    """

    source: QuantumComputer = attrs.field(alias="computer")
    target: FourierBasis = attrs.field(init=False, repr=False)

    equation = "(70)"

    @target.default
    def _fourier_basis(self) -> FourierBasis:
        return FourierBasis(self.source)

    def apply(self, value: TensorT) -> TensorT:
        """Return the state or the operator in the Fourier basis."""
        return value.fourier()

    def gates(self) -> QuantumCircuit:
        """Return one ``QFTGate`` for each register."""
        widths = self.source.widths
        circuit = QuantumCircuit(sum(widths))
        for width, lowest in zip(widths, lowest_qubits(widths), strict=True):
            circuit.append(QFTGate(width), range(lowest, lowest + width))
        return circuit

    def _checks(self, columns: tuple[str, ...]) -> Iterator[Check]:
        # (72) is too loose at small n and large τ to tell the two signs apart.
        yield verify(f"{self} has exp(+2 pi i ab/N) on basis states", "(68)", self._sign_residuals)
        yield from super()._checks(columns)

    def _commutes_by_definition(self) -> bool:
        return type(self).apply is QFT.apply

    def _sign_residuals(self) -> Iterator[Residual]:
        widths = self.source.widths
        for label in basis_labels(sum(widths)):
            expected = State.product(
                map(_plane_wave, self.source.shape, register_labels(label, widths))
            )
            error = tensor_distance(self(basis_state(label, widths)), expected)
            yield Residual(error, f"for the basis state {shown(label)}")


def _plane_wave(size: int, wavenumber: int) -> RegisterState:
    return RegisterState(
        size,
        lambda b: np.full(len(b), -math.log(size) / 2),
        lambda b: grid_angles(b.astype(object) * wavenumber % size, size),
    )
