"""Draw shots from known probabilities.

Large grids are sampled one bit at a time. Shots that agree so far form a group, and one binomial
draw splits each group in two. The cost follows the number of distinct outcomes, not of shots.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from qecd._util.arrays import Floats, Labels, Values
from qecd.errors import TooLargeError
from qecd.execution.tally import Tally
from qecd.limits import MAX_VECTOR_QUBITS
from qecd.registers.factor import kronecker
from qecd.registers.labels import as_labels

Groups: TypeAlias = tuple[Labels, Labels, Labels]
"""For each group of shots: the group that it came from, its outcome, and its size."""

Splitter: TypeAlias = Callable[[Floats, Labels, np.random.Generator], Groups]

_ALWAYS_DENSE = 2**12


def stream(seed: int, *position: int) -> np.random.Generator:
    """Return the random numbers for one position in a run, independent of all the others."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=position))


def draw_counts(probabilities: Floats, shots: int | None, rng: np.random.Generator) -> Values:
    """Return how often each outcome comes up; its probability, if ``shots`` is ``None``."""
    probabilities = np.maximum(probabilities, 0)  # a density matrix may round below zero
    probabilities /= probabilities.sum()
    return probabilities if shots is None else rng.multinomial(shots, probabilities)


def draw_from_distributions(
    parts: Sequence[Floats], shape: Sequence[int], shots: int | None, rng: np.random.Generator
) -> Tally:
    """Measure independent parts: the distribution of each register, or a single one for all."""
    if shots is None or len(parts) == 1 or math.prod(shape) <= _ALWAYS_DENSE:
        return Tally.of_grid(draw_counts(kronecker(parts), shots, rng), shape)
    return _draw_registers(_split_by_distribution, parts, shots, rng)


def draw_from_phases(registers: Sequence[Floats], shots: int, rng: np.random.Generator) -> Tally:
    """Measure the QFT of each register, whose qubit q is in the state |0⟩ + exp(iφ_q)|1⟩."""
    return _draw_registers(_split_by_phases, registers, shots, rng)


def _draw_registers(
    split: Splitter, registers: Sequence[Floats], shots: int, rng: np.random.Generator
) -> Tally:
    counts: Labels = np.array([shots])
    columns: list[Labels] = []
    for register in registers:
        origins, outcomes, counts = split(register, counts, rng)
        columns = [*(column[origins] for column in columns), outcomes]
    return Tally(np.stack(columns, axis=-1), counts)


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
        parents, bits, counts = _halve(counts, ones / (zeros + ones), rng)
        origins, outcomes = origins[parents], 2 * outcomes[parents] + bits
    return origins, outcomes, counts


def _split_by_phases(phases: Floats, counts: Labels, rng: np.random.Generator) -> Groups:
    """Draw the lowest bit first: it comes from the top qubit, and turns the phases of the rest."""
    size = 2 ** len(phases)
    origins, carried = np.arange(len(counts)), np.zeros(len(counts))
    outcomes = as_labels(np.zeros_like(origins), size)
    for place, phase in enumerate(phases[::-1]):
        parents, bits, counts = _halve(counts, np.sin((phase + carried) / 2) ** 2, rng)
        origins, outcomes = origins[parents], outcomes[parents]
        outcomes[bits == 1] += 1 << place
        carried = (carried[parents] + math.pi * bits) / 2
    return origins, outcomes, counts


def _halve(counts: Labels, chance_of_one: Floats, rng: np.random.Generator) -> Groups:
    if len(counts) > 2**MAX_VECTOR_QUBITS:
        raise TooLargeError(
            f"The shots spread over more than 2**{MAX_VECTOR_QUBITS} outcomes. Use fewer shots."
        )
    ones = rng.binomial(counts, chance_of_one)
    halves = np.stack([counts - ones, ones], axis=-1)
    parents, bits = np.nonzero(halves)
    return parents, bits, halves[parents, bits]
