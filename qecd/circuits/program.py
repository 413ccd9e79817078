"""The stages of a chain's circuit: prepare, evolve, change basis, measure."""

import functools
import itertools
from collections.abc import Sequence

import attrs
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import ParameterExpression, ParameterVector

from qecd.algebra.tensors import State
from qecd.algebra.walsh import WalshExpansion, lowest_qubits, qubits_of
from qecd.circuits.preparation import preparation_circuit
from qecd.errors import TooLargeError
from qecd.levels.computer import QuantumComputer
from qecd.limits import MAX_PARAMETER_QUBITS
from qecd.validation import real_number


@attrs.frozen(eq=False)
class Program:
    """Everything about a circuit but the time.

    Attributes:
        computer: The level on which the state is prepared and evolved.
        state: The pure state at time 0.
        readout: The gates of the maps that follow, such as the QFT.
    """

    computer: QuantumComputer
    state: State
    readout: tuple[QuantumCircuit, ...]

    def circuit(self, t: float | ParameterExpression) -> QuantumCircuit:
        """Return the measured circuit for one time."""
        if not isinstance(t, ParameterExpression):
            return self._assemble(self.angles(real_number("t", t)))
        if max(self.computer.widths) > MAX_PARAMETER_QUBITS:
            raise TooLargeError(
                f"t may be a Parameter for at most {MAX_PARAMETER_QUBITS} qubits a register, since "
                "Qiskit would multiply it out in floats and lose the phases. Give t as a number."
            )
        return self._assemble([float(2 * h) * t for _, h in self._hamiltonian.terms])

    def template(self) -> tuple[QuantumCircuit, ParameterVector]:
        """Return one circuit for all times, and its parameters, which take :meth:`angles`."""
        parameters = ParameterVector("angle", len(self._hamiltonian.terms))
        return self._assemble(list(parameters)), parameters

    def angles(self, t: float) -> list[float]:
        """Return the reduced Rz angle of each term of the Hamiltonian."""
        return self._hamiltonian.angles(t)

    @functools.cached_property
    def _hamiltonian(self) -> WalshExpansion:
        """The Hamiltonian without its constant term, which is a global phase."""
        walsh = self.computer.walsh
        return WalshExpansion(walsh.n_qubits, tuple(term for term in walsh.terms if term[0]))

    def _assemble(self, angles: Sequence[float | ParameterExpression]) -> QuantumCircuit:
        widths = self.computer.widths
        registers = [QuantumRegister(m, f"theta{r}") for r, m in enumerate(widths, start=1)]
        circuit = QuantumCircuit(*registers[::-1], ClassicalRegister(sum(widths), "meas"))

        targets = [circuit.qubits] if self.state.is_joined else registers
        for state, qubits in zip(self.state.registers, targets, strict=True):
            circuit.compose(preparation_circuit(state), qubits, inplace=True)
        circuit.barrier(label="prepared")

        for (mask, _), angle in zip(self._hamiltonian.terms, angles, strict=True):
            _rotate_z_string(circuit, qubits_of(mask), angle)
        circuit.barrier(label="evolved")

        for gates in self.readout:
            circuit.compose(gates, inplace=True)
        circuit.measure(circuit.qubits, circuit.clbits)
        return circuit


def _rotate_z_string(
    circuit: QuantumCircuit, qubits: list[int], angle: float | ParameterExpression
) -> None:
    """Apply exp(-i angle Z…Z / 2): a ladder of CNOTs gathers the parity on the last qubit."""
    ladder = list(itertools.pairwise(qubits))
    for control, target in ladder:
        circuit.cx(control, target)
    circuit.rz(angle, qubits[-1])
    for control, target in reversed(ladder):
        circuit.cx(control, target)


def independent_parts(circuit: QuantumCircuit, widths: Sequence[int]) -> list[QuantumCircuit]:
    """Return a program's gates register by register, or all in one if a gate spans registers.

    The most significant part comes first. Barriers and the final measurements are left out.
    """
    parts = [QuantumCircuit(width) for width in widths]
    places = {
        circuit.qubits[lowest + k]: (part, k)
        for part, lowest in zip(parts, lowest_qubits(widths), strict=True)
        for k in range(part.num_qubits)
    }
    for instruction in circuit.data:
        if instruction.name in ("barrier", "measure"):
            continue
        owners, qubits = zip(*[places[qubit] for qubit in instruction.qubits], strict=True)
        if any(owner is not owners[0] for owner in owners):
            return independent_parts(circuit, [circuit.num_qubits])
        owners[0].append(instruction.operation, qubits, copy=False)
    return parts
