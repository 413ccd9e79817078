"""Records with angles and with a period, and new rows for their attractors."""

import functools

import numpy as np
import pandas as pd
import pytest

import qecd
from qecd.learning.trajectory import stretches_for
from qecd.levels.statistical import query_of

ROWS, PERIOD, DT = 1200, 3.65, 0.5
TIMES = 100 + DT * np.arange(ROWS)


def forced_map(turns):
    """Return a logistic map whose rate follows a force, given its phase in turns."""
    x = [0.3]
    for turn in turns[:-1]:
        x.append((3.8 + 0.15 * np.cos(2 * np.pi * turn)) * x[-1] * (1 - x[-1]))
    return np.array(x)


X = forced_map(TIMES / PERIOD)
TABLE = pd.DataFrame({"t": TIMES, "x": X, "y": X**2})
MONTHS = pd.date_range("1901-01", periods=ROWS, freq="MS")
MONTHLY = pd.Series(forced_map(np.arange(ROWS) / 12), MONTHS, name="x")


@functools.cache
def forced():
    return qecd.from_trajectory(TABLE[:1000], period=PERIOD, delays=1)


@functools.cache
def seasonal():
    return qecd.from_trajectory(MONTHLY[:1000], period="year", delays=2)


def on_circle(angles):
    return pytest.approx(np.exp(1j * np.asarray(angles)), abs=1e-7)


def phases_of(start):
    return np.exp(1j * query_of(start).rows[:, -1])


def next_value(attractor, start, f="x"):
    level = qecd.levels.StatisticalLevel(attractor)
    return level.expectation(f, level.evolve(start, attractor.dt))


@pytest.mark.parametrize("lowest", [-np.pi, 0, None])
def test_an_angle_may_wrap_anywhere_or_wind(lowest):
    winding = np.cumsum(np.full(ROWS, 0.3 * np.sqrt(2)))
    q = winding if lowest is None else (winding - lowest) % (2 * np.pi) + lowest
    attractor = qecd.from_trajectory(q, 1, coordinates=["q"], angles=["q"], delays=1)
    for start in (np.pi - 0.01, -0.01, 50.0):
        got, truth = next_value(attractor, attractor.near(start), "q"), start + 0.3 * np.sqrt(2)
        assert got == pytest.approx((truth - (lowest or 0)) % (2 * np.pi) + (lowest or 0), abs=0.02)


@pytest.mark.filterwarnings("ignore:The record is short")
def test_an_angle_in_degrees_is_warned_of():
    with pytest.warns(qecd.PoorFitWarning, match="radians"):
        qecd.from_trajectory(np.arange(400) * 13.7 % 360, 1, angles=["y1"], delays=1)


def test_a_period_adds_the_phase_by_which_the_force_is_forecast():
    assert forced().coordinates == ("x", "y", "phase")
    assert list(forced().skill.by_coordinate) == ["x", "y"]
    misses = [next_value(forced(), forced().near(TABLE[:k])) - X[k] for k in range(1100, 1106)]
    assert np.abs(misses).mean() < 0.01  # the force moves it by up to 0.04


def test_a_start_brings_its_phase_in_any_form():
    phase, indexed = 2 * np.pi * TIMES[1100] / PERIOD, TABLE.set_index("t")
    x, y = X[1100], X[1100] ** 2
    for start in (
        TABLE[["y", "t", "x"]][1095:1101],
        indexed.iloc[1095:1101],
        indexed.iloc[1100],
        TABLE.iloc[1100],
        {"x": x, "y": y, "time": TIMES[1100]},
        {"x": x, "y": y, "phase": phase},
        [x, y, phase],
    ):
        assert phases_of(forced().near(start))[-1] == on_circle(phase)


@pytest.mark.parametrize(
    "rows", [[0.5, 0.25], TABLE[["x", "y"]][:9], TABLE[["x", "y"]].to_numpy()[:9]]
)
def test_a_missing_phase_is_never_taken_as_zero(rows):
    with pytest.raises(qecd.InputError, match="when each row was taken"):
        forced().near(rows)
    with pytest.raises(qecd.InputError, match="when each row was taken"):
        stretches_for(forced(), np.atleast_2d(rows) if isinstance(rows, list) else rows)


def test_a_year_is_the_calendars(tmp_path):
    seasonal().save(tmp_path / "a.json")
    dates = MONTHS[1150:1190]
    turns = (dates.day_of_year - 1) / (365 + dates.is_leap_year)
    for attractor in (seasonal(), qecd.load_system(tmp_path / "a.json")):
        for rows in (MONTHLY[dates], MONTHLY[dates].to_period(), MONTHLY[dates].reset_index()):
            assert phases_of(attractor.near(rows)) == on_circle(2 * np.pi * turns)


def test_a_day_is_that_of_the_records_zone():
    hours = pd.date_range("2020-01-01 05:00", periods=ROWS, freq="h", tz="Asia/Kolkata")
    record = pd.Series(forced_map(np.arange(ROWS) / 24), hours)
    attractor = qecd.from_trajectory(record, period="day", delays=1)
    for rows in (record, record.tz_convert("UTC"), record.tz_localize(None)):
        assert phases_of(attractor.near(rows[-9:])) == on_circle(hours[-9:].hour * np.pi / 12)


def test_each_record_brings_its_own_times():
    parts = slice(500), slice(603, 1100)
    attractor = qecd.from_trajectory(
        [X[part] for part in parts], [TIMES[part] for part in parts], period=PERIOD, delays=1
    )
    assert attractor.dt == DT
    assert phases_of(attractor.initial_state)[-1] == on_circle(2 * np.pi * TIMES[1099] / PERIOD)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((X, DT), {"period": "year"}, "needs a record with dates"),
        ((MONTHLY,), {"period": "week"}, "'year'"),
        ((MONTHLY,), {"period": "day"}, "one phase"),
        ((X, DT), {"period": -1}, "above 0"),
        ((X, DT), {"angles": ["q"]}, "Each of angles"),
        ((X, DT), {"period": 3, "coordinates": ["phase"]}, "Rename it"),
        (([X[:300], X[400:]], DT), {"period": 3}, "each of several records"),
        (([X[:300], X[400:]], TIMES), {}, "the times of each"),
        (([X[:300]], [TIMES[:300], TIMES]), {}, "times of 2 records"),
    ],
)
def test_refusals(arguments, options, words):
    with pytest.raises(qecd.InputError, match=words):
        qecd.from_trajectory(*arguments, **options)


def test_new_rows_are_read_by_name_and_cut_at_their_gaps():
    rows = TABLE[1000:].assign(other=np.nan)[["other", "y", "t", "x"]].drop(1050)
    rows.loc[1100, "x"] = np.nan
    expected = np.c_[X, X**2, 2 * np.pi * (TIMES / PERIOD % 1)]
    wanted = [expected[1000:1050], expected[1051:1100], expected[1101:]]
    for given in (rows, [rows[:50], rows[50:]], wanted):
        found = stretches_for(forced(), given)
        assert list(map(len, found)) == [50, 49, 99]
        assert np.exp(1j * np.vstack(found)) == on_circle(np.vstack(wanted))
    assert [part.shape for part in stretches_for(seasonal(), MONTHLY[1009:1011])] == [(2, 2)]


@pytest.mark.parametrize(
    ("rows", "words"),
    [(TABLE[::2], "step by 1, but"), (TABLE[["t", "x"]], "a column for each"), (X, "1 column")],
)
def test_new_rows_that_do_not_fit_are_refused(rows, words):
    with pytest.raises(qecd.InputError, match=words):
        stretches_for(forced(), rows)
