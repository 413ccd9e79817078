"""Send many jobs to IBM: at its pace, and in as many batches as it takes."""

import time
from collections import Counter

import pytest
from diagram import all_counts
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


def test_a_429_is_waited_out_but_not_for_ever(small_jobs, unbroken):
    small_jobs.jobs_a_minute = 0
    with pytest.raises(qecd.QECDError, match=r"turned down 60 times.*too many jobs.*Nothing is"):
        three_jobs()
    assert small_jobs.now == 3600
    small_jobs.jobs_a_minute = 2
    assert all_counts(three_jobs()) == unbroken
    assert small_jobs.asked("POST /jobs", 200) == [3600, 3600, 3660]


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
