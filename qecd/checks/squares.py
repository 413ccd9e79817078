"""The squares of the diagram: evolve and then map, against map and then evolve."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import attrs

from qecd._util.validation import shown
from qecd.checks.report import Check, Kind, Residual, verify
from qecd.circuits.route import Step
from qecd.errors import MissingHookError
from qecd.levels.base import STATES, Level


class Arrow(Step, Protocol):
    """What the checks need of a map."""

    @property
    def equation(self) -> str:
        """The paper's number for its square."""

    def square_bound(self, value: Any, t: float) -> float:
        """Return how far the two paths round the square may differ."""

    def commutes_by_definition(self) -> bool:
        """Tell whether both paths run the same code."""


def check_square(arrow: Arrow, column: str) -> Check:
    """Check that a map commutes with the dynamics of states, or of observables.

    If both paths run the same code, agreement proves nothing, and one probe shows that they run.
    """
    by_definition = arrow.commutes_by_definition()
    return verify(
        f"{arrow.display_name()} commutes with the dynamics of {column}",
        arrow.equation,
        lambda: itertools.islice(_residuals(arrow, column), 1 if by_definition else None),
        kind=Kind.SQUARE_OF_STATES if column == STATES else Kind.SQUARE_OF_OBSERVABLES,
        subject=arrow.display_name(),
        by_definition=by_definition,
    )


def _residuals(arrow: Arrow, column: str) -> Iterator[Residual]:
    """Compare the two paths round the square, for each probe and each time."""
    source, target = arrow.source, arrow.target
    gain = max(1, target.probe_harmonic() / source.probe_harmonic())
    for probe in probes(source, column):
        image = arrow(probe.value)
        for t in times_to_probe(source, target):
            evolved_first = arrow(source.evolve_probe(column, probe.value, t))
            mapped_first = target.evolve_probe(column, image, t)
            numerical = gain * source.evolution_error(probe.value, t)
            numerical += target.evolution_error(image, t)
            yield Residual(
                target.probe_distance(evolved_first, mapped_first),
                f"{probe.where}, at t = {t:.3g}",
                slack=arrow.square_bound(probe.value, t) + numerical,
            )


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
