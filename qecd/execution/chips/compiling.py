"""Transpile a circuit for a backend."""

from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import Target, TranspilerError

from qecd.circuits.parts import MATRIX_GATE, require_synthesis
from qecd.circuits.size import operations
from qecd.errors import InputError, TooLargeError
from qecd.execution.chips.chip import Chip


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
            f"The circuit cannot be compiled for {backend.name}: {error.message} Use another "
            "backend, or a smaller n_qubits."
        ) from error
    return circuit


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
