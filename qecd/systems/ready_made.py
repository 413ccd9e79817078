"""What the ready-made systems share."""

import math
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.validation import real_number
from qecd.errors import InputError
from qecd.levels.classical import ClassicalSystem
from qecd.levels.conjugacy import states_at


class ReadyMade(ClassicalSystem):
    """A system whose natural start has all its angles at 0."""

    @property
    def initial_state(self) -> Floats:
        """A point of the torus."""
        return states_at(self, np.zeros(self.dimension))


def parameter(default: float, *, most: float = math.inf, may_be_zero: bool = False) -> Any:
    """Return an attrs field for a positive number."""

    def convert(value: Any, field: Any) -> float:
        number = real_number(field.name, value)
        if not (0 < number <= most or (may_be_zero and number == 0)):
            least = "at least 0" if may_be_zero else "above 0"
            ceiling = f" and at most {most}" if most < math.inf else ""
            raise InputError(f"{field.name} must be {least}{ceiling}, got {number}.")
        return number

    return attrs.field(default=default, converter=attrs.Converter(convert, takes_field=True))
