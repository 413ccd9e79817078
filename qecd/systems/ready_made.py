"""Three classic periodic motions, in closed form."""

from __future__ import annotations

import functools
import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qecd._util.arrays import Floats
from qecd._util.validation import real_number
from qecd.errors import InputError
from qecd.levels.classical import ClassicalSystem, overrides_flow
from qecd.levels.conjugacy import states_at
from qecd.levels.geometry import ConservativeGeometry, Geometry

_MOST_NEWTON_STEPS = 60


class ReadyMade(ClassicalSystem):
    """A system whose natural start has all its angles at 0."""

    @property
    def initial_state(self) -> Floats:
        """A point of the torus."""
        return states_at(self, np.zeros(self.dimension))

    @property
    def _state_geometry(self) -> Geometry:
        return ConservativeGeometry(self, overrides_flow(self))


def _parameter(default: float, *, most: float = math.inf, may_be_zero: bool = False) -> Any:
    """Return an attrs field for a positive number."""

    def convert(value: float, field: Any) -> float:
        number = real_number(field.name, value)
        if not (0 < number <= most or (may_be_zero and number == 0)):
            least = "at least 0" if may_be_zero else "above 0"
            ceiling = f" and at most {most}" if most < math.inf else ""
            raise InputError(f"{field.name} must be {least}{ceiling}, got {number}.")
        return number

    return attrs.field(default=default, converter=attrs.Converter(convert, takes_field=True))


@attrs.frozen
class HarmonicOscillator(ReadyMade):
    r"""The oscillator :math:`\ddot q = -\omega^2 q`, with coordinates ``q`` and ``p`` = dq/dt.

    Attributes:
        frequency: ω.
        amplitude: The largest q, at which it starts.
    """

    frequency: float = _parameter(1.0)
    amplitude: float = _parameter(1.0)

    coordinates = ("q", "p")

    @property
    def frequencies(self) -> tuple[float]:  # type: ignore[override]  # noqa: D102
        return (self.frequency,)

    def to_angles(self, state: Floats) -> Floats:  # noqa: D102
        return np.asarray(np.arctan2(-state[..., 1:] / self.frequency, state[..., :1]))

    def from_angles(self, angles: Floats) -> Floats:  # noqa: D102
        parts = [np.cos(angles), -self.frequency * np.sin(angles)]
        return np.asarray(self.amplitude * np.concatenate(parts, axis=-1))

    def vector_field(self, state: Floats) -> ArrayLike:
        """Return the rate of change of one state."""
        return state[1], -(self.frequency**2) * state[0]


@attrs.frozen
class Pendulum(ReadyMade):
    r"""The pendulum :math:`\ddot q = -\omega^2 \sin q`, with coordinates ``q`` and ``p`` = dq/dt.

    .. math:: \sin(q/2) = k \operatorname{sn}(u, k), \qquad k = \sin(q_{\max}/2), \qquad
        u = K(k) \, (1 + 2\theta/\pi)

    Attributes:
        amplitude: The angle at which it is released, in radians; at most 3.14.
        frequency: ω, the frequency of small swings.

    Examples:
        >>> round(2 * math.pi / Pendulum(amplitude=3.0).frequencies[0], 8)
        16.15553937
    """

    amplitude: float = _parameter(1.0, most=3.14)
    frequency: float = _parameter(1.0)

    coordinates = ("q", "p")

    @property
    def frequencies(self) -> tuple[float]:  # type: ignore[override]  # noqa: D102
        return (self.frequency * math.pi / 2 / self._quarter,)

    def to_angles(self, state: Floats) -> Floats:  # noqa: D102
        phase = np.arctan2(np.sin(state[..., :1] / 2), state[..., 1:] / (2 * self.frequency))
        u = special.ellipkinc(phase, self._modulus**2)
        return np.asarray(math.pi / 2 * (u / self._quarter - 1))

    def from_angles(self, angles: Floats) -> Floats:  # noqa: D102
        u = self._quarter * (1 + 2 * np.mod(angles, math.tau) / math.pi)
        sn, cn, *_ = special.ellipj(u, self._modulus**2)
        parts = [np.arcsin(self._modulus * sn), self._modulus * self.frequency * cn]
        return np.asarray(2 * np.concatenate(parts, axis=-1))

    def vector_field(self, state: Floats) -> ArrayLike:
        """Return the rate of change of one state."""
        return state[1], -(self.frequency**2) * math.sin(state[0])

    @property
    def _modulus(self) -> float:
        return math.sin(self.amplitude / 2)

    @functools.cached_property
    def _quarter(self) -> float:
        return float(special.ellipk(self._modulus**2))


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

    eccentricity: float = _parameter(0.5, most=0.99, may_be_zero=True)
    semi_major_axis: float = _parameter(1.0)
    mu: float = _parameter(1.0)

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

    @property
    def _state_geometry(self) -> Geometry:
        return _KeplerGeometry(self, overrides_flow(self))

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


class _KeplerGeometry(ConservativeGeometry):
    system: Kepler

    def goes_round(self, state: Floats) -> bool:
        x, y, vx, vy = state.tolist()
        is_bound = math.hypot(x, y) * (vx * vx + vy * vy) < 2 * self.system.mu
        falls_straight_in = x * vy == y * vx
        return bool(is_bound and not falls_straight_in)
