"""A finite mixture runs at its own points, and any measure gives a spread and quantiles."""

import contextlib
import json
import shutil
import sqlite3

import numpy as np
import pytest
from diagram import CIRCLE
from paths import FIXTURES
from scipy import stats

import qecd
from qecd.levels import Haar, Mixture, VonMises

POINTS, WEIGHTS = np.array([0.5, 2.5, 4.0]), np.array([0.9, 0.09, 0.01])
MIXTURE, TIMES = Mixture(POINTS, WEIGHTS), np.array([0.1, 0.35])
VALUES = np.sin(POINTS + 2 * np.pi * TIMES[:, None])


def flat(n_qubits, **options):
    with qecd.unchecked():
        return qecd.embed(CIRCLE, n_qubits, preparation="hadamard", **options)


def test_a_finite_mixture_has_one_circuit_a_point_whatever_the_seed():
    plans = [flat(6).plan(MIXTURE, TIMES, shots=3000, seed=seed) for seed in (1, 2)]
    ((_, first, shots),), ((_, second, _),) = (plan.pubs for plan in plans)
    assert (len(first), shots) == (6, 1000)
    assert np.array_equal(first, second)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("readout", "n_qubits"),
    [("plain", 8), ("debiased", 4), ("calibrated", 3), ("calibrated", 12)],
)
def test_its_estimates_scatter_round_the_weighted_mean_by_their_stderr(readout, n_qubits):
    model, scores = flat(n_qubits), []
    truth = VALUES @ WEIGHTS
    if readout == "plain":
        grid = np.sin(2 * np.pi * np.arange(256) / 256)
        truth = [model.probabilities(MIXTURE, t) @ grid for t in TIMES]
    for seed in range(30):
        run = model.run(
            MIXTURE, TIMES, shots=30_001, backend="analytic", readout=readout, seed=seed
        )
        estimate = run.estimate(np.sin)
        scores.append((estimate.mean - truth) / estimate.stderr)
    assert abs(np.mean(scores)) < 0.5
    assert 0.7 < np.std(scores) < 1.35


def test_its_counts_follow_the_weights_and_keep_their_total():
    on_grid = Mixture(2 * np.pi * np.array([1, 5, 6]) / 8, WEIGHTS)
    counts = flat(3).run(on_grid, 0, shots=1000, seed=0).counts(0)
    assert sum(counts.values()) == 1000
    expected = 1000 * flat(3).probabilities(on_grid)
    assert [counts.get((b,), 0) for b in range(8)] == pytest.approx(expected, abs=45)


def test_too_few_shots_for_every_point_still_give_an_estimate():
    estimate = flat(12).run(Mixture(np.linspace(0, 1, 500)), 0, shots=400, seed=0).estimate(np.sin)
    assert estimate.mean == pytest.approx(1 - np.cos(1), abs=0.03)


def test_the_weights_come_back_from_a_file_and_from_a_checkpoint(tmp_path):
    options = {"backend": "analytic", "readout": "calibrated", "checkpoint": tmp_path / "c"}
    run = flat(8).run(MIXTURE, TIMES, **options)
    run.save(tmp_path / "run.json")
    others = qecd.load(tmp_path / "run.json"), qecd.attach(tmp_path / "c").result()
    for other in (*others, flat(8).run(MIXTURE, TIMES, **options)):
        assert np.array_equal(other.estimate(np.sin).mean, run.estimate(np.sin).mean)


def test_a_released_run_of_a_finite_mixture_opens_and_resumes(tmp_path):
    path = shutil.copy(FIXTURES / "checkpoint-1-mixture.sqlite", tmp_path)
    with contextlib.closing(sqlite3.connect(path)) as database:
        ((text,),) = database.execute("SELECT json FROM results")
    start, times = Mixture([0.5, 2.5], [3, 1]), [0.1, 0.2, 0.3]
    resumed = flat(5).run(start, times, shots=2001, backend="analytic", checkpoint=path)
    first = json.loads(text)[0]
    for outcome, count in zip(first["outcomes"][0], first["weights"], strict=True):
        assert resumed.counts(0)[outcome,] >= count

    grid = np.sin(2 * np.pi * np.arange(32) / 32)
    for run in (resumed, qecd.load(FIXTURES / "run-1-mixture.json")):
        estimate = run.estimate(np.sin)
        truth = [flat(5).probabilities(start, t) @ grid for t in run.times]
        assert estimate.mean == pytest.approx(truth, abs=4 * estimate.stderr.max())
        assert sum(run.counts(0).values()) == run.shots


@pytest.mark.parametrize(
    ("readout", "n_qubits"), [("plain", 16), ("debiased", 4), ("calibrated", 4)]
)
def test_the_spread_is_that_of_the_measure(readout, n_qubits):
    law, options = stats.vonmises(5, loc=1), {"backend": "analytic", "readout": readout, "seed": 1}
    spreads = {
        MIXTURE: np.sqrt(np.cov(VALUES[0], aweights=WEIGHTS, ddof=0)),
        VonMises(1 - 2 * np.pi * TIMES[0], 5): np.sqrt(
            law.expect(lambda x: np.sin(x) ** 2) - law.expect(np.sin) ** 2
        ),
        Haar(): np.sqrt(0.5),
        2.5: 0,
    }
    for start, spread in spreads.items():
        estimate = flat(n_qubits).run(start, TIMES[0], shots=10**6, **options).estimate(np.sin)
        assert estimate.spread == pytest.approx(spread, abs=0.015)
        assert ("spread" in repr(estimate)) == (start != 2.5)
        assert estimate.stderr < 0.01


def test_a_complex_observable_has_a_spread_for_each_part():
    run = flat(16).run(MIXTURE, TIMES, backend="analytic", seed=0)
    parts = run.estimate("cos(theta)").spread + 1j * run.estimate("sin(theta)").spread
    assert run.estimate(lambda x: np.exp(1j * x)).spread == pytest.approx(parts)


def test_a_spread_that_the_register_cannot_resolve_is_not_a_number():
    estimate = flat(2).run(MIXTURE, TIMES, readout="debiased", seed=0).estimate(np.sin)
    assert np.isnan(estimate.spread).all()
    assert estimate.mean == pytest.approx(VALUES @ WEIGHTS, abs=4 * estimate.stderr.max())


@pytest.mark.parametrize("readout", ["plain", "debiased", "calibrated"])
def test_quantiles_are_those_of_the_measure(readout):
    options = {"shots": 10**5, "backend": "analytic", "readout": readout, "seed": 0}
    run = flat(16).run(VonMises(2, 20), [0, 0.25], **options)
    expected = stats.vonmises(20, loc=2).ppf([0.1, 0.5, 0.9])[:, None] + [0, np.pi / 2]
    assert run.quantiles("theta", [0.1, 0.5, 0.9]) == pytest.approx(expected, abs=0.02)
    points = flat(16).run(MIXTURE, 0, **options).quantiles("theta", [0.8, 0.95, 0.995])
    assert points[:, 0] == pytest.approx(POINTS, abs=1e-3)


def test_quantiles_refuse_percentages_and_warn_of_noise():
    run = flat(3).run(MIXTURE, 0, shots=60, backend="fake_jakarta", seed=0)
    with pytest.raises(qecd.InputError, match="from 0 to 1"):
        run.quantiles("theta", [10, 90])
    with pytest.raises(qecd.InputError, match="must be real"):
        run.quantiles(lambda x: 1j * x, 0.5)
    with pytest.warns(qecd.NoiseWarning, match="scatters the outcomes"):
        run.quantiles("theta", 0.5)
