"""The Fourier series that holds a smooth torus."""

import functools
import math
from typing import Any, Self

import attrs
import numpy as np

from qecd._util.arrays import Complexes, Floats, Labels
from qecd._util.formats import Json, require, stored_array

_BLOCK = 2**18
_MANY_HARMONICS = 1000
_CANDIDATES = 6
_STEPS_FOR_ALL, _NEWTON_STEPS = 3, 12
_LANDMARKS = 2**14
_FAR = 1e100  # its square is still a float


@attrs.frozen(eq=False)
class Surface:
    """The map θ ↦ Re Σ c_k exp(ik·θ) from a torus into the space of states, and its inverse.

    Attributes:
        indices: The k, of shape (modes, d).
        coefficients: The c_k, of shape (modes, coordinates).
        units: What to divide each coordinate by, in measuring distances.
    """

    indices: Labels
    coefficients: Complexes
    units: Floats

    def at(self, angles: Floats) -> Floats:
        """Return the states at angles of shape (..., d)."""
        if self._spline:
            return np.asarray(self._spline(angles[..., 0]) * self.units)
        return self._evaluate(angles, self.coefficients)

    def nearest(self, states: Floats) -> Floats:
        """Return the angles of the point nearest to each state, of shape (..., coordinates)."""
        with np.errstate(over="ignore"):
            targets = np.nan_to_num(states.reshape(-1, 1, len(self.units)) / self.units)
        targets = targets.clip(-_FAR, _FAR)
        landmarks, tree = self._landmarks
        # Strands may lie closer together than landmarks do, so try several and keep the best.
        angles = landmarks[tree.query(targets[:, 0], _CANDIDATES)[1]]
        for done in range(_NEWTON_STEPS):
            values = self._points_and_tangents(angles)
            gaps, tangents = targets - values[..., 0, :], values[..., 1:, :]
            steps = np.einsum("...ca,...c->...a", np.linalg.pinv(tangents), gaps)
            angles = angles + np.clip(steps, -0.3, 0.3)
            if done >= _STEPS_FOR_ALL:
                best = np.linalg.norm(gaps, axis=-1).argmin(axis=1)
                angles = angles[np.arange(len(angles)), best, None]
                if np.abs(steps[np.arange(len(angles)), best]).max() < 1e-12:
                    break
        return np.asarray(angles.reshape(*states.shape[:-1], -1) % math.tau)

    def in_angles(self, origin: Floats, basis: Labels | None = None) -> Self:
        """Return the same torus in the angles ``basis @ (θ - origin)``, for a unimodular basis."""
        coefficients = self.coefficients * np.exp(1j * self.indices @ origin)[:, None]
        inverse = np.eye(len(origin)) if basis is None else np.linalg.inv(basis)
        indices = np.rint(self.indices @ inverse).astype(int)
        return attrs.evolve(self, indices=indices, coefficients=coefficients)

    def to_json(self) -> Json:
        """Return its fields of a system file."""
        return {
            "units": self.units.tolist(),
            "indices": self.indices.tolist(),
            "real": self.coefficients.real.tolist(),
            "imaginary": self.coefficients.imag.tolist(),
        }

    @classmethod
    def from_json(cls, data: Json, dimension: int, units: Floats) -> Self:
        """Undo :meth:`to_json`."""
        indices = stored_array(data, "indices", modes := len(data["indices"]), dimension)
        require(not (indices % 1).any(), "indices must be whole numbers")
        require(np.prod(np.abs(indices).max(axis=0) + 1) <= 2**24, "its indices are too large")
        real, imaginary = (stored_array(data, k, modes, len(units)) for k in ("real", "imaginary"))
        return cls(indices.astype(int), real + 1j * imaginary, units)

    def _points_and_tangents(self, angles: Floats) -> Floats:
        """Return each point and then its derivative in each angle, in units."""
        if self._spline:
            return np.stack([self._spline(angles[..., 0], order) for order in (0, 1)], axis=-2)
        factors = np.column_stack([np.ones(len(self.indices)), 1j * self.indices])
        columns = factors[:, :, None] * (self.coefficients / self.units)[:, None]
        values = self._evaluate(angles, columns.reshape(len(columns), -1))
        return values.reshape(*angles.shape[:-1], *columns.shape[1:])

    def _evaluate(self, angles: Floats, coefficients: Complexes) -> Floats:
        points = angles.reshape(-1, angles.shape[-1])
        blocks = np.array_split(points, 1 + len(points) * len(self.indices) // _BLOCK)
        values = np.concatenate([(self._waves(block) @ coefficients).real for block in blocks])
        return values.reshape(*angles.shape[:-1], coefficients.shape[1])

    def _waves(self, points: Floats) -> Complexes:
        """Return exp(ik·θ) as a product over the axes, which needs far fewer exponentials."""
        waves = np.ones((len(self.indices), len(points)), dtype=complex)
        for angle, (distinct, positions) in zip(points.T, self._wavenumbers, strict=True):
            waves *= np.exp(1j * np.outer(distinct, angle))[positions]
        return waves.T

    @functools.cached_property
    def _wavenumbers(self) -> list[tuple[Labels, Labels]]:
        return [np.unique(column, return_inverse=True) for column in self.indices.T]

    @functools.cached_property
    def _spline(self) -> Any:
        """For a sharp cycle, a quick stand-in for the long sum. It is as exact as the series."""
        from scipy.interpolate import make_interp_spline

        if self.indices.shape[1] > 1 or len(self.indices) < _MANY_HARMONICS:
            return None
        angles, tree = self._landmarks
        states = np.vstack([tree.data, tree.data[0]])
        return make_interp_spline(np.append(angles, math.tau), states, k=7, bc_type="periodic")

    @functools.cached_property
    def _landmarks(self) -> tuple[Floats, Any]:
        from scipy.spatial import KDTree  # `import qecd` does not pay for it

        dimension, highest = self.indices.shape[1], np.abs(self.indices).max(axis=0)
        least = round(_LANDMARKS ** (1 / dimension)) // (1 if dimension > 1 else 8)
        shape = np.maximum(least, 2 * highest + 1) * (1 if dimension > 1 else 2)
        spectrum = np.zeros((*shape, len(self.units)), dtype=complex)
        spectrum[tuple(self.indices.T)] = self.coefficients / self.units
        states = np.fft.ifftn(spectrum, axes=range(dimension), norm="forward").real
        angles = math.tau * np.indices(shape).reshape(dimension, -1).T / shape
        return angles, KDTree(states.reshape(len(angles), -1))
