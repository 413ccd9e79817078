"""A measured record: times and values, and where they came from."""

from __future__ import annotations

import datetime
import unicodedata
from typing import Any, TypeAlias

import attrs
import numpy as np

from qecd._util.arrays import Floats, Values
from qecd._util.validation import listed, shown
from qecd.errors import InputError

Column: TypeAlias = str | int

_LONGEST_NAME = 80
_LINES_SHOWN = 5


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Series:
    """A record, in order of time. Printing it reports what was read and what was dropped.

    Attributes:
        times: The times. Dates become days since ``origin``.
        values: The values.
        time_unit: The unit of the times.
        origin: The date at t = 0, if the record has dates: midnight of its first day.
        time_columns: The names of the columns that gave the times.
        value_column: The name of the column that gave the values.
        dropped_rows: The line in the file, counted from 1, of each row that had no usable time or
            value.
    """

    times: Floats
    values: Floats
    time_unit: str = "unit"
    origin: datetime.datetime | None = None
    time_columns: tuple[str, ...] = ("t",)
    value_column: str = "value"
    dropped_rows: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Values) -> Series:
        """Return some of the rows, by a slice or a mask."""
        if not np.ndim(times := self.times[rows]):
            raise TypeError("A Series takes a slice or a mask. For one row, read times and values.")
        return attrs.evolve(self, times=times, values=self.values[rows])

    def __repr__(self) -> str:
        unit = f"days since {self.origin.isoformat(' ')}" if self.origin else self.time_unit
        dropped = "No row was dropped."
        if self.dropped_rows:
            lines = listed(list(map(str, self.dropped_rows)), _LINES_SHOWN)
            dropped = (
                f"Dropped {len(self.dropped_rows):,} row(s) with no time or value: line {lines}."
            )
        columns = " and ".join(map(repr, self.time_columns)) or "the row number"
        return (
            f"{len(self):,} rows. Value: {self.value_column!r}. Time: {columns}; time unit: {unit}."
            f"\n{dropped}"
        )


def as_series(series: Any, values: Any) -> Series:
    """Return a series as it is, or make one from times and values."""
    if isinstance(series, Series) != (values is None):
        raise InputError("Give a Series from read_series, or else both times and values.")
    if isinstance(series, Series):
        return in_time_order(series)
    numbers = _with_gaps("values", values)
    if np.asarray(series).dtype.kind in "iuf" or not np.size(series):
        made = Series(times=_with_gaps("times", series), values=numbers)
    else:
        from qecd.data import dates

        times, origin = dates.to_days(dates.from_objects(series))
        made = Series(times=times, values=numbers, time_unit="day", origin=origin)
    if len(made.times) != len(numbers):
        raise InputError(f"There are {len(made.times)} times, but {len(numbers)} values.")
    return in_time_order(made)


def days_since(origin: datetime.datetime, given: Any) -> Floats:
    """Return dates as days since an origin. Those without a zone are taken in the origin's."""
    from qecd.data import dates

    days = dates.to_days(dates.from_objects(np.ravel(given)), origin)[0]
    if np.isnan(days).any():
        raise InputError(f"times must all be dates, such as 2024-01-31T12:00, got {shown(given)}.")
    return days.reshape(np.shape(given))


def printable(name: str) -> str:
    """Return a name from a file on one line, and with nothing that could steer a terminal."""
    text = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in name)
    return " ".join(text.split())[:_LONGEST_NAME]


def _with_gaps(name: str, given: Any) -> Floats:
    try:
        if np.iscomplexobj(given):
            raise TypeError
        numbers = np.ma.filled(np.ma.asarray(given).astype(float), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be real numbers, got {shown(given)}.") from None
    if numbers.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers, got the shape {numbers.shape}.")
    return np.asarray(numbers)


def in_time_order(series: Series) -> Series:
    """Sort the rows, and drop those with no time or no value."""
    rows = np.flatnonzero(np.isfinite(series.times) & np.isfinite(series.values))
    rows = rows[np.lexsort((series.values[rows], series.times[rows]))]
    return series[rows]
