"""Forecast a table of time and mode amplitudes through the circuits, and draw some modes.

Usage: python benchmarks/modes.py TABLE [ROWS_TO_SKIP [PICTURE]]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import qecd

SHOWN, LAST_ROWS = 5, 300


def main(path, skipped="0", picture=None):
    rows = np.loadtxt(path)[int(skipped) :]
    early, late = np.split(rows, [3 * len(rows) // 4])
    times, truth = late[:, 0], late[:, 1:]
    fit = qecd.fit(early[:, 0], early[:, 1:])
    model = qecd.embed(fit.system, fit.n_qubits)
    run = model.run(fit.initial_state, times, shots=10**4, readout="debiased", seed=1)
    sampled = np.transpose([run.estimate(f).mean for f in fit.observables.values()])

    print(f"d = {fit.system.dimension}, on {sum(fit.n_qubits)} qubits")
    for name, forecast in (("fit.predict", fit.predict(times)), ("the circuits", sampled)):
        error = np.sqrt(np.mean((forecast - truth) ** 2) / truth.var(axis=0).mean())
        print(f"Error of {name}: {error:.2g}")
    if picture:
        draw(times[-LAST_ROWS:], truth[-LAST_ROWS:], sampled[-LAST_ROWS:], picture)


def draw(times, truth, sampled, picture):
    """Draw modes from the best forecast to the worst, at even ranks."""
    order = np.argsort(((sampled - truth) ** 2).mean(axis=0) / truth.var(axis=0))
    modes = order[np.linspace(0, len(order) - 1, SHOWN).round().astype(int)]
    _, axes = plt.subplots(SHOWN, figsize=(8, 6.5), sharex=True, layout="constrained")
    for ax, mode in zip(axes, modes, strict=True):
        ax.plot(times, truth[:, mode], "k", linewidth=1, label="record")
        ax.plot(times, sampled[:, mode], ".", markersize=3, label="circuits' forecast")
        ax.set_ylabel(f"mode {mode + 1}")
    axes[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    axes[-1].set_xlabel("time")
    plt.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
