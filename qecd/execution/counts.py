"""Counted outcomes, and how to draw them from known probabilities.

Large grids are sampled one bit at a time. Shots that agree so far form a group, and one binomial
draw splits each group in two. The cost follows the number of distinct outcomes, not of shots.
"""

import math
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels, Values
from qecd._util.formats import Json, require
from qecd.errors import TooLargeError
from qecd.limits import MAX_VECTOR_QUBITS
from qecd.registers.factor import kronecker
from qecd.registers.labels import as_labels, join_labels, split_labels

Groups: TypeAlias = tuple[Labels, Labels, Labels]
"""For each group of shots: the group that it came from, its outcome, and its size."""

_ALWAYS_DENSE = 2**12


@attrs.frozen(eq=False)
class Counts:
    """The outcomes of one circuit.

    Attributes:
        outcomes: Each distinct outcome, as a row with one grid index for each register.
        weights: How often each came up; with infinitely many shots, its probability.
    """

    outcomes: Labels
    weights: Values

    @classmethod
    def of_labels(cls, labels: Labels, weights: Values, shape: Sequence[int]) -> "Counts":
        """Take outcomes that are each one integer, as the measured bits spell it."""
        return cls(np.stack(split_labels(labels, shape), axis=-1), weights)

    @classmethod
    def of_grid(cls, weights: Values, shape: Sequence[int]) -> "Counts":
        """Take the weight of every outcome, in Qiskit's order."""
        seen = np.flatnonzero(weights)
        return cls(np.stack(np.unravel_index(seen, shape), axis=-1), weights[seen])

    @classmethod
    def of_bytes(cls, shots: Values, shape: Sequence[int]) -> "Counts":
        """Count shots that are each a row of big-endian bytes, as in Qiskit's ``BitArray``."""
        if shots.shape[1] < 8:
            labels, counts = np.unique(
                shots @ 256 ** np.arange(shots.shape[1])[::-1], return_counts=True
            )
        else:
            rows, counts = np.unique(shots, axis=0, return_counts=True)
            labels = as_labels([int.from_bytes(row.tobytes(), "big") for row in rows])
        return cls.of_labels(labels, counts, shape)

    @classmethod
    def pool(cls, all_counts: "Sequence[Counts]", shape: Sequence[int]) -> "Counts":
        """Add up counts, and list each outcome once, in rising order."""
        outcomes = np.concatenate([counts.outcomes for counts in all_counts])
        weights = np.concatenate([counts.weights for counts in all_counts])
        distinct, positions = distinct_outcomes(outcomes, shape)
        totals = np.zeros(len(distinct), dtype=weights.dtype)
        np.add.at(totals, positions, weights)
        return cls(distinct, totals)

    def less_one_shot(self, rng: np.random.Generator) -> "Counts":
        """Return the counts without one shot, drawn at random."""
        running = np.cumsum(self.weights)
        weights = self.weights.copy()
        weights[np.searchsorted(running, rng.integers(running[-1]), side="right")] -= 1
        return Counts(self.outcomes[weights > 0], weights[weights > 0])

    def in_whole_shots(self) -> "Counts":
        """Round the weights so that each running total is off by at most half a shot."""
        counts = np.diff(np.rint(np.cumsum(self.weights)).astype(np.int64), prepend=0)
        return Counts(self.outcomes[counts > 0], counts[counts > 0])

    def to_json(self) -> Json:
        """Return JSON data: a list of grid indices for each register, and the weights."""
        return {"outcomes": self.outcomes.T.tolist(), "weights": self.weights.tolist()}

    def to_bytes(self, words: int) -> bytes:
        """Return so many of the outcomes' 32-bit words, the lowest first, and then the weights."""
        parts = [(self.outcomes.T >> (32 * word)) & (2**32 - 1) for word in range(words)]
        return np.array(parts, dtype="<u4").tobytes() + self.weights.astype("<f8").tobytes()

    @classmethod
    def json_hook(cls, data: Json) -> Any:
        """Turn counts into arrays as soon as ``json.loads`` has parsed them, to save memory."""
        if data.keys() != {"outcomes", "weights"}:
            return data
        outcomes = np.array(data["outcomes"])
        if outcomes.dtype != np.int64:  # NumPy makes floats of some integers past 2**63
            outcomes = as_labels(data["outcomes"])
        return cls(outcomes.T, np.array(data["weights"]))

    @classmethod
    def checked(cls, stored: Any, shape: Sequence[int], *, is_exact: bool) -> "Counts":
        """Return stored counts if they could have come from registers of this shape."""
        require(isinstance(stored, Counts), "a tally must have outcomes and weights")
        outcomes, weights = stored.outcomes, stored.weights
        require(
            weights.ndim == 1 and len(weights) and outcomes.shape == (len(weights), len(shape)),
            "a tally must have one weight for each outcome",
        )
        require(
            weights.dtype.kind in ("if" if is_exact else "i") and (weights > 0).all(),
            "weights must be counts above 0",
        )
        for column, size in zip(outcomes.T, shape, strict=True):
            require(
                0 <= column.min() <= int(column.max()) < size,
                "an outcome lies outside its register",
            )
        return cls(as_labels(outcomes, max(shape)), weights)


def checksum_of_counts(all_counts: Iterable[Counts], widest: int, total: int) -> int:
    """Continue a CRC-32 over counts whose widest register has so many qubits."""
    for counts in all_counts:
        total = zlib.crc32(len(counts.weights).to_bytes(4, "little"), total)
        total = zlib.crc32(counts.to_bytes(math.ceil(widest / 32)), total)
    return total


def bits_in(shape: Sequence[int]) -> int:
    """Return the number of measured bits in one outcome."""
    return math.prod(shape).bit_length() - 1


def counts_of_copies(settings: Iterable[Values], shape: Sequence[int], copies: int) -> list[Counts]:
    """Count each setting's rows of big-endian bytes, in which copy 0 has the lowest bits."""
    if copies == 1:
        return [Counts.of_bytes(shots, shape) for shots in settings]
    n_bits = bits_in(shape)
    all_counts = []
    for shots in settings:
        bits = np.unpackbits(shots[:, ::-1], axis=1, count=copies * n_bits, bitorder="little")
        packed = np.packbits(bits.reshape(-1, copies, n_bits), axis=2, bitorder="little")
        all_counts += [Counts.of_bytes(packed[:, copy, ::-1], shape) for copy in range(copies)]
    return all_counts


def distinct_outcomes(outcomes: Labels, shape: Sequence[int]) -> tuple[Labels, Labels]:
    """Return the distinct rows in rising order, and the position of each row among them."""
    labels = join_labels(list(outcomes.T), shape)
    _, firsts, positions = np.unique(labels, return_index=True, return_inverse=True)
    return outcomes[firsts], positions


def draw_counts(probabilities: Floats, shots: int | None, rng: np.random.Generator) -> Values:
    """Return how often each outcome comes up; its probability, if ``shots`` is ``None``."""
    probabilities = np.maximum(probabilities, 0)  # a density matrix may round below zero
    probabilities /= probabilities.sum()
    return probabilities if shots is None else rng.multinomial(shots, probabilities)


def draw_from_distributions(
    parts: Sequence[Floats], shape: Sequence[int], shots: int | None, rng: np.random.Generator
) -> Counts:
    """Measure independent parts: the distribution of each register, or a single one for all."""
    if shots is None or len(parts) == 1 or math.prod(shape) <= _ALWAYS_DENSE:
        return Counts.of_grid(draw_counts(kronecker(parts), shots, rng), shape)
    counts: Labels = np.array([shots])
    columns: list[Labels] = []
    for probabilities in parts:
        origins, outcomes, counts = _split_by_distribution(probabilities, counts, rng)
        columns = [*(column[origins] for column in columns), outcomes]
    return Counts(np.stack(columns, axis=-1), counts)


def draw_from_phases(
    registers: Sequence[Floats], shots: int, rng: np.random.Generator
) -> list[Counts]:
    """Measure the QFT of each register, whose qubit q is in the state |0⟩ + exp(iφ_q)|1⟩.

    Each register has a row of phases for each setting. All settings are drawn together.
    """
    n_settings = len(registers[0])
    counts: Labels = np.full(n_settings, shots)
    columns: list[Labels] = [np.arange(n_settings)]  # each group's setting, and then its outcomes
    for phases in registers:
        origins, outcomes, counts = _split_by_phases(phases, columns[0], counts, rng)
        columns = [*(column[origins] for column in columns), outcomes]
    cuts = np.searchsorted(columns[0], np.arange(1, n_settings))
    return list(map(Counts, np.split(np.stack(columns[1:], axis=-1), cuts), np.split(counts, cuts)))


def _split_by_distribution(
    probabilities: Floats, counts: Labels, rng: np.random.Generator
) -> Groups:
    """Draw the highest bit first, from the probability that lies under each prefix."""
    masses = [np.maximum(probabilities, 0)]
    while len(masses[-1]) > 2:
        masses.append(masses[-1][0::2] + masses[-1][1::2])
    origins, outcomes = np.arange(len(counts)), np.zeros(len(counts), dtype=np.int64)
    for mass in reversed(masses):
        zeros, ones = mass[2 * outcomes], mass[2 * outcomes + 1]
        parents, bits, counts = halve(counts, ones / (zeros + ones), rng)
        origins, outcomes = origins[parents], 2 * outcomes[parents] + bits
    return origins, outcomes, counts


def _split_by_phases(
    phases: Floats, settings: Labels, counts: Labels, rng: np.random.Generator
) -> Groups:
    """Draw the lowest bit first: it comes from the top qubit, and turns the phases of the rest."""
    size = 2 ** phases.shape[1]
    origins, carried = np.arange(len(counts)), np.zeros(len(counts))
    outcomes = as_labels(np.zeros_like(origins), size)
    for place, by_setting in enumerate(phases.T[::-1]):
        phase = by_setting[settings[origins]]
        parents, bits, counts = halve(counts, np.sin((phase + carried) / 2) ** 2, rng)
        origins, outcomes = origins[parents], outcomes[parents]
        outcomes[bits == 1] += 1 << place
        carried = (carried[parents] + math.pi * bits) / 2
    return origins, outcomes, counts


def halve(counts: Labels, chance_of_one: Floats, rng: np.random.Generator) -> Groups:
    """Split each group of shots by one more bit, and keep the halves that are not empty."""
    if len(counts) > 2**MAX_VECTOR_QUBITS:
        raise TooLargeError(
            f"The shots spread over more than 2**{MAX_VECTOR_QUBITS} outcomes. Use fewer shots."
        )
    ones = rng.binomial(counts, chance_of_one)
    halves = np.stack([counts - ones, ones], axis=-1)
    parents, bits = np.nonzero(halves)
    return parents, bits, halves[parents, bits]
