"""How each time's shots are shared out."""

import functools
from typing import Any, Self

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd._util.files import require
from qecd._util.validation import real_array, real_vector, whole_number


@attrs.frozen(eq=False, kw_only=True)
class Slots:
    """A *slot* is one share of a time's shots, and has one tally.

    Each slot moves the point by a shift, which is taken off its outcomes again. On the circle the
    debiased readout has two, with shifts 0 and 1/2. A round has its shifts for one point of a
    finite mixture after another.

    Attributes:
        shifts: The shifts in turns, of shape (K, d). The slots of one point take them in turn.
        count: The number of slots.
        rounds: ``None`` if nothing but the shots is random. If points or shifts are random too,
            the slots form this many equal, independent groups, whose spread gives the error.
        weights: The weight of each point that has slots of its own, or just 1.
    """

    shifts: Floats
    count: int
    rounds: int | None
    weights: Floats = attrs.Factory(lambda: np.ones(1))

    def for_points(self, weights: Floats) -> Self:
        """Give each of several points all these slots."""
        return attrs.evolve(self, count=self.count * len(weights), weights=weights)

    @functools.cached_property
    def shift_numbers(self) -> Labels:
        """For each slot, its row of ``shifts``."""
        rounds, _, places = self._layout
        return np.asarray((rounds * (places.max() + 1) + places) % len(self.shifts))

    @property
    def point_numbers(self) -> Labels:
        """For each slot, the position of its point in ``weights``."""
        return np.asarray(self._layout[1])

    @functools.cached_property
    def shares(self) -> Floats:
        """What each slot counts for in an estimate. They add up to 1."""
        return np.asarray(self.weights[self.point_numbers] * len(self.weights) / self.count)

    def to_json(self) -> dict[str, Any]:
        """Return its fields of the run file."""
        fields = {"shifts": self.shifts.tolist(), "slots": self.count, "rounds": self.rounds}
        return fields | ({"weights": self.weights.tolist()} if len(self.weights) > 1 else {})

    @classmethod
    def from_json(cls, fields: dict[str, Any], dimension: int) -> Self:
        """Undo :meth:`to_json`, for a torus of this dimension."""
        shifts = real_array("shifts", fields["shifts"])
        count, rounds = whole_number("slots", fields["slots"], least=1), fields["rounds"]
        rounds = None if rounds is None else whole_number("rounds", rounds, least=1)
        weights = real_vector("weights", fields.get("weights", 1))
        each, left_over = divmod(count, len(weights))
        require(
            shifts.shape[1:] == (dimension,)
            and each % len(shifts) == each % (rounds or 1) == left_over == 0,
            "shifts, slots and rounds do not fit together",
        )
        require(weights.min() >= 0 and np.isclose(weights.sum(), 1), "weights must add up to 1")
        return cls(shifts=shifts, count=count, rounds=rounds, weights=weights)

    @functools.cached_property
    def _layout(self) -> Labels:
        """Three rows: each slot's round, its point, and its place among that point's slots."""
        outer = self.rounds or 1, len(self.weights)
        return np.array(np.indices((*outer, self.count // (outer[0] * outer[1]))).reshape(3, -1))
