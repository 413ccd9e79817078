"""The statistical test of a square that was learned from data, and so commutes only roughly."""

import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd.checks.report import Check, Kind, Residual, verify

_BATCHES = 16  # neighbouring rows are alike, so only long stretches of them vary independently
_STANDARD_ERRORS = 4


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
