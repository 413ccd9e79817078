"""Rotations by the parities of many sets of qubits, with as few CNOTs as the Gray code needs."""

from collections.abc import Mapping

from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from qecd.algebra.walsh import qubits_of


def rotate_by_parities(circuit: QuantumCircuit, target: int, rotations: Mapping[int, Gate]) -> None:
    """Apply each rotation while the target holds its parity with the qubits of that mask.

    Neighbours in the Gray code differ in one bit. So the masks over k qubits take at most 2**k
    CNOTs together, and never more than they would take one at a time.
    """
    gathered = 0
    for mask in sorted(rotations, key=_gray_rank):
        for control in qubits_of(gathered ^ mask):
            circuit.cx(control, target)
        circuit.append(rotations[mask], [target], copy=False)
        gathered = mask
    for control in qubits_of(gathered):
        circuit.cx(control, target)


def _gray_rank(mask: int) -> int:
    """Return the k for which ``k ^ (k >> 1)`` is the mask."""
    rank = 0
    while mask:
        rank, mask = rank ^ mask, mask >> 1
    return rank
