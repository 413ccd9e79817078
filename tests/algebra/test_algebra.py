"""The kernel, the algebra of observables, and the generator, against direct sums."""

import itertools
import math

import dense
import numpy as np
import pytest
from diagram import CIRCLE, torus
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import qecd
from qecd import Observable
from qecd.algebra import Kernel, eigenfrequency, generator

F = Observable.from_modes({(1, 0): 0.5 + 0.2j, (-2, 3): 0.7, (0, 0): -0.1j})
G = Observable.from_modes({(0, 1): 1.5, (2, -3): 0.4j, (1, 0): -0.3})
KERNEL = Kernel(2, p=0.4, tau=0.7)
X, Y = np.array([0.3, 1.9, 4.4]), np.array([5.1, 2.2, 0.6])

wavevectors = st.tuples(st.integers(-50, 50), st.integers(-50, 50))


@pytest.mark.parametrize("p", [0.1, 0.25, 0.5, 0.9])
@pytest.mark.parametrize("tau", [0.001, 0.25, 10])
def test_kappa_against_mpmath(p, tau):
    kernel, circle = Kernel(3, p=p, tau=tau), dense.kappa(p, tau)
    assert kernel.kappa == pytest.approx(circle**3, rel=1e-12)
    assert kernel.kappa_tilde == pytest.approx((circle + 1) ** 3, rel=1e-12)


def test_kappa_n_is_the_sum_over_the_index_set_and_tends_to_kappa():
    for widths in [(1, 1), (3, 2), (15, 1)]:
        direct = (dense.weights(dense.indices(widths), 0.4, 0.7) ** 2).sum()
        assert KERNEL.kappa_n(widths) == pytest.approx(direct, rel=1e-12)
    assert Kernel(1).kappa_n(100) == pytest.approx(dense.kappa(0.25, 0.25), rel=1e-12)


@pytest.mark.parametrize(("p", "tau"), [(0.5, 1.0), (0.9, 0.01), (0.3, 4.0), (0.99, 0.5)])
def test_kernel_values_against_the_series(p, tau):
    j = np.arange(1, 100_000)
    gaps = np.array([0, 1e-7, 0.01, 1.0, np.pi, 5.0])
    series = 2 * np.cos(np.outer(gaps, j)) @ np.exp(-tau * j**p)
    kernel = Kernel(1, p=p, tau=tau)
    assert kernel(0.0, gaps) == pytest.approx(1 + series, rel=1e-9)
    assert kernel(0.0, gaps, whole_algebra=False) == pytest.approx(series, rel=1e-9, abs=1e-12)


def test_kernel_at_the_papers_parameters_against_a_smoothly_cut_series():
    j = np.arange(1, 20_000)
    terms = np.exp(-0.25 * j**0.25) * special.erfc((j - 10_000) / 1000) / 2
    assert Kernel(1)(0.4, 1.4) == pytest.approx(1 + 2 * np.cos(j) @ terms, rel=1e-9)


def test_kernel_is_a_product_and_invariant_under_translation():
    circle, x, y = Kernel(1, p=0.4, tau=0.7), X[:2], Y[:2]
    assert KERNEL(x, y) == pytest.approx(circle(x[0], y[0]) * circle(x[1], y[1]))
    assert KERNEL(x + 2.7, y + 2.7) == pytest.approx(KERNEL(x, y))


@given(wavevectors, wavevectors)
def test_structure_constants(j, k):
    total = np.add(j, k)
    size = sum(np.abs(j) ** 0.4 + np.abs(k) ** 0.4 - np.abs(total) ** 0.4)
    c = KERNEL.structure_constant(j, k)
    assert c == pytest.approx(np.exp(-0.7 * size / 2))
    product = KERNEL.basis(j) * KERNEL.basis(k)
    assert product(X, Y) == pytest.approx(c * KERNEL.basis(total)(X, Y))


def test_the_basis_is_orthonormal():
    basis = [KERNEL.basis(j) for j in [(0, 0), (1, 0), (-1, 0), (3, -7)]]
    assert [[KERNEL.inner(f, g) for f in basis] for g in basis] == pytest.approx(np.eye(4))
    assert KERNEL.basis((3, -7))(X, Y) == pytest.approx(
        dense.weights(np.array([3, -7]), 0.4, 0.7) * np.exp(1j * (3 * X - 7 * Y))
    )


def test_reproducing_property():
    section = KERNEL.section([0.3, 5.1], bandwidth=3)
    assert KERNEL.inner(section, F) == pytest.approx(F(0.3, 5.1))


def test_norm_and_conjugation():
    squares = [abs(c / dense.weights(np.array(j), 0.4, 0.7)) ** 2 for j, c in F.modes.items()]
    assert KERNEL.norm(F) == pytest.approx(math.sqrt(sum(squares)))
    assert KERNEL.norm(F.conjugate()) == pytest.approx(KERNEL.norm(F))
    assert KERNEL.inner(1j * F, G) == pytest.approx(-1j * KERNEL.inner(F, G))


@pytest.mark.parametrize("as_function", [False, True])
def test_operations_are_pointwise(as_function):
    f = torus(2).as_observable(lambda x, y: F(x, y)) if as_function else F
    a, b = F(X, Y), G(X, Y)
    assert (f * G + 2 - f)(X, Y) == pytest.approx(a * b + 2 - a)
    assert (1 - np.float64(3) * f)(X, Y) == pytest.approx(1 - 3 * a)
    assert f.conjugate()(X, Y) == pytest.approx(a.conj())
    assert f.real(X, Y) + 1j * f.imag(X, Y) == pytest.approx(a)
    assert (f.is_real, f.real.is_real, f.imag.is_real) == (False, True, True)
    assert f.shift([0.4, -2.0])(X, Y) == pytest.approx(F(X + 0.4, Y - 2.0))


def test_eta_and_l_against_the_definition():
    kernel = Kernel(2, p=0.8, tau=1.5)
    j = np.array([j for j in itertools.product(range(-80, 81), repeat=2) if all(j)])
    terms = dense.weights(j, 0.8, 1.5) ** 2
    for mode in [(0, 0), (1, 0), (-2, 3)]:
        eta = terms[(j + mode).all(axis=1)].sum()
        assert kernel.eta(mode) == pytest.approx(eta)
        psi = kernel.basis(mode)
        assert kernel.contract(psi)(X, Y) == pytest.approx(eta / terms.sum() * psi(X, Y))
    assert kernel.inflate(kernel.contract(F))(X, Y) == pytest.approx(F(X, Y))


def test_generator_is_the_derivative_along_the_flow():
    alpha, h = np.array([1.3, -0.7]), 1e-5
    difference = (F.shift(alpha * h)(X, Y) - F.shift(-alpha * h)(X, Y)) / (2 * h)
    assert generator(alpha, F)(X, Y) == pytest.approx(difference)
    psi = KERNEL.basis((2, 5))
    assert eigenfrequency(alpha, (2, 5)) == pytest.approx(2.6 - 3.5)
    assert generator(alpha, psi, axis=1)(X, Y) == pytest.approx(-3.5j * psi(X, Y))

    parts = [generator(alpha, F, axis=axis) for axis in (0, 1)]
    assert (parts[0] + parts[1])(X, Y) == pytest.approx(difference)
    assert generator(alpha, parts[0], axis=1).modes == pytest.approx(
        generator(alpha, parts[1], axis=0).modes
    )


def test_modes_of_a_smooth_function_are_bessel_functions():
    modes = CIRCLE.as_observable("exp(3 cos(theta))").modes
    assert modes == pytest.approx({(k,): special.iv(k, 3) for (k,) in modes}, abs=1e-13 * np.e**3)
    assert (15,) in modes


@pytest.mark.parametrize("k", [16, 64, 1000])
def test_high_modes_do_not_alias(k):
    assert CIRCLE.as_observable(f"cos({k} theta)").modes == pytest.approx({(k,): 0.5, (-k,): 0.5})


def test_modes_of_a_narrow_peak_in_two_dimensions():
    modes = torus(2).as_observable("exp(100 (cos(theta1) + cos(theta2) - 2))").modes
    assert modes[(20, -11)] == pytest.approx(special.ive(20, 100) * special.ive(11, 100))


def test_modes_in_many_dimensions():
    f = qecd.levels.TorusRotation(range(20)).as_observable("cos(theta20)")
    assert f.modes == pytest.approx({(0,) * 19 + (k,): 0.5 for k in (-1, 1)})


def test_a_rough_function_warns_with_the_size_of_the_loss():
    with pytest.warns(qecd.ResolutionWarning, match=r"miss it by \d.* at a test point"):
        modes = CIRCLE.as_observable("abs(theta - pi)").modes
    assert modes[(0,)] == pytest.approx(np.pi / 2)


def test_zero_is_an_observable():
    assert CIRCLE.as_observable("0").modes == {(0,): 0}
    assert (F - F).modes == {(0, 0): 0}


def test_a_sharp_peak_keeps_all_its_modes_and_so_does_its_square():
    r, angles = 0.999, np.array([0, 1e-3, 0.1, 2])
    system = qecd.levels.TorusRotation([1.0, 2.0])
    peak = system.as_observable(f"1 / (1 - {r} * exp(1j * theta2))").scale_modes(lambda k: 1)
    truth = 1 / (1 - r * np.exp(1j * angles))
    assert peak.modes[0, 15_000] == pytest.approx(r**15_000, rel=1e-5)
    assert peak(0, angles) == pytest.approx(truth, abs=1e-4)
    assert (peak * peak).modes[0, 5000] == pytest.approx(5001 * r**5000)


def test_the_warning_of_a_jump_has_the_size_of_the_jump():
    step = qecd.levels.TorusRotation([1.0]).as_observable(lambda theta: 100.0 * (theta % 7 > 1))
    with pytest.warns(qecd.ResolutionWarning, match="miss it by"):
        assert 50 <= step.series.shortfall <= 120
