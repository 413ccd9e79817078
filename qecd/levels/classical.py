"""The classical level: points, the flow, and functions."""

import abc
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd.algebra.angles import rotate
from qecd.algebra.expression import parse_function
from qecd.algebra.observable import Observable, require_dimension
from qecd.arrays import Floats, Values
from qecd.errors import InputError, QECDError
from qecd.levels.base import Level
from qecd.limits import MAX_DIMENSION
from qecd.report import EXACT_TOLERANCE
from qecd.validation import real_number, real_vector, shown, whole_number

ObservableLike: TypeAlias = str | Callable[..., Any] | Observable


class ClassicalSystem(Level):
    r"""A flow that is conjugate to a rotation of the torus, Eq. (5).

    A subclass gives ``coordinates``, ``frequencies``, :meth:`to_angles` and :meth:`from_angles`. It
    should also give :meth:`flow`, the independent truth against which those are checked.

    A state is a vector of coordinates. An observable is a formula in the coordinates' names, a
    function with one array argument for each, or an :class:`~qecd.Observable`.

    Attributes:
        coordinates: The name of each coordinate.
        frequencies: The rate of each angle, in radians per unit of time.
        tolerance: The error of the conjugacy, in radians, if it is only approximate.
    """

    coordinates: Sequence[str]
    frequencies: Sequence[float]
    tolerance: float = 0.0

    @abc.abstractmethod
    def to_angles(self, state: Floats) -> ArrayLike:
        """Map states of shape (..., number of coordinates) to angles of shape (..., d)."""

    @abc.abstractmethod
    def from_angles(self, angles: Floats) -> ArrayLike:
        """Map angles of shape (..., d) to states of shape (..., number of coordinates)."""

    def flow(self, state: Floats, t: float) -> ArrayLike:
        """Return one state after one time. The default rotates its angles."""
        return self.from_angles(rotate(angles_of(self, state), frequencies_of(self), t))

    @property
    def dimension(self) -> int:
        """The dimension d of the torus."""
        return len(frequencies_of(self))

    def evolve(self, state: ArrayLike, t: float) -> Floats:
        r"""Return :math:`\Phi^t(x)`."""
        moved = self.flow(self.as_state(state), real_number("t", t))
        return real_vector(f"The result of {self}.flow", moved, len(self.coordinates))

    def evolve_observable(self, observable: ObservableLike, t: float) -> Observable:
        r"""Apply the Koopman operator, :math:`U^t f = f \circ \Phi^t`, Eq. (3)."""
        advance = rotate([0] * self.dimension, frequencies_of(self), real_number("t", t))
        return self.as_observable(observable).shift(advance)

    def expectation(self, observable: ObservableLike, state: ArrayLike) -> complex:
        """Return f(x)."""
        angles = angles_of(self, self.as_state(state))
        value: complex = self.as_observable(observable).at(angles[None]).item()
        return value

    def as_state(self, value: Any) -> Floats:
        """Return the coordinates as a vector, if they lie on the system's torus."""
        state = as_coordinates(self, value)
        on_torus = np.asarray(self.from_angles(angles_of(self, state)), dtype=float)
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


def _as_frequencies(value: Any) -> tuple[float, ...]:
    frequencies = real_vector("frequencies", value)
    whole_number("The number of frequencies", len(frequencies), least=1, most=MAX_DIMENSION)
    return tuple(frequencies.tolist())


@attrs.frozen
class TorusRotation(ClassicalSystem):
    r"""The rotation :math:`\Phi^t(\theta) = \theta + \alpha t \bmod 2\pi`, Eq. (5).

    The coordinates are ``theta1``, ``theta2``, …; on the circle ``theta`` works too. Frequencies
    may be zero, negative or rationally dependent.

    Examples:
        >>> TorusRotation([1.0, -2.0]).evolve([0.0, 3.0], 0.5).tolist()
        [0.5, 2.0]
    """

    frequencies: tuple[float, ...] = attrs.field(converter=_as_frequencies)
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
    return value


def frequencies_of(system: ClassicalSystem) -> tuple[float, ...]:
    """Return the system's frequencies as floats, whatever form a subclass gave them in."""
    return _as_frequencies(system.frequencies)


def angles_of(system: ClassicalSystem, state: Floats) -> Floats:
    """Return the angles of one valid state."""
    angles = system.to_angles(state)
    return real_vector(f"The result of {system}.to_angles", angles, system.dimension)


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
        states = np.array(system.from_angles(angles), dtype=float)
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
