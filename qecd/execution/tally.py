"""Counted outcomes."""

from collections.abc import Sequence

import attrs
import numpy as np

from qecd._util.arrays import Labels, Values
from qecd.registers.labels import as_labels, join_labels, split_labels


@attrs.frozen(eq=False)
class Tally:
    """The outcomes of one circuit.

    Attributes:
        outcomes: Each distinct outcome, as a row with one grid index for each register.
        weights: How often each came up; with infinitely many shots, its probability.
    """

    outcomes: Labels
    weights: Values

    @classmethod
    def of_labels(cls, labels: Labels, weights: Values, shape: Sequence[int]) -> "Tally":
        """Make a tally from outcomes that are each one integer, as the measured bits spell it."""
        return cls(np.stack(split_labels(labels, shape), axis=-1), weights)

    @classmethod
    def of_grid(cls, weights: Values, shape: Sequence[int]) -> "Tally":
        """Make a tally from the weight of every outcome, in Qiskit's order."""
        seen = np.flatnonzero(weights)
        return cls(np.stack(np.unravel_index(seen, shape), axis=-1), weights[seen])

    @classmethod
    def of_bytes(cls, shots: Values, shape: Sequence[int]) -> "Tally":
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
    def pool(cls, tallies: "Sequence[Tally]", shape: Sequence[int]) -> "Tally":
        """Add up tallies, and list each outcome once, in rising order."""
        outcomes = np.concatenate([tally.outcomes for tally in tallies])
        weights = np.concatenate([tally.weights for tally in tallies])
        distinct, positions = distinct_outcomes(outcomes, shape)
        totals = np.zeros(len(distinct), dtype=weights.dtype)
        np.add.at(totals, positions, weights)
        return cls(distinct, totals)


def distinct_outcomes(outcomes: Labels, shape: Sequence[int]) -> tuple[Labels, Labels]:
    """Return the distinct rows in rising order, and the position of each row among them."""
    labels = join_labels(list(outcomes.T), shape)
    _, firsts, positions = np.unique(labels, return_index=True, return_inverse=True)
    return outcomes[firsts], positions
