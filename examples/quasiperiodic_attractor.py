"""Two coupled Van der Pol oscillators, which settle on a 2-torus."""

import matplotlib.pyplot as plt
import numpy as np

import qecd


def coupled(t, state):
    x, u, y, v = state
    return (
        u,
        0.5 * (1 - x**2) * u - x + 0.1 * (y - x),
        v,
        0.5 * (1 - y**2) * v - 2.6 * y + 0.1 * (x - y),
    )


system = qecd.from_ode(coupled, [1, 0, 1, 0], coordinates=("x", "u", "y", "v"))
print("Basic frequencies:", *system.frequencies)

start, times = system.initial_state, np.linspace(0, 30, 151)
run = qecd.embed(system, (5, 5)).run(start, times, readout="debiased", seed=1)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), width_ratios=(1, 2), layout="constrained")
qecd.plot.orbit(system, start, np.linspace(0, 150, 5000), coordinates=("x", "y"), ax=left)
qecd.plot.estimate(run.estimate("x + y"), ax=right)
plt.savefig("quasiperiodic_attractor.png")
