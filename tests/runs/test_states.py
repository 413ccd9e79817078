"""Runs that start from a State of the qubits."""

import dense
import numpy as np
import pytest
from diagram import CIRCLE, TORUS, measured_distribution, model
from parts import ByRotations
from paths import FIXTURES
from qiskit.primitives import StatevectorSampler

import qecd
from qecd.levels import State, VonMises

TIMES = np.array([0, 0.13, 0.7])
WIDTHS = (3, 2)


@pytest.fixture(scope="module")
def embedding():
    return model(WIDTHS, system=TORUS, preparation=ByRotations)


@pytest.fixture
def vector(rng):
    amplitudes = rng.normal(size=32) + 1j * rng.normal(size=32)
    amplitudes[[3, 8]] = 0
    return amplitudes / np.linalg.norm(amplitudes)


def distributions(vector):
    phases = np.exp(-1j * np.outer(TIMES, dense.indices(WIDTHS) @ TORUS.frequencies))
    return np.abs((phases * vector) @ dense.qft(WIDTHS).T) ** 2


def means(vector):
    first, second = dense.grid(WIDTHS)
    return distributions(vector) @ np.sin(first - second).ravel()


@pytest.mark.parametrize("backend", ["aer", "analytic"])
def test_it_is_prepared_as_it_is(embedding, vector, backend, tmp_path):
    state, expected = State.from_matrix(np.outer(vector, vector.conj())), distributions(vector)[1]
    assert embedding.probabilities(state, 0.13).ravel() == pytest.approx(expected, abs=1e-12)
    assert measured_distribution(embedding.circuit(state, 0.13)) == pytest.approx(expected)
    embedding.run(state, TIMES, shots=None, backend=backend).save(tmp_path / "run.json")
    estimate = qecd.load(tmp_path / "run.json").estimate("sin(theta1 - theta2)")
    assert estimate.mean == pytest.approx(means(vector), abs=1e-12)
    assert estimate.exact == pytest.approx(means(vector), abs=1e-12)
    assert "chain's own distribution" in repr(estimate)
    assert "own distribution" in estimate._repr_html_()


def test_the_state_of_a_point_gives_that_points_counts():
    usual = qecd.embed(CIRCLE, 4)
    runs = [usual.run(x, TIMES, seed=1) for x in (2.5, usual.states[:-1](2.5))]
    assert runs[0].counts(2) == runs[1].counts(2)
    assert "distribution" not in repr(runs[0].estimate(np.sin))


def test_a_plan_decodes_from_its_file(embedding, vector, tmp_path):
    embedding.plan(State.from_vector(vector), TIMES, shots=2000).save(tmp_path / "plan.json")
    plan = qecd.load_plan(tmp_path / "plan.json")
    run = plan.decode(StatevectorSampler(seed=np.random.default_rng(1)).run(plan.pubs).result())
    estimate = run.estimate("sin(theta1 - theta2)")
    assert (np.abs(estimate.mean - means(vector)) < 4 * estimate.stderr).all()


def test_a_checkpoint_resumes_with_the_same_state_and_no_other(embedding, vector, tmp_path):
    path = tmp_path / "kept"
    first = embedding.submit(State.from_vector(vector), TIMES, checkpoint=path).result()
    again = embedding.run(State.from_vector(1j * vector), TIMES, checkpoint=path)
    assert again.counts(1) == first.counts(1) == qecd.attach(path).result().counts(1)
    for label in (1, 6, 30):  # one sign, anywhere
        other = np.where(np.arange(32) == label, -vector, vector)
        with pytest.raises(qecd.InputError, match="state differ"):
            embedding.run(State.from_vector(other), TIMES, checkpoint=path)
    with pytest.raises(qecd.InputError, match="x differ"):
        embedding.run([1, 2], TIMES, checkpoint=path)


def test_what_no_circuit_prepares_is_refused_by_name():
    usual = qecd.embed(CIRCLE, 3)
    pure, mixed = (usual.states[:-1](x) for x in (1.0, VonMises(1.0, 2.0)))
    assert usual.probabilities(mixed) == pytest.approx(usual.probabilities(VonMises(1.0, 2.0)))
    doubled = pure.map_registers(lambda _, r: r.with_magnitudes(lambda a: 0.0 * a))
    for state, readout, message in [
        (mixed, "plain", "x is a mixed State"),
        (pure, "debiased", "a State stands for no point"),
        (pure, "calibrated", "a State stands for no point"),
        (usual.states(1.0), "plain", "on QuantumComputer"),
        (State.from_vector([1, 0]), "plain", "registers of sizes"),
        (doubled, "plain", "trace 8"),
    ]:
        with pytest.raises(qecd.InputError, match=message):
            usual.run(state, [0], readout=readout)


def test_an_estimate_as_a_pandas_table():
    estimate = qecd.embed(CIRCLE, 3).run(2.5, TIMES).estimate(np.sin)
    table = estimate.to_pandas()
    assert (table.index.name, list(table)) == ("t", ["mean", "stderr", "exact", "spread"])
    assert table["exact"][0.13] == pytest.approx(np.sin(2.5 + 2 * np.pi * 0.13))
    assert table["mean"].tolist() == estimate.mean.tolist()


def test_stored_files_of_a_state():
    vector, times = np.array([1, 0, 0, 0, 0, 1j, 1, 1]) / 2, np.array([0, 0.1])
    phases = np.exp(-2j * np.pi * np.outer(times, dense.indices([3])))
    truth = np.abs((phases * vector) @ dense.qft([3]).T) ** 2 @ np.cos(dense.grid([3])[0])
    plan = qecd.load_plan(FIXTURES / "plan-2.json")
    decoded = plan.decode(StatevectorSampler(seed=np.random.default_rng(1)).run(plan.pubs).result())
    assert decoded.readout == "CircularMean"
    for run in (qecd.load(FIXTURES / "run-3-state.json"), decoded):
        estimate = run.estimate(np.cos, readout="plain")
        assert estimate.exact == pytest.approx(truth)
        assert estimate.mean == pytest.approx(truth, abs=0.05)


def test_a_state_too_wide_for_its_distribution_is_refused():
    with qecd.unchecked():
        wide = qecd.embed(CIRCLE, 30, preparation="hadamard")
    with pytest.raises(qecd.TooLargeError, match="at most 24 qubits"):
        wide.run(wide.states[:-1](1.0), [0], backend="analytic")
