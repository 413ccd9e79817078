"""Exact angles and fast sums, on which every wide register rests."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qecd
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
