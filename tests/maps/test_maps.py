"""Each map's image against the paper's formula, and the rules of composition."""

import pickle

import dense
import numpy as np
import pytest
from diagram import CIRCLE, TORUS, ShiftedFeatureMap, chains, model, torus

import qecd
from qecd.levels import (
    Haar,
    MatrixMechanics,
    Mixture,
    PointMass,
    RegisterState,
    RKHSQuantumSystem,
    State,
    StatisticalLevel,
    VonMises,
)
from qecd.maps import (
    QFT,
    Dirac,
    FeatureMap,
    HadamardPreparation,
    Map,
    MeasureEmbedding,
    ObservableMap,
    ObservableProjection,
    Preparation,
    QubitEncoding,
    StateProjection,
)

KERNEL = {"p": 0.6, "tau": 1.2}
MODES = {(1, 0): 0.5 + 0.2j, (-2, 1): 0.7, (0, 0): -0.1j, (0, -3): 0.3}
F = qecd.Observable.from_modes(MODES)
X = (1.0, 2.5)


class FromOne(MatrixMechanics):
    def indices(self, register):
        return range(1, self.shape[register] + 1)


class SineWindow(Preparation):
    def magnitudes(self, indices):
        return np.sin(np.pi * indices / (len(indices) + 1))


class AroundZero(MatrixMechanics):
    def indices(self, register):
        return range(-self.shape[register] // 2, self.shape[register] // 2)


@pytest.fixture(scope="module")
def two_torus():
    return qecd.embed(TORUS, (2, 3), **KERNEL)


def test_states_at_each_finite_level(two_torus):
    vector = dense.feature_vector((2, 3), X, **KERNEL)
    assert two_torus.states[:3](X).to_vector() == pytest.approx(vector)
    assert two_torus.states[:4](X).to_matrix() == pytest.approx(np.outer(vector, vector.conj()))
    assert two_torus.states(X).to_vector() == pytest.approx(dense.qft((2, 3)) @ vector)


def test_observables_at_each_finite_level(two_torus):
    matrix, qft = dense.self_adjoint((2, 3), MODES, **KERNEL), dense.qft((2, 3))
    assert two_torus.observables[:2](F).to_matrix() == pytest.approx(matrix)
    assert two_torus.observables(F).to_matrix() == pytest.approx(qft @ matrix @ qft.conj().T)


def test_a_measure_gives_the_mean_of_its_points_states(two_torus):
    x, y = (axis.ravel() for axis in dense.grid([5, 5]))
    density = np.exp(1.5 * np.cos(x - 1.0) + 0.4 * np.cos(y - 2.5))
    vectors = np.array(
        [dense.feature_vector((2, 3), xy, **KERNEL) for xy in zip(x, y, strict=True)]
    )
    weights = 0.6 * density / density.sum() + 0.3 / len(x) + 0.1 * (np.arange(len(x)) == 37)
    rho = (weights * vectors.T) @ vectors.conj()

    measure = Mixture([VonMises(X, (1.5, 0.4)), Haar(), (x[37], y[37])], [6, 3, 1])
    assert two_torus.states[1:3](measure).to_matrix() == pytest.approx(rho)
    qft = dense.qft((2, 3))
    expected = (qft @ rho @ qft.conj().T).diagonal().real
    assert two_torus.probabilities(measure, 0).ravel() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("measure", "pure"),
    [(PointMass(X), True), (Mixture([X, (0, 1)]), False), (VonMises(X, 9), False), (Haar(), False)],
)
def test_only_a_point_mass_gives_a_pure_state(two_torus, measure, pure):
    state = two_torus.states[1:](measure)
    rho = state.to_matrix()
    assert np.trace(rho) == pytest.approx(1)
    assert state.is_pure == (np.trace(rho @ rho).real > 0.999) == pure


@pytest.mark.parametrize("whole_algebra", [False, True])
@pytest.mark.parametrize("kernel", [{}, KERNEL, {"p": 0.1, "tau": 0.001}], ids=str)
def test_expectations_on_the_infinite_space_are_exact(whole_algebra, kernel):
    """(31) and (38) on the algebra, and (33) and (A10) on the RKHS."""
    rkhs = RKHSQuantumSystem(TORUS, whole_algebra=whole_algebra, **kernel)
    state, later = FeatureMap(TORUS, rkhs)(X), F(*(X + 0.3 * np.array(TORUS.frequencies)))
    plain = ObservableMap(TORUS, rkhs, self_adjoint=False)(F)
    assert rkhs.expectation(plain, state) == pytest.approx(F(*X), abs=1e-12)
    assert rkhs.expectation(plain, rkhs.evolve(state, 0.3)) == pytest.approx(later, abs=1e-12)
    self_adjoint = rkhs.evolve_observable(ObservableMap(TORUS, rkhs)(F), 0.3)
    assert rkhs.expectation(self_adjoint, state) == pytest.approx(later.real, abs=1e-12)


def test_the_whole_algebra_has_its_own_identities_and_the_regular_representation():
    rkhs = RKHSQuantumSystem(TORUS, whole_algebra=True, **KERNEL)
    regular = ObservableMap(TORUS, rkhs, self_adjoint=False)
    report = qecd.Embedding(FeatureMap(TORUS, rkhs), regular).check()
    passed = {c.equation for c in report if c.status == "passed"}
    assert passed == {"(12)", "(31)", "(35)", "(37)", ""}  # conditioning is not in the paper

    pi = regular >> ObservableProjection(rkhs, AroundZero(rkhs, 8))
    j = np.stack(np.meshgrid(range(-8, 8), range(-8, 8), indexing="ij"), axis=-1).reshape(-1, 2)
    matrix = pi(F).to_matrix()
    assert matrix == pytest.approx(dense.multiplication(j, MODES, inflate=False, **KERNEL))
    inner = np.abs(j).max(axis=1) < 4  # columns that the truncation does not reach
    assert pi(F * F).to_matrix()[:, inner] == pytest.approx((matrix @ matrix)[:, inner])


def test_a_state_that_is_no_feature_vector_has_expectations_too():
    rkhs = RKHSQuantumSystem(CIRCLE, **KERNEL)
    j = dense.indices([10])
    vector = np.exp(-np.abs(j[:, 0] - 3) / 9) * np.exp(0.2j * j[:, 0])
    state = RegisterState(
        None, lambda j: np.where(j == 0, -np.inf, -abs(j - 3) / 9), lambda j: 0.2 * j
    ).normalized()
    matrix = dense.self_adjoint([10], {(1,): 0.5, (-1,): 0.5}, **KERNEL)
    value = rkhs.expectation(ObservableMap(CIRCLE, rkhs)(np.cos), State.product([state]))
    assert value == pytest.approx(np.vdot(vector, matrix @ vector) / np.vdot(vector, vector))


def test_hadamard_preparation_is_conjugation_by_a_diagonal(two_torus):
    state = two_torus.states[1:4](VonMises(X, 2.0))
    ratio = 1 / np.abs(dense.feature_vector((2, 3), X, **KERNEL)) / np.sqrt(32)
    prepared = HadamardPreparation(two_torus.states[3].target)(state)
    assert prepared.to_matrix() == pytest.approx(np.outer(ratio, ratio) * state.to_matrix())


@pytest.mark.parametrize(("n", "error"), [(3, 0.0806), (5, 0.00490), (7, 0.000305)])
def test_another_index_set_with_other_magnitudes(n, error):
    windowed = model(n, matrix_level=FromOne, preparation=SineWindow)
    estimate = windowed.run(2.5, np.linspace(0, 1, 51), shots=None).estimate(np.sin)
    assert np.abs(estimate.mean - estimate.exact).max() == pytest.approx(error, rel=2e-3)


def test_another_index_set_at_any_width():
    assert model(80, matrix_level=FromOne, preparation=HadamardPreparation).check().ok
    report = model(40, matrix_level=FromOne, preparation=SineWindow).check()
    assert [c.status for c in report if c.equation == "(78)"] == ["unverified"]


def test_a_chain_is_flat_and_can_be_indexed_and_printed(two_torus):
    states = two_torus.states
    assert str(states) == "Dirac >> MeasureEmbedding >> StateProjection >> QubitEncoding >> QFT"
    assert (states[:2] >> (states[2] >> states[3:])) == states
    assert [type(step) for step in states[-2:]] == [QubitEncoding, QFT]
    assert (len(states), states.source, states.columns) == (5, TORUS, ("states",))
    assert (states[3] >> states[4]).columns == ("states", "observables")


def test_embed_builds_the_same_chains_as_by_hand(two_torus):
    states, observables = chains((2, 3), system=TORUS, **KERNEL)
    statistical, rkhs = StatisticalLevel(TORUS), states[0].target
    states = Dirac(TORUS, statistical) >> MeasureEmbedding(statistical, rkhs) >> states[1:]
    assert qecd.Embedding(states, observables) == two_torus


def test_maps_that_do_not_meet(two_torus):
    dirac, _, project, encode, qft = two_torus.states
    other = qecd.embed(TORUS, (2, 3)).states
    attempts = {
        "ends on FourierBasis": lambda: qft >> qft,
        "ends on StatisticalLevel": lambda: dirac >> project,
        r"p=0\.6.*p=0\.25": lambda: project >> other[3],
        "different columns": lambda: two_torus.observables[0] >> project,
        "Only a Map": lambda: encode >> np.sin,
        "do not belong together": lambda: FeatureMap(CIRCLE, project.source),
        "acts on states": lambda: qecd.Embedding(two_torus.observables, two_torus.states),
        "same target": lambda: qecd.Embedding(two_torus.states[:-1], two_torus.observables),
        "does not reach the qubits": lambda: two_torus.states[:3].circuit(X, 0),
        "acts on observables": lambda: two_torus.observables.circuit(X, 0),
    }
    for message, attempt in attempts.items():
        with qecd.unchecked(), pytest.raises(qecd.CompositionError, match=message):
            attempt()


def test_calling_a_map_validates_its_argument(two_torus):
    dirac, embed, project, encode, qft = two_torus.states
    matrix_state = two_torus.states[:3](X)
    for step, value in [
        (dirac, [1.0]),
        (embed, X),
        (embed, PointMass(1.0)),
        (project, matrix_state),
        (qft, matrix_state),  # of the right size, but on another level
        (encode, State.product([RegisterState.basis(32, 0)])),
        (two_torus.observables, X),
    ]:
        with pytest.raises(qecd.InputError):
            step(value)


def test_a_map_of_ones_own_with_a_plain_init():
    class Wait(Map):
        def __init__(self, level, t):
            self.source = self.target = level
            self.t = t

        def apply(self, value):
            if isinstance(value, State):
                return self.source.evolve(value, self.t)
            return self.source.evolve_observable(value, -self.t)

    states, observables = chains(6)
    wait = Wait(states[-1].source, 0.2)
    report = qecd.Embedding(states[:-1] >> wait, observables[:-1] >> wait).check()
    assert sum(check.status == "passed" and "Wait" in check.name for check in report) == 3
    with pytest.raises(qecd.CommutationError, match="Wait keep expectations"):
        qecd.Embedding(states[:-1] >> wait, observables[:-1])


def test_a_map_that_returns_the_wrong_thing_fails_its_check_and_check_does_not_raise():
    class Forgetful(FeatureMap):
        def apply(self, x):
            return None

    (check,) = Forgetful(CIRCLE, RKHSQuantumSystem(CIRCLE)).check()
    assert check.status == "failed"
    assert "State on RKHSQuantumSystem with p = 0.25 and τ = 0.25, got None" in check.reason


def test_report(two_torus):
    report = two_torus.check()
    assert report.ok
    lines = str(report).splitlines()
    for check, line in zip(report, lines[1:], strict=False):
        assert line.startswith(check.status)
        assert check.name in line
        assert check.equation in line
        assert check.error <= check.tolerance
        assert bool(check.reason) == (check.status == "unverified")


@pytest.mark.parametrize(
    ("n", "equation", "reason"),
    [(1, "(74)", "too loose"), (3, "(2)", "definition"), (30, "(72)", "large")],
)
def test_checks_that_prove_nothing_are_unverified(n, equation, reason):
    check = next(c for c in qecd.embed(CIRCLE, n).check() if c.equation == equation)
    assert check.status == "unverified"
    assert reason in check.reason


def test_a_check_that_did_not_run_reports_no_error():
    (check,) = (c for c in qecd.embed(CIRCLE, 4, tau=200).check() if c.equation == "(72)")
    assert check.status == "unverified"
    assert np.isnan(check.error)


def test_unchecked_ends_with_its_block_and_the_error_survives_pickling():
    with pytest.raises(ZeroDivisionError), qecd.unchecked():
        1 / 0  # noqa: B018
    with pytest.raises(qecd.CommutationError) as caught:
        model(2, feature=ShiftedFeatureMap)
    assert isinstance(caught.value, qecd.QECDError)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_mixture_is_reweighted_by_what_the_projection_keeps():
    rkhs = RKHSQuantumSystem(torus(1))
    kept, lost = (RegisterState.basis(None, j) for j in (2, 9))
    projected = StateProjection(rkhs, MatrixMechanics(rkhs, 2))(
        State([(0.1, [kept]), (0.9, [lost])])
    )
    assert projected.probabilities().tolist() == [0, 0, 0, 1]
