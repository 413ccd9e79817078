"""What a run's outcomes stand for."""

import math
from typing import Protocol

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd._util.formats import Json, require
from qecd._util.validation import real_array
from qecd.levels.classical import ClassicalSystem, geometry_of
from qecd.registers.angles import grid_angles
from qecd.registers.labels import join_labels


class Outcomes(Protocol):
    """The meaning of the outcomes. A file keeps it, so that no model is needed to decode them."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of outcomes of each register."""

    @property
    def has_modes(self) -> bool:
        """Whether the readouts that work on Fourier modes could have served."""

    def angles(self, outcomes: Labels) -> Floats:
        """Return the system's angles, for outcomes with a column for each register."""

    def to_json(self) -> Json:
        """Return its part of the ``outcomes`` of a file."""


@attrs.frozen(eq=False)
class Grid:
    """Outcome b of a register of size N is the angle 2πb/N, Eq. (71)."""

    system: ClassicalSystem
    shape: tuple[int, ...]

    @property
    def has_modes(self) -> bool:  # noqa: D102
        return geometry_of(self.system).is_smooth

    def angles(self, outcomes: Labels) -> Floats:  # noqa: D102
        return np.stack(list(map(grid_angles, outcomes.T, self.shape)), axis=-1)

    def to_json(self) -> Json:  # noqa: D102
        return {}


@attrs.frozen(eq=False)
class PointTable:
    """Each outcome is a point that the measured basis names.

    Attributes:
        shape: The number of outcomes of each register.
        points: The angles of each outcome, in Qiskit's order.
    """

    shape: tuple[int, ...]
    points: Floats

    has_modes = False

    def angles(self, outcomes: Labels) -> Floats:  # noqa: D102
        return self.points[join_labels(list(outcomes.T), self.shape)]

    def to_json(self) -> Json:  # noqa: D102
        return {"angles": self.points.tolist()}


def outcomes_from_json(stored: Json, system: ClassicalSystem, shape: tuple[int, ...]) -> Outcomes:
    """Undo :meth:`Outcomes.to_json`."""
    if "angles" not in stored:
        require(len(shape) == system.dimension, "it must have a register for each angle")
        return Grid(system, shape)
    points = real_array("angles", stored["angles"])
    require(
        points.shape == (math.prod(shape), system.dimension), "its outcomes do not fit its qubits"
    )
    return PointTable(shape, points)
