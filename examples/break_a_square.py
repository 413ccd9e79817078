"""Embed the point x + 0.3 in place of x. Each square still commutes, but the model is refused."""

import numpy as np

import qecd
from qecd import levels, maps


class ShiftedFeatureMap(maps.FeatureMap):
    def apply(self, x):
        return super().apply(x + 0.3)


system = levels.TorusRotation([2 * np.pi])
rkhs = levels.RKHSQuantumSystem(system)
matrices = levels.MatrixMechanics(rkhs, n_qubits=8)
computer = levels.QuantumComputer(matrices)
to_outcomes = maps.QubitEncoding(matrices, computer) >> maps.QFT(computer)

states = ShiftedFeatureMap(system, rkhs) >> maps.StateProjection(rkhs, matrices) >> to_outcomes

try:
    qecd.Embedding(states)
except qecd.CommutationError as error:
    print(error)

with qecd.unchecked():
    model = qecd.Embedding(states)
phasor = model.run(2.5, [0.0], shots=None).estimate("exp(i theta)").mean[0]
print(f"\nStarted at 2.5, the outcomes gather at {np.angle(phasor):.2f}.")
