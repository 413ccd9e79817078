"""Plans, measures as starting points, executors and progress."""

import io
import json
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import dense
import numpy as np
import pytest
from commands import qecd_
from diagram import CIRCLE, TORUS, GrayEncoding, Oscillator, all_counts, fits, histogram, model
from paths import FIXTURES
from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from scipy import special

import qecd
from qecd._util.messages import bar
from qecd.execution.backends import aer, ibm_processor
from qecd.execution.counts import Counts
from qecd.levels import Haar, Mixture, VonMises

X = np.array([1.0, 2.5])
CLOUD = Mixture([VonMises(X, [4.0, 30.0]), (0.3, 5.0), Haar()], [0.5, 0.4, 0.1])


@pytest.fixture(scope="module")
def torus_model():
    return qecd.embed(TORUS, (3, 2))


@pytest.mark.parametrize("sampler", [StatevectorSampler, SamplerV2])
def test_a_plan_serves_a_sampler_of_ones_own(torus_model, sampler):
    plan = torus_model.plan(X, [0.1, 0.3], shots=3000)
    seed = np.random.default_rng(1) if sampler is StatevectorSampler else 1
    run = plan.decode(sampler(seed=seed).run(plan.pubs).result())
    expected = dense.probabilities((3, 2), X + 0.3 * np.array(TORUS.frequencies))
    assert fits(histogram(run, 1), expected)
    assert "6,000 in all" in str(plan)


def test_a_plan_binds_more_than_ten_parameters_in_order_and_takes_one_result_for_each_pub():
    plan = qecd.embed(CIRCLE, 11, preparation="hadamard").plan(
        2.5, [0.1], shots=401, readout="debiased"
    )
    assert [shots for *_, shots in plan.pubs] == [201, 200]
    results = [SamplerV2(seed=1).run([pub]).result() for pub in plan.pubs]
    estimate = plan.decode(results).estimate(np.sin)
    assert estimate.mean == pytest.approx(estimate.exact, abs=0.01)

    other = qecd.embed(CIRCLE, 2).plan(2.5, [0.1], shots=5)
    for wrong, message in (
        (results, "has 1 pub"),
        (results[0], "does not belong"),
        (3, "job.result"),
    ):
        with pytest.raises(qecd.InputError, match=message):
            other.decode(wrong)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"times": [1, 1.5]},
        {"times": [0.5, 0]},
        {"x": (1.0, 2.6), "readout": "plain"},
        {"preparation": "hadamard"},
    ],
    ids=str,
)
def test_a_plan_refuses_the_results_of_another(change):
    def plan(x=X, times=(0, 0.5), preparation="exact", seed=1, readout="calibrated"):
        with qecd.unchecked():
            embedding = qecd.embed(TORUS, (3, 2), preparation=preparation)
        return embedding.plan(x, times, shots=128, readout=readout, seed=seed)

    same = {"readout": change.get("readout", "calibrated")}
    results = SamplerV2(seed=1).run(plan(**same).pubs).result()
    with pytest.raises(qecd.InputError, match=r"does not belong.*fingerprint.*plan\.save"):
        plan(**change).decode(results)
    assert plan(**same).decode(results).seed == 1
    for result in results:
        result.metadata.pop("circuit_metadata")
    assert plan(**change).decode(results).shots == 128


def test_results_of_equal_angles_are_not_counted_twice(monkeypatch):
    monkeypatch.setattr(ibm_processor, "MOST_SHOTS_IN_A_JOB", 100)
    plan = qecd.embed(CIRCLE, 2).plan(1, 0, shots=200, backend="fake_jakarta")
    first, _ = SamplerV2().run(plan.pubs).result()
    with pytest.raises(qecd.InputError, match="Result 1 does not belong"):
        plan.decode([first, first])


@pytest.mark.usefixtures("scratch_folder")
@pytest.mark.parametrize("options", [{}, {"backend": "fake_perth", "copies": 2}], ids=str)
def test_a_plan_is_kept_by_its_file_or_by_its_seed(options):
    embedding, cloud = qecd.embed(Oscillator(), 2, preparation="hadamard"), VonMises((2, 0), 5)
    options = {"shots": 2000, "readout": "calibrated", **options}
    plan = embedding.plan(cloud, [0, 1], **options)
    assert f"Seed:        {plan.seed}\n" in str(plan)
    plan.save("plan.json")
    with pytest.raises(qecd.InputError, match="system="):
        qecd.load_plan("plan.json")
    qecd.load_plan("plan.json", Oscillator()).save("again.json")
    loaded = qecd.load_plan("again.json", Oscillator())
    assert (str(loaded), loaded.seed) == (str(plan), plan.seed)

    results = SamplerV2(seed=1).run(loaded.pubs).result()
    plans = plan, loaded, embedding.plan(cloud, [0, 1], seed=plan.seed, **options)
    assert len({str(each.decode(results).estimate("q")) for each in plans}) == 1
    estimate = loaded.decode(results).estimate("q")
    assert (np.abs(estimate.mean - estimate.exact) < 4 * estimate.stderr).all()


def test_a_plan_of_format_1_opens():
    """Never regenerate this file: it stands for what users have stored."""
    plan = qecd.load_plan(FIXTURES / "plan-1.json")
    estimate = plan.decode(SamplerV2(seed=1).run(plan.pubs).result()).estimate(np.sin)
    assert estimate.mean == pytest.approx(np.sin(2.5 + 2 * np.pi * estimate.times), abs=0.15)
    assert plan.pubs[0][0].metadata == {"qecd_fingerprint": "ea8f64f589b67add"}


@pytest.mark.usefixtures("scratch_folder")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "newer qecd"),
        ({"values": [[[0.0, 0.0]]]}, "lacks some angles"),
        ({"summary": 3}, "damaged"),
        ({"format": "qecd run"}, "It is a run"),
        ({"circuit": "UUlTS0lU/w=="}, "version 255 of QPY, from a newer Qiskit"),
        ({"circuit": "UUlTS0lUDQ=="}, "circuit has changed"),
        ({"circuit": None}, "damaged"),
    ],
    ids=str,
)
def test_a_bad_plan_file_gets_a_clear_error(change, message):
    fields = json.loads((FIXTURES / "plan-1.json").read_text())
    Path("plan.json").write_text(json.dumps(fields | change))
    with pytest.raises(qecd.InputError, match=message):
        _ = qecd.load_plan("plan.json").pubs


def test_a_changed_angle_in_a_plan_file_is_noticed(tmp_path):
    fields = json.loads((FIXTURES / "plan-1.json").read_text())
    fields["values"][0][5][1] += 1e-3
    (tmp_path / "plan.json").write_text(json.dumps(fields))
    with pytest.raises(qecd.InputError, match="checksum does not match"):
        qecd.load_plan(tmp_path / "plan.json")


def test_extra_shots_from_a_sampler_are_kept(torus_model):
    """Twirling rounds shots up."""
    plan = torus_model.plan(X, 0, shots=100)
    result = SamplerV2().run([pub[:2] for pub in plan.pubs], shots=128).result()
    assert sum(plan.decode(result).counts(0).values()) == 128


@pytest.mark.parametrize("bits", [7, 56, 62, 64, 100])
def test_measured_bytes_stay_exact_at_any_width(bits):
    label = 2**bits - 3
    shots = np.array(
        [list(k.to_bytes((bits + 7) // 8, "big")) for k in (label, 1, label)], np.uint8
    )
    tally = Counts.of_bytes(shots, (2 ** (bits - 2), 4))
    assert (tally.outcomes.tolist(), tally.weights.tolist()) == ([[0, 1], [label >> 2, 1]], [1, 2])


def test_dynamic_jobs_keep_within_the_limit_on_broadcasts():
    embedding = qecd.embed(CIRCLE, 7, preparation="hadamard", qft="dynamic")
    pubs = embedding.plan(0, range(1000), shots=10, backend="fake_jakarta").pubs
    assert [len(values) for _, values, _ in pubs] == [400, 400, 200]
    assert pubs[0][0].count_ops()["if_else"] * 400 == 2400


def test_long_circuits_keep_within_the_limit_on_instructions(monkeypatch):
    monkeypatch.setattr(ibm_processor, "_MOST_CONTROL_INSTRUCTIONS", 1000)
    pubs = qecd.embed(CIRCLE, 1).plan(0, range(30), shots=10, backend="fake_jakarta").pubs
    gates = pubs[0][0].count_ops()
    each = 50 + gates["rz"] + 2 * gates["sx"] + 10
    assert [len(values) for _, values, _ in pubs][:2] == [1000 // each] * 2


@pytest.mark.parametrize("backend", ["aer", "analytic"])
def test_a_measure_gives_its_mixed_distribution(torus_model, backend):
    f, times = "sin(θ1) + cos(θ1 - θ2)", [0, 0.3]
    values = np.sin(dense.grid((3, 2))[0]) + np.cos(np.subtract(*dense.grid((3, 2))))
    means = [(torus_model.probabilities(CLOUD, t) * values).sum() for t in times]
    limit = torus_model.run(CLOUD, times, shots=None, backend=backend).estimate(f)
    assert limit.mean == pytest.approx(means)
    run = torus_model.run(CLOUD, times, shots=100_003, backend=backend, seed=1)
    assert (np.abs(run.estimate(f).mean - means) < 3 * run.estimate(f).stderr).all()
    assert run.estimate(f).stderr.max() < 0.02
    assert sum(run.counts(1).values()) == 100_003


@pytest.mark.slow
@pytest.mark.parametrize(("readout", "shots"), [("plain", 300), ("plain", 40), ("debiased", 1000)])
def test_the_error_bars_of_a_measure_count_the_spread_of_its_points(readout, shots):
    embedding, cloud = qecd.embed(CIRCLE, 4), Mixture([VonMises(2.5, 2.0), 0.3])
    noisy, limit = (
        embedding.run(
            cloud, np.zeros(repeats), shots=k, backend="analytic", readout=readout, seed=1
        ).estimate(np.cos)
        for repeats, k in ((200, shots), (1, None))
    )
    assert noisy.mean.std() == pytest.approx(noisy.stderr.mean(), rel=0.15)
    assert noisy.mean.mean() == pytest.approx(limit.mean[0], abs=3 * noisy.mean.std() / 200**0.5)
    assert abs(np.corrcoef(noisy.mean[1:], noisy.mean[:-1])[0, 1]) < 0.2


@pytest.mark.parametrize("concentration", [0, 0.5, 50, 1e4])
def test_a_cloud_in_a_systems_own_coordinates_on_a_wide_register(concentration):
    with qecd.unchecked():
        embedding = qecd.embed(Oscillator(), 40, preparation="hadamard")
    run = embedding.run(VonMises((2, 0), concentration), [0.9], backend="analytic", seed=1)
    expected = 2 * np.cos(1.3 * 0.9) * special.ive(1, concentration) / special.ive(0, concentration)
    estimate = run.estimate("q")
    assert estimate.exact == pytest.approx([expected])
    assert abs(estimate.mean - expected) < 3 * estimate.stderr < 0.12 / max(1, concentration) ** 0.4


def test_one_shot_of_a_measure_has_no_standard_error(torus_model):
    assert np.isnan(torus_model.run(CLOUD, 0, shots=1).estimate("sin(θ1)").stderr).all()


def test_a_chain_whose_point_rz_gates_cannot_move_is_refused():
    with qecd.unchecked():
        embedding = model(3, encoding=GrayEncoding)
    with pytest.raises(qecd.InputError, match="must move the point"):
        embedding.run(Haar(), 0)


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as local:
        yield local


def runs_on_every_backend(embedding, executor):
    return [
        all_counts(
            embedding.run(x, np.arange(5), shots=64, backend=backend, seed=3, executor=executor)
        )
        for x, backend in (
            (CLOUD, "aer"),
            (X, "analytic"),
            (X, "fake_jakarta"),
            (X, AerSimulator()),
        )
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*multi-threaded, use of fork:DeprecationWarning")
def test_results_do_not_depend_on_the_executor_or_the_chunks(torus_model, cluster, monkeypatch):
    from distributed import Client

    alone = runs_on_every_backend(torus_model, None)
    monkeypatch.setattr(aer, "_CHUNK_SETTINGS", 3)
    with ThreadPoolExecutor(2) as threads:
        assert runs_on_every_backend(torus_model, threads) == alone
    method = "fork" if sys.platform == "linux" else "spawn"
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as processes:
        assert runs_on_every_backend(torus_model, processes) == alone
    with Client(cluster) as client:
        assert runs_on_every_backend(torus_model, client.get_executor()) == alone

    line = "run --frequencies 1 --qubits 3 --x0 1 --times 0:9:1 --observable sin(θ) --seed 1"
    before = cluster.scheduler.n_tasks
    assert qecd_(f"{line} --scheduler {cluster.scheduler_address}").stdout == qecd_(line).stdout
    assert cluster.scheduler.n_tasks == before + 4


def test_an_executor_must_be_one(torus_model):
    with pytest.raises(qecd.InputError, match="executor must be an Executor"):
        torus_model.run(X, 0, executor=4)


@pytest.mark.parametrize(
    ("module", "is_terminal", "is_shown"),
    [("io", True, True), ("ipykernel.iostream", False, True), ("io", False, False)],
)
def test_a_bar_shows_in_terminals_and_notebooks_only(module, is_terminal, is_shown, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"__module__": module, "isatty": lambda _: is_terminal})
    monkeypatch.setattr(sys, "stderr", stream())
    with bar("Working", 10, None) as shown:
        shown.refresh()
    assert ("Working" in sys.stderr.getvalue()) == is_shown
