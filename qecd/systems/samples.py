"""An attractor's states as points between which a distance means something."""

from __future__ import annotations

import functools
import math
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd.forecasting.delays import DelayEmbedding
from qecd.forecasting.forecaster import Forecaster
from qecd.forecasting.trajectory import Trajectory, latest_rows
from qecd.levels.classical import ClassicalSystem
from qecd.levels.conjugacy import Point, carried_angles
from qecd.levels.statistical import Measure, as_measure
from qecd.levels.von_mises import quadrature_offsets


@attrs.frozen(eq=False, repr=False)
class Samples:
    """The states of an attractor's records, in order of time, for a method to learn from.

    A state is a *point*: its columns are centred and in their own units, an angle is its cosine and
    its sine, and with delays the earlier rows follow the newest.
    """

    _system: ClassicalSystem
    _forecaster: Forecaster

    def __len__(self) -> int:
        return len(self._rows)

    @functools.cached_property
    def points(self) -> Floats:
        """One row for each sample."""
        return self._embedding.vectors.rows[self._rows]

    @functools.cached_property
    def angles(self) -> Floats:
        """Where each sample is on the loop, of shape (samples, 1)."""
        return np.asarray(math.tau * self._rows[:, None] / len(self._trajectory.loop))

    @functools.cached_property
    def ahead(self) -> Labels:
        """How many samples follow each one in its own record."""
        return self._trajectory.loop.room(self._rows.astype(float))[1].astype(int)

    @property
    def columns(self) -> dict[str, int]:
        """A column of the points for each coordinate in which there is something to forecast."""
        return self._trajectory.scored_columns

    def state(self, sample: int) -> Point:
        """Return a sample as a state of the attractor."""
        angles = self.angles[sample]
        return Point.of(self._system.from_angles(angles), angles)

    def weighted_points(self, x: Any) -> tuple[Floats, Floats]:
        """Return points and their weights, for a measure or for a state as ``near`` takes it.

        Raises:
            InputError: If x is far from the attractor.
        """
        if not (isinstance(x, Measure) or carried_angles(x)):  # those are on the loop already
            rows = latest_rows(x, self._trajectory, self._embedding.delays)
            self._forecaster.analogues(rows, horizon=0)  # which judges how far off they are
            return self.points_of(rows[None]), np.ones(1)
        angles, weights = [], []
        for part in as_measure(x).bumps(self._system):
            offsets = np.zeros(1) if part.is_point else quadrature_offsets(part.concentrations[0])
            angles.append(part.angles + offsets)
            weights.append(np.full(len(offsets), part.weight / len(offsets)))
        return self.points_at(np.hstack(angles)[:, None]), np.hstack(weights)

    def points_of(self, histories: Floats) -> Floats:
        """Return the points for states of shape (..., delays, coordinates), oldest row first."""
        return self._embedding.vector_of(self._trajectory.scaled(histories))

    def points_at(self, angles: Floats) -> Floats:
        """Return the points at angles of the loop, of shape (..., 1)."""
        return self._embedding.vectors.at(angles[..., 0] * len(self._trajectory.loop) / math.tau)

    @property
    def _trajectory(self) -> Trajectory:
        return self._forecaster.trajectory

    @property
    def _embedding(self) -> DelayEmbedding:
        return self._forecaster.library.embedding

    @functools.cached_property
    def _rows(self) -> Labels:
        return np.flatnonzero(self._embedding.usable(0))
