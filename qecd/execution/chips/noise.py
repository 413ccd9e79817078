"""A chip's noise on just the qubits that a circuit uses.

It is what ``AerSimulator.from_backend`` would apply to the scheduled circuit. Building that for a
whole device takes far longer than the simulation.
"""

import math
from typing import Any

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Qubit
from qiskit.quantum_info import Kraus
from qiskit.transpiler import Target

from qecd.circuits.size import operations
from qecd.execution.chips.chip import Chip


@attrs.frozen(eq=False)
class Noise:
    """The noise on the parts of one compiled circuit, which keep that circuit's qubit objects."""

    chip: Chip
    circuit: QuantumCircuit

    def gate_errors(self, part: QuantumCircuit) -> list[tuple[str, tuple[int, ...], Any]]:
        """Return the name, the qubits within the part, and Aer's error for each noisy gate."""
        from qiskit_aer.noise.device import basic_device_gate_errors

        target, physical = self.chip.target, list(map(self._physical, part.qubits))
        sites: dict[str, dict[tuple[int, ...], Any]] = {}
        for name, qubits in operations(part):
            if name != "delay":
                properties = self.chip.properties(name, tuple(physical[k] for k in qubits))
                sites.setdefault(name, {})[qubits] = properties
        used = Target(
            num_qubits=len(physical),
            qubit_properties=[target.qubit_properties[q] for q in physical],
        )
        for name, properties in sites.items():
            used.add_instruction(target.operation_from_name(name), properties)
        return list(basic_device_gate_errors(target=used))

    def gate_model(self, part: QuantumCircuit) -> Any:
        """Return the errors of a part's gates as Aer's ``NoiseModel``."""
        from qiskit_aer.noise import NoiseModel

        model = NoiseModel(basis_gates=list({name for name, _ in operations(part)}))
        for name, qubits, error in self.gate_errors(part):
            model.add_quantum_error(error, name, qubits)
        return model

    def with_decay(self, part: QuantumCircuit, *, as_kraus: bool = False) -> QuantumCircuit:
        """Return a part with thermal relaxation in place of each of its delays.

        Kraus operators are faster on a density matrix, and slower shot by shot.
        """
        from qiskit_aer.noise import thermal_relaxation_error

        noisy = part.copy_empty_like()
        for step in part.data:
            if step.name == "delay":
                error = thermal_relaxation_error(*self.lifetimes(step.qubits[0]), step.params[0])
                noisy.append((Kraus(error) if as_kraus else error).to_instruction(), step.qubits)
            else:
                noisy.append(step, copy=False)
        return noisy

    def lifetimes(self, qubit: Qubit) -> tuple[float, float]:
        """Return a qubit's T1 and T2."""
        return self.chip.lifetimes(self._physical(qubit))

    def readout_error(self, qubit: Qubit) -> float:
        """Return the chance that a qubit is misread."""
        return self.chip.error("measure", (self._physical(qubit),))

    def confusion(self, qubit: Qubit) -> list[list[float]]:
        """Return the chance of each reading, with a row for each true value."""
        error = self.readout_error(qubit)
        return [[1 - error, error], [error, 1 - error]]

    def measurement(self, qubit: Qubit) -> Instruction:
        """Return the channel that leaves the qubit in the value that was read, right or wrong."""
        basis, confusion = np.eye(2), self.confusion(qubit)
        return Kraus(
            [
                math.sqrt(confusion[true][read]) * np.outer(basis[read], basis[true])
                for true in (0, 1)
                for read in (0, 1)
            ]
        ).to_instruction()

    def _physical(self, qubit: Qubit) -> int:
        return int(self.circuit.find_bit(qubit).index)
