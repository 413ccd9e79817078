"""Take the units out of a record, so that none of them matters to its fit."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd.errors import InputError
from qecd.learning.signal.record import Record


@attrs.frozen(eq=False)
class Scaling:
    """A record without units, and the way back.

    Attributes:
        record: The columns that vary, each with deviation 1, over a time of 1.
        varying: Which columns those are.
        centres: The mean of every column.
        scales: The deviation of each column that varies.
        epoch: The middle of the record.
        length: The time that it spans.
    """

    record: Record
    varying: Labels
    centres: Floats
    scales: Floats
    epoch: float
    length: float

    @classmethod
    def of(cls, times: Floats, cells: Floats) -> Scaling:
        """Scale values of the shape (rows, columns), with NaN in their gaps."""
        lowest, highest = np.nanmin(cells, axis=0), np.nanmax(cells, axis=0)
        centres, ranges = lowest / 2 + highest / 2, highest / 2 - lowest / 2
        varying = np.flatnonzero(ranges > 4 * np.spacing(np.abs(centres)))
        if not len(varying):
            raise InputError(
                f"The values are constant, at {centres[0]:g}, so they have no frequency to fit."
            )
        values = (cells[:, varying] - centres[varying]) / ranges[varying]  # so no square overflows
        means, deviations = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        centres[varying] += means * ranges[varying]
        epoch, length = float(times[0] + times[-1]) / 2, float(times[-1] - times[0])
        record = Record((times - epoch) / length, (values - means) / deviations)
        return cls(record, varying, centres, deviations * ranges[varying], epoch, length)

    def to_times(self, times: Any) -> Any:
        """Return the record's times as the user's."""
        return self.epoch + self.length * times

    def to_units(self, sizes: Any) -> Any:
        """Return amplitudes or offsets in the user's units, with 0 for each constant column."""
        scaled = np.zeros((*sizes.shape[:-1], len(self.centres)), dtype=sizes.dtype)
        scaled[..., self.varying] = sizes * self.scales
        return scaled
