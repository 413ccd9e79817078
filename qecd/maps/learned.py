"""Maps that were learned from data."""

from __future__ import annotations

import abc
import functools
from collections.abc import Iterator

from qecd._util.arrays import Floats
from qecd.algebra.observable import Observable
from qecd.checks.report import Check, Kind
from qecd.checks.squares import check_gaps, probes
from qecd.levels.base import OBSERVABLES, STATES
from qecd.maps.base import Map


class LearnedMap(Map):
    """A map whose square commutes only roughly, by an amount that no bound can give.

    Its square is tested statistically, in place of the probes: the RMS gap between the two paths on
    held-out rows must agree with the one that learning saw. That test also stands for the keeping
    of expectations. A subclass gives :meth:`gaps`.
    """

    @property
    def margin(self) -> float:
        """How far the two RMS gaps may differ, beyond four standard errors."""
        return 0.1

    @abc.abstractmethod
    def gaps(self, f: Observable | None) -> tuple[Floats, Floats]:
        """Return the gap at each row that learning tried, and at each held-out row, in time order.

        Only the second may use this map, or the check could not fail. Scale the gaps so that a map
        with no skill has about 1.

        Args:
            f: The observable to follow, or ``None`` for the square of states.
        """

    def probe_observable(self) -> Observable:
        """Return the observable to follow if the user names none. By default it is the source's."""
        first, *_ = probes(self.source, OBSERVABLES)
        observable: Observable = self.source.as_observable(first.value)
        return observable

    def run_checks(self, columns: tuple[str, ...]) -> Iterator[Check]:  # noqa: D102
        for column in columns:
            yield self.check_held_out(None if column == STATES else self.probe_observable(), column)

    def check_held_out(self, f: Observable | None, what: str) -> Check:
        """Test the square for states, or for one observable."""
        return check_gaps(
            f"{self.display_name()} commutes with the dynamics of {what}, on held-out rows",
            functools.partial(self.gaps, f),
            self.margin,
            Kind.SQUARE_OF_STATES if f is None else Kind.SQUARE_OF_OBSERVABLES,
            self.display_name(),
        )
