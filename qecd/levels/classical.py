"""The classical level: points, the flow, and functions."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats
from qecd._util.integration import TIGHT, IntegrationError, Integrator
from qecd._util.messages import warn_user
from qecd._util.scales import Scales, response
from qecd._util.validation import as_names, real_array, real_number, real_vector, roughly, shown
from qecd.algebra.expression import parse_function
from qecd.algebra.observable import Observable, require_dimension
from qecd.algebra.probes import higher_harmonics, observable_distance, probe_function
from qecd.errors import HorizonWarning, InputError, TooLargeError
from qecd.levels.approach import Approach
from qecd.levels.base import STATES, Level, Probes, require_no_observable
from qecd.levels.conjugacy import (
    angles_of,
    as_coordinates,
    as_frequencies,
    foot_of,
    frequencies_of,
    shortest_period,
    spread_angles,
    states_at,
    takes,
    through_angles,
    torus_scales,
)
from qecd.levels.von_mises import VonMisesComponent
from qecd.limits import (
    EXACT_TOLERANCE,
    HARMLESS_DRIFT,
    MAX_FLOW_EVALUATIONS,
    MAX_START_GAP,
)
from qecd.registers.angles import rotate, separation
from qecd.registers.probes import probe_angles

ObservableLike: TypeAlias = str | Callable[..., Any] | Observable

_TURNS_FOR_DRIFT = 64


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
    _has_seams: ClassVar[bool] = False  # whether from_angles jumps
    _preferences: ClassVar[Mapping[str, str]] = {}  # for the options that a user leaves out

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
            return integrate_field(self, state, t)
        return self.from_angles(rotate(angles_of(self, state), frequencies_of(self), t))

    @functools.cached_property  # unlike a property, this lets a subclass assign it
    def dimension(self) -> int:
        """The dimension d of the torus."""
        return len(frequencies_of(self))

    def evolve(self, state: ArrayLike, t: ArrayLike) -> Floats:
        r"""Return :math:`\Phi^t(x)`; for an array of times, the orbit, with coordinates last."""
        require_no_observable(state)
        return _orbit(self, self.as_state(state), real_array("t", t))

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
        state = as_coordinates(self, x)
        if is_on_torus(self, state):
            return state
        if has_own_flow(self) and (visit := self._approach().arrival(state)):
            angles = rotate(angles_of(self, visit.state), frequencies_of(self), -visit.time)
            return states_at(self, angles)
        if (gap := gap_to_torus(self, state)) <= MAX_START_GAP:
            return foot_of(self, state)
        reason = (
            "its orbit was not seen to come to it"
            if has_own_flow(self)
            else "no equations are at hand to follow its orbit"
        )
        raise InputError(
            f"x = {shown(state)} is off the torus of {self} by {gap:.2g} of a coordinate's scale, "
            f"and {reason}. Make a system for x's own orbit, as qecd.from_ode(fun, x) does."
        )

    def _check_run(
        self, start: Sequence[VonMisesComponent], times: Floats, shape: tuple[int, ...]
    ) -> None:
        """Warn of, or refuse, a run from a measure's components on registers of this shape."""
        self._check_times(states_at(self, start[0].angles), times)

    def _check_times(self, x: Floats, times: Floats) -> None:
        """Warn of, or refuse, times that the system cannot vouch for.

        Warns:
            HorizonWarning: By default, if the angles may drift from the flow by more than
                ``tolerance``, and by more than a millionth of a radian.
        """
        farthest, allowed = float(np.abs(times).max()), max(self.tolerance, HARMLESS_DRIFT)
        if not (self.tolerance and farthest):
            return
        rate = self._drift_rate(x, farthest)
        if (drift := farthest * rate) > allowed:
            warn_user(
                f"The tolerance of {self} covers times up to about {allowed / rate:.2g}. "
                f"By |t| = {farthest:.3g} its angles may be off by {drift:.1g} radians, in `exact` "
                "too. Use shorter times, or start from a later state of the true orbit.",
                HorizonWarning,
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

    def _point_at(self, angles: Floats) -> Any:
        """Return the state at these angles, in the form that :meth:`as_state` gives."""
        return states_at(self, angles)

    def _testable(self, angles: Floats) -> Floats:
        """Return angles near these, at which the checks may test the system."""
        return angles

    def _probe_points(self) -> list[Any]:
        return list(map(self._point_at, self._testable(probe_angles(self.dimension))))

    def _separation(self, first: Floats, second: Floats) -> Floats:
        """Return how far apart the states at two arrays of angles are, for the system's checks."""
        return np.asarray(separation(first, second).max(axis=-1))

    def _table(self) -> dict[str, Any] | None:
        """Return the whole system as JSON data, if it is a table of numbers."""
        return None

    def _has_own_flow(self) -> bool:
        return type(self).flow is not ClassicalSystem.flow or hasattr(self, "vector_field")

    def _flow_error(self, state: Floats, t: float) -> float:
        error = self.tolerance
        if self._has_own_flow():  # it forms αt in floats
            error += 4 * sys.float_info.epsilon * abs(t) * max(map(abs, frequencies_of(self)))
        if hasattr(self, "vector_field"):  # a far looser integration bounds a tight one's error
            tight, loose = (integrate_field(self, state, t, rtol) for rtol in (TIGHT, 100 * TIGHT))
            error += separation(angles_of(self, tight), angles_of(self, loose)).max()
        return error

    def _drift_rate(self, state: Floats, until: float) -> float:
        """Measure how fast the flow parts from the rotation, in radians per unit of time."""
        if not has_own_flow(self):
            return 0.0
        t = min(until, _TURNS_FOR_DRIFT * shortest_period(self))
        try:
            moved = angles_of(self, flow_of(self, state, t))
        except (IntegrationError, TooLargeError):  # then only the checks' short times are known
            return self.tolerance / shortest_period(self)
        rotated = rotate(angles_of(self, state), frequencies_of(self), t)
        return float(separation(moved, rotated).max()) / t

    def _approach(self) -> Approach:
        return Approach(
            follow=functools.partial(_orbit, self),
            gap=functools.partial(gap_to_torus, self),
            allowed=EXACT_TOLERANCE + self.tolerance,
            period=shortest_period(self),
        )

    def _scales(self) -> Scales:
        """Return each coordinate's scale. It is measured anew if the system's shape has changed."""
        shape = frequencies_of(self), states_at(self, np.ones(self.dimension)).tobytes()
        if shape not in self._known_scales:
            self._known_scales[shape] = _measure_scales(self)
        return self._known_scales[shape]

    @functools.cached_property
    def _known_scales(self) -> dict[Any, Scales]:
        return {}

    def _gap(self, first: Floats, second: Floats) -> float:
        return float(self._scales().relative(first - second).max())

    def as_state(self, value: Any) -> Floats:
        """Return the coordinates as a vector, if they lie on the system's torus."""
        state = as_coordinates(self, value)
        if not is_on_torus(self, state):
            raise InputError(
                f"x = {shown(state)} is not on the torus of {self}. The state with the same angles "
                f"is {shown(foot_of(self, state))}. Start from system.near(x), the point of the "
                "torus that stands for x."
            )
        return state

    def as_observable(self, value: ObservableLike) -> Observable:
        """Return a formula or a function of the coordinates as a function of the angles."""
        if isinstance(value, Observable):
            require_dimension(value, self.dimension)
            return value
        place = functools.partial(states_at, self)
        if isinstance(value, str):
            axes = {name: axis for axis, name in enumerate(self.coordinates)}
            if list(axes) == ["theta1"]:
                axes["theta"] = 0
            return through_angles(parse_function(value, axes), place, self.dimension, value.strip())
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
        return through_angles(value, place, self.dimension, name)

    def probe_states(self) -> Probes:
        """Return two points of the torus."""
        return {f"the point {roughly(x)}": x for x in self._probe_points()}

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
        return [0.37 / scale for scale in scales] + [4.9 / scales[0]]

    def probe_distance(self, first: Any, second: Any) -> float:
        """Compare points by their angles, so that the coordinates' units do not matter."""
        if isinstance(first, Observable):
            return observable_distance(first, second)
        return float(separation(angles_of(self, first), angles_of(self, second)).max())

    def evolution_error(self, value: Any, t: float) -> float:
        """Return what the system's ``tolerance``, and any integration, can do to a phase."""
        is_point = not (isinstance(value, str) or callable(value))  # functions are only rotated
        per_angle = self._flow_error(as_coordinates(self, value), t) if is_point else self.tolerance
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


def as_system(value: Any) -> ClassicalSystem:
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


def gap_between(system: ClassicalSystem, first: Floats, second: Floats) -> float:
    """Return the largest difference between states, with each coordinate in its own scale."""
    return system._gap(first, second)


def gap_to_torus(system: ClassicalSystem, state: Floats) -> float:
    """Return how far a state is from its foot, with each coordinate in its own scale."""
    return gap_between(system, state, foot_of(system, state))


def is_on_torus(system: ClassicalSystem, state: Floats) -> bool:
    """Tell whether a state lies on the torus, as nearly as the system's tolerance asks."""
    foot, allowed = foot_of(system, state), EXACT_TOLERANCE + system.tolerance
    # No coordinate's scale is below its value, so this mostly saves measuring the scales.
    is_plain = (np.abs(state - foot) <= allowed * np.abs(foot)).all()
    return bool(is_plain) or gap_between(system, state, foot) <= allowed


def has_own_flow(system: ClassicalSystem) -> bool:
    """Tell whether the system moves its points by other means than rotating their angles."""
    return system._has_own_flow()


def flow_of(system: ClassicalSystem, state: Floats, t: float) -> Floats:
    """Return the system's flow of a state, which need not lie on its torus."""
    moved = system.flow(state.copy(), t)
    return real_vector(f"The result of {system}.flow", moved, len(system.coordinates))


def integrate_field(system: Any, state: Floats, t: ArrayLike, rtol: float = TIGHT) -> Floats:
    """Integrate the system's ``vector_field`` to a time, or to many, once in each direction."""
    _rates_of(system, state)
    times, scale = np.ravel(t), system._scales().resolvable
    orbit = np.full((len(times), len(state)), state, dtype=float)
    order = np.argsort(np.abs(times))
    for side in (order[times[order] > 0], order[times[order] < 0]):
        if len(side):
            integrator = Integrator(system.vector_field, MAX_FLOW_EVALUATIONS)
            orbit[side] = integrator(state, times[side], scale=scale, rtol=rtol)
    return orbit.reshape(*np.shape(t), len(state))


def _orbit(system: ClassicalSystem, state: Floats, times: Floats) -> Floats:
    if type(system).flow is ClassicalSystem.flow and hasattr(system, "vector_field"):
        return integrate_field(system, state, times)
    orbit = np.array([flow_of(system, state, time) for time in times.ravel().tolist()])
    return orbit.reshape(*times.shape, len(state))


def _measure_scales(system: ClassicalSystem) -> Scales:
    scales, rate = torus_scales(system), math.tau / shortest_period(system)
    states = np.array([states_at(system, point) for point in spread_angles(system)[:8]])
    if hasattr(system, "vector_field"):
        return scales.driven_by(functools.partial(_rates_of, system), states, rate)
    if has_own_flow(system):
        move = functools.partial(flow_of, system, t=1 / rate)
        return scales.with_drives(response(move, states, scales.own))
    return scales


def _rates_of(system: Any, state: Floats) -> Floats:
    rates = system.vector_field(state.copy())
    return real_vector(f"The result of {system}.vector_field", rates, len(state))
