"""The latest state of a record, which is not its last row if a gap lies near its end."""

from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.formats import Json, require
from qecd._util.validation import whole_number
from qecd.forecasting.loop import Loop


@attrs.frozen(kw_only=True)
class EarlyEnd:
    """Where the latest state lies, among the rows as the user gave them.

    Attributes:
        place: Its newest row, such as "row 7 of record 2" or "line 9".
        steps: How many steps later that record ends. With 0, only later records were passed over.
    """

    place: str
    steps: int

    @classmethod
    def of_loop(cls, loop: Loop, delays: int) -> Self | None:
        """Return what a loop alone shows: whether its last records are too short for a state."""
        if (record := _latest_record(loop, delays)) == len(loop.lengths) - 1:
            return None
        return cls(place=f"row {loop.lengths[record] - 1} of record {record}", steps=0)

    @classmethod
    def from_json(cls, data: Json) -> Self:
        """Undo ``attrs.asdict``."""
        place = str(data["place"])
        require(place.isprintable(), "the place of its early_end must be plain text")
        return cls(place=place, steps=whole_number("steps", data["steps"], least=0))

    def message(self, dt: float, date: str | None) -> str:
        """Say which row and which time t = 0 is."""
        row = f"{self.place} ({date})" if date else self.place
        if not self.steps:
            return (
                f"initial_state stands for {row}, and t = 0 is there, since no later record has "
                "enough whole rows on end. Put another record last, or start from near(x)."
            )
        return (
            f"initial_state stands for {row}, and t = 0 is there. The record ends {self.steps:,} "
            f"step(s) later, at t = {self.steps * dt:.6g}, but a gap or a join leaves too few "
            "whole rows at its end. Fill the gap, or start from near(x) with the latest rows."
        )


def latest_state(loop: Loop, delays: int) -> Floats:
    """Return the latest rows that make a state, with no seam between them."""
    return loop.records[_latest_record(loop, delays)][-delays:]


def _latest_record(loop: Loop, delays: int) -> int:
    return int(np.flatnonzero(loop.lengths >= delays)[-1])
