"""Attractors: how they are made, and their warnings, checks, files and commands."""

import json
import pickle
import shlex
from pathlib import Path

import numpy as np
import odes
import pandas as pd
import pytest
from commands import qecd_, read_csv
from flows import orbit
from matplotlib.figure import Figure
from paths import FIXTURES
from scipy import ndimage, stats

import qecd
from qecd.levels import Haar, StatisticalLevel, VonMises
from qecd.levels.statistical import query_of
from qecd.systems import Attractor, Lorenz63, Pendulum, Product, Rossler

pytestmark = pytest.mark.filterwarnings("ignore:The record is short")

ROWS, KNOWN, DT, XYZ = orbit("Lorenz", 24_000), 20_000, 0.01, ("x", "y", "z")
RECORD, X = ROWS[:KNOWN], ROWS[21_000]
CLOCK = DT * np.arange(KNOWN)
NOISE = np.random.default_rng(0).normal(size=(2000, 2))
WAVE = np.column_stack([np.sin(5 * CLOCK), np.cos(5 * CLOCK)])


@pytest.fixture(scope="module")
def lorenz():
    return qecd.from_trajectory(RECORD, DT, coordinates=XYZ)


def model_of(attractor, **options):
    with qecd.unchecked():
        return qecd.embed(attractor, attractor.n_qubits, **options)


def forecast(attractor, x, times, column=0):
    run = model_of(attractor).run(attractor.near(x), times, seed=0)
    return run.estimate(attractor.coordinates[column])


def henon(rows):
    states = [(0.1, 0.1)]
    for _ in range(rows + 99):
        x, y = states[-1]
        states.append((1 - 1.4 * x * x + y, 0.3 * x))
    return np.array(states[100:])


def test_a_forecast_follows_the_later_rows(lorenz):
    model, leads = qecd.embed(lorenz, lorenz.n_qubits), np.array([0, 20, 50])
    assert 2**lorenz.n_qubits >= 16 * KNOWN
    assert lorenz.delays == 1
    for start in (21_000, 22_222, 23_456):
        estimate = model.run(lorenz.near(ROWS[start]), leads * DT, seed=1).estimate("z")
        assert estimate.mean == pytest.approx(ROWS[start + leads, 2], abs=0.5)
        assert estimate.mean == pytest.approx(estimate.exact, abs=0.05)
        assert (estimate.stderr < estimate.spread / 10).all()


def test_the_weights_put_the_mean_of_the_analogues_at_their_state(lorenz):
    """Weights that only fall with the distance leave it to one side."""
    misses = []
    for x in ROWS[21_000::100]:
        analogues = lorenz.near(x)
        gaps = ([point.x for point in analogues.components] - x) / RECORD.std(axis=0)
        squares = (gaps**2).sum(axis=1)
        by_distance = 1 / (squares + np.sort(squares)[1])
        means = [np.average(gaps, 0, weights) for weights in (analogues.weights, by_distance)]
        misses.append(np.linalg.norm(means, axis=1))
    ours, untilted = np.mean(misses, axis=0)
    assert ours < 0.7 * untilted


@pytest.mark.filterwarnings("ignore::qecd.PoorFitWarning")
def test_smooth_noise_has_no_skill_once_it_has_forgotten_its_state(rng):
    """Its correlation is exp(-(lead / 40)²). Only a row's own neighbours would know more."""
    noise = ndimage.gaussian_filter1d(rng.normal(size=(6000, 6)), 20, axis=0)
    skill = qecd.from_trajectory(noise, 1, delays=1).skill
    assert skill.errors[0] < 0.7
    assert skill.errors[skill.leads > 100].min() > 0.9
    assert skill.horizon < 100


def test_the_loop_gives_the_orbit_between_its_rows(lorenz):
    times = np.array([0, 0.004, 0.3351])
    truth = odes.solution(odes.lorenz, RECORD[700], times).T
    assert lorenz.evolve(RECORD[700], times) == pytest.approx(truth, abs=5e-3)
    angles = np.random.default_rng(0).uniform(0.01, 6.2, (20, 1))
    assert lorenz.to_angles(lorenz.from_angles(angles)) == pytest.approx(angles, abs=1e-8)


def test_units_offsets_and_constant_columns_change_nothing(lorenz):
    sizes, offsets = np.array([1e-200, 1e120, 1]), np.array([0, 0, 1e9])
    other = np.column_stack([ROWS * sizes + offsets, np.full(len(ROWS), 0.1), 0 * ROWS[:, 0]])
    attractor = qecd.from_trajectory(other[:KNOWN], 1e-12)
    assert qecd.check_system(attractor).ok
    assert attractor.skill.errors == pytest.approx(lorenz.skill.errors, abs=1e-3)
    exact = forecast(attractor, other[21_000], 50e-12, column=1).exact / sizes[1]
    assert exact == pytest.approx(forecast(lorenz, X, 0.5, column=1).exact, abs=1e-3)
    with pytest.raises(qecd.InputError, match="far from the attractor"):
        attractor.near(other[21_000] * [1, 1, 1, 5, 1])


def test_one_column_takes_delays_and_cuts_a_longer_history():
    attractor = qecd.from_trajectory(RECORD[:8000, 0], DT)
    history = ROWS[:21_001, 0].copy()
    history[5] = np.nan
    assert attractor.delays > 1
    assert attractor.near(history) == attractor.near(history[-attractor.delays :, None])
    assert forecast(attractor, history, 0.2).mean == pytest.approx(ROWS[21_020, 0], abs=0.5)
    assert qecd.check_system(attractor).ok
    with pytest.raises(qecd.InputError, match=f"the latest {attractor.delays} rows, oldest first"):
        attractor.near(history[-1])
    with pytest.raises(qecd.InputError, match=r"system\.near"):
        model_of(attractor).run(RECORD[10, 0], 0)


def test_a_map_is_forecast_from_its_rows():
    rows = henon(3100)
    attractor = qecd.from_trajectory(rows[:3000], 1)
    assert forecast(attractor, rows[3050], [1, 2, 3]).mean == pytest.approx(
        rows[3051:3054, 0], abs=0.05
    )


def test_analogues_keep_their_place_on_a_loop_that_overlaps_itself(tmp_path):
    rows = np.tile([0, 1, 0, -1.0], 50)  # after 0 comes either 1 or -1
    attractor = qecd.from_trajectory(rows, 1, delays=2)
    model = qecd.embed(attractor, attractor.n_qubits)
    for history, sign in ([-1, 0], 1), ([1, 0], -1):
        start = attractor.near(history)
        model.run(start, [1, 3], seed=0).save(tmp_path / "run.json")
        estimate = qecd.load(tmp_path / "run.json").estimate("y1")
        assert estimate.exact == pytest.approx([sign, -sign])
        assert estimate.mean == pytest.approx([sign, -sign], abs=0.02)
        moved = StatisticalLevel(attractor).evolve(start, 2)
        assert model.run(moved, 1, seed=0).estimate("y1").exact == pytest.approx(-sign)


def test_aer_agrees_with_the_closed_form():
    attractor = qecd.from_trajectory(henon(100)[:, :1], 1, delays=2)
    model, start = qecd.embed(attractor, 11), attractor.near(henon(120)[:, :1])
    runs = [model.run(start, [0, 1.5], backend=name, seed=3) for name in ("aer", "analytic")]
    first, second = (run.estimate("y1") for run in runs)
    assert [run.provenance["backend"] for run in runs] == ["aer", "analytic"]
    assert (np.abs(first.mean - second.mean) < 4 * np.hypot(first.stderr, second.stderr)).all()
    assert first.spread == pytest.approx(second.spread, abs=0.03)


def test_spread_out_measures_average_the_rows(lorenz):
    model = model_of(lorenz)
    climate = model.run(Haar(), [0, 100], seed=0).estimate("z")
    assert climate.exact == pytest.approx(RECORD[:, 2].mean(), abs=1e-3)
    assert climate.spread == pytest.approx(RECORD[:, 2].std(), rel=0.1)
    weights = stats.vonmises(1e6).pdf(2 * np.pi * (np.arange(KNOWN) - 5030) / KNOWN)
    bump = model.run(VonMises(RECORD[5000], 1e6), 0.3, seed=0).estimate("z")
    assert bump.exact == pytest.approx(np.average(RECORD[:, 2], weights=weights), abs=1e-3)


def test_a_state_off_the_attractor_is_doubted_and_then_refused(lorenz):
    circle = qecd.from_trajectory(WAVE, DT)
    with pytest.warns(qecd.PoorFitWarning, match="off the attractor"):
        circle.near([1.2, 0])
    for x in ([100, 0, 0], X[::-1], [1e300, 0, 0]):
        with pytest.raises(qecd.InputError, match="far from the attractor"):
            lorenz.near(x)
    with pytest.raises(qecd.InputError, match=r"Start from system\.near\(x\)"):
        model_of(lorenz).run(X, 0)


def test_a_named_state_may_have_another_order(lorenz):
    table = pd.DataFrame(ROWS[:21_001], columns=XYZ)[["z", "x", "y"]]
    assert lorenz.near(table) == lorenz.near(table.iloc[-1]) == lorenz.near(X)


def test_a_run_says_when_it_gives_the_climate(lorenz):
    horizon = lorenz.skill.horizon
    assert 3 < horizon < 10
    assert f"ends at a lead of {horizon:.3g}" in repr(lorenz.skill)
    start = lorenz.near(X, horizon=30)
    model_of(lorenz).run(start, horizon)
    with pytest.warns(qecd.HorizonWarning, match="giving the climate"):
        model_of(lorenz).run(start, [0, 30])
    with pytest.warns(qecd.HorizonWarning, match="only forwards"):
        model_of(lorenz).run(start, -0.01)


def test_analogues_keep_clear_of_seams_and_a_run_that_crosses_one_says_so():
    attractor = qecd.from_trajectory(RECORD.reshape(50, 400, 3), DT)
    start = attractor.near(X, horizon=3)
    rows = np.array([part.angles[0] for part in start.bumps(attractor)]) * KNOWN / (2 * np.pi)
    assert (rows % 400 <= 99 + 1e-6).all()
    with pytest.warns(qecd.HorizonWarning, match=r"After t = 0\.09, 100% of the start crosses"):
        model_of(attractor).run(RECORD[790], 0.2)
    with pytest.warns(qecd.HorizonWarning, match="crosses a seam"):
        model_of(attractor).run(VonMises(RECORD[790], 1e8), 0.2)
    with pytest.warns(qecd.HorizonWarning, match="crosses a seam"):
        attractor.evolve(RECORD[805], -0.06)
    with pytest.raises(qecd.InputError, match="no record goes on for so long"):
        attractor.near(X, horizon=4)


def test_what_a_loop_cannot_serve_is_refused_or_warned_of(lorenz):
    for readout in ("debiased", "calibrated"):
        with pytest.raises(qecd.InputError, match='Use readout="plain"'):
            model_of(lorenz).run(lorenz.near(X), 0, readout=readout)
    with pytest.raises(qecd.InputError, match="no product"):
        Product(lorenz, Pendulum())
    with pytest.raises(qecd.InputError, match="n_qubits says"):
        qecd.resources(lorenz, "x")
    assert "spoil its Fourier modes" in repr(model_of(lorenz).check("x"))
    with pytest.raises(qecd.InputError, match="Compare a run's mean"):
        model_of(lorenz).error_budget("x", lorenz.near(X), 0)
    with pytest.warns(qecd.ResolutionWarning, match=f"its n_qubits, {lorenz.n_qubits}"):
        qecd.embed(lorenz, 12, preparation="exact").run(lorenz.near(X), 0)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (NOISE, "looks like noise"),
        (NOISE[:500, 0], "looks like noise"),
        (NOISE.cumsum(axis=0), "does not come back"),
        (WAVE * np.exp(-CLOCK / 400)[:, None], "does not come back"),
        (WAVE * np.exp(-CLOCK / 3)[:, None], "does not come back"),
        (RECORD + np.outer(CLOCK, [0.1, 0, 0]), "does not come back"),
        (CLOCK, "does not come back"),
    ],
)
def test_a_record_that_is_no_attractor_is_warned_of(rows, words):
    with pytest.warns(qecd.PoorFitWarning, match=words):
        qecd.from_trajectory(rows, DT, delays=1)


def test_gaps_become_seams():
    with_nan, table = RECORD.copy(), pd.DataFrame(RECORD, index=CLOCK, columns=XYZ)
    with_nan[7000:7050], with_nan[9000, 1] = np.nan, np.inf
    pieces = qecd.from_trajectory([RECORD[:7000], RECORD[7050:9000], RECORD[9001:]], DT)
    for record in (with_nan, table.drop(CLOCK[[*range(7000, 7050), 9000]])):
        with pytest.warns(qecd.PoorFitWarning, match=r"gaps, .* in 3 stretch"):
            attractor = qecd.from_trajectory(record, DT)
        assert attractor.near(X) == pieces.near(X)


def test_tables_bring_their_names_and_their_step():
    days = pd.date_range("1900-01", periods=3000, freq="MS")
    table = pd.DataFrame({"month": days, "a (m)": RECORD[:3000, 0], "b": RECORD[:3000, 2]})
    attractor = qecd.from_trajectory(table, delays=1)
    assert attractor.coordinates == ("a (m)", "b")
    assert attractor.dt == pytest.approx(365.2425 / 12, rel=1e-4)
    assert qecd.from_trajectory(table, 1, delays=1).dt == 1
    assert forecast(attractor, RECORD[1500, [0, 2]], 0).mean == pytest.approx(RECORD[1500, 0], 0.05)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((RECORD.T, DT), r"Time comes first: give states\.T"),
        ((pd.DataFrame(RECORD[:99].T), DT), r"Time comes first"),
        ((RECORD[:30], DT), "30 row.*at least 50"),
        (([], DT), "0 row"),
        ((np.ones(500), DT), "Every column is constant"),
        ((np.c_[RECORD, np.nan * CLOCK], DT), "'y4' lacks 20,000"),
        ((RECORD,), "Give dt"),
        ((RECORD, -1), "dt must be above 0"),
        ((RECORD, CLOCK**1.1), "times are uneven"),
        ((pd.DataFrame(NOISE, index=np.sort(NOISE[:, 0])),), "times are uneven"),
        ((pd.DataFrame(RECORD, index=CLOCK), 0.02), r"own times step by 0\.01"),
        ((RECORD, CLOCK // 1), "comes twice"),
        (([RECORD, RECORD[:, :2]], DT), "same columns"),
        (("lorenz.csv", DT), "must be real numbers"),
        ((np.broadcast_to(1.0, (10**6 + 1, 1)), DT), "limits are 1,000,000 rows"),
    ],
)
def test_bad_records_get_a_clear_error(arguments, words):
    with pytest.raises(qecd.InputError, match=words):
        qecd.from_trajectory(*arguments)


def test_bad_options_get_a_clear_error():
    with pytest.raises(qecd.InputError, match="a quarter of a record's rows, which is 25"):
        qecd.from_trajectory(RECORD[:100], DT, delays=26)
    with pytest.raises(qecd.InputError, match="each of the 3 column"):
        qecd.from_trajectory(RECORD, DT, coordinates=["x"])
    with pytest.raises(qecd.InputError, match="needs chaos=True"):
        qecd.from_ode(odes.lorenz, X, duration=10)
    with pytest.raises(qecd.InputError, match="blows up"):
        Rossler(a=1)
    with pytest.raises(qecd.TooLargeError, match="limits are"):
        Lorenz63(duration=1e9)


@pytest.mark.slow
def test_from_ode_takes_chaos_only_if_asked_and_its_check_can_fail():
    rho = [28.0]

    def fun(t, y):
        return 10 * (y[1] - y[0]), y[0] * (rho[0] - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]

    with pytest.raises(qecd.NotQuasiperiodicError, match="chaos=True"):
        qecd.from_ode(fun, X)
    attractor = qecd.from_ode(fun, X, chaos=True, duration=200)
    assert 2 * np.pi / attractor.frequencies[0] == pytest.approx(200, abs=attractor.dt)
    estimate = qecd.embed(attractor, attractor.n_qubits).run(attractor.initial_state, [0, 0.2])
    assert estimate.estimate("y3").mean == pytest.approx(ROWS[[21_000, 21_020], 2], abs=0.5)
    rho[0] = 28.03
    with pytest.raises(qecd.CommutationError, match="vector_field rotates the angles"):
        qecd.embed(attractor, attractor.n_qubits)


def test_a_start_off_the_attractor_is_not_moved_in_silence():
    attractor = qecd.from_ode(odes.lorenz, [50, 50, 90], chaos=True, duration=100)
    with pytest.warns(qecd.HorizonWarning, match="y0 = .* is far from the attractor"):
        _ = attractor.initial_state


def test_a_torus_is_still_a_torus():
    system = qecd.from_ode(odes.van_der_pol(1), [0.1, 0], chaos=True, duration=50)
    assert 2 * np.pi / system.frequencies[0] == pytest.approx(6.66328686)


@pytest.mark.slow
def test_a_driven_pendulum_keeps_its_angles_and_its_phase():
    def fun(t, y):
        return y[1], 1.5 * np.cos(2 * t / 3) - np.sin(y[0]) - y[1] / 2

    period = 3 * np.pi
    attractor = qecd.from_ode(fun, [1, 0], ["q", "p"], period=period, angles=["q"], chaos=True)
    assert list(attractor.skill.by_coordinate) == ["q", "p"]
    model, times = qecd.embed(attractor, attractor.n_qubits), np.array([0, 2.0, 5])
    x = odes.solution(fun, [1, 0], np.array([0, 7 * period]))[:, -1]
    with pytest.warns(qecd.PoorFitWarning, match="phase 0"):
        start = attractor.near(x)
    assert start == attractor.near([*x, 0])
    timed = query_of(attractor.near({"t": 7 * period, "q": x[0], "p": x[1]}))
    assert np.cos(timed.rows[-1, -1]) == pytest.approx(1)
    run, truth = model.run(start, times, seed=0), odes.solution(fun, x, times)
    assert run.estimate("sin(q)").mean == pytest.approx(np.sin(truth[0]), abs=0.1)
    assert run.estimate("p").mean == pytest.approx(truth[1], abs=0.1)


@pytest.mark.slow
def test_a_bursting_neuron_does_not_blow_up():
    def fun(t, state):
        x, y, z = state
        return y - x**3 + 3 * x * x - z + 3.25, 1 - 5 * x * x - y, 0.006 * (4 * (x + 1.6) - z)

    assert qecd.check_system(qecd.from_ode(fun, [0, 0, 3], chaos=True, duration=10_000)).ok


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "fun"),
    [
        (lambda: Lorenz63(duration=200), odes.lorenz),
        (lambda: Rossler(c=9, duration=1600), odes.roessler(9)),
    ],
)
@pytest.mark.filterwarnings("ignore:The forecasts are too sure")
def test_the_ready_made_flows_follow_their_equations(make, fun):
    system = make()
    x = odes.solution(fun, system.from_angles(np.ones(1)), np.array([0, 3000 * system.dt]))[:, -1]
    times = system.dt * np.array([0, 10, 25])
    truth = odes.solution(fun, x, times)
    assert system == make()
    assert system.evolve(x, times) == pytest.approx(np.transpose(truth), abs=1e-6)
    assert forecast(system, x, times).mean == pytest.approx(truth[0], abs=0.5)
    assert {check.status for check in qecd.check_system(system)} == {"passed"}


def test_an_attractor_comes_back_from_a_file_a_pickle_and_a_checkpoint(lorenz, tmp_path):
    lorenz.save(tmp_path / "a.json")
    options = {"times": [0.1, 0.2], "checkpoint": tmp_path / "c"}
    run = model_of(lorenz).run(lorenz.near(X), **options)
    for copy in (qecd.load_system(tmp_path / "a.json"), pickle.loads(pickle.dumps(lorenz))):
        assert isinstance(copy, Attractor)
        assert (repr(copy.skill), copy.near(X)) == (repr(lorenz.skill), lorenz.near(X))
        assert model_of(copy).run(copy.near(X), **options).counts(1) == run.counts(1)
    attached = qecd.attach(tmp_path / "c").result()
    assert np.array_equal(attached.quantiles("x", [0.1, 0.9]), run.quantiles("x", [0.1, 0.9]))
    with pytest.raises(qecd.InputError, match="another"):
        model_of(lorenz).run(lorenz.near(ROWS[22_000]), **options)


def test_stored_attractors_open():
    rows, attractor = henon(320), qecd.load_system(FIXTURES / "system-1-attractor.json")
    angles = 2 * np.pi * np.arange(20)[:, None] / 300
    assert attractor.from_angles(angles) == pytest.approx(rows[:20])
    assert forecast(attractor, rows[100], 1).mean == pytest.approx(rows[101, 0], abs=0.1)
    estimate = qecd.load(FIXTURES / "run-2-attractor.json").estimate("y1")
    assert estimate.mean == pytest.approx(rows[101:103, 0], abs=0.1)
    assert estimate.mean == pytest.approx(estimate.exact, abs=0.03)


@pytest.mark.parametrize(
    "damage",
    [
        {"rows": "AAAA"},
        {"lengths": [299]},
        {"dt": 2},
        {"method": {}},
        {"errors": [[1]]},
        {"y0": "x"},
    ],
)
def test_a_damaged_attractor_is_refused(damage, tmp_path):
    fields = json.loads((FIXTURES / "system-1-attractor.json").read_text()) | damage
    (tmp_path / "a.json").write_text(json.dumps(fields))
    with pytest.raises(qecd.InputError, match="is damaged"):
        qecd.load_system(tmp_path / "a.json")


def test_the_command_line_leads_from_a_chaotic_record_to_its_forecast(scratch_folder):
    rows = henon(1510)[:, 0]
    Path("my map.csv").write_text("x (m)\n" + "\n".join(map(str, rows[:1500])))
    offer = qecd_("fit 'my map.csv' --step 2").stderr.splitlines()[-1]
    assert "--trajectory" in offer
    built = qecd_(f"{offer.removeprefix('qecd ')} --plot skill.png").stdout
    assert "Skill ends" in built
    table = read_csv(qecd_(f"{built.splitlines()[-1].removeprefix('qecd ')} --csv -").stdout)
    assert table["t"][:3] == pytest.approx([0, 2, 4])
    assert table["mean(x (m))"][:3] == pytest.approx(rows[1499:1502], abs=0.05)
    assert table["spread(x (m))"][-1] > 5 * table["spread(x (m))"][0]
    assert all(Path(name).stat().st_size for name in ("skill.png", "forecast.png"))
    summary = json.loads(qecd_("fit 'my map.csv' --trajectory --delays 3 --json").stdout)
    assert (summary["delays"], summary["coordinates"]) == (3, ["x (m)"])
    assert "--delays goes with" in qecd_("fit 'my map.csv' --delays 3", status=2).stderr


def test_the_command_line_forecasts_from_x0():
    system = f"--system lorenz63 --param duration=200 --x0={shlex.quote(','.join(map(str, X)))}"
    table = read_csv(qecd_(f"run {system} --times 0,0.2 --observable z --csv -").stdout)
    assert table["mean(z)"] == pytest.approx(ROWS[[21_000, 21_020], 2], abs=0.5)
    assert "heaviest point" in qecd_(f"circuit {system} --time 1").stderr
    assert "--qubits" in qecd_("check --frequencies 1", status=2).stderr


def test_the_fan_and_the_cloud_show_the_runs_own_numbers(lorenz):
    run = model_of(lorenz).run(lorenz.near(X), [2, 0, 1], seed=0)
    left, right = Figure().subplots(1, 2)
    qecd.plot.fan(run, "x", truth=[3, 1, 2], ax=left)
    assert left.lines[0].get_ydata() == pytest.approx(run.estimate("x").mean[[1, 2, 0]])
    assert left.lines[1].get_ydata() == pytest.approx([1, 2, 3])
    outline = set(left.collections[0].get_paths()[0].vertices[:, 1])
    assert outline == set(run.quantiles("x", [0.1, 0.9]).ravel())
    qecd.plot.cloud(run, 1, truth=X, ax=right)
    assert right.lines[1].get_xydata().mean(axis=0) == pytest.approx(X[[0, 2]], abs=0.3)
    assert (right.get_xlabel(), right.get_ylabel()) == ("x", "z")
    orbits = qecd.plot.orbit(lorenz, lorenz.near(X), [0, 0.1], ax=Figure().gca()).lines[::2]
    assert len(orbits) == len(lorenz.near(X).weights)
    assert orbits[0].get_xydata() == pytest.approx(ROWS[[21_000, 21_010], :2], abs=0.5)
