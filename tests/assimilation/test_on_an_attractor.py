"""The filter on the loop and on a kernel basis, against orbits from an ODE solver."""

import warnings

import numpy as np
import pandas as pd
import pytest
from flows import orbit
from paths import MEASURED
from twins import Errors, model_of, observed, twin

import qecd

pytestmark = pytest.mark.usefixtures("unchecked")

ROWS, NOISE = 16_000, np.sqrt(2)
TIMES, SEEN, TRUTH = observed("Lorenz", "xyz", 8, NOISE, 200)
X = {"x": SEEN["x"]}
BASES = pytest.mark.parametrize("qubits", [None, 6], ids=["loop", "kernel"])


def short(qubits=None):
    return model_of("Lorenz", ROWS, qubits)


def test_x_gives_the_whole_state_with_an_honest_spread():
    analysis = qecd.assimilate(short(), TIMES, X, noise=NOISE)
    found = Errors.of(analysis, TRUTH, 20)
    assert found.errors.mean() < 1
    assert 0.75 < found.ratios[1] < 1.3
    low, high = analysis.quantiles("z", [0.1, 0.9])
    assert 0.7 < np.mean((low <= TRUTH[:, 2]) & (TRUTH[:, 2] <= high)) < 0.95


def test_the_first_analysis_is_bayess_rule_on_the_rows():
    rows = orbit("Lorenz")[:ROWS]
    densities = np.exp(-((rows[:, 0] - 5) ** 2) / 8) / np.sqrt(8 * np.pi)
    analysis = qecd.assimilate(short(), 0, {"x": 5}, noise=2)
    assert analysis.log_likelihood == pytest.approx(np.log(densities.mean()), abs=0.01)
    expected = np.average(rows[:, 2], weights=densities)
    assert analysis.estimate("z").mean == pytest.approx([expected], abs=0.6)


def test_uneven_times_gaps_and_formulas():
    rng, fine = np.random.default_rng(0), orbit("Lorenz")[70_000:72_000]
    steps = np.sort(rng.uniform(0, 1999, 250))
    truth = np.transpose([np.interp(steps, range(2000), column) for column in fine.T])
    values = {"x + y": truth[:, 0] + truth[:, 1] + rng.normal(0, 2, 250), "z": truth[:, 2].copy()}
    values["z"][rng.random(250) < 0.8] = values["x + y"][100:104] = np.nan
    analysis = qecd.assimilate(short(), steps / 100, values, noise={"x + y": 2, "z": 1})
    assert Errors.of(analysis, truth, 20).errors.mean() < 0.8


def test_after_a_very_long_gap_only_the_climate_is_known():
    analysis = qecd.assimilate(short(), [0, 1e9], {"x": [5, np.nan]}, noise=1).estimate("z")
    z = orbit("Lorenz")[:ROWS, 2]
    assert [analysis.mean[1], analysis.spread[1]] == pytest.approx([z.mean(), z.std()], abs=1)


@BASES
def test_update_gives_what_one_call_does(qubits):
    whole = qecd.assimilate(short(qubits), TIMES[:30], {"x": X["x"][:30]}, noise=3)
    parts = qecd.assimilate(short(qubits), TIMES[:10], {"x": X["x"][:10]}, noise=3)
    parts.update(TIMES[10], {"x": 0})  # a branch, which must leave no trace
    for k in range(10, 30):
        parts = parts.update(TIMES[k], {"x": X["x"][k]})
    assert np.array_equal(parts.estimate("z").mean, whole.estimate("z").mean)
    assert parts.log_likelihood == whole.log_likelihood


@BASES
def test_the_forecast_starts_at_the_last_observation_and_is_kept(qubits, tmp_path):
    model = short(qubits)
    analysis = qecd.assimilate(model, TIMES[:50], {"x": X["x"][:50]}, noise=NOISE)
    options = {"seed": 1, "checkpoint": tmp_path / "begun"}
    run = model.run(analysis.state, [0, 0.08, 0.16], **options)
    forecast = run.estimate("z")
    assert forecast.mean[0] == pytest.approx(analysis.estimate("z").mean[-1], abs=0.2)
    assert (np.abs(forecast.mean - TRUTH[49:52, 2]) < 3 * forecast.spread).all()
    run.save(tmp_path / "run.json")
    assert np.array_equal(qecd.load(tmp_path / "run.json").estimate("z").mean, forecast.mean)
    assert model.run(analysis.state, run.times, **options).counts(1) == run.counts(1)


@BASES
def test_a_start_is_used(qubits):
    start = short().system.near(TRUTH[0])
    analysis = qecd.assimilate(short(qubits), TIMES[1], {"x": np.nan}, noise=2, start=start)
    assert analysis.estimate("z").mean == pytest.approx([TRUTH[1, 2]], abs=3 if qubits else 0.3)
    with pytest.raises(qecd.InputError, match="cannot be followed back"):
        qecd.assimilate(short(qubits), -1, {"x": 0}, noise=2, start=start)


def test_on_a_kernel_basis_it_is_the_levels_own_update():
    model = short(6)
    analysis = qecd.assimilate(model, TIMES[:5], {"x": X["x"][:5]}, noise=7)
    level, state = model.matrices, model.states[0](qecd.levels.Haar())
    for t, x in zip(np.diff(TIMES[:5], prepend=0), X["x"][:5], strict=True):
        state = level.condition(level.evolve(state, t), f"exp(-(x - {x})^2 / 98)")
    assert abs(np.vdot(state.to_vector(), analysis.state.to_vector())) == pytest.approx(1)


def test_noise_below_the_records_resolution_does_not_collapse_the_state():
    with pytest.warns(qecd.ResolutionWarning, match="less than this model resolves"):
        analysis = qecd.assimilate(short(), TIMES, {"x": TRUTH[:, 0]}, noise=1e-9)
    found = Errors.of(analysis, TRUTH, 20)
    assert found.errors.mean() < 0.15
    assert 0.5 < found.ratios[0] < 2


@BASES
@pytest.mark.parametrize("first", [80_000, 90_000])
def test_it_recovers_after_a_jump(qubits, first):
    _, later, truth = observed("Lorenz", "x", 8, NOISE, 100, first=first, seed=1)
    values, truth = np.append(X["x"][:100], later["x"]), np.vstack([TRUTH[:100], truth])
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):
        analysis = qecd.assimilate(short(qubits), TIMES, {"x": values}, noise=NOISE)
    errors = Errors.of(analysis, truth).errors
    assert errors[120:140].mean() < 1.6 * errors[20:100].mean()


def spoiled(value):
    return {"x": np.where(np.arange(200) == 100, value, X["x"])}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "noise", "message"),
    [
        ({"x": 1000 * X["x"]}, NOISE, "other units"),
        ({"x": X["x"] / 10}, NOISE, "other units"),
        ({"x": SEEN["z"]}, NOISE, "wrong column: its values look like 'z'"),
        ({"x": SEEN["z"], "y": SEEN["y"], "z": SEEN["x"]}, NOISE, "wrong column"),
        (X, NOISE / 3, "noise, 0.471, is too small"),
        ({"x": np.where(np.arange(200) % 5 == 3, -999, X["x"])}, NOISE, "at t = 0.24, .* missing"),
        (spoiled(-9999), NOISE, r"t = 8\. .* outlier"),
        (spoiled(-18 * np.sign(TRUTH[100, 0])), NOISE, r"t = 8\. .* outlier"),
    ],
)
def test_a_warning_names_the_cause(values, noise, message):
    with pytest.warns(qecd.PoorFitWarning, match=message) as caught:
        analysis = qecd.assimilate(short(), TIMES, values, noise=noise)
    assert len(caught) == 1
    if "t = 8" in message:
        assert Errors.of(analysis, TRUTH).errors[102:110].mean() < 1.5


def test_units_do_not_matter():
    rows = orbit("Lorenz")[:ROWS] * [1e-9, 1, 1e12]
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):
        attractor = qecd.from_trajectory(rows, 3600.0, coordinates=[*"xyz"], delays=1)
    model, values = qecd.embed(attractor, 20), {"x": 1e-9 * X["x"]}
    z = qecd.assimilate(model, 360_000 * TIMES, values, noise=1e-9 * NOISE).estimate("z").mean
    usual = qecd.assimilate(short(), TIMES, X, noise=NOISE).estimate("z").mean
    assert np.abs(z / 1e12 - usual)[20:].mean() < 0.2


def test_a_map_in_many_short_records():
    points = [(0.1, 0.1)]
    for _ in range(6300):
        points.append((1 - 1.4 * points[-1][0] ** 2 + points[-1][1], 0.3 * points[-1][0]))
    rows, truth = np.array(points[100:6100]), np.array(points[6150:])
    rows[::100] = np.nan
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):
        attractor = qecd.from_trajectory(rows, 1, coordinates=[*"xy"], delays=1)
    model, noise = (
        qecd.embed(attractor, attractor.n_qubits),
        np.random.default_rng(0).normal(size=151),
    )
    analysis = qecd.assimilate(model, range(151), {"x": truth[:, 0] + noise / 20}, noise=0.05)
    assert np.std(analysis.estimate("y").mean[5:] - truth[5:, 1]) < 0.012
    assert len(model.run(analysis.state, [1, 2], seed=0).times) == 2  # with no warning of a seam


def test_dates_give_the_phase_of_a_force_and_the_dates_of_the_forecast():
    dates, rng = pd.date_range("1900-01-01", periods=1240, freq="MS"), np.random.default_rng(0)
    months = dates.month.to_numpy()
    frame = pd.DataFrame({"heat": np.cos(months * np.pi / 6) + rng.normal(0, 0.1, 1240)}, dates)
    with warnings.catch_warnings(action="ignore"):
        attractor = qecd.from_trajectory(frame[:1200], period="year", delays=1)
        model, later = qecd.embed(attractor, attractor.n_qubits), frame.iloc[[1210, 1215, 1221]]
        analysis = qecd.assimilate(model, later.index[:2], later[:2], noise=5)
        analysis = analysis.update(later.index[2:], later[2:])
        run = model.run(analysis.state, dates[[1222, 1227]], seed=0)
        forecast = run.estimate("heat").mean
    table = analysis.estimate("heat").to_pandas()
    assert list(table.index) == list(later.index) == analysis.dates
    assert table["mean"].to_numpy() == pytest.approx(np.cos(later.index.month * np.pi / 6), abs=0.1)
    assert forecast == pytest.approx(np.cos(months[[1222, 1227]] * np.pi / 6), abs=0.1)
    with pytest.raises(qecd.InputError, match="must be dates too"):
        analysis.update(5000, {"heat": 0})


def test_a_long_call_shows_progress(capsys):
    qecd.assimilate(short(), TIMES[:3], {"x": X["x"][:3]}, noise=NOISE, progress=True)
    assert "Assimilating" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(("seen", "every", "most"), [("xyz", 25, 0.45), ("x", 8, 0.75)])
def test_lorenz_from_a_full_record(seen, every, most):
    found, _ = twin("Lorenz", seen, every, NOISE)
    assert found.errors.mean() <= most
    assert all(0.75 <= ratio <= 1.3 for ratio in found.ratios)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.1, 1, 3])
@pytest.mark.parametrize(("name", "noise"), [("Lorenz", NOISE), ("Rössler", 0.8), ("Chen", 1.4)])
def test_the_spread_is_honest_or_a_warning_says_why_not(name, noise, factor):
    found, caught = twin(name, "x", 8, factor * noise, first=100_000, seed=5)
    assert caught or all(0.75 <= ratio <= 1.3 for ratio in found.ratios)


@pytest.mark.slow
@pytest.mark.parametrize("qubits", [7, 8])
def test_on_a_kernel_basis_x_gives_z(qubits):
    times, values, truth = observed("Lorenz", "x", 8, NOISE, 1200)
    z = qecd.assimilate(model_of("Lorenz", kernel_qubits=qubits), times, values, noise=NOISE)
    misses = (z.estimate("z").mean - truth[:, 2])[200:]
    assert np.sqrt(np.mean(misses**2)) < 0.35 * truth[:, 2].std()


@pytest.mark.slow
def test_the_measured_laser_is_seen_through_noise():
    if not (path := MEASURED / "laser_santa_fe.csv").exists():
        pytest.skip("The measured records are not part of qecd.")
    rows = pd.read_csv(path).to_numpy()[:, 0]
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):
        attractor = qecd.from_trajectory(rows[:8000], 1, coordinates=["light"])
    values = {"light": rows[8000:] + np.random.default_rng(0).normal(0, 20, len(rows) - 8000)}
    model = qecd.embed(attractor, attractor.n_qubits)
    light = qecd.assimilate(model, range(len(rows) - 8000), values, noise=20).estimate("light")
    assert np.std(light.mean - rows[8000:]) < 8
