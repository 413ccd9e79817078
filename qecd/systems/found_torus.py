"""A torus that was found in an ODE, and the Fourier series that holds it."""

from __future__ import annotations

import functools
import math
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Complexes, Floats, Labels
from qecd._util.coordinates import Circles, Scales
from qecd._util.formats import Json, require
from qecd._util.validation import as_names, as_real_state, real_array, real_number, real_vector
from qecd.levels.classical import overrides_flow
from qecd.levels.conjugacy import as_frequencies
from qecd.levels.geometry import Approach, Geometry
from qecd.limits import MAX_SYSTEM_TOLERANCE
from qecd.registers.angles import rotate
from qecd.systems.tabulated import Equations, Tabulated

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


@attrs.frozen(eq=False, repr=False, kw_only=True)
class FoundTorus(Tabulated):
    """The invariant circle or torus of an ODE, as :func:`~qecd.from_ode` found it.

    It is a table of numbers, the Fourier series of its states. A copy from a file or a pickle lacks
    only the ODE itself.

    Attributes:
        coordinates: The name of each coordinate.
        frequencies: The rate of each angle, in radians per unit of time.
        tolerance: How far its angles may be from the true ones, in radians.
    """

    coordinates: tuple[str, ...]
    frequencies: tuple[float, ...]
    tolerance: float
    _drift: float  # in radians per unit of time
    _start: Floats
    _period: float | None
    _circles: Circles
    _surface: Surface  # this and the scales are of points, in the sense of Circles
    _point_scales: Scales
    _equations: Equations | None = None

    def __repr__(self) -> str:
        rates = ", ".join(f"{rate:.9g}" for rate in self.frequencies)
        return f"<FoundTorus with the frequencies {rates}, good to {self.tolerance:.1g}>"

    @property
    def initial_state(self) -> Floats:
        """What stands for y0: ``near(y0)``."""
        return self._start.copy()

    def to_angles(self, state: Floats) -> Floats:  # noqa: D102
        return self._surface.nearest(self._circles.lift(np.asarray(state, dtype=float)))

    def from_angles(self, angles: Floats) -> Floats:  # noqa: D102
        return self._circles.lower(self._surface.at(np.asarray(angles, dtype=float)))

    def near(self, x: ArrayLike) -> Floats:
        """As for any system. x may be complex if y0 was. If it omits ``phase``, that is 0."""
        state = as_real_state("x", x)
        if self._period is None:
            return super().near(state)
        if len(state) == len(self.coordinates) - 1:
            state = np.append(state, 0.0)
        return self.at_phase(super().near(state), state[-1])

    def at_phase(self, state: Floats, phase: float) -> Floats:
        """Move a state along its orbit, by the shortest way, to this phase of the force."""
        assert self._period is not None
        if state[-1] == phase:
            return state
        lead = math.remainder(state[-1] - phase, math.tau) / math.tau * self._period
        moved = self.from_angles(rotate(self.to_angles(state), self.frequencies, -lead))
        return np.append(moved[:-1], phase)

    def in_angles(self, origin: Floats, basis: Labels | None = None) -> Self:
        """Return the same system in the angles ``basis @ (θ - origin)``."""
        frequencies = self.frequencies if basis is None else basis @ self.frequencies
        surface = self._surface.in_angles(origin, basis)
        return attrs.evolve(self, frequencies=as_frequencies(frequencies), surface=surface)

    def _table(self) -> Json:
        coefficients = self._surface.coefficients
        return {
            "kind": "torus",
            "coordinates": list(self.coordinates),
            "frequencies": list(self.frequencies),
            "tolerance": self.tolerance,
            "drift": self._drift,
            "initial_state": self._start.tolist(),
            "period": self._period,
            "angles": [self.coordinates[place] for place in self._circles.places],
            "centres": self._circles.centres.tolist(),
            "sizes": self._point_scales.sizes.tolist(),
            "drives": self._point_scales.drives.tolist(),
            "units": self._surface.units.tolist(),
            "indices": self._surface.indices.tolist(),
            "real": coefficients.real.tolist(),
            "imaginary": coefficients.imag.tolist(),
        }

    @property
    def _state_geometry(self) -> Geometry:
        return _FoundGeometry(self, overrides_flow(self))


class _FoundGeometry(Geometry):
    """The search has measured the scales and the drift, so the ODE is not needed for them."""

    system: FoundTorus

    def scales(self) -> Scales:
        torus = self.system
        return Scales(*map(torus._circles.lower_sizes, attrs.astuple(torus._point_scales)))

    def gap(self, first: Floats, second: Floats) -> float:
        lift = self.system._circles.lift
        return float(self.system._point_scales.relative(lift(first) - lift(second)).max())

    def drift_rate(self, state: Floats, until: float) -> float:
        return self.system._drift

    def approach(self) -> Approach:
        usual, equations = super().approach(), self.system._equations
        return equations.approach(self.system, usual) if equations else usual


def torus_from_json(data: Json) -> FoundTorus:
    """Rebuild a torus from its table."""
    names, frequencies = as_names(data["coordinates"]), as_frequencies(data["frequencies"])
    places = np.array([names.index(name) for name in data["angles"]], dtype=int)
    count, modes = len(names) + len(places), len(data["indices"])

    def table(name: str, *shape: int) -> Floats:
        values = real_array(name, data[name])
        require(values.shape == shape, f"{name} must have the shape {shape}")
        return values

    tolerance, indices = (
        real_number("tolerance", data["tolerance"]),
        table("indices", modes, len(frequencies)),
    )
    require(0 <= tolerance <= MAX_SYSTEM_TOLERANCE, "its tolerance is out of range")
    require(not (indices % 1).any(), "indices must be whole numbers")
    require(np.prod(np.abs(indices).max(axis=0) + 1) <= 2**24, "its indices are too large")
    require(table("units", count).min() > 0, "units must be above 0")
    coefficients = table("real", modes, count) + 1j * table("imaginary", modes, count)
    return FoundTorus(
        coordinates=names,
        frequencies=frequencies,
        tolerance=tolerance,
        drift=real_number("drift", data["drift"]),
        start=real_vector("initial_state", data["initial_state"], len(names)),
        period=data["period"] and real_number("period", data["period"]),
        circles=Circles(places, table("centres", len(places))),
        surface=Surface(indices.astype(int), coefficients, table("units", count)),
        point_scales=Scales(table("sizes", count), table("drives", count)),
    )


def shape_of(torus: FoundTorus) -> tuple[Circles, Surface, Scales]:
    """Return which coordinates are angles, the surface of the points, and their scales."""
    return torus._circles, torus._surface, torus._point_scales
