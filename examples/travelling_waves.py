"""Forecast a whole field from one run of the circuits.

Two waves travel round a ring, and 48 noisy probes watch a function of both. One pair of frequencies
serves every probe, so the same shots give all 48 forecasts.
"""

import matplotlib.pyplot as plt
import numpy as np

import qecd

x = np.linspace(0, 2 * np.pi, 48, endpoint=False)


def field(times):
    t = times[:, None]
    return np.sin(x - t) * (1 + 0.6 * np.cos(2 * x + 0.618 * t))


known, later = np.arange(0, 150, 0.25), np.arange(150, 180, 0.25)
record = field(known) + 0.1 * np.random.default_rng(1).normal(size=(len(known), len(x)))
fit = qecd.fit(known, record)
print(fit)

model = qecd.embed(fit.system, fit.n_qubits)
run = model.run(fit.initial_state, later, shots=10**4, readout="debiased", seed=1)
forecast = np.transpose([run.estimate(f).mean for f in fit.observables.values()])
misses = forecast - field(later)
print(f"RMS error of the circuits' forecast: {misses.std() / field(later).std():.3f}")

figure, axes = plt.subplots(1, 3, figsize=(10, 3.8), sharey=True, layout="constrained")
panels = {"true field": field(later), "circuits' forecast": forecast, "difference": misses}
for ax, (title, values) in zip(axes, panels.items(), strict=True):
    mesh = ax.pcolormesh(x, later, values, cmap="RdBu_r", vmin=-1.6, vmax=1.6)
    ax.set(title=title, xlabel="x")
axes[0].set_ylabel("time")
figure.colorbar(mesh, ax=axes)
plt.savefig("travelling_waves.png")
