"""The IBM path, end to end, against the stand-in in stand_in.py."""

import signal
import subprocess
import sys
import traceback
from pathlib import Path

import dense
import numpy as np
import pytest
import qiskit_ibm_runtime
from commands import qecd_
from diagram import CIRCLE, TORUS, all_counts, fits, histogram
from stand_in import TOKEN, Servers

import qecd
from qecd.execution.backends import devices

MODEL = qecd.embed(CIRCLE, 3, preparation="hadamard")
pytestmark = pytest.mark.filterwarnings("ignore:stderr leaves out:qecd.NoiseWarning")
COMMAND = "run --frequencies 2pi --qubits 3 --x0 2.5 --times 0,1 --observable sin(θ) --shots 100"


def three_jobs(start=MODEL.run, **options):
    return start(2.5, [0.1, 0.2, 0.3], **{"shots": 1000, "backend": "ibm_jakarta", **options})


@pytest.fixture
def small_jobs(servers, monkeypatch):
    servers.most_shots = 1000
    monkeypatch.setattr(devices, "MOST_SHOTS_IN_A_JOB", 1000)
    return servers


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    with pytest.MonkeyPatch.context() as patch:
        Servers(folder / "ibm").install(patch.setattr)
        return all_counts(three_jobs(checkpoint=folder / "checkpoint"))


@pytest.mark.parametrize("qft", ["unitary", "dynamic"])
def test_without_noise_it_gives_the_distribution_of_an_asymmetric_torus(servers, qft):
    x = np.array([1.0, 2.5])
    run = qecd.embed(TORUS, (3, 2), qft=qft).run(x, [0.3, 0.1], shots=5000, backend="ibm_jakarta")
    for i, t in enumerate(run.times):
        expected = dense.probabilities((3, 2), x + t * np.array(TORUS.frequencies))
        assert fits(histogram(run, i), expected)


@pytest.mark.slow
def test_with_noise_the_error_bars_match_the_scatter(servers):
    servers.noise = True
    # Whole periods give the same point, and the stand-in its own random numbers for each.
    run = qecd.embed(CIRCLE, 1).run(
        2.5, 0.3 + np.arange(200) * (1 + 1e-9), shots=3000, backend="ibm_perth"
    )
    estimate = run.estimate(np.cos)
    assert estimate.mean.std() == pytest.approx(estimate.stderr.mean(), rel=0.15)
    assert abs(np.corrcoef(estimate.mean[1:], estimate.mean[:-1])[0, 1]) < 0.2


def test_shots_are_split_over_the_jobs_of_one_batch_and_pooled(small_jobs, capsys):
    run = MODEL.run(2.5, [0.1, 0.3], shots=2501, backend="ibm_least_busy")
    assert [sum(counts.values()) for counts in all_counts(run)] == [2501, 2501]
    jobs = small_jobs.jobs()
    assert run.provenance["job_ids"] == [job["id"] for job in jobs]
    assert (len(jobs), run.provenance["backend"]) == (6, "ibm_jakarta")
    assert {job["session_id"] for job in jobs} == {"batch-0"}
    assert small_jobs.batches == {"batch-0": "closed"}
    shown = capsys.readouterr().err
    assert all(text in shown for text in ("Jobs:        6,", "5,002 in all", "about 13 seconds"))


def test_the_papers_sweep_needs_six_jobs_and_a_plan_sends_none(servers):
    plan = MODEL.plan(2.5, np.linspace(0, 1, 51), shots=10**6, backend="ibm_jakarta")
    assert [len(values) * shots for _, values, shots in plan.pubs] == [10**7] * 5 + [10**6]
    assert "open plan" in str(plan)
    assert servers.jobs() == []


def test_a_device_object_and_a_calibration(servers):
    servers.noise = True
    device = qiskit_ibm_runtime.QiskitRuntimeService().backend("ibm_perth")
    model = qecd.embed(CIRCLE, 2, preparation="hadamard")
    run = model.run(2.5, [0.1], shots=20_001, backend=device, readout="calibrated")
    estimate = run.estimate(np.sin)
    assert abs(estimate.mean - estimate.exact) < 4 * estimate.stderr < 0.1
    assert {job["session_id"] for job in servers.jobs()} == {"batch-0"}


@pytest.mark.parametrize(
    ("fate", "message"),
    [
        ("fail", "Internal error"),
        ("outlive", "batch was closed"),
        ("cancel", "cancelled"),
        ("empty", "no data"),
    ],
)
def test_only_a_job_that_failed_is_sent_again(small_jobs, unbroken, fate, message):
    small_jobs.fates = {1: fate}
    with pytest.raises(qecd.QECDError, match=f"(?s)1 of 3.*job001.*{message}.*checkpoint 'kept'"):
        three_jobs(checkpoint="kept")
    for collected in ("job000", "job002"):  # their shots are in the checkpoint now
        (small_jobs.folder / f"{collected}.json").write_text("{}")
    run = three_jobs(checkpoint="kept")
    assert all_counts(run) == unbroken
    assert run.provenance["job_ids"] == ["job000", "job003", "job002"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fate", "ending"),
    [
        ("kill the sender", signal.SIGKILL),
        ("kill the waiter", signal.SIGKILL),
        ("interrupt the waiter", signal.SIGINT),
    ],
)
def test_a_killed_process_pays_for_nothing_twice(small_jobs, unbroken, fate, ending):
    script = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.path.insert(0, {str(Path(__file__).parent)!r})
import numpy, qecd, stand_in
qecd.execution.backends.devices.MOST_SHOTS_IN_A_JOB = 1000
stand_in.Servers("ibm", fates={{1: {fate!r}}}).install()
model = qecd.embed(qecd.levels.TorusRotation([2 * numpy.pi]), 3, preparation="hadamard")
model.run(2.5, [0.1, 0.2, 0.3], shots=1000, backend="ibm_least_busy", checkpoint="kept")
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == -ending
    small_jobs.least_busy = "ibm_perth"
    run = three_jobs(backend="ibm_least_busy", checkpoint="kept")
    assert [job["backend"] for job in small_jobs.jobs()] == ["ibm_jakarta"] * 3
    assert all_counts(run) == unbroken


def test_a_finished_checkpoint_needs_no_account(servers, unbroken, monkeypatch):
    three_jobs(checkpoint="kept")
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", None)
    assert all_counts(three_jobs(checkpoint="kept")) == unbroken


def test_a_job_that_ibm_does_not_know_is_sent_again_only_after_a_warning(servers, unbroken):
    servers.fates = {0: "fail"}
    with pytest.raises(qecd.QECDError):
        three_jobs(checkpoint="kept")
    servers.fates = {}
    (servers.folder / "job000.json").unlink()
    with pytest.raises(qecd.QECDError, match=r"does not know the job\(s\) job000"):
        three_jobs(checkpoint="kept")
    assert servers.jobs() == []
    assert all_counts(three_jobs(checkpoint="kept")) == unbroken


def test_no_token_is_shown_or_stored_and_a_checkpoint_is_kept_unasked(small_jobs, unbroken, capsys):
    small_jobs.fates = {2: "refuse"}
    with pytest.raises(qecd.QECDError, match=r"401 Unauthorized for apikey=<token>") as caught:
        three_jobs()
    (spare,) = Path("spares").resolve().glob("qecd-*.checkpoint")
    assert str(spare) in str(caught.value)
    stored = spare.read_bytes()
    run = three_jobs(checkpoint=spare)
    assert (all_counts(run), len(small_jobs.jobs())) == (unbroken, 3)
    run.save("run.json")
    shown = "".join([*traceback.format_exception(caught.value), *capsys.readouterr()]).encode()
    assert TOKEN.encode() not in shown + stored + Path("run.json").read_bytes()


@pytest.mark.filterwarnings("ignore::qecd.NoiseWarning")
def test_a_circuit_that_the_device_cannot_run_is_never_sent(servers, monkeypatch):
    monkeypatch.setattr(devices, "compile_for", lambda backend, template: template)
    with pytest.raises(qecd.QECDError, match=r"ibm_jakarta cannot run the circuit.*not supported"):
        three_jobs()
    assert servers.jobs() == []


def test_unknown_and_small_devices(servers):
    with pytest.raises(qecd.InputError, match=r"no device 'ibm_moon'.*ibm_jakarta, ibm_perth"):
        three_jobs(backend="ibm_moon")
    with pytest.raises(qecd.InputError, match="no device 'ibm_least_busy'"):
        qecd.embed(CIRCLE, 8).run(0, 0, backend="ibm_least_busy")


@pytest.mark.usefixtures("scratch_folder")
def test_a_missing_account_says_how_to_save_one():
    message = qecd_(f"{COMMAND} --backend ibm_fez --yes", status=2).stderr
    assert "save_account" in message
    assert "QISKIT_IBM_TOKEN" in message


def test_the_command_line_asks_first(servers):
    line = f"{COMMAND} --backend ibm_jakarta"
    assert "Device time" in qecd_(f"{line} --dry-run --yes").stdout
    for typed in ("n\n", ""):
        refused = qecd_(line, status=1, typed=typed).stderr
        assert refused.index("Device time") < refused.index("[y/N]") < refused.index("--yes")
    assert (servers.jobs(), list(Path().rglob("*.checkpoint"))) == ([], [])
    assert "mean(sin(θ))" in qecd_(line, typed="y\n").stdout
    assert "[y/N]" not in qecd_(f"{line} --yes").stderr
    assert len(servers.jobs()) == 2
