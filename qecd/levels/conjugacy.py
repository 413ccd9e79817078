"""Between a system's states and its angles, with whatever a subclass returns made safe to use."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats, Values
from qecd._util.coordinates import Scales, response
from qecd._util.validation import real_vector, shown, whole_number
from qecd.algebra.observable import Observable
from qecd.errors import InputError, QECDError
from qecd.limits import MAX_DIMENSION

_BATCH_NUMBERS = 2**17


class Conjugacy(Protocol):
    """The part of a classical system that Eq. (5) speaks of."""

    @property
    def coordinates(self) -> Sequence[str]:
        """The name of each coordinate."""

    @property
    def frequencies(self) -> Sequence[float]:
        """The rate of each angle."""

    @property
    def tolerance(self) -> float:
        """The error of the conjugacy, in radians."""

    @property
    def dimension(self) -> int:
        """The number of angles."""

    def to_angles(self, state: Floats) -> ArrayLike:
        """Map states to angles."""

    def from_angles(self, angles: Floats) -> ArrayLike:
        """Map angles to states."""

    def flow(self, state: Floats, t: float) -> ArrayLike:
        """Return one state after one time."""


class Point(tuple[float, ...]):
    """The coordinates of a state, with its angles, where the coordinates leave those open.

    An attractor's loop may pass through the same coordinates twice, and go on differently.
    """

    angles: tuple[float, ...] = ()

    @classmethod
    def of(cls, coordinates: ArrayLike, angles: ArrayLike) -> Self:
        """Put the two together."""
        point = cls(real_vector("x", coordinates).tolist())
        point.angles = tuple(real_vector("angles", angles).tolist())
        return point

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and carried_angles(other) == self.angles

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return super().__hash__()


def carried_angles(x: object) -> tuple[float, ...]:
    """Return the angles that a state carries with it; for most states, none."""
    return x.angles if isinstance(x, Point) else ()


def as_frequencies(value: ArrayLike) -> tuple[float, ...]:
    """Return the rates of a torus's angles."""
    frequencies = real_vector("frequencies", value)
    whole_number("The number of frequencies", len(frequencies), least=1, most=MAX_DIMENSION)
    return tuple(frequencies.tolist())


def as_coordinates(system: Conjugacy, value: ArrayLike) -> Floats:
    """Return a vector with one number for each of the system's coordinates."""
    state = real_vector("x", value)
    if len(state) != len(system.coordinates):
        raise InputError(
            f"x must have length {len(system.coordinates)}, one number for each of "
            f"{', '.join(system.coordinates)}, got {shown(state)}."
        )
    return state


def frequencies_of(system: Conjugacy) -> tuple[float, ...]:
    """Return the system's frequencies as floats, whatever form a subclass gave them in."""
    return as_frequencies(system.frequencies)


def shortest_period(system: Conjugacy) -> float:
    """Return the time in which the fastest angle turns once."""
    return math.tau / (max(map(abs, frequencies_of(system))) or 1.0)


def angles_of(system: Conjugacy, state: Floats | Point) -> Floats:
    """Return the angles of one valid state."""
    if carried := carried_angles(state):
        return np.array(carried)
    angles = system.to_angles(np.asarray(state))
    return real_vector(f"The result of {type(system).__name__}.to_angles", angles, system.dimension)


def states_at(system: Conjugacy, angles: Floats) -> Floats:
    """Return ``from_angles`` as an array, and keep the argument safe from it."""
    return np.array(system.from_angles(angles.copy()), dtype=float)


def angles_at(system: Conjugacy, states: Floats) -> Floats:
    """Return ``to_angles`` as an array, and keep the argument safe from it."""
    return np.array(system.to_angles(states.copy()), dtype=float)


def flow_of(system: Conjugacy, state: Floats, t: float) -> Floats:
    """Return the system's flow of a state, which need not lie on its torus."""
    moved = system.flow(state.copy(), t)
    return real_vector(f"The result of {system}.flow", moved, len(system.coordinates))


def foot_of(system: Conjugacy, state: Floats) -> Floats:
    """Return the point of the torus that has the same angles as a state."""
    return states_at(system, angles_of(system, state))


def spread_angles(system: Conjugacy) -> Floats:
    """Return many points, all over the torus."""
    return np.random.default_rng(1).uniform(0, math.tau, (64, system.dimension))


def torus_scales(system: Conjugacy) -> Scales:
    """Return what ``from_angles`` alone shows of the coordinates' scales."""
    angles, place = spread_angles(system), functools.partial(states_at, system)
    sizes = np.abs([place(point) for point in angles]).max(axis=0)
    return Scales(sizes, response(place, angles, np.ones(system.dimension)))


def takes(function: Callable[..., Any], count: int) -> bool:
    """Tell whether a function can be called with so many arguments."""
    if isinstance(function, np.ufunc):  # it would take a second argument for its output
        return function.nin == count
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # some built-in functions do not say
        pass
    return True


def through_angles(function: Callable[..., Any], system: Conjugacy, name: str) -> Observable:
    """Turn a function with an array for each coordinate into a function of the angles."""
    dimension, batch = system.dimension, max(1, _BATCH_NUMBERS // len(system.coordinates))

    def values(angles: Floats) -> Values:
        if angles.size <= batch * dimension:
            return batch_values(angles)
        # A state may have a thousand coordinates, so only a few states are held at a time.
        flat = angles.reshape(-1, dimension)
        parts = [batch_values(flat[first : first + batch]) for first in range(0, len(flat), batch)]
        return np.concatenate(parts).reshape(angles.shape[:-1])

    def batch_values(angles: Floats) -> Values:
        result = np.asarray(function(*np.moveaxis(states_at(system, angles), -1, 0)))
        if result.dtype.kind not in "biufc" or result.shape not in ((), angles.shape[:-1]):
            raise InputError(f"The observable {name} must return one number for each point.")
        return np.broadcast_to(result, angles.shape[:-1]).astype(np.result_type(result, float))

    try:  # fail now, not after the circuits have run
        values(np.random.default_rng(0).uniform(0, math.tau, (3, dimension)))
    except QECDError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The observable {name} cannot take arrays ({error}). Use NumPy functions in it, "
            "such as np.sin and np.where, or wrap it in np.vectorize."
        ) from error
    return Observable(values, dimension, name)
