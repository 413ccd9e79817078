"""The peak readout: its errors, its cost beside the others', and how often it is wrong in silence.

This takes about five minutes. All the noise is simulated.
"""

import bisect
import warnings
from collections import Counter

import numpy as np
from measuring import Table
from qiskit.synthesis import synth_qft_full
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

import qecd
from qecd.execution.backends.fake import fake_device
from qecd.readouts.peak import PeakReadout

CIRCLE = qecd.levels.TorusRotation([2 * np.pi])
TIMES = np.linspace(0, 1, 51)
ON_FEZ = {"backend": "fake_fez", "seed": 1}
DEVICES = "fez torino sherbrooke brisbane osaka cusco algiers hanoi peekskill lagos nairobi manila"


def dynamic(system, n):
    return qecd.embed(system, n, preparation="hadamard", qft="dynamic")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def error(model, x, f=np.sin, **options):
    estimate = model.run(x, TIMES, **options).estimate(f)
    return estimate.mean - estimate.exact


def device_seconds(model, x, **options):
    """Return the plan's device time, which its summary rounds."""
    experiment = model.plan(x, TIMES, **ON_FEZ, **options)._experiment
    return experiment.backend.tariff.total_seconds(experiment.partition)


def at_equal_device_time(table):
    """One budget is the peak's own, and the other is about the least that a calibration takes."""
    for n, most in (20, 1e-5), (40, 1e-10):
        model, few = dynamic(CIRCLE, n), {"readout": "peak", "shots": 64}
        own = device_seconds(model, 0, **few)
        table.row(
            f"n = {n}, peak, 64 shots: RMS error", rms(error(model, 0, **few, **ON_FEZ)), most=most
        )
        table.row(f"n = {n}, peak, 64 shots: planned seconds", own, most=15 if n == 20 else None)
        for budget in own, 180:
            for readout in "plain", "debiased", "calibrated", "peak":
                name = f"n = {n}, {readout}, within {budget:.1f} seconds: RMS error"
                if shots := most_shots(model, readout, budget):
                    errors = error(model, 0, readout=readout, shots=shots, **ON_FEZ)
                    table.row(name, rms(errors), f"{shots:,} shots")
                else:
                    least = device_seconds(model, 0, readout=readout, shots=64)
                    table.row(name, np.nan, f"64 shots take {least:.1f} seconds")


def most_shots(model, readout, budget):
    return 64 * bisect.bisect(
        range(64, 2**14, 64),
        budget,
        key=lambda k: device_seconds(model, 0, readout=readout, shots=k),
    )


def small_registers(table):
    for preparation in "exact", "hadamard":
        model = qecd.embed(CIRCLE, 3, preparation=preparation)
        errors = error(model, 2.5, shots=10**4, readout="peak", seed=1)
        table.row(
            f"n = 3, no noise, {preparation}, 10,000 shots: RMS error", rms(errors), most=0.01
        )


def lorenz(table):
    system = qecd.systems.Lorenz63()
    start, model = system.near(system.evolve([-6, -7, 22], 4.75)), dynamic(system, system.n_qubits)
    spreads = system.from_angles(np.linspace(0, 2 * np.pi, 10**5)[:, None]).std(axis=0)
    shots, detail = (
        32 * len(start.weights),
        f"{len(start.weights)} analogues, n = {system.n_qubits}",
    )
    for readout, most in ("peak", 0.005), ("plain", None):
        run = model.run(start, 2 * TIMES, shots=shots, readout=readout, **ON_FEZ)
        gaps = [(e := run.estimate(name)).mean - e.exact for name in system.coordinates]
        worst = np.abs(np.transpose(gaps) / spreads).max()
        table.row(f"Lorenz 63, {readout}: largest error over the spread", worst, detail, most=most)
    seconds = device_seconds(model, start, shots=shots, readout="peak")
    table.row("Lorenz 63, peak: planned seconds", seconds, most=30)


class RoughQFT(qecd.maps.QFT):
    approximate = True

    def gates(self):
        (width,) = self.source.widths
        return synth_qft_full(width, approximation_degree=max(0, width - 4))


class Watched(PeakReadout):
    """Records which times it doubts, since a run warns once for all of them."""

    def __init__(self):
        self.doubted = []

    def doubt(self, sample):
        self.doubted.append(bool(reason := super().doubt(sample)))
        return reason


def misreading(n, rng):
    """Return a simulator on which each bit is misread with its own chances, of up to a half."""
    noise = NoiseModel()
    for qubit, (up, down) in enumerate(rng.uniform(0, rng.uniform(0.1, 0.5), (n, 2))):
        noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    return AerSimulator(noise_model=noise)


def random_run(rng):
    """Draw a device, a width, shots and a QFT. Many such runs are hopeless."""
    backend = f"fake_{rng.choice(DEVICES.split())}"
    qft = str(rng.choice(["dynamic", "dynamic", "unitary", "approximate"]))
    widths = [2, 3, 4, 5, 7, 12, 20, 27, 40, 100, 127] if qft == "dynamic" else [2, 3, 4, 5, 6, 7]
    n = min(int(rng.choice(widths)), fake_device(backend).num_qubits)
    if n <= 7 and rng.random() < 0.2:
        backend = misreading(n, rng)
    with qecd.unchecked():
        if qft == "dynamic":
            model = dynamic(CIRCLE, n)
        else:
            model = qecd.embed(CIRCLE, n, preparation=str(rng.choice(["exact", "hadamard"])))
        if qft == "approximate":
            model = qecd.Embedding(model.states[:-1] >> RoughQFT(model.computer))
    options = {"shots": int(rng.choice([4, 8, 16, 32, 64, 256, 2048])), "backend": backend}
    return model.run(0, rng.uniform(0, 1, 12), readout="peak", seed=1, progress=False, **options)


def honesty(table, runs=400, seed=0):
    """Count each time by its own outcomes alone, without the run's comparison with `exact`."""
    rng, counts = np.random.default_rng(seed), Counter()
    for _ in range(runs):
        with warnings.catch_warnings(action="ignore"):
            run, readout = random_run(rng), Watched()
            estimate = run.estimate("exp(i theta)", readout=readout)
        errors = abs(estimate.mean - np.exp(2j * np.pi * run.times))
        is_off = errors > np.maximum(4 * abs(estimate.stderr), 2 * np.pi / run.shape[0])
        doubted = np.array(readout.doubted[: len(errors)])
        counts.update(all=len(errors), doubted=doubted.sum(), silent=(is_off & ~doubted).sum())
    share = {name: 100 * count / counts["all"] for name, count in counts.items()}
    detail = f"{counts['silent']} of {counts['all']:,}"
    table.row("% of estimates far off, with no doubt of their own", share["silent"], detail, most=1)
    table.row("% of estimates that are doubted", share["doubted"])


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "stderr leaves out")  # that bias is what is measured
    table = Table()
    for measure in at_equal_device_time, small_registers, lorenz, honesty:
        measure(table)
    table.exit()
