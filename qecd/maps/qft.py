"""The quantum Fourier transform."""

import math
from collections.abc import Iterator

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import QFTGate

from qecd._util.validation import shown
from qecd.algebra.walsh import lowest_qubits
from qecd.checks.gates import basis_labels, basis_state, register_labels
from qecd.checks.report import Check, Kind, Residual, verify
from qecd.circuits.program import measured_bits
from qecd.levels.computer import QuantumComputer
from qecd.levels.measured import FourierBasis
from qecd.maps.base import Map
from qecd.registers.angles import grid_angles
from qecd.registers.distance import tensor_distance
from qecd.registers.register_state import RegisterState
from qecd.registers.tensors import State, TensorT


@attrs.frozen
class QFT(Map):
    r"""Apply a quantum Fourier transform to each register, Eqs. (68) to (70).

    .. math:: \mathfrak F |a\rangle = \frac{1}{\sqrt N} \sum_b e^{+2\pi i a b / N} |b\rangle

    It acts on states and on observables, and nearly diagonalizes the latter, Eq. (72). The sign is
    that of Qiskit's ``QFTGate``. With the sign printed in the paper, outcomes would track -x(t).

    Attributes:
        dynamic: Use the semiclassical circuit, which measures each qubit as soon as it is done and
            feeds the bit forward. It gives the same outcomes with no two-qubit gate.
    """

    source: QuantumComputer = attrs.field(alias="computer")
    target: FourierBasis = attrs.field(init=False, repr=False)
    dynamic: bool = attrs.field(default=False, kw_only=True)

    equation = "(70)"
    formula = "|a⟩ ↦ Σ_b exp(2πi ab/N) |b⟩ / √N, Eq. (69)"

    @target.default
    def _fourier_basis(self) -> FourierBasis:
        return FourierBasis(self.source)

    def apply(self, value: TensorT) -> TensorT:
        """Return the state or the operator in the Fourier basis."""
        return value.fourier()

    def gates(self) -> QuantumCircuit:
        """Return one ``QFTGate`` for each register, or the dynamic circuit, which measures."""
        widths, n_qubits = self.source.widths, self.source.n_qubits
        circuit = QuantumCircuit(n_qubits)
        if self.dynamic:  # Qiskit cannot draw a branch that was built on other bits
            circuit.add_register(measured_bits(n_qubits))
        for width, lowest in zip(widths, lowest_qubits(widths), strict=True):
            register = range(lowest, lowest + width)
            if self.dynamic:
                _measure_and_feed_forward(circuit, register)
            else:
                circuit.append(QFTGate(width), register)
        return circuit

    def display_name(self) -> str:  # noqa: D102
        name = super().display_name()
        return f"{name}(dynamic)" if self.dynamic else name

    def run_checks(self, columns: tuple[str, ...]) -> Iterator[Check]:
        """Also check the sign, since (72) is too loose at small n and large τ to tell it."""
        name = f"{self.display_name()} has exp(+2 pi i ab/N) on basis states"
        yield verify(name, "(68)", self._sign_residuals, kind=Kind.DEFINITION)
        yield from super().run_checks(columns)

    def commutes_by_definition(self) -> bool:
        """Tell whether this is the very transform by which the Fourier basis evolves."""
        return type(self).apply is QFT.apply

    def _sign_residuals(self) -> Iterator[Residual]:
        widths = self.source.widths
        for label in basis_labels(sum(widths)):
            expected = State.product(
                map(_plane_wave, self.source.shape, register_labels(label, widths))
            )
            error = tensor_distance(self(basis_state(label, widths)), expected)
            yield Residual(error, f"for the basis state {shown(label)}")


def _measure_and_feed_forward(circuit: QuantumCircuit, register: range) -> None:
    """Read the top qubit into the lowest bit, and so on down.

    Each bit has one branch, with constant angles and no measurement in it, as IBM requires.
    """
    for qubit, bit in zip(reversed(register), register, strict=True):
        circuit.h(qubit)
        circuit.measure(qubit, bit)
        if later := range(register.start, qubit):
            with circuit.if_test((circuit.clbits[bit], 1)):
                for other in later:
                    circuit.p(math.ldexp(math.pi, other - qubit), other)


def _plane_wave(size: int, wavenumber: int) -> RegisterState:
    return RegisterState(
        size,
        lambda b: np.full(len(b), -math.log(size) / 2),
        lambda b: grid_angles(b.astype(object) * wavenumber % size, size),
    )
