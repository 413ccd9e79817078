"""Read the times and the values from the columns of a table."""

import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from qecd._util.arrays import Floats
from qecd._util.validation import listed, shown
from qecd.data import dates, numbers, zones
from qecd.data.choosing import (
    CALENDAR,
    SAMPLE,
    all_columns,
    find,
    guess_time,
    guess_value,
    holds,
    other_times,
    refusal_of_time,
)
from qecd.data.series import Column, distinct_names
from qecd.data.table import Table
from qecd.data.units import unit_in, unit_named
from qecd.errors import InputError

_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+])", re.IGNORECASE)

_INITIALS = "jfmamjjasond"  # much the same in most European languages
_YEAR = r"[12][0-9]{3}([.,]0+)?"


def extract(
    table: Table,
    time: Sequence[Column],
    value: Sequence[Column],
    *,
    dayfirst: bool | None,
    decimal: str | None,
    step: float | None,
) -> dict[str, Any]:
    """Return the fields of a ``Series``, with NaN in the rows that are to be dropped."""
    if len(time) > len(CALENDAR):
        raise InputError(f"time may name at most {len(CALENDAR)} columns, got {shown(time)}.")
    notes = []
    monthly = None if time or value or step else _as_one_column(table)
    if monthly:
        table, notes = monthly, ["Each row of the file is a year, and its next 12 columns months."]
    elif table.names_source:
        notes = [f"The names of the columns were taken from {table.names_source!r}."]
    time_columns, value_columns = _choose(table, time, value, is_stepped=bool(step))
    if not (time or step) and (others := other_times(table, [*time_columns, *value_columns])):
        notes.append(f"The time could also be {listed(others, 5)}: choose with time= or --time.")

    texts, flags = zip(*(numbers.without_flags(table.cells[c]) for c in value_columns), strict=True)
    if len(letters := pd.concat(flags)):
        kinds = listed(sorted(letters.unique()), 8)
        notes.append(f"{len(letters):,} value(s) were read without the flag after them: {kinds}.")
    mark = decimal or _decimal_mark(table, texts, time_columns)
    values = np.transpose([numbers.without_sentinels(numbers.to_floats(t, mark)) for t in texts])
    clock = _times(table, time_columns, dayfirst, mark)
    if monthly:
        clock["times"] = _with_months(clock["times"])
    elif step:
        clock = {"times": step * clock["times"]}
    if (is_empty := np.isnan(values).all(axis=0)).any():
        raise _empty(table, "value", value_columns[is_empty.argmax()])
    unusable = np.isnan(clock["times"]) | np.isnan(values).all(axis=1)
    if unusable.all():
        raise _empty(table, "time", time_columns[0])
    times = clock["times"][~np.isnan(clock["times"])]
    if not time and len(times) >= 8 and 2 * len(np.unique(times)) <= len(times):
        raise refusal_of_time(table, f"Most times in {table.names[time_columns[0]]!r} repeat.")
    return {
        **clock,
        "values": values,
        "time_columns": tuple(table.names[c] for c in time_columns),
        "value_columns": distinct_names(table.names[c] for c in value_columns),
        "dropped_rows": tuple(sorted({*table.misfits, *table.cells.index[unusable].tolist()})),
        "places": table.cells.index.to_numpy(),
        "place_word": "line",
        "notes": tuple(notes),
    }


def _choose(
    table: Table, time: Sequence[Column], value: Sequence[Column], *, is_stepped: bool
) -> tuple[list[int], list[int]]:
    """Return the columns of the time, and those of the values."""
    values = list(dict.fromkeys(find(table, "value", name) for name in value))
    times = [find(table, "time", name) for name in time]
    if not (times or is_stepped):
        times = guess_time(table, values)
    if set(values) & set(times):
        raise InputError(f"time and value are the same column. {all_columns(table)}")
    return times, values or [guess_value(table, times)]


def _empty(table: Table, option: str, column: int) -> InputError:
    return InputError(
        f"The column {table.names[column]!r} holds no {option}s. Choose another with {option}= or "
        f"--{option}. {all_columns(table)}"
    )


def _decimal_mark(table: Table, values: Sequence[pd.Series], times: Sequence[int]) -> str:
    numeric = [c for c in table.cells if holds(table, c, numbers.is_number)]
    wanted = [*values, *(table.cells[c] for c in times if c in numeric)]
    return numbers.decimal_mark(
        [*values, *(table.cells[c] for c in numeric)], wanted, table.separator
    )


def _times(table: Table, columns: list[int], dayfirst: bool | None, mark: str) -> dict[str, Any]:
    """Return the times, their unit, and their origin if they are dates."""
    if not columns:
        return {"times": table.counts, "time_unit": "row"}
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
            "time_unit": _unit(table, columns[0]),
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
    if any(_UTC.search(f"{table.names[c]} {table.units[c]}") for c in columns):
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


def _unit(table: Table, column: int) -> str:
    """Return the unit of time that the row under the names states, or else the name."""
    stated, below = unit_in(table.names[column]), unit_named(table.units[column].strip("()[] "))
    return below or stated


def _as_one_column(table: Table) -> Table | None:
    """Return a table of years and values if this one has years by months, and else ``None``."""
    names, years = [name.lower() for name in table.names[1:13]], table.cells[0]
    is_named = sum(name[0] == initial for name, initial in zip(names, _INITIALS, strict=False)) >= 9
    is_numbered = names == [str(month) for month in range(1, 13)]
    is_bare = table.names == [str(column) for column in range(1, 14)]
    if len(names) < 12 or not (is_named or is_numbered or is_bare):
        return None
    is_year = np.array([bool(re.fullmatch(_YEAR, year)) for year in years])
    if 2 * is_year.sum() <= len(years) or not years[is_year].is_unique:
        return None
    rows = table.cells[is_year]
    cells = pd.DataFrame({0: rows[0].repeat(12), 1: rows.iloc[:, 1:13].to_numpy().ravel()})
    misfits = sorted([*table.misfits, *years.index[~is_year]])
    return attrs.evolve(
        table, cells=cells, names=["year", "value"], units=["", ""], misfits=misfits
    )


def _with_months(years: Floats) -> Floats:
    """Return the time of each row of such a table, from its year."""
    return years + np.arange(len(years)) % 12 / 12
