"""What it costs to build an attractor, and to forecast on it. This needs the extra `benchmarks`."""

import functools
import sys
import tracemalloc
from pathlib import Path

import numpy as np
from measuring import Table, seconds
from reservoirpy.nodes import Reservoir, Ridge

import qecd

sys.path.append(str(Path(__file__).parent.parent / "tests/support"))
from flows import TRAINING, orbit

DT = 0.01


def train_reservoir(rows):
    scaled = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    model = Reservoir(500, sr=0.9, lr=0.5, seed=0) >> Ridge(ridge=1e-7)
    model.fit(scaled[:-1], scaled[1:], warmup=100)


def peak_bytes(task):
    """Return the most memory that a task takes itself, without the interpreter's."""
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def refuse(rows):
    try:
        qecd.from_trajectory(rows, DT)
    except qecd.TooLargeError:
        return
    raise AssertionError("The record was not refused.")


def main():
    table, rows = Table(), orbit("Lorenz", 10 * TRAINING + 5000)
    usual, long = (
        functools.partial(qecd.from_trajectory, rows[: k * TRAINING], DT) for k in (1, 10)
    )
    too_long = np.tile(rows, (4, 1))
    ours, theirs, longer, refusal = seconds(
        usual, lambda: train_reservoir(rows[:TRAINING:5]), long, lambda: refuse(too_long)
    )
    table.ratio("Building from 64,000 rows, over training a reservoir", ours, theirs, most=1)
    table.ratio("Ten times the rows: time", longer, ours, most=15)
    small, large = peak_bytes(usual), peak_bytes(long)
    detail = f"{large / 1e6:.0f} MB / {small / 1e6:.0f} MB"
    table.row("Ten times the rows: memory", large / small, detail, most=12)
    table.ratio("Refusing 2.6 million rows, over building from 64,000", refusal, ours, most=1)

    attractor, times = usual(), np.linspace(0, 5, 51)
    model = qecd.embed(attractor, attractor.n_qubits)
    from_analogues, from_point = seconds(
        lambda: model.run(attractor.near(rows[-1]), times, seed=0).estimate("y1"),
        lambda: model.run(rows[1000], times, seed=0).estimate("y1"),
    )
    table.ratio(
        "51 times from near(x), over those from a point", from_analogues, from_point, most=15
    )
    table.exit()


if __name__ == "__main__":
    main()
