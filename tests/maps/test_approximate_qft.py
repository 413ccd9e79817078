"""A QFT that is given by its gates, against dense NumPy and Qiskit's own matrices."""

import pickle
import warnings

import dense
import numpy as np
import pytest
from diagram import CIRCLE, TORUS
from parts import RoughQFT
from paths import FIXTURES
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator
from qiskit.synthesis import synth_qft_full
from scipy.optimize import minimize_scalar

import qecd
from qecd.checks.report import Doubt
from qecd.levels import VonMises

TIMES = np.array([0, 0.13, 0.7])


def rough(widths, qft=RoughQFT, preparation="exact", **options):
    with qecd.unchecked():
        usual = qecd.embed([CIRCLE, TORUS][len(widths) - 1], widths, preparation=preparation)
    return qecd.Embedding(usual.states[:-1] >> qft(usual.computer, **options))


def row(embedding, words):
    (check,) = [check for check in embedding.check() if words in check.name]
    return check


class Leaky(RoughQFT):
    def gates(self):
        circuit = super().gates()
        circuit.rxx(0.02, 0, circuit.num_qubits - 1)
        return circuit


@pytest.mark.parametrize(("widths", "qft"), [((5,), RoughQFT), ((4, 3), RoughQFT), ((2, 3), Leaky)])
def test_the_map_is_its_gates_and_its_distance_is_measured(widths, qft):
    with qecd.unchecked():
        embedding = rough(widths, qft)
    last, x = embedding.states[-1], [2.5, 1.0][: len(widths)]
    matrix = Operator(last.gates()).data
    expected = np.abs(matrix @ dense.feature_vector(widths, x)) ** 2
    assert embedding.probabilities(x).ravel() == pytest.approx(expected, abs=1e-12)
    mixed = embedding.states[1:-1](VonMises(x, 2.0))
    for before in (mixed, embedding.observables[:-1](lambda *angles: np.sin(sum(angles)))):
        after = matrix @ before.to_matrix() @ matrix.conj().T
        assert last(before).to_matrix() == pytest.approx(after, abs=1e-12)

    def gap(phase):
        return np.linalg.norm(matrix - np.exp(1j * phase) * dense.qft(widths), 2)

    least = minimize_scalar(gap, bounds=(-1.5, 1.5), options={"xatol": 1e-9}).fun
    assert last.distance == pytest.approx(least, abs=1e-6)
    assert embedding.check().ok


def test_the_distance_is_reported_and_carried_into_the_bounds():
    exact, near = qecd.embed(CIRCLE, 6), rough((6,))
    distance = row(near, "is near the QFT")
    assert distance.status == "passed"
    assert distance.error == near.states[-1].distance == pytest.approx(0.049, abs=1e-3)
    assert "0.0491" in distance.reason
    for words in ("nearly diagonalizes", "the mean over the outcomes"):
        assert row(near, words).tolerance > row(exact, words).tolerance + distance.error
    assert all(c.status == "passed" for c in near.check() if "RoughQFT" in c.name)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_bounds_hold_however_rough_it_is(degree):
    report = rough((5,), degree=degree).check()
    assert report.ok
    assert any(check.doubt is Doubt.TOO_LOOSE for check in report if "RoughQFT" in check.name)


def test_a_register_too_wide_to_measure_is_unverified_and_still_runs():
    embedding = rough((11,), preparation="hadamard")
    for words in ("is near the QFT", "the mean over the outcomes"):
        check = row(embedding, words)
        assert check.status == "unverified"
        assert "up to 10 qubits" in check.reason
    estimate = embedding.run(2.5, [0], shots=None).estimate(np.sin)
    assert estimate.mean == pytest.approx(np.sin(2.5), abs=0.01)
    budget = embedding.error_budget(np.sin, 2.5, [0])
    assert budget.bias + budget.projection == pytest.approx(estimate.mean - np.sin(2.5), abs=1e-9)


@pytest.mark.parametrize("widths", [(3,), (6,), (4, 4)])
def test_the_wrong_sign_fails(widths):
    with pytest.raises(qecd.CommutationError, match="nearer to the inverse QFT"):
        rough(widths, inverse=True)


def test_it_must_say_that_it_is_approximate():
    class Unsaid(RoughQFT):
        approximate = False

    with pytest.raises(qecd.CommutationError, match="set approximate = True"):
        rough((4,), Unsaid)


def test_an_own_apply_is_held_to_the_gates():
    class Flattering(RoughQFT):
        def apply(self, value):
            return value.fourier()

    with pytest.raises(qecd.CommutationError, match="gates of Flattering carry out"):
        rough((4,), Flattering)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [(lambda c: c.reset(0), "must be unitary"), (lambda c: c.rz(Parameter("a"), 0), "Parameter")],
)
def test_gates_that_are_no_unitary_are_refused(spoil, message):
    class Spoilt(RoughQFT):
        def gates(self):
            spoil(circuit := QuantumCircuit(3))
            return circuit

    with pytest.raises(qecd.CommutationError, match=message):
        rough((3,), Spoilt)


def test_debiased_warns_by_a_bound_that_holds_and_calibrated_is_right(tmp_path):
    embedding, truth = rough((4,)), np.sin(2.5 + CIRCLE.frequencies[0] * TIMES)
    embedding.run(2.5, TIMES, shots=None, readout="debiased").save(tmp_path / "run.json")
    with pytest.warns(UserWarning, match="assumes the exact QFT") as caught:
        estimate = qecd.load(tmp_path / "run.json").estimate(np.sin)
    bound = float(str(caught[0].message).split("up to ")[1].split(",")[0])
    assert 0.01 < np.abs(estimate.mean - truth).max() < bound < 1
    assert estimate.exact == pytest.approx(truth)
    with warnings.catch_warnings(action="error"):
        run = embedding.run(2.5, TIMES, shots=None, readout="calibrated")
        assert run.estimate(np.sin).mean == pytest.approx(truth, abs=1e-10)


def test_a_checkpoint_tells_two_degrees_apart_and_a_pickle_keeps_them(tmp_path):
    first = rough((5,))
    assert pickle.loads(pickle.dumps(first)).states[-1].distance == first.states[-1].distance
    first.run(2.5, [0], checkpoint=tmp_path / "kept")
    with pytest.raises(qecd.InputError, match="model differ"):
        rough((5,), degree=2).run(2.5, [0], checkpoint=tmp_path / "kept")


def test_a_stored_debiased_run_still_warns():
    with pytest.warns(UserWarning, match="assumes the exact QFT"):
        estimate = qecd.load(FIXTURES / "run-3-approximate-qft.json").estimate(np.sin)
    assert estimate.mean == pytest.approx(np.sin(2.5 + 2 * np.pi * estimate.times), abs=0.3)


def test_gates_that_are_no_qft_at_all_are_loud():
    class Unswapped(RoughQFT):
        def gates(self):
            return synth_qft_full(5, do_swaps=False)

    embedding = rough((5,), Unswapped)
    assert row(embedding, "is near the QFT").status == "unverified"
    with pytest.warns(UserWarning, match=r"distance of \S+ from the QFT.*its swaps"):
        embedding.run(2.5, [0])
