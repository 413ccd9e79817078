"""Check a map's gates against its ``apply``."""

import functools
import math
import random
from collections.abc import Iterator, Sequence

import numpy as np
from qiskit import QuantumCircuit

from qecd._util.arrays import Complexes
from qecd._util.validation import shown
from qecd.checks.report import Check, Kind, Residual, verify
from qecd.checks.squares import Arrow
from qecd.circuits.parts import widest_matrix, without_measurements
from qecd.circuits.route import gates_of, widths_of
from qecd.circuits.simulation import basis_qubits, run_dense, run_unentangled, state_of_qubits
from qecd.errors import TooLargeError
from qecd.limits import DENSE_CHECK_QUBITS, MAX_EXACT_PREPARATION_QUBITS
from qecd.registers.angles import separation
from qecd.registers.distance import tensor_distance
from qecd.registers.labels import as_labels, split_labels
from qecd.registers.register_state import RegisterState
from qecd.registers.tensors import State

_EXHAUSTIVE_QUBITS = 4
_WIDEST_CHECKED_REGISTER = 200


def check_gates(step: Arrow) -> Check:
    """Check that a map's gates do what the map does."""
    return verify(
        f"the gates of {step.display_name()} carry out the map",
        step.equation,
        functools.partial(_residuals, step),
        kind=Kind.GATES,
        subject=step.display_name(),
    )


def _residuals(step: Arrow) -> Iterator[Residual]:
    """Compare the gates with the map: on a random state if that is cheap, else on basis states."""
    widths = widths_of(step)
    if max(widths) > _WIDEST_CHECKED_REGISTER:
        raise TooLargeError(f"Gates are followed on up to {_WIDEST_CHECKED_REGISTER} qubits.")
    gates = without_measurements(gates_of(step))
    if sum(widths) <= max(DENSE_CHECK_QUBITS, widest_matrix(gates)):
        yield _on_random_state(step, gates, widths)
    else:
        yield from _on_basis_states(step, gates, widths)


def preparation_error(gates: QuantumCircuit, wanted: RegisterState) -> float:
    """Return how far from a state the gates take |0…0⟩, whatever the global phase."""
    if (width := gates.num_qubits) > MAX_EXACT_PREPARATION_QUBITS:
        (qubits,) = run_unentangled(gates, basis_qubits([0], width))
        return tensor_distance(state_of_qubits(qubits, [width]), State.product([wanted]))
    made, vector = run_dense(gates), wanted.to_vector()
    return float(np.linalg.norm(made - np.exp(1j * np.angle(np.vdot(vector, made))) * vector))


def basis_labels(n_qubits: int) -> list[int]:
    """Return every basis state of a few qubits, or a seeded sample of more."""
    if n_qubits <= _EXHAUSTIVE_QUBITS:
        return list(range(2**n_qubits))
    rng = random.Random(n_qubits)
    return [0, 1, 2**n_qubits - 1, *(rng.getrandbits(n_qubits) for _ in range(3))]


def register_labels(label: int, widths: Sequence[int]) -> list[int]:
    """Return each register's part of a basis state's label."""
    return [int(part[0]) for part in split_labels(as_labels([label]), [2**m for m in widths])]


def basis_state(label: int, widths: Sequence[int]) -> State:
    """Return a basis state of the qubits."""
    sizes = [2**width for width in widths]
    return State.product(map(RegisterState.basis, sizes, register_labels(label, widths)))


def _on_random_state(step: Arrow, gates: QuantumCircuit, widths: Sequence[int]) -> Residual:
    rng = np.random.default_rng(0)

    def register(width: int) -> RegisterState:
        vector = rng.normal(size=2**width) + 1j * rng.normal(size=2**width)
        return RegisterState.from_vector(len(vector), lambda: vector).normalized()

    state = State.product(map(register, widths))
    by_gates = run_dense(gates, state.to_vector())
    gap = step(state).to_matrix() - np.outer(by_gates, by_gates.conj())
    return Residual(float(np.linalg.norm(gap)), "for a random state")


def _on_basis_states(
    step: Arrow, gates: QuantumCircuit, widths: Sequence[int]
) -> Iterator[Residual]:
    labels = basis_labels(sum(widths))
    outputs = run_unentangled(gates, basis_qubits(labels, sum(widths)))
    global_phases = []
    for label, qubits in zip(labels, outputs, strict=True):
        by_map, by_gates = step(basis_state(label, widths)), state_of_qubits(qubits, widths)
        where = f"for the basis state {shown(label)}"
        peaks = register_labels(_likeliest(qubits), widths)
        yield Residual(tensor_distance(by_map, by_gates), where)
        if by_map.is_pure and not by_map.is_joined:
            # A diagonal gate changes no basis state, but for this phase.
            global_phases.append(_phase_at(by_map, peaks) - _phase_at(by_gates, peaks))
            drift = separation(np.array(global_phases[0]), np.array(global_phases[-1]))
            yield Residual(float(drift), f"in the phase {where}")


def _likeliest(qubits: Complexes) -> int:
    return sum(int(bit) << qubit for qubit, bit in enumerate(np.abs(qubits).argmax(axis=1)))


def _phase_at(state: State, labels: Sequence[int]) -> float:
    return math.fsum(
        factor.log_amplitudes(as_labels([label]))[0].imag
        for factor, label in zip(state.registers, labels, strict=True)
    )
