"""The pendulum, at any amplitude."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qecd._util.arrays import Floats
from qecd.systems.ready_made import ReadyMade, parameter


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

    amplitude: float = parameter(1.0, most=3.14)
    frequency: float = parameter(1.0)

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
