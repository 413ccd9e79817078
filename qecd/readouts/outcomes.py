"""What a run's outcomes stand for, and what their mean should be without any noise."""

import math
from collections.abc import Mapping
from typing import Protocol

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels, Values
from qecd._util.formats import Json, pack_floats, require, unpack_floats
from qecd._util.validation import real_array
from qecd.algebra.observable import Observable
from qecd.levels.classical import ClassicalSystem, geometry_of
from qecd.levels.statistical import Measure, means_over_time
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

    def exact(self, f: Observable, start: Measure, times: Floats) -> Values:
        """Return the mean of f that the run aims at, computed classically."""

    def to_json(self, times: Floats) -> Json:
        """Return its fields of a file, for a run at these times."""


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

    def exact(self, f: Observable, start: Measure, times: Floats) -> Values:  # noqa: D102
        return means_over_time(self.system, f, start, times)

    def to_json(self, times: Floats) -> Json:  # noqa: D102
        return {}


@attrs.frozen(eq=False)
class PointTable:
    """Each outcome is a point that the measured basis names.

    Attributes:
        shape: The number of outcomes of each register.
        points: The angles of each outcome, in Qiskit's order.
        probabilities: The chain's distribution of the outcomes, by time.
    """

    shape: tuple[int, ...]
    points: Floats
    probabilities: Mapping[float, Floats]

    has_modes = False

    def angles(self, outcomes: Labels) -> Floats:  # noqa: D102
        return self.points[join_labels(list(outcomes.T), self.shape)]

    def exact(self, f: Observable, start: Measure, times: Floats) -> Values:  # noqa: D102
        return self._rows(times) @ f.at(self.points)

    def to_json(self, times: Floats) -> Json:  # noqa: D102
        packed = pack_floats(self._rows(times))
        return {"outcomes": {"angles": self.points.tolist(), "probabilities": packed}}

    def _rows(self, times: Floats) -> Floats:
        return np.array([self.probabilities[t] for t in times.tolist()])


def outcomes_from_json(
    fields: Json, system: ClassicalSystem, shape: tuple[int, ...], times: Floats
) -> Outcomes:
    """Undo :meth:`Outcomes.to_json`."""
    if "outcomes" not in fields:
        require(len(shape) == system.dimension, "it must have a register for each angle")
        return Grid(system, shape)
    stored, size = fields["outcomes"], math.prod(shape)
    points = real_array("angles", stored["angles"])
    rows = unpack_floats("outcomes", stored["probabilities"])
    require(
        points.shape == (size, system.dimension) and len(rows) == size * len(times),
        "its outcomes do not fit its qubits and times",
    )
    return PointTable(shape, points, dict(zip(times.tolist(), rows.reshape(-1, size), strict=True)))
