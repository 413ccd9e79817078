"""The square of Bayes's rule: condition and then map, against map and then condition.

``docs/explanation/checks.md`` derives the bounds. They never use the updates under test.
"""

import cmath
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd.algebra.observable import Observable
from qecd.checks.report import Check, Doubt, Kind, Residual, verify
from qecd.checks.squares import probes
from qecd.circuits.route import apply_in_turn
from qecd.koopman import BumpMap, KoopmanMatrices
from qecd.levels import (
    Band,
    FourierBasis,
    MatrixMechanics,
    Measure,
    Mixture,
    Operator,
    QuantumComputer,
    RegisterState,
    RKHSQuantumSystem,
    State,
    StatisticalLevel,
    VonMises,
)
from qecd.levels.base import STATES
from qecd.levels.classical import ClassicalSystem, geometry_of
from qecd.levels.computer import has_condition
from qecd.levels.posterior import FIT_ERROR
from qecd.levels.quantum import QuantumLevel
from qecd.maps import Chain, LearnedMap, Map, Preparation
from qecd.maps.qft import is_approximate
from qecd.registers.distance import is_compared_whole
from qecd.registers.factor import safe_log
from qecd.registers.probes import on_axis, probe_angles

_WEIGHTS = (0.1, 0.9)  # the likelihood makes them about equal, which a wrong update misses by most
_EFFECT = 0.3  # a bound this large would let a level pass that does not update at all
_MOST_AXES = 3
_AS_A_POINT = 1e100  # a concentration
_BOUNDED = RKHSQuantumSystem | MatrixMechanics | KoopmanMatrices  # are held to the top level


@attrs.frozen(eq=False)
class _Case:
    """A prior, and the square root g of a likelihood. On a torus, g depends on one angle."""

    prior: Measure
    root: Observable
    axis: int
    where: str

    @functools.cached_property
    def likelihood(self) -> Observable:
        return self.root * self.root


def has_own_condition(states: Chain) -> bool:
    """Tell whether any level of a chain conditions by a method of the user's."""
    levels = (step.target for step in states if hasattr(type(step.target), "condition"))
    return any(not _is_ours(level, "condition") and has_condition(level) for level in levels)


def conditioning_checks(states: Chain) -> Iterator[Check]:
    """Yield a row for each level that conditions. Preparations are left out: they keep nothing."""
    steps = [step for step in states if not isinstance(step, Preparation)]
    levels = [step.target for step in steps]
    top = next((k + 1 for k, level in enumerate(levels) if isinstance(level, StatisticalLevel)), 0)
    if top:
        ladder = _Ladder(levels[top - 1 :], steps[top:])
    elif isinstance(levels[0], QuantumLevel) and isinstance(states.source, ClassicalSystem):
        ladder = _Ladder([StatisticalLevel(states.source), *levels], steps)
    else:
        return
    rungs = [k for k, level in enumerate(ladder.levels) if has_condition(level)]
    for above, below in itertools.pairwise(rungs if 0 in rungs else ()):
        level = ladder.levels[below]
        if type(level).condition is not QuantumComputer.condition:  # that holds by definition
            yield ladder.check(0 if isinstance(level, _BOUNDED) else above, below)


@attrs.frozen(eq=False)
class _Ladder:
    """The levels from the statistical one down, and the map into each of the others."""

    levels: Sequence[Any]
    steps: Sequence[Map]

    def check(self, above: int, below: int) -> Check:
        """Check the square between two of the levels."""
        steps, upper, lower = self.steps[above:below], self.levels[above], self.levels[below]
        name = f"conditioning on {type(lower).__name__} agrees with {type(upper).__name__}"
        residuals = functools.partial(self._residuals, above, below)
        check = verify(name, "", residuals, kind=Kind.CONDITIONING)
        # A user's map or level need not keep an update that it merely inherits.
        usual_maps = all(_is_ours(step, "apply") and not is_approximate(step) for step in steps)
        if _is_ours(upper, "condition") and _is_ours(lower, "condition"):
            is_binding = usual_maps and _is_ours(upper) and _is_ours(lower)
        else:
            is_binding = usual_maps or not any(isinstance(step, LearnedMap) for step in steps)
        if is_binding or check.status != "failed":
            return check
        reason = f"No bound is known for these maps and levels. {check.reason}"
        return attrs.evolve(check, status="unverified", reason=reason, doubt=Doubt.DOES_NOT_APPLY)

    def _residuals(self, above: int, below: int) -> Iterator[Residual]:
        upper, lower = self.levels[above], self.levels[below]
        if isinstance(lower, FourierBasis):
            probes(lower, STATES)  # gives up at once if its states need large matrices
        for case in self._cases(with_spread=below == 1):
            prior = self._mapped(case.prior, 0, above)
            mapped_first = lower.condition(self._mapped(prior, above, below), case.likelihood)
            mapped_first = lower.as_state(mapped_first)
            mapped_last = self._mapped(upper.condition(prior, case.likelihood), above, below)
            if isinstance(lower, _BOUNDED):
                evidence = upper.expectation(case.likelihood, prior).real
                slack = _loss(lower, case) / math.sqrt(evidence) + FIT_ERROR
                error = _trace_distance(mapped_first, mapped_last, case.axis)
                yield Residual(error, case.where, slack, scale=_EFFECT)
            else:
                slack = self.steps[above].square_bound(prior, 0.0)
                yield Residual(lower.probe_distance(mapped_first, mapped_last), case.where, slack)

    def _mapped(self, value: Any, above: int, below: int) -> Any:
        """Apply the maps. If the first takes only points, a mixture passes it by its parts."""
        steps = self.steps[above:below]
        if above or not steps or self._takes_measures:
            return apply_in_turn(steps, value)
        images = [steps[0](point.x) for point in value.components]
        parts = zip(value.weights, images, strict=True)
        terms = [(share * weight, fs) for share, image in parts for weight, fs in image.terms]
        return apply_in_turn(steps[1:], attrs.evolve(images[0], terms=terms))

    @property
    def _takes_measures(self) -> bool:
        first = self.steps[0]
        return isinstance(first, BumpMap) or isinstance(first.source, StatisticalLevel)

    def _cases(self, *, with_spread: bool) -> Iterator[_Case]:
        if isinstance(self.levels[1], KoopmanMatrices):
            yield _case_on_samples(self.levels[1])
            return
        system = self.levels[0].system
        dimension, angles = system.dimension, probe_angles(system.dimension)[0]
        points = [geometry_of(system).point_at(angles + turn) for turn in (0, 2.7)]
        for axis in range(min(dimension, _MOST_AXES)):
            harmonic, words = functools.partial(on_axis, dimension, axis), f"angle {axis + 1}"
            first = cmath.rect(0.5, 0.2 - angles[axis])
            root = Observable.from_modes({harmonic(0): 1, harmonic(1): first, harmonic(2): 0.04j})
            prior = Mixture(points, _WEIGHTS)
            yield _Case(prior, root.real, axis, f"for two points, and a likelihood of {words}")
        if with_spread and self._takes_measures and _is_ours(self.steps[0], "apply"):
            cloud = VonMises(points[1], np.where(harmonic(1), 1.0, _AS_A_POINT))
            yield _Case(cloud, root.real, axis, f"for a von Mises law, and a likelihood of {words}")


def _case_on_samples(matrices: KoopmanMatrices) -> _Case:
    """Take two landmarks at either end of a coordinate, and a likelihood that rises along it."""
    samples, rows = matrices.system.samples, matrices.basis.landmarks
    column = next(iter(samples.columns.values()))
    ends = rows[np.argsort(samples.points[rows, column])[[-1 - len(rows) // 16, len(rows) // 16]]]
    root = Observable(lambda x: 1 + np.tanh(samples.points_at(x)[..., column] / 2) * 0.7, 1)
    prior = Mixture(map(samples.state, ends.tolist()), _WEIGHTS)
    return _Case(prior, root, 0, "for two landmarks")


def _loss(level: RKHSQuantumSystem | MatrixMechanics | KoopmanMatrices, case: _Case) -> float:
    """Bound the distance from K times the image of a point x to g(x) times that image."""
    if isinstance(level, KoopmanMatrices):
        samples, g = level.system.samples, case.root.at
        points, weights = samples.weighted_points(case.prior)
        angles = np.array([bump.angles for bump in case.prior.bumps(level.system)])
        gaps = g(angles)[:, None] - g(samples.angles[level.basis.landmarks])
        return math.sqrt(weights @ (level.basis.bumps(points).toarray() * gaps**2).sum(axis=1))
    if isinstance(level, MatrixMechanics):
        indices, magnitudes = level.index_sets[case.axis], level.feature_magnitudes[case.axis]
        return _leak(case, magnitudes, lambda a, k: indices.locate(indices.at(a) + k)[1])
    magnitudes = RegisterState(None, level.log_magnitude)
    return _leak(case, magnitudes, lambda j, k: level.contains(j + k))


def _leak(case: _Case, magnitudes: RegisterState, is_kept: Callable[[Labels, int], Any]) -> float:
    """Add up the modes of g that lead from an index to one that is missing, as 0 usually is."""
    sizes = {mode[case.axis]: abs(c) for mode, c in case.root.modes.items()}

    def log_terms(labels: Labels) -> Floats:
        lost = np.asarray(sum(size * ~is_kept(labels, k) for k, size in sizes.items()))
        return 2 * (magnitudes.log_magnitude(labels) + safe_log(lost).real)

    return math.exp(magnitudes.log_sum(log_terms, margin=max(sizes)).real / 2)


def _trace_distance(first: State, second: State, axis: int) -> float:
    """Return it; or on wide registers a lower bound, from the means of two unitary shifts."""
    if first.is_pure and second.is_pure and first.shape[0] and len(first.shape) == 1:
        a, b = first.to_vector(), second.to_vector()
        return float(np.linalg.norm(b - np.vdot(a, b) * a))
    if is_compared_whole(first.shape):
        return float(np.abs(np.linalg.eigvalsh(first.to_matrix() - second.to_matrix())).sum() / 2)
    offsets = [on_axis(len(first.shape), axis, k) for k in (1, 2)]
    shifts = [Operator([(1, map(Band.cyclic_shift, first.shape, offset))]) for offset in offsets]
    return max(abs(shift.expectation(first) - shift.expectation(second)) for shift in shifts) / 2


def _is_ours(value: object, method: str | None = None) -> bool:
    """Tell whether an object's class, or else the class that gave it a method, is the library's."""
    owner = next(kind for kind in type(value).__mro__ if method is None or method in vars(kind))
    return owner.__module__.startswith("qecd.")
