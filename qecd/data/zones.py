"""Count dates in days from an origin, whatever their zones."""

import datetime
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from qecd._util.arrays import Booleans, Floats
from qecd._util.messages import warn_user
from qecd.data.dates import Dates
from qecd.data.units import Zone
from qecd.errors import InputError, PoorFitWarning

_SUMMER_RULES = ("Europe/Berlin", "America/New_York", "Australia/Sydney")
_GIVE_OFFSETS = "Give dates with their zone or offset, such as 2024-01-31T12:00+01:00."


def as_clock(dates: Dates) -> dict[str, Any]:
    """Return the fields of a ``Series``: days since midnight before the first date."""
    hours = dates.hours.fillna(0)
    row = (dates.stamps - pd.to_timedelta(hours, unit="h")).idxmin()
    first, is_aware = dates.stamps[row], pd.notna(dates.hours[row])
    offset = datetime.timezone(datetime.timedelta(hours=hours[row])) if is_aware else None
    origin = datetime.datetime(first.year, first.month, first.day, tzinfo=offset)
    days = _days(origin, dates.stamps, hours.to_numpy())

    rows = np.argsort(days)[: np.isfinite(days).sum() if is_aware else 0]
    changes = rows[np.diff(hours.to_numpy()[rows], prepend=np.inf) != 0]
    offsets = tuple(zip(days[changes].tolist(), hours.to_numpy()[changes].tolist(), strict=True))
    return {"times": days, "time_unit": "day", "origin": origin, "zone": Zone(dates.zone, offsets)}


def days_since(origin: datetime.datetime, zone: Zone, dates: Dates, *, is_bare: bool) -> Floats:
    """Return dates on a record's clock. Those without a zone are in the record's.

    Bare dates are NumPy's, which may as well be in UTC: pandas's ``.values`` makes them so.
    """
    hours = dates.hours.to_numpy()
    if np.isnan(hours).all() and dates.zone == "UTC":
        hours = np.zeros(len(hours))
    if np.isnan(hours).all():
        if dates.zone not in ("", zone.name):
            raise InputError(f"The zone {dates.zone} is ambiguous. {_GIVE_OFFSETS}")
        hours = _local_hours(origin, zone, dates.stamps, is_bare=is_bare)
    elif origin.tzinfo is None and zone.name != "UTC":
        remedy = "Give dates with no zone, or fit the record with its zone or in UTC."
        if zone.name:
            raise InputError(f"The record's zone, {zone.name}, is ambiguous. {remedy}")
        warn_user(
            f"These dates have a zone, and the record had none: it is taken as UTC. {remedy}",
            PoorFitWarning,
        )
    return _days(origin, dates.stamps, hours)


def summers(origin: datetime.datetime, days: Floats) -> list[Booleans]:
    """Return which dates lie in summer time, for each common rule that changes among them."""
    if not 1970 < origin.year < 2200 - days[-1] / 365:
        return []
    stamps = pd.Series(origin + pd.to_timedelta(days, unit="D").round("s"))
    found = []
    for hours in (_named_hours(name, stamps) for name in _SUMMER_RULES):
        if hours is not None and np.nanmax(hours, initial=-24) > np.nanmin(hours, initial=24):
            found.append(hours > np.nanmin(hours))
    return found


def _local_hours(
    origin: datetime.datetime, zone: Zone, stamps: pd.Series, *, is_bare: bool
) -> Floats:
    """Return the offset that the record's clock has when it shows these dates."""
    if origin.tzinfo is None:
        return np.zeros(len(stamps))
    days, offsets = np.transpose(zone.offsets or [(0.0, _hours_of(origin))])
    hours, is_guess = _named_hours(zone.name, stamps), False
    if hours is None:
        begun = [
            _days(origin, stamps, np.array(h)) >= day for day, h in zip(days, offsets, strict=True)
        ]
        hours, is_guess = offsets[np.maximum(np.sum(begun, axis=0) - 1, 0)], len(offsets) > 1
    elif (is_unclear := np.isnan(hours) & stamps.notna()).any():
        raise InputError(
            f"The clocks of {zone.name} skip or repeat {stamps[is_unclear].iloc[0]}. "
            f"{_GIVE_OFFSETS}"
        )
    if is_bare and hours.any():
        doubt = "NumPy's datetime64 has no zone, so it could be in UTC or on the record's clock."
        if zone.name or is_guess:
            raise InputError(f"{doubt} {_GIVE_OFFSETS}")
        warn_user(f"{doubt} It is taken as the second. {_GIVE_OFFSETS}", PoorFitWarning)
    if is_guess:
        warn_user(
            "The record's offset from UTC changed, so dates with none are taken at that of the "
            f"rows before them: {offsets[-1]:+g} hours, at its end. {_GIVE_OFFSETS}",
            PoorFitWarning,
        )
    return hours


def _named_hours(name: str, stamps: pd.Series) -> Floats | None:
    """Return a zone's offset when its clocks show these dates, or ``None`` if it is unknown.

    It is NaN in an hour that the clocks skip or repeat.
    """
    try:
        rules = zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None
    placed = stamps.dt.tz_localize(rules, ambiguous="NaT", nonexistent="NaT")
    return np.asarray((stamps - placed.dt.tz_convert(None)) / pd.Timedelta(hours=1))


def _days(origin: datetime.datetime, stamps: pd.Series, hours: Floats) -> Floats:
    shift = pd.to_timedelta(np.broadcast_to(hours - _hours_of(origin), len(stamps)), unit="h")
    shown = stamps - origin.replace(tzinfo=None)
    return np.asarray((shown - shift.as_unit("s")) / pd.Timedelta(days=1))


def _hours_of(origin: datetime.datetime) -> float:
    return (origin.utcoffset() or datetime.timedelta(0)) / datetime.timedelta(hours=1)
