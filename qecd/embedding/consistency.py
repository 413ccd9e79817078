"""Checks that the two columns agree: each step down the diagram keeps expectations."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from qecd.algebra.observable import Observable
from qecd.algebra.probes import wavenumber_sweep
from qecd.checks.algebra import check_algebra
from qecd.checks.report import Check, Doubt, Kind, Residual, verify
from qecd.checks.squares import Probe, probes
from qecd.circuits.route import apply_in_turn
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
from qecd.levels.base import OBSERVABLES, STATES
from qecd.maps import (
    Chain,
    Dirac,
    FeatureMap,
    LearnedMap,
    Map,
    MeasureEmbedding,
    Preparation,
    QubitEncoding,
)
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


@attrs.frozen(eq=False)
class _Start:
    """A probe state, and the number of maps after which it enters the chain."""

    probe: Probe
    entry: int = 0


@attrs.frozen(eq=False)
class _Trial:
    """An observable, and the states in which its expectation is followed down the rows."""

    f: Observable
    starts: Sequence[_Start]
    words: str = ""
    is_extra: bool = False


def kernel_checks(states: Chain) -> Iterator[Check]:
    """Check that the weights of the chain's kernel make an algebra, as all the rest supposes."""
    spaces = [step.target for step in states if isinstance(step.target, RKHSQuantumSystem)]
    if spaces:
        yield check_algebra(spaces[-1].kernel)


def feature_map_checks(states: Chain) -> Iterator[Check]:
    """Check that a feature map does what the two maps do that it stands for."""
    for step in states:
        if isinstance(step, FeatureMap):
            yield verify(
                f"{step.display_name()} equals Dirac >> MeasureEmbedding",
                "(22)",
                functools.partial(_feature_residuals, step),
                kind=Kind.DEFINITION,
                by_definition=type(step).apply is FeatureMap.apply,
            )


def expectation_checks(
    states: Chain, observables: Chain, f: Observable | None = None
) -> Iterator[Check]:
    """Compare expectations on each level with those above: of f, or else of the probes."""
    rows, columns = _rows(states, observables), _Columns()
    starts = _starts(states)
    trials = _probe_trials(rows, starts) if f is None else [_Trial(f, starts)]
    what = "expectations" if f is None else f"the expectation of {f.name}"
    for above, below in itertools.pairwise(rows):
        maps = [step for column in below.maps_since(above) for step in column]
        if any(isinstance(step, LearnedMap) for step in maps):  # it has a test of its own
            continue
        names = list(dict.fromkeys(step.display_name() for step in maps))
        by_definition = all(type(m).apply in (Dirac.apply, QubitEncoding.apply) for m in maps)
        tried = trials[:1] if by_definition else trials
        yield verify(
            f"{' and '.join(names)} {'keeps' if len(names) == 1 else 'keep'} {what}",
            _equation(below.level),
            functools.partial(columns.residuals, tried, above, below),
            kind=Kind.EXPECTATIONS,
            subject=names[0],
            by_definition=by_definition,
        )


def not_followed(system: Level) -> Check:
    """Say why the user's own observable is not checked on a system with seams."""
    reason = (
        f"The seams of {system} spoil its Fourier modes. Compare a run's mean with its `exact`."
    )
    name, doubt = "the maps keep the expectation of f", Doubt.DOES_NOT_APPLY
    return Check(name, "(33)", "unverified", reason=reason, kind=Kind.EXPECTATIONS, doubt=doubt)


def _starts(states: Chain) -> list[_Start]:
    """Return the system's probe points and then, if the chain takes measures, a mixed one."""
    starts = [_Start(probe) for probe in probes(states.source, STATES)]
    for done, step in enumerate(states):
        if isinstance(step.source, StatisticalLevel):
            return [*starts, _Start(probes(step.source, STATES)[-1], done)]
    return starts


def _probe_trials(rows: Sequence[_Row], starts: Sequence[_Start]) -> list[_Trial]:
    """Try the system's first probe observable in every state, and the others in one each."""
    system = rows[0].level
    first, *others = probes(system, OBSERVABLES)
    trials = [_Trial(system.as_observable(first.value), starts)]
    for probe in others:
        f = system.as_observable(probe.value)
        trials.append(_Trial(f, starts[-1:], f", and {probe.where}", is_extra=True))
    for shape in {row.level.shape for row in rows if isinstance(row.level, MatrixMechanics)}:
        for name, f in wavenumber_sweep(shape).items():
            trials.append(_Trial(f, starts[:1], f", and an observable with {name}", is_extra=True))
    return trials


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

    def __init__(self) -> None:
        self._images: dict[tuple[object, int], Any] = {}
        self._expectations: dict[tuple[_Row, _Trial, _Start], complex] = {}

    def residuals(self, trials: Sequence[_Trial], above: _Row, below: _Row) -> Iterator[Residual]:
        for trial in trials:
            try:
                yield from self._compare(trial, above, below)
            except TooLargeError:
                if not trial.is_extra:
                    raise

    def _compare(self, trial: _Trial, above: _Row, below: _Row) -> Iterator[Residual]:
        f = trial.f
        # A bound is on what a map and its partner in the other column do together.
        bound = max(sum(m.expectation_bound(f) for m in maps) for maps in below.maps_since(above))
        slack, scale = bound + bounds.phase_rounding(f), bounds.variation(f)
        for start in trial.starts:
            if start.entry <= len(above.state_maps):
                upper, lower = (self._expectation(row, trial, start) for row in (above, below))
                where = start.probe.where + trial.words
                yield Residual(abs(lower - upper), where, slack, scale, trial.is_extra)

    def _expectation(self, row: _Row, trial: _Trial, start: _Start) -> complex:
        if (key := (row, trial, start)) not in self._expectations:
            state = self._image(start, start.probe.value, row.state_maps[start.entry :])
            observable = self._image(trial, trial.f, row.observable_maps)
            self._expectations[key] = row.level.expectation(observable, state)
        return self._expectations[key]

    def _image(self, owner: _Start | _Trial, value: Any, maps: Sequence[Map]) -> Any:
        """Apply the maps in turn. Each row's maps begin with those of the row above."""
        for done, step in enumerate(maps):
            if (owner, done) not in self._images:
                self._images[owner, done] = step(value)
            value = self._images[owner, done]
        return value


def _feature_residuals(step: FeatureMap) -> Iterator[Residual]:
    statistical = StatisticalLevel(step.source)
    two_steps = [Dirac(step.source, statistical), MeasureEmbedding(statistical, step.target)]
    for probe in probes(step.source, STATES):
        error = tensor_distance(step(probe.value), apply_in_turn(two_steps, probe.value))
        yield Residual(error, probe.where)
