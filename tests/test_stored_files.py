"""Files that the release f771234 wrote still open, go on, and mean the same. Never regenerate one.

Each half-done simulation was stopped after the first of its chunks, which were made small.
"""

import base64
import contextlib
import functools
import json
import shutil
import sqlite3
from collections import Counter
from unittest.mock import ANY

import dense
import numpy as np
import odes
import pytest
from diagram import CIRCLE, TORUS, Oscillator, all_counts, fits, histogram
from paths import FIXTURES
from qiskit.providers import JobStatus
from qiskit_aer.primitives import SamplerV2
from scipy.integrate import solve_ivp
from traps import RememberingTrap

import qecd
from qecd.levels import Mixture, TorusRotation
from qecd.systems import HarmonicOscillator, Pendulum, Product

VAN_DER_POL, DRIVEN = odes.van_der_pol(0.3), functools.partial(odes.driven_pendulum, force=1.5)


def orbit_of(step, start, rows):
    """Iterate in plain floats, which every machine rounds alike."""
    states = [start]
    while len(states) < rows:
        states.append(step(states[-1]))
    return np.array(states)


LOGISTIC = orbit_of(lambda x: 3.9 * x * (1 - x), 0.3, 400)
HENON = orbit_of(lambda s: (1 - 1.4 * s[0] * s[0] + s[1], 0.3 * s[0]), (0.1, 0.1), 900)[100:, 0]


def fields_of(name):
    return json.loads((FIXTURES / f"{name}.json").read_text("utf-8"))


def doubles(text):
    return np.frombuffer(base64.b64decode(text), "<f8")


def counted(*tallies):
    total = Counter()
    for tally in tallies:
        total.update(dict(zip(zip(*tally["outcomes"], strict=True), tally["weights"], strict=True)))
    return dict(total)


def shares(counts, size):
    return np.array([counts.get((k,), 0) for k in range(size)]) / sum(counts.values())


def copy_of(name, folder):
    """Return a checkpoint's copy, and the tallies that it has."""
    path = shutil.copy(FIXTURES / f"checkpoint-2-{name}.sqlite", folder)
    with contextlib.closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT json FROM results ORDER BY chunk").fetchall()
    return path, [tally for (text,) in rows for tally in json.loads(text)]


def assert_follows(estimate, truth, most_stderr):
    assert estimate.exact == pytest.approx(truth, abs=1e-6)
    assert estimate.mean == pytest.approx(truth, abs=4 * estimate.stderr.max())
    assert estimate.stderr.max() < most_stderr


def logistic():
    """The attractor of LOGISTIC[:300], from a file."""
    return qecd.load_system(FIXTURES / "system-1-attractor-logistic.json")


def test_a_run_on_a_kernel_basis():
    run, fields = qecd.load(FIXTURES / "run-2-kernel.json"), fields_of("run-2-kernel")
    rows = np.ravel(fields["outcomes"]["angles"]) * 300 / (2 * np.pi)
    landmarks, estimate = LOGISTIC[rows.round().astype(int)], run.estimate("y1")
    counts = [counted(tally) for tally in fields["tallies"]]
    assert all_counts(run) == counts
    assert estimate.mean == pytest.approx([shares(each, 8) @ landmarks for each in counts])
    probabilities = doubles(fields["outcomes"]["probabilities"]).reshape(-1, 8)
    assert_follows(estimate, probabilities @ landmarks, 0.01)
    assert estimate.mean[:2] == pytest.approx(LOGISTIC[350:352], abs=0.1)


def test_a_run_of_a_finite_mixture():
    run = qecd.load(FIXTURES / "run-2-mixture.json")
    assert fields_of("run-2-mixture")["weights"] == pytest.approx([0.6, 0.3, 0.1])
    truth = np.sin(2 * np.pi * run.times[:, None] + [0.5, 2.5, 4.0]) @ [0.6, 0.3, 0.1]
    assert_follows(run.estimate(np.sin), truth, 0.01)


def test_a_run_of_a_product_of_ready_made_systems():
    run = qecd.load(FIXTURES / "run-2-product.json")
    assert run.system == Product(Pendulum(0.5), HarmonicOscillator(frequency=1.3, amplitude=2))
    assert_follows(run.estimate("q1"), odes.solution(odes.pendulum, [0.5, 0], run.times)[0], 0.01)
    assert_follows(run.estimate("q2"), 2 * np.cos(1.3 * run.times), 0.03)


def test_a_run_of_ones_own_system():
    path = FIXTURES / "run-2-own-system.json"
    run = qecd.load(path, Oscillator())
    assert_follows(run.estimate("q"), 2 * np.cos(1.3 * run.times), 0.03)
    with pytest.raises(qecd.InputError, match="system="):
        qecd.load(path)
    with pytest.raises(qecd.InputError, match="frequenc"):
        qecd.load(path, Oscillator(1.4))


def plain_estimate(name):
    """Return the estimate of sin θ, if it is the mean over the counts in the file."""
    run = qecd.load(FIXTURES / f"{name}.json")
    counts, estimate = list(map(counted, fields_of(name)["tallies"])), run.estimate(np.sin)
    assert all_counts(run) == counts
    assert [sum(each.values()) for each in counts] == [2001, 2001]
    grid = np.sin(2 * np.pi * np.arange(8) / 8)
    assert estimate.mean == pytest.approx([shares(each, 8) @ grid for each in counts])
    assert estimate.exact == pytest.approx(np.sin(2.5 + 2 * np.pi * run.times))
    return estimate


def test_a_noisy_run_with_copies_warns():
    with pytest.warns(qecd.NoiseWarning, match="noise of fake_jakarta"):
        plain_estimate("run-2-noisy")


@pytest.mark.filterwarnings("error")
def test_the_same_run_without_noise_does_not():
    plain_estimate("run-2-plain")


def on_aer(**options):
    return qecd.embed(TORUS, (2, 2)).run(
        (1.0, 2.5), [0.1, 0.2, 0.3, 0.4], shots=4000, readout="debiased", **options
    )


@pytest.mark.parametrize(("name", "done"), [("aer-finished", 4), ("aer", 2)])
def test_a_checkpoint_on_aer(name, done, tmp_path):
    path, tallies = copy_of(name, tmp_path)
    part = qecd.attach(path).result(partial=True)
    assert (len(part.times), all_counts(part)) == (done, list(map(counted, tallies)))
    run = on_aer(checkpoint=path)
    assert (run.seed, all_counts(run)[: len(tallies)]) == (1, all_counts(part))
    first, second = np.add((1.0, 2.5), np.outer(run.times, TORUS.frequencies)).T
    assert_follows(run.estimate("sin(θ1) + cos(θ2)"), np.sin(first) + np.cos(second), 0.04)
    with contextlib.closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (2,)


def on_a_cycle(system, **options):
    model = qecd.embed(system, 6)
    return model.run(system.initial_state, [1, 2, 3, 4], readout="debiased", **options)


def on_van_der_pol(times):
    """Return the solution from (2, 0) so many whole periods later that it is on the cycle."""
    options = {"events": lambda t, y: y[0], "rtol": 1e-12, "atol": 1e-13}
    (zeros,) = solve_ivp(VAN_DER_POL, (0, 100), [2, 0], "DOP853", **options).t_events
    return odes.solution(VAN_DER_POL, [2, 0], 15 * (zeros[-1] - zeros[-3]) + np.array(times))[0]


@pytest.mark.filterwarnings("ignore::qecd.ResolutionWarning")
def test_a_checkpoint_of_a_system_that_is_found_anew(tmp_path):
    path, tallies = copy_of("ode", tmp_path)
    part = qecd.attach(path).result(partial=True)
    assert_follows(part.estimate("y1"), on_van_der_pol([1, 2]), 0.01)
    run = on_a_cycle(qecd.from_ode(VAN_DER_POL, [2, 0]), checkpoint=path)
    assert all_counts(run)[:4] == list(map(counted, tallies))
    assert_follows(run.estimate("y1"), on_van_der_pol([1, 2, 3, 4]), 0.01)


def on_a_loop(**options):
    """A start must match to the last bit, which the weights of `near` do not on every machine."""
    attractor = logistic()
    start = Mixture([attractor.samples.state(row) for row in (40, 170)], [0.75, 0.25])
    return qecd.embed(attractor, attractor.n_qubits).run(start, [1, 2], shots=600, **options)


def mean_on_the_loop(run, tallies, weights):
    (size,) = run.shape
    values = run.system.from_angles(2 * np.pi * np.arange(size)[:, None] / size)[:, 0]
    return np.dot(weights, [shares(counted(tally), size) @ values for tally in tallies])


def test_a_checkpoint_of_an_attractor(tmp_path):
    path, tallies = copy_of("attractor", tmp_path)
    assert qecd.attach(path).status() == {"chunk 0": "DONE", "chunk 1": "NOT DONE"}
    run = on_a_loop(checkpoint=path)
    mean = run.estimate("y1").mean
    assert mean[0] == pytest.approx(mean_on_the_loop(run, tallies, [0.75, 0.25]))
    assert mean == pytest.approx(0.75 * LOGISTIC[41:43] + 0.25 * LOGISTIC[171:173], abs=0.01)


def test_a_checkpoint_of_a_forecast_from_analogues(tmp_path):
    """It began at near(LOGISTIC[350]), for the times 1 and 2."""
    path, tallies = copy_of("analogues", tmp_path)
    part, weights = qecd.attach(path).result(partial=True), logistic().near(LOGISTIC[350]).weights
    (mean,) = part.estimate("y1").mean
    assert mean == pytest.approx(mean_on_the_loop(part, tallies, weights))
    assert mean == pytest.approx(LOGISTIC[351], abs=0.03)


def on_a_kernel_basis(**options):
    """On 4 qubits, so short a record gives a group that depends on the machine's rounding."""
    model = qecd.embed(logistic(), 3, basis="kernel")
    return model.run(LOGISTIC[350], [0, 1], shots=4000, backend="aer", **options)


def test_a_checkpoint_on_a_kernel_basis(tmp_path):
    path, (tally,) = copy_of("kernel", tmp_path)
    part = qecd.attach(path).result(partial=True)
    run = on_a_kernel_basis(checkpoint=path)
    assert all_counts(part) == [run.counts(0)] == [counted(tally)]
    probabilities = doubles(fields_of("run-2-kernel")["outcomes"]["probabilities"])
    assert fits(histogram(run, 1), probabilities[8:])
    assert run.estimate("y1").mean == pytest.approx(LOGISTIC[350:352], abs=0.1)


def at_a_vendor(device, **options):
    model = qecd.embed(CIRCLE, 2, preparation="hadamard")
    return model.submit(2.5, [0.1, 0.3], shots=1201, backend=device, **options)


def test_a_checkpoint_at_another_vendor_pays_only_for_the_job_that_failed(tmp_path):
    """Its first job was collected, its second failed, and its third was still queued."""
    path, tallies = copy_of("vendor", tmp_path)
    earlier, device = RememberingTrap(), RememberingTrap()
    at_a_vendor(earlier, checkpoint=tmp_path / "earlier").result()
    earlier.jobs[1].state = JobStatus.ERROR
    device.retrieve_job = {"stored-1": earlier.jobs[1], "stored-2": earlier.jobs[2]}.__getitem__
    run = at_a_vendor(device, checkpoint=path).result()
    (sent,) = device.jobs
    assert run.provenance["job_ids"] == ["stored-0", sent.job_id(), "stored-2"]
    for i, t in enumerate(run.times):
        total = Counter(counted(tallies[i]))
        for job in (sent, earlier.jobs[2]):
            total.update({(int(bits, 2),): n for bits, n in job.result().get_counts(i).items()})
        assert (run.counts(i), total.total()) == (total, 1201)
        assert fits(histogram(run, i), dense.probabilities([2], 2.5 + 2 * np.pi * t, flat=True))


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"seed": 1}, "e1d3d745c7edfcab"),
        (
            {"seed": 1, "backend": "ibm_jakarta", "readout": "calibrated", "copies": 2},
            "ae765066edcad82f",
        ),
        ({"backend": "ibm_jakarta"}, "6578942942492663"),
    ],
    ids=["aer", "ibm", "ibm without a seed"],
)
def test_an_unnamed_checkpoint_keeps_its_name(options, name, servers, tmp_path, monkeypatch):
    """Under another name, the same call would not find its jobs, and would buy them again."""
    monkeypatch.setenv("QECD_CHECKPOINTS", str(tmp_path / "unnamed"))
    model = qecd.embed(TorusRotation([1.0]), 2, preparation="hadamard")
    job = model.submit(0.0, [0.5, 1.0], shots=1000, **options)
    assert job.checkpoint == tmp_path / "unnamed" / f"qecd-{name}.checkpoint"
    assert job.checkpoint.exists()


def plan_with_copies():
    model = qecd.embed(TORUS, (2, 2), preparation="hadamard")
    options = {"backend": "fake_guadalupe", "readout": "calibrated", "copies": 2, "seed": 1}
    return model.plan(Mixture([(1.0, 2.5), (4.0, 0.3)], [0.7, 0.3]), [0.1], shots=8192, **options)


def plan_of_a_cycle(system):
    model = qecd.embed(system, 5, preparation="hadamard")
    return model.plan(system.initial_state, [1, 2], shots=4001, readout="debiased", seed=1)


def fingerprints(plan):
    return [circuit.metadata["qecd_fingerprint"] for circuit, *_ in plan.pubs]


def sampled(plan):
    return SamplerV2(seed=1).run(plan.pubs).result()


def test_a_plan_for_a_fake_device_with_copies():
    stored, again = qecd.load_plan(FIXTURES / "plan-1-copies.json"), plan_with_copies()
    assert fingerprints(stored) == fingerprints(again) == ["57b394b935fc65b7"]
    results = sampled(stored)
    assert results[0].data.meas.num_bits == 2 * 4
    truth = np.sin(np.add([1.0, 4.0], 0.1 * TORUS.frequencies[0])) @ [0.7, 0.3]
    for plan in (stored, again):
        assert_follows(plan.decode(results).estimate("sin(θ1)"), [truth], 0.04)


@pytest.mark.filterwarnings("ignore::qecd.ResolutionWarning")
def test_a_plan_of_a_found_system():
    stored = qecd.load_plan(FIXTURES / "plan-1-ode.json")
    run = stored.decode(sampled(stored))
    assert fingerprints(stored) == ["0edf4fc216817f56", "8a5c55b586d2b696"]
    assert fingerprints(plan_of_a_cycle(run.system)) == fingerprints(stored)
    assert_follows(run.estimate("y1"), on_van_der_pol([1, 2]), 0.03)


def level(t):
    return 3 + np.cos(0.7 * t) + 0.4 * np.sin(1.9 * t + 1)


def test_a_fit_of_one_column_without_dates():
    fit, fields = qecd.Fit.load(FIXTURES / "fit-2-column.json"), fields_of("fit-2-column")
    times = np.array([12.3, 81.0, 95.5])
    assert fit.predict(times) == pytest.approx(level(times), abs=1e-6)
    assert fit.to_dict() == fields | {"version": 3, "checksum": ANY}
    run = qecd.embed(fit.system, fit.n_qubits).run(
        fit.initial_state, times, shots=None, readout="debiased"
    )
    assert run.estimate(fit.observable).mean == pytest.approx(level(times), abs=1e-6)


def forecast(attractor, x, times, f):
    with qecd.unchecked():
        model = qecd.embed(attractor, attractor.n_qubits)
    return model.run(attractor.near(x), times, seed=1).estimate(f).mean


def test_an_attractor_of_an_ode_with_an_angle_and_a_force():
    attractor = qecd.load_system(FIXTURES / "system-1-attractor-ode.json")
    assert attractor.coordinates == ("q", "p", "phase")
    x, times = attractor.from_angles(np.array([2.0])), np.array([0.5, 2.0])
    start = x[2] * 3 / 2  # the time at which the force has this phase
    q, p = odes.solution(lambda t, y: DRIVEN(start + t, y), x[:2], times)
    later = attractor.from_angles(2.0 + np.outer(times, attractor.frequencies))
    gaps = later - np.column_stack([q, p, x[2] + 2 * times / 3])
    assert np.abs(np.exp(1j * gaps) - 1).max() < 1e-3
    assert forecast(attractor, x, times, "cos(q) + p") == pytest.approx(np.cos(q) + p, abs=0.15)


def test_an_attractor_with_delays():
    attractor = qecd.load_system(FIXTURES / "system-1-attractor-delays.json")
    assert attractor.delays == 2
    angles = 2 * np.pi * np.arange(600)[:, None] / 600
    assert attractor.from_angles(angles)[:, 0] == pytest.approx(HENON[:600])
    for last in (650, 700, 750):
        mean = forecast(attractor, HENON[last - 1 : last + 1], [1, 2], "y1")
        assert mean == pytest.approx(HENON[last + 1 : last + 3], abs=0.1)
