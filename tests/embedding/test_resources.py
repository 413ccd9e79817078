"""What `resources` asks for is enough, and not much more."""

import numpy as np
import pytest
from commands import qecd_
from diagram import CIRCLE, TORUS, Oscillator

import qecd

TIMES = np.linspace(0, 7.3, 20)


@pytest.mark.parametrize("readout", ["plain", "debiased", "calibrated"])
@pytest.mark.parametrize(
    ("system", "x", "f", "tolerance", "preparation"),
    [
        (CIRCLE, 2.5, "sin(θ)", 0.01, "exact"),
        (Oscillator(), (2, 0), "exp(q)", 0.2, "hadamard"),
        (TORUS, (1, 2.5), "exp(3i θ1) cos(θ2)", 0.1, "hadamard"),
    ],
)
@pytest.mark.filterwarnings("ignore::qecd.ResolutionWarning")
def test_following_the_advice_meets_the_tolerance(system, x, f, tolerance, preparation, readout):
    need = qecd.resources(system, f, tolerance, preparation=preparation)[readout]
    with qecd.unchecked():
        model = qecd.embed(system, need.n_qubits, preparation=preparation)
    run = model.run(x, TIMES, shots=need.shots, readout=readout, backend="analytic", seed=1)
    estimate = run.estimate(f)
    assert np.mean(np.abs((estimate.mean - estimate.exact).real) <= tolerance) >= 0.95
    assert need.bias <= tolerance / 2

    # With few shots the standard error is itself noisy, so take it from 10,000 times as many.
    many = model.run(
        x, TIMES, shots=10**4 * need.shots, readout=readout, backend="analytic", seed=1
    )
    allowed = (tolerance - need.bias) / 2
    assert allowed / 4 < 100 * many.estimate(f).stderr.real.max() < 1.1 * allowed


def test_the_registers_are_the_smallest_that_serve():
    needs = qecd.resources(TORUS, "sin(3θ1) + cos(4θ2)", 0.01)
    assert needs["debiased"].n_qubits == needs["calibrated"].n_qubits == (3, 4)
    plain = qecd.resources(CIRCLE, np.sin, 0.01)["plain"]
    assert plain.n_qubits == (11,)
    tight = qecd.resources(CIRCLE, np.sin, 0.012)["plain"]
    assert tight.n_qubits == (10,)
    assert 1 < tight.bias / 0.00469936 < 1.25  # the largest error in the paper's experiment


def test_ten_times_the_accuracy_takes_a_hundred_times_the_shots():
    coarse, fine = (qecd.resources(CIRCLE, np.sin, e, preparation="hadamard") for e in (1e-3, 1e-4))
    assert fine["debiased"].shots == pytest.approx(100 * coarse["debiased"].shots, rel=1e-6)


def test_gates_are_counted_on_the_backend():
    options = {"backend": "fake_jakarta", "preparation": "hadamard"}
    unitary = qecd.resources(CIRCLE, "sin(2θ)", 0.01, **options)
    circuit = (
        qecd.embed(CIRCLE, 3, preparation="hadamard").plan(1, 0, backend="fake_jakarta").pubs[0][0]
    )
    need = unitary["calibrated"]
    assert need.two_qubit_gates == need.gates["cx"] == circuit.count_ops()["cx"]
    assert need.depth == pytest.approx(circuit.depth(), abs=2)
    assert (unitary["plain"].gates, "has 7 qubits" in unitary["plain"].reason) == (None, True)
    dynamic = qecd.resources(CIRCLE, "sin(2θ)", 0.01, qft="dynamic", **options)
    assert dynamic["calibrated"].two_qubit_gates == 0


def test_a_floor_of_bias_is_out_of_reach():
    needs = qecd.resources(CIRCLE, np.sin, 0.1, p=0.5, tau=1)
    assert (needs["plain"].n_qubits, needs["debiased"].n_qubits) == (None, (2,))
    assert 'plain: Out of reach on 16 qubits a register. Use preparation="hadamard"' in str(needs)


def test_an_observable_with_many_modes():
    f = qecd.Observable.from_modes({k: 1 / (1 + k**2) for k in range(-100, 101)})
    need = qecd.resources(CIRCLE, f, 0.05, preparation="hadamard")["plain"]
    model = qecd.embed(CIRCLE, need.n_qubits, preparation="hadamard")
    estimate = model.run(0, np.linspace(0, 1e-3, 50), shots=None, backend="analytic").estimate(f)
    assert need.bias / 8 < np.abs(estimate.mean - estimate.exact).max() <= need.bias <= 0.025


def test_a_constant():
    assert {need.n_qubits for need in qecd.resources(TORUS, "3").values()} == {(1, 1)}


def test_the_command_line():
    line = "resources --frequencies 1,2 --observable sin(θ1) --preparation hadamard"
    rows = [row.split()[:2] for row in qecd_(f"{line} --tolerance 1e-3").stdout.splitlines()]
    assert ["plain", "13,1"] in rows
    assert ["debiased", "2,1"] in rows
    for options in ("--tolerance 0", "--tolerance -1", "--backend moon", "--p 2"):
        assert options.split()[0][2:] in qecd_(f"{line} {options}", status=2).stderr
