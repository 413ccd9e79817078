"""A torus with corners, as a force that jumps makes it. No Fourier series would hold those."""

import functools
import math
from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Complexes, Floats, Labels, Values
from qecd._util.formats import Json, pack_floats, require, stored_array, unpack_floats
from qecd._util.validation import real_number, real_vector, whole_number

NODES = (1 - np.cos(np.linspace(0, math.pi, 13))) / 2
"""Where in a panel its values are taken: the Chebyshev points, with both ends."""

_WEIGHTS = np.array([0.5, *[-1, 1] * 5, -1, 0.5])  # of the barycentric formula
_BLOCK = 2**21  # numbers
_MOST_LAPS = 2**16
_LANDMARKS_A_MODE = 16
_NEWTON_STEPS = 8
_FAR = 1e100  # its square is still a float


@attrs.frozen(eq=False, kw_only=True)
class PiecewiseSurface:
    """A map from a cycle or a 2-torus into the space of points, and its inverse.

    The surface has angles of its own. The first, a, keeps step with the force, and is cut into
    *panels*, on each of which the map is a polynomial. A *strand* is an orbit while a goes from 0
    to 2π. A cycle is one strand. On a 2-torus the strands start at evenly spaced values of the
    second angle, and trigonometric interpolation gives the points between them.

    Attributes:
        knots: The ends of the panels, from 0 to 2π.
        values: The points at the nodes, of shape (panels, nodes, strands, coordinates).
        laps: The force's phase is this multiple of a.
        twist: What the second angle gains along a strand, or 0 on a cycle.
        matrix: With ``origin``, turns the system's angles θ into the own: matrix @ θ + origin.
        origin: See ``matrix``.
        units: What to divide each coordinate by, in measuring distances.
        phase: The position of the cosine of the force's phase in a point. Its sine is last.
    """

    knots: Floats
    values: Floats
    laps: int
    twist: float
    matrix: Labels
    origin: Floats
    units: Floats
    phase: int

    def at(self, angles: Floats) -> Floats:
        """Return the points at angles of shape (..., d)."""
        own = angles.reshape(-1, len(self.origin)) @ self.matrix.T + self.origin
        points = np.concatenate([self._at_own(block) for block in self._blocks(own)])
        return points.reshape(*angles.shape[:-1], len(self.units))

    def nearest(self, points: Floats) -> Floats:
        """Return the angles of the nearest point that has the same phase of the force."""
        flat = np.nan_to_num(points.reshape(-1, len(self.units)))
        own = np.concatenate([self._nearest_own(block) for block in self._blocks(flat)])
        angles = (own - self.origin) @ np.linalg.inv(self.matrix).T % math.tau
        return np.asarray(angles.reshape(*points.shape[:-1], len(self.origin)))

    def in_angles(self, origin: Floats, basis: Labels | None = None) -> Self:
        """Return the same torus in the angles ``basis @ (θ - origin)``, for a unimodular basis."""
        inverse = np.eye(len(origin)) if basis is None else np.linalg.inv(basis)
        matrix = np.rint(self.matrix @ inverse).astype(int)
        return attrs.evolve(self, matrix=matrix, origin=self.origin + self.matrix @ origin)

    def to_json(self) -> Json:
        """Return its fields of a system file."""
        pieces = {
            "knots": self.knots.tolist(),
            "strands": self.values.shape[2],
            "values": pack_floats(self.values),
            "laps": self.laps,
            "twist": self.twist,
            "matrix": self.matrix.tolist(),
            "origin": self.origin.tolist(),
        }
        return {"units": self.units.tolist(), "pieces": pieces}

    @classmethod
    def from_json(cls, data: Json, dimension: int, units: Floats, phase: int) -> Self:
        """Undo :meth:`to_json`."""
        pieces = data["pieces"]
        knots, values = (
            real_vector("knots", pieces["knots"]),
            unpack_floats("values", pieces["values"]),
        )
        strands = whole_number("strands", pieces["strands"], least=1)
        shape = len(knots) - 1, len(NODES), strands, len(units)
        matrix = stored_array(pieces, "matrix", dimension, dimension)
        require(dimension == (1 if strands == 1 else 2) and strands % 2, "its strands do not fit")
        require((np.diff(knots) > 0).all(), "knots must rise")
        require(knots[0] == 0 and math.isclose(knots[-1], math.tau), "knots must span a turn")
        require(len(values) == math.prod(shape), f"values must have the shape {shape}")
        is_unimodular = not (matrix % 1).any() and math.isclose(abs(np.linalg.det(matrix)), 1)
        require(is_unimodular, "matrix must be unimodular")
        return cls(
            knots=knots,
            values=values.reshape(shape),
            laps=whole_number("laps", pieces["laps"], least=1, most=_MOST_LAPS),
            twist=real_number("twist", pieces["twist"]),
            matrix=matrix.astype(int),
            origin=stored_array(pieces, "origin", dimension),
            units=units,
            phase=phase,
        )

    def _blocks(self, rows: Floats) -> list[Floats]:
        return np.array_split(rows, 1 + len(rows) * self.values[0].size * self.laps // _BLOCK)

    def _at_own(self, own: Floats) -> Floats:
        first = own[:, 0] % math.tau
        if len(self.origin) == 1:
            points = self._interpolated(self.values, first)[:, 0]
        else:
            starts = own[:, 1] - self.twist * first / math.tau
            points = _summed(self._interpolated(self._modes, first), starts)
        # In a short pulse, even a polynomial's small error in the phase would matter.
        points[:, self.phase], points[:, -1] = np.cos(self.laps * first), np.sin(self.laps * first)
        return points

    def _nearest_own(self, points: Floats) -> Floats:
        phases = np.arctan2(points[:, -1], points[:, self.phase]) % math.tau
        with np.errstate(over="ignore"):
            targets = (points / self.units).clip(-_FAR, _FAR)[:, None]
        if len(self.origin) == 1:
            firsts = (phases[:, None] + math.tau * np.arange(self.laps)) / self.laps
            options = self._interpolated(self.values, firsts.ravel())
            options = options.reshape(*firsts.shape, len(self.units))
            lap = np.linalg.norm(options / self.units - targets, axis=-1).argmin(axis=1)
            return np.take_along_axis(firsts, lap[:, None], axis=1)
        modes: Values = self._interpolated(self._modes, phases) / self.units
        starts = _nearest_on_loop(modes, targets)
        return np.column_stack([phases, starts + self.twist * phases / math.tau])

    @functools.cached_property
    def _modes(self) -> Complexes:
        """Each node's closed curve through the strands, as the c_k of Re Σ c_k exp(ikψ)."""
        modes = 2 * np.fft.rfft(self.values, axis=2, norm="forward")
        modes[:, :, 0] /= 2
        return modes

    def _interpolated(self, table: Values, firsts: Floats) -> Values:
        """Return a table of shape (panels, nodes, ...) at these values of a."""
        distinct, positions = np.unique(firsts, return_inverse=True)  # a grid has few
        panels = np.searchsorted(self.knots[1:-1], distinct, side="right")
        shares = (distinct - self.knots[panels]) / np.diff(self.knots)[panels]
        offsets = shares[:, None] - NODES
        weights = _WEIGHTS / np.where(offsets == 0, 1e-300, offsets)
        weights /= weights.sum(axis=1, keepdims=True)
        rows = weights[:, None] @ table[panels].reshape(len(panels), len(NODES), table[0, 0].size)
        return np.asarray(rows.reshape(-1, *table.shape[2:])[positions])


def _summed(modes: Complexes, angles: Floats) -> Floats:
    """Return a point of each closed curve, from modes of shape (curves, k, coordinates)."""
    waves = np.vander(np.exp(1j * angles), modes.shape[1], increasing=True)
    return np.asarray((waves[:, None] @ modes)[:, 0].real)


def _nearest_on_loop(modes: Complexes, targets: Floats) -> Floats:
    """Return the angle of each closed curve that is nearest to its target, by Newton's method."""
    count = _LANDMARKS_A_MODE * modes.shape[1]
    landmarks, spacing = np.fft.ifft(modes, count, axis=1, norm="forward").real, math.tau / count
    angles = spacing * np.linalg.norm(landmarks - targets, axis=-1).argmin(axis=1)
    slopes = 1j * np.arange(modes.shape[1])[:, None] * modes
    for _ in range(_NEWTON_STEPS):
        gaps, tangents = targets[:, 0] - _summed(modes, angles), _summed(slopes, angles)
        steps = (gaps * tangents).sum(axis=-1) / np.maximum((tangents**2).sum(axis=-1), 1e-300)
        angles = angles + steps.clip(-spacing, spacing)
    return np.asarray(angles)
