"""Errors and spreads scale with the observable, even where its square is no float."""

import numpy as np
import pytest
from diagram import CIRCLE

import qecd
from qecd.levels import VonMises

STARTS = pytest.mark.parametrize("x", [1.0, VonMises(1, 3)])


def assert_scales(figures):
    usual = np.array(figures(1.0, "sin(θ)"))
    assert np.isfinite(usual).all()
    assert usual.any()
    for unit in 1e200, 1e-200:
        scaled = np.array(figures(unit, f"{unit} * sin(θ)")) / unit
        assert scaled == pytest.approx(usual, rel=1e-6, abs=1e-9)


def errors_of(estimate):
    return estimate.stderr, estimate.spread


@STARTS
@pytest.mark.parametrize("readout", ["plain", "debiased", "calibrated"])
def test_an_estimate(x, readout):
    run = qecd.embed(CIRCLE, 4).run(x, [0, 0.1], readout=readout, seed=1)
    assert_scales(lambda unit, f: errors_of(run.estimate(f)))


@STARTS
def test_the_ideal_measurement(x):
    model = qecd.embed(CIRCLE, 3)
    assert_scales(lambda unit, f: errors_of(model.ideal_measurement(f, x, [0, 0.1], seed=1)))


@STARTS
@pytest.mark.parametrize("n_qubits", [3, 20])
def test_the_error_budget(x, n_qubits):
    with qecd.unchecked():
        model = qecd.embed(CIRCLE, n_qubits, preparation="hadamard")
    assert_scales(lambda unit, f: model.error_budget(f, x, [0, 0.1], shots=1).monte_carlo)


def test_the_shots_that_an_accuracy_needs():
    assert_scales(lambda unit, f: unit * qecd.resources(CIRCLE, f, unit / 30)["debiased"].shots)


def test_each_time_has_its_own_size():
    model = qecd.embed(CIRCLE, 12, preparation="hadamard")
    run = model.run(0.001, [0, 0.5], shots=20, seed=1, backend="analytic")
    for i, error in enumerate(run.estimate("exp(400 cos(θ))").stderr):
        outcomes = np.repeat(np.ravel(list(run.counts(i))), list(run.counts(i).values()))
        logs = 400 * np.cos(2 * np.pi * outcomes / 2**12)
        by_hand = np.exp(logs - logs.max()).std(ddof=1) / np.sqrt(20) * np.exp(logs.max())
        assert error == pytest.approx(by_hand, rel=1e-6, abs=0)
