"""Keep the indices 1, …, N, and give them the magnitudes of a sine window.

The magnitudes fall to zero at both ends, so the outcomes have thin tails. With the paper's own
readout, the error then falls as 1/N², and not as 1/N.
"""

import numpy as np

import qecd
from qecd import levels, maps


class PositiveIndices(levels.MatrixMechanics):
    def indices(self, register):
        return range(1, self.shape[register] + 1)


class SineWindow(maps.Preparation):
    def magnitudes(self, indices):
        return np.sin(np.pi * indices / (len(indices) + 1))


def sine_window_model(system, n_qubits):
    rkhs = levels.RKHSQuantumSystem(system)
    matrices = PositiveIndices(rkhs, n_qubits)
    computer = levels.QuantumComputer(matrices)
    return qecd.Embedding(
        maps.FeatureMap(system, rkhs)
        >> maps.StateProjection(rkhs, matrices)
        >> maps.QubitEncoding(matrices, computer)
        >> SineWindow(computer)
        >> maps.QFT(computer)
    )


if __name__ == "__main__":
    circle = levels.TorusRotation([2 * np.pi])
    print("Largest error of sin on the paper's circle, with infinitely many shots")
    for n in (3, 5, 7):
        run = sine_window_model(circle, n).run(2.5, np.linspace(0, 1, 51), shots=None)
        estimate = run.estimate(np.sin)
        print(f"n = {n}: {np.abs(estimate.mean - estimate.exact).max():#.3g}")
