"""What a compiled circuit is made of, how long it takes, and how long its qubits wait."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import attrs
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay, Qubit

Durations: TypeAlias = Callable[[str, tuple[int, ...]], float]
"""The seconds that an instruction takes on some qubits; for a branch, its feed-forward."""

MID_CIRCUIT_MEASURE = "measure_2"
"""The shorter measurement of some IBM devices, for a bit that a branch waits for."""

MEASUREMENTS = ("measure", MID_CIRCUIT_MEASURE)

_NO_WAIT = 1e-13  # seconds; far below a device's clock, and above the rounding of sums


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
            for wire in (*qubits, *step.clbits) if name in MEASUREMENTS else qubits:
                ends[wire] = end
    return max(ends.values(), default=0)


class Timeline(NamedTuple):
    """A circuit with a delay wherever a qubit waits, and the seconds from its start to its end."""

    circuit: QuantumCircuit
    seconds: float


def timeline(circuit: QuantumCircuit, durations: Durations) -> Timeline:
    """Run each instruction as late as it can be, as IBM's devices do.

    A branch holds its qubits while its bit is fed forward, whether or not it is then taken.
    Instructions with no wire in common run at the same time.
    """
    before_end: dict[object, float] = defaultdict(float)  # when each wire is next needed
    needed_later: set[Qubit] = set()
    backwards: list[CircuitInstruction] = []

    def wait(qubit: Qubit, seconds: float) -> None:
        if seconds > _NO_WAIT:
            backwards.append(CircuitInstruction(Delay(seconds, unit="s"), [qubit]))

    for step in reversed(circuit.data):
        wires = step.qubits + step.clbits
        end = max((before_end[wire] for wire in wires), default=0.0)
        for qubit in step.qubits:
            if qubit in needed_later:
                wait(qubit, end - before_end[qubit])
        backwards.append(step)
        start = end + _busy_seconds(circuit, step, durations)
        if step.is_control_flow():
            feed_forward = durations(step.name, ())
            start += feed_forward
            for qubit in step.qubits:
                wait(qubit, feed_forward)
        before_end.update(dict.fromkeys(wires, start))
        if step.name != "barrier":
            needed_later.update(step.qubits)

    timed = circuit.copy_empty_like()
    for step in reversed(backwards):
        timed.append(step, copy=False)
    return Timeline(timed, max(before_end.values(), default=0.0))


def _busy_seconds(circuit: QuantumCircuit, step: CircuitInstruction, durations: Durations) -> float:
    """Return the time of a step's gates. Those of a branch overlap if their qubits differ."""
    busy: dict[int, float] = defaultdict(float)
    for name, qubits in operations_in(circuit, step):
        end = max((busy[qubit] for qubit in qubits), default=0.0) + durations(name, qubits)
        busy.update(dict.fromkeys(qubits, end))
    return max(busy.values(), default=0.0)
