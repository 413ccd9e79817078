"""The filter beside a Kalman filter that has the equations; and its spread, time and memory."""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
from measuring import Table, peak_megabytes, seconds

import qecd

sys.path.append(str(Path(__file__).parent.parent / "tests/support"))
from flows import FLOWS, TRAINING, orbit
from twins import SETTLING, Errors, model_of, observed, twin

NOISE, COUNT = np.sqrt(2), 2000
RATES, _, DT = FLOWS["Lorenz"]
MEMBERS, INFLATIONS = (10, 30, 100), (1.0, 1.01, 1.02, 1.04, 1.07, 1.1, 1.2)


def kalman_errors(values, truth, every, members, inflation):
    """Run a square-root ensemble Kalman filter, with random rotations, on the equations."""
    rng, columns, means = np.random.default_rng(0), ["xyz".index(name) for name in values], []
    states = orbit("Lorenz")[rng.integers(TRAINING, size=members)].T
    centred = np.linalg.svd(np.ones((members, 1)))[0][:, 1:]
    for seen in np.transpose(list(values.values())):
        mean = states.mean(axis=1, keepdims=True)
        anomalies = states - mean
        scaled = anomalies[columns] / (NOISE * np.sqrt(members - 1))
        left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
        gain = (right.T * sizes / (1 + sizes**2)) @ left.T / (NOISE * np.sqrt(members - 1))
        mean = mean + anomalies @ gain @ (seen[:, None] - mean[columns])
        anomalies += anomalies @ right.T * (1 / np.sqrt(1 + sizes**2) - 1) @ right
        turn = np.linalg.qr(rng.normal(size=(members - 1, 3)))[0]
        shape = np.linalg.qr((anomalies @ centred).T, "r")
        states = mean + inflation * (centred @ turn @ shape).T
        means.append(mean[:, 0])
        for _ in range(every):
            a = np.array(RATES(*states))
            b = np.array(RATES(*(states + DT / 2 * a)))
            c = np.array(RATES(*(states + DT / 2 * b)))
            states = states + DT / 6 * (a + 2 * b + 2 * c + np.array(RATES(*(states + DT * c))))
    return np.sqrt(np.mean((means - truth) ** 2, axis=1))[SETTLING // every :].mean()


def against_kalman(table, seen, every, most):
    name, model, found = f"{seen} every {every}", model_of("Lorenz"), {}
    _, *tuning = observed("Lorenz", seen, every, NOISE, COUNT, first=2000, seed=1)
    best = min(
        itertools.product(MEMBERS, INFLATIONS), key=lambda s: kalman_errors(*tuning, every, *s)
    )
    times, values, truth = observed("Lorenz", seen, every, NOISE, COUNT + SETTLING // every)
    ours, theirs = seconds(
        lambda: found.update(ours=qecd.assimilate(model, times, values, noise=NOISE)),
        lambda: found.update(theirs=kalman_errors(values, truth, every, *best)),
    )
    errors = Errors.of(found["ours"], truth, SETTLING // every).errors
    table.row(f"{name}: error", errors.mean(), most=most)
    table.row(f"{name}: the Kalman filter's", found["theirs"], f"members, inflation: {best}")
    table.ratio(f"{name}: time, over the Kalman filter's", ours, theirs)


def spreads(table):
    for (name, noise), (seen, every), factor in itertools.product(
        [("Lorenz", NOISE), ("Rössler", 0.8), ("Chen", 1.4)], [("xyz", 25), ("x", 8)], (0.1, 1, 3)
    ):
        found, caught = twin(name, seen, every, factor * noise, COUNT)
        detail = f"{found.ratios[1]:.2f} by RMS; error {found.errors.mean():.3f}"
        target = {} if caught else {"least": 0.75, "most": 1.3}
        title = f"{name}, {seen}, noise {factor * noise:.2g}: spread over error"
        table.row(title, found.ratios[0], detail + "; warned" * bool(caught), **target)


def kernel_basis(table):
    times, values, truth = observed("Lorenz", "x", 8, NOISE, COUNT + 200)
    for qubits in 7, 8:
        model = model_of("Lorenz", kernel_qubits=qubits)
        z = qecd.assimilate(model, times, values, noise=NOISE).estimate("z")
        error = np.sqrt(np.mean((z.mean - truth[:, 2])[200:] ** 2))
        detail = f"spread over error {np.sqrt(np.mean(z.spread[200:] ** 2)) / error:.2f}"
        table.row(f"{qubits} qubits: z from x", error / truth[:, 2].std(), detail, most=0.35)


def recovery(table):
    """The truth jumps after every 60 observations, 40 times."""
    for (seen, every), qubits in itertools.product([("xyz", 25), ("x", 8)], (None, 7)):
        firsts = np.random.default_rng(0).integers(66_000, 128_000, 41)
        parts = [observed("Lorenz", seen, every, NOISE, 60, first=k, seed=k) for k in firsts]
        values = {name: np.hstack([part[1][name] for part in parts]) for name in seen}
        truth = np.vstack([part[2] for part in parts])
        times, model = every * DT * np.arange(len(truth)), model_of("Lorenz", kernel_qubits=qubits)
        analysis = qecd.assimilate(model, times, values, noise=NOISE)
        errors = Errors.of(analysis, truth, 60).errors.reshape(40, 60).mean(axis=0)
        title = f"{seen}, {'kernel' if qubits else 'loop'}: error 16 to 20 after a jump, over usual"
        table.row(title, errors[15:20].mean() / errors[40:].mean(), most=1.3)


def long_call(kind, count):
    """Return a task that takes so many observations, and estimates from them."""
    if kind == "loop":
        model, f, seen, step = model_of("Lorenz"), "z", "x", 0.08
        truth = orbit("Lorenz", 900_000)[66_000::8, 0][:count]
    else:
        model, step = qecd.embed(qecd.levels.TorusRotation([1, np.sqrt(2)]), 8), 0.3
        f, seen, times = "cos(theta1)", "4 sin(theta1) + 4 cos(theta2)", 0.3 * np.arange(count)
        truth = 4 * np.sin(times) + 4 * np.cos(np.sqrt(2) * times)
    values = {seen: truth + NOISE * np.random.default_rng(0).normal(size=count)}
    return lambda: qecd.assimilate(model, step * np.arange(count), values, noise=NOISE).estimate(f)


def do_long_call(kind):
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):
        long_call(kind, 100_000)()


def main():
    warnings.simplefilter("ignore", qecd.PoorFitWarning)
    table = Table()
    against_kalman(table, "xyz", 25, 0.45)
    against_kalman(table, "x", 8, 0.75)
    spreads(table)
    kernel_basis(table)
    recovery(table)
    for kind in "loop", "2-torus":
        times = seconds(long_call(kind, 100_000), long_call(kind, 10_000), repeats=1)
        table.ratio(f"{kind}: 100,000 observations over 10,000", *times, most=12)
        table.row(f"{kind}: peak megabytes", peak_megabytes(do_long_call, kind), most=1000)
    table.exit()


if __name__ == "__main__":
    main()
