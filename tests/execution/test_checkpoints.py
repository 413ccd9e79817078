"""Checkpoints of simulated runs. Those of IBM's jobs are in test_ibm.py."""

import base64
import contextlib
import functools
import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import qecd_
from diagram import CIRCLE, Oscillator, ShiftedFeatureMap, all_counts, model
from paths import FIXTURES
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qecd
from qecd.execution import checkpoint
from qecd.execution.backends import aer
from qecd.execution.checkpoint import Checkpoint
from qecd.levels import Haar, TorusRotation

MODEL = qecd.embed(CIRCLE, 3)
pytestmark = pytest.mark.usefixtures("scratch_folder")


@pytest.fixture
def settings_done(monkeypatch):
    """Collects the number of settings in each chunk that is simulated."""
    sizes, simulate = [], aer.ProbabilitySampler.__call__

    def counting(self, angles, *arguments):
        sizes.append(len(angles))
        return simulate(self, angles, *arguments)

    monkeypatch.setattr(aer.ProbabilitySampler, "__call__", counting)
    return sizes


def facts_of(fixture):
    shutil.copy(FIXTURES / f"checkpoint-{fixture}.sqlite", "kept")
    with contextlib.closing(sqlite3.connect("kept")) as database:
        return json.loads(database.execute("SELECT json FROM facts").fetchone()[0])


def edit(statement, *values):
    with contextlib.closing(sqlite3.connect("kept")) as database, database:
        database.execute(statement, values)


def test_a_killed_run_goes_on_where_it_stopped(settings_done):
    script = """
import os, signal, numpy, qecd
from qecd.execution.backends import aer
aer._CHUNK_SETTINGS, calls, simulate = 4, [], aer.ProbabilitySampler.__call__
def dying(*arguments):
    calls.append(1)
    return simulate(*arguments) if len(calls) < 4 else os.kill(os.getpid(), signal.SIGKILL)
aer.ProbabilitySampler.__call__ = dying
qecd.embed(qecd.levels.TorusRotation([2 * numpy.pi]), 3).run(2.5, range(18), checkpoint="kept")
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    resumed = MODEL.run(2.5, range(18), checkpoint="kept")
    assert settings_done == [4, 2]
    assert all_counts(resumed) == all_counts(MODEL.run(2.5, range(18), seed=resumed.seed))


@pytest.mark.parametrize(
    ("x", "options"),
    [(Haar(), {"shots": 100}), (Haar(), {"shots": None}), (2.5, {"readout": "debiased"})],
)
@pytest.mark.parametrize("readout", ["debiased", "calibrated"])
def test_ctrl_c_loses_no_finished_chunk(x, options, readout, monkeypatch):
    options, record = {**options, "readout": readout, "seed": 1}, Checkpoint.record_result
    monkeypatch.setattr(aer, "_CHUNK_SETTINGS", 3)

    def interrupting(self, chunk, tallies):
        record(self, chunk, tallies)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "record_result", interrupting)
        with pytest.raises(KeyboardInterrupt):
            MODEL.run(x, [0.1, 0.2], checkpoint="kept", **options)
    resumed, unbroken = (MODEL.run(x, [0.1, 0.2], checkpoint=c, **options) for c in ("kept", None))
    assert resumed.estimate(np.sin).mean.tolist() == unbroken.estimate(np.sin).mean.tolist()


def noisy(strength):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(strength, 2), "cx")
    return AerSimulator(noise_model=noise)


def test_a_different_experiment_is_refused_and_the_checkpoint_left_whole():
    class Edited(ShiftedFeatureMap):
        def display_name(self):
            return "FeatureMap"

    def run(embedding=None, x=2.5, times=(0, 1), **changes):
        options = {"shots": 10, "seed": 1, "backend": noisy(0.1), **changes}
        return (embedding or model(3)).run(x, times, checkpoint="kept", **options)

    with qecd.unchecked():
        first, before = run(), Path("kept").read_bytes()
        for changes, difference in [
            ({"x": 2.6}, "x"),
            ({"times": (0, 1, 2)}, "times"),
            ({"shots": 11}, "shots"),
            ({"seed": 2}, "seed"),
            ({"readout": "debiased"}, "readout"),
            ({"backend": "aer"}, "backend"),
            ({"backend": noisy(0.2)}, "backend"),
            ({"embedding": model(4)}, "model"),
            ({"embedding": model(3, tau=1)}, "model"),
            ({"embedding": model(3, system=TorusRotation([1]))}, "system"),
            ({"embedding": model(3, feature=Edited)}, "state"),
        ]:
            with pytest.raises(qecd.InputError, match=rf"different experiment.*\b{difference}\b"):
                run(**changes)
        assert Path("kept").read_bytes() == before
        assert all_counts(run()) == all_counts(first)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda: Path("kept").write_text("my thesis"), "not a qecd checkpoint"),
        (lambda: edit("PRAGMA application_id = 0"), "not a qecd checkpoint"),
        (lambda: edit("PRAGMA user_version = 4"), "newer qecd"),
        (lambda: Path("kept").write_bytes(Path("kept").read_bytes()[:5000]), "damaged"),
        (lambda: edit("DROP TABLE results"), "damaged"),
        (lambda: edit("UPDATE facts SET json = '{}'"), "damaged"),
        (lambda: edit("UPDATE results SET json = '[]'"), "damaged"),
        (lambda: edit("UPDATE facts SET json = json_set(json, '$.cut.pieces', 2)"), "checksum"),
    ],
)
def test_a_foreign_newer_or_damaged_checkpoint_is_left_as_it_is(harm, message):
    MODEL.run(2.5, 0, checkpoint="kept")
    harm()
    before = Path("kept").read_bytes()
    for opening in (lambda: MODEL.run(2.5, 0, checkpoint="kept"), lambda: qecd.attach("kept")):
        with pytest.raises(qecd.InputError, match=message):
            opening()
    assert Path("kept").read_bytes() == before


@pytest.mark.parametrize("code", ["SQLITE_BUSY", "SQLITE_IOERR_LOCK"])
def test_a_file_system_without_locks_is_named_as_the_cause(code, monkeypatch):
    """These are SQLite's errors where the system call gives ENOLCK and ENOSYS."""

    class Lockless(sqlite3.Connection):
        def execute(self, statement):
            if not statement.startswith("BEGIN"):
                return super().execute(statement)
            error = sqlite3.OperationalError("database is locked")
            error.sqlite_errorname = code
            raise error

    monkeypatch.setattr(sqlite3, "connect", functools.partial(sqlite3.connect, factory=Lockless))
    with pytest.raises(qecd.InputError, match=r"file system that has no locks.*local disk"):
        MODEL.run(2.5, 0, checkpoint="kept")
    assert [path.name for path in Path().iterdir()] == ["kept"]


def test_a_run_that_began_in_the_meantime_is_not_overwritten():
    with Checkpoint(Path("kept")) as late:
        MODEL.run(2.5, 0, checkpoint="kept")
        with pytest.raises(qecd.InputError, match="in use by another run"):
            late.begin(qecd.attach("kept")._work.partition, {"setup": {}})


def test_a_simulation_can_be_submitted_and_attached_to(monkeypatch):
    monkeypatch.setattr(aer, "_CHUNK_SETTINGS", 2)
    whole = qecd.embed(Oscillator(), 3).submit((2, 0), [0, 1, 2], checkpoint="kept").result()
    edit("DELETE FROM results WHERE chunk = 1")
    job = qecd.attach("kept")
    assert job.status() == {"chunk 0": "DONE", "chunk 1": "NOT DONE"}
    with pytest.raises(qecd.InputError, match=r"'Oscillator'.*system="):
        job.result(partial=True)
    job = qecd.attach("kept", Oscillator())
    assert all_counts(job.result(partial=True)) == all_counts(whole)[:2]
    with pytest.raises(qecd.QECDError, match="stopped with 1 of 2"):
        job.result()
    Path("empty").touch()
    for path, message in (("gone", "no file"), ("empty", "No run has begun"), (3, "name of a")):
        with pytest.raises(qecd.InputError, match=message):
            qecd.attach(path)
    assert not Path("gone").exists()


def test_no_time_is_complete_without_its_calibration():
    options = {"readout": "calibrated", "checkpoint": "kept"}
    whole = MODEL.run(2.5, [0.1, 0.2], **options)
    edit("DELETE FROM results WHERE chunk = 1")  # the times are in chunk 0
    with pytest.raises(qecd.QECDError, match="No time is complete yet: 1 of 2"):
        qecd.attach("kept").result(partial=True)
    resumed = MODEL.run(2.5, [0.1, 0.2], **options).estimate(np.sin)
    assert resumed.mean.tolist() == whole.estimate(np.sin).mean.tolist()


def test_two_runs_cannot_share_a_checkpoint(monkeypatch):
    monkeypatch.setattr(checkpoint, "_LOCK_TIMEOUT", 0)
    MODEL.run(2.5, 0, checkpoint="kept")
    with Checkpoint(Path("kept")), pytest.raises(qecd.InputError, match="in use by another run"):
        MODEL.run(2.5, 0, checkpoint="kept")


def test_an_empty_file_or_a_folder_will_do_and_bad_input_makes_no_file(settings_done):
    with pytest.raises(qecd.InputError):
        MODEL.run(2.5, [], checkpoint="never")
    Path("empty").touch()
    Path("folder").mkdir()
    for place in ("empty", "folder") * 2:
        MODEL.run(2.5, 0, checkpoint=place)
    assert settings_done == [1, 1]
    assert sorted(path.name for path in Path().rglob("*")) == ["empty", "folder", "qecd.checkpoint"]


def test_the_command_line(settings_done):
    line = "run --frequencies 1 --qubits 2 --x0 1 --times 0,1 --observable θ --checkpoint kept"
    assert qecd_(line).output == qecd_(line).output
    assert settings_done == [2]
    assert "different experiment" in qecd_(f"{line} --shots 5", status=2).stderr


@pytest.mark.filterwarnings("ignore:stderr leaves out:qecd.NoiseWarning")
def test_checkpoints_of_format_1_open(settings_done, servers):
    """Never regenerate these files: they stand for what users have stored. Each is half done."""
    for name in ("aer", "ibm"):
        shutil.copy(FIXTURES / f"checkpoint-1-{name}.sqlite", f"{name}.sqlite")
    simulated = MODEL.run(2.5, [0.1, 0.2], readout="calibrated", checkpoint="aer.sqlite")
    assert (simulated.seed, settings_done) == (1, [32])
    in_the_release = [0.014475641003485468, -0.5916217098799719]
    assert simulated.estimate(np.sin).mean == pytest.approx(in_the_release, abs=1e-12)
    with pytest.raises(qecd.InputError, match=r"version 1.*Repeat its call"):
        qecd.attach("ibm.sqlite")
    sent = MODEL.run(
        2.5, [0.1], shots=2001, readout="debiased", backend="ibm_jakarta", checkpoint="ibm.sqlite"
    )
    assert len(servers.jobs()) == 1
    for estimate in (simulated.estimate(np.sin), sent.estimate(np.sin)):
        assert estimate.mean == pytest.approx(estimate.exact, abs=4 * estimate.stderr.max())


def test_a_calibrated_device_run_of_format_1_is_warned_of(servers):
    """The simulated fixture's experiment, as if it had been sent to IBM."""
    of_device, facts = facts_of("1-ibm"), facts_of("1-aer")
    facts |= {name: of_device[name] for name in ("device", "circuit")}
    facts["experiment"]["backend"] = {"name": "ibm_jakarta"}
    edit("UPDATE facts SET json = ?", json.dumps(facts))
    options = {"readout": "calibrated", "backend": "ibm_jakarta", "checkpoint": "kept"}
    with pytest.warns(qecd.NoiseWarning, match="calibration in jobs of its own"):
        MODEL.submit(2.5, [0.1, 0.2], **options)
    assert [servers.program(job).items[0].size() for job in servers.jobs()] == [32]


def test_checkpoints_of_format_2_open(servers):
    """Never regenerate these files: they stand for what users have stored. Each is half done."""
    options = {"readout": "calibrated", "copies": 2, "checkpoint": "kept"}
    shutil.copy(FIXTURES / "checkpoint-2-fake.sqlite", "kept")
    dynamic = qecd.embed(CIRCLE, 2, preparation="hadamard", qft="dynamic")
    simulated = dynamic.run(2.5, [0.1, 0.2], shots=4096, backend="fake_jakarta", **options)

    shutil.copy(FIXTURES / "checkpoint-2-ibm.sqlite", "kept")
    servers.free.name = "first"  # the instance that the file names
    part = qecd.attach("kept").result(partial=True)
    assert all_counts(part) == all_counts(qecd.load(FIXTURES / "run-2-calibrations.json"))[:16]
    flat = qecd.embed(CIRCLE, 2, preparation="hadamard")
    sent = flat.run(2.5, [0.1, 0.2, 0.3, 0.4], shots=2001, backend="ibm_jakarta", **options)
    assert len(servers.jobs()) == 1
    for estimate in (run.estimate(np.sin) for run in (simulated, part, sent)):
        truth = np.sin(2.5 + 2 * np.pi * estimate.times)
        assert estimate.mean == pytest.approx(truth, abs=4 * estimate.stderr.max())


@pytest.mark.parametrize("version", [1, 2])
def test_a_circuit_from_a_newer_qiskit_is_named_as_the_cause(version, servers):
    facts = facts_of(f"{version}-ibm")
    content = bytearray(base64.b64decode(facts["circuit"]))
    content[6] = 99
    facts["circuit"] = base64.b64encode(content).decode()
    edit("UPDATE facts SET json = ?", json.dumps(facts))
    if version == 1:
        call = functools.partial(MODEL.run, 2.5, [0.1], readout="debiased")
    else:
        flat = qecd.embed(CIRCLE, 2, preparation="hadamard")
        call = functools.partial(
            flat.run, 2.5, [0.1, 0.2, 0.3, 0.4], readout="calibrated", copies=2
        )
    with pytest.raises(qecd.InputError, match=r"version 99 of QPY, from a newer Qiskit.*Upgrade"):
        call(shots=2001, backend="ibm_jakarta", checkpoint="kept")
    assert servers.jobs() == []
