"""A torus that was found in an ODE."""

from __future__ import annotations

import math
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats, Labels
from qecd._util.coordinates import Circles, Scales
from qecd._util.formats import Json, require
from qecd._util.validation import as_names, as_real_state, real_array, real_number, real_vector
from qecd.levels.classical import overrides_flow
from qecd.levels.conjugacy import as_frequencies
from qecd.levels.geometry import Approach, Geometry
from qecd.limits import MAX_SYSTEM_TOLERANCE
from qecd.registers.angles import rotate
from qecd.systems.surface import Surface
from qecd.systems.tabulated import Equations, Tabulated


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
