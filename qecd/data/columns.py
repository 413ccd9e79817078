"""Read the times and the values from the columns of a table."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qecd._util.arrays import Floats
from qecd._util.validation import shown
from qecd.data import dates, numbers, zones
from qecd.data.choosing import CALENDAR, SAMPLE, all_columns, find, guess_time, guess_value, holds
from qecd.data.series import Column
from qecd.data.table import Table
from qecd.data.units import unit_in
from qecd.errors import InputError


def extract(
    table: Table,
    time: Sequence[Column],
    value: Column | None,
    dayfirst: bool | None,
    decimal: str | None,
) -> dict[str, Any]:
    """Return the fields of a ``Series``, with NaN in the rows that are to be dropped."""
    if len(time) > len(CALENDAR):
        raise InputError(f"time must name one column, or a date and a time, got {shown(time)}.")
    value_column = None if value is None else find(table, "value", value)
    time_columns = [find(table, "time", name) for name in time] or guess_time(table, value_column)
    numeric = [c for c in table.cells if holds(table, c, numbers.is_number)]
    if value_column is None:
        value_column = guess_value(table, [c for c in numeric if c not in time_columns])
    if value_column in time_columns:
        raise InputError(f"time and value are the same column. {all_columns(table)}")

    wanted = [table.cells[c] for c in numeric if c in (*time_columns, value_column)]
    everything = [table.cells[c] for c in numeric]
    mark = decimal or (numbers.decimal_mark(everything, wanted, table.separator) if wanted else ".")
    values = numbers.without_sentinels(numbers.to_floats(table.cells[value_column], mark))
    clock = _times(table, time_columns, dayfirst, mark)
    for option, columns, found in (
        ("value", [value_column], values),
        ("time", time_columns, clock["times"]),
    ):
        if np.isnan(found).all():
            raise InputError(
                f"The column {table.names[columns[0]]!r} holds no {option}s. Choose another with "
                f"{option}= or --{option}. {all_columns(table)}"
            )
    times = clock["times"][~np.isnan(clock["times"])]
    if not time and len(times) >= 8 and 2 * len(np.unique(times)) <= len(times):
        raise InputError(
            f"Most times in {table.names[time_columns[0]]!r} repeat. Name the column of times, or "
            f"a date and a time, with time= or --time. {all_columns(table)}"
        )
    unusable = table.cells.index[np.isnan(clock["times"]) | np.isnan(values)]
    return {
        **clock,
        "values": values,
        "time_columns": tuple(table.names[c] for c in time_columns),
        "value_columns": (table.names[value_column],),
        "places": table.cells.index.to_numpy(),
        "place_word": "line",
        "dropped_rows": tuple(sorted([*table.misfits, *unusable.tolist()])),
    }


def _times(table: Table, columns: list[int], dayfirst: bool | None, mark: str) -> dict[str, Any]:
    """Return the times, their unit, and their origin if they are dates."""
    if not columns:
        return {"times": np.arange(len(table.cells), dtype=float), "time_unit": "row"}
    clocks = [c for c in columns if holds(table, c, dates.is_clock)]
    others = [table.cells[c] for c in columns if c not in clocks]
    if not others:
        seconds = pd.to_timedelta(_with_seconds(table.cells[clocks[0]]), errors="coerce")
        return {"times": seconds.dt.total_seconds().to_numpy(float), "time_unit": "second"}

    if any(map(dates.is_date, others[0].head(SAMPLE))):
        day = others.pop(0)
    elif (stamps := dates.from_compact(others[0])) is not None:
        day = stamps.dt.strftime(
            "%Y-%m-%d" if others[1:] or clocks else "%Y-%m-%d %H:%M:%S"
        ).fillna("")
        others.pop(0)
    elif len(columns) == 1:
        return {
            "times": numbers.to_floats(others[0], mark),
            "time_unit": unit_in(table.names[columns[0]]),
        }
    else:
        day = (
            others[0] + "-" + others[1] + "-" + (others[2] if others[2:] else "1")
            if others[1:]
            else others[0]
        )
        others = others[3:]
    if clocks:
        day = day + " " + table.cells[clocks[0]]
    found = dates.from_text(day, dayfirst)
    if found.stamps.isna().all():
        return {"times": np.full(len(day), np.nan)}
    if any(re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]| ?[-+])", table.names[c]) for c in columns):
        found = found._replace(zone=found.zone or "UTC")
    clock = zones.as_clock(found)
    return clock | {"times": clock["times"] + _time_of_day(others, mark)}


def _with_seconds(clock: pd.Series) -> pd.Series:
    return clock.where(clock.str.count(":") > 1, clock + ":00").str.replace(",", ".", regex=False)


def _time_of_day(columns: Sequence[pd.Series], mark: str) -> Floats | float:
    """Return the part of a day that columns of hours, minutes and seconds give."""
    parts = [numbers.to_floats(column, mark) for column in columns]
    if len(parts) == 1 and np.nanmax(parts[0], initial=0) > 24:  # such as 1830
        parts = list(np.divmod(parts[0], 100))
    return sum(part / (24 * 60**k) for k, part in enumerate(parts))
