"""Counted outcomes."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Labels, Values
from qecd._util.files import require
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

    def to_json(self) -> dict[str, Any]:
        """Return JSON data: a list of grid indices for each register, and the weights."""
        return {"outcomes": self.outcomes.T.tolist(), "weights": self.weights.tolist()}

    @classmethod
    def json_hook(cls, data: dict[str, Any]) -> Any:
        """Turn a tally into arrays as soon as ``json.loads`` has parsed it, to save memory."""
        if data.keys() != {"outcomes", "weights"}:
            return data
        outcomes = np.array(data["outcomes"])
        if outcomes.dtype != np.int64:  # NumPy makes floats of some integers past 2**63
            outcomes = as_labels(data["outcomes"])
        return cls(outcomes.T, np.array(data["weights"]))

    @classmethod
    def checked(cls, stored: Any, shape: Sequence[int], *, is_exact: bool) -> "Tally":
        """Return a stored tally if it could have come from registers of this shape."""
        require(isinstance(stored, Tally), "a tally must have outcomes and weights")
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


def distinct_outcomes(outcomes: Labels, shape: Sequence[int]) -> tuple[Labels, Labels]:
    """Return the distinct rows in rising order, and the position of each row among them."""
    labels = join_labels(list(outcomes.T), shape)
    _, firsts, positions = np.unique(labels, return_index=True, return_inverse=True)
    return outcomes[firsts], positions
