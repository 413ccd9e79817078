"""Values computed independently from the paper's formulas, and the paper's own Table II."""

from fractions import Fraction

import numpy as np
import pytest
from diagram import CIRCLE, TORUS

import qecd
from qecd.algebra import Kernel, WalshExpansion, walsh_transform
from qecd.levels import RegisterState, State, TorusRotation

TIMES = np.linspace(0, 1, 51)


def digits(value, places=8):
    return pytest.approx(value, abs=0.5 * 10**-places, rel=0)


def errors(estimate):
    return np.abs(estimate.mean - estimate.exact)


@pytest.mark.parametrize(
    ("p", "tau", "kappa", "places"),
    [(0.25, 0.25, 12287.14790245143, 10), (0.5, 1, 3.34081363593268, 14)],
)
def test_kappa(p, tau, kappa, places):
    kernel = Kernel(1, p=p, tau=tau)
    assert kernel.kappa == digits(kappa, places)
    assert kernel.kappa_tilde == digits(kappa + 1, places)


def test_a_million_terms_fall_short_of_kappa():
    # The register of 21 qubits holds 2**20 terms on each side, a few more than a million.
    j = np.arange(1, 2**20 + 1)
    terms = 2 * np.exp(-0.25 * j**0.25)
    assert terms[: 10**6].sum() == digits(11732, 0)
    assert Kernel(1).kappa_n(21) == pytest.approx(terms.sum(), rel=1e-12)


@pytest.mark.parametrize(
    ("m", "coefficients"),
    [
        (1, "-1"),
        (2, "-3/2 -1/2"),
        (3, "-5/2 -1 -1/2"),
        (4, "-9/2 -2 -1 -1/2"),
        (7, "-65/2 -16 -8 -4 -2 -1 -1/2"),
    ],
)
def test_walsh_coefficients(m, coefficients):
    expected = [Fraction(h) for h in coefficients.split()]
    masks = [2**q for q in reversed(range(m))]
    assert WalshExpansion.for_torus([1], m).terms == tuple(zip(masks, expected, strict=True))

    transform = walsh_transform([j for j in range(-(2**m) // 2, 2**m // 2 + 1) if j])
    assert transform[masks[::-1]].tolist() == expected
    assert np.count_nonzero(transform) == m


@pytest.mark.parametrize(
    ("n", "exact", "hadamard", "idealized", "eigenvalue", "distance"),
    [
        (3, 0.41770729, 0.41889536, 0.25121842, 0.80919315, 0.0194188),
        (4, 0.21712250, 0.21301130, 0.12727154, 0.93981878, 0.0273673),
        (7, 0.03119568, 0.02809324, 0.01737574, 0.99889953, 0.0565455),
        (10, 0.00469936, 0.00340407, 0.00262160, 1.00004482, 0.1009869),
    ],
)
def test_circle(n, exact, hadamard, idealized, eigenvalue, distance):
    model, flat = qecd.embed(CIRCLE, n), qecd.embed(CIRCLE, n, preparation="hadamard")
    assert errors(model.run(2.5, TIMES, shots=None).estimate(np.sin)).max() == digits(exact)
    assert errors(flat.run(2.5, TIMES, shots=None).estimate(np.sin)).max() == digits(hadamard)
    ideal = model.ideal_measurement(np.sin, 2.5, TIMES, shots=None)
    assert errors(ideal).max() == digits(idealized)
    assert model.spectrum(np.sin).eigenvalues.max() == digits(eigenvalue)

    origin, uniform = model.states[:-1](0).to_vector(), flat.states[:-1](0).to_vector()
    assert np.linalg.norm(origin - uniform) == digits(distance, 7)

    budget = model.error_budget(np.sin, 2.5, TIMES)
    assert np.abs(budget.projection).max() == digits(idealized)
    assert np.abs(budget.projection + budget.bias).max() == digits(exact)


def test_outcomes_of_three_qubits():
    expected = [0.02160955, 0.02451421, 0.20256957, 0.63556576]
    expected += [0.07201119, 0.01570675, 0.01824015, 0.00978283]
    assert qecd.embed(CIRCLE, 3).probabilities(2.5, 0.94) == digits(expected)


def test_spectrum_of_three_qubits():
    expected = np.repeat([-0.80919315, -0.30909857, 0.30909857, 0.80919315], 2)
    assert qecd.embed(CIRCLE, 3).spectrum(np.sin).eigenvalues == digits(expected)


@pytest.mark.parametrize(
    ("n", "element", "column"),
    [(3, 0.25007, 0.35364), (5, 0.06252, 0.17681), (7, 0.01563, 0.08841)],
)
def test_residual_of_the_diagonalization(n, element, column):
    matrix = qecd.embed(CIRCLE, n).observables(np.sin).to_matrix()
    residual = matrix - np.diag(np.sin(2 * np.pi * np.arange(2**n) / 2**n))
    assert np.abs(residual).max() == digits(element, 5)
    assert np.linalg.norm(residual, axis=0).max() == digits(column, 5)
    assert np.linalg.norm(residual, 2) == digits(0.5, 2)  # in operator norm it does not fall


def test_two_torus():
    model = qecd.embed(TORUS, 8)
    estimate = model.run((1, 2.5), TIMES, shots=None).estimate("sin(theta1) * cos(theta2)")
    assert errors(estimate).max() == digits(0.32861733)
    assert estimate.mean[15] == digits(0.24998718)

    probabilities = model.probabilities((1, 2.5), 0.3)
    assert np.unravel_index(probabilities.argmax(), probabilities.shape) == (12, 11)
    assert probabilities.max() == digits(0.28845367)


def test_device_experiment_without_noise():
    run = qecd.embed(CIRCLE, 3, preparation="hadamard").run(0, TIMES, shots=None)
    error = errors(run.estimate(np.sin))
    assert error.max() == digits(0.41634072)
    assert np.sqrt(np.mean(error**2)) == digits(0.21437323)


@pytest.mark.parametrize("n", [12, 40])
def test_exact_preparation_has_a_bias_floor(n):
    budget = qecd.embed(CIRCLE, n, p=0.5, tau=1).error_budget(np.sin, 2.5, TIMES)
    assert np.abs(budget.projection).max() < 1e-9
    assert np.abs(budget.bias).max() == digits(0.20, 2)


TABLE_II = [
    ((-2, -2), "0000"), ((-2, -1), "0001"), ((-2, +1), "0010"), ((-2, +2), "0011"),
    ((-1, -2), "0100"), ((-1, -1), "0101"), ((-1, +1), "0110"), ((-1, +2), "0111"),
    ((+1, -2), "1000"), ((+1, -1), "1001"), ((+1, +1), "1010"), ((+1, +2), "1011"),
    ((+2, -2), "1100"), ((+2, -1), "1101"), ((+2, +1), "1110"), ((+2, +2), "1111"),
]  # fmt: skip


def test_table_ii():
    alpha = (1.0, 100.0)
    to_qubits = qecd.embed(TorusRotation(alpha), 4).states[2:4]
    eigenvalues = to_qubits.target.hamiltonian.to_matrix().diagonal()
    for b, (j, bits) in enumerate(TABLE_II):
        psi = State.product(RegisterState.basis(None, index) for index in j)
        assert np.flatnonzero(to_qubits(psi).to_vector()).tolist() == [int(bits, 2)] == [b]
        assert eigenvalues[b] == np.dot(j, alpha)
