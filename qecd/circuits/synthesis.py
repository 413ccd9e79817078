"""Gates that prepare a pure state of one register, and gates for a diagonal Hamiltonian."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, ParameterExpression
from qiskit.circuit.library import RYGate, RZGate

from qecd._util.arrays import Floats, Labels
from qecd.algebra.walsh import qubits_of, signed_sums
from qecd.errors import TooLargeError
from qecd.limits import MAX_EXACT_PREPARATION_QUBITS
from qecd.registers.angles import separation
from qecd.registers.factor import finite_sizes
from qecd.registers.labels import as_labels, probe_labels, sum_over_bits
from qecd.registers.register_state import RegisterState

_ROUNDING = 1e-11


def preparation_circuit(
    state: RegisterState, magnitude_gates: QuantumCircuit | None = None
) -> QuantumCircuit:
    """Return gates that turn |0…0⟩ into the state, up to a global phase.

    Unless their gates are given, flat magnitudes take one Hadamard a qubit. Phases that are linear
    in the bits take one Rz a qubit. Anything else takes a tree of about 2**m rotations and CNOTs.
    Qiskit's own ``StatePreparation`` is no substitute: it fails to synthesize many smooth states.
    """
    circuit = QuantumCircuit(_width(state))
    if magnitude_gates is not None:
        circuit.compose(magnitude_gates, inplace=True)
    elif is_flat(state):
        circuit.h(circuit.qubits)
    else:
        circuit.append(_magnitude_tree(state), circuit.qubits)
    if (steps := phase_steps(state)) is not None:
        for qubit, step in enumerate(steps):
            circuit.rz(step, qubit)
    else:
        circuit.append(_phase_tree(state), circuit.qubits)
    return circuit


def is_unentangled(state: RegisterState) -> bool:
    """Tell whether Hadamards and Rz gates alone prepare the state."""
    return is_flat(state) and phase_steps(state) is not None


def _width(state: RegisterState) -> int:
    return finite_sizes((state,))[0].bit_length() - 1


def _sample(state: RegisterState) -> Labels:
    width = _width(state)
    return np.arange(2**width) if width <= MAX_EXACT_PREPARATION_QUBITS else probe_labels(2**width)


def is_flat(state: RegisterState) -> bool:
    """Tell whether all the magnitudes are equal."""
    logs = state.log_amplitudes(_sample(state)).real
    return bool(np.isfinite(logs).all() and np.ptp(logs) <= _ROUNDING)


def phase_steps(state: RegisterState) -> Floats | None:
    """Return the phase that each bit adds, or ``None`` if the phases are not linear in the bits."""
    first, *singles = state.log_amplitudes(
        as_labels([0] + [2**qubit for qubit in range(_width(state))])
    ).imag
    steps: Floats = (np.array(singles) - first) % math.tau
    labels = _sample(state)
    linear = first + sum_over_bits(labels, np.outer(steps, [0, 1]))
    return steps if separation(linear, state.log_amplitudes(labels).imag).max() <= 1e-10 else None


def _all_labels(state: RegisterState) -> Labels:
    if _width(state) > MAX_EXACT_PREPARATION_QUBITS:
        raise TooLargeError(
            f"Exact preparation of a register of {_width(state)} qubits takes about "
            f"2**{_width(state)} CNOTs; the limit is {MAX_EXACT_PREPARATION_QUBITS} qubits a "
            'register. Use preparation="hadamard", or a smaller n_qubits.'
        )
    return _sample(state)


def _magnitude_tree(state: RegisterState) -> Gate:
    """Share out the probability between the two values of each bit, the highest bit first."""
    logs = 2 * state.log_amplitudes(_all_labels(state)).real
    layers = []
    while len(logs) > 1:
        zeros, ones = logs[0::2], logs[1::2]
        logs = np.logaddexp(zeros, ones)
        both = np.where(np.isfinite(logs), logs, 0)
        layers.append(2 * np.arctan2(np.exp((ones - both) / 2), np.exp((zeros - both) / 2)))
    return _tree("magnitudes", RYGate, layers)


def _phase_tree(state: RegisterState) -> Gate:
    phases = state.log_amplitudes(_all_labels(state)).imag % math.tau
    layers = []
    while len(phases) > 1:
        zeros, ones = phases[0::2], phases[1::2]
        phases = (zeros + ones) / 2
        layers.append(ones - zeros)
    return _tree("phases", RZGate, layers)


def _tree(name: str, rotation: type[Gate], layers: list[Floats]) -> Gate:
    """Rotate each qubit by an angle that depends on all the qubits above it.

    Such a rotation is a Walsh series in those qubits, and in Gray-code order each term costs one
    CNOT. Qiskit's ``UCRYGate`` does the same but drops terms below 1e-10, and they add up.
    """
    circuit = QuantumCircuit(len(layers), name=name)
    for target, angles in reversed(list(enumerate(layers))):
        series = signed_sums(angles) / len(angles)
        rotations = {mask << (target + 1): rotation(angle) for mask, angle in enumerate(series)}
        rotate_by_parities(circuit, target, rotations)
    return circuit.to_gate()


def rotate_z_strings(
    circuit: QuantumCircuit, masks: Sequence[int], angles: Sequence[float | ParameterExpression]
) -> None:
    """Apply exp(-i angle Z…Z / 2) for each mask. Its highest qubit gathers the parity."""
    by_target: dict[int, dict[int, Gate]] = defaultdict(dict)
    for mask, angle in zip(masks, angles, strict=True):
        target = mask.bit_length() - 1
        by_target[target][mask ^ (1 << target)] = RZGate(angle)
    for target, rotations in by_target.items():
        rotate_by_parities(circuit, target, rotations)


def rotate_by_parities(circuit: QuantumCircuit, target: int, rotations: Mapping[int, Gate]) -> None:
    """Apply each rotation while the target holds its parity with the qubits of that mask.

    Neighbours in the Gray code differ in one bit. So the masks over k qubits take at most 2**k
    CNOTs together, and never more than they would take one at a time.
    """
    gathered = 0
    for mask in sorted(rotations, key=_gray_rank):
        for control in qubits_of(gathered ^ mask):
            circuit.cx(control, target)
        circuit.append(rotations[mask], [target], copy=False)
        gathered = mask
    for control in qubits_of(gathered):
        circuit.cx(control, target)


def _gray_rank(mask: int) -> int:
    """Return the k for which ``k ^ (k >> 1)`` is the mask."""
    rank = 0
    while mask:
        rank, mask = rank ^ mask, mask >> 1
    return rank
