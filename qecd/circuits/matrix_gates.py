"""Gates that are given as a matrix. A simulator applies one whole; a device needs its parts."""

from collections.abc import Sequence

from qiskit import QuantumCircuit

from qecd._util.arrays import Complexes
from qecd.errors import TooLargeError
from qecd.limits import MAX_SYNTHESIS_QUBITS

MATRIX_GATE = "unitary"  # Qiskit's name for a UnitaryGate
CHANGE_OF_BASIS = "change of basis"  # the label of the library's own


def widest_matrix(circuit: QuantumCircuit) -> int:
    """Return the qubits of the largest such gate, or 0."""
    return max((len(step.qubits) for step in circuit.data if step.name == MATRIX_GATE), default=0)


def sole_matrix(circuits: Sequence[QuantumCircuit]) -> Complexes | None:
    """Return the matrix, if the circuits hold just one such gate, on all their qubits in order."""
    steps = [(step, circuit) for circuit in circuits for step in circuit.data]
    match steps:
        case [(step, circuit)] if step.name == MATRIX_GATE and [*step.qubits] == circuit.qubits:
            matrix: Complexes = step.operation.to_matrix()
            return matrix
    return None


def require_synthesis(circuit: QuantumCircuit) -> None:
    """Refuse to break up a wide change of basis. A user's own matrix is left to Qiskit."""
    widths = [len(step.qubits) for step in circuit.data if step.label == CHANGE_OF_BASIS]
    if (width := max(widths, default=0)) > MAX_SYNTHESIS_QUBITS:
        raise TooLargeError(
            f"A change of basis on {width} qubits breaks up into about {4**width // 2:,} CNOTs; "
            f"the limit is {MAX_SYNTHESIS_QUBITS} qubits. Use a smaller n_qubits, or model.run "
            'with "aer" or "analytic", which apply it whole.'
        )
