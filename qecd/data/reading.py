"""Read a record from a file."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, Literal

from qecd._util.files import as_path, read_bytes
from qecd._util.validation import choice, real_number, shown
from qecd.data.series import Column, Series, in_time_order
from qecd.errors import InputError
from qecd.limits import MAX_DATA_FILE_BYTES


def read_series(
    path: str | os.PathLike[str],
    time: Column | Sequence[Column] | None = None,
    value: Column | Sequence[Column] | None = None,
    dayfirst: bool | None = None,
    *,
    decimal: Literal[".", ","] | None = None,
    step: float | None = None,
) -> Series:
    """Read a record from a text table, in any of the usual encodings, separators and notations.

    The names of the columns may stand over them, in one row or two, or be listed in a comment or a
    sentence above the table.

    Args:
        path: The file.
        time: The column of times; or several, for a date and a time of day, or for a year, a
            month and so on. A column is given by its name, in any case and spacing, or by its
            index from 0. Text such as ``"2"`` counts from 1, as the command line does.
        value: The column of values, or a list of them.
        dayfirst: Whether 01/02/2024 is 1 February. Needed only if the file does not show it.
        decimal: The decimal mark. Needed only if the file does not show it.
        step: The time between rows. It says that they are evenly spaced, and that no column holds
            the time.

    Raises:
        InputError: If the file is not a table, or is ambiguous. The message names the option that
            settles it.
    """
    return read_columns(path, time, value, dayfirst, decimal, step)


def read_columns(
    path: str | os.PathLike[str],
    time: Any = None,
    value: Any = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    step: float | None = None,
    *,
    known: Sequence[str] = (),
) -> Series:
    """Do what ``read_series`` does. With no ``value``, take the columns that have known names."""
    from qecd.data import columns, table  # they load pandas, which is slow

    file = as_path("path", path)
    if decimal is not None:
        choice("decimal", decimal, (".", ","))
    if dayfirst not in (None, True, False):
        raise InputError(f"dayfirst must be True, False or None, got {shown(dayfirst)}.")
    times, values = _as_list(time), _as_list(value)
    if step is not None:
        if not (step := real_number("step", step)) > 0:
            raise InputError(f"step must be above 0, got {step:g}.")
        if times:
            raise InputError(
                "step says that no column holds the time. Give time or step, not both."
            )
    names = [name for name in (*times, *values) if isinstance(name, str)]
    content = read_bytes(file, MAX_DATA_FILE_BYTES, "data file")
    try:
        cells = table.parse(table.decode(content, names), names)
        values = values or [name for name in cells.names if known_as(name, known)]
        found = columns.extract(cells, times, values, dayfirst=dayfirst, decimal=decimal, step=step)
    except InputError as error:
        raise type(error)(f"{file}: {error}") from None
    return in_time_order(Series(**found))


def known_as(name: str, known: Sequence[str]) -> str | None:
    """Return the known name that a column has, perhaps in another case."""
    alike = (each for each in known if each.casefold() == name.casefold())
    return name if name in known else next(alike, None)


def _as_list(columns: Any) -> list[Any]:
    is_several = isinstance(columns, Iterable) and not isinstance(columns, str | bytes)
    return list(columns) if is_several else [] if columns is None else [columns]
