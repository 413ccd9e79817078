"""The skill that an attractor states is what later rows get, or a warning says why not."""

import io
import re
import warnings

import numpy as np
import pytest
from families import SOURCES
from families import orbit as driven_orbit
from flows import orbit
from scipy.signal import lfilter
from tqdm import tqdm

import qecd
from qecd.forecasting.scores import Forecasts
from qecd.systems.attractor import forecaster_of

LORENZ = orbit("Lorenz", 32_000)[::2]
DT = 0.02


def noisy(rows, share, seed=0):
    return rows + share * rows.std(axis=0) * np.random.default_rng(seed).normal(size=rows.shape)


def later_skill(attractor, rows, leads):
    return qecd.hindcast(qecd.embed(attractor, attractor.n_qubits), rows, leads)


def messages_of(task):
    with warnings.catch_warnings(record=True, action="always") as caught:
        task()
    return " ".join(str(warning.message) for warning in caught)


def coverage_from(attractor, starts, lead, seen=LORENZ, **options):
    """Return how often the analogues' own 80% band holds the clean truth, in any coordinate."""
    held = []
    for k in starts:
        start = attractor.near(seen[k], **options)
        angles = np.array([point.x.angles for point in start.components])
        future = attractor.from_angles(angles + attractor.frequencies[0] * lead * DT)
        below = np.array(start.weights) @ (future < LORENZ[k + lead])
        held.append((below > 0.1) & (below < 0.9))
    return np.mean(held)


@pytest.fixture(scope="module")
def clean():
    return qecd.from_trajectory(LORENZ[:12_000], DT)


def test_the_crps_is_the_integral_that_defines_it():
    rng = np.random.default_rng(0)
    members, truth = rng.normal(size=(5, 7, 2)).round(1), rng.normal(size=(5, 2))
    weights = rng.dirichlet(np.ones(7), size=5)
    grid, step = np.linspace(-5, 5, 20_001, retstep=True)
    below = np.einsum("sm,smcg->scg", weights, members[..., None] <= grid)
    expected = step * ((below - (truth[..., None] <= grid)) ** 2).sum(axis=-1)
    assert Forecasts(members, weights, truth).crps == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The record is short")
def test_noisy_neighbours_in_time_do_not_flatter_the_skill():
    wide = SOURCES["first"]["Lorenz 96 of 20"]
    rows = noisy(driven_orbit(wide, 0.01, np.full(8000, 8.0), np.random.default_rng(0)), 0.4)
    attractor = qecd.from_trajectory(rows[:4000], 1, delays=1)
    leads, errors = attractor.skill.leads[:14], attractor.skill.errors[:14]
    assert errors == pytest.approx(later_skill(attractor, rows[4000:], leads).errors, abs=0.06)


def test_no_analogue_of_a_late_row_is_followed_past_it(clean):
    late = forecaster_of(clean).late
    for lead in 1, 500, 2500:
        positions, weights, rows = late.moved(lead)
        assert (np.where(weights > 0, positions, 0).max(axis=1) <= rows - lead).all()


@pytest.mark.slow
@pytest.mark.parametrize("columns", [[0], [0, 1, 2]])
def test_on_a_noisy_record_the_error_and_the_band_are_those_of_the_future(columns):
    rows = noisy(LORENZ[:, columns], 0.3)
    attractor = qecd.from_trajectory(rows[:10_000], DT)
    stated = attractor.skill
    later = later_skill(attractor, rows[10_000:], stated.leads[:16:5])
    assert attractor.delays > 1
    assert stated.errors[:16:5] == pytest.approx(later.errors, abs=0.07)
    assert later.to_pandas()["coverage"].between(0.7, 0.9).all()


def test_a_linear_process_gets_about_the_error_and_the_crps_of_its_best_forecast():
    rows = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=20_000))
    skill = qecd.from_trajectory(rows, 1).skill
    memory = 0.9 ** skill.leads[:6]
    best = np.sqrt(1 - memory**2)
    assert skill.errors[:6] == pytest.approx(best, abs=0.07)
    assert skill.crps["y1"][:6] == pytest.approx(best / np.sqrt(np.pi), abs=0.04)
    assert skill.persistence["y1"][:6] == pytest.approx(np.sqrt(2 - 2 * memory), abs=0.07)


@pytest.mark.slow
def test_a_column_of_noise_counts_for_less_in_distances():
    rows = np.column_stack([LORENZ, np.random.default_rng(0).normal(size=(len(LORENZ), 3))])
    attractor = qecd.from_trajectory(rows[:6000], DT, delays=1)
    scaled = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    starts = np.arange(6000, 9000, 10)
    nearest = np.array([((scaled[:5990] - scaled[k]) ** 2).sum(1).argsort()[:12] for k in starts])
    plain = np.std(scaled[nearest + 10, 0].mean(axis=1) - scaled[starts + 10, 0])
    assert later_skill(attractor, rows[6000:9000], 10 * DT).by_coordinate["y1"] < 0.6 * plain


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_told_so_and_gets_no_delays(seed):
    with pytest.warns(qecd.PoorFitWarning, match="looks like noise"):
        attractor = qecd.from_trajectory(np.random.default_rng(seed).normal(size=(1000, 2)), 1)
    assert attractor.delays == 1


@pytest.mark.slow
def test_short_records_say_how_far_the_future_may_differ():
    ratios = []
    for first in range(0, 5400, 900):
        with pytest.warns(qecd.PoorFitWarning, match="record is short") as caught:
            attractor = qecd.from_trajectory(LORENZ[first : first + 900], DT, delays=1)
        said = float(re.search(r"by ([\d.]+) or more", str(caught[0].message))[1])
        stated = attractor.skill
        is_live = stated.leads <= stated.horizon
        later = later_skill(attractor, LORENZ[8000:9500], stated.leads[is_live])
        ratios.append(np.abs(stated.errors[is_live] - later.errors).max() / said)
    assert 0.3 < np.median(ratios) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "step", "rows"), [("Lorenz", 0.04, 5000), ("Hénon", 1, 3000), ("logistic", 1, 3000)]
)
def test_a_drifting_parameter_is_told_and_a_steady_one_is_not(name, step, rows):
    source = SOURCES["first"][name]

    def told(change):
        parameters = source.parameter + np.linspace(0, change, rows)
        record = driven_orbit(source, step, parameters, np.random.default_rng(0))
        return messages_of(lambda: qecd.from_trajectory(record, step))

    assert "The record drifts" in told(source.drift / 2)
    assert not told(0)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.1, 0.5])
def test_motion_that_repeats_is_not_told_that_it_drifts(noise):
    t = 0.3 * np.arange(5000)
    rows = noisy(np.column_stack([np.cos(t) + np.cos(np.sqrt(2) * t), np.sin(t)]), noise)
    assert not messages_of(lambda: qecd.from_trajectory(rows, 0.3))


def test_a_calendar_does_not_silence_the_horizon_of_another_column():
    phase = 2 * np.pi * np.arange(6000) / 50
    rows = np.column_stack([LORENZ[:6000, 0], np.cos(phase), np.sin(phase)])
    attractor = qecd.from_trajectory(rows, DT, coordinates=["x", "c", "s"])
    run = qecd.embed(attractor, attractor.n_qubits).run(attractor.initial_state, 15.0, seed=1)
    for f in "x", "2 * x + 1":
        with pytest.warns(qecd.HorizonWarning, match="giving the climate"):
            run.estimate(f)
    assert run.estimate("c").mean == pytest.approx(np.cos(phase[-1]), abs=0.15)


@pytest.mark.slow
def test_a_noisy_start_that_says_so_gets_a_band_that_holds(clean):
    starts, seen = range(12_100, 15_900, 25), noisy(LORENZ, 0.05)
    assert 0.7 < coverage_from(clean, starts, 10, seen, noise=0.05 * LORENZ.std(axis=0)) < 0.9
    with pytest.warns(qecd.PoorFitWarning, match="noise="):
        assert coverage_from(clean, starts, 10, seen) < 0.5


def test_a_little_noise_does_not_narrow_the_band(clean):
    starts = range(12_100, 15_900, 100)
    assert coverage_from(clean, starts, 10, noise=1e-9) >= coverage_from(clean, starts, 10)


def test_noise_excuses_a_noisy_history_but_not_unrelated_rows(clean):
    clean.near(noisy(LORENZ, 0.5)[13_000:13_030], noise=4.5)
    with pytest.warns(qecd.PoorFitWarning, match="do not follow one another"):
        clean.near(LORENZ[12_100:15_100:100], noise=0.4)


@pytest.mark.parametrize("noise", [-1, [1, 2], np.nan, "much"])
def test_noise_must_be_standard_deviations(clean, noise):
    with pytest.raises(qecd.InputError, match="noise"):
        clean.near(LORENZ[13_000], noise=noise)


@pytest.mark.slow
@pytest.mark.parametrize("n_qubits", [5, 8])
def test_a_kernel_basis_of_a_double_well_is_too_sure_and_the_loop_is_not(n_qubits):
    rows, kicks = [1.0], 0.7 * np.sqrt(0.05) * np.random.default_rng(0).normal(size=20_000)
    for kick in kicks:
        rows.append(rows[-1] + 0.05 * (rows[-1] - rows[-1] ** 3) + kick)
    attractor = qecd.from_trajectory(rows, 0.05, delays=1)
    with pytest.warns(qecd.PoorFitWarning, match="learned basis is too sure"):
        qecd.embed(attractor, n_qubits, basis="kernel")
    assert attractor.skill.coverage["y1"][:12] == pytest.approx(0.8, abs=0.08)


@pytest.mark.parametrize("kind", ["map", "counts"])
def test_on_a_map_and_on_counts_every_outcome_is_a_row(kind):
    rng = np.random.default_rng(0)
    rows = driven_orbit(SOURCES["first"]["logistic"], 1, np.full(1500, 3.99), rng)[:, 0]
    rows = rows if kind == "map" else rng.poisson(LORENZ[:3000, 2])
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):
        attractor = qecd.from_trajectory(rows, 1)
    assert np.isin(attractor.from_angles(rng.uniform(0, 2 * np.pi, (500, 1))), rows).all()


@pytest.mark.filterwarnings("ignore::qecd.PoorFitWarning")
def test_rows_that_all_but_tie_pass_the_checks():
    attractor = qecd.from_trajectory(noisy(orbit("Rössler", 30_000)[:, :1], 0.1), 1, delays=1)
    angles = 2 * np.pi * np.arange(0, 30_000, 50)[:, None] / 30_000
    states = attractor.from_angles(angles)
    assert np.array_equal(attractor.from_angles(attractor.to_angles(states)), states)


def test_a_run_past_the_pooled_horizon_names_the_column_that_lasts():
    slow = lfilter([1], [1, -0.98], np.random.default_rng(0).normal(size=20_000))
    rows = np.column_stack([slow, np.random.default_rng(1).normal(size=(20_000, 12))])
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):
        attractor = qecd.from_trajectory(rows, 1, delays=1)
    lead = attractor.skill.horizon + 1
    start = attractor.near(rows[-1], horizon=lead)
    with pytest.warns(qecd.HorizonWarning, match="That of .*'y1'.* lasts"):
        qecd.embed(attractor, attractor.n_qubits).run(start, lead, seed=1)


def test_noise_may_be_given_by_name(clean):
    by_name = clean.near(LORENZ[13_000], noise={"y3": 9, "y1": 0.1, "y2": 0.2})
    assert by_name == clean.near(LORENZ[13_000], noise=[0.1, 0.2, 9])
    with pytest.raises(qecd.InputError, match="must name each"):
        clean.near(LORENZ[13_000], noise={"y3": 9})


def test_a_few_large_events_make_a_long_record_rough():
    with pytest.warns(qecd.PoorFitWarning, match="a few large events"):
        qecd.from_trajectory(np.exp(LORENZ[:8000:2, 2] / 2), 1)


def test_a_few_periods_of_a_force_are_no_trend():
    weather = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=1460))
    rows = weather + 5 * np.cos(2 * np.pi * np.arange(1460) / 365)
    assert "trend" not in messages_of(lambda: qecd.from_trajectory(rows, 1, period=365))


@pytest.mark.filterwarnings("ignore::qecd.PoorFitWarning")
def test_an_angle_whose_sine_is_constant_is_scored_by_its_cosine():
    attractor = qecd.from_trajectory(np.pi * (LORENZ[:4000, 0] > 0), 1, angles=["y1"])
    assert attractor.skill.by_coordinate["y1"][0] < 0.6


def test_the_progress_bar_moves_all_the_way_through(monkeypatch):
    shown = io.StringIO()

    def eager_bar(title, total, progress):
        return tqdm(total=total, file=shown, mininterval=0, miniters=0, bar_format="{percentage} ")

    monkeypatch.setattr("qecd.forecasting.forecaster.bar", eager_bar)
    qecd.from_trajectory(LORENZ[:6000], DT)
    percentages = np.array(shown.getvalue().split(), dtype=float)
    assert 80 < percentages.max() <= 100
    assert np.diff(percentages).max() < 15
