"""The stages of a chain's circuit: prepare, evolve, change basis, measure."""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import attrs
import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import ParameterExpression, ParameterVector

from qecd._util.arrays import Floats, Labels
from qecd._util.validation import real_number
from qecd.algebra.walsh import WalshExpansion
from qecd.circuits.synthesis import is_unentangled, preparation_circuit, rotate_z_strings
from qecd.errors import TooLargeError
from qecd.levels.computer import QuantumComputer
from qecd.limits import MAX_PARAMETER_QUBITS
from qecd.registers.angles import multiples
from qecd.registers.labels import Indices, as_labels
from qecd.registers.tensors import State


@attrs.frozen(eq=False)
class Program:
    """Everything about a circuit but the angles of its Z rotations.

    Time enters only through those angles. So does a shift of the point on the torus, and one
    compiled circuit therefore serves a whole run.

    Attributes:
        computer: The level on which the state is prepared and evolved.
        state: The pure state at time 0.
        readout: The gates of the maps that follow, such as the QFT.
        index_sets: In the Fourier basis, the indices that each register holds.
        generators: For each torus angle, the Hamiltonian that moves it at unit speed. Empty if
            the point is never shifted.
        ends_in_plain_qft: Whether the readout is known to be the built-in QFT and nothing else.
        qft_distance: If it is an approximate QFT and nothing else, a bound on its distance.
        magnitude_gates: For each register, a preparation's own gates or ``None``; or else empty.
    """

    computer: QuantumComputer
    state: State
    readout: tuple[QuantumCircuit, ...]
    index_sets: tuple[Indices, ...] = ()
    generators: tuple[WalshExpansion, ...] = ()
    ends_in_plain_qft: bool = False
    qft_distance: float | None = None
    magnitude_gates: tuple[QuantumCircuit | None, ...] = ()

    @functools.cached_property
    def masks(self) -> list[int]:
        """The Z string of each rotation. A constant term is a global phase, and has none."""
        expansions = (self.computer.walsh, *self.generators)
        return sorted({mask for walsh in expansions for mask, _ in walsh.terms if mask})[::-1]

    @functools.cached_property
    def is_unentangled(self) -> bool:
        """Whether the qubits stay in a product state with flat magnitudes, up to the readout."""
        return (
            not self.state.is_joined
            and all(mask.bit_count() == 1 for mask in self.masks)
            and all(map(is_unentangled, self.state.registers))
        )

    def circuit(self, t: float | ParameterExpression) -> QuantumCircuit:
        """Return the measured circuit for one time."""
        if not isinstance(t, ParameterExpression):
            return self._assemble(self.angles(np.array([real_number("t", t)]))[0].tolist())
        if max(self.computer.widths) > MAX_PARAMETER_QUBITS:
            raise TooLargeError(
                f"t may be a Parameter for at most {MAX_PARAMETER_QUBITS} qubits a register, since "
                "Qiskit would multiply it out in floats and lose the phases. Give t as a number."
            )
        return self._assemble([float(rate) * t for rate in self._rates(self.computer.walsh)])

    def template(self) -> QuantumCircuit:
        """Return one circuit for all times. Its parameter with index k takes column k of angles."""
        return self._assemble(list(ParameterVector("angle", len(self.masks))))

    def angles(self, times: Floats) -> Floats:
        """Return the reduced angle of each rotation, with one row for each time."""
        return self._table(self.computer.walsh, times, multiples)

    def shift_angles(self, shifts: Floats, *, in_turns: bool) -> Floats:
        """Return what to add to the angles to shift the point, for shifts of shape (rows, d).

        A shift in turns is exact, as half a turn must be: the float nearest π would not do.
        """
        total = np.zeros((len(shifts), len(self.masks)))
        for axis in np.flatnonzero(shifts.any(axis=0)):
            reduce = _in_turns if in_turns else multiples
            total += self._table(self.generators[axis], shifts[:, axis], reduce)
        return total

    def _rates(self, walsh: WalshExpansion) -> list[Fraction]:
        """Return 2h for each mask, since exp(-ihtZ) is Rz(2ht)."""
        terms = dict(walsh.terms)
        return [2 * Fraction(terms.get(mask, 0)) for mask in self.masks]

    def _table(
        self, walsh: WalshExpansion, amounts: Floats, reduce: Callable[[Fraction, Labels], Floats]
    ) -> Floats:
        rates = self._rates(walsh)
        denominator = math.lcm(*(rate.denominator for rate in rates))
        numerators = as_labels([int(rate * denominator) for rate in rates])
        distinct, positions = np.unique(amounts, return_inverse=True)
        rows = [reduce(Fraction(amount) / denominator, numerators) for amount in distinct.tolist()]
        return np.asarray(np.array(rows)[positions] % math.tau)

    def _assemble(self, angles: Sequence[float | ParameterExpression]) -> QuantumCircuit:
        widths = self.computer.widths
        registers = [QuantumRegister(m, f"theta{r}") for r, m in enumerate(widths, start=1)]
        circuit = QuantumCircuit(*registers[::-1], measured_bits(sum(widths)))

        targets = [circuit.qubits] if self.state.is_joined else registers
        own = self.magnitude_gates or [None] * len(targets)
        for state, gates, qubits in zip(self.state.registers, own, targets, strict=True):
            circuit.compose(preparation_circuit(state, gates), qubits, inplace=True)
        circuit.barrier(label="prepared")

        rotate_z_strings(circuit, self.masks, angles)
        circuit.barrier(label="evolved")

        for gates in self.readout:
            circuit.compose(gates, inplace=True)
        if not any(gates.num_clbits for gates in self.readout):
            circuit.measure(circuit.qubits, circuit.clbits)
        return circuit


def _in_turns(amount: Fraction, numerators: Labels) -> Floats:
    """Return ``numerators * amount`` turns in radians, reduced exactly."""
    whole = amount.denominator
    return np.array(
        [math.tau * (amount.numerator * n % whole / whole) for n in numerators.tolist()]
    )


def measured_bits(n_qubits: int) -> ClassicalRegister:
    """Return the register into which every circuit is measured."""
    return ClassicalRegister(n_qubits, "meas")


def columns_of(circuit: QuantumCircuit) -> list[int]:
    """Return the column of angles that each parameter takes, in a template or a part of one."""
    return [parameter.index for parameter in circuit.parameters]
