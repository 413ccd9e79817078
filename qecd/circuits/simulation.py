"""Small simulations, with which checks compare gates against the maps."""

from collections.abc import Iterator, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qecd._util.arrays import Complexes
from qecd.algebra.walsh import lowest_qubits
from qecd.errors import InputError, TooLargeError
from qecd.registers.factor import safe_log
from qecd.registers.labels import sum_over_bits
from qecd.registers.register_state import RegisterState
from qecd.registers.tensors import State

_ROUNDING = 1e-12


def run_dense(circuit: QuantumCircuit, vector: Complexes | None = None) -> Complexes:
    """Apply the gates to a state vector, |0…0⟩ by default, with Qiskit's simulator."""
    state = (
        Statevector.from_int(0, 2**circuit.num_qubits) if vector is None else Statevector(vector)
    )
    # Qiskit would build the whole matrix of a QFTGate.
    return np.asarray(state.evolve(circuit.decompose("qft")).data)


def run_unentangled(circuit: QuantumCircuit, qubits: Complexes) -> Complexes:
    """Apply gates that leave the qubits unentangled throughout, at any width.

    A QFT does so on a basis state. Global phases between the inputs are kept.

    Args:
        circuit: The gates.
        qubits: Several inputs, as an array of shape (inputs, qubits, 2).
    """
    qubits = qubits.astype(complex)
    inputs = np.arange(len(qubits))
    for matrix, targets in _elementary_gates(circuit, range(circuit.num_qubits)):
        if len(targets) == 1:
            qubits[:, targets[0]] = qubits[:, targets[0]] @ matrix.T
            continue
        low, high = targets
        pair = (qubits[:, high, :, None] * qubits[:, low, None, :]).reshape(-1, 4) @ matrix.T
        if np.abs(pair[:, 0] * pair[:, 3] - pair[:, 1] * pair[:, 2]).max() > _ROUNDING:
            raise TooLargeError("The gates entangle the qubits, which needs a dense simulation.")
        pair = pair.reshape(-1, 2, 2)
        norms = np.sqrt((np.abs(pair) ** 2).sum(axis=2))
        row = norms.argmax(axis=1)
        qubits[:, low] = pair[inputs, row] / norms[inputs, row, None]
        qubits[:, high] = (pair * qubits[:, low, None, :].conj()).sum(axis=2)
    return np.where(np.abs(qubits) > _ROUNDING, qubits, 0)


def basis_qubits(labels: Sequence[int], n_qubits: int) -> Complexes:
    """Return basis states as inputs for :func:`run_unentangled`."""
    bits = [[(label >> qubit) & 1 for qubit in range(n_qubits)] for label in labels]
    return np.eye(2, dtype=complex)[bits]


def state_of_qubits(qubits: Complexes, widths: Sequence[int]) -> State:
    """Return the product state of qubits, given as an array of shape (qubits, 2)."""

    def register(logs: Complexes) -> RegisterState:
        return RegisterState(
            2 ** len(logs),
            lambda labels: sum_over_bits(labels, logs.real),
            lambda labels: sum_over_bits(labels, logs.imag),
        )

    return State.product(
        register(safe_log(qubits[lowest : lowest + width]))
        for width, lowest in zip(widths, lowest_qubits(widths), strict=True)
    )


def _elementary_gates(
    circuit: QuantumCircuit, wires: Sequence[int]
) -> Iterator[tuple[Complexes, list[int]]]:
    """Yield the matrix and the qubits of each gate, broken down to one or two qubits."""
    positions = dict(zip(circuit.qubits, wires, strict=True))
    for instruction in circuit.data:
        targets = [positions[qubit] for qubit in instruction.qubits]
        if instruction.is_directive():
            continue
        if instruction.is_standard_gate() and 1 <= len(targets) <= 2:
            yield instruction.matrix, targets
        elif (definition := instruction.operation.definition) is not None:
            yield from _elementary_gates(definition, targets)
        else:
            raise InputError(f"gates() must be unitary, but it holds {instruction.name!r}.")
