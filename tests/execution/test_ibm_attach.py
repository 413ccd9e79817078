"""Submit jobs to IBM, and then show, wait for, collect or cancel them."""

import re
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from commands import qecd_
from diagram import all_counts
from stand_in import NO_ANSWER, TOKEN, in_another_process
from stand_in.runs import MODEL, three_jobs

import qecd
from qecd.execution import jobs as job_module
from qecd.execution.backends import ibm_processor

pytestmark = [
    pytest.mark.filterwarnings("ignore:stderr leaves out:qecd.NoiseWarning"),
    pytest.mark.usefixtures("unchecked"),
]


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


@pytest.mark.parametrize(
    ("request_", "status", "live", "cause"),
    [
        ("GET /jobs/.*", 401, "job000, job001, job002", "401"),
        ("GET /jobs/job002", 404, "job002", "does not know"),
        ("POST /jobs/job001/cancel", 403, "job001", "403"),
        ("POST /jobs/job001/cancel", 409, "job001", "409"),
        ("POST /jobs/job001/cancel", 503, "job001, job002", "an outage"),
    ],
)
def test_a_cancel_that_fails_names_the_live_jobs(small_jobs, request_, status, live, cause):
    small_jobs.fates = dict.fromkeys(range(3), "stall")
    three_jobs(MODEL.submit, checkpoint="kept")
    small_jobs.fail(request_, status)
    if status == 404:
        small_jobs.jobs()[2]["tags"] = []
    message = qecd_("attach kept --cancel", status=1).stderr
    assert re.search(f"still live, and will be billed: {live}.\n.*{cause}", message)
    assert TOKEN not in message
    queued = [job["id"] for job in small_jobs.jobs() if job["state"]["status"] == "Queued"]
    assert ", ".join(queued) == live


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


# Waiting


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("request_", "status", "remedy"),
    [
        ("POST /identity/token", NO_ANSWER, "Try again later"),
        ("POST /v3/resources/search", 500, "Try again later"),
        ("POST /jobs", 503, "Nothing is lost"),
    ],
)
def test_an_outage_before_the_wait_is_called_one(servers, request_, status, remedy):
    servers.fail(request_, status)
    with pytest.raises(qecd.QECDError, match=f"an outage.*{remedy}") as caught:
        three_jobs()
    assert "valid API token" not in str(caught.value)


def test_a_wrong_token_is_no_outage(servers, monkeypatch):
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "mistyped")
    with pytest.raises(qecd.QECDError, match=r"login to IBM failed.*valid API token"):
        three_jobs()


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
