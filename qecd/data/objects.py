"""Make a record of arrays, or of what pandas and xarray hold. Neither is imported for arrays."""

import datetime
import itertools
from collections.abc import Collection
from typing import Any

import numpy as np

from qecd._util.validation import listed, shown
from qecd.data.series import Series, distinct_names, in_time_order
from qecd.data.times import as_clock, holds_dates, with_gaps
from qecd.data.units import is_name_of_time, library_of, split_unit, unit_in
from qecd.errors import InputError


def as_series(series: Any, values: Any) -> Series:
    """Return the record that the first two arguments of ``fit`` describe."""
    if isinstance(series, Series) and values is None:
        return in_time_order(series)
    if values is not None and not isinstance(series, Series):
        return _from_arrays(series, values, getattr(values, "columns", None))
    if library_of(series) == "xarray":
        return _from_xarray(series)
    if library_of(series) == "pandas" and hasattr(series, "iloc"):
        return _from_pandas(series)
    raise InputError(
        "Give both times and values; or one object that holds both: what read_series gave, a "
        "pandas Series or DataFrame, or an xarray DataArray."
    )


def times_of(given: Any, names: Collection[str]) -> Series | None:
    """Return the times of a table's rows as they stand, in a series with no values.

    The columns with these names hold values, whatever they are called.
    """
    if isinstance(given, Series):
        return given
    candidates = _times_in(given, names) if hasattr(given, "keys") else {}
    if library_of(given) == "xarray":
        candidates = {name: given.indexes.get(name, at) for name, at in given.coords.items()}
    found = [
        column
        for name, column in candidates.items()
        if name not in names and (is_name_of_time(str(name)) or holds_dates(column))
    ]
    if len(found) != 1:
        return None
    clock = as_clock(found[0] if np.ndim(found[0]) else [np.asarray(found[0])[()]])
    return Series(**clock, values=np.zeros((len(clock["times"]), 0)))


def _times_in(table: Any, names: Collection[str]) -> dict[Any, Any]:
    """Return the parts of a table, or of one of its rows, that may hold the time."""
    if library_of(table) != "pandas":
        return {name: table[name] for name in table.keys()}  # noqa: SIM118
    if table.ndim == 1 and names and next(iter(names)) in set(table.index):  # a row
        return {"t": table.name} if _is_time(table.name) else dict(table.items())
    if table.index.name is not None or (len(table) and _is_time(table.index[0])):
        return {"t": table.index}
    return dict(table.items()) if table.ndim == 2 else {}


def _is_time(label: Any) -> bool:
    """Tell whether a row's label is its time. A whole number may merely count the rows."""
    return isinstance(label, float | datetime.timedelta) or holds_dates(label)


def _from_arrays(times: Any, values: Any, names: Any, time_unit: str = "unit") -> Series:
    numbers, unit = split_unit(values)
    cells, clock = with_gaps("values", numbers), as_clock(times)
    if cells.ndim not in (1, 2) or cells.shape[1:] == (0,):
        raise InputError(
            f"values must be a flat list, or have the shape (rows, columns), got {cells.shape}. "
            "Reshape a field with values.reshape(len(times), -1)."
        )
    if (count := len(clock["times"])) != len(cells):
        remedy = " Time comes first: give values.T." if cells.shape[1:] == (count,) else ""
        raise InputError(f"There are {count} times, but {len(cells)} values.{remedy}")
    if names is None:
        width = cells.shape[1] if cells.ndim == 2 else 1
        names = ["value"] if width == 1 else [f"value{k + 1}" for k in range(width)]
    if clock["time_unit"] == "unit":
        clock["time_unit"] = time_unit
    columns = distinct_names(f"{name} ({unit})" if unit else name for name in names)
    return in_time_order(Series(**clock, values=cells, value_columns=columns))


def _from_pandas(given: Any) -> Series:
    """Take the time from the index, or from the one column that holds it if the index counts."""
    frame = (
        given.to_frame("value" if given.name is None else given.name) if given.ndim == 1 else given
    )
    if frame.index.nlevels > 1:
        raise InputError("The index has several levels. Leave only the time in it, with unstack().")
    is_count = frame.index.name is None and frame.index.dtype.kind in "iu"
    if is_count and given.ndim == 2 and (time := _time_column(frame)) is not None:
        frame, is_count = frame.set_index(frame.columns[time]), False
    others = [name for name, column in frame.items() if not _is_numeric(column)]
    if others:
        raise InputError(
            f"Only numbers can be fitted, which {listed(list(map(shown, others)), 10)} do(es) not "
            "hold. Choose the columns, as in frame[['a', 'b']]."
        )
    unit = "row" if is_count else unit_in(str(frame.index.name or ""))
    return _from_arrays(frame.index, frame, frame.columns, unit)


def _time_column(frame: Any) -> int | None:
    from qecd.data import dates

    named, rising = [], []
    for k, (name, column) in enumerate(frame.items()):
        is_date = column.dtype.kind in "mM" or any(dates.is_date(str(c)) for c in column.head(3))
        if is_date or is_name_of_time(str(name)):
            named.append(k)
        elif _is_numeric(column) and column.is_monotonic_increasing and column.is_unique:
            rising.append(k)
    if len(named) > 1 or (rising and not named):
        names = listed([shown(frame.columns[k]) for k in named or rising], 10)
        raise InputError(
            f"The time may be in {names}. Put it in the index, with frame.set_index(...), or give "
            "times and values apart."
        )
    return named[0] if named else None


def _is_numeric(column: Any) -> bool:
    try:
        with_gaps("values", column)
    except InputError:
        return False
    return True


def _from_xarray(given: Any) -> Series:
    """Take the time from its dimension, and make a column of each point along the others."""
    is_dataset = hasattr(given, "data_vars")
    array = given.to_dataarray() if is_dataset else given
    along = [d for d in array.dims if array[d].dtype.kind in "mM" or is_name_of_time(str(d))]
    if len(along := along or list(array.dims)) != 1:
        raise InputError(
            f"The time may lie along any of {shown(tuple(along))}. Give its coordinate and the "
            "values apart, as an array of the shape (rows, columns)."
        )
    array = array.transpose(along[0], ...)
    name = "value" if array.name is None else str(array.name)
    labels = [[f"{d}={label}" for label in array[d].to_numpy()] for d in array.dims[1:]]
    names = [f"{name}[{','.join(at)}]" if at else name for at in itertools.product(*labels)]
    if is_dataset and array.ndim == 2:
        names = list(given.data_vars)
    numbers, unit = split_unit(array)
    names = [f"{name} ({unit})" if unit else name for name in names]
    # The index keeps a zone, where the coordinate's array may not.
    index = array.indexes.get(along[0])
    times = index if getattr(index, "tz", None) else array[along[0]]
    return _from_arrays(times, np.reshape(np.asarray(numbers), (len(array), len(names))), names)
