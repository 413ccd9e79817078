"""The squares of the diagram: evolve and then map, against map and then evolve."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol, TypeAlias

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.validation import shown
from qecd.checks.report import Check, Kind, Residual, verify
from qecd.circuits.route import Step
from qecd.errors import MissingHookError
from qecd.levels.base import STATES, Level
from qecd.levels.classical import ClassicalSystem, has_usual_times
from qecd.levels.far_times import climb, first_jump, in_proportion, reach_of

_BATCHES = 16  # neighbouring rows are alike, so only long stretches of them vary independently
_STANDARD_ERRORS = 4

Distance: TypeAlias = Callable[[Any, Any], float]


class Arrow(Step, Protocol):
    """What the checks need of a map."""

    @property
    def equation(self) -> str:
        """The paper's number for its square."""

    def square_bound(self, value: Any, t: float) -> float:
        """Return how far the two paths round the square may differ."""

    def commutes_by_definition(self) -> bool:
        """Tell whether both paths run the same code."""


def check_square(arrow: Arrow, column: str, distance: Distance | None = None) -> Check:
    """Check that a map commutes with the dynamics of states, or of observables.

    If both paths run the same code, agreement proves nothing, and one probe shows that they run.
    ``distance`` takes the place of the target's, for a map whose bound is in another norm.
    """
    by_definition = arrow.commutes_by_definition()
    residuals = _residuals(arrow, column, distance or arrow.target.probe_distance)
    return verify(
        f"{arrow.display_name()} commutes with the dynamics of {column}",
        arrow.equation,
        lambda: itertools.islice(residuals, 1 if by_definition else None),
        kind=Kind.SQUARE_OF_STATES if column == STATES else Kind.SQUARE_OF_OBSERVABLES,
        subject=arrow.display_name(),
        by_definition=by_definition,
    )


def _residuals(arrow: Arrow, column: str, distance: Distance) -> Iterator[Residual]:
    """Compare the two paths round the square, for each probe and each time."""
    source, target = arrow.source, arrow.target
    gain = max(1, target.probe_harmonic() / source.probe_harmonic())

    def residual(probe: Probe, image: Any, t: float) -> Residual:
        evolved_first = arrow(source.evolve_probe(column, probe.value, t))
        mapped_first = target.evolve_probe(column, image, t)
        numerical = gain * source.evolution_error(probe.value, t)
        numerical += target.evolution_error(image, t)
        return Residual(
            distance(evolved_first, mapped_first),
            f"{probe.where}, at t = {t:.3g}",
            slack=arrow.square_bound(probe.value, t) + numerical,
        )

    for probe in probes(source, column):
        at = functools.partial(residual, probe, arrow(probe.value))
        yield from map(at, times_to_probe(source, target))
    if any(map(_may_take_steps, (source, target))):
        yield from _far_jump(at, source, target)


def _may_take_steps(level: Level) -> bool:
    """Our own levels turn exact angles at all times, and ``check_system`` follows a flow."""
    return not (isinstance(level, ClassicalSystem) or type(level).__module__.startswith("qecd."))


def _far_jump(at: Callable[[float], Residual], source: Level, target: Level) -> Iterator[Residual]:
    """Yield the residual where it jumps at a far time, unless a level has chosen its own times."""
    system = getattr(source, "system", source)
    if not (isinstance(system, ClassicalSystem) and has_usual_times(system)):
        return
    if times_to_probe(source, target) != list(system.probe_times()):
        return

    def severity(t: float) -> float:
        return at(t).severity

    near, far = reach_of(system)
    allowed = in_proportion(1, near)
    if t := first_jump(severity, climb(severity, near, far, allowed), allowed):
        yield at(t)


@attrs.frozen(eq=False)
class Probe:
    """A state or an observable, with words for it that fit the end of a sentence."""

    value: Any
    where: str


def probes(level: Level, column: str) -> list[Probe]:
    """Return a level's probe states or probe observables, each with its name."""
    given = level.probe_states() if column == STATES else level.probe_observables()
    if not isinstance(given, Mapping):
        given = {f"probe {k}, {shown(value)}": value for k, value in enumerate(given)}
    if not given:
        raise MissingHookError(
            f"{level} offers no probes, so nothing was checked. Give it a method probe_{column}() "
            f"that returns a few {column}, or leave {column} out of the map's columns."
        )
    return [Probe(value, f"for {name}") for name, value in given.items()]


def times_to_probe(source: Level, target: Level) -> list[float]:
    """Return the times at which to test a square: the source's, or else the target's."""
    times = list(source.probe_times()) or list(target.probe_times())
    if not any(times):
        raise MissingHookError(
            f"{source} offers no probe times but 0, so nothing was checked. Give it a method "
            "probe_times() that returns a few times over which its states change."
        )
    return times


def check_gaps(
    name: str, gaps: Callable[[], tuple[Floats, Floats]], margin: float, kind: Kind, subject: str
) -> Check:
    """Check that the RMS gap on held-out rows is the one that learning saw, and report both.

    Args:
        name: The identity, in words.
        gaps: Returns the gap at each row that learning tried, and at each held-out one. It is
            about 1 where the map has no skill.
        margin: How far the two may differ, beyond their standard errors.
        kind: What the identity is about.
        subject: The name of its map.
    """
    figures = []

    def residuals() -> Iterator[Residual]:
        (seen, seen_error), (held_out, error) = map(_rms, gaps())
        allowed = margin + _STANDARD_ERRORS * math.hypot(seen_error, error)
        figures.append(
            f"The RMS gap is {held_out:.2f} on held-out rows, and learning saw {seen:.2f}. They "
            f"may differ by {allowed:.2f}: a margin of {margin:g}, and {_STANDARD_ERRORS} standard "
            "errors."
        )
        yield Residual(held_out, "on held-out rows", seen + allowed)
        # A map that forgets its argument commutes too well.
        yield Residual(seen - held_out, "less than in learning", allowed, is_extra=True)

    check = verify(name, "", residuals, kind=kind, subject=subject)
    doubts = [] if check.status == "failed" and figures else [check.reason]
    return attrs.evolve(check, reason=" ".join([*figures, *doubts]).strip())


def _rms(gaps: Floats) -> tuple[float, float]:
    """Return the RMS of gaps that are in order of time, and its standard error."""
    if len(gaps) < 2:
        return math.sqrt(np.sum(gaps**2)), 1.0
    batches = np.array_split(gaps**2, min(_BATCHES, len(gaps)))
    spread = np.std([math.sqrt(batch.mean()) for batch in batches], ddof=1)
    return math.sqrt(np.mean(gaps**2)), float(spread) / math.sqrt(len(batches))
