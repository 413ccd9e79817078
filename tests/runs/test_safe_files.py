"""No stored file is lost, or taken for what it is not."""

import contextlib
import fcntl
import json
import os
import pickle
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from diagram import CIRCLE, all_counts
from paths import FIXTURES
from qiskit.primitives import StatevectorSampler

import qecd
from qecd.execution.backends import aer
from qecd.levels import Mixture

MODEL = qecd.embed(CIRCLE, 3)
pytestmark = pytest.mark.usefixtures("scratch_folder")


def edit(statement, *values):
    with contextlib.closing(sqlite3.connect("kept")) as database, database:
        return database.execute(statement, values).fetchall()


def numbers_in(value, place=()):
    """Yield the way to each number in JSON data."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from numbers_in(value[key], (*place, key))
    elif isinstance(value, int | float):
        yield place


def test_a_fit_file_of_version_3_forecasts_its_signal():
    t = np.array([40.0, 77.7])
    truth = np.transpose([np.cos(1.1 * t), 2 + np.sin(1.1 * t)])
    assert qecd.Fit.load(FIXTURES / "fit-3.json").predict(t) == pytest.approx(truth, abs=1e-6)


def test_no_number_of_a_fit_file_can_change_unnoticed():
    text = (FIXTURES / "fit-3.json").read_text()
    places = [place for place in numbers_in(json.loads(text)) if place != ("version",)]
    assert len(places) > 15
    for *way, last in places:
        owner = fields = json.loads(text)
        for key in way:
            owner = owner[key]
        owner[last] += 1
        Path("fit.json").write_text(json.dumps(fields))
        with pytest.raises(qecd.InputError, match=r"'fit\.json' is damaged"):
            qecd.Fit.load("fit.json")


def test_an_earlier_version_does_not_turn_the_checksum_off():
    fields = json.loads((FIXTURES / "fit-3.json").read_text()) | {"version": 2, "epoch": 0}
    Path("fit.json").write_text(json.dumps(fields))
    with pytest.raises(qecd.InputError, match="checksum"):
        qecd.Fit.load("fit.json")


def test_a_fit_file_may_be_reformatted_and_get_notes():
    fit = qecd.Fit.load(FIXTURES / "fit-3.json")
    text = json.dumps(fit.to_dict() | {"note": "for the thesis"}, indent=4, sort_keys=True)
    Path("fit.json").write_text(text.replace(".0,", ","), "utf-16")
    assert qecd.Fit.load("fit.json").to_dict() == fit.to_dict()


def test_a_checkpoint_of_version_3_goes_on():
    shutil.copy(FIXTURES / "checkpoint-3-aer.sqlite", "kept")
    ((stored, _),) = [json.loads(text) for (text,) in edit("SELECT json FROM results")]
    run = MODEL.run(2.5, [0, 0.1, 0.2], readout="debiased", checkpoint="kept")
    assert list(run.counts(0, shift=0).values()) == stored["weights"]
    estimate = run.estimate(np.sin)
    truth = np.sin(2.5 + 2 * np.pi * run.times)
    assert estimate.mean == pytest.approx(truth, abs=4 * estimate.stderr.max())


@pytest.mark.parametrize("shots", [1000, None])
@pytest.mark.parametrize(
    "harm",
    [
        "UPDATE results SET json = json_set(json, '$[0].weights[0]', 999) WHERE chunk = 1",
        "UPDATE results SET json = json_set(json, '$[0].outcomes[0][0]', 7) WHERE chunk = 1",
        "UPDATE results SET json = json_set(json, '$[0].weights[0]', 1) WHERE chunk = 1",
        "REPLACE INTO results SELECT 1, json FROM results WHERE chunk = 0",
        "DELETE FROM checksums WHERE chunk = 1",
    ],
)
def test_changed_counts_are_noticed_and_the_remedy_works(harm, shots, monkeypatch):
    monkeypatch.setattr(aer, "_CHUNK_SETTINGS", 1)

    def run():
        return (
            MODEL.run(2.5, [0, 0.3], shots=shots, seed=1, checkpoint="kept").estimate(np.sin).mean
        )

    before = run()
    edit(harm)
    for opening in run, lambda: qecd.attach("kept"):
        with pytest.raises(qecd.InputError, match=r"is damaged.*Delete chunk 1 from"):
            opening()
    edit("DELETE FROM results WHERE chunk = 1")
    assert run().tolist() == before.tolist()


def without_privilege(code):
    """Run code in a process that a file's mode holds back, even if the tests run as root."""
    command = [sys.executable, "-c", code]
    if not os.geteuid():
        if not shutil.which("setpriv"):
            pytest.skip("root may write anywhere")
        command = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all", *command]
    return subprocess.run(command, capture_output=True, text=True)


def test_a_finished_checkpoint_is_read_from_a_read_only_place():
    modes = {"both": (0o555, 0o444), "folder": (0o555, 0o644), "file": (0o755, 0o444)}
    mean = MODEL.run(2.5, [0.1], checkpoint="kept").estimate(np.sin).mean[0]
    shutil.copy("kept", "done")
    edit("DELETE FROM results")
    for name, (folder_mode, file_mode) in modes.items():
        Path(name).mkdir()
        for file in "done", "kept":
            Path(shutil.copy(file, name)).chmod(file_mode)
        Path(name).chmod(folder_mode)
    done = without_privilege(f"""
import math, numpy, qecd
model = qecd.embed(qecd.levels.TorusRotation([math.tau]), 3)
for name in {list(modes)}:
    print(qecd.attach(name + "/done").result().estimate(numpy.sin).mean[0])
    print(model.run(2.5, [0.1], checkpoint=name + "/done").estimate(numpy.sin).mean[0])
    try:
        model.run(2.5, [0.1], checkpoint=name + "/kept")
    except qecd.InputError as error:
        print("read-only" in str(error))
""")
    assert done.stdout.split() == [str(mean), str(mean), "True"] * 3, done.stderr


def test_the_next_save_clears_what_a_killed_one_left():
    Path("run.json").write_text("earlier")
    script = """
import os, signal, qecd
os.fsync = lambda file: os.kill(os.getpid(), signal.SIGKILL)
qecd.embed(qecd.levels.TorusRotation([1.0]), 2).run(1, 0).save("run.json")
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert (len(list(Path().iterdir())), Path("run.json").read_text()) == (2, "earlier")
    MODEL.run(1, 0).save("other.json")
    assert sorted(path.name for path in Path().iterdir()) == ["other.json", "run.json"]


def test_saves_at_the_same_time_leave_each_others_drafts_alone():
    run, names = MODEL.run(1, np.arange(20)), [f"{k % 8}.json" for k in range(200)]
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(run.save, names))
    assert {path.name for path in Path().iterdir()} == set(names)
    assert all(all_counts(qecd.load(name)) == all_counts(run) for name in set(names))


def test_where_there_are_no_locks_only_old_drafts_are_cleared(monkeypatch):
    def no_locks(*arguments):
        raise OSError("No locks available")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    for name, age in ("old", 3600), ("new", 1):
        Path(f".qecd-{name}.part").touch()
        os.utime(f".qecd-{name}.part", (time.time() - age,) * 2)
    MODEL.run(1, 0).save("run.json")
    assert sorted(path.name for path in Path().iterdir()) == [".qecd-new.part", "run.json"]


@pytest.mark.parametrize(
    "options", [{}, {"readout": "calibrated", "backend": "fake_jakarta", "copies": 2}]
)
def test_a_pickled_plan_has_the_same_pubs_and_decodes_alike(options):
    plan = qecd.embed(CIRCLE, 2).plan(Mixture([1, 2]), [0, 1], shots=256, **options)
    plan.save("plan.json")
    results = StatevectorSampler(seed=1).run(plan.pubs).result()
    again = qecd.embed(CIRCLE, 2).plan(
        Mixture([1, 2]), [0, 1], shots=256, seed=plan.seed, **options
    )
    for original in again, plan, qecd.load_plan("plan.json"):
        copy = pickle.loads(pickle.dumps(original))
        assert repr(copy) == repr(plan)
        assert [pub[1].tolist() for pub in copy.pubs] == [pub[1].tolist() for pub in plan.pubs]
        assert all_counts(copy.decode(results)) == all_counts(plan.decode(results))


def test_a_plan_with_no_pubs_pickles():
    plan = MODEL.plan(1, [0], shots=None)
    assert repr(pickle.loads(pickle.dumps(plan))) == repr(plan)


def test_a_pickled_plan_holds_no_account(servers):
    plan = MODEL.plan(1, [0], backend="ibm_jakarta")
    assert b"qiskit_ibm_runtime" not in pickle.dumps(plan)
