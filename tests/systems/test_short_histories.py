"""A program that gives single rows keeps working where from_trajectory chooses more delays."""

import copy
import pickle
import warnings

import numpy as np
import pytest
from flows import orbit

import qecd

pytestmark = pytest.mark.usefixtures("unchecked")

TRUTH = orbit("Lorenz", 12_000)[::5, [0, 2]]
ROWS = TRUTH + 0.25 * TRUTH.std(axis=0) * np.random.default_rng(0).normal(size=TRUTH.shape)
KNOWN = 2000


def attractor_of(rows, **options):
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):
        attractor = qecd.from_trajectory(rows, dt=1, **options)
    assert attractor.delays > 1
    return attractor


def mean_of(start):
    return np.array(start.weights) @ [point.x for point in start.components]


@pytest.fixture(scope="module")
def noisy():
    return attractor_of(ROWS[:KNOWN])


@pytest.mark.parametrize(
    "copied", [copy.deepcopy, lambda a: pickle.loads(pickle.dumps(a))], ids=["copy", "pickle"]
)
def test_near_takes_one_row_with_a_warning(noisy, copied):
    attractor = copied(noisy)
    with pytest.warns(qecd.PoorFitWarning, match="x has 1 row"):
        start = attractor.near(TRUTH[2100])
    assert mean_of(start) == pytest.approx(TRUTH[2100], abs=2)
    assert attractor.near(ROWS[2000:2100]) == noisy.near(ROWS[2000:2100])


def test_near_takes_one_row_of_several_columns_however_much_delays_gain():
    """The release f771234 took these rows as whole states."""
    t = np.arange(3100)[:, None]
    rows = np.hstack([f(0.13 * t) + 0.1 * f(0.31 * t) for f in (np.sin, np.cos)])
    attractor = attractor_of(rows[:3000])
    with pytest.warns(qecd.PoorFitWarning, match="x has 1 row"):
        start = attractor.near(rows[3050])
    assert mean_of(start) == pytest.approx(rows[3050], abs=0.05)


def test_a_row_of_the_record_is_a_state_and_a_start(noisy):
    assert noisy.as_state(ROWS[100]).angles == pytest.approx([2 * np.pi * 100 / KNOWN])
    run = qecd.embed(noisy, noisy.n_qubits).run(ROWS[100], [0, 1, 2], shots=None)
    assert run.estimate("y1").exact == pytest.approx(ROWS[100:103, 0])


def test_a_kernel_basis_starts_from_one_row_with_a_warning(noisy):
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):
        model = qecd.embed(noisy, 6, basis="kernel")
    rows = TRUTH[KNOWN::20]
    with pytest.warns(qecd.PoorFitWarning, match="x has 1 row"):
        means = [model.run(x, [0], shots=None).estimate("y1").mean[0] for x in rows]
    assert np.std(means - rows[:, 0]) < 0.5 * rows[:, 0].std()


@pytest.mark.filterwarnings("ignore:The learned basis is too sure")
def test_an_eigenfunction_takes_single_rows_with_a_warning(noisy):
    phi, ends = qecd.embed(noisy, 4, basis="kernel").matrices.eigenfunction(1), [500, 900, 1300]
    rows = ROWS[ends]
    expected = phi([ROWS[end + 1 - noisy.delays : end + 1] for end in ends])
    for given, values in ([rows], expected), (rows.T, expected), ([rows[0]], expected[0]):
        with pytest.warns(qecd.PoorFitWarning, match="read as 1 row"):
            assert phi(*given) == pytest.approx(values)


def test_the_record_supplies_the_earlier_rows_of_a_sample(noisy):
    histories = np.array([ROWS[end - noisy.delays : end] for end in (500, 900)])
    with pytest.warns(qecd.PoorFitWarning, match="read as 1 row"):
        points = noisy.samples.points_of(histories[:, -1:] + 1e-6)
    assert points == pytest.approx(noisy.samples.points_of(histories))


def test_delays_that_were_asked_for_are_required():
    attractor = attractor_of(ROWS[:KNOWN], delays=4)
    for call in attractor.near, attractor.samples.points_of:
        with pytest.raises(qecd.InputError, match="latest 4 rows"):
            call(ROWS[:3])
