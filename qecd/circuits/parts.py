"""Take measured circuits apart, and rewrite them for simulators."""

from collections.abc import Callable, Sequence

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Barrier, CircuitInstruction, Clbit, Gate, IfElseOp, Instruction, Qubit
from qiskit.circuit.library import UnitaryGate
from qiskit.transpiler import Target
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from qecd._util.arrays import Complexes
from qecd.algebra.walsh import lowest_qubits
from qecd.circuits.size import is_entangling
from qecd.errors import CompositionError, TooLargeError
from qecd.limits import MAX_SYNTHESIS_QUBITS

_COMMON_GATES = ["h", "x", "u", "p", "ry", "rz", "cx", "cp", "swap", "measure"]

MATRIX_GATE = "unitary"  # Qiskit's name for a UnitaryGate
CHANGE_OF_BASIS = "change of basis"  # the label of the library's own


def in_common_gates(circuit: QuantumCircuit, *, keep_matrices: bool = False) -> QuantumCircuit:
    """Return the circuit in gates that every simulator knows."""
    target = Target.from_configuration(_COMMON_GATES)
    target.add_instruction(IfElseOp, name="if_else")
    if keep_matrices:
        target.add_instruction(UnitaryGate, name=MATRIX_GATE)
    else:
        require_synthesis(circuit)
    # Higher levels would drop the QFT's swaps and its smallest rotations.
    return transpile(circuit, target=target, optimization_level=0)


def independent_parts(circuit: QuantumCircuit, widths: Sequence[int]) -> list[QuantumCircuit]:
    """Return a measured circuit register by register, or in one part if a gate joins two.

    The most significant part comes first. The parts keep the circuit's own bit objects, and leave
    out barriers and idle qubits.
    """
    steps = [step for step in circuit.data if step.name != "barrier"]
    registers = [
        circuit.clbits[lowest : lowest + width]
        for width, lowest in zip(widths, lowest_qubits(widths), strict=True)
    ]
    wires = {wire: k for k, wire in enumerate([*circuit.qubits, *circuit.clbits])}
    linked = [*registers, *(step.qubits + step.clbits for step in steps)]
    edges = {(wires[group[0]], wires[wire]) for group in linked for wire in group}
    graph = coo_array(([1] * len(edges), tuple(zip(*edges, strict=True))), shape=(len(wires),) * 2)
    component = dict(zip(wires, connected_components(graph, directed=False)[1], strict=True))
    if len({component[bits[0]] for bits in registers}) < len(registers):
        return independent_parts(circuit, [sum(widths)])

    parts = {}
    for bits in registers:
        qubits = [qubit for qubit in circuit.qubits if component[qubit] == component[bits[0]]]
        parts[component[bits[0]]] = QuantumCircuit(qubits, bits)
    for step in steps:
        if step.qubits and component[step.qubits[0]] in parts:
            parts[component[step.qubits[0]]].append(step, copy=False)
    return list(parts.values())


def without_measurements(
    circuit: QuantumCircuit, in_their_place: Callable[[Qubit], Instruction] | None = None
) -> QuantumCircuit:
    """Return gates after which qubit k holds what the circuit would have measured into bit k.

    A gate that depends on a measured bit is controlled by the qubit instead, which gives the same
    outcomes: the principle of deferred measurement.
    """
    gates = QuantumCircuit(circuit.qubits)
    holders: dict[Clbit, Qubit] = {}
    measured: set[Qubit] = set()
    for step in circuit.data:
        if step.name != "barrier" and measured.intersection(step.qubits):
            raise CompositionError("gates() must leave a qubit alone once it has measured it.")
        if step.name == "measure":
            holders[step.clbits[0]] = step.qubits[0]
            measured.add(step.qubits[0])
            if in_their_place:
                gates.append(in_their_place(step.qubits[0]), step.qubits)
        elif step.is_control_flow():
            _append_controlled(gates, step, holders)
        else:
            gates.append(step, copy=False)
    if len(holders) < circuit.num_clbits:
        raise CompositionError("gates() must measure into every bit that it has.")

    contents = list(circuit.qubits)
    for position, bit in enumerate(circuit.clbits):
        if (found := contents.index(holders[bit])) != position:
            gates.swap(position, found)
            contents[position], contents[found] = contents[found], contents[position]
    return gates


def _append_controlled(
    gates: QuantumCircuit, step: CircuitInstruction, holders: dict[Clbit, Qubit]
) -> None:
    if (control := holders.get(branch_bit(step))) is None:
        raise CompositionError("gates() may branch only on one measured bit being 1, with no else.")
    for inner in steps_inside(step):
        if inner.name in ("p", "rz"):  # they differ by a phase on the measured qubit
            gates.cp(inner.params[0], control, *inner.qubits)
        else:
            gates.append(inner.operation.control(annotated=False), [control, *inner.qubits])


def branch_bit(step: CircuitInstruction) -> Clbit | None:
    """Return the bit that must be 1 for a branch to be taken, or ``None`` for any other kind."""
    match step.name, getattr(step.operation, "condition", None), step.operation.blocks:
        case "if_else", (Clbit() as bit, 1), (_,):
            return bit
    return None


def is_feed_forward_only(circuit: QuantumCircuit) -> bool:
    """Tell whether qubits meet only through branches that apply gates if a measured bit is 1."""
    measured: set[Clbit] = set()
    for step in circuit.data:
        if step.name == "measure":
            measured.update(step.clbits)
        elif step.is_control_flow():
            if branch_bit(step) not in measured:
                return False
            if not all(isinstance(inner.operation, Gate) for inner in steps_inside(step)):
                return False
    return not is_entangling(circuit)


def steps_inside(branch: CircuitInstruction) -> list[CircuitInstruction]:
    """Return the gates of a branch, on the qubits of the circuit that holds it."""
    (body,) = branch.operation.blocks
    outer = dict(zip(body.qubits, branch.qubits, strict=True))
    return [step.replace(qubits=[outer[qubit] for qubit in step.qubits]) for step in body.data]


def part_on(
    circuit: QuantumCircuit, qubits: Sequence[int], clbits: Sequence[Clbit]
) -> QuantumCircuit:
    """Return what a circuit does on some of its qubits, which no gate joins to the others."""
    part = QuantumCircuit([circuit.qubits[k] for k in qubits], list(clbits))
    own = set(part.qubits)
    for step in circuit.data:
        if step.name == "barrier" and (inside := [q for q in step.qubits if q in own]):
            part.barrier(inside, label=step.label)
        elif own.intersection(step.qubits):
            part.append(step, copy=False)
    return part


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


def require_unitary(name: str, gates: QuantumCircuit) -> None:
    """Refuse a user's gates if they measure, reset, or leave a parameter open."""
    if gates.parameters:
        raise CompositionError(f"{name} must leave no Parameter open. Assign each a number.")
    for step in gates.data:
        operation = step.operation
        if isinstance(operation, Instruction) and not isinstance(operation, Gate | Barrier):
            if operation.definition is None:
                raise CompositionError(
                    f"{name} must be unitary, but it holds {step.name!r}. Use gates alone, such "
                    "as prepare_state in place of initialize."
                )
            require_unitary(name, operation.definition)
