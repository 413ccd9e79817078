"""Records as Python programs hold them, with their zones, units and calendars."""

import datetime
import decimal
import subprocess
import sys

import astropy.units as u
import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.time import Time, TimeDelta

import qecd

DAYS, LATER = np.arange(120) / 6, np.array([25.25, 31.5])
START = pd.Timestamp("2023-10-20")
STAMPS, STAMPS_LATER = (
    START + pd.to_timedelta(24 * days, "h").round("s") for days in (DAYS, LATER)
)


def signal(days):
    return np.sin(5 * days) + 0.3 * np.cos(7.1 * days)


Y, BOTH = signal(DAYS), np.transpose([signal(DAYS), 1e3 * np.cos(5 * DAYS)])


@pytest.mark.parametrize(
    "kind",
    [
        lambda days: days.astype(object),
        lambda days: days[:, None],
        lambda days: [decimal.Decimal(day) for day in days],
        lambda days: pd.Series(days, dtype="Float64"),
        lambda days: pd.to_timedelta(days, "D"),
        lambda days: [datetime.timedelta(days=day) for day in days],
        lambda days: (86_400 * days).round().astype("timedelta64[s]"),
        lambda days: 24 * days * u.hour,
        lambda days: TimeDelta(days * u.day),
        lambda days: Time(60_000 + days, format="mjd"),
        lambda days: xr.DataArray(days, attrs={"units": "d"}),
        lambda days: cftime.num2date(days, "days since 2001-02-20", "standard"),
        lambda days: (START + pd.to_timedelta(days, "D")).round("s").to_period("h"),
    ],
)
def test_times_of_each_kind(kind):
    assert np.ravel(qecd.fit(kind(DAYS), Y).predict(kind(LATER + 1 / 12))) == pytest.approx(
        signal(LATER + 1 / 12), abs=1e-6
    )


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ((STAMPS, Y[:, None]), "value"),
        ((STAMPS, [None, pd.NA, *Y[2:]]), "value"),
        ((STAMPS, np.ma.masked_greater(np.append(Y[:-1], 99), 9)), "value"),
        ((STAMPS, Y * u.m), "value (m)"),
        ((pd.Series(Y, STAMPS, name="level"),), "level"),
        ((pd.DataFrame({"level": Y}, STAMPS),), "level"),
        ((pd.DataFrame({"level": Y, "when": STAMPS})[3:],), "level"),
        ((pd.DataFrame({"Datum": STAMPS.astype(str), "level": Y}),), "level"),
        ((xr.DataArray(Y, {"when": STAMPS}, name="level", attrs={"units": "m"}),), "level (m)"),
        ((xr.Dataset({"level": ("time", Y)}, {"time": STAMPS}),), "level"),
    ],
)
def test_one_column_in_each_form(arguments, name):
    fit = qecd.fit(*arguments)
    assert (fit.name, fit.predict(STAMPS_LATER).shape) == (name, (2,))
    assert fit.predict(STAMPS_LATER) == pytest.approx(signal(LATER))


@pytest.mark.parametrize(
    ("arguments", "names"),
    [
        ((DAYS, BOTH), ["value1", "value2"]),
        ((DAYS, pd.DataFrame(BOTH, columns=["a", "a"])), ["a", "2:a"]),
        ((pd.DataFrame(BOTH, DAYS),), ["0", "1"]),
        ((pd.DataFrame({"a": Y, "time (d)": DAYS, "b": BOTH[:, 1]}),), ["a", "b"]),
        (
            (xr.DataArray(BOTH.T, {"x": [0.5, 2], "time": DAYS}, name="u"),),
            ["u[x=0.5]", "u[x=2.0]"],
        ),
        ((xr.Dataset({"a": ("t", Y), "b": ("t", BOTH[:, 1])}, {"t": DAYS}),), ["a", "b"]),
    ],
)
def test_several_columns_in_each_form(arguments, names):
    fit = qecd.fit(*arguments)
    assert list(fit.observables) == names
    assert fit.predict(LATER) == pytest.approx(
        np.transpose([signal(LATER), 1e3 * np.cos(5 * LATER)])
    )


def test_rows_count_the_time_if_nothing_else_does():
    fit = qecd.fit(pd.Series(Y), 2)
    assert (fit.time_unit, fit.predict(6 * LATER).tolist()) == ("row", pytest.approx(signal(LATER)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((pd.DataFrame({"x": DAYS, "y": Y}),), "time may be in 'x'.*set_index"),
        ((pd.DataFrame({"t": DAYS, "date": STAMPS, "y": Y}),), "may be in 't', 'date'"),
        ((pd.DataFrame({"y": Y, "site": "pier"}, STAMPS),), "'site' do.*not hold"),
        ((pd.Series(Y, [STAMPS, DAYS]),), "several levels"),
        ((xr.DataArray(BOTH, dims=["a", "b"]),), "along any of"),
        ((DAYS, BOTH.T), "values.T"),
        ((DAYS, STAMPS), "values must be real numbers"),
        ((cftime.num2date(DAYS, "days since 2001-02-20", "360_day"), Y), "calendar '360_day'"),
        ((cftime.num2date(DAYS, "days since 2004-02-20", "noleap"), Y), "calendar 'noleap'"),
        ((["2024-01-01T10:00+02:00", "2024-01-01T11:00"], [1, 2]), "zones .02:00, none"),
    ],
)
def test_what_is_unclear_is_refused(arguments, message):
    with pytest.raises(qecd.InputError, match=message):
        qecd.fit(*arguments)


def test_the_remedy_for_another_calendar_works():
    dates = cftime.num2date(DAYS, "days since 2001-02-20", "360_day")
    assert qecd.fit(dates - dates[0], Y).predict(LATER) == pytest.approx(signal(LATER))


def test_units_of_time_are_converted_or_refused():
    fit = qecd.fit(24 * DAYS * u.hour, Y)
    for later in (24 * LATER, LATER * u.day, (LATER * u.day).to(u.ms), pd.to_timedelta(LATER, "D")):
        assert fit.predict(later) == pytest.approx(signal(LATER))
    with pytest.raises(qecd.InputError, match="at most one unit"):
        fit.predict(list(LATER * u.day))
    for record, later in (
        (fit, LATER * u.m),
        (fit, LATER * u.Ms),
        (qecd.fit(DAYS, Y), LATER * u.day),
    ):
        with pytest.raises(qecd.InputError, match="cannot be converted"):
            record.predict(later)


def in_zone(stamps, zone):
    return stamps.tz_localize("UTC").tz_convert(zone)


@pytest.mark.parametrize("zone", ["Europe/Lisbon", "America/Denver", "dateutil/Europe/Oslo"])
def test_a_named_zone_keeps_its_rules(zone, tmp_path):
    qecd.fit(pd.Series(Y, in_zone(STAMPS, zone))).save(tmp_path / "fit.json")
    fit, days = qecd.Fit.load(tmp_path / "fit.json"), np.array([31.5, 250])  # winter and summer
    later = in_zone(START + pd.to_timedelta(days, "D"), zone)
    for given in (later, later.tz_convert("Asia/Tokyo"), later.tz_localize(None), list(later)):
        assert fit.predict(given) == pytest.approx(signal(days))
    with pytest.raises(qecd.InputError, match="datetime64 has no zone"):
        fit.predict(later.tz_convert(None).to_numpy())


def test_an_hour_that_the_clocks_skip():
    with pytest.raises(qecd.InputError, match="skip or repeat 2024-03-10 02:30"):
        qecd.fit(in_zone(STAMPS, "America/Denver"), Y).predict("2024-03-10T02:30")


def test_offsets_that_change_are_followed_with_a_warning():
    fit = qecd.fit([stamp.isoformat() for stamp in in_zone(STAMPS, "America/Denver")], Y)
    assert fit.predict("2023-11-20T05:00-07:00") == pytest.approx(signal(31.5))
    with pytest.warns(qecd.PoorFitWarning, match="offset from UTC changed.*-7 hours"):
        found = fit.predict(["2023-10-21T06:00", "2023-11-20T05:00"])
    assert found == pytest.approx(signal(np.array([1.5, 31.5])))


def test_a_record_with_no_zone_or_only_its_name():
    with pytest.warns(qecd.PoorFitWarning, match="the record had none"):
        assert qecd.fit(STAMPS, Y).predict("2023-11-20T14:00+02:00") == pytest.approx(signal(31.5))
    utc, est = (qecd.fit([f"{stamp} {name}" for stamp in STAMPS], Y) for name in ("GMT", "EST"))
    assert utc.predict("2023-11-20T14:00+02:00") == pytest.approx(signal(31.5))
    assert est.predict("2023-11-20 12:00 EST") == pytest.approx(signal(31.5))
    for fit, date in ((utc, "12:00 EST"), (est, "12:00 EDT"), (est, "12:00Z"), (est, "12:00 UTC")):
        with pytest.raises(qecd.InputError, match="ambiguous"):
            fit.predict(f"2023-11-20 {date}")


def test_arrays_need_neither_pandas_nor_xarray():
    code = "import qecd, sys, numpy as n; t = n.arange(50.); qecd.fit(t, n.sin(t)).predict([60]); "
    code += "sys.exit('pandas' in sys.modules or 'xarray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
