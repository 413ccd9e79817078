"""Find the columns that wrap, as an angle or the hour of the day does."""

import math

import numpy as np

from qecd._util.arrays import Floats

_USUAL_TURNS = (math.tau, 360, 24, math.pi, 180, 12, 1)
_SAME_TURN = 0.02

# Shares of the column's range.
_AT_THE_END = 0.01
_SMOOTH = 0.1  # a change between steps; on a circle, chance gives 0.25
_BLURRED = 0.2  # what noise that was added after the wrapping may add to the range

_RARE = 0.02  # a share of the rows
_FILLED = 0.15  # of the rows lie in the middle third of an angle that goes round
_SEVERAL = 4  # crossings; fewer may be joins
_SPIKES = 0.9  # a share of crossings that lie next to another
_ORDINARY = 2  # times the usual step, or change of step


def turn_of(column: Floats) -> float | None:
    """Return the length of a turn if a column wraps, or else ``None``. NaN marks its gaps.

    A column wraps if it leaves one end of its range for the other, and goes on as if the two were
    one place. A map, a square wave and a reset cross the range too, but do not go on so.
    """
    known = column[np.isfinite(column)]
    if not len(known) or not (width := float(np.ptp(known))):
        return None
    shares = (column - known.min()) / width
    steps = np.diff(np.where(np.isfinite(shares), shares, np.nan))
    triples = np.array([steps[:-2], steps[1:-1], steps[2:]])
    triples = triples[:, np.isfinite(triples).all(axis=0)]
    crosses = np.abs(triples) > 0.5
    if not crosses[1].any() or crosses[::2, crosses[1]].any(axis=0).mean() > _SPIKES:
        return None
    shares = shares[np.isfinite(shares)]
    if not (_moves_at_both_ends(shares) and _goes_on(triples, shares)):
        return None
    before, crossing, after = triples[:, crosses[1]]
    # Whole hours run from 0 to 23, so a turn may be a step longer than the range.
    jump = width * float(np.median(np.abs(crossing - (_short(before) + _short(after)) / 2)))
    least, most = (1 - _SAME_TURN) * min(jump, width), (1 + _SAME_TURN) * max(jump, width)
    return next((turn for turn in _USUAL_TURNS if least < turn < most), max(jump, width))


def _short(steps: Floats) -> Floats:
    """Return steps the short way round a circle of length 1."""
    return steps - np.round(steps)


def _moves_at_both_ends(shares: Floats) -> bool:
    """Tell a motion from one that rests at an end, as a switch or a clipped signal does."""
    return all(
        len(half) > _RARE * len(shares) and np.median(half) > _AT_THE_END
        for half in (shares[shares < 0.5], 1 - shares[shares >= 0.5])
    )


def _goes_on(triples: Floats, shares: Floats) -> bool:
    """Tell whether the crossings are ordinary steps on a circle. A triple is three steps on end."""
    crosses = np.abs(triples[1]) > 0.5
    before, step, after = _short(triples)
    goes_round = np.mean(np.abs(shares - 0.5) < 1 / 6) > _FILLED and crosses.sum() >= _SEVERAL
    longest = max(_ORDINARY * math.sqrt(np.mean(before[crosses] ** 2)), _BLURRED * goes_round)
    bends, swerves = np.abs(after - before), (np.abs(step - before) + np.abs(step - after)) / 2
    return bool(
        np.median(np.abs(step[crosses])) <= longest
        and np.median(bends[crosses]) <= _ORDINARY * np.quantile(bends, 0.9) + 1e-9
        and max(np.median(swerves), np.median(swerves[crosses])) < _SMOOTH
    )
