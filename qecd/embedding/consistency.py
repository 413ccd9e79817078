"""Checks that the two columns agree: each step down the diagram keeps expectations."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import attrs

from qecd.algebra.observable import Observable
from qecd.checks.probes import Probe, probes
from qecd.checks.report import Check, Kind, Residual, verify
from qecd.circuits.route import apply_in_turn
from qecd.embedding import bounds
from qecd.levels import (
    FourierBasis,
    Level,
    MatrixMechanics,
    QuantumComputer,
    RKHSQuantumSystem,
    StatisticalLevel,
)
from qecd.levels.base import STATES
from qecd.maps import Chain, Dirac, FeatureMap, Map, MeasureEmbedding, Preparation, QubitEncoding
from qecd.registers.distance import tensor_distance

_EQUATIONS: dict[type[Level], str] = {
    StatisticalLevel: "(2)",
    RKHSQuantumSystem: "(33)",
    MatrixMechanics: "(45)",
    QuantumComputer: "(58)",
    FourierBasis: "(73)",
}


@attrs.frozen(eq=False)
class _Row:
    """A level that both columns reach, and the maps that bring each there from the top."""

    level: Level
    state_maps: tuple[Map, ...]
    observable_maps: tuple[Map, ...]

    def maps_since(self, above: "_Row") -> tuple[tuple[Map, ...], tuple[Map, ...]]:
        """Return, for each column, the maps that lead here from a row above."""
        return (
            self.state_maps[len(above.state_maps) :],
            self.observable_maps[len(above.observable_maps) :],
        )


def expectation_checks(states: Chain, observables: Chain, f: Observable) -> Iterator[Check]:
    """Compare the expectation of f on each level with that on the level above."""
    for step in states:
        if isinstance(step, FeatureMap):
            yield verify(
                f"{step.display_name()} equals Dirac >> MeasureEmbedding",
                "(22)",
                functools.partial(_feature_residuals, step),
                kind=Kind.DEFINITION,
                by_definition=type(step).apply is FeatureMap.apply,
            )
    columns = _Columns(states, f)
    for above, below in itertools.pairwise(_rows(states, observables)):
        maps = [step for column in below.maps_since(above) for step in column]
        names = list(dict.fromkeys(step.display_name() for step in maps))
        yield verify(
            f"{' and '.join(names)} {'keeps' if len(names) == 1 else 'keep'} expectations",
            _equation(below.level),
            functools.partial(columns.residuals, above, below),
            kind=Kind.EXPECTATIONS,
            subject=names[0],
            by_definition=all(type(m).apply in (Dirac.apply, QubitEncoding.apply) for m in maps),
        )


def _rows(states: Chain, observables: Chain) -> list[_Row]:
    """Return the levels that both columns reach. Preparations are left out: they keep nothing."""
    state_maps = tuple(step for step in states if not isinstance(step, Preparation))
    state_stops, observable_stops = _stops(state_maps), _stops(observables.steps)
    rows = [_Row(states.source, (), ())]
    for level, stop in state_stops:
        if isinstance(level, StatisticalLevel):  # it shares the classical level's observables
            rows.append(_Row(level, state_maps[:stop], rows[-1].observable_maps))
        for other, other_stop in observable_stops:
            if other == level:
                rows.append(_Row(level, state_maps[:stop], observables.steps[:other_stop]))
    return rows


def _stops(steps: Sequence[Map]) -> list[tuple[Level, int]]:
    """Return each level that the steps reach, and how many are done before they leave it."""
    return [
        (step.target, done)
        for done, step in enumerate(steps, start=1)
        if done == len(steps) or steps[done].target != step.target
    ]


def _equation(level: Level) -> str:
    if isinstance(level, RKHSQuantumSystem) and level.whole_algebra:
        return "(31)"
    return next((number for kind, number in _EQUATIONS.items() if isinstance(level, kind)), "")


class _Columns:
    """Takes probes down both columns, and remembers what it has worked out."""

    def __init__(self, states: Chain, f: Observable) -> None:
        self.f = f
        # Each probe comes with the number of steps after which it enters the chain.
        self.probes = [(0, probe) for probe in probes(states.source, STATES)]
        for done, step in enumerate(states):
            if isinstance(step.source, StatisticalLevel):
                self.probes.append((done, probes(step.source, STATES)[-1]))
                break
        self.expectations: dict[tuple[_Row, Probe], complex] = {}

    def residuals(self, above: _Row, below: _Row) -> Iterator[Residual]:
        # A bound is on what a map and its partner in the other column do together.
        slack = max(
            sum(step.expectation_bound(self.f) for step in maps) for maps in below.maps_since(above)
        )
        for entry, probe in self.probes:
            if entry <= len(above.state_maps):
                gap = self.expectation(below, entry, probe) - self.expectation(above, entry, probe)
                yield Residual(abs(gap), probe.where, slack, bounds.variation(self.f))

    def expectation(self, row: _Row, entry: int, probe: Probe) -> complex:
        if (key := (row, probe)) not in self.expectations:
            state = apply_in_turn(row.state_maps[entry:], probe.value)
            observable = apply_in_turn(row.observable_maps, self.f)
            self.expectations[key] = row.level.expectation(observable, state)
        return self.expectations[key]


def _feature_residuals(step: FeatureMap) -> Iterator[Residual]:
    statistical = StatisticalLevel(step.source)
    two_steps = [Dirac(step.source, statistical), MeasureEmbedding(statistical, step.target)]
    for probe in probes(step.source, STATES):
        error = tensor_distance(step(probe.value), apply_in_turn(two_steps, probe.value))
        yield Residual(error, probe.where)
