"""What a processor's calibration says of its qubits, and how a circuit is transpiled for it."""

import math
from typing import Any

import attrs
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import Target, TranspilerError

from qecd.circuits.parts import MATRIX_GATE, require_synthesis
from qecd.circuits.size import MID_CIRCUIT_MEASURE, operations
from qecd.errors import InputError, TooLargeError

_FEED_FORWARD_SECONDS = 0.6e-6


@attrs.frozen(eq=False)
class Chip:
    """A transpiler's target, read with defaults: what it does not state is free and perfect."""

    target: Target

    def properties(self, name: str, qubits: tuple[int, ...]) -> Any:
        """Return the error and the duration of an instruction, or ``None`` if they are unknown."""
        if name not in self.target:
            return None
        sites = self.target[name]
        return sites.get(qubits) or sites.get(None)

    def error(self, name: str, qubits: tuple[int, ...]) -> float:
        """Return the chance that an instruction goes wrong."""
        return getattr(self.properties(name, qubits), "error", None) or 0.0

    def duration(self, name: str, qubits: tuple[int, ...]) -> float:
        """Return an instruction's seconds. A branch's are those from measurement to action."""
        if name != "if_else":
            return getattr(self.properties(name, qubits), "duration", None) or 0.0
        stated = [getattr(site, "duration", None) for site in self.target.get(name, {}).values()]
        return float(max(filter(None, stated), default=_FEED_FORWARD_SECONDS))

    def lifetimes(self, qubit: int) -> tuple[float, float]:
        """Return T1 and T2, in seconds. No qubit can have a T2 above twice its T1."""
        stated = self.target.qubit_properties and self.target.qubit_properties[qubit]
        t1, t2 = (getattr(stated, name, None) or math.inf for name in ("t1", "t2"))
        return t1, min(t2, 2 * t1)

    def is_dead(self, name: str, qubits: tuple[int, ...] | None) -> bool:
        """Tell whether this is a gate on a coupler that does not work."""
        return qubits is not None and len(qubits) == 2 and self.error(name, qubits) >= 1


def compile_for(backend: Any, template: QuantumCircuit) -> QuantumCircuit:
    """Transpile for a backend, the same way each time, and keep off its dead couplers."""
    target = backend.target
    if target.num_qubits is not None and template.num_qubits > target.num_qubits:
        raise TooLargeError(
            f"{backend.name} has {target.num_qubits} qubits, and the circuit needs "
            f'{template.num_qubits}. Use a smaller n_qubits, a wider device or backend="analytic".'
        )
    if template.has_control_flow_op() and "if_else" not in target.operation_names:
        raise InputError(
            f"{backend.name} cannot run dynamic circuits: it has no if_else. Use "
            'qft="unitary", or a device that has it, such as "fake_fez".'
        )
    if MATRIX_GATE not in target.operation_names:
        require_synthesis(template)
    # Level 2 routes well, but drops rotations below π/2**20, which only a simulator would miss.
    level = 1 if target.build_coupling_map() is None else 2
    chip = Chip(target)
    try:
        circuit = transpile(template, target=target, optimization_level=level, seed_transpiler=0)
        if any(chip.is_dead(*step) for step in operations(circuit)):
            living = _without_dead_couplers(chip)
            circuit = transpile(
                template, target=living, optimization_level=level, seed_transpiler=0
            )
    except TranspilerError as error:
        raise InputError(
            f"The circuit cannot be compiled for {backend.name}: {error.message.rstrip('.')}. Use "
            "another backend, or a smaller n_qubits."
        ) from error
    return circuit


def with_mid_circuit_measurements(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Use a device's shorter measurement, where it has one, for each bit that a branch reads.

    IBM's own pass would change none of the QFT's, since each is the last step on its qubit.
    """
    if MID_CIRCUIT_MEASURE not in target:
        return circuit
    shorter, changed = target.operation_from_name(MID_CIRCUIT_MEASURE), circuit.copy()
    read = {bit for step in circuit.data if step.is_control_flow() for bit in step.clbits}
    for k, step in enumerate(circuit.data):
        if step.name == "measure" and step.clbits[0] in read:
            qubit = circuit.find_bit(step.qubits[0]).index
            if target.instruction_supported(MID_CIRCUIT_MEASURE, (qubit,)):
                changed.data[k] = step.replace(operation=shorter)
    return changed


def _without_dead_couplers(chip: Chip) -> Target:
    target = chip.target
    living = Target(
        num_qubits=target.num_qubits, dt=target.dt, qubit_properties=target.qubit_properties
    )
    for name, sites in target.items():
        operation = target.operation_from_name(name)
        if isinstance(operation, type):  # control flow, which has no sites
            living.add_instruction(operation, name=name)
        elif not target.gate_has_angle_bounds(name):  # a copy would lose them, and allow any angle
            kept = {site: value for site, value in sites.items() if not chip.is_dead(name, site)}
            living.add_instruction(operation, kept, name=name)
    return living
