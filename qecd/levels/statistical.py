"""The statistical level: probability measures, and how the flow carries them along."""

from __future__ import annotations

import abc
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats, Values
from qecd._util.validation import real_number, real_vector, shown
from qecd.algebra.likelihood import Likelihood, refusal_of_zero
from qecd.algebra.observable import Observable, Piecewise, is_series
from qecd.algebra.probes import observable_distance, probe_function
from qecd.errors import InputError
from qecd.forecasting.history import Query
from qecd.levels.base import Level, Probes, require_no_observable
from qecd.levels.classical import ClassicalSystem, ObservableLike, as_system, geometry_of
from qecd.levels.conjugacy import Point, angles_of, carried_angles, frequencies_of
from qecd.levels.geometry import Geometry
from qecd.levels.posterior import LogLikelihood, posterior_bumps, systematic_draws, thinned
from qecd.levels.von_mises import VonMisesComponent
from qecd.registers.angles import rotate

Move: TypeAlias = Callable[[tuple[float, ...]], ArrayLike]

_AS_GOOD_AS_A_POINT = 1e100  # a concentration; JSON has no infinity
_FEW_BUMPS, _POINTS_AT_ONCE = 16, 2**16


class Measure(abc.ABC):
    """A probability measure on a system's torus. Points are in the system's own coordinates."""

    @abc.abstractmethod
    def bumps(self, system: ClassicalSystem) -> list[VonMisesComponent]:
        """Return the von Mises laws that this is a mixture of, in the system's angles."""

    @abc.abstractmethod
    def moved(self, move: Move) -> Self:
        """Return the measure with each of its centres moved."""


def _as_point(x: ArrayLike) -> tuple[float, ...]:
    angles = carried_angles(x)
    return Point.of(x, angles) if angles else tuple(real_vector("x", x).tolist())


def _as_concentration(value: ArrayLike) -> tuple[float, ...]:
    concentration = real_vector("concentration", value)
    if (concentration < 0).any():
        raise InputError(f"concentration must not be negative, got {shown(value)}.")
    return tuple(concentration.tolist())


@attrs.frozen
class PointMass(Measure):
    """The Dirac measure at the state x. It is the only measure that gives a pure quantum state."""

    x: tuple[float, ...] = attrs.field(converter=_as_point)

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

    x: tuple[float, ...] = attrs.field(converter=_as_point)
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
    _query: Query | None = attrs.field(default=None, eq=False, repr=False)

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


@attrs.frozen(eq=False, repr=False)
class Posterior(Measure):
    """A measure that has been conditioned, and perhaps carried along since.

    It keeps the prior and the likelihoods, so a further one is resolved as well as the first.

    Attributes:
        system: The system in whose angles all the rest is.
        prior: The bumps of the measure before any conditioning.
        log_likelihoods: Functions of the angles as they were at the prior's time.
        at_start: The posterior's own bumps at that time.
        advance: How far the angles have turned since.
    """

    system: ClassicalSystem
    prior: Sequence[VonMisesComponent]
    log_likelihoods: tuple[LogLikelihood, ...]
    at_start: Sequence[VonMisesComponent]
    advance: Floats

    def __repr__(self) -> str:
        return f"<Posterior on {self.system}, held as {len(self.at_start):,} bump(s) or point(s)>"

    def __reduce__(self) -> tuple[Any, ...]:  # likelihoods are closures, so a copy is as a run's
        plain: Any = in_built_in_measures(self, self.system)
        return Mixture, (plain.components, plain.weights)

    def bumps(self, system: ClassicalSystem) -> list[VonMisesComponent]:  # noqa: D102
        if system != self.system:  # its angles may have another origin
            return in_built_in_measures(self, self.system).bumps(system)
        return [
            VonMisesComponent(bump.weight, bump.angles + self.advance, bump.concentrations)
            for bump in self.at_start
        ]

    def moved(self, move: Move) -> Self:  # noqa: D102
        moved: Any = move(_as_point(geometry_of(self.system).point_at(self.advance)))
        return attrs.evolve(self, advance=angles_of(self.system, moved))

    def given(self, log_likelihood: LogLikelihood) -> Self:
        """Return the posterior after one more observation, which is made now."""

        def latest(angles: Floats) -> Floats:
            return log_likelihood(angles + self.advance)

        factors = (*self.log_likelihoods, latest)
        bumps = posterior_bumps(self.prior, lambda x: np.sum([f(x) for f in factors], axis=0))
        return attrs.evolve(self, log_likelihoods=factors, at_start=bumps)


def answer_to(query: Query, points: Iterable[Measure | Point], weights: ArrayLike) -> Mixture:
    """Return a mixture of analogues that remembers what ``near`` was asked."""
    mixture = Mixture(points, weights)
    object.__setattr__(mixture, "_query", query)
    return mixture


def query_of(start: object) -> Query | None:
    """Return what ``near`` was asked, if a start is its answer."""
    return getattr(start, "_query", None) if isinstance(start, Mixture) else None


def _points_of(measure: Measure) -> list[Measure] | None:
    """Return the point masses of a measure in the order of its bumps, if it has nothing else."""
    if type(measure) is not Mixture:
        return [measure] if type(measure) is PointMass else None
    parts = list(map(_points_of, itertools.compress(measure.components, measure.weights)))
    return None if None in parts else [point for part in parts for point in part or ()]


def as_measure(x: Any) -> Measure:
    """Return a measure as it is, and a state as its point mass."""
    return x if isinstance(x, Measure) else PointMass(x)


def in_built_in_measures(measure: Measure, system: ClassicalSystem) -> Measure:
    """Return the same measure without any class of a user's, so that a file can hold it."""
    if type(measure).bumps in (PointMass.bumps, VonMises.bumps, Haar.bumps):
        return measure
    if isinstance(measure, Mixture) and type(measure).bumps is Mixture.bumps:
        parts = [in_built_in_measures(part, system) for part in measure.components]
        is_same = all(map(operator.is_, parts, measure.components))
        return measure if is_same else Mixture(parts, measure.weights)

    def law(bump: VonMisesComponent) -> Measure:
        centre = geometry_of(system).point_at(bump.angles)
        concentrations = np.minimum(bump.concentrations, _AS_GOOD_AS_A_POINT)
        return PointMass(centre) if bump.is_point else VonMises(centre, concentrations)

    bumps = measure.bumps(system)
    if isinstance(measure, Posterior):
        bumps = thinned(bumps)
    return Mixture(map(law, bumps), [bump.weight for bump in bumps])


@attrs.frozen
class StatisticalLevel(Level):
    r"""Measures on the system's torus, which evolve by :math:`\nu \circ \Phi^{-t}`, Eq. (2).

    The observables are those of the classical level.

    Examples:
        >>> from qecd.levels import Haar, TorusRotation
        >>> level = StatisticalLevel(TorusRotation([1.0]))
        >>> round(level.expectation("sin(theta)^2", Haar()), 12)
        0.5
    """

    system: ClassicalSystem = attrs.field(converter=as_system)

    def evolve(self, state: Measure, t: float) -> Measure:
        """Push the measure forward. A rotation of the angles moves centres and keeps shapes."""
        require_no_observable(state)
        time, system = real_number("t", t), self.system

        def move(x: tuple[float, ...]) -> Any:
            angles = angles_of(system, system.as_state(x))
            return geometry_of(system).point_at(rotate(angles, frequencies_of(system), time))

        return self.as_state(state).moved(move)

    def evolve_observable(self, observable: ObservableLike, t: float) -> Observable:
        """Apply the Koopman operator."""
        return self.system.evolve_observable(observable, t)

    def expectation(self, observable: ObservableLike, state: Measure) -> complex:
        r"""Return :math:`\int f \, d\nu`."""
        f, measure = self.as_observable(observable), self.as_state(state)
        mean: complex = means_over_time(self.system, f, measure, np.zeros(1)).item()
        return mean

    def condition(self, state: Measure, likelihood: ObservableLike) -> Measure:
        r"""Apply Bayes's rule: return the measure :math:`\ell \, d\nu / \int \ell \, d\nu`.

        Args:
            state: The prior, ν.
            likelihood: How probable what was observed is at each state: an observable that is
                nowhere negative.

        Examples:
            >>> from qecd.levels import TorusRotation
            >>> level = StatisticalLevel(TorusRotation([1.0]))
            >>> posterior = level.condition(Haar(), "1 + cos(theta) / 2")
            >>> round(level.expectation("cos(theta)", posterior), 9)
            0.25
        """
        prior, weigh = self.as_state(state), Likelihood(self.as_observable(likelihood))
        if isinstance(prior, Posterior) and prior.system == self.system:
            return prior.given(weigh.log_at)
        bumps = prior.bumps(self.system)
        if (points := _points_of(prior)) is None:
            unmoved = np.zeros(self.system.dimension)
            return Posterior(self.system, bumps, (), bumps, unmoved).given(weigh.log_at)
        weights = weigh.at(np.array([bump.angles for bump in bumps])) * [b.weight for b in bumps]
        if not weights.any():
            raise refusal_of_zero()
        return prior if isinstance(prior, PointMass) else Mixture(points, weights)

    def _facts(self) -> dict[str, str]:
        return {
            "states": f"probability measures for {self.system}",
            "observables": "functions of its coordinates",
            "dynamics": "the flow carries the measure along, Eq. (2)",
        }

    def as_state(self, value: Any) -> Measure:
        """Return ``value`` if it is a measure on this system's torus."""
        if not isinstance(value, Measure):
            raise InputError(
                "A state of the statistical level is a PointMass, Mixture, VonMises or Haar, "
                f"got {shown(value)}."
            )
        value.bumps(self.system)  # refuses centres that are not states of the system
        return value

    def as_observable(self, value: ObservableLike) -> Observable:
        """Return ``value`` as an observable of the system."""
        return self.system.as_observable(value)

    def probe_states(self) -> Probes:
        """Return a point mass, and a mixture with every kind of measure in it."""
        first, second = geometry_of(self.system).probe_points()
        mixture = Mixture([second, VonMises(first, 3.0), Haar()], [0.3, 0.6, 0.1])
        return {
            f"the point mass at {shown(np.round(first, 4))}": PointMass(first),
            "a mixture of a point mass, a von Mises law and the Haar measure": mixture,
        }

    def probe_observables(self) -> Probes:
        """Return those of the classical level."""
        return self.system.probe_observables()

    def probe_distance(self, first: Any, second: Any) -> float:
        """Compare measures by the means of a few low harmonics."""
        if isinstance(first, Observable):
            return observable_distance(first, second)
        dimension = self.system.dimension
        harmonics = [Observable.from_modes({tuple(row): 1}) for row in np.eye(dimension)]
        return max(
            abs(self.expectation(f, first) - self.expectation(f, second))
            for f in [*harmonics, probe_function(dimension)]
        )

    def evolution_error(self, value: Any, t: float) -> float:
        """Return what the system's ``tolerance`` can do to the phase of a second harmonic."""
        return 2 * self.system.dimension * self.system.tolerance


def means_over_time(
    system: ClassicalSystem, f: Observable, start: Measure, times: Floats
) -> Values:
    """Return the mean of f at each time, as the rotation carries the measure along."""
    frequencies = frequencies_of(system)
    advances = np.array([rotate([0] * len(frequencies), frequencies, t) for t in times.tolist()])
    alike = itertools.groupby(start.bumps(system), lambda bump: bump.concentrations.tolist())
    total = sum(_means_of(geometry_of(system), f, list(bumps), advances) for _, bumps in alike)
    return np.real(total) if f.is_real else np.asarray(total, dtype=complex)


def _means_of(
    geometry: Geometry, f: Observable, bumps: list[VonMisesComponent], advances: Floats
) -> Values:
    """Add up the means under bumps of one shape, all at once, since a posterior has thousands."""
    centres, weights = np.array([b.angles for b in bumps]), np.array([b.weight for b in bumps])
    shape, mean_at = attrs.evolve(bumps[0], angles=0 * centres[0]), f.at
    has_series = is_series(f) or (geometry.is_smooth and not isinstance(f, Piecewise))
    if not (shape.is_point or has_series or len(bumps) <= _FEW_BUMPS):  # they share a quadrature
        offsets = shape.quadrature_points()
        centres = centres[systematic_draws(weights, len(offsets))] + offsets
        weights = np.full(len(offsets), weights.sum() / len(offsets))
    elif not shape.is_point:
        mean_at = functools.partial(geometry.mean, f, shape)
    total, count = np.zeros(len(advances), dtype=complex), 1 + _POINTS_AT_ONCE // len(advances)
    for first in range(0, len(weights), count):
        angles = (centres[first : first + count, None] + advances).reshape(-1, centres.shape[1])
        means = np.broadcast_to(mean_at(angles), len(angles)).reshape(-1, len(advances))
        total += weights[first : first + count] @ means
    return total
