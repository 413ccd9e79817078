"""When each instruction of a compiled circuit runs, and how long its qubits wait."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay, Qubit

from qecd.circuits.size import operations_in

Durations: TypeAlias = Callable[[str, tuple[int, ...]], float]
"""The seconds that an instruction takes on some qubits; for a branch, its feed-forward."""

_NO_WAIT = 1e-13  # seconds; far below a device's clock, and above the rounding of sums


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
