"""Checks that the two columns agree: each step down the diagram keeps expectations."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from qecd.algebra.observable import Observable
from qecd.checks.probes import STATES, Probe, probes
from qecd.checks.report import Check, Residual, verify
from qecd.checks.squares import require_small_registers
from qecd.embedding import bounds
from qecd.errors import TooLargeError
from qecd.levels import (
    FourierBasis,
    Level,
    MatrixMechanics,
    QuantumComputer,
    RKHSQuantumSystem,
    StatisticalLevel,
)
from qecd.maps import Chain, Dirac, FeatureMap, Map, MeasureEmbedding, Preparation, QubitEncoding
from qecd.registers.distance import tensor_distance
from qecd.registers.tensors import Operator

_ROUNDING = 1e-14  # of a sum of floats, relative to its largest terms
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


def expectation_checks(states: Chain, observables: Chain, f: Observable) -> Iterator[Check]:
    """Compare the expectation of f on each level with that on the level above."""
    for step in states:
        if isinstance(step, FeatureMap):
            yield verify(
                f"{step._label()} equals Dirac >> MeasureEmbedding",
                "(22)",
                functools.partial(_feature_residuals, step),
                by_definition=type(step).apply is FeatureMap.apply,
            )
    columns = _Columns(states, f)
    for above, below in itertools.pairwise(_rows(states, observables)):
        maps = below.state_maps[len(above.state_maps) :]
        maps += below.observable_maps[len(above.observable_maps) :]
        names = list(dict.fromkeys(step._label() for step in maps))
        yield verify(
            f"{' and '.join(names)} keep{'s' * (len(names) == 1)} expectations",
            _equation(below.level),
            functools.partial(columns.residuals, above, below),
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
                self.probes.append((done, list(probes(step.source, STATES))[-1]))
                break
        self.expectations: dict[tuple[_Row, Probe], complex] = {}

    def residuals(self, above: _Row, below: _Row) -> Iterator[Residual]:
        slack = self.slack(above, below)
        for entry, probe in self.probes:
            if entry <= len(above.state_maps):
                gap = self.expectation(below, entry, probe) - self.expectation(above, entry, probe)
                yield Residual(abs(gap), probe.where, slack, bounds.variation(self.f))

    def slack(self, above: _Row, below: _Row) -> float:
        level = below.level
        if isinstance(level, MatrixMechanics) and isinstance(above.level, RKHSQuantumSystem):
            return bounds.projection_bound(level, self.f)
        if isinstance(level, FourierBasis):
            operator = _through(above.observable_maps, self.f)
            require_small_registers(level, operator)
            return _ROUNDING * _largest_entry(operator)
        return 0.0

    def expectation(self, row: _Row, entry: int, probe: Probe) -> complex:
        if (key := (row, probe)) not in self.expectations:
            state = _through(row.state_maps[entry:], probe.value)
            observable = _through(row.observable_maps, self.f)
            self.expectations[key] = row.level.expectation(observable, state)
        return self.expectations[key]


def _through(maps: Sequence[Map], value: Any) -> Any:
    return functools.reduce(lambda image, step: step(image), maps, value)


def _largest_entry(operator: Operator) -> float:
    """Bound the entries of a small operator. A QFT spreads their rounding over all the others."""
    log_largest = max(
        sum(factor.log_entries(*factor.probe_entries()).real.max() for factor in factors)
        for _, factors in operator.terms
    )
    if log_largest > -math.log(_ROUNDING):
        raise TooLargeError("At this tau the operator's entries are too unequal for floats.")
    return float(np.exp(log_largest)) * sum(abs(weight) for weight, _ in operator.terms)


def _feature_residuals(step: FeatureMap) -> Iterator[Residual]:
    statistical = StatisticalLevel(step.source)
    two_steps = [Dirac(step.source, statistical), MeasureEmbedding(statistical, step.target)]
    for probe in probes(step.source, STATES):
        error = tensor_distance(step(probe.value), _through(two_steps, probe.value))
        yield Residual(error, probe.where)
