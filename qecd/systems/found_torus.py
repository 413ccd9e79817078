"""A torus that was found in an ODE."""

from __future__ import annotations

import math
from typing import Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats, Labels
from qecd._util.coordinates import Chart, Scales
from qecd._util.formats import Json, require, stored_array
from qecd._util.validation import as_names, as_real_state, real_number, real_vector
from qecd.levels.classical import overrides_flow
from qecd.levels.conjugacy import as_frequencies
from qecd.levels.geometry import Approach, Geometry
from qecd.limits import MAX_SYSTEM_TOLERANCE
from qecd.registers.angles import rotate
from qecd.systems.piecewise import PiecewiseSurface
from qecd.systems.surface import Surface
from qecd.systems.tabulated import Equations, Tabulated, TabulatedGeometry

AnySurface: TypeAlias = Surface | PiecewiseSurface


@attrs.frozen(eq=False, repr=False, kw_only=True)
class FoundTorus(Tabulated):
    """The invariant circle or torus of an ODE, as :func:`~qecd.from_ode` found it.

    It is a table of numbers: the Fourier series of its states or, if a force jumps, a polynomial
    for each short part of the period. A copy from a file or a pickle lacks only the ODE itself.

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
    _chart: Chart
    _surface: AnySurface  # this and the scales are of the chart's points
    _point_scales: Scales
    _equations: Equations | None = None
    _until: float | None = None

    def __repr__(self) -> str:
        rates = ", ".join(f"{rate:.9g}" for rate in self.frequencies)
        return f"<FoundTorus with the frequencies {rates}, good to {self.tolerance:.1g}>"

    @property
    def initial_state(self) -> Floats:
        """What stands for y0: ``near(y0)``."""
        return self._start.copy()

    def to_angles(self, state: Floats) -> Floats:  # noqa: D102
        return self._surface.nearest(self._chart.lift(np.asarray(state, dtype=float)))

    def from_angles(self, angles: Floats) -> Floats:  # noqa: D102
        return self._chart.lower(self._surface.at(np.asarray(angles, dtype=float)))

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
        chart = self._chart
        logs = [self.coordinates[place] for place in chart.logs]
        return {
            "kind": "torus",
            "coordinates": list(self.coordinates),
            "frequencies": list(self.frequencies),
            "tolerance": self.tolerance,
            "drift": self._drift,
            "initial_state": self._start.tolist(),
            "period": self._period,
            "angles": [self.coordinates[place] for place in chart.places],
            "centres": chart.centres.tolist(),
            "sizes": self._point_scales.sizes.tolist(),
            "drives": self._point_scales.drives.tolist(),
            **({"logarithms": logs, "peaks": chart.peaks.tolist()} if logs else {}),
            **self._surface.to_json(),
        }

    @property
    def _state_geometry(self) -> Geometry:
        return _FoundGeometry(self, overrides_flow(self))


class _FoundGeometry(TabulatedGeometry):
    """The search has measured the scales and the drift, so the ODE is not needed for them."""

    system: FoundTorus

    def scales(self) -> Scales:
        torus = self.system
        return Scales(*map(torus._chart.lower_sizes, attrs.astuple(torus._point_scales)))

    def gap(self, first: Floats, second: Floats) -> float:
        lift = self.system._chart.lift
        return float(self.system._point_scales.relative(lift(first) - lift(second)).max())

    def drift_rate(self, state: Floats, until: float) -> float:
        return self.system._drift

    def approach(self) -> Approach:
        usual, equations = super().approach(), self.system._equations
        return equations.approach(self.system, usual) if equations else usual


def torus_from_json(data: Json) -> FoundTorus:
    """Rebuild a torus from its table."""
    names, frequencies = as_names(data["coordinates"]), as_frequencies(data["frequencies"])
    chart, period = _chart_from_json(data, names), data["period"]
    count, tolerance = len(names) + len(chart.places), real_number("tolerance", data["tolerance"])
    require(0 <= tolerance <= MAX_SYSTEM_TOLERANCE, "its tolerance is out of range")
    units = stored_array(data, "units", count)
    require(units.min() > 0, "units must be above 0")
    surface: AnySurface
    if "pieces" in data:
        require(period and len(names) - 1 in chart.places[-1:], "its pieces need a phase")
        surface = PiecewiseSurface.from_json(data, len(frequencies), units, len(names) - 1)
    else:
        surface = Surface.from_json(data, len(frequencies), units)
    return FoundTorus(
        coordinates=names,
        frequencies=frequencies,
        tolerance=tolerance,
        drift=real_number("drift", data["drift"]),
        start=real_vector("initial_state", data["initial_state"], len(names)),
        period=period and real_number("period", period),
        chart=chart,
        surface=surface,
        point_scales=Scales(*(stored_array(data, name, count) for name in ("sizes", "drives"))),
    )


def _chart_from_json(data: Json, names: tuple[str, ...]) -> Chart:
    places, logs = (
        np.array([names.index(name) for name in chosen], dtype=int)
        for chosen in (data["angles"], data.get("logarithms", ()))
    )
    peaks = stored_array(data, "peaks", len(logs)) if len(logs) else np.zeros(0)
    require(peaks.all(), "peaks must not be 0")
    return Chart(places, stored_array(data, "centres", len(places)), logs, peaks)


def shape_of(torus: FoundTorus) -> tuple[Chart, AnySurface, Scales]:
    """Return the chart that turns states into points, the surface of those, and their scales."""
    return torus._chart, torus._surface, torus._point_scales
