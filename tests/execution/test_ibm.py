"""The IBM path, end to end, against the stand-in for its servers."""

import contextlib
import re
import signal
import socket
import sqlite3
import threading
import time
import traceback
from pathlib import Path

import dense
import numpy as np
import pytest
import qiskit_ibm_runtime
from commands import qecd_
from diagram import CIRCLE, TORUS, all_counts, fits, histogram
from qiskit_ibm_runtime.options_models import SamplerOptions
from stand_in import NO_ANSWER, TOKEN, Servers, in_another_process, install

import qecd
from qecd.execution import jobs as job_module
from qecd.execution.backends import devices, ibm_processor

MODEL = qecd.embed(CIRCLE, 3, preparation="hadamard")
pytestmark = pytest.mark.filterwarnings("ignore:stderr leaves out:qecd.NoiseWarning")
COMMAND = "run --frequencies 2pi --qubits 3 --x0 2.5 --times 0,1 --observable sin(θ) --shots 100"


def three_jobs(start=MODEL.run, **options):
    return start(2.5, [0.1, 0.2, 0.3], **{"shots": 1000, "backend": "ibm_jakarta", **options})


@pytest.fixture
def small_jobs(servers, monkeypatch):
    servers.most_shots = 1000
    monkeypatch.setattr(ibm_processor, "MOST_SHOTS_IN_A_JOB", 1000)
    return servers


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    with pytest.MonkeyPatch.context() as patch:
        install(Servers(), patch)
        return all_counts(three_jobs(checkpoint=folder / "checkpoint"))


def test_the_clients_own_login_and_retries_run_and_the_network_is_off(servers):
    servers.fail("GET /instances/usage", 502, times=3)
    assert qiskit_ibm_runtime.QiskitRuntimeService().usage()["usage_consumed_seconds"] == 0
    assert servers.asked("POST /identity/token")
    assert servers.asked("GET /instances/usage") == [0, 0, 1, 3]
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.socket() as caller:
        with pytest.raises(pytest.fail.Exception, match="used the network"):
            caller.connect(listener.getsockname())
        with pytest.raises(pytest.fail.Exception, match="used the network"):
            socket.getaddrinfo(*listener.getsockname())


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
    assert [batch["is_open"] for batch in small_jobs.batches.values()] == [False]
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
    small_jobs.fail("GET /jobs/job00[02].*", 404)  # their shots are in the checkpoint now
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
    script = """
qecd.execution.backends.ibm_processor.MOST_SHOTS_IN_A_JOB = 1000
model = qecd.embed(qecd.levels.TorusRotation([2 * numpy.pi]), 3, preparation="hadamard")
model.run(2.5, [0.1, 0.2, 0.3], shots=1000, backend="ibm_least_busy", checkpoint="kept")
"""
    small_jobs.fates = {1: fate}
    assert in_another_process(small_jobs, script).returncode == -ending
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
    servers.jobs()[0]["instance"] = "another account's"
    with pytest.raises(qecd.QECDError, match=r"does not know the job\(s\) job000"):
        three_jobs(checkpoint="kept")
    assert len(servers.jobs()) == 1
    assert all_counts(three_jobs(checkpoint="kept")) == unbroken


def test_no_token_is_shown_or_stored_and_a_checkpoint_is_kept_unasked(small_jobs, unbroken, capsys):
    small_jobs.fail("POST /jobs", 401, times=1)
    with pytest.raises(qecd.QECDError, match=r"401.*for apikey=<token>") as caught:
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


# What a run costs


def planned_seconds(plan):
    amount, unit = re.search(r"Device time: about ([\d.,]+) (\w+)", str(plan)).groups()
    return float(amount.replace(",", "")) * {"seconds": 1, "minutes": 60}[unit]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"readout": "calibrated", "shots": 3001},
        {"sampler_options": {"execution": {"rep_delay": 5e-4}}, "shots": 9000},
    ],
    ids=str,
)
def test_a_run_is_billed_what_its_plan_said_and_records_it(servers, monkeypatch, options):
    monkeypatch.setattr(ibm_processor, "MOST_SHOTS_IN_A_JOB", 9000)
    plan, run = three_jobs(MODEL.plan, **options), three_jobs(**options)
    assert planned_seconds(plan) == pytest.approx(servers.billed(), rel=0.05)
    assert f"Jobs:        {len(servers.jobs())}," in str(plan)
    assert all(job["seconds"] < job["cap"] < 2 * job["seconds"] + 12 for job in servers.jobs())

    run.save("run.json")
    recorded = qecd.load("run.json").provenance
    assert recorded["billed_seconds"] == pytest.approx(servers.billed())
    assert recorded["calibration_date"].startswith("2024-05-2")
    sent = servers.program(servers.jobs()[0]).items[0].circuit
    used = {sent.find_bit(q).index for s in sent.data if s.name != "barrier" for q in s.qubits}
    assert recorded["physical_qubits"] == [sorted(used)]


def test_nothing_is_sent_that_the_quota_or_the_batch_could_not_finish(small_jobs):
    small_jobs.free.limit = 6
    with pytest.raises(qecd.TooLargeError, match=r"6\.8 seconds.*6 seconds remaining.*copies"):
        three_jobs()
    small_jobs.free.limit, small_jobs.free.batch_life = 600, 4
    with pytest.raises(qecd.TooLargeError, match=r"batch on this account lives for 4 seconds"):
        three_jobs()
    with pytest.raises(qecd.InputError, match="would be stopped, and billed"):
        three_jobs(sampler_options={"max_execution_time": 2})
    assert (small_jobs.jobs(), list(Path().rglob("*.checkpoint"))) == ([], [])

    small_jobs.free.limit, small_jobs.free.batch_life = 10, 600
    three_jobs()
    with pytest.raises(qecd.TooLargeError, match=r"3\.2 seconds remaining"):
        three_jobs()


def test_the_least_busy_device_is_a_cheap_one_or_says_that_it_is_not(servers):
    servers.delays["ibm_jakarta"] = 4e-3
    assert three_jobs(backend="ibm_least_busy").provenance["backend"] == "ibm_perth"
    servers.free.devices = servers.paid.devices = ["ibm_jakarta"]
    with pytest.warns(qecd.CostWarning, match="ibm_jakarta, on which a shot costs 16 times"):
        plan = three_jobs(MODEL.plan, backend="ibm_least_busy")
    assert planned_seconds(plan) == 14


def test_a_job_that_overran_is_sent_again_only_with_more_time(small_jobs, unbroken):
    small_jobs.fates = {1: "overrun"}
    for options in (None, None, {"max_execution_time": 15}):
        with pytest.raises(qecd.QECDError, match=r'(?s)TOO LONG.*billed.*15 seconds.*time": 30'):
            three_jobs(checkpoint="kept", sampler_options=options)
        assert len(small_jobs.jobs()) == 3
    run = three_jobs(checkpoint="kept", sampler_options={"max_execution_time": 30})
    assert (all_counts(run), small_jobs.jobs()[3]["cap"]) == (unbroken, 30)
    assert run.provenance["billed_seconds"] == pytest.approx(15 + 3 * 2.257)


# Drift


@pytest.mark.parametrize(
    ("n_qubits", "limit", "value", "n_jobs"),
    [
        (2, "MOST_SHOTS_IN_A_JOB", 60_000, 2),
        (2, "_MOST_PARAMETER_VALUES", 2 * 8 * 3, 2),
        pytest.param(6, "_MOST_PARAMETER_VALUES", 6 * 200, 2, marks=pytest.mark.slow),
    ],
    ids=["by shots", "by times", "by random shifts"],
)
def test_drift_between_jobs_cancels(servers, monkeypatch, n_qubits, limit, value, n_jobs):
    monkeypatch.setattr(ibm_processor, limit, value)
    servers.misreading = lambda number: (0.01, 0.03)[number % 2]
    model, times = qecd.embed(CIRCLE, n_qubits, preparation="hadamard"), [0.25, 0.75, 0.24, 0.76]
    run = model.run(0, times, shots=20_000, backend="ibm_jakarta", readout="calibrated", seed=1)
    run.save("run.json")
    estimate = qecd.load("run.json").estimate(np.sin)
    assert len(servers.jobs()) == n_jobs
    assert (np.abs(estimate.mean - estimate.exact) < 3 * estimate.stderr).all()
    assert estimate.stderr.max() < 0.012  # the two jobs' gains differ by 0.04 or more


def test_each_job_has_the_known_point_at_each_of_its_shifts(servers):
    """A time at the known point has the very angles of the calibration, shift for shift."""
    model = qecd.embed(CIRCLE, 7, preparation="hadamard", qft="dynamic")
    plan = model.plan(0, np.zeros(300), shots=1000, backend="ibm_perth", readout="calibrated")
    repeats = [np.unique(values, axis=0, return_counts=True)[1] for _, values, _ in plan.pubs]
    calibration = int(re.search(r"([\d,]+) extra", str(plan))[1].replace(",", "")) // 1000
    assert all(len(set(counts)) == 1 and len(counts) % 2 == 0 for counts in repeats)
    assert sum(counts.sum() for counts in repeats) == 64 * (300 + calibration)
    assert max(len(values) for _, values, _ in plan.pubs) <= 400
    assert len(plan.pubs) <= 64  # and no fewer than 51 would hold it


# Submit and attach


def test_submit_returns_at_once_and_attach_shows_collects_and_sends_nothing(small_jobs, unbroken):
    small_jobs.fates = {1: "stall"}
    job = three_jobs(MODEL.submit, checkpoint="kept")
    assert (small_jobs.asked("GET /jobs/.*"), job.checkpoint) == ([], Path("kept"))
    found = qecd.attach("kept")
    assert found.status() == {"job000": "DONE", "job001": "QUEUED", "job002": "DONE"}
    part = found.result(partial=True)
    assert (part.times.tolist(), all_counts(part)) == ([0.1, 0.3], unbroken[::2])
    assert part.estimate(np.sin).exact == pytest.approx(np.sin(2.5 + 2 * np.pi * part.times))
    with pytest.raises(TimeoutError, match=r"(?s)still queued.*job001.*attach\('kept'\)"):
        found.result(timeout=0.01)

    small_jobs.jobs()[1]["fate"] = None
    assert all_counts(qecd.attach("kept").result()) == unbroken
    requests = len(small_jobs.log)  # a private job's result can be read only once
    assert (all_counts(job.result()), len(small_jobs.log)) == (unbroken, requests)
    assert len(small_jobs.jobs()) == 3


def test_cancelling_keeps_what_is_done_and_the_call_sends_the_rest_again(small_jobs, unbroken):
    small_jobs.fates = {1: "stall", 2: "stall"}
    three_jobs(MODEL.submit, checkpoint="kept")
    job = qecd.attach("kept")
    job.cancel()
    assert list(job.status().values()) == ["DONE", "CANCELLED", "CANCELLED"]
    with pytest.raises(qecd.QECDError, match=r"(?s)2 of 3.*job001: It was cancelled"):
        job.result()
    assert (len(small_jobs.jobs()), small_jobs.billed()) == (3, pytest.approx(2.257))
    assert all_counts(three_jobs(checkpoint="kept")) == unbroken
    assert all_counts(job.result()) == unbroken


def test_a_partial_calibrated_result_has_only_times_with_their_own_calibration(
    servers, monkeypatch
):
    monkeypatch.setattr(ibm_processor, "_MOST_PARAMETER_VALUES", 3 * 16 * 3)
    servers.fates = {0: "stall", 1: "stall"}
    job = MODEL.submit(2.5, [0.1, 0.2, 0.3, 0.4], backend="ibm_perth", readout="calibrated")
    with pytest.raises(qecd.QECDError, match="No time is complete yet: 0 of 2"):
        job.result(partial=True)
    servers.jobs()[1]["fate"] = None
    job.status()
    estimate = job.result(partial=True).estimate(np.sin)
    assert estimate.times.tolist() == [0.3, 0.4]
    assert (np.abs(estimate.mean - estimate.exact) < 4 * estimate.stderr).all()
    assert job.checkpoint.exists()


def test_finished_jobs_are_collected_before_anything_is_validated(
    small_jobs, unbroken, monkeypatch
):
    small_jobs.fates = {0: "fail"}
    three_jobs(MODEL.submit, checkpoint="kept")
    small_jobs.free.devices = ["ibm_perth"]  # the other is retired
    with pytest.raises(qecd.InputError, match="no device 'ibm_jakarta'"):
        three_jobs(checkpoint="kept")
    small_jobs.fail("GET /jobs/job00[12].*", 404)
    assert all_counts(qecd.attach("kept").result(partial=True)) == unbroken[1:]


@pytest.mark.slow
def test_submit_kill_and_collect_from_a_new_process(servers, monkeypatch):
    submit = """
qecd.execution.backends.ibm_processor.MOST_SHOTS_IN_A_JOB = 3000
model = qecd.embed(qecd.levels.TorusRotation([2 * numpy.pi]), 3, preparation="hadamard")
options = dict(shots=1001, backend="ibm_jakarta", readout="calibrated", copies=2, seed=3)
model.submit(2.5, [0.1, 0.2, 0.3], checkpoint="kept", **options)
servers.save()
signal.raise_signal(signal.SIGKILL)
"""
    collect = 'qecd.attach("kept").result().save("run.json")'
    for script, ending in ((submit, -signal.SIGKILL), (collect, 0)):
        process = in_another_process(servers, script)
        assert process.returncode == ending, process.stderr
    collected, tags = qecd.load("run.json"), [job["tags"][1] for job in servers.jobs()]
    assert len(tags) == len(set(tags)) == len(collected.provenance["job_ids"])

    monkeypatch.setattr(ibm_processor, "MOST_SHOTS_IN_A_JOB", 3000)
    unbroken = three_jobs(shots=1001, readout="calibrated", copies=2, seed=3)
    assert all_counts(collected) == all_counts(unbroken)
    assert str(collected.estimate(np.sin)) == str(unbroken.estimate(np.sin))


def test_the_command_line_submits_shows_collects_and_cancels(small_jobs):
    small_jobs.fates = {1: "stall"}
    line = "run --frequencies 2pi --qubits 2 --x0 2.5 --times 0,1 --shots 1000 --backend ibm_perth"
    assert "qecd attach" in qecd_(f"{line} --no-wait --save run.json", status=2).stderr
    assert "qecd attach ./kept" in qecd_(f"{line} --no-wait -y --checkpoint kept").stderr
    assert qecd_("attach kept").stdout.split()[2:] == ["job000", "DONE", "job001", "QUEUED"]
    assert "job001" in qecd_("attach kept --save run.json --timeout 0", status=1).stderr
    assert len(qecd_("attach kept --partial --observable sin(θ)").stdout.splitlines()) == 2
    assert "CANCELLED" in qecd_("attach kept --cancel").stdout
    assert "Missing option" in qecd_("attach kept --partial", status=2).stderr
    qecd_(f"{line} --no-wait -y --checkpoint kept")
    assert "stderr leaves out" in qecd_("attach kept --save run.json --observable θ").stderr
    assert qecd.load("run.json").provenance["job_ids"] == ["job000", "job002"]


# Nothing is bought twice


@pytest.mark.parametrize("as_object", [False, True])
@pytest.mark.parametrize("fate", ["lose the answer", "stall"])
def test_jobs_are_found_in_the_instance_that_took_them(
    small_jobs, unbroken, fate, as_object, monkeypatch
):
    small_jobs.fates = {1: fate}
    with pytest.raises(qecd.QECDError):
        three_jobs(MODEL.submit, checkpoint="kept").result(timeout=0)
    small_jobs.jobs()[1]["fate"] = None
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", small_jobs.paid.crn)
    device = qiskit_ibm_runtime.QiskitRuntimeService().backend("ibm_jakarta")
    run = three_jobs(checkpoint="kept", backend=device if as_object else device.name)
    assert all_counts(run) == unbroken
    assert [job["instance"] for job in small_jobs.jobs()] == ["lessons"] * 3


def test_the_same_call_finds_its_spare_until_the_result_is_returned(small_jobs, unbroken, capsys):
    small_jobs.fates = {1: "fail"}
    with pytest.raises(qecd.QECDError):
        three_jobs()
    other = three_jobs(MODEL.submit, shots=999)
    assert (len(list(Path("spares").iterdir())), len(small_jobs.jobs())) == (2, 6)

    assert all_counts(three_jobs()) == unbroken
    assert "Going on with an earlier call" in capsys.readouterr().err
    assert (list(Path("spares").resolve().iterdir()), len(small_jobs.jobs())) == (
        [other.checkpoint],
        7,
    )
    three_jobs()
    assert len(small_jobs.jobs()) == 10

    first = other.result()
    assert (other.result() is first, set(other.status().values())) == (True, {"DONE"})
    assert list(Path("spares").iterdir()) == []


def test_a_job_never_reads_the_shots_of_a_later_run_in_its_place(servers):
    stale = three_jobs(MODEL.submit)
    three_jobs()
    with pytest.raises(qecd.QECDError, match="no longer this run's"):
        stale.result()
    three_jobs(MODEL.submit).status()
    with pytest.raises(qecd.QECDError, match="no longer this run's"):
        stale.result()


def test_a_job_that_was_missed_once_is_asked_about_if_it_is_missed_again(servers):
    servers.fates = {0: "stall"}
    three_jobs(MODEL.submit, checkpoint="kept")
    (job,) = servers.jobs()
    for _ in range(2):
        job["instance"] = "another account's"
        with pytest.raises(qecd.QECDError, match="does not know the job"):
            three_jobs(MODEL.submit, checkpoint="kept")
        job["instance"] = servers.free.name
        three_jobs(MODEL.submit, checkpoint="kept")
    assert len(servers.jobs()) == 1


def test_a_spare_with_random_shifts_is_found_without_its_seed(servers):
    model = qecd.embed(TORUS, (3, 3), preparation="hadamard")
    options = {"backend": "ibm_perth", "readout": "calibrated", "shots": 256}
    paths = [model.submit((1, 2), 0, seed=s, **options).checkpoint for s in (None, None, 0, 0)]
    assert paths[0] == paths[1] != paths[2] == paths[3]
    assert len(servers.jobs()) == 2


def test_the_spare_outlives_a_command_that_fails_after_the_run(servers):
    line = "run --frequencies 1 --qubits 2 --x0 1 --times 0 --backend ibm_perth -y --observable"
    qecd_(f"{line} 1/θ", status=2)
    qecd_(f"{line} θ")
    assert (len(servers.jobs()), list(Path("spares").iterdir())) == (1, [])


def test_spares_are_kept_in_the_users_own_folder(servers, monkeypatch, tmp_path):
    monkeypatch.delenv("QECD_CHECKPOINTS")
    monkeypatch.setattr("platformdirs.user_data_path", lambda name, **_: tmp_path / "data" / name)
    assert three_jobs(MODEL.submit).checkpoint.parent == tmp_path / "data/qecd/checkpoints"

    Path("full").touch()  # so that no folder can be made in it
    monkeypatch.setattr("platformdirs.user_data_path", lambda name, **_: tmp_path / "full")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "data"))
    job = three_jobs(MODEL.submit)
    assert job.checkpoint.parent.parent == tmp_path / "data"
    job.result()
    assert not job.checkpoint.exists()
    monkeypatch.setenv("QECD_CHECKPOINTS", "full")
    with pytest.raises(
        qecd.InputError, match=r"No automatic checkpoint.*'full'.*Name a checkpoint"
    ):
        three_jobs()


def test_ctrl_c_says_which_jobs_are_queued_and_how_to_go_on(small_jobs, monkeypatch, capsys):
    def interrupt(seconds):
        raise KeyboardInterrupt

    small_jobs.fates = {1: "stall", 2: "stall"}
    monkeypatch.setattr(time, "sleep", interrupt)
    with pytest.raises(KeyboardInterrupt):
        three_jobs(checkpoint="kept")
    last_words = capsys.readouterr().err.partition("Interrupted")[2]
    assert re.search(r"(?s)2 job.*billed: job001, job002\..*attach\('kept'\).*cancel", last_words)


# Waiting


def test_hours_in_the_queue_take_a_look_a_minute_and_no_lock(servers, monkeypatch, capsys):
    def sleep(seconds):
        servers.sleep(seconds)
        if servers.now > 2 * 3600:
            assert qecd.attach("kept").status() == {"job000": "QUEUED"}
            servers.jobs()[0]["fate"] = None

    servers.fates = {0: "stall"}
    monkeypatch.setattr(time, "sleep", sleep)
    three_jobs(checkpoint="kept")
    assert len(servers.asked("GET /jobs/job000")) < 2 * 60 + 25
    shown = re.findall(r"Job job000 \(1 of 1\): (.*)", capsys.readouterr().err)
    assert shown == ["SENT", "QUEUED", "QUEUED", "DONE"]  # the second is the other reader's


def test_waiting_outlasts_an_outage_but_not_for_ever(servers, unbroken, capsys):
    job = three_jobs(MODEL.submit, checkpoint="kept")
    servers.fail("GET /jobs/.*", NO_ANSWER)
    with pytest.raises(qecd.QECDError, match=r"could not be reached.*<token>.*Nothing is lost"):
        job.result()
    assert 3600 < servers.now < 5000
    with pytest.raises(TimeoutError, match="billed: job000"):
        qecd.attach("kept").result(timeout=0)
    servers.faults[0].times = 50
    assert all_counts(job.result()) == unbroken
    assert TOKEN not in capsys.readouterr().err


def test_a_request_that_hangs_is_given_up_and_made_again(servers, unbroken, monkeypatch):
    job, released = three_jobs(MODEL.submit), threading.Event()

    def hang_once(request):
        del servers.answer
        released.wait()
        return ""

    servers.answer = hang_once
    monkeypatch.setattr(job_module, "_ANSWER_SECONDS", 0.2)
    assert all_counts(job.result()) == unbroken
    released.set()


def test_a_result_that_cannot_be_read_is_not_bought_again(small_jobs, unbroken):
    small_jobs.fates = {0: "garble"}
    for _ in range(3):
        with pytest.raises(qecd.QECDError, match=r"(?s)1 of 3.*Job job000"):
            three_jobs(checkpoint="kept")
    small_jobs.jobs()[0]["fate"] = None
    assert (all_counts(three_jobs(checkpoint="kept")), len(small_jobs.jobs())) == (unbroken, 3)


# Options for the Sampler


def test_twirling_and_decoupling_reach_the_sampler_and_keep_the_checkpoint(servers):
    options = {
        "twirling": {"enable_gates": True, "enable_measure": True},
        "dynamical_decoupling": {"enable": True},
        "environment": {"job_tags": ["thesis"]},
    }
    plan = three_jobs(MODEL.plan, sampler_options=options)
    three_jobs(MODEL.submit, sampler_options=options, checkpoint="kept")
    with pytest.raises(qecd.InputError, match="its sampler_options differ"):
        three_jobs(checkpoint="kept")
    run = three_jobs(sampler_options=SamplerOptions(**options), checkpoint="kept")

    (job,) = servers.jobs()
    (item,) = servers.program(job).items
    assert (item.shape, job["tags"][2:]) == ((16, 3), ["thesis"])
    assert "delay" in item.circuit.count_ops()
    assert "3,072 in all" in str(plan)
    assert fits(histogram(run, 2), dense.probabilities([3], 2.5 + 0.6 * np.pi, flat=True))
    assert sum(run.counts(0).values()) == 1024


def test_twirled_jobs_keep_within_the_limit_though_their_shots_are_rounded_up(small_jobs):
    three_jobs(MODEL.submit, sampler_options={"twirling": {"enable_gates": True}})
    assert len(small_jobs.jobs()) in (4, 6)  # the stand-in refuses 1,024 executions


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"twirlin": {}}, "does not take.*twirlin"),
        ({"twirling": {"enable_gates": "often"}}, r"twirling\.enable_gates"),
        ({1: 2}, "does not take"),
        ("twirl", "must be a dict"),
        ({"execution": {"meas_type": "kerneled"}}, "counts bits"),
        ({"twirling": {"num_randomizations": 2, "shots_per_randomization": 3}}, "overrule shots"),
        ({"max_execution_time": 0}, "at least 1"),
        ({"twirling": {"enable_measure": True}}, 'dynamic circuit. Use qft="unitary"'),
        ({"dynamical_decoupling": {"enable": True}}, 'dynamic circuit. Use qft="unitary"'),
    ],
    ids=str,
)
def test_bad_sampler_options_are_refused_before_ibm_is_contacted(options, message):
    with qecd.unchecked():
        model = qecd.embed(CIRCLE, 2, qft="dynamic")
    with pytest.raises(qecd.InputError, match=message):
        model.run(0, 0, backend="ibm_fez", sampler_options=options)


def test_damaged_counts_are_fetched_again_and_not_bought_again(small_jobs):
    def edit(statement):
        with contextlib.closing(sqlite3.connect("kept")) as database, database:
            database.execute(statement)

    before = all_counts(three_jobs(checkpoint="kept"))
    edit("UPDATE results SET json = json_set(json, '$[0].weights[0]', 999) WHERE chunk = 1")
    with pytest.raises(qecd.InputError, match="Delete chunk 1"):
        three_jobs(checkpoint="kept")
    edit("DELETE FROM results WHERE chunk = 1")
    assert (all_counts(three_jobs(checkpoint="kept")), len(small_jobs.jobs())) == (before, 3)
