"""From measured or simulated states to an attractor."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qecd._util.messages import warn_user
from qecd._util.validation import as_names, shown, whole_number
from qecd.data.stretches import EvenRecord, even_records
from qecd.errors import InputError, PoorFitWarning
from qecd.forecasting.forecaster import Forecaster
from qecd.forecasting.loop import SHORTEST_RECORD
from qecd.forecasting.trajectory import Trajectory, require_size
from qecd.limits import MIN_LOOP_ROWS
from qecd.systems import Attractor


def from_trajectory(
    states: Any,
    dt: float | None = None,
    *,
    coordinates: Sequence[str] | None = None,
    delays: int | None = None,
) -> Attractor:
    """Close a long record into a loop, and measure how well its analogues forecast.

    The columns may have any units. A row with NaN, or a missing time, cuts the record in two.

    Args:
        states: An array of the shape (rows, columns), or one column; what :func:`read_series`
            gave; a pandas or xarray object; or a list of such records.
        dt: The time between rows. A record that has its own times needs none; dates count in days.
        coordinates: A name for each column. By default the record's own, or ``y1``, ``y2``, ….
        delays: How many of the latest rows make a state. By default hindcasts choose, and take
            1 if the rows are whole states.

    Warns:
        PoorFitWarning: If the record has gaps, is noise, or does not come back to where it has
            been, as a decay or a trend does not.

    Examples:
        >>> logistic = [0.3]
        >>> for _ in range(3000):
        ...     logistic.append(3.9 * logistic[-1] * (1 - logistic[-1]))
        >>> attractor = from_trajectory(logistic, dt=1)
        >>> attractor.delays, bool(attractor.skill.errors[0] < 0.01)
        (1, True)
    """
    if delays is not None:
        delays = whole_number("delays", delays, least=1)
    first, *others = records = even_records(states, dt)
    for number, record in enumerate(others, start=1):
        _require_alike(first, record, number)
    names, given = _names(coordinates, first), sum(len(record.cells) for record in records)
    require_size(given, len(names))
    pieces = [stretch for record in records for stretch in record.stretches()]
    kept = [stretch for stretch in pieces if len(stretch) >= SHORTEST_RECORD]
    usable = sum(map(len, kept))
    if usable < MIN_LOOP_ROWS:
        missing = sum((~np.isfinite(record.cells)).sum(axis=0) for record in records)
        raise InputError(
            f"Gaps leave only {usable} of the {given:,} rows, since a stretch needs "
            f"{SHORTEST_RECORD} whole rows on end. {shown(names[np.argmax(missing)])} lacks "
            f"{np.max(missing):,} value(s). Fill the gaps, or leave that column out."
        )

    trajectory = Trajectory.of(kept, coordinates=names, dt=first.dt)
    forecaster = Forecaster.of(trajectory, delays)
    if len(pieces) > len(records) or usable < given:
        warn_user(
            f"The record has gaps, which leave {usable:,} of its {given:,} rows, in {len(kept):,} "
            "stretch(es). No analogue reaches across a gap, so fill the short ones if there are "
            "many.",
            PoorFitWarning,
        )
    forecaster.warn_of_poor_record()
    return Attractor(forecaster)


def _require_alike(first: EvenRecord, record: EvenRecord, number: int) -> None:
    columns = [other.names or other.cells.shape[1] for other in (first, record)]
    if columns[0] != columns[1] or not np.isclose(first.dt, record.dt, rtol=0.01, atol=0):
        raise InputError(
            f"All records must have the same columns and step. Record 0 has {shown(columns[0])} "
            f"and {first.dt:g}, but record {number} has {shown(columns[1])} and {record.dt:g}."
        )


def _names(coordinates: Sequence[str] | None, record: EvenRecord) -> tuple[str, ...]:
    width = record.cells.shape[1]
    if coordinates is None:
        return record.names or tuple(f"y{k + 1}" for k in range(width))
    if len(names := as_names(coordinates)) != width:
        raise InputError(f"coordinates must have a name for each of the {width} column(s).")
    return names
