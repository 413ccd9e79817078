"""The filter on a torus, against Bayes's rule on a fine grid."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special

import qecd
from qecd.levels import Mixture, StatisticalLevel, TorusRotation, VonMises

pytestmark = pytest.mark.usefixtures("unchecked")

RATES = (1.3, 0.6 * np.sqrt(2))
LEVELS = [0.1, 0.9]


def model_of(dimension):
    return qecd.embed(TorusRotation(RATES[:dimension]), 5 * dimension, preparation="hadamard")


def seen(system, formulas, noise, count, seed=0):
    """Uneven times, and a gap at every fourth value."""
    rng = np.random.default_rng(seed)
    times, start = np.sort(rng.uniform(-2, count / 3, count)), rng.uniform(0, 6, system.dimension)
    angles = (start + np.outer(times, system.frequencies)).T
    values = {f: system.as_observable(f)(*angles) + rng.normal(0, noise, count) for f in formulas}
    for k, each in enumerate(values.values()):
        each[1 + k :: 4] = np.nan
    return times, values


def by_grid(system, times, values, noise, f, log_prior=lambda angles: 0 * angles[0]):
    """Return the mean, spread and quantiles at each time, and the log likelihood."""
    count = 317_811  # a Fibonacci lattice, whose points all differ in each angle
    grid = 2 * np.pi / count * (np.outer([1, 196_418][: system.dimension], range(count)) % count)
    logs, rows = log_prior(grid) - special.logsumexp(log_prior(grid)), []
    for k, t in enumerate(times):
        angles = grid + t * np.array(system.frequencies)[:, None]
        for formula, value in ((g, each[k]) for g, each in values.items() if ~np.isnan(each[k])):
            misses = (system.as_observable(formula)(*angles) - value) / noise
            logs = logs - misses**2 / 2 - np.log(np.sqrt(2 * np.pi) * noise)
        weights, each = special.softmax(logs), system.as_observable(f)(*angles)
        quantiles = np.quantile(each, LEVELS, weights=weights, method="inverted_cdf")
        rows.append([mean := weights @ each, np.sqrt(weights @ (each - mean) ** 2), *quantiles])
    return np.transpose(rows), special.logsumexp(logs)


@pytest.mark.parametrize(
    ("dimension", "formulas", "noise", "f"),
    [
        (1, ["sin(theta)"], 0.3, "cos(theta)"),
        (1, ["sin(2 theta)"], 0.02, "cos(theta)"),  # two peaks for good
        (1, ["abs(sin(theta))"], 0.2, "sin(theta) + cos(2 theta)"),
        (2, ["sin(theta1) + cos(theta2)"], 0.3, "cos(theta1)"),
        (2, ["sin(2 theta1)", "cos(theta2)"], 0.1, "sin(theta1 + theta2)"),  # two peaks
    ],
)
def test_the_analysis_is_bayess_rule(dimension, formulas, noise, f):
    model = model_of(dimension)
    times, values = seen(model.system, formulas, noise, 10)
    analysis = qecd.assimilate(model, times, values, noise=noise)
    expected, log_likelihood = by_grid(model.system, times, values, noise, f)
    estimate = analysis.estimate(f)
    assert np.array([estimate.mean, estimate.spread]) == pytest.approx(expected[:2], abs=2e-4)
    coarseness = {1: 1e-3, 2: 1e-2}[dimension]  # of the fine grid's own quantiles
    assert analysis.quantiles(f, LEVELS) == pytest.approx(expected[2:], abs=coarseness)
    assert analysis.log_likelihood == pytest.approx(log_likelihood, abs=1e-3)
    assert model.statistical.expectation(f, analysis.state) == pytest.approx(
        expected[0, -1], abs=2e-4
    )


def test_a_start_is_the_prior_at_time_0():
    model = model_of(1)
    times, values = seen(model.system, ["sin(2 theta)"], 0.3, 6)
    analysis = qecd.assimilate(model, times, values, noise=0.3, start=VonMises(1.0, 0.5))
    expected, _ = by_grid(
        model.system, times, values, 0.3, "cos(theta)", lambda x: np.cos(x[0] - 1) / 2
    )
    assert analysis.estimate("cos(theta)").mean == pytest.approx(expected[0], abs=1e-9)


def test_a_start_of_points_is_only_weighed_again():
    model = model_of(1)
    analysis = qecd.assimilate(model, 0, {"cos(theta)": 0.5}, noise=1, start=Mixture([0, np.pi]))
    assert analysis.estimate("cos(theta)").mean == pytest.approx([np.tanh(0.5)])
    run = model.run(analysis.state, 0, shots=128, readout="peak", seed=0)
    assert run.estimate("cos(theta)").mean == pytest.approx([np.tanh(0.5)], abs=0.01)


def test_it_is_the_statistical_levels_own_rule():
    model = model_of(1)
    level, analysis = model.statistical, qecd.assimilate(model, 0.5, {"sin(theta)": 0.3}, noise=0.2)
    later = level.condition(level.evolve(analysis.state, 1), "exp(-(sin(theta) - 0.9)^2 / 0.08)")
    updated = analysis.update(1.5, {"sin(theta)": 0.9}).estimate("exp(i theta)")
    assert updated.mean[-1] == pytest.approx(level.expectation("exp(i theta)", later), abs=1e-8)


def test_many_precise_observations_reach_the_limit_of_their_information():
    model, count, noise = model_of(1), 20_000, 1e-4
    times = np.arange(count) / 3
    values = np.sin(2 + RATES[0] * times) + np.random.default_rng(0).normal(0, noise, count)
    analysis = qecd.assimilate(model, times, {"sin(theta)": values}, noise=noise)
    gap = analysis.estimate(f"sin(theta - {2 + RATES[0] * times[-1]})")
    assert gap.spread[-1] == pytest.approx(noise * np.sqrt(2 / count), rel=0.01)
    assert abs(gap.mean[-1]) < 4 * gap.spread[-1]


def test_an_angle_is_observed_up_to_whole_turns():
    analysis = qecd.assimilate(model_of(1), [0, 0], {"theta": [6.2, 0.1 - 4 * np.pi]}, noise=0.1)
    expected = np.sin((6.3 - 2 * np.pi) / 2) * np.exp(-(0.1**2) / 4)
    assert analysis.estimate("sin(theta)").mean[-1] == pytest.approx(expected, abs=1e-6)


def test_update_gives_what_one_call_does_and_leaves_the_old_analysis():
    model, noise = model_of(2), {"sin(theta1)": 0.2, "cos(theta2)": 0.3}
    times, values = seen(model.system, list(noise), 0.2, 40)
    frame = pd.DataFrame(values)
    frame.iloc[:7, 1] = np.nan
    first = qecd.assimilate(model, times[:7], frame.iloc[:7, 0], noise=noise)
    before, parts = first.estimate("sin(theta2)").mean, first
    for rows in np.split(np.arange(7, 40), [1, 2, 20]):
        parts = parts.update(times[rows], frame.iloc[rows])
    whole = qecd.assimilate(model, times, frame.assign(t=times), noise=noise)
    for field in "mean", "spread":
        ours, theirs = (getattr(each.estimate("sin(theta2)"), field) for each in (parts, whole))
        assert ours == pytest.approx(theirs, abs=1e-12)
    assert parts.log_likelihood == pytest.approx(whole.log_likelihood, abs=1e-9)
    assert np.array_equal(first.estimate("sin(theta2)").mean, before)


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_units_do_not_matter(unit):
    model = model_of(1)
    times, values = seen(model.system, ["sin(theta)"], 0.2, 12)
    usual = qecd.assimilate(model, times, values, noise=0.2).estimate("cos(theta)")
    scaled = {f"{unit} * sin(theta)": unit * values["sin(theta)"]}
    other = qecd.assimilate(model, times, scaled, noise=0.2 * unit).estimate(f"{unit} * cos(theta)")
    assert other.spread / unit == pytest.approx(usual.spread)


def test_a_pendulums_forecast_follows_its_ode_and_is_kept(tmp_path):
    system, times = qecd.systems.Pendulum(amplitude=2.0), np.arange(40) / 2
    model, truth = qecd.embed(system, 7), system.evolve(system.initial_state, np.arange(44) / 2)
    values = truth[:40, 0] + np.random.default_rng(0).normal(0, 0.3, 40)
    state = qecd.assimilate(model, times, {"q": values}, noise=0.3).state
    options = {"seed": 1, "readout": "debiased", "checkpoint": tmp_path / "begun"}
    run = model.run(state, [0.5, 1, 1.5, 2], backend="analytic", **options)
    assert run.estimate("p").mean == pytest.approx(truth[40:, 1], abs=0.15)
    run.save(tmp_path / "run.json")
    assert qecd.load(tmp_path / "run.json").estimate("p").exact == pytest.approx(
        run.estimate("p").exact
    )
    again = qecd.assimilate(model, times, {"q": values}, noise=0.3).state
    assert model.run(again, run.times, backend="analytic", **options).counts(2) == run.counts(2)


def test_a_fit_gives_its_columns_and_its_dates():
    dates, days = pd.date_range("2024-01-01", periods=700, freq="3h"), np.arange(700) / 8
    frame = pd.DataFrame({"level (m)": np.sin(2.2 * days), "flow": np.cos(2.2 * days + 1)}, dates)
    fit, later = qecd.fit(frame[:400]), frame[600::5]
    model = qecd.embed(fit.system, fit.n_qubits)
    values = {fit.observables["level (m)"]: later["level (m)"]}
    analysis = qecd.assimilate(model, fit.to_times(later.index), values, noise={"level (m)": 0.05})
    flow = analysis.estimate(fit.observables["flow"]).mean
    assert flow[3:] == pytest.approx(later["flow"].to_numpy()[3:], abs=0.01)
    with pytest.raises(qecd.InputError, match=r"fit\.to_times"):
        qecd.assimilate(model, later.index, values, noise=0.05)
    with pytest.raises(qecd.InputError, match=r"fit\.observables"):
        qecd.assimilate(model, fit.to_times(later.index), later, noise=0.05)


def spoiled(values, row, value):
    return np.where(np.arange(len(values)) == row, value, values)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda t, q, p: (t, np.degrees(q), 0.1), "other units"),
        (lambda t, q, p: (t, q / 100, 0.1), "other units"),
        (lambda t, q, p: (t, p, 0.02), "wrong column"),
        (lambda t, q, p: (t, q, 0.04), r"noise, 0\.04, is too small: .* by 0\.1"),
        (lambda t, q, p: (60 * t, q, 0.1), "unit of the times"),
        (lambda t, q, p: (1.004 * t, q, 0.1), "frequencies may be a little off"),
        (lambda t, q, p: (t, spoiled(q, 100, 4), 0.1), r"t = 25\. .* outlier"),
        (lambda t, q, p: (t, spoiled(q, 100, -9999), 0.1), r"t = 25\. .* outlier"),
        (lambda t, q, p: (t, spoiled(q, 100, 1e300), 0.1), r"t = 25\. .* outlier"),
    ],
)
def test_a_warning_names_the_cause(fault, message):
    system, times = qecd.systems.Pendulum(amplitude=2.5), np.arange(300) / 4
    orbit = system.evolve(system.initial_state, times)
    times, q, noise = fault(times, *(orbit + np.random.default_rng(0).normal(0, 0.1, (300, 2))).T)
    with pytest.warns(qecd.PoorFitWarning, match=message) as caught:
        qecd.assimilate(qecd.embed(system, 4), times, {"q": q}, noise=noise)
    assert len(caught) == 1


def test_an_update_does_not_repeat_an_old_warning():
    model, times = model_of(1), np.arange(60.0)
    values = spoiled(np.sin(RATES[0] * times), 20, 2)
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):
        analysis = qecd.assimilate(model, times[:50], {"sin(theta)": values[:50]}, noise=0.1)
    assert len(analysis.update(times[50:], {"sin(theta)": values[50:]}).times) == 60


def test_a_state_that_no_grid_resolves_is_said_to_be_so():
    with pytest.warns(qecd.ResolutionWarning, match="too thinly spread"):
        qecd.assimilate(model_of(2), 0, {"sin(theta1 - theta2)": 0.3}, noise=1e-7)


@pytest.mark.parametrize(
    ("times", "values", "noise", "message"),
    [
        ([1, 0], {"theta": [0, 0]}, 1, "in order"),
        ([], {"theta": []}, 1, "times"),
        ([0, np.nan], {"theta": [0, 0]}, 1, "times"),
        ([0, 1], {"theta": [0]}, 1, "2 time"),
        ([0, 1], {"theta": [0, np.inf]}, 1, "finite"),
        ([0, 1], {"theta": ["a", "b"]}, 1, "real numbers"),
        ([0, 1], np.zeros(2), 1, "must map"),
        ([0, 1], {}, 1, "no column"),
        ([0], {"exp(i theta)": [0]}, 1, "complex"),
        ([0], {"zeta": [0]}, 1, "zeta"),
        ([0], {"theta": [0]}, 0, "above 0"),
        ([0], {"theta": [0]}, [1, 2], "or a dict"),
        ([0], {"theta": [0]}, {"phi": 1}, "no entry for 'theta'"),
    ],
)
def test_bad_input_is_refused(times, values, noise, message):
    with pytest.raises(qecd.InputError, match=message):
        qecd.assimilate(model_of(1), times, values, noise=noise)


def test_an_update_that_would_be_ignored_is_refused():
    class Mine(StatisticalLevel):
        def condition(self, state, likelihood):
            return state

    model, level = model_of(1), Mine(TorusRotation(RATES[:1]))
    top = qecd.maps.Dirac(level.system, level) >> qecd.maps.MeasureEmbedding(level, model.rkhs)
    with pytest.raises(qecd.InputError, match="Mine overrides condition"):
        qecd.assimilate(qecd.Embedding(top >> model.states[2:]), 0, {"theta": 0}, noise=1)
