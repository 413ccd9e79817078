"""Tell which columns of a table hold the times and the values, and read them."""

import contextlib
import numbers as abstract
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qecd._util.arrays import Floats
from qecd._util.validation import listed, shown
from qecd.data import dates, numbers, zones
from qecd.data.series import Column
from qecd.data.table import Table, key_of
from qecd.data.units import is_name_of_time, unit_in
from qecd.errors import InputError

_SAMPLE = 200
_CALENDAR = {
    "year": "year|yr|yy|yyyy",
    "month": "month|mon?|mm",
    "day": "day|dd|dy",
    "hour": "hour|hr|hh",
    "minute": "minute|min|mn|mi",
    "second": "second|sec|ss",
}


def extract(
    table: Table,
    time: Sequence[Column],
    value: Column | None,
    dayfirst: bool | None,
    decimal: str | None,
) -> dict[str, Any]:
    """Return the fields of a ``Series``, with NaN in the rows that are to be dropped."""
    if len(time) > len(_CALENDAR):
        raise InputError(f"time must name one column, or a date and a time, got {shown(time)}.")
    value_column = None if value is None else _find(table, "value", value)
    time_columns = [_find(table, "time", name) for name in time] or _guess_time(table, value_column)
    numeric = [c for c in table.cells if _holds(table, c, numbers.is_number)]
    if value_column is None:
        value_column = _guess_value(table, [c for c in numeric if c not in time_columns])
    if value_column in time_columns:
        raise InputError(f"time and value are the same column. {_columns(table)}")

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
                f"{option}= or --{option}. {_columns(table)}"
            )
    times = clock["times"][~np.isnan(clock["times"])]
    if not time and len(times) >= 8 and 2 * len(np.unique(times)) <= len(times):
        raise InputError(
            f"Most times in {table.names[time_columns[0]]!r} repeat. Name the column of times, or "
            f"a date and a time, with time= or --time. {_columns(table)}"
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


def _columns(table: Table) -> str:
    return f"The columns are {listed(list(map(repr, table.names)), most=30)}."


def _find(table: Table, option: str, column: Any) -> int:
    keys = list(map(key_of, table.names))
    if isinstance(column, abstract.Integral) and not isinstance(column, bool):
        with contextlib.suppress(IndexError):
            return range(len(keys))[int(column)]
    elif isinstance(column, str):
        wanted = key_of(column)
        for matches in (
            [c for c, name in enumerate(table.names) if name == column],
            [c for c, key in enumerate(keys) if key == wanted],
            [c for c, key in enumerate(keys) if _without_unit(key) == wanted],
            [c for c in range(len(keys)) if str(c + 1) == wanted],
        ):
            if len(matches) > 1:
                places = " and ".join(f'"{c + 1}"' for c in matches)
                raise InputError(
                    f"{option} {shown(column)} fits the columns {places}. Give a number."
                )
            if matches:
                return matches[0]
    raise InputError(f"{option} {shown(column)} is not a column. {_columns(table)}")


def _without_unit(key: str) -> str:
    return re.sub(r"[(\[].*", "", key)


def _holds(table: Table, column: int, test: Callable[[str], bool]) -> bool:
    """Tell whether most cells of a column that are not gaps pass a test."""
    cells = table.cells[column].drop_duplicates()
    cells = [c for c in cells.iloc[:: 1 + len(cells) // _SAMPLE] if not numbers.is_missing(c)]
    return 2 * sum(map(test, cells)) > len(cells)


def _named(table: Table, columns: Sequence[int], pattern: str) -> list[int]:
    return [c for c in columns if re.fullmatch(pattern, _without_unit(key_of(table.names[c])))]


def _guess_time(table: Table, value_column: int | None) -> list[int]:
    columns = [c for c in table.cells if c != value_column]
    days, clocks, numeric = (
        [c for c in columns if _holds(table, c, test)]
        for test in (dates.is_date, dates.is_clock, numbers.is_number)
    )
    days = days or [
        c for c in numeric if dates.from_compact(table.cells[c].head(_SAMPLE)) is not None
    ]
    if days:
        has_clock = table.cells[days[0]].head(_SAMPLE).str.contains(":").any()
        return days[:1] + ([] if has_clock else clocks[:1])
    calendar: list[int] = []
    for pattern in _CALENDAR.values():
        if not (found := [c for c in _named(table, numeric, pattern) if c not in calendar]):
            break
        calendar.append(found[0])
    if len(calendar) > 1:
        return calendar + clocks[:1] if len(calendar) == 3 else calendar
    if named := clocks or [c for c in numeric if is_name_of_time(key_of(table.names[c]))]:
        return named[:1]
    # The first column of numbers, unless it is the only one: then the rows count the time.
    return numeric[:1] if len(numeric) > 1 or value_column is not None else []


def _guess_value(table: Table, candidates: list[int]) -> int:
    # Neither a constant, such as a station's number, nor a count of the rows is a measurement.
    def is_measured(column: int) -> bool:
        cells = table.cells[column]
        is_index = any(cells.tolist() == list(map(str, range(k, k + len(cells)))) for k in (0, 1))
        return cells.nunique() > 1 and not is_index

    candidates = list(filter(is_measured, candidates)) or candidates[:1]
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(f"There is no column of values beside the times. {_columns(table)}")
    names = ", ".join(repr(table.names[c]) for c in candidates[:30])
    raise InputError(
        f"Several columns could be the values: {names}. Choose with value= or --value."
    )


def _times(table: Table, columns: list[int], dayfirst: bool | None, mark: str) -> dict[str, Any]:
    """Return the times, their unit, and their origin if they are dates."""
    if not columns:
        return {"times": np.arange(len(table.cells), dtype=float), "time_unit": "row"}
    clocks = [c for c in columns if _holds(table, c, dates.is_clock)]
    others = [table.cells[c] for c in columns if c not in clocks]
    if not others:
        seconds = pd.to_timedelta(_with_seconds(table.cells[clocks[0]]), errors="coerce")
        return {"times": seconds.dt.total_seconds().to_numpy(float), "time_unit": "second"}

    if any(map(dates.is_date, others[0].head(_SAMPLE))):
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
