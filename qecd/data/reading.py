"""Read a record from a file."""

import os
from collections.abc import Sequence
from typing import Any, Literal

from qecd._util.files import as_path, read_bytes
from qecd._util.validation import choice, shown
from qecd.data.series import Column, Series, in_time_order
from qecd.errors import InputError
from qecd.limits import MAX_DATA_FILE_BYTES


def read_series(
    path: str | os.PathLike[str],
    time: Column | Sequence[Column] | None = None,
    value: Column | None = None,
    dayfirst: bool | None = None,
    *,
    decimal: Literal[".", ","] | None = None,
) -> Series:
    """Read a record from a text table, in any of the usual encodings, separators and notations.

    Args:
        path: The file.
        time: The column of times; or two, for the date and the time of day. A column is given by
            its name, in any case and spacing, or by its index from 0. Text such as ``"2"`` counts
            from 1, as the command line does.
        value: The column of values.
        dayfirst: Whether 01/02/2024 is 1 February. Needed only if the file does not show it.
        decimal: The decimal mark. Needed only if the file does not show it.

    Raises:
        InputError: If the file is not a table, or is ambiguous. The message names the option that
            settles it.
    """
    from qecd.data import columns, encodings, table  # they load pandas, which is slow

    file = as_path("path", path)
    if decimal is not None:
        choice("decimal", decimal, (".", ","))
    if dayfirst not in (None, True, False):
        raise InputError(f"dayfirst must be True, False or None, got {shown(dayfirst)}.")
    time_columns: list[Any] = (
        list(time) if isinstance(time, list | tuple) else [] if time is None else [time]
    )
    names = [name for name in (*time_columns, value) if isinstance(name, str)]
    content = read_bytes(file, MAX_DATA_FILE_BYTES, "data file")
    try:
        cells = table.parse(encodings.decode(content, names))
        found = columns.extract(cells, time_columns, value, dayfirst, decimal)
    except InputError as error:
        raise type(error)(f"{file}: {error}") from None
    return in_time_order(Series(**found))
