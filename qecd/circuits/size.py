"""What a compiled circuit is made of."""

from collections import Counter
from collections.abc import Iterator

import attrs
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction


@attrs.frozen
class CircuitSize:
    """The size of a circuit. Gates in branches count as if every branch were taken.

    Attributes:
        qubits: The qubits that it uses.
        depth: The most instructions on any path along those qubits.
        two_qubit_gates: How many gates act on two qubits.
        gates: How often each instruction appears, by name.
    """

    qubits: int
    depth: int
    two_qubit_gates: int
    gates: dict[str, int]

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> "CircuitSize":
        """Measure a circuit."""
        steps = list(operations(circuit))
        return cls(
            qubits=len(used_qubits(circuit)),
            depth=_depth(circuit),
            two_qubit_gates=sum(len(qubits) == 2 for _, qubits in steps),
            gates=dict(Counter(name for name, _ in steps).most_common()),
        )

    def __str__(self) -> str:
        return f"{self.qubits} qubits, depth {self.depth}, {self.two_qubit_gates} two-qubit gates"


def is_entangling(circuit: QuantumCircuit) -> bool:
    """Tell whether any gate acts on more than one qubit."""
    return any(len(qubits) > 1 for _, qubits in operations(circuit))


def used_qubits(circuit: QuantumCircuit) -> list[int]:
    """Return the qubits on which anything but a barrier acts, in rising order."""
    return sorted({qubit for _, qubits in operations(circuit) for qubit in qubits})


def operations(circuit: QuantumCircuit) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield the name and the qubits of each instruction but barriers, those in branches too."""
    for step in circuit.data:
        yield from operations_in(circuit, step)


def operations_in(
    circuit: QuantumCircuit, step: CircuitInstruction
) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield what :func:`operations` does, for one step of a circuit."""
    qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
    if step.is_control_flow():
        for block in step.operation.blocks:
            for name, inner in operations(block):
                yield name, tuple(qubits[k] for k in inner)
    elif step.name != "barrier":
        yield step.name, qubits


def _depth(circuit: QuantumCircuit) -> int:
    """Return the most instructions on any path. A branch waits for the bit that it reads."""
    ends: Counter[object] = Counter()
    for step in circuit.data:
        ready = max((ends[bit] for bit in step.clbits), default=0)
        for name, qubits in operations_in(circuit, step):
            end = 1 + max(ready, *(ends[qubit] for qubit in qubits))
            for wire in (*qubits, *step.clbits) if name == "measure" else qubits:
                ends[wire] = end
    return max(ends.values(), default=0)
