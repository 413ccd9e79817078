"""The rotation of a torus, in its own angles."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd.levels.classical import ClassicalSystem
from qecd.levels.conjugacy import as_coordinates, as_frequencies


@attrs.frozen
class TorusRotation(ClassicalSystem):
    r"""The rotation :math:`\Phi^t(\theta) = \theta + \alpha t \bmod 2\pi`, Eq. (5).

    The coordinates are ``theta1``, ``theta2``, …; on the circle ``theta`` works too. Frequencies
    may be zero, negative or rationally dependent.

    Examples:
        >>> TorusRotation([1.0, -2.0]).evolve([0.0, 3.0], 0.5).tolist()
        [0.5, 2.0]
    """

    frequencies: tuple[float, ...] = attrs.field(converter=as_frequencies)
    coordinates: tuple[str, ...] = attrs.field(init=False, repr=False)

    @coordinates.default
    def _name_angles(self) -> tuple[str, ...]:
        return tuple(f"theta{axis + 1}" for axis in range(len(self.frequencies)))

    def to_angles(self, state: Floats) -> Floats:
        """Return the state itself."""
        return np.asarray(state, dtype=float)

    def from_angles(self, angles: Floats) -> Floats:
        """Return the angles, in [0, 2π)."""
        return np.asarray(np.mod(angles, math.tau), dtype=float)

    def as_state(self, value: Any) -> Floats:
        """Return the angles as a vector. Any real numbers will do."""
        return as_coordinates(self, value)
