"""Run a 3-torus with unequal registers, and see where the error comes from."""

import numpy as np

import qecd

system = qecd.levels.TorusRotation([1.0, -np.sqrt(2), np.pi])
model = qecd.embed(system, n_qubits=(8, 6, 7), preparation="hadamard")
start, times = (0.3, 2.0, 4.5), np.linspace(0, 5, 6)
observable = "cos(theta1 - theta2) + sin(theta3) / 2"

run = model.run(start, times, shots=20_000, seed=1)
print(run.estimate(observable), end="\n\n")
print(model.error_budget(observable, start, times, shots=20_000))
