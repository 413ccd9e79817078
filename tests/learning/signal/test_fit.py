"""From a record to a torus, and on through the circuits."""

import datetime
import itertools
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from commands import qecd_, read_csv
from matplotlib.image import imread
from paths import FIXTURES, MEASURED
from records import needs_measured

import qecd

FIXTURE = FIXTURES / "fit-1.json"
ALPHA = np.array([1.0, np.sqrt(2)])


def signal(t):
    a, b = np.multiply.outer(ALPHA, t)
    return 3 + np.sin(a + 1) * np.cos(b) + 0.7 * np.sin(a) + 0.2 * np.cos(2 * b)


def distance_to_lattice(frequencies, basis):
    lattice = np.array(list(itertools.product(range(-3, 4), repeat=len(basis)))) @ basis
    return np.abs(np.subtract.outer(frequencies, lattice)).min(axis=1).max()


def same_lattice(first, second, within):
    gaps = distance_to_lattice(first, second), distance_to_lattice(second, first)
    return len(first) == len(second) and max(gaps) < within


def forecast_error(fit, times, values):
    return np.sqrt(np.mean((fit.predict(times) - values) ** 2)) / values.std()


@pytest.mark.parametrize(
    "times",
    [
        np.arange(400) * 0.3,
        np.random.default_rng(0).uniform(0, 200, 300),
        np.delete(np.arange(900) * 0.3, slice(200, 450))[::-1],
    ],
    ids=["even", "uneven", "reversed, with a gap"],
)
def test_a_clean_two_torus_gives_its_frequencies_to_nine_digits(times):
    fit = qecd.fit(times, signal(times))
    assert fit.system.frequencies == pytest.approx(ALPHA, rel=1e-9)
    assert fit.predict([1000, 2000.5]) == pytest.approx(signal(np.array([1000, 2000.5])), abs=1e-7)
    assert (fit.n_qubits, fit.validation_error < 1e-8) == ((2, 3), True)


@pytest.mark.parametrize(
    "turns",
    [(10.784, 13.482), (11.007, 4.818), (6.877, 5.399), (34.407, 9.061)],
    ids=["nearly 4 to 5", "slow lines", "too short to validate", "exact to rounding"],
)
@pytest.mark.filterwarnings("ignore::qecd.PoorFitWarning")
def test_a_clean_record_is_taken_at_its_word(turns):
    t, basis = np.linspace(0, 1, 200), 2 * np.pi * np.array(turns)
    lines = np.array([(1, 0), (0, 1), (1, 1), (2, 0), (1, -2)]) @ basis
    fit = qecd.fit(t, np.cos(np.outer(t, lines) + np.arange(5)) @ [1, 0.6, 0.8, 0.6, 0.5])
    assert same_lattice(fit.system.frequencies, basis, 1e-8)


def test_infinitely_many_lines():
    t = np.arange(1000) * 0.25
    fit = qecd.fit(t, np.exp(np.sin(t) + 0.5 * np.cos(ALPHA[1] * t)))
    assert fit.system.frequencies == pytest.approx(ALPHA, rel=1e-9)


@pytest.mark.parametrize(
    ("origin", "unit", "mean", "size"), [(1.7e9, 3600, 3e8, 1), (-5, 1e-9, 0, 1e-20)]
)
def test_any_origin_step_and_mean_with_missing_values(origin, unit, mean, size):
    t = np.arange(400) * 0.3
    values = mean + size * signal(t)
    values[::7] = np.nan
    fit = qecd.fit(origin + unit * t, values)
    assert np.array(fit.system.frequencies) * unit == pytest.approx(ALPHA, rel=1e-6)
    assert fit.rows == 342


@pytest.mark.parametrize(
    "basis", [[0.31], [0.31, 0.47 * 2**0.5, 1.013], [0.31, 0.6647, 1.013, 2.2113]]
)
def test_validation_finds_the_dimension_under_noise(basis, rng):
    t = np.arange(3000.0)
    angles = np.outer(basis, t)
    clean = np.sin(angles).sum(axis=0) + 0.4 * np.cos(angles[0] + angles[-1])
    fit = qecd.fit(t[:2000], clean[:2000] + 0.3 * rng.normal(size=2000))
    assert same_lattice(fit.system.frequencies, basis, 1e-4)
    assert forecast_error(fit, t[2000:], clean[2000:]) < 0.1
    assert (
        qecd.fit(t[:500], clean[:500] + 3 * np.sin(angles[0, :500]), dimension=1).system.dimension
        == 1
    )


def test_a_line_that_only_the_whole_record_resolves(rng):
    """The tides M2 and N2 part after 27.5 days, and validation sees 20."""
    cycles, t = np.array([1.9322736, 2, 1.895982, 1.0027379]), np.arange(36 * 24) / 24
    values = np.cos(2 * np.pi * np.outer(t, cycles) + [4, 2, 0.3, 1]) @ [1, 0.35, 0.25, 0.15]
    noisy = values + rng.normal(0, 0.05, len(t))
    fit = qecd.fit(t[:648], noisy[:648])
    assert forecast_error(fit, t[648:], values[648:]) < 0.1


def test_a_missing_fundamental_and_a_forced_dimension(rng):
    t = np.arange(500.0)
    values = np.sin(0.4 * t) + 0.6 * np.cos(0.6 * t) + 0.01 * rng.normal(size=500)
    assert qecd.fit(t, values).system.frequencies == pytest.approx([0.2], rel=1e-4)
    assert qecd.fit(t, values, dimension=3).system.dimension == 3


@pytest.mark.parametrize("seed", range(3))
def test_a_star_that_is_seen_only_at_night(seed):
    rng = np.random.default_rng(seed)
    t = 2.45e6 + np.sort(rng.choice(400, 190, replace=False)) + rng.uniform(-0.12, 0.12, 190)
    basis = 2 * np.pi * rng.uniform(0.6, 1.8) * np.array([0.73 + 0.01 * rng.random(), 1])
    a, b = np.outer(basis, t - t[0])
    clean = (
        16 + 0.08 * np.sin(a) + 0.12 * np.sin(b) + 0.04 * np.sin(a + b + 1) + 0.03 * np.cos(2 * b)
    )
    fit = qecd.fit(t[:140], clean[:140] + 0.02 * rng.normal(size=140))
    assert same_lattice(fit.system.frequencies, basis, 0.005)
    assert forecast_error(fit, t[140:], clean[140:]) < 0.2


def test_the_forecast_follows_a_level_that_has_drifted(rng):
    t = np.arange(2000.0)
    fit = qecd.fit(t, 3 * np.sin(0.9 * t) + (t > 1000) + 0.1 * rng.normal(size=2000))
    assert fit.predict(np.arange(2000, 2700)).mean() == pytest.approx(1, abs=0.1)


def test_repeated_times_and_a_record_that_ends_flat():
    t = np.append(np.zeros(100), np.arange(30))
    assert qecd.fit(t, np.sin(t)).system.frequencies == pytest.approx([1])
    with pytest.warns(qecd.PoorFitWarning):
        qecd.fit(np.arange(200), np.arange(200) == 5)


def test_lines_that_the_record_cannot_separate_never_blow_up(rng):
    t = np.arange(300.0)
    values = (
        np.sin(0.5 * t) + np.sin(0.501 * t + 2) + np.sin(0.503 * t) + 1e-3 * rng.normal(size=300)
    )
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):
        forecast = qecd.fit(t, values).predict(np.linspace(0, 1e6, 10**4))
    assert np.abs(forecast).max() < 2 * np.abs(values).max()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["white noise", "random walk", "trend"])
def test_what_is_not_quasiperiodic_warns_with_the_error(kind, seed):
    count = [20, 100, 500, 2000][seed]
    noise, t = np.random.default_rng(seed).normal(size=count), np.arange(count)
    values = {"white noise": noise, "random walk": noise.cumsum(), "trend": t + noise}[kind]
    with pytest.warns(qecd.PoorFitWarning) as caught:
        fit = qecd.fit(t, values)
    assert f"validation error is {fit.validation_error:.2f}" in str(caught[0].message)
    assert np.abs(fit.predict(np.arange(10**4)) - values.mean()).max() < 10 * values.std()


@pytest.mark.slow
@needs_measured
@pytest.mark.parametrize(
    ("name", "value", "released", "warns"),
    [
        ("tide_honolulu_2010.asc", None, 0.2264, False),
        ("tide_fort_myers_2019.csv", "Verified (ft)", 0.8485, True),
        ("cepheid_ogle.csv", "m", 0.2361, False),
        ("lhc_beam_position.csv", "horOscillationData", 0.0334, False),
        ("sunspots_yearly.csv", None, 1.1642, True),
    ],
)
def test_measured_records(name, value, released, warns):
    series = qecd.read_series(MEASURED / name, value=value)
    cut = 3 * len(series) // 4
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = qecd.fit(series[:cut])
    assert forecast_error(fit, series.times[cut:], series.values[cut:]) <= 1.05 * released
    assert warns == bool(caught)
    if "cepheid" in name:
        assert same_lattice(np.array(fit.system.frequencies) / (2 * np.pi), [0.7410, 0.5433], 3e-4)


def test_the_circuits_give_the_fits_forecast():
    t = 2.45e6 + np.arange(400) * 0.25
    fit, later = qecd.fit(t, signal(t - t[0])), t[-1] + np.linspace(0, 50, 200)
    model = qecd.embed(fit.system, fit.n_qubits)
    limit, sampled = (
        model.run(fit.initial_state, later, shots=k, readout="debiased", seed=1).estimate(
            fit.observable
        )
        for k in (None, 10**4)
    )
    assert limit.mean == pytest.approx(fit.predict(later), abs=1e-9, rel=0)
    assert ((sampled.mean - fit.predict(later)) / sampled.stderr).std() == pytest.approx(
        1, abs=0.15
    )


def test_dates_in_and_out():
    stamps = np.datetime64("2024-03-01T06") + np.arange(300) * np.timedelta64(6, "h")
    fit = qecd.fit(stamps, signal(0.25 + np.arange(300) / 4))
    assert (fit.time_unit, fit.origin) == ("day", datetime.datetime(2024, 3, 1))
    noon = [
        datetime.datetime(2024, 6, 9, 12),
        np.datetime64("2024-06-09T12"),
        "2024-06-09T12:00",
    ]
    assert [fit.predict(date) for date in noon] == pytest.approx([signal(100.5)] * 3)
    with pytest.raises(qecd.InputError, match="dates such as"):
        fit.predict("soon")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((range(50), np.full(50, 2.5)), "constant, at 2.5"),
        ((range(5), range(5)), "too few rows: 5.*at least 20"),
        (([], []), "too few rows: 0"),
        ((np.zeros(50), range(50)), "too few rows: 1 distinct"),
        ((range(50), np.full(50, np.nan)), "too few rows: 0"),
        ((range(50), range(49)), "50 times, but 49 values"),
        ((range(50),), "both times and values"),
        ((range(50), ["a"] * 50), "values must be real numbers"),
        ((range(50), np.ones(50) * 1j), "values must be real numbers"),
        ((range(50), np.ones((50, 2, 2))), "flat list"),
        ((["a"] * 50, range(50)), "times must be numbers, or dates"),
        ((range(50), range(50), 5), "dimension must be at most 4"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(qecd.InputError, match=message):
        qecd.fit(*arguments)


def test_a_file_of_format_1_opens_and_means_what_the_manual_says(tmp_path):
    """Never regenerate this file: it stands for what users have stored."""
    fit, fields, t = qecd.Fit.load(FIXTURE), json.loads(FIXTURE.read_text()), 123.4
    phases = [
        np.dot(line["index"], fields["frequencies"]) * (t - fields["epoch"])
        for line in fields["lines"]
    ]
    waves = [
        line["cos"] * np.cos(x) + line["sin"] * np.sin(x)
        for line, x in zip(fields["lines"], phases, strict=True)
    ]
    assert fit.predict(t) == pytest.approx(fields["mean"] + sum(waves))
    assert fit.predict(t) == pytest.approx(signal(t))
    assert (fit.name, fit.origin.isoformat()) == ("level (m)", "2024-03-01T00:00:00+01:00")
    fit.save(tmp_path / "again.json")
    assert qecd.Fit.load(tmp_path / "again.json").to_dict() == fit.to_dict()
    assert fit.to_dict().items() >= (fields | {"version": 3}).items()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "newer qecd"),
        ({"format": "qecd run"}, "It is a run"),
        ({"lines": []}, "damaged"),
        ({"lines": [{"index": [1], "cos": 1, "sin": 0}]}, "damaged"),
        ({"mean": "3"}, "damaged"),
        ({"origin": "today"}, "damaged"),
        ({"origin": 2024}, "damaged: origin must be a date"),
        ({"name": 3}, "damaged: name must be text"),
        ({"time_unit": None}, "damaged: time_unit must be text"),
        ({"version": "1"}, "version must be a whole number.*another copy"),
    ],
)
def test_a_bad_fit_file(change, message, tmp_path):
    (tmp_path / "fit.json").write_text(json.dumps(json.loads(FIXTURE.read_text()) | change))
    with pytest.raises(qecd.InputError, match=message):
        qecd.Fit.load(tmp_path / "fit.json")
    with pytest.raises(qecd.InputError, match="It is a fit"):
        qecd.load(FIXTURE)


@pytest.mark.slow
@pytest.mark.usefixtures("scratch_folder")
@pytest.mark.parametrize("has_dates", [True, False])
def test_the_command_that_fit_suggests_runs(has_dates):
    days = np.arange(300) / 4
    stamps = np.datetime64("2024-03-01T00:00") + np.arange(300) * np.timedelta64(6, "h")
    rows = zip(stamps if has_dates else days - 100, signal(days), strict=True)
    Path("my data.csv").write_text("time,=1+$x^$\n" + "".join(f"{t},{v}\n" for t, v in rows))
    result = qecd_("fit 'my data.csv' --out 'my fit.json' --plot fit.png")
    assert "300 rows" in result.stderr
    assert all(text in result.stdout for text in ("1.414213562", "4.442882938", "Validation error"))
    forecast = qecd_(result.stdout.splitlines()[-1].removeprefix("qecd ") + " --csv -").stdout
    header, first, *_ = forecast.splitlines()
    assert header == "t,mean(=1+$x^$),stderr(=1+$x^$),exact(=1+$x^$)"
    assert first.startswith("2024-05-14T18:00:00," if has_dates else "-25.2,")
    assert float(first.split(",")[-1]) == pytest.approx(signal(74.75 if has_dates else 74.8))
    assert all(imread(name).std() > 0.05 for name in ("fit.png", "forecast.png"))
    fields = json.loads(qecd_("fit 'my data.csv' --time 1 --value 2 --json").stdout)
    assert (fields["rows"], fields["time_unit"]) == (300, "day" if has_dates else "unit")
    assert np.array([fields["frequencies"], fields["periods"]]) == pytest.approx(
        np.array([ALPHA, 2 * np.pi / ALPHA])
    )


@pytest.mark.slow
@pytest.mark.usefixtures("scratch_folder")
def test_a_fit_in_the_other_commands():
    line = f"run --fit {FIXTURE} --qubits 2,3 --readout debiased --shots inf --csv -"
    in_days = read_csv(qecd_(f"{line} --times 1..2..0.5").stdout)
    assert in_days["mean(level (m))"] == pytest.approx(signal(in_days["t"]))
    for times in ("2024-03-02..2024-03-03..12h", "2024-03-01T23:00Z..2024-03-03T00:00+01:00..0.5"):
        rows = qecd_(f"{line} --times {times} --save run.json").stdout
        assert [row.split(",")[0][8:] for row in rows.splitlines()[1:]] == [
            "02T00:00:00+01:00",
            "02T12:00:00+01:00",
            "03T00:00:00+01:00",
        ]
    assert qecd_(f"estimate run.json --fit {FIXTURE} --csv -").stdout == rows
    assert "level (m)" in qecd_(f"resources --fit {FIXTURE} --tolerance 0.5").stdout
    for options, message in [
        ("--times 2024-03-02..2024-03-03", "START..STOP..STEP"),
        ("--times 2024-13-45..2024-03-03..1h", "'--times'"),
        (f"--times 1 --csv {FIXTURE}", "same file"),
    ]:
        assert message in qecd_(f"{line} {options}", status=2).stderr
    without = "run --frequencies 1 --qubits 2 --x0 0 --observable θ --times 2024-03-02"
    assert "Dates need --fit" in qecd_(without, status=2).stderr


@pytest.mark.usefixtures("scratch_folder")
def test_the_command_line_warns_and_refuses(rng):
    np.savetxt("noise.txt", np.transpose([range(99), rng.normal(size=99)]))
    assert "Warning: The record is not quasiperiodic" in qecd_("fit noise.txt").stderr
    assert "same file" in qecd_("fit noise.txt --out noise.txt", status=2).stderr
    Path("empty.csv").touch()
    assert "empty" in qecd_("fit empty.csv --out fit.json", status=2).stderr
    assert not Path("fit.json").exists()
