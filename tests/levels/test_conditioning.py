"""Bayes's rule on each level, against a fine grid and against dense matrices."""

import pickle

import dense
import numpy as np
import pytest
from diagram import chains, torus
from scipy import special

import qecd
from qecd.levels import (
    FourierBasis,
    Haar,
    MatrixMechanics,
    Mixture,
    PointMass,
    QuantumComputer,
    RegisterState,
    RKHSQuantumSystem,
    State,
    StatisticalLevel,
    VonMises,
)
from qecd.maps import HadamardPreparation, MeasureEmbedding, ObservableMap, StateProjection

CIRCLE, TORUS = StatisticalLevel(torus(1)), StatisticalLevel(torus(2))


def grid_mean(level, f, *factors, size=2**18):
    """The mean of f under a density that is the product of some formulas."""
    dimension = level.system.dimension
    axis = (np.arange(count := round(size ** (1 / dimension))) + 0.5) * 2 * np.pi / count
    angles = np.meshgrid(*[axis] * dimension, indexing="ij")
    weights = np.prod([level.as_observable(g)(*angles) for g in factors], axis=0)
    return np.average(level.as_observable(f)(*angles), weights=weights)


@pytest.mark.parametrize(
    ("likelihood", "error"),
    [
        ("exp(cos(theta))", 1e-10),
        ("exp(-(sin(theta) - 0.3)^2 / (2 * 0.05^2))", 1e-10),  # two peaks
        ("exp(-(sin(theta) - 0.3)^2 / (2 * 0.0002^2))", 1e-10),
        ("1e-200 * exp(cos(30 theta))", 1e-10),
        ("1 + cos(theta)", 1e-5),
        ("theta < 1", 1e-4),
    ],
)
def test_the_posterior_on_a_circle_is_that_of_a_fine_grid(likelihood, error):
    posterior, f = CIRCLE.condition(VonMises(1.0, 2.0), likelihood), "cos(theta) + sin(3 theta)"
    expected = grid_mean(CIRCLE, f, likelihood, "exp(2 cos(theta - 1))")
    assert CIRCLE.expectation(f, posterior) == pytest.approx(expected, abs=error)


def test_a_posterior_has_no_ripples_at_high_wavenumbers():
    posterior = CIRCLE.condition(Haar(), "exp(3 cos(theta))")
    for k in (1, 5, 32, 64, 128, 1024):
        expected = special.ive(k, 3) / special.ive(0, 3)
        assert CIRCLE.expectation(f"cos({k} theta)", posterior) == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.5, 0.05])
def test_a_posterior_along_a_curve_of_the_torus(noise):
    likelihood = f"exp(-(sin(theta1) + cos(theta2) - 0.3)^2 / (2 * {noise}^2))"
    posterior = TORUS.condition(VonMises([1, 2], [4, 0]), likelihood)
    for f, error in ("sin(theta1 + theta2)", 1e-5), ("cos(theta1) > 0.5", 5e-3):
        expected = grid_mean(TORUS, f, likelihood, "exp(4 cos(theta1 - 1))", size=2**20)
        assert TORUS.expectation(f, posterior) == pytest.approx(expected, abs=error)


def test_points_and_clouds_share_the_weight_by_their_evidence():
    prior = Mixture([0.5, Haar(), VonMises(2.0, 1e12), VonMises(4.0, 1e100)], [1, 2, 3, 4])
    evidences = np.array([np.exp(np.cos(0.5)), 2 * special.i0(1), *np.exp(np.cos([2, 4])) * [3, 4]])
    means = [np.cos(0.5), special.i1(1) / special.i0(1), np.cos(2), np.cos(4)]
    posterior = CIRCLE.condition(prior, "exp(cos(theta))")
    expected = np.average(means, weights=evidences)
    assert CIRCLE.expectation("cos(theta)", posterior) == pytest.approx(expected, abs=1e-9)


def test_points_stay_points():
    assert CIRCLE.condition(PointMass(1.0), "2 + sin(theta)") == PointMass(1.0)
    posterior = CIRCLE.condition(Mixture([0, 9, Mixture([np.pi])], [1, 0, 1]), "2 + cos(theta)")
    assert posterior == Mixture([0, np.pi], [3, 1])


def test_conditioning_and_evolving_in_turn_keep_narrowing_the_posterior():
    state, factors = Haar(), []
    for k, noise in enumerate([1, 0.1, 0.01, 0.001]):
        state, seen = CIRCLE.evolve(state, 0.7), np.sin(2 + 1.3 * 0.7 * k)
        state = CIRCLE.condition(state, f"exp(-(sin(theta) - {seen})^2 / (2 * {noise}^2))")
        back = 1.3 * 0.7 * (3 - k)
        factors.append(f"exp(-(sin(theta - {back}) - {seen})^2 / (2 * {noise}^2))")
    expected = grid_mean(CIRCLE, "cos(theta)", *factors)
    assert CIRCLE.expectation("cos(theta)", state) == pytest.approx(expected, abs=1e-8)


def test_a_posterior_can_be_pickled():
    copy = pickle.loads(pickle.dumps(CIRCLE.condition(Haar(), "1 + cos(theta) / 2")))
    assert CIRCLE.expectation("cos(theta)", copy) == pytest.approx(0.25)


def test_a_posterior_runs_saves_and_resumes(tmp_path):
    system = qecd.systems.Pendulum()
    model = qecd.embed(system, 6, preparation="hadamard")
    name = system.coordinates[0]
    posterior = model.statistical.condition(Haar(), f"exp(-({name} - 0.4)^2 / 0.02)")
    options = {"shots": 4000, "seed": 1, "readout": "debiased", "checkpoint": tmp_path / "begun"}
    run = model.run(posterior, [0, 1], backend="analytic", **options)
    estimate = run.estimate(name)
    later = model.statistical.evolve(posterior, 1)
    expected = [model.statistical.expectation(name, each) for each in (posterior, later)]
    assert estimate.exact == pytest.approx(expected, abs=1e-8)
    assert (np.abs(estimate.mean - expected) < 4 * estimate.stderr).all()
    run.save(tmp_path / "run.json")
    assert qecd.load(tmp_path / "run.json").estimate(name).exact == pytest.approx(
        expected, abs=1e-8
    )
    assert model.run(posterior, [0, 1], backend="analytic", **options).counts(1) == run.counts(1)


@pytest.mark.parametrize(
    ("likelihood", "message"),
    [
        ("cos(theta)", "nowhere negative"),
        ("exp(i theta)", "must be real"),
        ("0 * theta", "is 0 wherever"),
        (3, "An observable must be"),
    ],
)
def test_what_is_no_likelihood_is_refused_on_every_level(likelihood, message):
    states, _ = chains(3, system=CIRCLE.system)
    pairs = [(states[:k].target, states[:k](0.1)) for k in range(1, len(states) + 1)]
    for level, state in [(CIRCLE, PointMass(0.1)), (CIRCLE, Haar()), *pairs]:
        with pytest.raises(qecd.InputError, match=message):
            level.condition(state, likelihood)


ROOTS = {
    "one angle": {(0, 0): 1, (1, 0): 0.3j, (-1, 0): -0.3j},
    "entangling": {(0, 0): 1, (1, -2): 0.2 + 0.1j, (-1, 2): 0.2 - 0.1j, (0, 1): 0.2, (0, -1): 0.2},
}


@pytest.mark.parametrize("modes", ROOTS.values(), ids=ROOTS)
@pytest.mark.parametrize("prior", [PointMass([1, 2]), Mixture([[1, 2], VonMises([4, 0], 2)])])
def test_matrices_qubits_and_outcomes_follow_the_dense_formula(modes, prior):
    rkhs = RKHSQuantumSystem(TORUS.system, p=0.5, tau=1)
    matrices, root = MatrixMechanics(rkhs, (2, 3)), qecd.Observable.from_modes(modes)
    state = StateProjection(rkhs, matrices)(MeasureEmbedding(TORUS, rkhs)(prior))
    k = dense.multiplication(dense.indices((2, 3)), modes, 0.5, 1, inflate=False).conj().T
    expected = k @ state.to_matrix() @ k.conj().T
    expected /= expected.trace()
    after = matrices.condition(state, root**2)
    assert after.is_pure == state.is_pure
    assert np.abs(after.to_matrix() - expected).max() < 1e-12
    basis, qft = FourierBasis(QuantumComputer(matrices)), dense.qft((2, 3))
    measured = State.from_matrix(qft @ state.to_matrix() @ qft.conj().T, shape=(4, 8))
    after = basis.condition(measured, root**2).to_matrix()
    assert np.abs(after - qft @ expected @ qft.conj().T).max() < 1e-12


@pytest.mark.parametrize(
    ("level", "prior", "likelihoods"),
    [
        (CIRCLE, Mixture([1.0, 3.0]), ["exp(2 cos(theta))", "(2 + sin(theta))^2"]),
        (
            CIRCLE,
            VonMises(1.0, 2.0),
            ["(2 + cos(theta))^2", "(3 + sin(2 theta))^2", "exp(sin(theta))"],
        ),
        (TORUS, Mixture([[1, 2], [4, 0.5]]), ["(2 + cos(theta1 - theta2))^2"]),
    ],
)
def test_on_the_whole_algebra_the_update_is_bayess_rule(level, prior, likelihoods):
    rkhs = RKHSQuantumSystem(level.system, whole_algebra=True)
    state, f = MeasureEmbedding(level, rkhs)(prior), "cos(theta1) + sin(2 theta1)"
    for likelihood in likelihoods:
        state = rkhs.evolve(rkhs.condition(state, likelihood), 0.3)
        prior = level.evolve(level.condition(prior, likelihood), 0.3)
    mean = rkhs.expectation(ObservableMap(level.system, rkhs)(f), state)
    assert mean == pytest.approx(level.expectation(f, prior), abs=1e-9)


def test_wide_registers_are_updated_without_arrays():
    rkhs, root = RKHSQuantumSystem(CIRCLE.system), "(2 + cos(theta))^2"
    wide = MatrixMechanics(rkhs, 80)
    after = wide.condition(State.product([RegisterState.basis(2**80, 2**79 + 4)]), root)
    amplitudes = after.registers[0].amplitudes([2**79 + k for k in (3, 4, 5)])
    weights = dense.weights(np.array([[4], [5], [6]]))
    expected = np.array([0.5, 2, 0.5]) * weights / weights[1]
    assert amplitudes == pytest.approx(expected / np.linalg.norm(expected))


def test_a_preparation_takes_an_entangled_posterior_as_a_whole():
    rkhs = RKHSQuantumSystem(TORUS.system)
    matrices = MatrixMechanics(rkhs, 4)
    above = rkhs.condition(MeasureEmbedding(TORUS, rkhs)(PointMass([1, 2])), "2 + 0 * theta1")
    above = rkhs.condition(above, "(2 + cos(theta1 - theta2))^2")
    state = State(StateProjection(rkhs, matrices)(above).terms)
    flat = HadamardPreparation(QuantumComputer(matrices))(state).to_matrix()
    phases = np.exp(1j * np.angle(state.to_matrix()))
    assert np.abs(flat - phases / 16).max() < 1e-9
