"""A fit is right, or it says why it is not."""

import re

import numpy as np
import pandas as pd
import pytest
from commands import qecd_, read_csv
from records import FAMILIES, STEADY, error_of, heard, spikes, trial

import qecd


def tide(t):
    return 0.9 * np.cos(2 * np.pi * t / 0.5175 + 1) + 0.4 * np.sin(2 * np.pi * t / 1.0027)


def assert_right_or_loud(families, seeds):
    trials = {family: [trial(family, seed) for seed in seeds] for family in families}
    silent = [
        error > max(0.25, 3 * fit.validation_error) and not said
        for results in trials.values()
        for error, fit, said in results
    ]
    assert np.mean(silent) < 0.01
    for family in set(families) & set(STEADY):
        right = [e <= 0.15 and bool(said) == (family is spikes) for e, _, said in trials[family]]
        assert np.mean(right) >= 0.9, family.__name__


@pytest.mark.slow
def test_records_of_every_family_are_right_or_loud():
    assert_right_or_loud(FAMILIES, range(10))


@pytest.mark.slow
@pytest.mark.parametrize("families", [FAMILIES[::2], FAMILIES[1::2]])
def test_many_more_records(families):
    assert_right_or_loud(families, range(1000, 1060))


@pytest.mark.parametrize("pattern", [[7, -7], [1, 5, -2, 0], [4, 0, 6, 3, 2, 2, 8, 1, 7, 5, 9, 0]])
@pytest.mark.parametrize("repeats", [11, 30])
def test_a_pattern_goes_on_for_good(pattern, repeats, rng):
    values = np.tile(pattern, repeats)
    fit = qecd.fit(np.arange(len(values)), values + 0.05 * rng.normal(size=len(values)))
    assert fit.system.frequencies == pytest.approx([2 * np.pi / len(pattern)], rel=1e-12)
    assert fit.predict(10 * len(values) + np.arange(len(pattern))) == pytest.approx(
        pattern, abs=0.1
    )
    with pytest.warns(qecd.PoorFitWarning, match="never saw: between its rows"):
        fit.predict(len(values) + 0.5)


def test_a_pattern_in_calendar_months(rng):
    months, pattern = pd.date_range("2001-01", periods=120, freq="MS"), rng.normal(size=12)
    fit = qecd.fit(months[:96], pattern[months.month[:96] - 1])
    assert error_of(fit.predict(months[96:]), np.tile(pattern, 2)) < 0.1


@pytest.mark.parametrize("bins", [0.05, 0.3, 0.8, 2])
def test_a_line_just_under_nyquists_frequency(bins):
    t = np.arange(250.0)
    values = np.cos(2 * np.pi * (0.5 - bins / 200) * t + 0.4) + np.sin(0.6 * t)
    assert error_of(qecd.fit(t[:200], values[:200]).predict(t[200:]), values[200:]) < 1e-4


@pytest.mark.parametrize("seed", range(8))
def test_a_forecast_stays_within_twice_the_range(seed):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0, 1, 150)) if seed % 2 else np.linspace(0, 1, 150)
    values = [t**3, np.exp(-9 * t), np.sin(40 * t**2), (-1) ** np.arange(150) * t][seed // 2]
    fit, _ = heard(qecd.fit, t, values)
    forecast, _ = heard(fit.predict, rng.uniform(0, 1e4, 10**4))
    assert np.abs(forecast - values.mean()).max() <= 2 * np.ptp(values)


def test_the_validation_error_covers_the_fits_own_rows(rng):
    t = np.arange(400.0)
    values = np.sin(0.7 * t) + (t < 60) * rng.normal(size=400)
    fit, _ = heard(qecd.fit, t, values)
    assert fit.validation_error == pytest.approx(error_of(fit.predict(t), values), rel=0.05)


def test_cycles_are_counted_across_a_gap_or_doubted(rng):
    t, middle = np.append(np.arange(400), 20_000 + np.arange(400)) / 24, np.arange(410, 420, 0.1)
    assert qecd.fit(t, tide(t)).predict(middle) == pytest.approx(tide(middle), abs=1e-6)
    noisy = qecd.fit(t, tide(t) + 0.4 * rng.normal(size=800))
    assert error_of(noisy.predict(t[-50:] + 1), tide(t[-50:] + 1)) < 0.15
    with pytest.warns(qecd.PoorFitWarning, match="how many cycles passed in its gaps"):
        noisy.predict(middle)


@pytest.mark.parametrize(
    ("is_seen", "unseen", "message"),
    [
        (lambda d: (d.hour >= 8) & (d.hour < 20), "2023-03-01T02:00", "50% of each period of 1 "),
        (lambda d: d.day_of_week < 5, "2023-03-04T18:00", "29% of each period of 7 "),
        (lambda d: d.day_of_week < 6, "2023-03-05T12:00", "14% of each period of 7 "),
    ],
)
def test_times_at_phases_that_were_never_seen(is_seen, unseen, message):
    stamps = pd.date_range("2023-01-02", periods=1200, freq="h")
    fit = qecd.fit(stamps[is_seen(stamps)], tide(np.arange(1200) / 24)[is_seen(stamps)])
    assert fit.predict("2023-03-01T12:00") == pytest.approx(tide(58.5), abs=1e-6)
    with pytest.warns(qecd.PoorFitWarning, match=f"1 of 2 time.*never saw: {message}"):
        fit.predict(["2023-03-01T12:00", unseen])


def test_a_rough_schedule_has_unseen_phases_and_lost_rows_have_none(rng):
    t = np.arange(1500) / 24
    rough = t[(t % 7 < 5) & (t % 1 > 0.3) & (t % 1 < 0.7)]
    rough += 0.01 * rng.random(len(rough))
    fit = qecd.fit(rough, tide(rough))
    assert [bool(heard(fit.predict, day)[1]) for day in (65.5, 66, 69.5)] == [False, True, True]
    lost = t[rng.random(1500) < 0.6]
    assert qecd.fit(lost, tide(lost)).predict(t + 10) == pytest.approx(tide(t + 10), abs=1e-6)


@pytest.mark.parametrize("seed", range(35, 39))
def test_a_slow_line_is_not_replaced_by_aliases_that_cancel(seed):
    rng, t = np.random.default_rng(seed), np.arange(40 * 24) / 24
    t = t[(t % 1 > 0.35) & (t % 1 < 0.72)]
    values = np.cos(2 * np.pi * t) + 0.3 * np.cos(4 * np.pi * t + seed)
    values += 0.6 * np.sin(2 * np.pi * t / 7 + seed)
    fit = qecd.fit(t[:270], values[:270] + 0.05 * rng.normal(size=270))
    assert error_of(fit.predict(t[270:]), values[270:]) < 0.1


def test_times_too_far_for_the_frequencies(rng):
    t = np.arange(200.0)
    fit = qecd.fit(t, np.sin(t) + 0.1 * rng.normal(size=200))
    assert fit.predict(400) == pytest.approx(np.sin(400), abs=0.15)
    with pytest.warns(qecd.PoorFitWarning, match="keep the phases only for"):
        fit.predict(1e5)


@pytest.mark.parametrize("size", [8, -1e3, 1e15])
def test_outliers_are_named_and_cost_no_line(size, rng):
    t = np.arange(500) / 24
    values = tide(t) + 0.03 * rng.normal(size=500)
    values[[0, 77, 78, 480]] += size
    with pytest.warns(qecd.PoorFitWarning, match=r"4 outlier.*row 19, 421, 422, 499 \(counted"):
        fit = qecd.fit(t[::-1], values[::-1])
    assert error_of(fit.predict(t + 10), tide(t + 10)) < 0.03


@pytest.mark.parametrize(
    "signal",
    [lambda t: t % 25 == 3, lambda t: t % 40 < 13, lambda t: np.exp(-((t % 31.7 - 15) ** 2))],
    ids=["ticks", "square", "pulses"],
)
def test_what_comes_again_is_no_outlier(signal):
    t = np.arange(800.0)
    assert error_of(qecd.fit(t[:600], signal(t[:600])).predict(t[600:]), signal(t[600:])) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e-6])
@pytest.mark.parametrize(
    ("signal", "cause", "remedy"),
    [
        (lambda t: tide(t) - 0.05 * t, "trend, of -(0.05|0.049.|5e.04|4.9.e.04) per", "Subtract"),
        (lambda t: tide(t) * np.exp(-t / 12), "decays by a factor e in 1.?2", "steady part"),
        (lambda t: tide(t) * np.exp(t / 50), "grows", "steady part"),
        (lambda t: tide(t + 0.002 * t**2), r"frequency drifts, by \+7\..%", "latest rows"),
        (lambda t: tide(t + 0.05 * (t > 13)), "change of clock.*near t = 1.?[23]", "UTC"),
    ],
    ids=["trend", "decay", "growth", "drift", "clock"],
)
def test_a_fault_is_named_with_its_remedy(signal, cause, remedy, unit, rng):
    t = np.arange(480) / 24
    _, said = heard(qecd.fit, unit * t, signal(t) + 0.01 * rng.normal(size=480))
    assert re.search(f"{cause}.*{remedy}", said)
    assert sum(word in said for word in ("trend", "factor e", "drifts", "clock")) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("zone", "start", "count", "step"),
    [
        ("America/Chicago", "2022-10-25", 500, "h"),
        ("Europe/Rome", "2021-01-01", 2900, "3h"),
        ("Pacific/Auckland", "2022-09-15", 500, "h"),
    ],
)
def test_a_clock_that_goes_to_summer_time(zone, start, count, step):
    stamps = pd.date_range(start, periods=count, freq=step, tz=zone)
    values = tide((stamps - stamps[0]) / pd.Timedelta(days=1))
    assert "change of clock" in heard(qecd.fit, stamps.tz_localize(None), values)[1]
    assert qecd.fit(stamps, values).validation_error < 1e-8


@pytest.mark.usefixtures("scratch_folder")
def test_the_command_line_names_lines_and_repeats_the_warnings():
    t = np.array([day + hour / 24 for day in range(20) for hour in range(7, 19)])
    values = np.cos(2 * np.pi * t / 0.31) + 0.1 * t + 50 * (np.arange(240) == 100)
    np.savetxt("data.txt", np.transpose([t, values]), header="t y")
    said = qecd_("fit data.txt --out fit.json").stderr
    assert "has a trend" in said
    assert "line 102, at t = 8.458" in said
    line = "run --fit fit.json --qubits 4 --backend analytic --times"
    by_day, by_night = (qecd_(f"{line} {time}").stderr for time in (20.5, 21))
    assert (by_day.count("has a trend"), by_day.count("never saw")) == (1, 0)
    assert "never saw" in by_night
    with pytest.warns(qecd.PoorFitWarning, match="has a trend"):
        qecd.Fit.load("fit.json")


@pytest.mark.usefixtures("scratch_folder")
def test_the_forecast_that_is_suggested_for_a_pattern_keeps_to_its_steps():
    np.savetxt("data.txt", np.transpose([1990 + np.arange(60) / 4, [2, 0, 5, 1] * 15]))
    suggested = qecd_("fit data.txt --out fit.json").stdout.splitlines()[-1]
    result = qecd_(f"{suggested.removeprefix('qecd ')} --csv -")
    assert "Warning" not in result.stderr
    assert read_csv(result.stdout)["mean(2)"][:5] == pytest.approx([1, 2, 0, 5, 1], abs=0.1)
