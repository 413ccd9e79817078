"""What the quantum levels have in common, and those of matrix mechanics in particular."""

from __future__ import annotations

import abc
from fractions import Fraction
from typing import Any

import attrs

from qecd._util.validation import real_number, shown
from qecd.algebra.walsh import WalshExpansion
from qecd.errors import InputError
from qecd.levels.base import Level, Probes, require_no_observable
from qecd.levels.classical import ClassicalSystem
from qecd.levels.conjugacy import frequencies_of
from qecd.registers.angles import multiples
from qecd.registers.distance import is_compared_whole
from qecd.registers.factor import RealFunction
from qecd.registers.probes import operators_to_probe, states_to_probe, uneven_register
from qecd.registers.tensors import Operator, State, TensorT


class QuantumLevel(Level):
    r"""A level whose states are density operators, and whose dynamics is a unitary group.

    .. math:: \Psi^t \rho = U^{t*} \rho \, U^t, \qquad \mathcal U^t A = U^t A \, U^{t*}
    """

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int | None, ...]:
        """The size of each register; ``None`` where it is infinite."""

    @abc.abstractmethod
    def conjugate(self, value: TensorT, t: float) -> TensorT:
        """Return U^t value U^t*."""

    def evolve(self, state: State, t: float) -> State:
        """Apply the Schrödinger evolution, Eq. (36)."""
        require_no_observable(state)
        return self.as_state(self.conjugate(self.as_state(state), -real_number("t", t)))

    def evolve_observable(self, observable: Operator, t: float) -> Operator:
        """Apply the Heisenberg evolution, Eq. (34)."""
        if isinstance(observable, State):
            raise InputError(f"evolve_observable takes an Operator, got {observable}. Use evolve.")
        moved = self.conjugate(self.as_observable(observable), real_number("t", t))
        return self.as_observable(moved)

    def expectation(self, observable: Operator, state: State) -> complex:
        """Return tr(ρA), Eq. (30): a float, unless it has an imaginary part above rounding."""
        value = self.as_observable(observable).expectation(self.as_state(state))
        size = sum(abs(weight) for weight, _ in observable.terms)
        return value.real if abs(value.imag) <= 1e-12 * size else value

    def as_state(self, value: Any) -> State:
        """Return ``value`` if it is a state of this level."""
        return self._adopt(value, State)

    def as_observable(self, value: Any) -> Operator:
        """Return ``value`` if it is an operator of this level."""
        return self._adopt(value, Operator)

    def probe_states(self) -> Probes:
        """Return a pure state and a mixed one."""
        return states_to_probe([uneven_register(size) for size in self.shape if size])

    def probe_observables(self) -> Probes:
        """Return a sum of bands."""
        return operators_to_probe(self.shape)

    def probe_harmonic(self) -> int:  # noqa: D102
        if is_compared_whole(self.shape):
            return max(size or 0 for size in self.shape)
        return 2 if None in self.shape else 3  # two positions apart, with index 0 left out between

    def _adopt(self, value: Any, kind: type[TensorT]) -> TensorT:
        if not isinstance(value, kind) or value.level not in (None, self):
            raise InputError(
                f"Expected a value of type {kind.__name__} on {self}, got {shown(value)}. "
                "Use the maps to bring it to this level."
            )
        if value.shape != self.shape:
            raise InputError(
                f"{self} has registers of sizes {shown(self.shape)}, but this {kind.__name__} has "
                f"{shown(value.shape)}."
            )
        return value if value.level is self else attrs.evolve(value, level=self)


class MatrixLevel(QuantumLevel):
    """A quantum system on 2ⁿ eigenfunctions of its own dynamics, which qubits can hold.

    A subclass gives ``system``, ``widths``, :meth:`conjugate` and :meth:`walsh_terms`.

    Attributes:
        widths: The number of qubits in each register.
    """

    widths: tuple[int, ...]

    @property
    @abc.abstractmethod
    def system(self) -> ClassicalSystem:
        """The classical system."""

    @abc.abstractmethod
    def walsh_terms(self) -> WalshExpansion:
        """Return the Hamiltonian on the qubits: each basis function's frequency, by position."""

    def settings(self) -> dict[str, Any]:
        """Return what a run records of this level, as JSON data."""
        return {}

    @property
    def n_qubits(self) -> int:
        """The total number of qubits."""
        return sum(self.widths)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of basis functions in each register."""
        return tuple(2**width for width in self.widths)


def koopman_phase(system: ClassicalSystem, register: int, t: float) -> RealFunction:
    """Return the function j ↦ jαt, one register's share of the phase of U^t on ψ_j."""
    angle = Fraction(frequencies_of(system)[register]) * Fraction(t)
    return lambda indices: multiples(angle, indices)
