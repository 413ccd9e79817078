"""Fake devices: the speed of wide noisy runs, what copies save, and what waiting costs.

This takes about seven minutes on two cores. All the noise is simulated.
"""

import re
from functools import partial
from unittest import mock

import numpy as np
from measuring import Table, seconds
from scipy.stats import chisquare

import qecd
from qecd.execution.backends import devices, fake

CIRCLE = qecd.levels.TorusRotation([2 * np.pi])
TIMES = np.linspace(0, 1, 51)
ON_FEZ = {"backend": "fake_fez", "progress": False}


def dynamic(n):
    return qecd.embed(CIRCLE, n, preparation="hadamard", qft="dynamic")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def on_aer(model, *arguments, **options):
    """Run the same compiled circuit, noise and waits shot by shot, as a matrix product state."""
    with (
        mock.patch.object(fake.BlochSampler, "serves", return_value=False),
        mock.patch.object(fake, "_DENSITY_MATRIX_QUBITS", 0),
    ):
        return model.run(*arguments, **ON_FEZ, **options)


def speed(table):
    """Ours includes compiling. Aer's does not: its rate is that of 400 further shots."""
    model, shots = dynamic(100), 2**14
    ours, few, more = seconds(
        partial(model.run, 2.5, TIMES, shots=shots, **ON_FEZ),
        partial(on_aer, model, 2.5, 0.94, shots=1),
        partial(on_aer, model, 2.5, 0.94, shots=401),
    )
    our_rate, its_rate = len(TIMES) * shots / ours, 400 / (more - few)
    detail = f"{our_rate:,.0f} and {its_rate:.0f} shots a second"
    table.row(
        "100 noisy qubits: our shots a second over Aer's", our_rate / its_rate, detail, least=500
    )


def agreement(table):
    for n in (3, 7):
        model, shots = dynamic(n), 20_000
        runs = (
            model.run(2.5, 0.94, shots=10**10, seed=1, **ON_FEZ),
            on_aer(model, 2.5, 0.94, shots=shots, seed=1),
        )
        ours, its = (np.array([run.counts(0).get((b,), 0) for b in range(2**n)]) for run in runs)
        expected = shots * ours / ours.sum()
        rare = expected < 5  # pooled, for the test to hold
        cells = [np.append(v[~rare], v[rare].sum()) if rare.any() else v for v in (its, expected)]
        table.row(
            f"n = {n}: p-value of Aer's counts under our distribution",
            chisquare(*cells).pvalue,
            least=0.001,
        )


def copies(table, qft):
    model = qecd.embed(CIRCLE, 3, preparation="hadamard", qft=qft)
    options = {"shots": 2**18, "readout": "calibrated", "backend": "fake_fez"}

    def minutes(copies):
        plan = str(model.plan(0, TIMES, copies=copies, **options))
        return float(re.search(r"about ([\d.]+) minutes", plan)[1])

    def errors(copies):
        runs = [
            model.run(0, TIMES, copies=copies, seed=seed, progress=False, **options)
            for seed in range(6)
        ]
        estimates = [run.estimate(np.sin) for run in runs]
        count = len(runs[0].provenance["physical_qubits"])
        return count, rms([e.mean - e.exact for e in estimates]), rms([e.stderr for e in estimates])

    (_, alone, _), (count, error, stderr) = errors(1), errors("auto")
    name = f"The paper's device run, {qft} QFT"
    table.row(f"{name}: minutes with {count} copies", minutes("auto"), most=5)
    table.row(
        "  one copy over that", minutes(1) / minutes("auto"), f"{minutes(1)} minutes", least=10
    )
    table.row("  RMS error over one copy's", error / alone, f"{error:.2g} / {alone:.2g}", most=2)
    table.row("  RMS error over stderr", error / stderr, least=0.85, most=1.15)


def waiting(table):
    def error(model):
        run = model.run(0, TIMES, shots=2**14, readout="calibrated", seed=1, **ON_FEZ)
        estimate = run.estimate(np.sin)
        return rms(estimate.mean - estimate.exact)

    for n in (5, 20, 100):
        model = dynamic(n)
        table.row(f"Calibrated RMS error at n = {n}", error(model), most=0.01)
        with (
            mock.patch.object(devices, "prepared_late", lambda circuit: circuit),
            mock.patch.object(devices, "is_entangling", return_value=True),
        ):
            table.row("  prepared at the start, where the transpiler puts it", error(model))


def main():
    table = Table()
    speed(table)
    agreement(table)
    waiting(table)
    for qft in ("unitary", "dynamic"):
        copies(table, qft)
    table.exit()


if __name__ == "__main__":
    main()
