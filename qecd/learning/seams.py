"""Cut records where runs were stacked, and tell the user of that and of columns that wrap."""

import math
from collections.abc import Sequence

import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd._util.messages import warn_user
from qecd._util.validation import listed, shown
from qecd.data.stretches import EvenRecord
from qecd.errors import PoorFitWarning
from qecd.forecasting.joins import find_joins
from qecd.forecasting.wraps import turn_of

_MOST_NAMED = 6


def cut_at_joins(
    records: list[EvenRecord], names: Sequence[str], angles: Labels
) -> list[EvenRecord]:
    """Return the records with a gap of no rows at each join.

    Args:
        records: The records. Columns beyond the names, such as a force's phase, are passed over.
        names: The names of the columns.
        angles: The positions of the columns that are known to be angles.
    """
    rows, places = _end_to_end(records, len(names))
    known = {k: math.tau for k in angles.tolist() if k < len(names)}
    found = {k: turn for k in range(len(names)) if k not in known and (turn := turn_of(rows[:, k]))}
    if found:
        _warn_of_wraps({names[k]: turn for k, turn in found.items()}, [names[k] for k in known])
    for k, turn in (known | found).items():
        rows[:, k] = np.sin(math.tau / turn * rows[:, k])  # which has no jump where it wraps
    if not len(firsts := find_joins(rows)):
        return records
    joins = [np.flatnonzero(np.isin(own, firsts)).tolist() for own in places]
    _warn_of_joins([place_among(records, k, row) for k, own in enumerate(joins) for row in own])
    return [
        record._replace(
            ticks=record.ticks + np.searchsorted(own, range(len(record.ticks)), "right")
        )
        for record, own in zip(records, joins, strict=True)
    ]


def place_among(records: list[EvenRecord], number: int, row: int) -> str:
    """Say where a row of one of the records stands in what the user gave."""
    return records[number].place_of(row) + (f" of record {number}" if len(records) > 1 else "")


def _end_to_end(records: list[EvenRecord], width: int) -> tuple[Floats, list[Labels]]:
    """Return all the rows, with NaN for gaps and between records, and where each record's lie."""
    places, end = [], 0
    for record in records:
        places.append(end + record.ticks)
        end = places[-1].max(initial=end) + 2
    rows = np.full((end - 1, width), np.nan)
    rows[np.hstack(places)] = np.vstack([record.cells[:, :width] for record in records])
    return np.where(np.isfinite(rows), rows, np.nan), places


def _warn_of_joins(places: list[str]) -> None:
    warn_user(
        f"The rows jump to an unrelated state {len(places):,} time(s), as where runs were stacked "
        f"in one array: at {listed(places, _MOST_NAMED)}. Each such join is now a seam, which "
        "no forecast reaches across. Small ones may have been missed, so give the runs as a list.",
        PoorFitWarning,
    )


def _warn_of_wraps(turns: dict[str, float], angles: list[str]) -> None:
    conversions = [
        f"multiply {shown(name)} by 2π/{turn:.3g}"
        for name, turn in turns.items()
        if turn != math.tau
    ]
    convert = f"convert to radians ({listed(conversions, _MOST_NAMED)}) and " if conversions else ""
    warn_user(
        f"The column(s) {listed(list(map(shown, turns)), _MOST_NAMED)} wrap from one end of their "
        "range to the other, so states that are close seem far apart, and a forecast may land "
        f"between the ends. If they are angles or phases, {convert}give from_trajectory "
        f"angles={[*angles, *turns]}.",
        PoorFitWarning,
    )
