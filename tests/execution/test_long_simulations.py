"""A long simulation says so early, shows progress, and can be stopped. The clock is a fake."""

import contextlib
import io
import math
import os
import signal
import subprocess
import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from commands import qecd_
from diagram import CIRCLE, all_counts
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

import qecd
from qecd._util import messages
from qecd._util.messages import Countdown
from qecd.execution import work
from qecd.execution.backends import aer, base, fake, qiskit_backend
from qecd.execution.worker import Worker
from qecd.levels import Mixture, State, VonMises
from qecd.runs.schedule import Schedule

with qecd.unchecked():
    EXACT, FLAT = (qecd.embed(CIRCLE, 3, preparation=kind) for kind in ("exact", "hadamard"))
DEVICE = "fake_jakarta"
pytestmark = pytest.mark.usefixtures("scratch_folder")


@pytest.fixture
def clock(monkeypatch):
    """Stands still but for Aer's runs, whose shots it lists. No worker is started."""
    clock = types.SimpleNamespace(now=0.0, seconds_a_shot=0.0, shots=[])
    run = aer.run_on_aer

    def timed(simulator, circuit, **options):
        clock.now += clock.seconds_a_shot * options["shots"]
        clock.shots.append(options["shots"])
        return run(simulator, circuit, **options)

    for module in aer, qiskit_backend:
        monkeypatch.setattr(module, "run_on_aer", timed)
    monkeypatch.setattr(messages, "perf_counter", lambda: clock.now)
    monkeypatch.setattr(work, "_WORTH_A_WORKER", math.inf)
    return clock


def as_if_wide(patch, step_effort=2**19):
    """Take a few shots a step on three qubits, as on fifteen."""
    patch.setattr(fake, "_DENSITY_MATRIX_QUBITS", 0)
    patch.setattr(qiskit_backend, "_WORTH_A_RUN", 0)
    for module in base, fake, qiskit_backend, work:
        patch.setattr(module, "STEP_EFFORT", step_effort)


def aer_with(error, **options):
    noise = NoiseModel()
    if isinstance(error, ReadoutError):
        noise.add_all_qubit_readout_error(error)
    else:
        noise.add_all_qubit_quantum_error(error, "cx")
    return AerSimulator(noise_model=noise, **options)


# The warning


def test_a_run_of_hours_warns_after_its_first_few_shots(clock, monkeypatch):
    as_if_wide(monkeypatch)
    clock.seconds_a_shot = 2
    with pytest.raises(qecd.CostWarning, match=f"{DEVICE} will take about 28 hours"):
        FLAT.run(2.5, range(5), shots=10_000, backend=DEVICE, progress=False)
    assert clock.now < 30


@pytest.mark.parametrize(("seconds", "warnings"), [(25, 0), (60, 1)])
def test_only_more_than_five_minutes_warn_and_only_once(seconds, warnings, clock, monkeypatch):
    monkeypatch.setattr(aer, "_CHUNK_SETTINGS", 1)
    clock.seconds_a_shot, line = seconds, "--preparation hadamard --x0 1 --times 0:9:1 --save run"
    said = qecd_(f"run --frequencies 1 --qubits 3 {line}").stderr
    assert said.count("will take") == said.count("aer will take about 9 minutes") == warnings


def test_a_resumed_run_counts_only_what_is_left(clock, monkeypatch):
    monkeypatch.setattr(aer, "_CHUNK_SETTINGS", 1)
    clock.seconds_a_shot = 600
    for left in (40, 30):
        with pytest.raises(qecd.CostWarning, match=f"about {left} minutes.*the checkpoint keeps"):
            FLAT.run(2.5, range(5), checkpoint="kept")


def test_a_first_step_that_does_not_end_gives_a_bound_which_is_then_corrected(clock):
    countdown = Countdown("It", 100, 0, False, str)
    clock.now = 10
    countdown.wait(1)
    clock.now = 30
    with pytest.warns(qecd.CostWarning, match="more than 50 minutes"):
        countdown.wait(1)
    clock.now = 200
    with pytest.warns(qecd.CostWarning, match="about 5.5 hours"):
        countdown.advance(1)


def test_the_first_of_many_workers_does_not_set_the_pace(clock):
    countdown = Countdown("It", 1000, 0, False, str)
    for clock.now in (10, 20):
        for _ in range(100):
            countdown.advance(1, in_parallel=True)
    assert countdown.remaining == 80


DYNAMIC, ANALYTIC = 'qft="dynamic"', 'backend="analytic"'
QUIET = f"{ANALYTIC}, which has no noise; fewer shots"


@pytest.mark.parametrize(
    ("model", "x", "backend", "ways", "then"),
    [
        (FLAT, 2.5, DEVICE, f"{DYNAMIC}, which entangles no qubits; {QUIET}", 'From.*"peak"'),
        (EXACT, Mixture([1, 2]), DEVICE, f'{DYNAMIC} with preparation="had.*', 'From.*"peak"'),
        (EXACT, State.from_vector(np.eye(8)[1]), DEVICE, QUIET, "Ctrl-C"),
        (FLAT, VonMises(1, 5), "aer", f"{ANALYTIC}; fewer shots", "Ctrl-C"),
        (FLAT, 2.5, "aer", ANALYTIC, "Ctrl-C"),
    ],
)
def test_the_quick_ways_are_those_that_apply(model, x, backend, ways, then, clock, monkeypatch):
    as_if_wide(monkeypatch)
    monkeypatch.setattr(aer, "_CHUNK_SETTINGS", 1)
    clock.seconds_a_shot = 1000
    with pytest.raises(qecd.CostWarning, match=rf"use {ways}; fewer times; or a [^.]*\. {then}"):
        model.run(x, [0, 1], backend=backend)


@pytest.mark.slow
def test_a_simulator_made_from_a_fake_device_is_told_its_name(clock):
    clock.seconds_a_shot, backend = 1000, AerSimulator.from_backend(fake.fake_device(DEVICE))
    with pytest.raises(qecd.CostWarning, match=f'use backend="{DEVICE}", which loads only'):
        FLAT.run(2.5, range(40), shots=1, backend=backend)


def test_distributions_from_a_formula_are_timed_one_by_one(clock, monkeypatch):
    known_counts = Schedule.known_counts

    def timed(self, chunk):
        clock.now += 10 * len(chunk)
        return known_counts(self, chunk)

    monkeypatch.setattr(Schedule, "known_counts", timed)
    with pytest.raises(qecd.CostWarning, match=r"about 16 minutes.*in place of shots=None"):
        EXACT.run(VonMises(1, 5), range(100), shots=None)
    assert clock.now == 10


# Steps


def test_outcomes_depend_neither_on_the_steps_nor_on_the_clock(clock, monkeypatch):
    def run(seconds_a_shot, **options):
        clock.seconds_a_shot, clock.shots = seconds_a_shot, []
        counts = all_counts(FLAT.run(2.5, 0.3, shots=40, backend=DEVICE, seed=1, **options))
        return counts, len(clock.shots)

    as_if_wide(monkeypatch, 2**30)
    whole, one = run(0)
    as_if_wide(monkeypatch)
    (slow, many), (fast, few) = run(1), run(0.001)
    with ThreadPoolExecutor(2) as threads:
        assert slow == fast == whole == run(0, executor=threads)[0]
    assert 1 == one < few < many


def test_a_checkpoint_with_large_chunks_goes_on_in_small_steps(clock, monkeypatch):
    options = {"shots": 12, "backend": aer_with(depolarizing_error(0.1, 2), method="statevector")}
    clock.seconds_a_shot = 1000
    as_if_wide(monkeypatch, 2**16)
    with pytest.raises(qecd.CostWarning):
        FLAT.run(2.5, [0, 1], checkpoint="kept", **options)
    assert qecd.attach("kept").status() == {"chunk 0": "NOT DONE"}
    clock.seconds_a_shot, clock.shots = 0, []
    monkeypatch.setattr(qiskit_backend, "_CHUNK_EFFORT", 1)  # a new run would cut otherwise
    job = FLAT.submit(2.5, [0, 1], checkpoint="kept", **options)
    assert job.status() == {"chunk 0": "DONE"}
    assert [sum(counts.values()) for counts in all_counts(job.result())] == [12, 12]
    assert max(clock.shots) < 12
    assert sum(clock.shots) == 24


@pytest.mark.parametrize(
    "backend",
    [
        AerSimulator(),
        aer_with(ReadoutError([[0.9, 0.1], [0.1, 0.9]])),
        aer_with(depolarizing_error(0.1, 2)),
    ],
    ids=["ideal", "misreading", "density matrix"],
)
def test_shots_that_share_one_simulation_are_not_cut(backend, clock):
    FLAT.run(2.5, 0, shots=50_000, backend=backend)
    assert clock.shots == [50_000]


@pytest.mark.slow
def test_copies_that_take_steps_of_their_own_keep_their_places(clock, monkeypatch):
    def by_copy():
        job = FLAT.submit(2.5, [0, 0.5], shots=10**8, backend=DEVICE, copies=2, checkpoint="kept")
        job.checkpoint.unlink()
        (counts,) = job._work.done.values()
        return np.array([np.bincount(c.outcomes[:, 0], c.weights, 8) for c in counts]) / 5e7

    together = by_copy()
    monkeypatch.setattr(fake, "STEP_EFFORT", 0)
    assert by_copy() == pytest.approx(together, abs=1e-3)
    assert abs(together[0] - together[1]).max() > 3e-3


# The bar


def test_the_bar_is_drawn_again_while_a_step_lasts(monkeypatch):
    draws = threading.Semaphore(0)

    class Terminal(io.StringIO):
        def write(self, text):
            if "Working" in text:
                draws.release()

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(messages, "TICK_SECONDS", 0.01)
    with Countdown("Working", 10, 0, True, str):
        assert all(draws.acquire(timeout=60) for _ in range(3))


# The worker


@pytest.mark.slow
def test_a_worker_gives_the_outcomes_that_this_process_would(monkeypatch):
    as_if_wide(monkeypatch)
    runs = [
        lambda: EXACT.run(2.5, [0, 1], seed=1),
        lambda: FLAT.run(2.5, [0, 1], shots=40, backend=DEVICE, copies=2, seed=1),
    ]
    here = [all_counts(run()) for run in runs]
    monkeypatch.setattr(work, "_WORTH_A_WORKER", -1)
    for sampler in aer.ProbabilitySampler, qiskit_backend.ShotSampler:
        monkeypatch.setattr(sampler, "__call__", None)  # only another process can sample
    assert [all_counts(run()) for run in runs] == here


@pytest.mark.slow
def test_a_worker_passes_errors_on_and_reports_its_own_death():
    with Worker() as worker:
        assert worker.submit(print, "no reply").result() is None
        with pytest.raises(ValueError, match="invalid literal"):
            worker.submit(int, "x").result()
        with pytest.raises(qecd.QECDError, match=r"status 9.*memory"):
            worker.submit(os._exit, 9).result()


@pytest.mark.slow
def test_a_call_that_no_other_interpreter_could_make_is_made_here(monkeypatch):
    script = types.ModuleType("script")
    exec("import os\ndef process(): return os.getpid()", vars(script))
    monkeypatch.setitem(sys.modules, "script", script)
    with Worker() as worker:
        for function in script.process, lambda: script.process():
            assert worker.submit(function).result() == os.getpid()
        assert worker.submit(os.getpid).result() != os.getpid()


@pytest.mark.parametrize("interpreter", ["", "missing", "false"])
def test_without_an_interpreter_the_calls_are_made_here(interpreter, monkeypatch):
    monkeypatch.setattr(sys, "executable", interpreter)
    with Worker() as worker:
        assert worker.submit(os.getpid).result() == os.getpid()


@pytest.mark.slow
def test_ctrl_c_ends_a_step_that_would_never_end_and_leaves_no_process():
    script = """
import signal, time, qecd
from qecd.execution.worker import Worker
signal.signal(signal.SIGINT, signal.default_int_handler)
submit = Worker.submit
def endless(worker, *call):
    future = submit(worker, time.sleep, 10**6)
    print("busy", flush=True)
    return future
Worker.submit = endless
model = qecd.embed(qecd.levels.TorusRotation([1.0]), 24, preparation="hadamard")
model.run(2.5, [0, 1], checkpoint="kept")
"""
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            assert process.stdout.readline() == b"busy\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(300) == -signal.SIGINT
            with pytest.raises(ProcessLookupError):
                os.killpg(process.pid, 0)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert set(qecd.attach("kept").status().values()) == {"NOT DONE"}
