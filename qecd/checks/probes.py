"""Ask a level for the states, observables and times at which to test it."""

from collections.abc import Mapping
from typing import Any

import attrs

from qecd._util.validation import shown
from qecd.errors import MissingHookError
from qecd.levels.base import STATES, Level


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
