"""Units of time and zones: what a record's numbers and dates mean."""

import contextlib
import datetime
import re
from typing import Any

import attrs

from qecd._util.arrays import Floats
from qecd.errors import InputError

DAY = 86_400.0

# How each is written, and its length in seconds.
_TIME_UNITS: dict[str, tuple[str, float | None]] = {
    "year": ("years?|yr", 365.25 * DAY),
    "week": ("weeks?|wk", 7 * DAY),
    "day": ("days?|d|[bhm]?jd", DAY),
    "hour": ("hours?|hr?", 3600.0),
    "minute": ("minutes?|min", 60.0),
    "second": ("seconds?|secs?|s", 1.0),
    "ms": ("ms|milliseconds?", 1e-3),
    "us": ("[uµμ]s|microseconds?", 1e-6),
    "ns": ("ns|nanoseconds?", 1e-9),
    "turn": ("turns?", None),
}
_TIME_NAME = "t|time.*|date.*|epoch|step|sample|[bhm]?jd.*|days?|years?|turns?|seconds"


@attrs.frozen
class Zone:
    """What a record says of the zone of its dates.

    Attributes:
        name: Such as "Europe/Berlin", "UTC" or "EST"; empty if none was given.
        offsets: Each day, counted from the origin, on which the offset from UTC took a new value,
            and that value in hours.
    """

    name: str = ""
    offsets: tuple[tuple[float, float], ...] = ()


def unit_named(word: str) -> str | None:
    """Return the usual name of a unit of time, or ``None`` if it is none that is known."""
    if word == "Ms":  # megaseconds
        return None
    spellings = ((unit, pattern) for unit, (pattern, _) in _TIME_UNITS.items())
    return next((unit for unit, pattern in spellings if re.fullmatch(pattern, word.lower())), None)


def unit_in(name: str) -> str:
    """Return the unit that a column's name states, such as "t (s)", "time_s" or "turn"."""
    stated = re.search(r"[(\[]\s*(.+?)\s*[)\]]", name)
    word = stated[1] if stated else re.split(r"[\s_/]", name)[-1]
    return unit_named(word) or (stated[1] if stated else "unit")


def is_name_of_time(name: str) -> bool:
    """Tell whether a column with this name holds the time."""
    return bool(re.fullmatch(_TIME_NAME, re.sub(r"[\s_]+|[(\[].*", "", name.casefold())))


def split_unit(given: Any) -> tuple[Any, str]:
    """Take the unit off an array that has one, as those of astropy, Pint and xarray may."""
    library = library_of(given)
    if library == "xarray":
        numbers, inner = split_unit(given.data)
        return numbers, inner or str(given.attrs.get("units", ""))
    unit = None if library == "pandas" else getattr(given, "units", getattr(given, "unit", None))
    if unit is None:
        return given, ""
    return getattr(given, "magnitude", getattr(given, "value", given)), str(unit)


def library_of(given: Any) -> str:
    """Return the package that an object's class is from, without importing it."""
    packages = [kind.__module__.partition(".")[0] for kind in type(given).__mro__]
    return next((name for name in packages if name in ("pandas", "xarray")), packages[0])


def converted(numbers: Floats, unit: str, wanted: str) -> Floats:
    """Return times in a record's unit."""
    if unit == wanted:
        return numbers
    have, want = (_TIME_UNITS.get(name, ("", None))[1] for name in (unit, wanted))
    if have is None or want is None:
        raise InputError(
            f"Times in {unit!r} cannot be converted to the record's time unit, {wanted!r}. Give "
            "plain numbers in that unit."
        )
    return numbers * have / want


def moment(origin: datetime.datetime | None, time: float) -> str:
    """Show a time in a message: as a date, if it is one."""
    if origin is not None:
        with contextlib.suppress(OverflowError):
            return (origin + datetime.timedelta(seconds=round(time * DAY))).isoformat(" ")
    return f"t = {time:.10g}"
