"""What real and fake devices share: compiling, timing, and IBM's limits on a job."""

from collections import Counter
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import Target, TranspilerError

from qecd.circuits.size import longest_path, operations
from qecd.errors import InputError, TooLargeError
from qecd.execution.backends.base import MOST_SHOTS_IN_A_JOB, Backend
from qecd.execution.chunks import ChunkLimits

_MOST_JOB_SECONDS = 3 * 3600 / 2  # half of IBM's limit, since the time is only an estimate
_MOST_PARAMETER_VALUES = 2 * 10**6  # about 20 MB, of the 50 MB that a job may have
_MOST_BROADCASTS = 2400
_MOST_CONTROL_INSTRUCTIONS = 26_800_000
_CONTROL_INSTRUCTIONS = {"rz": 1, "sx": 2, "x": 2, "measure": 10}
_OTHER_GATE_INSTRUCTIONS, _START_INSTRUCTIONS = 5, 50
_USUAL_REPETITION_DELAY = 250e-6


class Device(Backend):
    """A backend with the gates, couplers and timing of an IBM processor."""

    device: Any

    def compile(self, template: QuantumCircuit) -> QuantumCircuit:  # noqa: D102
        return compile_for(self.device, template)

    def seconds_per_shot(self) -> float:
        """Return the longest path through the circuit, plus the wait before the next shot."""
        target = self.device.target

        def duration(name: str, qubits: tuple[int, ...]) -> float:
            return getattr(properties_of(target, name, qubits), "duration", None) or 0.0

        delay = getattr(self.device.configuration(), "default_rep_delay", None)
        return longest_path(self.circuit, duration) + (delay or _USUAL_REPETITION_DELAY)

    def job_limits(self) -> ChunkLimits:  # noqa: D102
        load: Counter[int] = Counter()
        for name, qubits in operations(self.circuit):
            load.update(
                dict.fromkeys(qubits, _CONTROL_INSTRUCTIONS.get(name, _OTHER_GATE_INSTRUCTIONS))
            )
        # IBM does not say whether each parameter set counts its broadcasts again. Assume so.
        broadcasts = self.circuit.count_ops().get("if_else", 0)
        settings = min(
            _MOST_CONTROL_INSTRUCTIONS // (_START_INSTRUCTIONS + max(load.values())),
            _MOST_PARAMETER_VALUES // max(1, self.circuit.num_parameters),
            _MOST_BROADCASTS // broadcasts if broadcasts else MOST_SHOTS_IN_A_JOB,
        )
        shots = min(MOST_SHOTS_IN_A_JOB, int(_MOST_JOB_SECONDS / self.seconds_per_shot()))
        return ChunkLimits(max(1, settings), max(1, shots))


def properties_of(target: Target, name: str, qubits: tuple[int, ...]) -> Any:
    """Return the error and the duration of an instruction, or ``None`` if they are unknown."""
    return target[name].get(qubits) if name in target else None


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
            'qft="unitary", or a device that has it, such as "fake_torino".'
        )
    # Level 2 routes well, but drops rotations below π/2**20, which only a simulator would miss.
    level = 1 if target.build_coupling_map() is None else 2
    try:
        circuit = transpile(template, target=target, optimization_level=level, seed_transpiler=0)
        if any(_is_dead(properties_of(target, *step), step[1]) for step in operations(circuit)):
            living = _without_dead_couplers(target)
            circuit = transpile(
                template, target=living, optimization_level=level, seed_transpiler=0
            )
    except TranspilerError as error:
        raise InputError(
            f"The circuit cannot be compiled for {backend.name}: {error.message} Use another "
            "backend, or a smaller n_qubits."
        ) from error
    return circuit


def _is_dead(properties: Any, qubits: tuple[int, ...] | None) -> bool:
    return len(qubits or ()) == 2 and (getattr(properties, "error", None) or 0) >= 1


def _without_dead_couplers(target: Target) -> Target:
    living = Target(
        num_qubits=target.num_qubits, dt=target.dt, qubit_properties=target.qubit_properties
    )
    for name, sites in target.items():
        operation = target.operation_from_name(name)
        if isinstance(operation, type):  # control flow, which has no sites
            living.add_instruction(operation, name=name)
        else:
            kept = {site: value for site, value in sites.items() if not _is_dead(value, site)}
            living.add_instruction(operation, kept, name=name)
    return living
