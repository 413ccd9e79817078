"""What a hindcast saves over a run from each of its starts."""

import sys
import warnings
from pathlib import Path

import numpy as np
from measuring import Table, seconds

import qecd

sys.path.append(str(Path(__file__).parent.parent / "tests/support"))
from flows import TRAINING, orbit

DT, STARTS = 0.01, 1000
AHEAD = np.array([10, 25, 50, 100, 200])


def misses_of_runs(model, rows, start_for):
    """Return each run's mean less the truth, by start, lead and column. Past the rows it is NaN."""
    truth, means = np.pad(rows, ((0, AHEAD[-1]), (0, 0)), constant_values=np.nan), []
    for start in range(STARTS):
        run = model.run(start_for(rows[start]), DT * AHEAD, seed=start, backend="analytic")
        means.append([run.estimate(name).mean for name in model.system.coordinates])
    return np.swapaxes(means, 1, 2) - truth[np.arange(STARTS)[:, None] + AHEAD]


def compare(table, name, model, record, start_for):
    rows, found = record[TRAINING:][: STARTS + AHEAD[0]], {}
    runs, hindcast = seconds(
        lambda: found.update(misses=misses_of_runs(model, rows, start_for)),
        lambda: found.update(skill=qecd.hindcast(model, rows, DT * AHEAD)),
        repeats=1,
    )
    table.ratio(f"{name}: {STARTS:,} runs, over one hindcast", runs, hindcast, least=20)
    misses = found["misses"] / record[:TRAINING].std(axis=0)
    gap = np.abs(np.sqrt(np.nanmean(misses**2, axis=(0, 2))) - found["skill"].errors).max()
    table.row(f"{name}: the largest gap between their errors", gap, most=0.01)


def main():
    warnings.simplefilter("ignore", qecd.HorizonWarning)
    table, record = Table(), orbit("Lorenz")
    attractor = qecd.from_trajectory(record[:TRAINING], DT, delays=1)
    compare(table, "The loop", qecd.embed(attractor, attractor.n_qubits), record, attractor.near)
    compare(table, "A kernel basis", qecd.embed(attractor, 8, basis="kernel"), record, np.asarray)
    table.exit()


if __name__ == "__main__":
    main()
