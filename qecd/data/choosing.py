"""Tell which columns of a table hold the times and the values."""

import contextlib
import numbers as abstract
import re
from collections.abc import Callable, Sequence
from typing import Any

from qecd._util.validation import listed, shown
from qecd.data import dates, numbers
from qecd.data.cells import key_of
from qecd.data.table import Table
from qecd.data.units import is_name_of_time
from qecd.errors import InputError

SAMPLE = 200
CALENDAR = {
    "year": "year|yr|yy|yyyy",
    "month": "month|mon?|mm",
    "day": "day|dd|dy",
    "hour": "hour|hr|hh",
    "minute": "minute|min|mn|mi",
    "second": "second|sec|ss",
}


def all_columns(table: Table) -> str:
    """List the columns, for a message."""
    return f"The columns are {listed(list(map(repr, table.names)), most=30)}."


def find(table: Table, option: str, column: Any) -> int:
    """Return the column that an option names."""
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
    raise InputError(f"{option} {shown(column)} is not a column. {all_columns(table)}")


def _without_unit(key: str) -> str:
    return re.sub(r"[(\[].*", "", key)


def holds(table: Table, column: int, test: Callable[[str], bool]) -> bool:
    """Tell whether most cells of a column that are not gaps pass a test."""
    cells = table.cells[column].drop_duplicates()
    cells = [c for c in cells.iloc[:: 1 + len(cells) // SAMPLE] if not numbers.is_missing(c)]
    return 2 * sum(map(test, cells)) > len(cells)


def _named(table: Table, columns: Sequence[int], pattern: str) -> list[int]:
    return [c for c in columns if re.fullmatch(pattern, _without_unit(key_of(table.names[c])))]


def guess_time(table: Table, value_column: int | None) -> list[int]:
    """Return the columns that hold the time."""
    columns = [c for c in table.cells if c != value_column]
    days, clocks, numeric = (
        [c for c in columns if holds(table, c, test)]
        for test in (dates.is_date, dates.is_clock, numbers.is_number)
    )
    days = days or [
        c for c in numeric if dates.from_compact(table.cells[c].head(SAMPLE)) is not None
    ]
    if days:
        has_clock = table.cells[days[0]].head(SAMPLE).str.contains(":").any()
        return days[:1] + ([] if has_clock else clocks[:1])
    calendar: list[int] = []
    for pattern in CALENDAR.values():
        if not (found := [c for c in _named(table, numeric, pattern) if c not in calendar]):
            break
        calendar.append(found[0])
    if len(calendar) > 1:
        return calendar + clocks[:1] if len(calendar) == 3 else calendar
    if named := clocks or [c for c in numeric if is_name_of_time(key_of(table.names[c]))]:
        return named[:1]
    # The first column of numbers, unless it is the only one: then the rows count the time.
    return numeric[:1] if len(numeric) > 1 or value_column is not None else []


def guess_value(table: Table, candidates: list[int]) -> int:
    """Return the one column that holds a measurement."""

    # Neither a constant, such as a station's number, nor a count of the rows is a measurement.
    def is_measured(column: int) -> bool:
        cells = table.cells[column]
        is_index = any(cells.tolist() == list(map(str, range(k, k + len(cells)))) for k in (0, 1))
        return cells.nunique() > 1 and not is_index

    candidates = list(filter(is_measured, candidates)) or candidates[:1]
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(f"There is no column of values beside the times. {all_columns(table)}")
    names = ", ".join(repr(table.names[c]) for c in candidates[:30])
    raise InputError(
        f"Several columns could be the values: {names}. Choose with value= or --value."
    )
