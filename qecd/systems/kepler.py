"""The Kepler orbit."""

from __future__ import annotations

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats
from qecd.systems.ready_made import ReadyMade, parameter

_MOST_NEWTON_STEPS = 60


@attrs.frozen
class Kepler(ReadyMade):
    r"""An ellipse under :math:`\ddot r = -\mu r / |r|^3`, with coordinates x, y, vx and vy.

    The angle is the mean anomaly, :math:`E - e \sin E`. The orbit starts nearest the centre, on the
    positive x axis.

    Attributes:
        eccentricity: e, from 0 to 0.99.
        semi_major_axis: a.
        mu: The gravitational parameter μ.
    """

    eccentricity: float = parameter(0.5, most=0.99, may_be_zero=True)
    semi_major_axis: float = parameter(1.0)
    mu: float = parameter(1.0)

    coordinates = ("x", "y", "vx", "vy")

    @property
    def frequencies(self) -> tuple[float]:  # type: ignore[override]  # noqa: D102
        return (math.sqrt(self.mu / self.semi_major_axis) / self.semi_major_axis,)

    def to_angles(self, state: Floats) -> Floats:  # noqa: D102
        e, position = self.eccentricity, state / self.semi_major_axis
        anomaly = np.arctan2(position[..., 1:2] / math.sqrt(1 - e**2), position[..., :1] + e)
        return np.asarray(anomaly - e * np.sin(anomaly))

    def from_angles(self, angles: Floats) -> Floats:  # noqa: D102
        e, anomaly = self.eccentricity, self._eccentric_anomaly(angles)
        cos, sin, narrowing = np.cos(anomaly), np.sin(anomaly), math.sqrt(1 - e**2)
        rate = self.frequencies[0] / (1 - e * cos)
        parts = [cos - e, narrowing * sin, -rate * sin, rate * narrowing * cos]
        return self.semi_major_axis * np.concatenate(parts, axis=-1)

    def vector_field(self, state: Floats) -> ArrayLike:
        """Return the rate of change of one state."""
        x, y, vx, vy = state
        pull = -self.mu / math.hypot(x, y) ** 3
        return vx, vy, pull * x, pull * y

    def _eccentric_anomaly(self, angles: Floats) -> Floats:
        """Solve Kepler's equation. Newton's method converges from anywhere between E and π."""
        e, mean = self.eccentricity, np.mod(angles, math.tau)
        anomaly = np.clip(math.pi, mean - e, mean + e)  # since |E - M| ≤ e
        for _ in range(_MOST_NEWTON_STEPS):
            step = (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
            anomaly -= step
            if not (np.abs(step) > 1e-10).any():  # it squares the error, so this step was the last
                break
        return np.asarray(anomaly)
