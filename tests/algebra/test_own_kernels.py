"""Kernels with other weights, against closed forms and dense NumPy."""

import copy
import pickle

import attrs
import dense
import numpy as np
import pytest
from diagram import CIRCLE, TORUS, model
from parts import Sobolev

import qecd
from qecd.algebra import Kernel
from qecd.levels import RKHSQuantumSystem

TIMES = np.array([0, 0.13, 0.7])


def kernel_of(log_weight, **members):
    return type("Mine", (Kernel,), {"log_weight": lambda _, j: log_weight(j), **members})(1)


def algebra_check(kernel):
    with qecd.unchecked():
        unchecked = qecd.embed(CIRCLE, 2, kernel=kernel)
    (check,) = [check for check in unchecked.check() if "make an algebra" in check.name]
    return check


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("system", "widths"), [(CIRCLE, (5,)), (TORUS, (3, 2))])
def test_sobolev_kernels_against_dense_numpy(system, widths, order):
    embedding = qecd.embed(system, widths, kernel=Sobolev(len(widths), order))
    x, j = np.array([2.5, 1.0][: len(widths)]), dense.indices(widths)
    orbit = x + np.outer(TIMES, system.frequencies)
    for t, angles in zip(TIMES, orbit, strict=True):
        vector = np.prod((1.0 + j**2) ** (-order / 2), axis=1) * np.exp(-1j * j @ angles)
        expected = np.abs(dense.qft(widths) @ vector / np.linalg.norm(vector)) ** 2
        assert embedding.probabilities(x, t).ravel() == pytest.approx(expected, abs=1e-12)
    run = embedding.run(x, TIMES, shots=None, readout="debiased")
    estimate = run.estimate(lambda *angles: np.sin(sum(angles)))
    assert estimate.mean == pytest.approx(np.sin(orbit.sum(axis=1)), abs=1e-12)
    assert run.provenance["model"]["kernel"] == "Sobolev"


def test_all_else_follows_from_the_weights():
    """With λ = 9 / (1 + j²), the kernel is 9π cosh(π - x) / sinh π."""
    kernel = kernel_of(lambda j: np.log(3) - np.log1p(j**2) / 2)
    gaps, kappa = np.array([0, 1e-9, 0.01, 1, np.pi]), 9 * (np.pi / np.tanh(np.pi) - 1)
    values = 9 * np.pi * np.cosh(np.pi - gaps) / np.sinh(np.pi)
    assert kernel(gaps, 0) == pytest.approx(values, rel=1e-12)
    assert kernel(gaps, 0, whole_algebra=False) == pytest.approx(values - 9, rel=1e-12)
    assert (kernel.kappa, kernel.kappa_tilde) == pytest.approx((kappa, kappa + 9), rel=1e-12)
    assert (kernel.kappa_n(2), kernel.eta(2)) == pytest.approx((18 * 0.7, kappa - 9 / 5))
    assert kernel.structure_constant(1, 2) == pytest.approx(3)
    assert model(2, kernel=kernel, whole_algebra=True).check().ok


def test_the_papers_weights_need_no_more_than_the_hook():
    restated, ours = kernel_of(lambda j: -(np.abs(j) ** 0.25) / 8), Kernel(1)
    assert restated.kappa == pytest.approx(dense.kappa(0.25, 0.25), rel=1e-12)
    assert restated([1e-4, 1.0], 0) == pytest.approx(ours([1e-4, 1.0], 0), rel=1e-10)
    budgets = [
        qecd.embed(CIRCLE, 4, kernel=kernel).error_budget(np.sin, 2.5, TIMES)
        for kernel in (restated, ours)
    ]
    assert budgets[0].projection == pytest.approx(budgets[1].projection, abs=1e-12)


def test_a_wide_register_does_not_wrap_the_users_squares():
    state = qecd.embed(CIRCLE, 40, kernel=Sobolev(1), preparation="hadamard").states[:2](0.0)
    far, near = np.abs(state.registers[0].amplitudes([2**38, 1]))
    assert far / near == pytest.approx(np.sqrt(2) / 2**38, rel=1e-9, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel",
    [
        kernel_of(lambda j: -(np.abs(j) ** 0.99) / 8),
        kernel_of(lambda j: -np.abs(j) - np.log1p(j**2)),
        kernel_of(lambda j: -2 * np.log(np.maximum(np.abs(j), 100))),
        Sobolev(1, 0.75),
        Kernel(1, p=0.99),
        Kernel(1, p=0.9999, tau=1e4),
    ],
)
def test_weights_that_make_an_algebra(kernel):
    assert algebra_check(kernel).status == "passed"


def test_the_papers_weights_never_fail_where_floats_cannot_tell():
    assert algebra_check(Kernel(1, p=1 - 1e-13, tau=1)).status == "unverified"


@pytest.mark.parametrize(
    ("log_weight", "cause"),
    [
        (lambda j: -(j**2) / 8, "no algebra"),
        (lambda j: -(j**2) / 1e9, "no algebra"),
        (lambda j: -np.abs(j) / 8, "no algebra"),
        (lambda j: -np.abs(j) / 1e6, "no algebra"),
        (lambda j: -np.abs(j) - np.log1p(np.abs(j)) / 2, "no algebra"),
        (lambda j: -np.log1p(j**2) / 4, "not summable"),
        (lambda j: 0.0, "not summable"),
        (lambda j: -np.log1p((j - 1) ** 2), "differ at the indices 1 and -1"),
        (lambda j: -np.log(np.abs(j)), "finite at every index"),
        (lambda j: j[:1], "one real number for each index"),
    ],
)
def test_weights_that_make_none(log_weight, cause):
    with pytest.raises(qecd.CommutationError, match=cause) as caught:
        qecd.embed(CIRCLE, 3, kernel=kernel_of(log_weight))
    assert [check.name for check in caught.value.report] == ["the weights of Mine make an algebra"]


def test_kernels_with_other_weights_are_never_equal():
    @attrs.frozen
    class Frozen(Kernel):
        order: float = 1

        def log_weight(self, j):
            return -self.order * np.log1p(j**2) / 2

    first, second = Sobolev(1, 1), Sobolev(1, 2)
    assert first.kappa > second.kappa  # which caches something
    assert first == Sobolev(1, 1) == copy.deepcopy(first) == pickle.loads(pickle.dumps(first))
    assert len({first, Sobolev(1, 1), second, Kernel(1), Frozen(1), Frozen(1, 2)}) == 5
    spaces = [RKHSQuantumSystem(CIRCLE, kernel=kernel) for kernel in (first, second, None)]
    assert len(set(spaces)) == 3
    with pytest.raises(qecd.CompositionError, match=r"order=1.*order=2"):
        qecd.maps.StateProjection(spaces[0], qecd.levels.MatrixMechanics(spaces[1], 2))
    with pytest.raises(AttributeError, match="already has its order"):
        first.order = 3


def test_the_papers_kernel_as_an_object_is_its_p_and_tau():
    space = RKHSQuantumSystem(CIRCLE, kernel=Kernel(1, p=0.5, tau=2))
    assert space == RKHSQuantumSystem(CIRCLE, p=0.5, tau=2)


def test_a_level_may_hold_its_kernel_as_a_class_attribute():
    class Space(RKHSQuantumSystem):
        kernel = Sobolev(1)

    given = RKHSQuantumSystem(CIRCLE, kernel=Sobolev(1))
    states = [qecd.maps.FeatureMap(CIRCLE, space)(2.5) for space in (Space(CIRCLE), given)]
    assert given.probe_distance(*states) < 1e-14
    with pytest.raises(qecd.InputError, match="kernel of its own"):
        Space(CIRCLE, kernel=Sobolev(1, 2))


@pytest.mark.parametrize("member", ["basis", "kappa", "__call__", "structure_constant", "p"])
def test_an_override_that_would_not_be_used_is_refused(member):
    with pytest.raises(qecd.InputError, match=f"overrides {member},"):
        qecd.embed(CIRCLE, 3, kernel=kernel_of(lambda j: -np.log1p(j**2), **{member: 0.5}))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kernel": Sobolev(2)}, "dimension 2"),
        ({"kernel": Sobolev}, "must be a Kernel"),
        ({"kernel": Sobolev(1), "tau": 2}, "tau does not go with kernel="),
        ({"kernel": Sobolev(1), "basis": "kernel"}, "kernel does not go with basis="),
        ({"kernel": type("Bare", (Kernel,), {"__init__": lambda _: None})()}, "must call super"),
    ],
    ids=range(5),
)
def test_a_kernel_that_does_not_fit(options, cause):
    with pytest.raises(qecd.InputError, match=cause):
        qecd.embed(CIRCLE, 3, **options)


def test_resources_follow_the_kernel():
    """Sobolev's magnitudes crowd round index 0, so no width removes the plain readout's bias."""
    needs = qecd.resources(CIRCLE, np.sin, kernel=Sobolev(1))
    assert (needs["plain"].n_qubits, needs["debiased"].n_qubits) == (None, (2,))
