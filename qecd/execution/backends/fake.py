"""Fake IBM devices: Aer with a device's recorded noise, on just the qubits that a circuit uses.

The noise is what ``AerSimulator.from_backend`` would apply. Building it for a whole device takes
far longer than the simulation.
"""

import difflib
import functools
import math
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Qubit
from qiskit.quantum_info import Kraus
from qiskit.transpiler import Target

from qecd._util.validation import shown
from qecd.circuits.parts import independent_parts, without_measurements
from qecd.circuits.program import Program
from qecd.circuits.size import operations
from qecd.errors import InputError, TooLargeError
from qecd.execution.backends.aer import ProbabilitySampler, chunk_limits
from qecd.execution.backends.base import Sampler, Simulator
from qecd.execution.backends.devices import Device, properties_of
from qecd.execution.backends.qiskit_backend import ShotSampler
from qecd.limits import MAX_NOISY_QUBITS

_DENSITY_MATRIX_QUBITS = 10
_FUSED_FROM_QUBITS = 5  # merging each gate with its noise is four times faster at 7 qubits


@functools.cache
def fake_device(name: str) -> Any:
    """Return the fake device with a name such as ``"fake_torino"``."""
    from qiskit_ibm_runtime import fake_provider  # slow to load

    kinds = {getattr(kind, "backend_name", None): kind for kind in vars(fake_provider).values()}
    if name not in kinds:
        near = difflib.get_close_matches(name, [known for known in kinds if known], n=3, cutoff=0)
        raise InputError(f"backend {shown(name)} is not a fake device. Try {', '.join(near)}.")
    return kinds[name]()


class FakeDevice(Device, Simulator):
    """A fake device."""

    nature = "a fake device, with simulated noise"

    def __init__(self, program: Program, device: Any) -> None:
        super().__init__(program)
        self.device, self.name = device, device.name

    def sampler(self, shots: int | None) -> Sampler:  # noqa: D102
        computer = self.program.computer
        is_entangling = any(len(qubits) > 1 for _, qubits in operations(self.circuit))
        parts = independent_parts(self.circuit, computer.widths)
        widest = max(part.num_qubits for part in parts)
        if widest <= _DENSITY_MATRIX_QUBITS and not self._has_noisy_branches():
            circuits = [without_measurements(part, self._noisy_measurement) for part in parts]
            options = [self._density_options(part) for part in parts]
            for circuit, part in zip(circuits, parts, strict=True):
                circuit.save_probabilities(range(part.num_clbits))
            return ProbabilitySampler(
                circuits, computer.shape, chunk_limits(8 * 4**widest), options
            )

        from qiskit_aer import AerSimulator

        (whole,) = independent_parts(self.circuit, [computer.n_qubits])
        if is_entangling and whole.num_qubits > MAX_NOISY_QUBITS:
            raise TooLargeError(
                f"Noise can be simulated on up to {MAX_NOISY_QUBITS} entangled qubits, and this "
                f'circuit uses {whole.num_qubits}. Use preparation="hadamard" with qft="dynamic", '
                'which entangles none, or backend="analytic" without noise.'
            )
        noise = self._gate_noise(whole)
        for k, qubit in enumerate(whole.qubits):
            noise.add_readout_error(self._confusion(qubit), [k])
        method = "statevector" if is_entangling else "matrix_product_state"
        simulator = AerSimulator(method=method, noise_model=noise)
        return ShotSampler(simulator, whole, computer.shape, is_aer=True)

    def _has_noisy_branches(self) -> bool:
        """Tell whether a branch holds more than Rz gates, which alone are free of noise."""
        branches = [step.operation for step in self.circuit.data if step.is_control_flow()]
        return any(set(body.count_ops()) - {"rz"} for branch in branches for body in branch.blocks)

    def _density_options(self, part: QuantumCircuit) -> dict[str, Any]:
        return {
            "method": "density_matrix",
            "noise_model": self._gate_noise(part),
            "fusion_threshold": _FUSED_FROM_QUBITS - 1,
            "fusion_max_qubit": 2,
        }

    def _gate_noise(self, part: QuantumCircuit) -> Any:
        from qiskit_aer.noise import NoiseModel
        from qiskit_aer.noise.device import basic_device_gate_errors

        target = self.device.target
        physical = [self.circuit.find_bit(qubit).index for qubit in part.qubits]
        sites: dict[str, dict[tuple[int, ...], Any]] = {}
        for name, qubits in operations(part):
            properties = properties_of(target, name, tuple(physical[k] for k in qubits))
            sites.setdefault(name, {})[qubits] = properties
        used = Target(
            num_qubits=len(physical),
            qubit_properties=[target.qubit_properties[q] for q in physical],
        )
        for name, properties in sites.items():
            used.add_instruction(target.operation_from_name(name), properties)
        noise = NoiseModel(basis_gates=list(sites))
        for name, qubits, error in basic_device_gate_errors(target=used):
            noise.add_quantum_error(error, name, qubits)
        return noise

    def _confusion(self, qubit: Qubit) -> list[list[float]]:
        """Return the chance of each reading, with a row for each true value."""
        site = (self.circuit.find_bit(qubit).index,)
        error = getattr(properties_of(self.device.target, "measure", site), "error", None) or 0.0
        return [[1 - error, error], [error, 1 - error]]

    def _noisy_measurement(self, qubit: Qubit) -> Instruction:
        """Return the channel that leaves the qubit in the value that was read, right or wrong."""
        basis, confusion = np.eye(2), self._confusion(qubit)
        return Kraus(
            [
                math.sqrt(confusion[true][read]) * np.outer(basis[read], basis[true])
                for true in (0, 1)
                for read in (0, 1)
            ]
        ).to_instruction()
