"""Programs and files of every release keep working. Never regenerate a fixture."""

import contextlib
import json
import shutil
import sqlite3

import interface
import numpy as np
import odes
import pytest
from diagram import CIRCLE
from paths import FIXTURES

import qecd

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in sorted(FIXTURES.glob("interface-*.json"))
}


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_keeps_its_signature(release):
    names = RELEASES[release]["names"]
    faults = [f"{p} {fault}" for p, old in names.items() for fault in interface.broken_name(p, old)]
    assert len(names) > 70
    assert not faults


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_command_keeps_its_flags(release):
    current = interface.describe_commands()
    for name, flags in RELEASES[release]["commands"].items():
        assert not list(interface.broken_flags(flags, current[name])), name


@pytest.mark.parametrize(
    ("changed", "fault"),
    [
        (lambda x, t=0, *, seed=1, more=2: 0, None),
        (lambda x, t=0, more=2, seed=1: 0, None),
        (lambda y=0, t=0, *, seed=1: 0, "lost the parameter x"),
        (lambda x, *, t=0, seed=1: 0, "moved the parameter t"),
        (lambda x, t=0, *, seed=2: 0, "changed the default of seed"),
        (lambda x, t=0, *, more, seed=1: 0, "requires the new parameter more"),
    ],
)
def test_the_guard_tells_a_break_from_an_addition(changed, fault):
    released = interface.parameters(lambda x, t=0, *, seed=1: 0)
    faults = interface.broken_calls(released, interface.parameters(changed))
    assert list(faults) == ([fault] if fault else [])


def test_the_guard_sees_lost_members_and_flags(monkeypatch):
    release = RELEASES["interface-3ccdde6"]
    monkeypatch.delattr(qecd.Run, "counts")
    assert list(interface.broken_name("qecd.Run", release["names"]["qecd.Run"])) == ["lost counts"]
    flags = release["commands"]["run"]
    without_seed = {flag: entry for flag, entry in flags.items() if flag != "--seed"}
    assert list(interface.broken_flags(flags, without_seed)) == ["lost --seed"]


@pytest.mark.filterwarnings("ignore::qecd.ResolutionWarning")
@pytest.mark.parametrize(
    ("name", "fun", "y0"),
    [
        ("cycle", odes.van_der_pol(1), [0.1, 0]),
        ("torus", odes.coupled_van_der_pol, [1, 0, 1, 0]),
    ],
)
def test_a_released_run_of_a_found_system_follows_its_ode(name, fun, y0):
    path = FIXTURES / f"run-1-ode-{name}.json"
    run = qecd.load(path, qecd.from_ode(fun, y0))
    truth = odes.solution(fun, json.loads(path.read_text())["start"]["x"], run.times)[0]
    estimate = run.estimate("y1")
    assert estimate.exact == pytest.approx(truth, abs=1e-6)
    assert estimate.mean == pytest.approx(truth, abs=4 * estimate.stderr.max())
    assert estimate.stderr.max() < 0.01


def test_a_released_calibrated_checkpoint_resumes_on_its_fake_device(tmp_path):
    path = shutil.copy(FIXTURES / "checkpoint-1-fake.sqlite", tmp_path)
    with contextlib.closing(sqlite3.connect(path)) as database:
        ((chunk, text),) = database.execute("SELECT chunk, json FROM results")
    model = qecd.embed(CIRCLE, 3, preparation="hadamard")
    options = {"shots": 4096, "backend": "fake_jakarta", "readout": "calibrated"}
    run = model.run(2.5, [0.1, 0.2, 0.3], checkpoint=path, **options)

    # The times were done before the stop, and the calibration was not.
    assert (chunk, run.seed) == (0, 5)
    stored = [
        dict(zip(zip(*tally["outcomes"], strict=True), tally["weights"], strict=True))
        for tally in json.loads(text)
    ]
    assert [run.counts(i, shift=k) for i in range(3) for k in range(16)] == stored
    estimate = run.estimate(np.sin)
    truth = np.sin(2.5 + 2 * np.pi * run.times)
    assert estimate.mean == pytest.approx(truth, abs=4 * estimate.stderr.max())
    assert estimate.stderr.max() < 0.03
