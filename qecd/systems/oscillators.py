"""Coupled linear oscillators, with an angle for each normal mode."""

from __future__ import annotations

import functools
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Complexes, Floats
from qecd._util.coordinates import Scales
from qecd._util.messages import warn_user
from qecd._util.validation import real_array, real_vector, shown, whole_number
from qecd.errors import InputError, ResolutionWarning
from qecd.levels.classical import ClassicalSystem, overrides_flow
from qecd.levels.conjugacy import foot_of
from qecd.levels.geometry import ConservativeGeometry, Geometry
from qecd.limits import MAX_DIMENSION

_AT_REST = 1e-6  # of a normal mode, relative to the strongest
_FAINT = 1e-3  # of a mass's motion, relative to the strongest mode's


@attrs.frozen(init=False)
class CoupledOscillators(ClassicalSystem):
    r"""Masses on linear springs, :math:`M \ddot q = -K q`.

    The coordinates are ``q1``, ``q2``, … and then the velocities ``p1``, ``p2``, …. The torus has
    an angle for each normal mode that the initial state excites, the slowest first.

    Args:
        stiffness: K, a symmetric, positive definite matrix. By default, two masses between walls.
        positions: The initial q. By default only the first mass is displaced, by 1.
        velocities: The initial dq/dt; zero by default.
        masses: The diagonal of M; ones by default.

    Examples:
        >>> np.square(CoupledOscillators([[2, -1], [-1, 2]]).frequencies).round(12).tolist()
        [1.0, 3.0]
    """

    stiffness: tuple[tuple[float, ...], ...]
    positions: tuple[float, ...]
    velocities: tuple[float, ...]
    masses: tuple[float, ...]

    def __init__(
        self,
        stiffness: ArrayLike = ((2, -1), (-1, 2)),
        positions: ArrayLike | None = None,
        *,
        velocities: ArrayLike | None = None,
        masses: ArrayLike | None = None,
    ) -> None:
        matrix = np.atleast_2d(real_array("stiffness", stiffness))
        count = whole_number("The number of masses", len(matrix), least=1, most=MAX_DIMENSION)
        is_symmetric = matrix.shape == (count, count) and np.allclose(matrix, matrix.T, 1e-12, 0)
        if not (is_symmetric and _is_positive_definite(matrix)):
            raise InputError(
                "stiffness must be a symmetric, positive definite matrix, so that no mass can "
                f"drift off, got {shown(stiffness)}."
            )

        def vector(name: str, value: Any, default: Floats) -> tuple[float, ...]:
            return tuple(real_vector(name, default if value is None else value, count).tolist())

        self.__attrs_init__(
            tuple(map(tuple, matrix.tolist())),
            vector("positions", positions, np.eye(count)[0]),
            vector("velocities", velocities, np.zeros(count)),
            vector("masses", masses, np.ones(count)),
        )
        if min(self.masses) <= 0:
            raise InputError(f"masses must be above 0, got {shown(masses)}.")
        if not any(self.positions + self.velocities):
            raise InputError(
                "positions and velocities are all 0, so nothing moves. Displace a mass."
            )
        self._warn_of_faint_masses()

    @property
    def coordinates(self) -> tuple[str, ...]:  # type: ignore[override]  # noqa: D102
        return tuple(f"{kind}{k + 1}" for kind in "qp" for k in range(len(self.masses)))

    @property
    def frequencies(self) -> tuple[float, ...]:  # type: ignore[override]  # noqa: D102
        return tuple(self._modes[0].tolist())

    @property
    def tolerance(self) -> float:  # type: ignore[override]
        """What the modes that count as at rest may add to the initial state."""
        return _AT_REST if self.dimension < len(self.masses) else 0.0

    @property
    def initial_state(self) -> Floats:
        """The initial positions and velocities."""
        return np.array(self.positions + self.velocities)

    def to_angles(self, state: Floats) -> Floats:  # noqa: D102
        return np.angle(self._phasors(state, *self._modes[:2]))

    def from_angles(self, angles: Floats) -> Floats:  # noqa: D102
        rates, shapes, amplitudes = self._modes
        phasors = amplitudes * np.exp(1j * angles)
        return np.concatenate([phasors.real @ shapes.T, -rates * phasors.imag @ shapes.T], axis=-1)

    def vector_field(self, state: Floats) -> ArrayLike:
        """Return the rate of change of one state."""
        q, p = np.split(state, 2)
        return np.concatenate([p, -np.dot(self.stiffness, q) / self.masses])

    @property
    def _state_geometry(self) -> Geometry:
        return _NormalModeGeometry(self, overrides_flow(self))

    def _warn_of_faint_masses(self) -> None:
        """Warn if the modes that count as at rest make much of some mass's motion."""
        if not self.tolerance:
            return
        _, shapes, amplitudes = self._modes
        springs, start = np.abs(self.stiffness), self.initial_state
        pulled = springs @ np.abs(shapes) @ amplitudes / np.diag(springs)
        q, p = np.split(start - foot_of(self, start), 2)
        lost = np.hypot(q, p * np.sqrt(self.masses / np.diag(springs)))
        rounding = 1e-14 * amplitudes.max() / np.sqrt(self.masses)
        is_exact = np.count_nonzero(springs, axis=1) == 1  # a mass on its own spring
        if len(faint := np.flatnonzero(lost > _FAINT * pulled + rounding * ~is_exact)):
            warn_user(
                f"The motion of q{faint[0] + 1} is left out, since its normal mode is below "
                f"{_AT_REST:g} of the strongest. Give that mode a system of its own.",
                ResolutionWarning,
            )

    def _phasors(self, state: Floats, rates: Floats, shapes: Floats) -> Complexes:
        q, p = (np.multiply(part, self.masses) @ shapes for part in np.split(state, 2, axis=-1))
        return np.asarray(q - 1j * p / rates)

    @functools.cached_property
    def _modes(self) -> tuple[Floats, Floats, Floats]:
        """The frequency, the shape and the amplitude of each normal mode that moves."""
        roots = np.sqrt(self.masses)
        squares, vectors = np.linalg.eigh(self.stiffness / np.outer(roots, roots))
        leading = vectors[(np.abs(vectors) > 1e-9).argmax(axis=0), range(len(roots))]
        # Fix the signs, which would otherwise depend on the machine.
        rates, shapes = np.sqrt(squares), vectors * np.sign(leading) / roots[:, None]
        amplitudes = np.abs(self._phasors(self.initial_state, rates, shapes))
        moves = amplitudes > _AT_REST * amplitudes.max() / len(roots)
        return rates[moves], shapes[:, moves], amplitudes[moves]


class _NormalModeGeometry(ConservativeGeometry):
    system: CoupledOscillators

    def drift_rate(self, state: Floats, until: float) -> float:
        return 0.0  # its tolerance is for the modes left out, and its frequencies are exact

    def scales(self) -> Scales:
        # Rounding, and the modes left out, act on each mass in proportion to the strongest mode.
        system, (rates, _, amplitudes) = self.system, self.system._modes
        reach = amplitudes.max() / np.sqrt(system.masses)
        reach = np.append(
            reach, reach * np.sqrt(np.diag(system.stiffness) / system.masses + rates[-1] ** 2)
        )
        scales = super().scales().with_drives(_FAINT * reach)
        return attrs.evolve(scales, sizes=reach) if system.tolerance else scales


def _is_positive_definite(matrix: Floats) -> bool:
    """Judge the matrix with ones on its diagonal, where no coordinate's unit shows."""
    roots = np.sqrt(np.abs(np.diag(matrix)))
    return bool(roots.all() and np.linalg.eigvalsh(matrix / np.outer(roots, roots))[0] > 1e-12)
