"""The clock of an attractor's record: what its times and dates say of a phase, and of a lead."""

import calendar
import contextlib
import datetime
import math
import zoneinfo
from typing import Any, Self

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.formats import Json, require
from qecd._util.validation import choice, real_number, real_vector, shown, whole_number
from qecd.data.series import Series, printable, zone_of
from qecd.data.times import on_clock
from qecd.data.units import DAY, Zone
from qecd.errors import InputError

_ONE_DAY = datetime.timedelta(days=1)
_CALENDAR_UNITS = {"year": "datetime64[Y]", "day": "datetime64[D]"}
_MONTH = 365.25 / 12
_MONTH_SLACK = 0.09  # of a month, by which February is short
_SAME_STEP = 0.01
_DIGITS = 9  # of a turn. Rounding errors beyond them would pass for motion in a phase's sine


@attrs.frozen(kw_only=True)
class Clock:
    """A record's *own* times are the numbers that came with it, or days since ``origin``.

    Attributes:
        dt: The time between rows, as the attractor counts it.
        step: The same in the record's own times. It differs if the user gave another ``dt``.
        period: That of a force, as the attractor counts time; or ``"year"`` or ``"day"``.
        origin: Midnight before the first row, if the record has dates.
        zone: What the record says of the zone of its dates.
        months: The calendar months between rows, or 0 if its steps are of one length.
        now: The own time from which a forecast counts. For an attractor, initial_state's.
    """

    dt: float
    step: float
    period: float | str | None = None
    origin: datetime.datetime | None = None
    zone: Zone = attrs.Factory(Zone)
    months: int = 0
    now: float = 0.0

    @classmethod
    def of(cls, series: Series | None, dt: float, step: float, period: Any) -> Self:
        """Return the clock of a record. An array has no series."""
        if series is None or series.origin is None:
            is_counted = series is None or series.time_unit == "row"
            return cls(dt=dt, step=dt if is_counted else step, period=_period(period, None))
        months = round(step / _MONTH)
        steps = np.diff(series.times)
        is_uneven = np.ptp(steps[steps < 1.5 * step]) > 0.5 if len(steps) else False
        return cls(
            dt=dt,
            step=step,
            period=_period(period, series.origin),
            origin=series.origin,
            zone=zone_of(series),
            months=months if is_uneven and abs(step / _MONTH - months) < _MONTH_SLACK else 0,
        )

    def own_times(self, series: Series | None) -> Floats | None:
        """Return when other rows were taken, or ``None`` if their times do not tell."""
        if series is None or (series.origin is None) != (self.origin is None):
            return None
        if series.origin is None or self.origin is None:
            # Row numbers start from 0 again in each new table.
            return series.times if series.time_columns and series.time_unit != "row" else None
        if bool(series.origin.tzinfo) == bool(self.origin.tzinfo):
            return series.times + (series.origin - self.origin) / _ONE_DAY
        is_known, times = np.isfinite(series.times), series.times.copy()
        times[is_known] = self.days([series.origin + self._duration(t) for t in times[is_known]])
        return times

    def days(self, dates: Any) -> Floats:
        """Return the own times of dates."""
        return on_clock(dates, "day", self.origin, self.zone)

    def is_step(self, steps: Any, slack: float = _SAME_STEP) -> Any:
        """Tell which differences of own times are one step."""
        allowed = max(slack * self.step, _MONTH_SLACK * _MONTH if self.months else 0)
        return np.abs(steps - self.step) <= allowed

    def phases(self, times: Floats) -> Floats:
        """Return the force's phase at own times. A year's is 0 at New Year, a day's at midnight."""
        if isinstance(self.period, str):
            assert self.origin is not None
            start = np.datetime64(self.origin.replace(tzinfo=None), "ms")
            dates = start + np.round(times * DAY * 1000) * np.timedelta64(1, "ms")
            begun = dates.astype(_CALENDAR_UNITS[self.period])
            turns = (dates - begun) / ((begun + 1).astype(dates.dtype) - begun)
        else:
            assert self.period is not None
            turns = times * (self.dt / self.step / self.period)
        return np.asarray(math.tau * (np.round(turns % 1, _DIGITS) % 1))

    def leads(self, dates: Any) -> Floats:
        """Return how long after ``now`` some dates are, as the attractor counts time."""
        days = self.days(dates)
        if self.months:
            counts, starts = self._months_round((days - self.now) / _MONTH)
            steps = np.interp(days, starts, counts) / self.months
        elif self._calendar_days:  # two dates of one zone differ by what its clocks show
            gaps = [self._date(day) - self._date(self.now) for day in days.ravel().tolist()]
            steps = np.reshape([gap / _ONE_DAY for gap in gaps], days.shape) / self._calendar_days
        else:
            steps = (days - self.now) / self.step
        return np.asarray(self.dt * np.round(steps, _DIGITS))

    def dates(self, leads: Floats) -> list[datetime.datetime]:
        """Undo :meth:`leads`."""
        steps = leads / self.dt
        try:
            if self.months:
                days = np.interp(steps * self.months, *self._months_round(steps * self.months))
            elif self._calendar_days:
                gaps = map(self._duration, (steps * self._calendar_days).tolist())
                return [self._date(self.now) + gap for gap in gaps]
            else:
                days = self.now + steps * self.step
            return list(map(self._date, days.tolist()))
        except (OverflowError, ValueError):
            raise InputError(
                f"The time {np.abs(leads).max():.3g} has no date in the years 1 to 9999. Use the "
                "times as numbers."
            ) from None

    def to_json(self) -> Json:
        """Return its fields of a file."""
        zone = {"name": self.zone.name, "offsets": list(map(list, self.zone.offsets))}
        origin = self.origin and self.origin.isoformat()
        return attrs.asdict(self) | {"origin": origin, "zone": zone}

    @classmethod
    def from_json(cls, data: Json) -> Self:
        """Undo :meth:`to_json`."""
        origin = None if data["origin"] is None else datetime.datetime.fromisoformat(data["origin"])
        dt, step, now = (real_number(key, data[key]) for key in ("dt", "step", "now"))
        require(dt > 0 and step > 0, "the steps of its clock must be above 0")
        offsets = [real_vector("An offset", pair, 2).tolist() for pair in data["zone"]["offsets"]]
        return cls(
            dt=dt,
            step=step,
            period=_period(data["period"], origin),
            origin=origin,
            zone=Zone(printable(data["zone"]["name"]), tuple(map(tuple, offsets))),
            months=whole_number("months", data["months"], least=0),
            now=now,
        )

    @property
    def _calendar_days(self) -> int:
        """The whole days between rows, or 0. With summer time, not every day has 24 hours."""
        return round(self.step) if abs(self.step - round(self.step)) < _SAME_STEP else 0

    def _duration(self, days: float) -> datetime.timedelta:
        """Round to the millisecond, unless the rows come faster than one a second."""
        return datetime.timedelta(seconds=round(days * DAY, 3 if self.step * DAY >= 1 else 6))

    def _date(self, days: float) -> datetime.datetime:
        """Return the date at an own time, in the record's zone if that has a known name."""
        assert self.origin is not None
        date = self.origin + self._duration(days)
        with contextlib.suppress(KeyError, ValueError, OSError):
            return date.astimezone(zoneinfo.ZoneInfo(self.zone.name)) if date.tzinfo else date
        return date

    def _months_round(self, months: Floats) -> tuple[Floats, Floats]:
        """Return whole numbers of months from ``now`` that enclose these, and their own times."""
        assert self.origin is not None
        counts = np.unique(np.floor(months)[..., None] + np.arange(-1.0, 3))
        dates = [_months_later(self._date(self.now), int(count), self.origin) for count in counts]
        return counts, np.array([(date - self.origin) / _ONE_DAY for date in dates])


def as_texts(dates: list[datetime.datetime]) -> list[str]:
    """Show dates, with no time of day if all are at midnight."""
    has_hours = any(date.time() != datetime.time() for date in dates)
    return [date.isoformat(" ") if has_hours else date.date().isoformat() for date in dates]


def _period(period: Any, origin: datetime.datetime | None) -> float | str | None:
    if isinstance(period, str):
        choice("A period in words", period, list(_CALENDAR_UNITS))
        if origin is None:
            raise InputError(
                f"period={period!r} needs a record with dates. Give them, or give the period as a "
                "number, in the unit of dt."
            )
        return period
    if period is not None and not (period := real_number("period", period)) > 0:
        raise InputError(f"period must be above 0, got {shown(period)}.")
    return None if period is None else float(period)


def _months_later(
    date: datetime.datetime, count: int, first: datetime.datetime
) -> datetime.datetime:
    """Keep the day of the month. If the date is a month's last, the record's first tells which."""
    day = date.day
    if _ends_month(date):
        day = 31 if _ends_month(first) else max(day, first.day)
    year, month = divmod(12 * date.year + date.month - 1 + count, 12)
    return date.replace(year, month + 1, min(day, calendar.monthrange(year, month + 1)[1]))


def _ends_month(date: datetime.datetime) -> bool:
    return (date + _ONE_DAY).day == 1
