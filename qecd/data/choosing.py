"""Tell which columns of a table hold the times and the values."""

import contextlib
import numbers as abstract
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qecd._util.validation import listed, shown
from qecd.data import dates, numbers
from qecd.data.cells import key_of, without_unit
from qecd.data.table import Table
from qecd.data.units import is_name_of_time
from qecd.errors import InputError

SAMPLE = 200
CALENDAR = {
    "year": "year|yr|yy|yyyy",
    "month": "month|mon?|mm",
    "day": "day|dd|dy",
    "hour": "hour|hr|hh",
    "minute": "minute|min|mn|mi|mm",
    "second": "second|sec|ss",
}
_CALENDAR_RANGES = ((1000, 2999), (1, 12), (1, 31), (0, 24), (0, 59), (0, 60))
_STATED_STEP = re.compile(
    r"increment|delta.?[xt]\b|sampl\w+.(?:interval|rate|period|freq\w*)", re.I
)
_NAME_THE_TIME = (
    "Name the column of times with time= or --time, or several, such as a date and a time, or a "
    "year, a month, a day and an hour. If the rows are evenly spaced, give step= or --step."
)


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
            [c for c, key in enumerate(keys) if without_unit(key) == wanted],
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


def holds(table: Table, column: int, test: Callable[[str], bool]) -> bool:
    """Tell whether most cells of a column that are not gaps pass a test."""
    cells = table.cells[column].drop_duplicates()
    cells = [c for c in cells.iloc[:: 1 + len(cells) // SAMPLE] if not numbers.is_missing(c)]
    return 2 * sum(map(test, cells)) > len(cells)


def _named(table: Table, columns: Sequence[int], pattern: str) -> list[int]:
    return [c for c in columns if re.fullmatch(pattern, without_unit(table.names[c]))]


def guess_time(table: Table, values: Sequence[int]) -> list[int]:
    """Return the columns that hold the time. There are none if the rows count it."""
    columns = [c for c in table.cells if c not in values]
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
    calendar = _named_calendar(table, numeric)
    if not calendar or table.names_source:  # a sentence may call the month "month of the year"
        calendar = max(calendar, _bare_calendar(table, numeric), key=len)
    if len(calendar) > 1:
        return calendar + clocks[:1] if len(calendar) == 3 else calendar
    if named := clocks or [c for c in numeric if is_name_of_time(key_of(table.names[c]))]:
        return named[:1]
    if len(numeric) < (1 if values else 2):
        return []
    _require_times(table, numeric[0])
    return numeric[:1]


def other_times(table: Table, used: Sequence[int]) -> list[str]:
    """Return the names of the unused columns that could be the time: dates, or rising numbers."""

    def is_rising(column: int) -> bool:
        found = numbers.to_floats(table.cells[column].head(SAMPLE), ".")
        return bool((np.diff(found) > 0).all()) and not _is_index(table, column)

    unused = (c for c in table.cells if c not in used)
    return [repr(table.names[c]) for c in unused if holds(table, c, dates.is_date) or is_rising(c)]


def _named_calendar(table: Table, numeric: Sequence[int]) -> list[int]:
    """Return the columns that are named as the year, the month and so on, as far as they go."""
    calendar: list[int] = []
    for pattern, (_, most) in zip(CALENDAR.values(), _CALENDAR_RANGES, strict=True):
        found = [c for c in _named(table, numeric, pattern) if c not in calendar]
        if len(calendar) > 3:  # "mm" and "min" may as well be rain and a lowest value
            found = [c for c in found if c == calendar[-1] + 1 and _numbers(table, c).max() <= most]
        if not found:
            break
        calendar.append(found[0])
    return calendar


def _bare_calendar(table: Table, numeric: Sequence[int]) -> list[int]:
    """Return the first columns, if they run as years, months and so on until no time repeats."""
    for count, (column, (least, most)) in enumerate(
        zip(numeric[:-1], _CALENDAR_RANGES, strict=False), start=1
    ):
        if not _numbers(table, column).isin(range(least, most + 1)).mean() > 0.9:
            break
        if table.cells[numeric[:count]].duplicated().mean() < 0.1:
            return list(numeric[:count])
    return []


def _require_times(table: Table, column: int) -> None:
    """Refuse to take a column for the time if it looks like a signal, or only counts the rows."""
    name, found = table.names[column], _numbers(table, column).dropna()
    stated = _STATED_STEP.search("\n".join(table.above))
    if stated and _is_index(table, column):
        raise InputError(
            f"The column {name!r} only counts the rows, and the header has {stated[0]!r}. Give "
            "the time between rows with step= or --step."
        )
    if len(found) < 8 or 2 * found.nunique() <= len(found):
        return  # too few to tell, or refused later because they repeat
    steps = found.diff().dropna()
    is_in_order = max((steps >= 0).mean(), (steps <= 0).mean()) > 0.9
    is_shuffled = max(abs(found.autocorr(lag)) for lag in (1, 2)) < 3.5 / len(found) ** 0.5
    if not is_in_order and not (is_shuffled and found.nunique() > 0.9 * len(found)):
        raise refusal_of_time(
            table, f"No column is named as the time, and {name!r} rises and falls."
        )


def refusal_of_time(table: Table, cause: str) -> InputError:
    """Return the error for a table whose time is not clear."""
    return InputError(f"{cause} {_NAME_THE_TIME} {all_columns(table)}")


def _numbers(table: Table, column: int) -> pd.Series:
    """Return a column's numbers, well enough to judge it by."""
    cells = table.cells[column]
    mark = "," if cells.head(SAMPLE).str.contains(r",[0-9]*$").any() else "."
    return pd.Series(numbers.to_floats(cells, mark))


def _is_index(table: Table, column: int) -> bool:
    cells = table.cells[column].tolist()
    return any(cells == list(map(str, range(k, k + len(cells)))) for k in (0, 1))


def guess_value(table: Table, times: Sequence[int]) -> int:
    """Return the one column that holds a measurement, which no constant and no row count is."""

    def is_value(cell: str) -> bool:
        return numbers.is_number(cell) or numbers.is_flagged(cell)

    candidates = [c for c in table.cells if c not in times and holds(table, c, is_value)]
    measured = [c for c in candidates if table.cells[c].nunique() > 1 and not _is_index(table, c)]
    candidates = measured or candidates[:1]
    if len(candidates) == 1:
        return int(candidates[0])
    if not candidates:
        raise InputError(f"There is no column of values beside the times. {all_columns(table)}")
    names = listed([repr(table.names[c]) for c in candidates], 30)
    raise InputError(
        f"Several columns could be the values: {names}. Choose with value= or --value, which may "
        "name more than one."
    )
