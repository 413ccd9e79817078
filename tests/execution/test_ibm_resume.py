"""Go on with a run on IBM after a failure. Nothing is bought twice."""

import contextlib
import re
import signal
import sqlite3
import time
import traceback
from pathlib import Path

import pytest
import qiskit_ibm_runtime
from commands import qecd_
from diagram import TORUS, all_counts
from stand_in import TOKEN, in_another_process
from stand_in.runs import MODEL, three_jobs

import qecd

pytestmark = [
    pytest.mark.filterwarnings("ignore:stderr leaves out:qecd.NoiseWarning"),
    pytest.mark.usefixtures("unchecked"),
]


@pytest.mark.parametrize(
    ("fate", "message"),
    [
        ("fail", "Internal error"),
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
    servers.fates = {0: "stall", 1: "stall"}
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
