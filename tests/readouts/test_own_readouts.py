"""Users' own estimators: what they are given, and what the library makes of their answers."""

import numpy as np
import pytest
from commands import qecd_, read_csv
from diagram import CIRCLE, TORUS, histogram
from parts import CircularMean
from paths import FIXTURES
from qiskit.primitives import StatevectorSampler

import qecd
from qecd.levels import Mixture, VonMises

TIMES = np.array([0, 0.13, 0.7])
POINTS, WEIGHTS = np.array([0.4, 2.5, 4.0]), np.array([0.5, 0.3, 0.2])


@pytest.fixture(scope="module")
def embedding():
    return qecd.embed(CIRCLE, 6, preparation="hadamard")


class Mean(qecd.Readout):
    def estimate(self, f, sample):
        return sample.weights @ f(*sample.angles.T)


class Spy(qecd.Readout):
    def __init__(self):
        self.samples = []

    def estimate(self, f, sample):
        assert f.is_real
        self.samples.append(sample)
        return 0

    def stderr(self, f, sample):
        return 1 / sample.shots


def test_it_gets_the_counts_of_one_time():
    spy, run = Spy(), qecd.embed(TORUS, (3, 2)).run([2.5, 1.0], TIMES, shots=500, seed=1)
    assert run.estimate("cos(theta1)", readout=spy).stderr == pytest.approx([0.002] * 3)
    for i, sample in enumerate(spy.samples):
        assert (sample.shots, sample.shape, sample.is_point, sample.rounds) == (
            500,
            (8, 4),
            True,
            (),
        )
        outcomes = map(tuple, np.rint(sample.angles * sample.shape / (2 * np.pi)).astype(int))
        assert dict(zip(outcomes, np.rint(500 * sample.weights), strict=True)) == run.counts(i)


@pytest.mark.parametrize("shots", [None, 3000])
def test_the_points_of_a_mixture_are_read_apart_and_weighted(embedding, shots):
    run = embedding.run(
        Mixture(POINTS, WEIGHTS), TIMES, shots=shots, readout=CircularMean(), seed=1
    )
    estimate = run.estimate(lambda theta: np.exp(1j * theta))
    values = np.exp(1j * (POINTS + 2 * np.pi * TIMES[:, None]))
    assert estimate.mean == pytest.approx(values @ WEIGHTS, abs=0.03)
    spread = np.sqrt(values.real**2 @ WEIGHTS - (values.real @ WEIGHTS) ** 2)
    assert estimate.spread.real == pytest.approx(spread, abs=0.03)
    assert (estimate.stderr == 0).all() == (shots is None)
    assert run.readout == "CircularMean"


def test_a_cloud_is_read_whole(embedding):
    spy = Spy()
    estimate = embedding.run(VonMises(1.0, 4.0), TIMES, shots=2000, readout=spy).estimate(np.sin)
    assert [(s.shots, s.is_point, len(s.rounds)) for s in spy.samples] == [(2000, False, 32)] * 3
    assert all(len(np.unique(s.angles)) == len(s.weights) for s in spy.samples)
    assert [s.weights.sum() for s in spy.samples] == pytest.approx([1] * 3)
    assert np.isnan(estimate.spread).all()


@pytest.mark.parametrize("x", [2.5, Mixture(POINTS, WEIGHTS), VonMises(1.0, 0.5)])
def test_resampling_gives_the_scatter_of_repeated_runs(embedding, x):
    run = embedding.run(x, np.zeros(60), shots=600, backend="analytic", seed=2)
    own, plain = run.estimate(np.sin, readout=Mean()), run.estimate(np.sin)
    assert own.mean == pytest.approx(plain.mean, abs=1e-12)
    assert own.stderr.mean() == pytest.approx(plain.stderr.mean(), rel=0.12)
    assert own.stderr.mean() == pytest.approx(own.mean.std(), rel=0.3)


def test_one_shot_shows_no_error(embedding):
    for x in (2.5, VonMises(1.0, 4.0)):
        assert np.isnan(embedding.run(x, [0], shots=1, readout=Mean()).estimate(np.sin).stderr)


def test_a_file_never_falls_back_to_the_plain_readout(embedding, tmp_path):
    run = embedding.run(2.5, TIMES, shots=200, readout=CircularMean(), seed=3)
    run.save(path := tmp_path / "run.json")
    qecd.load(path).save(path)
    loaded = qecd.load(path)
    with pytest.raises(qecd.InputError, match=r"'CircularMean'.*readout=\.\.\."):
        loaded.estimate(np.sin)
    again, first = loaded.estimate(np.sin, readout=CircularMean()), run.estimate(np.sin)
    assert (again.mean.tolist(), again.stderr.tolist()) == (
        first.mean.tolist(),
        first.stderr.tolist(),
    )
    mean = histogram(run) @ np.sin(2 * np.pi * np.arange(64) / 64) / 200
    assert loaded.estimate(np.sin, readout="plain").mean[0] == pytest.approx(mean)
    line = f"estimate {path} --observable sin(theta) --csv -"
    assert "CircularMean" in qecd_(line, status=2).output
    assert read_csv(qecd_(f"{line} --readout plain").stdout)["mean(sin(theta))"][
        0
    ] == pytest.approx(mean)


def test_plans_and_checkpoints_ask_for_it_too(embedding, tmp_path):
    options = {"shots": 50, "seed": 3, "readout": CircularMean()}
    first = embedding.run(2.5, TIMES, checkpoint=tmp_path / "kept", **options)
    embedding.plan(2.5, TIMES, **options).save(tmp_path / "plan.json")
    plan = qecd.load_plan(tmp_path / "plan.json")
    decoded = plan.decode(StatevectorSampler().run(plan.pubs).result())
    for run in (qecd.attach(tmp_path / "kept").result(), decoded):
        with pytest.raises(qecd.InputError, match="CircularMean"):
            run.estimate(np.sin)
    # Another estimator buys no shots again.
    plain = embedding.run(2.5, TIMES, shots=50, checkpoint=tmp_path / "kept")
    assert (plain.readout, plain.counts(1)) == ("plain", first.counts(1))


@pytest.mark.parametrize("answer", [None, 1j, [0.1, 0.2], "0.1"])
def test_an_answer_must_be_one_real_number(embedding, answer):
    mine = type("Mine", (qecd.Readout,), {"estimate": lambda *_: answer})
    with pytest.raises(qecd.InputError, match=r"Mine\.estimate must return one real number"):
        embedding.run(2.5, [0], readout=mine()).estimate(np.sin)


def test_counts_that_a_readout_cannot_read_are_refused(embedding):
    plain, shifted = (embedding.run(2.5, [0], readout=name) for name in ("plain", "debiased"))
    for run, readout, message in [
        (shifted, Mean(), "reads plain counts"),
        (shifted, "plain", "reads plain counts"),
        (plain, "debiased", 'Run again with readout="debiased"'),
        (plain, Mean, r"write Mean\(\)"),
    ]:
        with pytest.raises(qecd.InputError, match=message):
            run.estimate(np.sin, readout=readout)
    assert shifted.estimate(np.sin, readout="debiased").mean == shifted.estimate(np.sin).mean


def test_a_stored_run_of_an_own_readout():
    run = qecd.load(FIXTURES / "run-3-own-readout.json")
    with pytest.raises(qecd.InputError, match="CircularMean"):
        run.estimate(np.sin)
    truth = np.sin(2 * np.pi * run.times[:, None] + [1.0, 2.5]) @ [0.75, 0.25]
    assert run.estimate(np.sin, readout=CircularMean()).mean == pytest.approx(truth, abs=0.15)


@pytest.mark.parametrize(("shots", "remedy"), [(None, "this readout"), (5, "more shots")])
def test_points_that_were_pooled_are_not_read_in_silence(embedding, shots, remedy):
    run = embedding.run(Mixture(POINTS), [0], shots=shots)
    with pytest.warns(UserWarning, match=f"pooled the outcomes of its 3 points.*{remedy}"):
        run.estimate(np.sin, readout=CircularMean())
