"""The classical level: points, the flow, and functions."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats
from qecd._util.validation import as_names, real_array, real_number, roughly, shown
from qecd.algebra.expression import parse_function
from qecd.algebra.observable import Observable, as_piecewise, require_dimension
from qecd.algebra.probes import higher_harmonics, observable_distance, probe_function
from qecd.errors import InputError
from qecd.levels.base import STATES, Level, Probes, require_no_observable
from qecd.levels.conjugacy import (
    angles_of,
    as_coordinates,
    as_frequencies,
    foot_of,
    frequencies_of,
    states_at,
    takes,
    through_angles,
)
from qecd.levels.far_times import reach_of
from qecd.levels.geometry import Geometry
from qecd.limits import MAX_START_GAP
from qecd.registers.angles import rotate, separation

ObservableLike: TypeAlias = str | Callable[..., Any] | Observable


class ClassicalSystem(Level):
    r"""A flow that is conjugate to a rotation of the torus, Eq. (5).

    A subclass gives ``coordinates``, ``frequencies``, :meth:`to_angles` and :meth:`from_angles`. It
    should also give :meth:`flow`, or a method ``vector_field(state)`` to integrate. That is the
    independent truth against which :func:`~qecd.check_system` tests the rest.

    A state is a vector of coordinates. An observable is a formula in the coordinates' names, a
    function with one array argument for each, or an :class:`~qecd.Observable`.

    Attributes:
        coordinates: The name of each coordinate.
        frequencies: The rate of each angle, in radians per unit of time.
        tolerance: The error of the conjugacy, in radians, if it is only approximate.
        initial_state: A point of the torus, if the system has a natural one to start from.
    """

    coordinates: Sequence[str]
    frequencies: Sequence[float]
    tolerance: float = 0.0

    def to_angles(self, state: Floats) -> ArrayLike:
        """Map states of shape (..., number of coordinates) to angles of shape (..., d)."""
        raise InputError(f"The method to_angles is missing. Give {self} one.")

    def from_angles(self, angles: Floats) -> ArrayLike:
        """Map angles of shape (..., d) to states of shape (..., number of coordinates)."""
        raise InputError(f"The method from_angles is missing. Give {self} one.")

    def flow(self, state: Floats, t: float) -> ArrayLike:
        """Return one state after one time.

        The default integrates ``vector_field``. If there is none, it rotates the state's angles.
        """
        if hasattr(self, "vector_field"):
            return geometry_of(self).integrate(state, t)
        return self.from_angles(rotate(angles_of(self, state), frequencies_of(self), t))

    @functools.cached_property  # unlike a property, this lets a subclass assign it
    def dimension(self) -> int:
        """The dimension d of the torus."""
        return len(frequencies_of(self))

    def evolve(self, state: ArrayLike, t: ArrayLike) -> Floats:
        r"""Return :math:`\Phi^t(x)`; for an array of times, the orbit, with coordinates last."""
        require_no_observable(state)
        return geometry_of(self).orbit(self.as_state(state), real_array("t", t))

    def evolve_observable(self, observable: ObservableLike, t: float) -> Observable:
        r"""Apply the Koopman operator, :math:`U^t f = f \circ \Phi^t`, Eq. (3)."""
        advance = rotate([0] * self.dimension, frequencies_of(self), real_number("t", t))
        return self.as_observable(observable).shift(advance)

    def expectation(self, observable: ObservableLike, state: ArrayLike) -> complex:
        """Return f(x)."""
        angles = angles_of(self, self.as_state(state))
        value: complex = self.as_observable(observable).at(angles[None]).item()
        return value

    def near(self, x: ArrayLike) -> Floats:
        """Return the point of the torus that stands for the state x, as a start for a run.

        If x's orbit comes to the torus, this is the point whose orbit it joins, at the same times:
        it has x's *asymptotic phase*. Else it is the nearest point, if x is off by no more than
        typing or a loose integration explains, a thousandth in each coordinate's scale.

        Raises:
            InputError: If neither holds.
        """
        state, geometry = as_coordinates(self, x), geometry_of(self)
        if geometry.contains(state):
            return state
        if geometry.has_own_flow and (visit := geometry.approach().arrival(state)):
            angles = rotate(angles_of(self, visit.state), frequencies_of(self), -visit.time)
            return states_at(self, angles)
        if (gap := geometry.gap_to_torus(state)) <= MAX_START_GAP:
            return foot_of(self, state)
        reason = (
            "its orbit was not seen to come to it"
            if geometry.has_own_flow
            else "no equations are at hand to follow its orbit"
        )
        remedy = "Make a system for x's own orbit, as qecd.from_ode(fun, x) does."
        raise InputError(
            f"x = {shown(state)} is off the torus of {self} by {gap:.2g} of a coordinate's scale, "
            f"and {reason}. {_other_torus(self, state) or remedy}"
        )

    def __repr__(self) -> str:
        return f"<{self} with the frequencies {shown(getattr(self, 'frequencies', None))}>"

    def _facts(self) -> dict[str, str]:
        return {
            "states": f"points with the coordinates {', '.join(self.coordinates)}",
            "observables": "functions of those",
            "dynamics": "θ ↦ θ + αt on the torus, Eq. (5)",
            "frequencies α": ", ".join(f"{rate:.9g}" for rate in frequencies_of(self)),
        }

    @property
    def _state_geometry(self) -> Geometry:
        """What :func:`geometry_of` gives."""
        return Geometry(self, overrides_flow(self))

    def as_state(self, value: Any) -> Floats:
        """Return the coordinates as a vector, if they lie on the system's torus."""
        state = as_coordinates(self, value)
        if not geometry_of(self).contains(state):
            remedy = "Start from system.near(x), the point of the torus that stands for x."
            raise InputError(
                f"x = {shown(state)} is not on the torus of {self}. The state with the same angles "
                f"is {shown(foot_of(self, state))}. {_other_torus(self, state) or remedy}"
            )
        return state

    def as_observable(self, value: ObservableLike) -> Observable:
        """Return a formula or a function of the coordinates as a function of the angles."""
        if isinstance(value, Observable):
            require_dimension(value, self.dimension)
            return value
        if isinstance(value, str):
            return read_formula(self, value)
        if not callable(value):
            raise InputError(
                f"An observable must be a formula in {', '.join(self.coordinates)}, a function of "
                f"those, or an Observable, got {shown(value)}."
            )
        name = getattr(value, "__name__", "f").replace("<lambda>", "f")
        if not takes(value, len(self.coordinates)):
            raise InputError(
                f"The observable {name} must take one array for each coordinate: "
                f"{', '.join(self.coordinates)}."
            )
        return through_angles(value, self, name)

    def probe_states(self) -> Probes:
        """Return two points of the torus."""
        return {f"the point {roughly(x)}": x for x in geometry_of(self).probe_points()}

    def probe_observables(self) -> Probes:
        """Return two functions of the angles."""
        return {
            "a probe observable": probe_function(self.dimension),
            "a probe observable with higher harmonics": higher_harmonics(self.dimension),
        }

    def probe_times(self) -> Sequence[float]:
        """Return a time for each scale of frequency, over which that scale turns a little."""
        rates = sorted((max(abs(f), 1e-300) for f in frequencies_of(self) if f), reverse=True)
        scales = rates[:1] or [1.0]
        for rate in rates:
            if rate < scales[-1] / 100:
                scales.append(rate)
        return [0.37 / scale for scale in scales] + [reach_of(self)[0]]

    def probe_distance(self, first: Any, second: Any) -> float:
        """Compare points by their angles, so that the coordinates' units do not matter."""
        if isinstance(first, Observable):
            return observable_distance(first, second)
        return float(separation(angles_of(self, first), angles_of(self, second)).max())

    def evolution_error(self, value: Any, t: float) -> float:
        """Return what the system's ``tolerance``, and any integration, can do to a phase."""
        per_angle = self.tolerance
        if not (isinstance(value, str) or callable(value)):  # a function is only rotated
            per_angle = geometry_of(self).flow_error(as_coordinates(self, value), t)
        return 2 * self.dimension * per_angle  # the phase of a second harmonic in each angle

    def evolve_probe(self, column: str, value: Any, t: float) -> Any:
        """Put a moved point back on the torus. ``check_system`` tests that it has stayed there."""
        moved = super().evolve_probe(column, value, t)
        return foot_of(self, moved) if column == STATES else moved


@attrs.frozen
class TorusRotation(ClassicalSystem):
    r"""The rotation :math:`\Phi^t(\theta) = \theta + \alpha t \bmod 2\pi`, Eq. (5).

    The coordinates are ``theta1``, ``theta2``, …; on the circle ``theta`` works too. Frequencies
    may be zero, negative or rationally dependent.

    Examples:
        >>> TorusRotation([1.0, -2.0]).evolve([0.0, 3.0], 0.5).tolist()
        [0.5, 2.0]
    """

    frequencies: tuple[float, ...] = attrs.field(converter=as_frequencies)
    coordinates: tuple[str, ...] = attrs.field(init=False, repr=False)

    @coordinates.default
    def _name_angles(self) -> tuple[str, ...]:
        return tuple(f"theta{axis + 1}" for axis in range(len(self.frequencies)))

    def to_angles(self, state: Floats) -> Floats:
        """Return the state itself."""
        return np.asarray(state, dtype=float)

    def from_angles(self, angles: Floats) -> Floats:
        """Return the angles, in [0, 2π)."""
        return np.asarray(np.mod(angles, math.tau), dtype=float)

    def as_state(self, value: Any) -> Floats:
        """Return the angles as a vector. Any real numbers will do."""
        return as_coordinates(self, value)


def read_formula(
    system: ClassicalSystem, text: str, derived: Mapping[str, Callable[..., Any]] | None = None
) -> Observable:
    """Return a formula in a system's coordinates, and in any named functions of those."""
    axes = {name: axis for axis, name in enumerate(system.coordinates)}
    if list(axes) == ["theta1"]:
        axes["theta"] = 0
    formula = parse_function(text, axes, derived)
    f = through_angles(formula, system, text if text in axes else text.strip())
    return as_piecewise(f) if formula.has_comparison else f


def _other_torus(system: ClassicalSystem, state: Floats) -> str:
    """Return the cause and the remedy if a state lies on another torus, and else nothing."""
    geometry = geometry_of(system)
    if geometry.gap_to_torus(state) <= MAX_START_GAP or not geometry.is_on_another_torus(state):
        return ""
    return (
        "x lies on another torus of the same family: each energy or amplitude is a torus of its "
        "own, and a system holds only one. Make a system for x's own orbit, with other parameters, "
        "as in Pendulum(amplitude=…), or with qecd.from_ode(fun, x). To average over several "
        "starts, run each on its own system, and take the weighted mean of the estimates."
    )


def as_system(value: object) -> ClassicalSystem:
    """Return ``value`` if it is a classical system with the attributes that one needs."""
    if not isinstance(value, ClassicalSystem):
        raise InputError(
            f"system must be a ClassicalSystem, such as TorusRotation([1.0]), got {shown(value)}."
        )
    for name in ("coordinates", "frequencies"):
        if not hasattr(value, name):
            raise InputError(f"{value} has no {name}. Give it as an attribute or a property.")
    frequencies_of(value)
    as_names(value.coordinates)
    return value


def geometry_of(system: ClassicalSystem) -> Geometry:
    """Return what checks and runs need to know of a system, whichever kind it is."""
    return system._state_geometry


def overrides_flow(system: ClassicalSystem) -> bool:
    """Tell whether a subclass has given the system a ``flow``."""
    return type(system).flow is not ClassicalSystem.flow


def has_usual_times(system: ClassicalSystem) -> bool:
    """Tell whether a system leaves it to the library at which times it is probed."""
    return type(system).probe_times is ClassicalSystem.probe_times
