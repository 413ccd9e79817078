"""Dates and times of day as people write them, and their conversion to days."""

import datetime
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from qecd._util.arrays import Floats
from qecd._util.validation import shown
from qecd.errors import InputError

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CLOCK = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?: ?[ap]m)?"
_ZONE = r"(?: ?(?:z|(?:utc|gmt)?[-+][0-9]{2}(?::?[0-9]{2})?|[a-z]{2,5}))?"
_YEAR_FIRST = r"[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{4}[-/][0-9]{1,2}"
_YEAR_LAST = r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4}|[0-9]{2})"
_NAMED = rf"(?:[0-9]{{1,2}}[- ])?{_MONTH}[- ](?:[0-9]{{1,2}}(?:st|nd|rd|th)?,? )?[0-9]{{2,4}}"
_DATE = re.compile(
    rf"{_WEEKDAY}(?:{_YEAR_FIRST}|{_YEAR_LAST}|{_NAMED})(?:(?:t|,? +){_CLOCK}{_ZONE})?"
    r"|[0-9]{8}t[0-9]{4,6}z?"
)
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_DAY = pd.Timedelta(days=1)


def is_date(cell: str) -> bool:
    """Tell whether a cell is a date, with or without a time of day."""
    return bool(_DATE.fullmatch(cell.lower()))


def is_clock(cell: str) -> bool:
    """Tell whether a cell is a time of day."""
    return bool(re.fullmatch(_CLOCK + _ZONE, cell.lower()))


def from_text(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Return timestamps, with NaT for cells that hold none. They have the first row's zone."""
    cells = cells.str.lower().str.replace(r"(?<=:[0-9]{2}),(?=[0-9])", ".", regex=True)
    cells = _year_first(cells.where(cells.str.fullmatch(_DATE.pattern), ""), dayfirst)
    cells = cells.str.replace(r"(?<=[0-9]) ?(?:utc|gmt)(?=[-+]|$)", "", regex=True)
    names = cells.str.extract(r"[0-9m] (?![ap]m$)([a-z]{2,5})$")[0].dropna().unique()
    if len(names) > 1:
        raise InputError(
            f"The times are in the zones {' and '.join(names).upper()}, whose names are ambiguous. "
            "Replace them by offsets, such as -05:00."
        )
    cells = cells.str.replace(r"(?<=[0-9m]) (?![ap]m$)[a-z]{2,5}$", "", regex=True)
    is_midnight = cells.str.contains(r"[ t]24:00")
    cells = cells.str.replace(r"(?<=[ t])24:00", "00:00", regex=True).str.upper()

    stamps = _parse(cells, "ISO8601")
    if (others := stamps.isna() & (cells != "")).any():  # this parser is far slower
        stamps = stamps.astype("datetime64[us, UTC]")
        stamps[others] = _parse(cells[others], "mixed").astype("datetime64[us, UTC]")
    stamps += is_midnight.astype(int) * _DAY
    zone = pd.Timestamp(cells[stamps.idxmin()]).tzinfo if stamps.notna().any() else None
    return stamps.dt.tz_convert(zone)


def from_compact(cells: pd.Series) -> pd.Series | None:
    """Return timestamps if the cells are all like 20240131 or 2024013118, and else ``None``."""
    filled = cells[cells != ""]
    if not len(filled) or not filled.str.fullmatch(r"(?:1[6-9]|2[01])[0-9]{6,12}").all():
        return None
    stamps = pd.to_datetime(cells, format=_COMPACT.get(len(filled.iloc[0]), "-"), errors="coerce")
    is_even = filled.str.len().nunique() == 1
    return stamps if is_even and stamps.count() == len(filled) else None


def from_objects(given: Any) -> pd.Series:
    """Return timestamps for a list of ``datetime``, ``datetime64`` or text."""
    if np.ndim(given) != 1:
        raise InputError(f"times must be a flat list of numbers or of dates, got {shown(given)}.")
    column = pd.Series(given).reset_index(drop=True)
    if not pd.api.types.is_datetime64_any_dtype(column):
        column = from_text(column.map(str).str.strip(), None)
    if column.isna().all():
        raise InputError(f"times must be numbers, or dates such as 2024-01-31, got {shown(given)}.")
    return column


def to_days(
    stamps: pd.Series, origin: datetime.datetime | None = None
) -> tuple[Floats, datetime.datetime]:
    """Return days since an origin, and that origin: by default, midnight before the first time."""
    if origin is None:
        first = stamps.min()
        zone = None if first.utcoffset() is None else datetime.timezone(first.utcoffset())
        origin = datetime.datetime(first.year, first.month, first.day, tzinfo=zone)
    if stamps.dt.tz is None:
        start = origin.replace(tzinfo=None)
    else:  # an origin without a zone is taken for UTC
        stamps, start = (
            stamps.dt.tz_convert("UTC"),
            origin.replace(tzinfo=origin.tzinfo or datetime.UTC),
        )
    return ((stamps - start) / _DAY).to_numpy(float), origin


def _parse(cells: pd.Series, layout: str) -> pd.Series:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.to_datetime(cells, format=layout, errors="coerce", utc=True)


def _year_first(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Rewrite dates such as 31/01/2024, once the whole column has shown which number is the day."""
    pattern = f"^{_WEEKDAY}{_YEAR_LAST}(?![0-9])"
    parts = cells.str.extract(pattern).dropna().astype(int)
    if not len(parts):
        return cells
    first_is_day, second_is_day = (bool((parts[k] > 12).any()) for k in (0, 1))
    if dayfirst is None and first_is_day == second_is_day:
        raise InputError(
            f"Dates such as {cells[parts.index[0]]!r} may have the day or the month first. Give "
            "dayfirst=True or False, or --dayfirst or --monthfirst on the command line."
        )
    dayfirst = first_is_day if dayfirst is None else dayfirst
    months = parts[1] if dayfirst else parts[0]
    if len(wrong := parts.index[months > 12]) and first_is_day != second_is_day:
        raise InputError(f"dayfirst is {dayfirst}, but line {wrong[0]} has {cells[wrong[0]]!r}.")

    def rewritten(match: re.Match[str]) -> str:
        first, second, year = map(int, match.groups())
        if len(match[3]) == 2:
            year += 1900 if year >= 69 else 2000  # as POSIX does
        return f"{year}-{second if dayfirst else first:02}-{first if dayfirst else second:02}"

    return cells.str.replace(pattern, rewritten, regex=True)
