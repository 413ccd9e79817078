"""The quantum Fourier transform."""

import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, TypeGuard

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import QFTGate

from qecd._util.subclassing import extensible
from qecd._util.validation import overrides, require_dense_check, shown
from qecd.algebra.walsh import lowest_qubits
from qecd.checks.gates import basis_labels, basis_state, check_gates, register_labels
from qecd.checks.report import Check, Kind, Residual, verify
from qecd.checks.squares import check_square
from qecd.circuits.parts import require_unitary, without_measurements
from qecd.circuits.program import measured_bits
from qecd.circuits.route import Step, gates_of
from qecd.circuits.unitary import Unitary
from qecd.errors import CompositionError
from qecd.levels.computer import FourierBasis, QuantumComputer
from qecd.limits import MAX_QFT_DISTANCE
from qecd.maps.base import Map
from qecd.registers.angles import grid_angles
from qecd.registers.distance import tensor_distance
from qecd.registers.register_state import RegisterState
from qecd.registers.tensors import State, TensorSum, TensorT

FAR_FROM_QFT = (
    "That is too far to bound its error. See that it has its swaps, that each register has a QFT "
    "of its own, and that it keeps its larger rotations."
)


@extensible
@attrs.frozen
class QFT(Map):
    r"""Apply a quantum Fourier transform to each register, Eqs. (68) to (70).

    .. math:: \mathfrak F |a\rangle = \frac{1}{\sqrt N} \sum_b e^{+2\pi i a b / N} |b\rangle

    It acts on states and on observables, and nearly diagonalizes the latter, Eq. (72). The sign is
    that of Qiskit's ``QFTGate``. With the sign printed in the paper, outcomes would track -x(t).

    A subclass may give other :meth:`gates`. If they are only near the QFT, it also sets
    ``approximate = True``. The map is then what its gates do, and the bounds allow for its
    :attr:`distance`.

    Attributes:
        dynamic: Use the semiclassical circuit, which measures each qubit as soon as it is done and
            feeds the bit forward. It gives the same outcomes with no two-qubit gate.
    """

    source: QuantumComputer = attrs.field(alias="computer")
    target: FourierBasis = attrs.field(init=False, repr=False)
    dynamic: bool = attrs.field(default=False, kw_only=True)

    approximate: ClassVar[bool] = False
    equation = "(70)"
    formula = "|a⟩ ↦ Σ_b exp(2πi ab/N) |b⟩ / √N, Eq. (69)"

    @target.default
    def _fourier_basis(self) -> FourierBasis:
        return FourierBasis(self.source)

    def apply(self, value: TensorT) -> TensorT:
        """Return the state or the operator in the Fourier basis."""
        return self._unitary.apply(value) if self.approximate else value.fourier()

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

    @property
    def distance(self) -> float:
        """How far the gates are from the QFT: in operator norm, up to a global phase."""
        return self._unitary.distance_from_qft

    def square_bound(self, value: Any, t: float) -> float:
        """Return four times an approximate QFT's distance: each path has it on two sides."""
        return 4 * qft_distance([self])

    def run_checks(self, columns: tuple[str, ...]) -> Iterator[Check]:
        """Also check the sign, since (72) is too loose at small n and large τ to tell it."""
        if self.approximate:
            yield self._check_distance()
            yield from (check_square(self, column, _frobenius_distance) for column in columns)
            if overrides(self, QFT, "apply"):  # or else the map is its gates
                yield check_gates(self)
            return
        name = f"{self.display_name()} has exp(+2 pi i ab/N) on basis states"
        yield self._with_remedy(verify(name, "(68)", self._sign_residuals, kind=Kind.DEFINITION))
        yield from map(self._with_remedy, super().run_checks(columns))

    def commutes_by_definition(self) -> bool:
        """Tell whether this is the very transform by which the Fourier basis evolves."""
        return not (self.approximate or overrides(self, QFT, "apply"))

    @functools.cached_property
    def _unitary(self) -> Unitary:
        gates = without_measurements(gates_of(self))
        require_unitary(f"{self.display_name()}.gates()", gates)
        return Unitary.of(gates, self.source.widths)

    def _check_distance(self) -> Check:
        def residuals() -> Iterator[Residual]:
            if self._unitary.is_nearer_the_inverse_qft:
                raise CompositionError(
                    "Its gates are nearer to the inverse QFT, so outcomes would track -x(t). Use "
                    "the sign of Qiskit's QFTGate, exp(+2 pi i ab/N)."
                )
            yield Residual(self.distance, "", slack=self.distance, scale=MAX_QFT_DISTANCE)

        name = f"{self.display_name()} is near the QFT"
        check = verify(name, "(68)", residuals, kind=Kind.DEFINITION)
        if math.isnan(check.error):
            return check
        verdict = "The bounds allow for that." if check.status == "passed" else FAR_FROM_QFT
        reason = f"Its distance from the QFT is {check.error:.3g}. {verdict}"
        return attrs.evolve(check, tolerance=MAX_QFT_DISTANCE, reason=reason)

    def _with_remedy(self, check: Check) -> Check:
        if check.status != "failed" or not overrides(self, QFT, "gates"):
            return check
        remedy = "If it is meant to be only near the QFT, set approximate = True in its class."
        return attrs.evolve(check, reason=f"{check.reason} {remedy}")

    def _sign_residuals(self) -> Iterator[Residual]:
        widths = self.source.widths
        for label in basis_labels(sum(widths)):
            expected = State.product(
                map(_plane_wave, self.source.shape, register_labels(label, widths))
            )
            error = tensor_distance(self(basis_state(label, widths)), expected)
            yield Residual(error, f"for the basis state {shown(label)}")


def is_approximate(step: Step) -> TypeGuard[QFT]:
    """Tell whether a map is an approximate QFT."""
    return isinstance(step, QFT) and step.approximate


def qft_distance(steps: Iterable[Step]) -> float:
    """Return the distance of the approximate QFT among these maps, or 0 if there is none."""
    return sum(step.distance for step in steps if is_approximate(step))


def _frobenius_distance(first: TensorSum[Any], second: TensorSum[Any]) -> float:
    """Compare in a norm that no unitary changes, as the bound on the square needs."""
    require_dense_check(math.prod(size or 0 for size in first.shape).bit_length() - 1)
    one, other = first.to_matrix(), second.to_matrix()
    return float(np.linalg.norm(one - other) / np.linalg.norm(one))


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
