"""A measured record: times and values, and where they came from."""

from __future__ import annotations

import datetime
import unicodedata
from collections.abc import Iterable
from typing import TypeAlias

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels, Values
from qecd._util.validation import listed
from qecd.data.units import Zone

Column: TypeAlias = str | int

_LONGEST_NAME = 80
_SHOWN = 5


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Series:
    """A record, in order of time. Printing it reports what was read and what was dropped.

    Attributes:
        times: The times. Dates become days since ``origin``.
        values: The values. Several columns have the shape (rows, columns), and NaN in empty cells.
        time_unit: The unit of the times.
        origin: The date at t = 0, if the record has dates: midnight of its first day.
        time_columns: The names of the columns that gave the times.
        value_column: The name of the column that gave the values, or the first few names.
        value_columns: The name of each column of values.
        dropped_rows: The line in the file, counted from 1, of each row that had no usable time or
            no value at all.
    """

    times: Floats
    values: Floats
    time_unit: str = "unit"
    origin: datetime.datetime | None = None
    time_columns: tuple[str, ...] = ("t",)
    value_columns: tuple[str, ...] = ("value",)
    value_column: str = attrs.Factory(lambda self: title_of(self.value_columns), takes_self=True)
    dropped_rows: tuple[int, ...] = ()
    _zone: Zone = attrs.Factory(Zone)
    _places: Labels = attrs.Factory(lambda self: np.arange(len(self.times)), takes_self=True)
    _place_word: str = "row"  # "line", where the places are those in a file
    _notes: tuple[str, ...] = ()
    _blank_end: float = 0.0  # for how long after the last row there were times with no values

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Values) -> Series:
        """Return some of the rows, by a slice or a mask."""
        if not np.ndim(times := self.times[rows]):
            raise TypeError("A Series takes a slice or a mask. For one row, read times and values.")
        places = self._places[rows]
        blank_end = self._blank_end if np.array_equal(places[-1:], self._places[-1:]) else 0.0
        return attrs.evolve(
            self, times=times, values=self.values[rows], places=places, blank_end=blank_end
        )

    def __repr__(self) -> str:
        unit = f"days since {self.origin.isoformat(' ')}" if self.origin else self.time_unit
        dropped = "No row was dropped."
        if self.dropped_rows:
            lines = listed(list(map(str, self.dropped_rows)), _SHOWN)
            dropped = (
                f"Dropped {len(self.dropped_rows):,} row(s) with no time or value: line {lines}."
            )
        if gaps := np.isnan(self.values).sum():
            dropped += f" Other rows have {gaps:,} empty cell(s)."
        values = listed(list(map(repr, names_of(self))), _SHOWN)
        columns = " and ".join(map(repr, self.time_columns)) or "the row number"
        summary = f"{len(self):,} rows. Value: {values}. Time: {columns}; time unit: {unit}."
        return "\n".join([summary, dropped, *self._notes])


def cells_of(series: Series) -> Floats:
    """Return the values with the shape (rows, columns), even if there is one column."""
    return series.values if series.values.ndim == 2 else series.values[:, None]


def names_of(series: Series) -> tuple[str, ...]:
    """Return the name of each column of values."""
    return series.value_columns if series.values.ndim == 2 else (series.value_column,)


def days_after(origin: datetime.datetime, times: Floats) -> list[datetime.datetime]:
    """Return the dates so many days after an origin, to the millisecond."""
    return [origin + datetime.timedelta(milliseconds=round(t * 86_400_000)) for t in times]


def zone_of(series: Series) -> Zone:
    """Return what the record says of its zone."""
    return series._zone


def places_of(series: Series, rows: Labels) -> str:
    """Say where some rows stand in the user's file or array."""
    places = listed(list(map(str, np.sort(series._places[rows]).tolist())), 2 * _SHOWN)
    return f"line {places}" if series._place_word == "line" else f"row {places} (counted from 0)"


def place_of(series: Series, row: int) -> str:
    """Say briefly where one row stands in the user's file or array."""
    return f"{series._place_word} {series._places[row]}"


def end_of(series: Series) -> float:
    """Return the last time that was given, even if it had no value."""
    return float(series.times[-1]) + series._blank_end


def title_of(names: tuple[str, ...]) -> str:
    """Return one name for several columns."""
    return listed(names, _SHOWN)


def distinct_names(names: Iterable[object]) -> tuple[str, ...]:
    """Return printable names, with a number after any that repeats."""
    taken: dict[str, None] = {}
    for number, given in enumerate(names, start=1):
        name = printable(str(given))
        while name in taken:
            name = f"{number}:{name}"
        taken[name] = None
    return tuple(taken)


def printable(name: str) -> str:
    """Return a name from a file on one line, and with nothing that could steer a terminal."""
    text = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in name)
    return " ".join(text.split())[:_LONGEST_NAME]


def in_time_order(series: Series) -> Series:
    """Sort the rows, and drop those with no time or no value. A single column comes out flat."""
    cells = cells_of(series)
    cells = np.where(np.isfinite(cells), cells, np.nan)
    rows = np.flatnonzero(np.isfinite(series.times) & ~np.isnan(cells).all(axis=1))
    rows = rows[np.lexsort((cells[rows, 0], series.times[rows]))]
    kept = attrs.evolve(series, values=cells[:, 0] if cells.shape[1] == 1 else cells)[rows]
    if not len(kept):
        return kept
    blank_end = float(series.times[np.isfinite(series.times)].max() - kept.times[-1])
    return attrs.evolve(kept, blank_end=max(blank_end, kept._blank_end))
