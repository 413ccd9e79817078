"""What it costs to build and check a model, and to make its circuit."""

from functools import partial

import numpy as np
from measuring import Table, peak_megabytes, seconds
from qiskit import transpile
from qiskit_aer import AerSimulator

import qecd

CIRCLE = qecd.levels.TorusRotation([2 * np.pi])


def build(n_qubits, preparation="hadamard"):
    return qecd.embed(CIRCLE, n_qubits, preparation=preparation).circuit(2.5, 0.94)


def main():
    table = Table()
    widths = (25, 50, 100, 200)
    costs = dict(zip(widths, seconds(*(partial(build, n) for n in widths)), strict=True))
    for n in widths[1:]:
        table.ratio(f"Time at n = {n} over n = {n // 2}", costs[n], costs[n // 2], most=4)
    table.row("Peak memory at n = 100, in MB", peak_megabytes(build, 100), most=500)

    circuit, simulator = build(7, "exact"), AerSimulator()
    checked, one_time = seconds(
        partial(build, 7, "exact"),
        lambda: simulator.run(transpile(circuit, simulator), shots=10**6).result(),
    )
    table.ratio("Checked model at n = 7 over 10^6 shots of its circuit", checked, one_time, most=1)
    table.exit()


if __name__ == "__main__":
    main()
