"""A cloud of starting states, followed through the statistical level.

In the angle, the cloud only turns. In the pendulum's own coordinates it spreads as it falls, and
gathers again as it climbs.
"""

import matplotlib.pyplot as plt
import numpy as np

import qecd

system = qecd.systems.Pendulum(amplitude=2.8)
cloud = qecd.levels.VonMises(system.initial_state, concentration=20)
model = qecd.embed(system, 6)

times = np.linspace(0, 14, 43)
run = model.run(cloud, times, shots=10**6, readout="debiased", backend="analytic", seed=1)
mean, square = run.estimate("q"), run.estimate("q^2")
spread = np.sqrt(np.maximum(square.mean - mean.mean**2, 0))
print(f"The spread of q goes from {spread.min():.2f} to {spread.max():.2f}")

figure = plt.figure(figsize=(13, 6), layout="constrained")
above, below = figure.subfigures(2)
qecd.plot.levels(model, cloud, t=2.0, ax=above.subplots(1, 5))
left, right = below.subplots(1, 2)
qecd.plot.estimate(mean, ax=left)
right.plot(times, np.sqrt(square.exact - mean.exact**2), "k")
right.plot(times, spread, "o", markersize=3)
right.set(xlabel="time t", ylabel="standard deviation of q")
plt.savefig("cloud.png")
