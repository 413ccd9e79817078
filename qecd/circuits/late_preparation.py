"""Prepare each qubit of a dynamic QFT only shortly before its turn.

A qubit in |0⟩ does not dephase. But it cannot be turned either, so the branches that pass before it
is prepared are lost on it. Those of the QFT are its smallest rotations.
"""

import math
from collections import defaultdict

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, Qubit
from qiskit.circuit.library import RZGate

from qecd.circuits.parts import branch_bit, is_feed_forward_only, steps_inside

_SMALLEST_ROTATION = math.pi / 8
"""The QFT's third. Without the smaller ones a bit flips 0.3% of the time, on average. Waiting for
one more branch would flip it more often, at the lifetimes of today's qubits."""


def prepared_late(circuit: QuantumCircuit) -> QuantumCircuit:
    """Hold each qubit's gates back until a branch turns it appreciably, or it is measured.

    A rotation that it misses is replaced by its average, half the angle. A circuit that
    entangles, or has no branch, is returned as it is.
    """
    if not (circuit.has_control_flow_op() and is_feed_forward_only(circuit)):
        return circuit
    late = circuit.copy_empty_like()
    held_back: dict[Qubit, list[CircuitInstruction]] = {qubit: [] for qubit in circuit.qubits}
    missed: dict[Qubit, float] = defaultdict(float)
    sources: dict[Clbit, Qubit] = {}

    def make_up(qubit: Qubit) -> None:
        if qubit in missed:
            held_back[qubit].append(CircuitInstruction(RZGate(missed.pop(qubit) / 2), [qubit]))

    def prepare(qubit: Qubit) -> None:
        if qubit in held_back:
            make_up(qubit)
            for step in held_back.pop(qubit):
                late.append(step, copy=False)

    def branch(step: CircuitInstruction, bit: Clbit) -> None:
        kept = []
        for inner in steps_inside(step):
            (qubit,) = inner.qubits
            if qubit in held_back and _is_slight(inner):
                missed[qubit] += inner.params[0]
                continue
            if qubit in held_back:  # the barrier keeps any scheduler from starting it earlier
                late.barrier(sources[bit], qubit)
                prepare(qubit)
            kept.append(inner)
        if kept:
            with late.if_test((bit, 1)):
                for inner in kept:
                    late.append(inner)

    for step in circuit.data:
        if step.is_control_flow():
            branch(step, branch_bit(step))
        elif step.name == "measure":
            sources[step.clbits[0]] = step.qubits[0]
            prepare(step.qubits[0])
            late.append(step, copy=False)
        elif step.name != "barrier" and step.qubits[0] in held_back:
            make_up(step.qubits[0])
            held_back[step.qubits[0]].append(step)
        elif step.name != "barrier":
            late.append(step, copy=False)
    return late


def _is_slight(step: CircuitInstruction) -> bool:
    is_rotation = step.name in ("p", "rz") and not step.is_parameterized()
    return is_rotation and abs(step.params[0]) < _SMALLEST_ROTATION
