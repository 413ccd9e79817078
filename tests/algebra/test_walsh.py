import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qecd.algebra import WalshExpansion, walsh_function, walsh_transform


def test_walsh_functions_of_order_two_are_the_papers():
    expected = [[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]
    assert [walsh_function(j, 2).tolist() for j in range(4)] == expected


@pytest.mark.parametrize("n", [1, 3, 6])
def test_fast_transform_against_the_matrix_of_walsh_functions(n, rng):
    functions = np.array([walsh_function(j, n) for j in range(2**n)])
    assert (functions @ functions.T == 2**n * np.eye(2**n)).all()
    values = rng.normal(size=2**n) + 1j * rng.normal(size=2**n)
    assert walsh_transform(values) == pytest.approx(functions @ values / 2**n)


def test_any_diagonal_expands_into_z_strings(rng):
    diagonal = rng.normal(size=32)
    expansion = WalshExpansion.from_diagonal(diagonal)
    assert expansion.to_operator().to_matrix() == pytest.approx(np.diag(diagonal))
    assert expansion.diagonal() == pytest.approx(diagonal)


def test_reading_a_qiskit_operator_adds_up_equal_strings():
    operator = SparsePauliOp(["ZIZ", "IIZ", "ZIZ", "III"], [1.0, -0.5, 0.25, 3.0])
    expansion = WalshExpansion.from_operator(operator)
    assert expansion.terms == ((0b101, 1.25), (0b001, -0.5), (0, 3))
    assert expansion.diagonal() == pytest.approx(operator.to_matrix().diagonal())


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 3)), min_size=1, max_size=3))
def test_closed_form_is_the_transform_of_the_eigenfrequencies(registers):
    frequencies, widths = zip(*registers, strict=True)
    closed_form = WalshExpansion.for_torus(frequencies, widths)
    assert closed_form == WalshExpansion.from_diagonal(dense.indices(widths) @ frequencies)
    assert len(closed_form.terms) == sum(widths)


def test_closed_form_keeps_the_half_at_any_width():
    (_, top), *_ = WalshExpansion.for_torus([2.0], 300).terms
    assert top == -(2**299 + 1)
