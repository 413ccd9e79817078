"""An attractor's states as points between which a distance means something."""

import functools
import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats, Labels
from qecd.systems.chaos.analogues import Library
from qecd.systems.chaos.history import latest_rows
from qecd.systems.chaos.trajectory import Trajectory


@attrs.frozen(eq=False, repr=False)
class Samples:
    """The states of an attractor's records, in order of time, for a method to learn from.

    A state is a *point*: its columns are centred and in their own units, an angle is its cosine and
    its sine, and with delays the earlier rows follow the newest.
    """

    _trajectory: Trajectory
    _library: Library

    def __len__(self) -> int:
        return len(self._rows)

    @functools.cached_property
    def points(self) -> Floats:
        """One row for each sample."""
        return self._library.windows.rows[self._rows]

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

    def point_of(self, x: ArrayLike) -> Floats:
        """Return the point of one state, given as ``near`` takes it."""
        return self.points_of(latest_rows(x, self._trajectory, self._library.delays))

    def points_of(self, histories: Floats) -> Floats:
        """Return the points for states of shape (..., delays, coordinates), oldest row first."""
        return self._library.window_of(self._trajectory.scaled(histories))

    def points_at(self, angles: Floats) -> Floats:
        """Return the points at angles of the loop, of shape (..., 1)."""
        return self._library.windows.at(angles[..., 0] * len(self._trajectory.loop) / math.tau)

    @functools.cached_property
    def _rows(self) -> Labels:
        return np.flatnonzero(self._library.usable(0))
