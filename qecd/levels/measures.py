"""Probability measures, the states of the statistical level."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.validation import real_vector, shown
from qecd.errors import InputError
from qecd.levels.classical import ClassicalSystem
from qecd.levels.conjugacy import Point, angles_of
from qecd.levels.von_mises import VonMisesComponent

Move: TypeAlias = Callable[[Point], ArrayLike]


class Measure(abc.ABC):
    """A probability measure on a system's torus. Points are in the system's own coordinates."""

    @abc.abstractmethod
    def bumps(self, system: ClassicalSystem) -> list[VonMisesComponent]:
        """Return the von Mises laws that this is a mixture of, in the system's angles."""

    @abc.abstractmethod
    def moved(self, move: Move) -> Self:
        """Return the measure with each of its centres moved."""


def _as_point(value: ArrayLike) -> Point:
    return Point.of(value)


def _as_concentration(value: Any) -> tuple[float, ...]:
    concentration = real_vector("concentration", value)
    if (concentration < 0).any():
        raise InputError(f"concentration must not be negative, got {shown(value)}.")
    return tuple(concentration.tolist())


@attrs.frozen
class PointMass(Measure):
    """The Dirac measure at the state x. It is the only measure that gives a pure quantum state."""

    x: Point = attrs.field(converter=_as_point)

    def bumps(self, system: ClassicalSystem) -> list[VonMisesComponent]:  # noqa: D102
        angles = angles_of(system, system.as_state(self.x))
        return [VonMisesComponent(1.0, angles, np.full_like(angles, math.inf))]

    def moved(self, move: Move) -> Self:  # noqa: D102
        return attrs.evolve(self, x=move(self.x))


@attrs.frozen
class VonMises(Measure):
    r"""Independent angles, each with density proportional to :math:`e^{c \cos(\theta - \mu)}`.

    Attributes:
        x: The centre, a state of the system.
        concentration: One number c for all angles, or one for each. A large c gives a spread of
            about :math:`1 / \sqrt c` radians.
    """

    x: Point = attrs.field(converter=_as_point)
    concentration: tuple[float, ...] = attrs.field(converter=_as_concentration)

    def bumps(self, system: ClassicalSystem) -> list[VonMisesComponent]:  # noqa: D102
        angles = angles_of(system, system.as_state(self.x))
        if len(self.concentration) not in (1, len(angles)):
            raise InputError(
                f"concentration must be one number, or one for each of the {len(angles)} angles, "
                f"got {self.concentration}."
            )
        return [VonMisesComponent(1.0, angles, np.resize(self.concentration, len(angles)))]

    def moved(self, move: Move) -> Self:  # noqa: D102
        return attrs.evolve(self, x=move(self.x))


@attrs.frozen
class Haar(Measure):
    """The uniform measure on the angles, which the flow leaves unchanged."""

    def bumps(self, system: ClassicalSystem) -> list[VonMisesComponent]:  # noqa: D102
        return [VonMisesComponent(1.0, np.zeros(system.dimension), np.zeros(system.dimension))]

    def moved(self, move: Move) -> Self:  # noqa: D102
        return self


@attrs.frozen(init=False)
class Mixture(Measure):
    """A weighted sum of measures.

    Args:
        components: The measures. A bare state stands for its point mass.
        weights: One for each, none negative; equal if left out. They are scaled to add up to 1.

    Examples:
        >>> Mixture([0.5, Haar()], weights=[3, 1])
        Mixture(components=(PointMass(x=(0.5,)), Haar()), weights=(0.75, 0.25))
    """

    components: tuple[Measure, ...]
    weights: tuple[float, ...]

    def __init__(
        self, components: Iterable[Measure | ArrayLike], weights: ArrayLike | None = None
    ) -> None:
        listed = list(components) if isinstance(components, Iterable) else []
        if not listed:
            raise InputError(f"components must list measures or states, got {shown(components)}.")
        measures = tuple(c if isinstance(c, Measure) else PointMass(c) for c in listed)
        given = [1] * len(listed) if weights is None else weights
        shares = real_vector("weights", given, len(listed))
        if (shares < 0).any() or not shares.any():
            raise InputError(f"weights must not be negative or all zero, got {shown(weights)}.")
        self.__attrs_init__(measures, tuple((shares / shares.sum()).tolist()))

    def bumps(self, system: ClassicalSystem) -> list[VonMisesComponent]:  # noqa: D102
        return [
            attrs.evolve(part, weight=weight * part.weight)
            for weight, component in zip(self.weights, self.components, strict=True)
            for part in component.bumps(system)
            if weight
        ]

    def moved(self, move: Move) -> Self:  # noqa: D102
        return type(self)([component.moved(move) for component in self.components], self.weights)


def as_measure(x: Any) -> Measure:
    """Return a measure as it is, and a state as its point mass."""
    return x if isinstance(x, Measure) else PointMass(x)
