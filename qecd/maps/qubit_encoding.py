"""Wₙ: from matrices to qubits."""

import attrs

from qecd.levels.computer import QuantumComputer
from qecd.levels.quantum import MatrixLevel
from qecd.maps.base import Map, require_built_on
from qecd.registers.tensors import TensorT


@attrs.frozen
class QubitEncoding(Map):
    r"""Store the basis function at position a of a register as the binary digits of a, Eq. (58).

    .. math:: W_n \psi_j = |o(j_1)\rangle \otimes \dots \otimes |o(j_d)\rangle

    It acts on states and on observables. Matrices are already labelled by position, so no entry
    moves. What changes is the dynamics: from here on, the Hamiltonian's Z terms compute it. To
    encode otherwise, override :meth:`apply` and relabel each register.
    """

    source: MatrixLevel
    target: QuantumComputer

    equation = "(48)"
    formula = "ψ_j ↦ |o(j₁)⟩ ⊗ … ⊗ |o(j_d)⟩, Eq. (58)"

    def __attrs_post_init__(self) -> None:
        require_built_on(self, MatrixLevel, QuantumComputer, "matrices")

    def apply(self, value: TensorT) -> TensorT:
        """Return the state or the operator on the qubits."""
        return value
