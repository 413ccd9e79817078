"""Runs, the idealized measurement and the error budget."""

import dense
import numpy as np
import pytest
from diagram import CIRCLE, TORUS, torus
from scipy import special, stats

import qecd
from qecd.levels import Haar, PointMass, TorusRotation, VonMises

X = np.array([1.0, 2.5])
WIDTHS = (3, 2)
F = "sin(theta1) * cos(theta2) + cos(theta1)"
F_MODES = {
    (1, 1): -0.25j,
    (1, -1): -0.25j,
    (-1, 1): 0.25j,
    (-1, -1): 0.25j,
    (1, 0): 0.5,
    (-1, 0): 0.5,
}


def f(theta1, theta2):
    return np.sin(theta1) * np.cos(theta2) + np.cos(theta1)


def at(t):
    return X + t * np.array(TORUS.frequencies)


@pytest.fixture(scope="module")
def model():
    return qecd.embed(TORUS, WIDTHS)


def test_infinitely_many_shots_give_the_mean_over_the_grid(model):
    times = [0.3, -1.0, 0.0]
    run = model.run(X, times, shots=None)
    means = [(dense.probabilities(WIDTHS, at(t)) * f(*dense.grid(WIDTHS))).sum() for t in times]
    for observable in (F, f, qecd.Observable.from_modes(F_MODES)):
        estimate = run.estimate(observable)
        assert estimate.mean == pytest.approx(means)
        assert estimate.exact == pytest.approx([f(*at(t)) for t in times])
        assert estimate.times.tolist() == times
        assert estimate.stderr.tolist() == [0, 0, 0]
        assert estimate.mean.dtype == estimate.stderr.dtype == estimate.exact.dtype == float


def test_counts_follow_the_distribution_and_give_the_estimate(model):
    run = model.run(X, [0.1, 0.3], shots=10**5, seed=1)
    counts = np.zeros((8, 4))
    for outcome, count in run.counts(1).items():
        counts[outcome] = count
    assert counts.sum() == 10**5
    expected = 10**5 * dense.probabilities(WIDTHS, at(0.3))
    assert stats.chisquare(counts.ravel(), expected.ravel()).pvalue > 0.01

    shots = np.repeat(f(*dense.grid(WIDTHS)).ravel(), counts.ravel().astype(int))
    assert run.estimate(F).mean[1] == pytest.approx(shots.mean())
    assert run.estimate(F).stderr[1] == pytest.approx(stats.sem(shots))


@pytest.mark.parametrize("method", ["run", "run on a grid larger than the sample", "ideal"])
def test_error_bars_match_the_scatter(model, method):
    times = np.full(600, 0.3)
    if method == "ideal":
        noisy, limit = (model.ideal_measurement(F, X, times, shots=k, seed=2) for k in (2000, None))
    else:
        model = model if method == "run" else qecd.embed(TORUS, (2, 11), preparation="hadamard")
        noisy = model.run(X, times, shots=2000, seed=2).estimate(F)
        limit = model.run(X, 0.3, shots=None).estimate(F)
        predicted = model.error_budget(F, X, 0.3, shots=2000).monte_carlo
        assert noisy.stderr.mean() == pytest.approx(predicted[0], rel=0.01)
    scores = (noisy.mean - limit.mean) / noisy.stderr
    assert scores.std() == pytest.approx(1, abs=0.1)
    assert scores.mean() == pytest.approx(0, abs=0.15)
    assert abs(np.corrcoef(scores[1:], scores[:-1])[0, 1]) < 0.15


def test_seeds(model):
    def counts(**options):
        return model.run(X, [0.3], **options).counts(0)

    assert counts(seed=1) == counts(seed=1) != counts(seed=2)
    unseeded = model.run(PointMass(X), 0.3)
    assert unseeded.counts(0) == counts(seed=unseeded.seed)


def test_a_complex_observable_is_two_real_ones(model):
    run = model.run(X, [0.1, 0.3], seed=1)
    both, real, imaginary = map(run.estimate, ["exp(i theta1)", "cos(theta1)", "sin(theta1)"])
    for field in ("mean", "stderr", "exact"):
        parts = getattr(real, field) + 1j * getattr(imaginary, field)
        assert getattr(both, field) == pytest.approx(parts)

    both, real, imaginary = (
        model.error_budget(g, X, [0.1, 0.3])
        for g in ["exp(i theta1)", "cos(theta1)", "sin(theta1)"]
    )
    for field in ("projection", "bias", "monte_carlo"):
        parts = getattr(real, field) + 1j * getattr(imaginary, field)
        assert getattr(both, field) == pytest.approx(parts)
    ideal = model.ideal_measurement("exp(i theta1)", X, [0.1, 0.3], shots=None)
    assert ideal.mean - ideal.exact == pytest.approx(both.projection)


def test_one_shot_has_no_standard_error(model):
    assert np.isnan(model.run(X, 0, shots=1).estimate(F).stderr).all()


def test_registers_run_apart_so_many_dimensions_fit():
    model = qecd.embed(TorusRotation(range(1, 7)), 36, preparation="hadamard")
    run = model.run(np.arange(6), [0.5], shots=1e4, seed=1)
    estimate, budget = (
        run.estimate("cos(θ2 - θ6)"),
        model.error_budget("cos(θ2 - θ6)", range(6), 0.5),
    )
    predicted = estimate.exact + budget.projection + budget.bias
    assert abs(estimate.mean - predicted) < 4 * estimate.stderr
    assert estimate.stderr == pytest.approx(budget.monte_carlo, rel=0.1)


def test_spectrum_against_the_dense_matrix(model):
    matrix, j = dense.self_adjoint(WIDTHS, F_MODES), dense.indices(WIDTHS)
    eigenvalues, eigenfunctions = model.spectrum(F)
    assert eigenvalues == pytest.approx(np.linalg.eigvalsh(matrix))
    for value, function in zip(eigenvalues, eigenfunctions, strict=True):
        vector = np.array([function.modes[tuple(index)] for index in j]) / dense.weights(j)
        assert np.linalg.norm(vector) == pytest.approx(1)
        assert matrix @ vector == pytest.approx(value * vector)


def test_eigenfunctions_sit_where_f_takes_their_eigenvalue():
    angles = np.linspace(0, 2 * np.pi, 2000)
    eigenvalues, eigenfunctions = qecd.embed(CIRCLE, 7).spectrum(np.sin)
    peaks = [angles[np.abs(u(angles)).argmax()] for u in eigenfunctions]
    assert np.sin(peaks) == pytest.approx(eigenvalues, abs=0.05)


def test_the_idealized_measurement_draws_eigenvalues(model):
    matrix, vector = dense.self_adjoint(WIDTHS, F_MODES), dense.feature_vector(WIDTHS, at(0.3))
    single = model.ideal_measurement(F, X, np.full(20, 0.3), shots=1, seed=1).mean
    assert np.abs(single[:, None] - np.linalg.eigvalsh(matrix)).min(axis=1).max() < 1e-12

    many = model.ideal_measurement(F, X, 0.3, shots=10**12, seed=1)
    mean = np.vdot(vector, matrix @ vector).real
    assert many.mean == pytest.approx([mean], abs=1e-5)
    assert 1e6 * many.stderr == pytest.approx(np.linalg.norm(matrix @ vector - mean * vector), 1e-4)


@pytest.mark.parametrize("n", [4, 15])
@pytest.mark.parametrize("preparation", ["exact", "hadamard"])
def test_error_budget_against_dense_sums(n, preparation):
    """At 15 qubits the budget no longer visits the grid."""
    budget = qecd.embed(torus(1), n, preparation=preparation).error_budget(
        np.sin, 2.5, 1, shots=400
    )
    j = dense.indices([n])
    squares = dense.weights(j) ** 2
    eta = dense.kappa(0.25, 0.25) - np.exp(-0.25)
    kept = squares[np.isin(j[:, 0] + 1, j)].sum() / squares.sum()
    projected = kept * dense.kappa(0.25, 0.25) / eta * np.sin(3.8)
    vector = dense.feature_vector([n], 3.8, flat=preparation == "hadamard")
    probabilities, values = np.abs(np.fft.ifft(vector, norm="ortho")) ** 2, np.sin(*dense.grid([n]))
    mean = probabilities @ values
    assert budget.projection == pytest.approx([projected - np.sin(3.8)], abs=1e-11)
    assert budget.bias == pytest.approx([mean - projected], abs=1e-11)
    assert budget.monte_carlo == pytest.approx([np.sqrt(probabilities @ (values - mean) ** 2) / 20])


@pytest.mark.parametrize("n", [5, 10])
def test_measures_in_the_idealized_measurement_and_the_budget(n):
    model, cloud = qecd.embed(CIRCLE, n), VonMises(2.5, 3.0)
    ideal = model.ideal_measurement(np.sin, cloud, [0, 0.1], shots=None)
    damping = special.i1(3) / special.i0(3)
    assert ideal.exact == pytest.approx(damping * np.sin([2.5, 2.5 + 0.2 * np.pi]))
    point = model.ideal_measurement(np.sin, 2.5, [0, 0.1], shots=None)
    assert ideal.mean == pytest.approx(damping * point.mean)

    budget = model.error_budget(np.sin, cloud, [0, 0.1])
    mean = model.probabilities(cloud, 0.1) @ np.sin(*dense.grid([n]))
    assert (ideal.exact + budget.projection + budget.bias)[1] == pytest.approx(mean)
    assert model.probabilities(Haar(), 0.1) == pytest.approx(np.full(2**n, 2.0**-n))


def test_results_print_as_short_tables(model):
    times = np.linspace(0, 1, 51)
    run = model.run(X, times, shots=None)
    lines = str(run.estimate(F)).splitlines()
    assert lines[1].split() == ["t", "mean", "stderr", "exact"]
    assert lines[-1].split()[::3] == ["1", f"{f(*at(1)):.6g}"]
    assert len(lines) < 20
    assert "monte_carlo" in str(model.error_budget(F, X, times))
    assert "51 time(s)" in str(run)
    assert "Dirac >> MeasureEmbedding" in str(model)


def test_progress_goes_to_standard_error_and_not_into_pipes(model, capsys):
    model.run(X, [0, 1])
    assert capsys.readouterr() == ("", "")
    model.run(X, [0, 1], progress=True)
    out, err = capsys.readouterr()
    assert (out, "Running on aer" in err) == ("", True)


def test_a_list_of_observables_gives_a_list_of_estimates():
    run = qecd.embed(qecd.levels.TorusRotation([1.0]), 6).run(0.5, [0, 1], shots=200, seed=0)
    sine, cosine = run.estimate(["sin(theta)", np.cos], readout="peak")
    assert sine.mean == pytest.approx(np.sin([0.5, 1.5]), abs=0.02)
    assert cosine.mean == pytest.approx(np.cos([0.5, 1.5]), abs=0.02)
