"""Take a classical state down a chain, to the qubits and on to their measurement."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, Protocol

import attrs
import numpy as np
from qiskit import QuantumCircuit

from qecd._util.arrays import Floats
from qecd.algebra.walsh import WalshExpansion, for_indices
from qecd.circuits.parts import require_unitary
from qecd.circuits.program import Program
from qecd.errors import CompositionError, InputError
from qecd.levels.base import STATES, Level
from qecd.levels.classical import ClassicalSystem, geometry_of
from qecd.levels.computer import MeasuredBasis, QuantumComputer, torus_matrices
from qecd.levels.conjugacy import angles_of
from qecd.levels.matrices import MatrixMechanics
from qecd.levels.statistical import Measure, PointMass, StatisticalLevel
from qecd.limits import EXACT_TOLERANCE
from qecd.registers.distance import tensor_distance
from qecd.registers.tensors import State


class Step(Protocol):
    """What a circuit needs of a map."""

    @property
    def source(self) -> Level:
        """The level that it maps from."""

    @property
    def target(self) -> Level:
        """The level that it maps to."""

    @property
    def columns(self) -> tuple[str, ...]:
        """What it acts on."""

    def __call__(self, value: Any) -> Any:
        """Map a state or an observable."""

    def display_name(self) -> str:
        """Return what messages call it."""


def apply_in_turn(steps: Iterable[Step], value: Any) -> Any:
    """Return the image of a value under each step, one after another."""
    for step in steps:
        value = step(value)
    return value


def descend(steps: Sequence[Step], x: Any) -> Any:
    """Return the image of a point or of a measure, which enters at its own level."""
    if not (isinstance(x, Measure) and steps and isinstance(steps[0].source, ClassicalSystem)):
        return apply_in_turn(steps, x)
    if isinstance(x, PointMass):
        return apply_in_turn(steps, x.x)
    entries = (k for k, step in enumerate(steps) if isinstance(step.source, StatisticalLevel))
    return apply_in_turn(steps[next(entries, 0) :], x)


@attrs.frozen(eq=False, init=False)
class Route:
    """A chain of states, cut where its circuit evolves: just before the change of basis.

    Attributes:
        to_qubits: The steps before the cut. The circuit prepares whatever state they give.
        computer: The level that they reach.
        to_outcomes: The steps after the cut, whose gates the circuit applies.
    """

    to_qubits: tuple[Step, ...]
    computer: QuantumComputer
    to_outcomes: tuple[Step, ...]

    def __init__(self, chain: Iterable[Step]) -> None:
        steps = tuple(chain)
        if not all(STATES in step.columns for step in steps):
            raise CompositionError(
                f"The chain {chain} acts on observables. Use the chain of states."
            )
        changes = [k for k, step in enumerate(steps) if isinstance(step.target, MeasuredBasis)]
        cut = changes[0] if changes else len(steps)
        level = steps[cut].source if changes else steps[-1].target
        if not isinstance(level, QuantumComputer):
            raise CompositionError(
                f"The chain {chain} does not reach the qubits. Extend it with QubitEncoding and "
                "QFT."
            )
        self.__attrs_init__(steps[:cut], level, steps[cut:])

    def __str__(self) -> str:
        return " >> ".join(step.display_name() for step in self.to_qubits + self.to_outcomes)

    def measured_basis(self) -> MeasuredBasis:
        """Return the last level, or raise if its outcomes stand for no classical states."""
        level = self.to_outcomes[-1].target if self.to_outcomes else None
        if not isinstance(level, MeasuredBasis):
            raise CompositionError(
                f"The chain {self} does not end in the Fourier basis or another measured one, so "
                "its outcomes are not states. End both chains with QFT."
            )
        return level

    def state(self, x: Any) -> State:
        """Return the state of the qubits at time 0."""
        if self.takes_as_it_is(x):
            return _on_qubits(x, self.computer)
        return self.computer.as_state(descend(self.to_qubits, x))

    def takes_as_it_is(self, x: Any) -> bool:
        """Tell whether x is a state of the qubits in place of a point, so no step acts on it."""
        first, *_ = self.to_qubits + self.to_outcomes
        return isinstance(x, State) and isinstance(first.source, ClassicalSystem)

    def probabilities(self, state: State) -> Floats:
        """Return the distribution of the outcomes, for a state of the qubits."""
        measured: State = apply_in_turn(self.to_outcomes, state)
        return measured.probabilities()

    def program(self, x: Any) -> Program:
        """Return the stages of the circuit that starts at x."""
        state, is_given = self.state(x), self.takes_as_it_is(x)
        if not state.is_pure and is_given:
            raise InputError(
                "x is a mixed State, which no single circuit prepares. Run each of its pure parts "
                "and average the estimates, or use probabilities, which takes any State."
            )
        if not state.is_pure:
            raise InputError(
                "x gives a mixed state, which no single circuit prepares. Give one point, or use "
                "probabilities, ideal_measurement or error_budget, which take any measure."
            )
        readout = tuple(map(gates_of, self.to_outcomes))
        if any(gates.num_clbits for gates in readout[:-1]):
            raise CompositionError(
                f"In the chain {self}, a map follows one that measures. Use the unitary QFT before "
                "it."
            )
        own_gates = () if is_given else self._magnitude_gates(state)
        return Program(self.computer, state, readout, magnitude_gates=own_gates)

    def shift_generators(self, matrices: MatrixMechanics) -> tuple[WalshExpansion, ...]:
        """Return, for each torus angle, the Hamiltonian that moves the states along it (Sec. VIII).

        These follow from the index sets. They are tested against the maps, which may be anyone's.
        """
        system = self.computer.system
        first, second = geometry_of(system).probe_points()
        ends = zip(angles_of(system, first), angles_of(system, second), strict=True)
        shift = for_indices([Fraction(b) - Fraction(a) for a, b in ends], matrices.index_sets)
        moved = QuantumComputer(matrices, hamiltonian=shift).conjugate(self.state(first), -1.0)
        if not tensor_distance(moved, self.state(second)) <= EXACT_TOLERANCE:
            raise InputError(
                f"This run must move the point with Rz gates, but the states of {self} do not have "
                'the phase -jθ at the position of index j. Use one point, with readout="plain".'
            )
        units = np.eye(system.dimension).tolist()
        return tuple(for_indices(unit, matrices.index_sets) for unit in units)

    def _magnitude_gates(self, state: State) -> tuple[QuantumCircuit | None, ...]:
        """Return a preparation's own gates, or raise if the circuit could not start with them."""
        for step in self.to_qubits:
            circuits = magnitude_gates_of(step)
            if all(gates is None for gates in circuits):
                continue
            if step is not self.to_qubits[-1] or state.is_joined:
                raise CompositionError(
                    f"{step.display_name()} has magnitude_gates, so it must come last before the "
                    "change of basis, and no map above it may join the registers. Move it, or "
                    "leave its gates to the library."
                )
            return circuits
        return ()


def _on_qubits(state: State, computer: QuantumComputer) -> State:
    """Validate a user's state. One that was made from an array need not know the registers."""
    if state.level is None and state.shape == (2**computer.n_qubits,):
        state = attrs.evolve(state, joined_shape=computer.shape)
    state = computer.as_state(state)
    trace = sum(w.real * math.exp(sum(f.log_trace for f in factors)) for w, factors in state.terms)
    if not abs(trace - 1) <= EXACT_TOLERANCE:
        raise InputError(f"x is a State of trace {trace:.3g}, not 1. Give x.normalized().")
    return state


def gates_of(step: Step) -> QuantumCircuit:
    """Return the gates that carry out a map on the qubits."""
    if not hasattr(step, "gates"):
        raise CompositionError(
            f"{step.display_name()} acts after the evolution, so the circuit needs its gates. "
            "Give it a method gates() that returns a QuantumCircuit."
        )
    gates, n_qubits = step.gates(), sum(widths_of(step))
    if _size_of(gates) not in ((n_qubits, 0), (n_qubits, n_qubits)):
        raise CompositionError(
            f"{step.display_name()}.gates() must return a QuantumCircuit on {n_qubits} qubits, "
            "with no bits, or with one for each qubit if it measures them itself."
        )
    return gates


def magnitude_gates_of(step: Step) -> tuple[QuantumCircuit | None, ...]:
    """Return a preparation's own gates for each register. Any other map has none."""
    if not (hasattr(step, "magnitude_gates") and isinstance(step.source, QuantumComputer)):
        return ()
    name = f"{step.display_name()}.magnitude_gates"
    circuits = tuple(map(step.magnitude_gates, torus_matrices(step.source).index_sets))
    for gates, width in zip(circuits, step.source.widths, strict=True):
        if gates is None:
            continue
        if _size_of(gates) != (width, 0):
            raise CompositionError(
                f"{name} must return a QuantumCircuit for one register, with no bits. For "
                f"{2**width} indices that is {width} qubits."
            )
        require_unitary(name, gates)
    return circuits


def _size_of(gates: object) -> tuple[int, int] | None:
    """Return the qubits and the bits of what a user's method gave, if that is a circuit."""
    return (gates.num_qubits, gates.num_clbits) if isinstance(gates, QuantumCircuit) else None


def widths_of(step: Step) -> tuple[int, ...]:
    """Return the qubits in each register that a map's gates act on."""
    level = step.source.computer if isinstance(step.source, MeasuredBasis) else step.source
    if not isinstance(level, QuantumComputer):
        raise CompositionError(
            f"{step.display_name()} has gates(), so its source must be a level of qubits."
        )
    return level.widths
