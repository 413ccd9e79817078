"""From an ODE to circuits in one call: the limit cycle of the Van der Pol oscillator."""

import matplotlib.pyplot as plt
import numpy as np

import qecd


def van_der_pol(t, y):
    x, v = y
    return v, 2 * (1 - x**2) * v - x


system = qecd.from_ode(van_der_pol, [0.1, 0], coordinates=("x", "v"))
period = 2 * np.pi / system.frequencies[0]
print(f"Period {period:.8f}, with a conjugacy good to {system.tolerance:.1g}")

times = np.linspace(0, 2 * period, 121)
run = qecd.embed(system, 7).run(system.initial_state, times, readout="debiased", seed=1)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), width_ratios=(1, 2), layout="constrained")
qecd.plot.orbit(system, system.initial_state, np.linspace(0, period, 500), ax=left)
qecd.plot.estimate(run.estimate("x"), ax=right)
plt.savefig("van_der_pol.png")
