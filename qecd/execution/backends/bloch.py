"""Noisy circuits that entangle nothing, sampled qubit by qubit for all shots at once.

Such a qubit is a Bloch vector (1, x, y, z), and each gate, error or wait is a 4×4 matrix on it. It
depends on the other qubits only through measured bits. So shots that agree so far form a group, and
one binomial draw splits each group at each measurement.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, Qubit
from qiskit.quantum_info import PTM, Operator

from qecd._util.arrays import Floats, Labels
from qecd.circuits.parts import branch_bit, is_feed_forward_only, steps_inside
from qecd.execution.backends.base import Sampler
from qecd.execution.chips.noise import Noise
from qecd.execution.counts import Counts, halve
from qecd.execution.partition import ChunkLimits, Streams
from qecd.limits import MAX_SHOTS

_PAULIS = np.array([Operator.from_label(label).data for label in "IXYZ"])
_GROUND_STATE = (1.0, 0.0, 0.0, 1.0)
_WORD_BITS = 60  # measured bits are packed into signed 64-bit words
_CHUNK_GROUPS, _CHUNK_SETTINGS = 2**18, 2048


class _Channel(NamedTuple):
    """A matrix that acts always, or only in the shots in which a bit was read as 1."""

    matrix: Floats
    bit: int | None = None


class _Rotation(NamedTuple):
    """An Rz gate whose angle is one column of a setting's."""

    column: int


class _Life(NamedTuple):
    """All that happens to one qubit, up to its measurement into a bit."""

    events: list[_Channel | _Rotation]
    bit: int
    readout_error: float


@attrs.define(eq=False)
class BlochSampler(Sampler):
    """Costs O(n) for each distinct outcome, at any width."""

    lives: Sequence[_Life]
    shape: tuple[int, ...]
    limits: ChunkLimits
    pays_per_shot = True

    @staticmethod
    def serves(circuit: QuantumCircuit) -> bool:
        """Tell whether each qubit has only gates of its own, and then one measurement."""
        if not is_feed_forward_only(circuit):
            return False
        measured: set[Qubit] = set()
        for outer in circuit.data:
            for step in steps_inside(outer) if outer.is_control_flow() else [outer]:
                if not _is_simple(step) or step.qubits[0] in measured:
                    return False
                if step.name == "measure":
                    measured.add(step.qubits[0])
        return True

    @classmethod
    def of(
        cls, circuit: QuantumCircuit, noise: Noise, shape: tuple[int, ...], outcomes: int
    ) -> Self:
        """Compile a circuit with delays and no barriers, for about so many outcomes a setting."""
        errors = {
            (name, circuit.qubits[k]): PTM(error.to_quantumchannel()).data.real
            for name, (k,), error in noise.gate_errors(circuit)
        }
        events: dict[Qubit, list[_Channel | _Rotation]] = defaultdict(list)
        lives = []

        def add(step: CircuitInstruction, bit: int | None = None) -> None:
            (qubit,) = step.qubits
            if step.name == "delay":
                events[qubit].append(_Channel(_decay(step.params[0], *noise.lifetimes(qubit)), bit))
            elif step.is_parameterized():
                events[qubit].append(_Rotation(step.params[0].index))
            else:
                events[qubit].append(_Channel(_unitary(step.operation), bit))
            if (step.name, qubit) in errors:
                events[qubit].append(_Channel(errors[step.name, qubit], bit))

        for step in circuit.data:
            if step.is_control_flow():
                for inner in steps_inside(step):
                    add(inner, circuit.find_bit(branch_bit(step)).index)
            elif step.name == "measure":
                qubit, bit = step.qubits[0], circuit.find_bit(step.clbits[0]).index
                lives.append(_Life(events[qubit], bit, noise.readout_error(qubit)))
            else:
                add(step)
        settings = max(1, min(_CHUNK_SETTINGS, _CHUNK_GROUPS // outcomes))
        return cls(lives, shape, ChunkLimits(settings, settings * MAX_SHOTS))

    def __call__(  # noqa: D102
        self, angles: Floats, shots: int | None, streams: Streams
    ) -> list[Counts]:
        settings, counts = np.arange(len(angles)), np.full(len(angles), shots)
        n_words = 1 + max(life.bit for life in self.lives) // _WORD_BITS
        words = np.zeros((n_words, len(angles)), dtype=np.int64)
        for life in self.lives:
            # All the settings are drawn together, so the first one's random numbers serve them.
            parents, bits, counts = halve(
                counts, _chance_of_one(life, angles, settings, words), streams.first
            )
            settings, words = settings[parents], words[:, parents]
            word, place = divmod(life.bit, _WORD_BITS)
            words[word] |= bits << place

        labels = words[0]
        for k, word in enumerate(words[1:], start=1):
            labels = labels + (word.astype(object) << (k * _WORD_BITS))
        starts = np.searchsorted(settings, np.arange(1, len(angles)))
        pairs = zip(np.split(labels, starts), np.split(counts, starts), strict=True)
        return [Counts.of_labels(*pair, self.shape) for pair in pairs]


def _chance_of_one(life: _Life, angles: Floats, settings: Labels, words: Labels) -> Floats:
    """Follow a qubit to its measurement, in each group of shots.

    Groups with the same setting, and the same values of the few bits that this qubit reads, share
    one Bloch vector.
    """
    vectors, owners = np.tile(_GROUND_STATE, (len(angles), 1)), np.arange(len(angles))
    shared = settings  # each group's row of vectors, as owners has each row's setting
    for event in life.events:
        if isinstance(event, _Rotation):
            turned = (vectors[:, 1] + 1j * vectors[:, 2]) * np.exp(
                1j * angles[owners, event.column]
            )
            vectors[:, 1], vectors[:, 2] = turned.real, turned.imag
        elif event.bit is None:
            vectors = vectors @ event.matrix.T
        else:
            word, place = divmod(event.bit, _WORD_BITS)
            shared = shared + len(vectors) * (words[word] >> place & 1)
            vectors, owners = np.vstack([vectors, vectors @ event.matrix.T]), np.tile(owners, 2)
            if len(vectors) > 2 * len(shared):
                vectors, owners, shared = vectors[shared], owners[shared], np.arange(len(shared))
    chances = (1 - (1 - 2 * life.readout_error) * vectors[:, 3]) / 2
    return np.asarray(np.clip(chances, 0, 1)[shared])


def _is_simple(step: CircuitInstruction) -> bool:
    if step.is_parameterized():
        return step.name == "rz" and hasattr(step.params[0], "index")
    return step.name in ("delay", "measure") or isinstance(step.operation, Gate)


def _decay(seconds: float, t1: float, t2: float) -> Floats:
    along, across = math.exp(-seconds / t1), math.exp(-seconds / t2)
    matrix = np.diag([1, across, across, along])
    matrix[3, 0] = 1 - along
    return matrix


def _unitary(gate: Gate) -> Floats:
    matrix = Operator(gate).data
    return np.asarray(
        np.einsum("aij,jk,bkl,il->ab", _PAULIS, matrix, _PAULIS, matrix.conj()).real / 2
    )
