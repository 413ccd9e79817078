"""Exact angles and fast sums, on which every wide register rests."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import qecd
from qecd import maps
from qecd.levels import TorusRotation
from qecd.registers.angles import multiples, reduce_angle
from qecd.registers.labels import as_labels
from qecd.registers.summation import log_sum_over_register


def turned(*factors):
    with mpmath.workprec(2500):
        return complex(mpmath.expj(mpmath.fprod(factors)))


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_is_reduced_exactly(angle):
    reduced = reduce_angle(Fraction(angle))
    assert 0 <= reduced < 2 * np.pi
    assert np.exp(1j * reduced) == pytest.approx(turned(angle), abs=2e-15)


@given(st.floats(-1e9, 1e9), st.sampled_from([10, 60, 63, 64, 200]), st.data())
def test_multiples_of_an_angle(angle, bits, data):
    labels = data.draw(st.lists(st.integers(-(2**bits), 2**bits), min_size=1, max_size=5))
    phases = multiples(Fraction(angle), as_labels(labels))
    assert np.exp(1j * phases) == pytest.approx([turned(angle, j) for j in labels], abs=4e-15)


@pytest.mark.parametrize("bits", [13, 18, 70, 300])
def test_fast_sum_against_the_harmonic_numbers(bits):
    def log_terms(labels):
        return -np.log((labels + 1).astype(float))

    total = np.exp(log_sum_over_register(log_terms, 2**bits))
    assert total == pytest.approx(float(mpmath.harmonic(2**bits)), rel=1e-13)


def test_rough_terms_are_summed_one_by_one_or_refused():
    def log_terms(labels):
        return np.log(1.0 + labels % 3)

    size = 2**16
    assert np.exp(log_sum_over_register(log_terms, size)) == pytest.approx(2 * size - 1)
    with pytest.raises(qecd.TooLargeError, match="smoothly"):
        log_sum_over_register(log_terms, 2**40)


@settings(max_examples=15)
@given(
    st.integers(13, 17),
    st.floats(0, 1),
    st.sampled_from([(0.25, 0.25), (0.5, 0.05), (0.9, 0.001)]),
    st.sampled_from([None, 1, -1, 2]),
)
@example(14, 1.0, (0.25, 0.25), None)
@example(14, 0.4999, (0.25, 0.25), None)
def test_fast_sum_along_a_far_diagonal_against_every_term(bits, share, kernel, step):
    class Chosen(qecd.levels.MatrixMechanics):
        def indices(self, register):
            return range(step, step * (2**bits + 1), step) if step else super().indices(register)

    (p, tau), k, circle = kernel, 1 + int(share * (2 ** (bits - 1) - 1)), TorusRotation([1.0])
    rkhs = qecd.levels.RKHSQuantumSystem(circle, p=p, tau=tau)
    matrices = Chosen(rkhs, bits)
    f = qecd.Observable.from_modes({k: 1.0})
    band = maps.ObservableMap(circle, rkhs, self_adjoint=False)(f)
    state = maps.StateProjection(rkhs, matrices)(maps.FeatureMap(circle, rkhs)(0.7))
    mean = matrices.expectation(maps.ObservableProjection(rkhs, matrices)(band), state)

    j = np.array(matrices.indices(0))
    weights = np.exp(-tau * np.abs(j) ** p)
    inflation = 1 / (1 - np.exp(-tau * k**p) / rkhs.kernel.kappa)
    gain = inflation * weights[np.isin(j + k, j)].sum() / weights.sum()
    assert mean == pytest.approx(gain * np.exp(0.7j * k), abs=1e-10)
    bound = maps.StateProjection(rkhs, matrices).expectation_bound(f)
    assert bound == pytest.approx(abs(1 - gain), abs=1e-9)


@pytest.mark.parametrize("k", [127, 128, 129, 321, 70_001, 2**31])
def test_a_mode_of_any_wavenumber_keeps_its_value_on_the_rkhs(k):
    circle = TorusRotation([1.0])
    rkhs = qecd.levels.RKHSQuantumSystem(circle)
    operator = maps.ObservableMap(circle, rkhs)(qecd.Observable.from_modes({k: 0.5, -k: 0.5}))
    mean = rkhs.expectation(operator, maps.FeatureMap(circle, rkhs)(0.75))
    assert mean == pytest.approx(turned(0.75, k).real, abs=1e-11)
