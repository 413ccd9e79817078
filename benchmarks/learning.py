"""What it costs to learn a kernel basis. This needs the extra `benchmarks`."""

import contextlib
import functools
import sys
import warnings
from pathlib import Path

from measuring import Table, peak_megabytes, seconds

import qecd

sys.path.append(str(Path(__file__).parent.parent / "tests/support"))
from flows import TRAINING, orbit

DT = 0.01


def embed(rows, n_qubits=8):
    """Go from rows to a checked model."""
    return qecd.embed(qecd.from_trajectory(rows, DT), n_qubits, basis="kernel")


def learn(attractor):
    with qecd.unchecked():
        qecd.embed(attractor, 8, basis="kernel")


def kernel_ridge(rows, solver):
    from kooplearn.kernel import KernelRidge  # not in the process whose memory is measured

    with warnings.catch_warnings(action="ignore"):  # of the smallest of its 256 components
        KernelRidge(256, kernel="rbf", gamma=0.01, eigen_solver=solver).fit(rows[::25])


def refuse(attractor, n_qubits):
    with contextlib.suppress(qecd.TooLargeError):
        qecd.embed(attractor, n_qubits, basis="kernel")
        raise AssertionError("The model was not refused.")


def main():
    table, many = Table(), orbit("Lorenz", 10 * TRAINING)
    rows = many[:TRAINING]
    attractor = qecd.from_trajectory(rows, DT)
    with warnings.catch_warnings(action="ignore"):  # it is meant to be too short
        short = qecd.from_trajectory(rows[:4000], DT)
    whole, unchecked, arpack, randomized, longer, refusals = seconds(
        functools.partial(embed, rows),
        functools.partial(learn, attractor),
        functools.partial(kernel_ridge, rows, "arpack"),
        functools.partial(kernel_ridge, rows, "randomized"),
        functools.partial(embed, many),
        lambda: (refuse(attractor, 12), refuse(short, 8)),
    )
    table.ratio("8 qubits from 64,000 rows, over KernelRidge with ARPACK", whole, arpack, most=1)
    table.ratio("The same, over its randomized solver", whole, randomized)
    table.ratio("The learning alone, over its randomized solver", unchecked, randomized)
    table.row("Peak memory of the process, in MB", peak_megabytes(embed, rows), most=2000)
    table.ratio("Ten times the rows: time", longer, whole, most=12)
    table.row("Ten times the rows: peak memory, in MB", peak_megabytes(embed, many), most=2000)
    table.ratio("Refusing too many qubits, over learning", refusals, unchecked, most=0.01)
    for n_qubits in 10, 11:
        (wider,) = seconds(functools.partial(embed, rows, n_qubits), repeats=1)
        table.ratio(f"{n_qubits} qubits, over 8", wider, whole)
    table.exit()


if __name__ == "__main__":
    main()
