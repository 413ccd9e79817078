"""From measured or simulated states to an attractor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.coordinates import PHASE, Circles
from qecd._util.messages import warn_user
from qecd._util.validation import as_names, shown, whole_number
from qecd.data.clock import Clock
from qecd.data.shapes import warn_of_misread_shape
from qecd.data.stretches import EvenRecord, even_records
from qecd.errors import InputError, PoorFitWarning
from qecd.forecasting.diagnosis import warn_of_poor_record
from qecd.forecasting.ending import EarlyEnd
from qecd.forecasting.forecaster import Forecaster
from qecd.forecasting.loop import SHORTEST_RECORD
from qecd.forecasting.trajectory import Trajectory, require_size
from qecd.learning.seams import cut_at_joins, place_among
from qecd.limits import MIN_LOOP_ROWS
from qecd.systems.attractor import Attractor, clock_of, trajectory_of
from qecd.systems.starts import plain_clock, refusal_of_phase

_ONE_PHASE = 0.98  # the length of the mean of points on the circle, if they lie within 0.7 radians
_WRAP, _TURN_AND_NOISE = 0.8, 2 * math.tau


def from_trajectory(
    states: Any,
    dt: Any = None,
    *,
    coordinates: Sequence[str] | None = None,
    delays: int | None = None,
    angles: Sequence[str] = (),
    period: float | Literal["year", "day"] | None = None,
) -> Attractor:
    """Close a long record into a loop, and measure how well its analogues forecast.

    The columns may have any units. A row with NaN, or a missing time, cuts the record in two.
    So does a jump to an unrelated state, as where runs were stacked in one array.

    Args:
        states: An array of the shape (rows, columns), or one column; what :func:`read_series`
            gave; a pandas or xarray object; or a list of such records.
        dt: The time between rows. A record that has its own times needs none; dates count in days.
            Or the time of each row, and for a list of records a list of those.
        coordinates: A name for each column. By default the record's own, or ``y1``, ``y2``, ….
        delays: How many of the latest rows make a state. By default hindcasts choose, and take
            1 if the rows are whole states.
        angles: The names of the columns that live on a circle, in radians. They may wrap or wind.
        period: The period of a force, such as the seasons: a time, or with dates ``"year"`` or
            ``"day"``. Its phase becomes a last coordinate, ``phase``. A start must then bring its
            times, or that phase. An array's first row is at t = 0.

    Warns:
        PoorFitWarning: If the record has gaps or such joins, is short, is noise, drifts, or does
            not come back to where it has been, as a decay does not. Also if a column wraps and is
            not among the angles, or if time seems to run along another axis.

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
    names = _names(coordinates, first, is_forced=period is not None)
    given = sum(len(record.cells) for record in records)
    require_size(given, len(names))
    warn_of_misread_shape(records)
    clock = Clock.of(first.series, first.dt, first.step or first.dt, period)
    own_names = names
    if period is not None:
        names, records = (*names, PHASE), _with_phases(records, clock)
    has_gaps = any(len(record.unbroken_rows()) > 1 for record in records)
    circles = Circles.named(names, angles, is_forced=period is not None)
    records = cut_at_joins(records, own_names, circles.places)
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

    trajectory = _trajectory(kept, names, first.dt, circles, is_forced=period is not None)
    forecaster = Forecaster.of(trajectory, delays)
    if has_gaps or usable < given:
        warn_user(
            f"The record has gaps, which leave {usable:,} of its {given:,} rows, in {len(kept):,} "
            "stretch(es). No analogue reaches across a gap, so fill the short ones if there are "
            "many.",
            PoorFitWarning,
        )
    warn_of_poor_record(forecaster)
    return _attractor(forecaster, records, clock)


def stretches_for(attractor: Attractor, rows: Any) -> list[Floats]:
    """Return the unbroken stretches of new rows, as states in an attractor's coordinates.

    The rows may have any form that :func:`from_trajectory` takes. No stretch is empty.
    """
    trajectory, records = trajectory_of(attractor), []
    clock = clock_of(attractor) or plain_clock(trajectory)
    for given in even_records(rows, None, of_arrays=attractor.dt):
        _require_step(given, clock)
        record = _in_coordinates(given, trajectory)
        if record.cells.shape[1] < len(trajectory.coordinates):
            if (times := clock.own_times(record.series)) is None:
                raise refusal_of_phase("rows", clock)
            record = _with_phase(record, clock.phases(times))
        records.append(record)
    names = trajectory.coordinates[: -1 if trajectory.is_forced else None]
    records = cut_at_joins(records, names, trajectory.circles.places)
    return [stretch for record in records for stretch in record.stretches() if len(stretch)]


def _require_step(record: EvenRecord, clock: Clock) -> None:
    """Refuse own times at another step. Those that merely count the rows say nothing of it."""
    series, step = record.series, record.step
    if series is None or step is None or series.time_unit == "row" or clock.is_step(step):
        return
    if series.origin or clock.period or not math.isclose(step, 1):
        raise InputError(
            f"The rows' times step by {step:.6g}, but the attractor's record stepped by "
            f"{clock.step:.6g}. Give rows at that step, in the same unit."
        )


def _in_coordinates(record: EvenRecord, trajectory: Trajectory) -> EvenRecord:
    """Keep the attractor's columns, in its order. A force's phase may be missing."""
    names, columns = trajectory.coordinates, record.names or ()
    needed = names[:-1] if trajectory.is_forced else names
    if set(needed) <= set(columns):
        places = [columns.index(name) for name in names if name in columns]
        return record._replace(cells=record.cells[:, places])
    if set(needed) & set(columns) or record.cells.shape[1] not in (len(needed), len(names)):
        got = shown(columns) if columns else f"{record.cells.shape[1]} column(s)"
        raise InputError(f"rows must have a column for each of {shown(needed)}, got {got}.")
    return record


def _with_phases(records: list[EvenRecord], clock: Clock) -> list[EvenRecord]:
    """Add the force's phase. A lone record may count it from its first row, and several not."""
    times = [clock.own_times(record.series) for record in records]
    if len(records) == 1 and times[0] is None:
        (record,) = records
        scale = clock.step / (record.step or 1)
        times = [scale * (record.ticks if record.series is None else record.series.times)]
    phases = [clock.phases(own) for own in times if own is not None]
    if len(phases) < len(records):
        raise InputError(
            "With a period, each of several records must say when it was taken, and all by dates "
            "or all by numbers. Give tables with their times, or a list of the times of each as dt."
        )
    if np.abs(np.exp(1j * np.hstack(phases)).mean()) > _ONE_PHASE:
        raise InputError(
            f"All the rows lie at about one phase of the period {shown(clock.period)}, so it tells "
            f"nothing. Leave it out, or check its unit: the rows are {clock.dt:.6g} apart."
        )
    return list(map(_with_phase, records, phases))


def _with_phase(record: EvenRecord, phases: Floats) -> EvenRecord:
    return record._replace(cells=np.column_stack([record.cells, phases]))


def _trajectory(
    stretches: list[Floats], names: tuple[str, ...], dt: float, circles: Circles, *, is_forced: bool
) -> Trajectory:
    """Join stretches of states, with each angle as its cosine and its sine."""
    states = np.vstack(stretches)
    for place in circles.places.tolist():
        _warn_unless_radians(names[place], [stretch[:, place] for stretch in stretches])
    scales = np.append(np.abs(states[0]), np.ones(len(circles.places)))
    scales[circles.places] = 1
    return Trajectory.of(
        list(map(circles.lift, stretches)),
        coordinates=names,
        dt=dt,
        circles=circles.as_given_in(states),
        is_forced=is_forced,
        rest_scales=scales,
    )


def _warn_unless_radians(name: str, stretches: list[Floats]) -> None:
    """An angle that jumps over most of its range wraps there, so that range is its turn."""
    span = np.ptp(np.hstack(stretches))
    jump = max(np.abs(np.diff(stretch)).max() for stretch in stretches)
    if jump > _WRAP * span > _WRAP * _TURN_AND_NOISE:
        warn_user(
            f"The angle {shown(name)} seems to wrap after {span:.3g}, and not after 2π. Give it in "
            "radians, as np.radians does for degrees.",
            PoorFitWarning,
        )


def _attractor(forecaster: Forecaster, records: list[EvenRecord], clock: Clock) -> Attractor:
    """Set the clock to the latest state. It is not kept if it says no more than dt."""
    least = max(SHORTEST_RECORD, forecaster.method.delays)
    number, row = max(
        (number, int(rows[-1]))
        for number, record in enumerate(records)
        for rows in record.unbroken_rows()
        if len(rows) >= least
    )
    record, end = records[number], None
    if (steps := record.steps_after(row)) or record is not records[-1]:
        end = EarlyEnd(place=place_among(records, number, row), steps=steps)
    if clock.origin and (times := clock.own_times(record.series)) is not None:
        return Attractor(
            forecaster, clock=attrs.evolve(clock, now=float(times[row])), early_end=end
        )
    says_more = clock.period or clock.step != clock.dt
    return Attractor(forecaster, clock=clock if says_more else None, early_end=end)


def _require_alike(first: EvenRecord, record: EvenRecord, number: int) -> None:
    columns = [other.names or other.cells.shape[1] for other in (first, record)]
    if columns[0] != columns[1] or not np.isclose(first.dt, record.dt, rtol=0.01, atol=0):
        raise InputError(
            f"All records must have the same columns and step. Record 0 has {shown(columns[0])} "
            f"and {first.dt:g}, but record {number} has {shown(columns[1])} and {record.dt:g}."
        )


def _names(
    coordinates: Sequence[str] | None, record: EvenRecord, *, is_forced: bool
) -> tuple[str, ...]:
    """Return a name for each column. ``coordinates`` may name a force's phase too."""
    width = record.cells.shape[1]
    names = record.names or tuple(f"y{k + 1}" for k in range(width))
    if coordinates is not None:
        names = as_names(coordinates)
        names = names[:width] if is_forced and names[width:] == (PHASE,) else names
    if len(names) != width:
        raise InputError(f"coordinates must have a name for each of the {width} column(s).")
    if is_forced and PHASE in names:
        raise InputError(
            f"period adds the coordinate {PHASE}, but a column has that name. Rename it; or, if it "
            f"is the force's, give angles=[{PHASE!r}] in place of period."
        )
    return names
