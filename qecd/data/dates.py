"""Dates and times of day as people write them, with their zones."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qecd._util.validation import listed, shown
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


class Dates(NamedTuple):
    """Dates as they were written.

    Attributes:
        stamps: What the clock showed, with no zone.
        hours: The clock's offset from UTC, or NaN where none was given.
        zone: The name of the zone, if one was given.
    """

    stamps: pd.Series
    hours: pd.Series
    zone: str


def is_date(cell: str) -> bool:
    """Tell whether a cell is a date, with or without a time of day."""
    return bool(_DATE.fullmatch(cell.lower()))


def is_clock(cell: str) -> bool:
    """Tell whether a cell is a time of day."""
    return bool(re.fullmatch(_CLOCK + _ZONE, cell.lower()))


def from_text(cells: pd.Series, dayfirst: bool | None) -> Dates:
    """Read dates, with NaT for cells that hold none."""
    cells = cells.str.lower().str.replace(r"(?<=:[0-9]{2}),(?=[0-9])", ".", regex=True)
    cells = _year_first(cells.where(cells.str.fullmatch(_DATE.pattern), ""), dayfirst)
    _require_usual_calendar(cells)
    parts = cells.str.extract(rf"^(.*?(?:{_CLOCK}|t[0-9]{{4,6}})) ?(.*)$").fillna("")
    cells = cells.where(parts[1] == "", parts[0])
    hours, name = _offsets(parts[1][cells != ""])

    is_midnight = cells.str.contains(r"[ t]24:00")
    cells = cells.str.replace(r"(?<=[ t])24:00", "00:00", regex=True).str.upper()
    stamps = _parse(cells, "ISO8601")
    if (others := stamps.isna() & (cells != "")).any():  # this parser is far slower
        stamps = stamps.astype("datetime64[us]")
        stamps[others] = _parse(cells[others], "mixed").astype("datetime64[us]")
    return Dates(stamps + is_midnight.astype(int) * _DAY, hours.reindex(cells.index), name)


def from_compact(cells: pd.Series) -> pd.Series | None:
    """Return timestamps if the cells are all like 20240131 or 2024013118, and else ``None``."""
    filled = cells[cells != ""]
    if not len(filled) or not filled.str.fullmatch(r"(?:1[6-9]|2[01])[0-9]{6,12}").all():
        return None
    stamps = pd.to_datetime(cells, format=_COMPACT.get(len(filled.iloc[0]), "-"), errors="coerce")
    is_even = filled.str.len().nunique() == 1
    return stamps if is_even and stamps.count() == len(filled) else None


def from_objects(given: Any) -> Dates:
    """Read a flat list of ``datetime``, ``datetime64`` or text."""
    column = pd.Series(given).reset_index(drop=True)
    if not pd.api.types.is_datetime64_any_dtype(column):
        found = from_text(column.map(str).str.strip(), None)
    elif column.dt.tz is None:
        found = Dates(column, pd.Series(np.nan, column.index), "")
    else:
        stamps = column.dt.tz_localize(None)
        hours = (stamps - column.dt.tz_convert(None)) / pd.Timedelta(hours=1)
        name = re.sub(r".*zoneinfo/|'\)$", "", str(column.dt.tz))  # dateutil shows a file's path
        found = Dates(stamps, hours, name)
    if found.stamps.isna().all():
        raise InputError(f"times must be numbers, or dates such as 2024-01-31, got {shown(given)}.")
    return found


def _offsets(zones: pd.Series) -> tuple[pd.Series, str]:
    """Return the hours that texts such as "+05:30" state, and the one name among the others."""
    hours, names = {}, set()
    for text in zones.unique():
        if offset := re.fullmatch(r"z|(?:utc|gmt)?([-+])([01][0-9]):?([0-9]{2})?", text):
            sign = -1 if offset[1] == "-" else 1
            hours[text] = sign * (int(offset[2] or 0) + int(offset[3] or 0) / 60)
        else:
            names.add(text.upper().replace("GMT", "UTC"))
    if hours and names <= {"UTC", ""} and not ("" in names and any(hours.values())):
        return zones.map(hours).astype(float).fillna(0), ""
    if hours or len(names - {""}) > 1:
        kinds = listed([text.upper() or "none" for text in zones.unique()], 5)
        raise InputError(
            f"The times have the zones {kinds}, which is ambiguous. Give them all offsets, such "
            "as -05:00."
        )
    return pd.Series(np.nan, zones.index), max(names, default="")


def _require_usual_calendar(cells: pd.Series) -> None:
    """Refuse a climate model's year of 360 days, in which only a few dates would be invalid."""
    days = cells.str.extract(r"^[0-9]{4}[-/.]0?([0-9]+[-/.][0-9]+)")[0].dropna().unique()
    if any(re.fullmatch("2.30", day) for day in days) and not any(d.endswith("31") for d in days):
        raise InputError(
            "The dates have 30 February and no 31st, so their calendar has 360 days. Give the "
            "rows' spacing in their place, with step= or --step."
        )


def _parse(cells: pd.Series, layout: str) -> pd.Series:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.to_datetime(cells, format=layout, errors="coerce")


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
