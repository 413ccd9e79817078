"""Send many jobs to IBM: at its pace, and in as many batches as it takes."""

import signal
import time
from collections import Counter

import numpy as np
import pytest
from diagram import all_counts
from stand_in import Servers, in_another_process, install
from stand_in.runs import MODEL, many_jobs, three_jobs

import qecd

pytestmark = pytest.mark.filterwarnings("ignore:stderr leaves out:qecd.NoiseWarning")


def runs_of_each_chunk(servers):
    return list(Counter(job["tags"][1] for job in servers.jobs() if job["has_run"]).values())


def test_jobs_go_at_ibms_pace_and_the_plan_says_how_long_that_takes(small_jobs):
    many_jobs(11, MODEL.submit)
    assert small_jobs.asked("POST /jobs") == [0] * 5 + [60] * 5 + [120]
    for backend in ("ibm_jakarta", "fake_jakarta"):
        assert "Sending:     about 2.0 minutes" in str(many_jobs(11, MODEL.plan, backend=backend))
    assert "Sending" not in str(many_jobs(5, MODEL.plan))


def test_a_429_is_waited_out_but_not_for_ever(small_jobs, unbroken, monkeypatch):
    monkeypatch.setattr("qecd.execution.submission._MOST_ATTEMPTS", 3)
    small_jobs.jobs_a_minute = 0
    with pytest.raises(qecd.QECDError, match=r"turned down 3 times.*too many jobs.*Nothing is"):
        three_jobs()
    small_jobs.jobs_a_minute = 2
    assert all_counts(three_jobs()) == unbroken
    assert small_jobs.asked("POST /jobs", 200) == [180, 180, 240]


def test_a_job_that_was_taken_before_its_repeat_met_a_429_is_not_sent_again(servers):
    servers.jobs_a_minute, servers.fates = 1, {0: "bad gateway"}
    assert three_jobs().provenance["job_ids"] == ["job000"]
    assert (len(servers.asked("POST /jobs", 429)), len(servers.jobs())) == (1, 1)


@pytest.mark.parametrize(("turn", "runs"), [(30, 1), (0, 2)])
def test_a_twin_job_is_cancelled_or_else_counted_in_the_bill(servers, turn, runs, capsys):
    servers.turn, servers.fates = turn, {0: "bad gateway"}
    provenance = three_jobs().provenance
    assert (provenance["job_ids"], runs_of_each_chunk(servers)) == (["job001"], [runs])
    assert provenance["billed_seconds"] == pytest.approx(runs * 2.771)
    assert "Job job000 is a twin of job job001" in capsys.readouterr().err


def test_of_twins_the_one_that_has_run_is_kept(servers):
    servers.fates = {0: "bad gateway", 1: "stall"}
    assert three_jobs().provenance["job_ids"] == ["job000"]
    assert [job["state"]["status"] for job in servers.jobs()] == ["Completed", "Cancelled"]


def test_ctrl_c_while_sending_says_that_attach_will_not_do(small_jobs, monkeypatch, capsys):
    def interrupt(seconds):
        raise KeyboardInterrupt

    monkeypatch.setattr(time, "sleep", interrupt)
    with pytest.raises(KeyboardInterrupt):
        many_jobs(7)
    assert "job004. Only the repeated call sends the other 2." in capsys.readouterr().err


def batches_of(servers):
    return [int(job["session_id"][6:]) for job in servers.jobs()]


@pytest.fixture
def one_job_a_batch(small_jobs):
    small_jobs.turn, small_jobs.free.batch_life = 10, 5
    return small_jobs


def test_a_batch_that_ends_during_the_sending_is_followed_by_another(small_jobs, unbroken):
    small_jobs.jobs_a_minute, small_jobs.free.batch_life = 2, 50
    assert all_counts(three_jobs()) == unbroken
    assert batches_of(small_jobs) == [0, 0, 1]


def test_jobs_that_their_batch_did_not_reach_go_into_a_new_one(one_job_a_batch, unbroken):
    run = three_jobs()
    assert (all_counts(run), runs_of_each_chunk(one_job_a_batch)) == (unbroken, [1, 1, 1])
    assert batches_of(one_job_a_batch) == [0, 0, 0, 1, 1, 2]
    assert run.provenance["billed_seconds"] == pytest.approx(3 * 2.257)


def test_neither_attach_nor_a_cancelled_job_sends_them(one_job_a_batch):
    job = three_jobs(MODEL.submit, checkpoint="kept")
    one_job_a_batch.sleep(60)
    job.cancel()
    assert list(job.status().values()) == ["DONE", "EXPIRED", "EXPIRED"]
    for waiter in (job, qecd.attach("kept")):
        with pytest.raises(qecd.QECDError, match=r"(?s)2 job\(s\) never ran.*repeat the call"):
            waiter.result()
    assert len(one_job_a_batch.jobs()) == 3


def test_two_waiters_do_not_both_send_them_and_a_timeout_holds(one_job_a_batch, unbroken):
    first, second = (three_jobs(MODEL.submit, checkpoint="kept") for _ in range(2))
    one_job_a_batch.sleep(20)
    assert list(second.status().values()) == ["DONE", "EXPIRED", "EXPIRED"]
    one_job_a_batch.jobs_a_minute, one_job_a_batch.free.batch_life = 4, 600
    with pytest.raises(TimeoutError, match="billed: job003"):
        first.result(timeout=15)
    assert one_job_a_batch.now == 35
    assert all_counts(second.result()) == all_counts(first.result()) == unbroken
    assert (len(one_job_a_batch.jobs()), runs_of_each_chunk(one_job_a_batch)) == (5, [1, 1, 1])


def test_new_batches_stop_when_they_get_no_further_or_the_quota_is_spent(one_job_a_batch):
    one_job_a_batch.fates = dict.fromkeys(range(1, 5), "outlive")
    with pytest.raises(qecd.QECDError, match=r"2 job\(s\) never ran"):
        three_jobs()
    assert batches_of(one_job_a_batch) == [0, 0, 0, 1, 1]
    job = three_jobs(MODEL.submit)
    one_job_a_batch.free.limit = 5
    with pytest.raises(qecd.TooLargeError, match=r"never ran.*remaining.*Nothing is lost"):
        job.result()


def test_a_job_that_ran_before_its_batch_failed_it_is_not_sent_again_unasked(small_jobs):
    small_jobs.fates = {1: "outlive"}
    job = three_jobs(MODEL.submit)
    small_jobs.jobs()[1]["has_run"] = True
    with pytest.raises(qecd.QECDError, match=r"job001: .*batch was closed"):
        job.result()
    assert len(small_jobs.jobs()) == 3


@pytest.mark.slow
def test_sixty_jobs_on_the_free_plan_outlive_batches_429s_and_a_kill(small_jobs):
    with pytest.MonkeyPatch.context() as patch:
        install(Servers(), patch).free.batch_life = np.inf
        unbroken = many_jobs(60)

    servers = small_jobs
    servers.free.devices, servers.least_busy = ["ibm_jakarta"], "ibm_perth"
    servers.turn, servers.settling = 25, 120
    servers.jobs_a_minute = 4  # as if another program of the user's took the fifth
    servers.fates = {47: "kill the sender"}
    script = """
from stand_in.runs import many_jobs
qecd.execution.backends.ibm_processor.MOST_SHOTS_IN_A_JOB = 1000
many_jobs(60, backend="ibm_least_busy")
"""
    assert in_another_process(servers, script).returncode == -signal.SIGKILL
    run = many_jobs(60, backend="ibm_least_busy")

    assert all_counts(run) == all_counts(unbroken)
    assert runs_of_each_chunk(servers) == [1] * 60
    assert {job["instance"] for job in servers.jobs()} == {servers.free.name}
    assert any(job["state"].get("reason_code") == 1217 for job in servers.jobs())
    assert servers.asked("POST /jobs", 429)
    assert servers.asked("POST /jobs", 409)
    assert run.provenance["bill_is_pending"]
