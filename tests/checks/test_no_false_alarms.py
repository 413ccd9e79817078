"""Correct models pass their checks, over the whole range of their parameters."""

import pytest
from diagram import Oscillator
from hypothesis import example, given, settings
from hypothesis import strategies as st

import qecd
from qecd import maps
from qecd.levels import MatrixMechanics, RKHSQuantumSystem, TorusRotation

MUST_BE_VERIFIED = {"(33)", "(35)", "(37)", "(42)", "(48)", "(68)"}


def powers_of_ten(least, most):
    return st.floats(least, most).map(lambda exponent: 10**exponent)


signed_frequencies = st.builds(float.__mul__, powers_of_ten(-6, 6), st.sampled_from([1, -1]))
registers = st.tuples(signed_frequencies, st.one_of(st.integers(1, 4), st.integers(1, 30)))


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.lists(registers, min_size=1, max_size=4),
    st.floats(0.1, 0.9),
    powers_of_ten(-3, 1),
    st.sampled_from(["exact", "hadamard"]),
)
@example([(1e6, 30), (1e-6, 30), (1.0, 30), (1e3, 30)], 0.1, 0.001, "exact")
@example([(1e6, 30), (1e-6, 30), (1.0, 30), (1e3, 30)], 0.9, 10, "hadamard")
@example([(1e6, 1), (1e-6, 2), (1.0, 3), (1e3, 2)], 0.9, 10, "exact")
@example([(1e-6, 8)], 0.9, 10, "exact")
@example([(1e6, 13)], 0.9, 0.001, "exact")
@example([(1e6, 1)], 0.1, 10, "hadamard")
def test_correct_models_pass(registers, p, tau, preparation):
    frequencies, widths = zip(*registers, strict=True)
    with qecd.unchecked():
        model = qecd.embed(
            TorusRotation(frequencies), widths, p=p, tau=tau, preparation=preparation
        )
    report = model.check()
    assert report.ok, report
    assert all(c.status == "passed" for c in report if c.equation in MUST_BE_VERIFIED), report


@pytest.mark.slow
@pytest.mark.parametrize("frequencies", [[0.0], [0.0, 0.0], [-1.0, 0.0], [1.0, 1.0], [2.0, -3.0]])
def test_zero_negative_and_dependent_frequencies(frequencies):
    model = qecd.embed(TorusRotation(frequencies), 6 * len(frequencies), preparation="hadamard")
    estimate = model.run([1.0] * len(frequencies), [0, 0.7], shots=None).estimate("sin(theta1)")
    assert estimate.mean == pytest.approx(estimate.exact, abs=4 / 2**6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel",
    [{"p": 1e-3}, {"p": 0.05}, {"p": 0.999}, {"tau": 1e-300}, {"tau": 200}, {"tau": 1e4}],
    ids=str,
)
@pytest.mark.parametrize("n", [3, 40])
def test_extreme_kernels_are_at_worst_unverified(kernel, n):
    report = qecd.embed(TorusRotation([1.0]), n, **kernel).check()
    assert sum(check.status == "passed" for check in report) >= 8


@pytest.mark.slow
@pytest.mark.parametrize("frequencies", [[1e-320], [1e300], [1e-200, 1e200]], ids=str)
def test_extreme_frequencies(frequencies):
    assert qecd.embed(TorusRotation(frequencies), 4).check().ok


@pytest.mark.slow
def test_a_torus_of_many_dimensions():
    assert qecd.embed(TorusRotation(range(1, 13)), 24).check().ok


@pytest.mark.parametrize("n", [8, 30])
def test_a_map_straight_to_matrices_from_a_system_that_uses_up_its_tolerance(n):
    class Inexact(Oscillator):
        tolerance = 1e-6

        def flow(self, state, t):
            return super().flow(state, t + 0.9e-6 / self.omega if t else t)

    rkhs = RKHSQuantumSystem(Inexact())
    matrices = MatrixMechanics(rkhs, n)

    class Direct(maps.Map):
        source, target, columns = rkhs.system, matrices, ("states",)

        def apply(self, x):
            return maps.StateProjection(rkhs, matrices)(maps.FeatureMap(self.source, rkhs)(x))

    (check,) = Direct().check()
    assert check.status == "passed"
    assert check.error > 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("n", [4, *(pytest.param(n, marks=pytest.mark.slow) for n in (13, 70))])
@pytest.mark.parametrize(
    "f",
    [
        "3",
        "1e15 * exp(cos(theta))",
        "1e-15 * sin(40 * theta)",
        qecd.Observable.from_modes({999: 1j}),
    ],
    ids=str,
)
def test_the_users_own_observable(n, f):
    model = qecd.embed(TorusRotation([1.0]), n, preparation="hadamard")
    own = model.check(f)[len(model.check()) :]
    assert "failed" not in {check.status for check in own}
    assert {check.status for check in own if check.equation == "(33)"} == {"passed"}
