"""The paper's readout."""

from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Values
from qecd.algebra.observable import Observable, from_parts, real_parts
from qecd.circuits.program import Program
from qecd.readouts.base import Readout
from qecd.readouts.measurements import Measurements


@attrs.frozen(eq=False)
class PlainReadout(Readout):
    """The mean of f over the measured points, Eq. (74). On the grid it is biased by about 4/N."""

    name = "plain"

    @classmethod
    def for_run(cls, program: Program, shots: int | None, seed: int, *, draws_points: bool) -> Self:
        """Leave the point where it is."""
        no_shift = np.zeros((1, len(program.computer.shape)))
        return cls(cls._slots_for(no_shift, shots, in_rounds=draws_points))

    def estimate(self, f: Observable, data: Measurements, *, from_measure: bool) -> Values:  # noqa: D102
        return from_parts([data.average(part) for part in real_parts(f)])
