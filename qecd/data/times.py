"""Times as Python programs hold them: numbers, quantities, durations and dates."""

import contextlib
import datetime
from typing import Any

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.validation import shown
from qecd.data.units import Zone, converted, library_of, split_unit, unit_named
from qecd.errors import InputError

_NUMBERS = ("integer", "floating", "mixed-integer-float", "integer-na", "decimal", "empty")
_USUAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def as_clock(given: Any) -> dict[str, Any]:
    """Return the fields of a ``Series`` that the times of a record give."""
    if len(shape := _shape(given)) != 1 and shape[1:] != (1,):
        raise InputError(f"times must be a flat list of numbers or of dates, got {shown(given)}.")
    times, unit = _flat(given)
    if unit is not None:
        return {"times": times, "time_unit": unit or "unit"}
    from qecd.data import dates, zones

    return zones.as_clock(dates.from_objects(times))


def on_clock(given: Any, unit: str, origin: datetime.datetime | None, zone: Zone) -> Floats:
    """Return times of any kind and shape as the numbers of a record's clock."""
    shape, (times, own_unit) = _shape(given), _flat(given)
    if own_unit is not None:
        numbers = converted(times, own_unit or unit, unit)
    elif origin is None:
        raise InputError(
            f"times must be made of real numbers, as the record had no dates, got {shown(given)}."
        )
    else:
        from qecd.data import dates, zones

        is_bare = library_of(times) == "numpy" and times.dtype.kind == "M"
        numbers = zones.days_since(origin, zone, dates.from_objects(times), is_bare=is_bare)
    if not np.isfinite(numbers).all():
        kind = "finite" if own_unit is not None else "dates, such as 2024-01-31T12:00"
        raise InputError(f"times must all be {kind}, got {shown(given)}.")
    return numbers.reshape(shape)


def holds_dates(given: Any) -> bool:
    """Tell whether something is a date, or a list that begins with one."""
    first = None
    with contextlib.suppress(ValueError, TypeError):
        first = next(iter(np.ravel(given)), None)
    if isinstance(first, str):
        from qecd.data import dates

        return dates.is_date(first.strip())
    return isinstance(first, datetime.date | np.datetime64) or hasattr(first, "to_timestamp")


def with_gaps(name: str, given: Any) -> Floats:
    """Return an array of floats, with NaN for whatever marks a missing value."""
    try:
        array: Any = np.ma.asarray(given)
        if array.dtype.kind in "cmM":
            raise TypeError
        if array.dtype.kind == "O":
            import pandas as pd

            array = np.where(pd.isna(array.data) | array.mask, np.nan, array.data)
        return np.asarray(np.ma.filled(array.astype(float), np.nan))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be real numbers, got {shown(given)}.") from None


def _shape(given: Any) -> tuple[int, ...]:
    try:
        return tuple(np.shape(given))
    except (TypeError, ValueError):
        raise InputError(
            f"times must be one array, with at most one unit, got {shown(given)}."
        ) from None


def _flat(given: Any) -> tuple[Any, str | None]:
    """Return numbers and their unit, which may be empty; or else dates, and ``None``."""
    if hasattr(given, "jd2") and library_of(given) == "astropy":  # a Time, or a TimeDelta
        if not hasattr(given, "datetime64"):
            return np.ravel(given.to_value("day")), "day"
        import pandas as pd

        return pd.DatetimeIndex(np.ravel(given.utc.datetime64), tz="UTC"), None
    array, unit = split_unit(given)
    if library_of(array) != "pandas" or np.ndim(array) != 1:  # NumPy would drop a column's zone
        array = np.ma.ravel(array) if np.ma.isMaskedArray(array) else np.ravel(array)
    if array.dtype.kind in "iuf":
        return with_gaps("times", array), unit_named(unit) or unit
    import pandas as pd

    kind = pd.api.types.infer_dtype(array)
    if kind in _NUMBERS:
        return with_gaps("times", array), unit_named(unit) or unit
    if kind.startswith("timedelta"):
        return (pd.TimedeltaIndex(array) / pd.Timedelta(days=1)).to_numpy(float), "day"
    if kind == "period":
        return pd.PeriodIndex(array).to_timestamp(), None
    if (calendar := getattr(next(iter(array), None), "calendar", None)) not in (
        None,
        *_USUAL_CALENDARS,
    ):
        raise InputError(
            f"The dates are in the calendar {shown(calendar)}, whose days are not ours. Give "
            "durations in their place, such as times - times[0]."
        )
    return array, None
