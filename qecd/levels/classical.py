"""The classical level: points, the flow, and functions."""

from __future__ import annotations

import functools
import inspect
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats, Values
from qecd._util.integration import TIGHT, Integrator
from qecd._util.validation import real_array, real_number, real_vector, shown, whole_number
from qecd.algebra.expression import parse_function
from qecd.algebra.observable import Observable, require_dimension
from qecd.algebra.probes import higher_harmonics, observable_distance, probe_function
from qecd.errors import InputError, QECDError
from qecd.levels.base import STATES, Level, Probes, require_no_observable
from qecd.limits import EXACT_TOLERANCE, MAX_DIMENSION, MAX_FLOW_EVALUATIONS
from qecd.registers.angles import rotate, separation
from qecd.registers.probes import probe_angles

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
            return integrate_field(self, state, t)
        return self.from_angles(rotate(angles_of(self, state), frequencies_of(self), t))

    @functools.cached_property  # unlike a property, this lets a subclass assign it
    def dimension(self) -> int:
        """The dimension d of the torus."""
        return len(frequencies_of(self))

    def evolve(self, state: ArrayLike, t: ArrayLike) -> Floats:
        r"""Return :math:`\Phi^t(x)`; for an array of times, the orbit, with coordinates last."""
        require_no_observable(state)
        x, times = self.as_state(state), real_array("t", t)
        if type(self).flow is ClassicalSystem.flow and hasattr(self, "vector_field"):
            return integrate_field(self, x, times)
        orbit = np.array([flow_of(self, x, time) for time in times.ravel().tolist()])
        return orbit.reshape(*times.shape, len(x))

    def evolve_observable(self, observable: ObservableLike, t: float) -> Observable:
        r"""Apply the Koopman operator, :math:`U^t f = f \circ \Phi^t`, Eq. (3)."""
        advance = rotate([0] * self.dimension, frequencies_of(self), real_number("t", t))
        return self.as_observable(observable).shift(advance)

    def expectation(self, observable: ObservableLike, state: ArrayLike) -> complex:
        """Return f(x)."""
        angles = angles_of(self, self.as_state(state))
        value: complex = self.as_observable(observable).at(angles[None]).item()
        return value

    def __repr__(self) -> str:
        return f"<{self} with the frequencies {shown(getattr(self, 'frequencies', None))}>"

    def _facts(self) -> dict[str, str]:
        return {
            "states": f"points with the coordinates {', '.join(self.coordinates)}",
            "observables": "functions of those",
            "dynamics": "θ ↦ θ + αt on the torus, Eq. (5)",
            "frequencies α": ", ".join(f"{rate:.9g}" for rate in frequencies_of(self)),
        }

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

    def as_state(self, value: Any) -> Floats:
        """Return the coordinates as a vector, if they lie on the system's torus."""
        state = as_coordinates(self, value)
        on_torus = states_at(self, angles_of(self, state))
        gap = np.abs(on_torus - state).max()
        if not gap <= (EXACT_TOLERANCE + self.tolerance) * np.abs(on_torus).max():
            raise InputError(
                f"x = {shown(state)} is not on the torus of {self}. The state with the same angles "
                f"is {shown(on_torus)}. Start there, or check to_angles against from_angles."
            )
        return state

    def as_observable(self, value: ObservableLike) -> Observable:
        """Return a formula or a function of the coordinates as a function of the angles."""
        if isinstance(value, Observable):
            require_dimension(value, self.dimension)
            return value
        if isinstance(value, str):
            axes = {name: axis for axis, name in enumerate(self.coordinates)}
            if list(axes) == ["theta1"]:
                axes["theta"] = 0
            return _through_angles(self, parse_function(value, axes), value.strip())
        if not callable(value):
            raise InputError(
                f"An observable must be a formula in {', '.join(self.coordinates)}, a function of "
                f"those, or an Observable, got {shown(value)}."
            )
        name = getattr(value, "__name__", "f").replace("<lambda>", "f")
        if not _takes(value, len(self.coordinates)):
            raise InputError(
                f"The observable {name} must take one array for each coordinate: "
                f"{', '.join(self.coordinates)}."
            )
        return _through_angles(self, value, name)

    def probe_states(self) -> Probes:
        """Return two points of the torus."""
        points = [states_at(self, angles) for angles in probe_angles(self.dimension)]
        return {f"the point {shown(x.round(4))}": x for x in points}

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
        return states_at(self, angles_of(self, moved)) if column == STATES else moved


def as_frequencies(value: Any) -> tuple[float, ...]:
    """Return the rates of a torus's angles."""
    frequencies = real_vector("frequencies", value)
    whole_number("The number of frequencies", len(frequencies), least=1, most=MAX_DIMENSION)
    return tuple(frequencies.tolist())


def as_coordinates(system: ClassicalSystem, value: Any) -> Floats:
    """Return a vector with one number for each of the system's coordinates."""
    state = real_vector("x", value)
    if len(state) != len(system.coordinates):
        raise InputError(
            f"x must have length {len(system.coordinates)}, one number for each of "
            f"{', '.join(system.coordinates)}, got {shown(state)}."
        )
    return state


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


def as_names(value: Any) -> tuple[str, ...]:
    """Return the names of coordinates."""
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else ()
    if not (names and all(isinstance(n, str) for n in names) and len(set(names)) == len(names)):
        raise InputError(f'coordinates must be distinct names, as in ("q",), got {shown(value)}.')
    return names


def frequencies_of(system: ClassicalSystem) -> tuple[float, ...]:
    """Return the system's frequencies as floats, whatever form a subclass gave them in."""
    return as_frequencies(system.frequencies)


def angles_of(system: ClassicalSystem, state: Floats) -> Floats:
    """Return the angles of one valid state."""
    angles = system.to_angles(state)
    return real_vector(f"The result of {type(system).__name__}.to_angles", angles, system.dimension)


def states_at(system: ClassicalSystem, angles: Floats) -> Floats:
    """Return ``from_angles`` as an array, and keep the argument safe from it."""
    return np.array(system.from_angles(angles.copy()), dtype=float)


def angles_at(system: ClassicalSystem, states: Floats) -> Floats:
    """Return ``to_angles`` as an array, and keep the argument safe from it."""
    return np.array(system.to_angles(states.copy()), dtype=float)


def has_own_flow(system: ClassicalSystem) -> bool:
    """Tell whether the system moves its points by other means than rotating their angles."""
    return system._has_own_flow()


def flow_slack(system: ClassicalSystem, state: Floats, t: float) -> float:
    """Return how far the inexactness of a system and its flow can move the angles of Φ^t(x)."""
    return system._flow_error(state, t)


def flow_of(system: ClassicalSystem, state: Floats, t: float) -> Floats:
    """Return the system's flow of a state, which need not lie on its torus."""
    moved = system.flow(state.copy(), t)
    return real_vector(f"The result of {system}.flow", moved, len(system.coordinates))


def integrate_field(system: Any, state: Floats, t: ArrayLike, rtol: float = TIGHT) -> Floats:
    """Integrate the system's ``vector_field`` to a time, or to many, once in each direction."""
    rates = system.vector_field(state.copy())
    real_vector(f"The result of {system}.vector_field", rates, len(state))
    times = np.ravel(t)
    orbit = np.full((len(times), len(state)), state, dtype=float)
    order = np.argsort(np.abs(times))
    for side in (order[times[order] > 0], order[times[order] < 0]):
        if len(side):
            integrator = Integrator(system.vector_field, MAX_FLOW_EVALUATIONS)
            orbit[side] = integrator(state, times[side], rtol=rtol)
    return orbit.reshape(*np.shape(t), len(state))


def _takes(function: Callable[..., Any], count: int) -> bool:
    if isinstance(function, np.ufunc):  # it would take a second argument for its output
        return function.nin == count
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # some built-in functions do not say
        pass
    return True


def _through_angles(system: ClassicalSystem, function: Callable[..., Any], name: str) -> Observable:
    def values(angles: Floats) -> Values:
        states = states_at(system, angles)
        result = np.asarray(function(*np.moveaxis(states, -1, 0)))
        if result.dtype.kind not in "biufc" or result.shape not in ((), angles.shape[:-1]):
            raise InputError(f"The observable {name} must return one number for each point.")
        return np.broadcast_to(result, angles.shape[:-1]).astype(np.result_type(result, float))

    try:  # fail now, not after the circuits have run
        values(np.random.default_rng(0).uniform(0, math.tau, (3, system.dimension)))
    except QECDError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The observable {name} cannot take arrays ({error}). Use NumPy functions in it, "
            "such as np.sin and np.where, or wrap it in np.vectorize."
        ) from error
    return Observable(values, system.dimension, name)
