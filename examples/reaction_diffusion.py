"""A PDE on 7 qubits: the Brusselator on 32 grid points has 64 coordinates, but only one angle."""

import matplotlib.pyplot as plt
import numpy as np

import qecd

POINTS = 32
GRID = np.arange(1, POINTS + 1) / (POINTS + 1)
SECOND_DIFFERENCE = np.eye(POINTS, k=-1) - 2 * np.eye(POINTS) + np.eye(POINTS, k=1)
DIFFUSION = SECOND_DIFFERENCE * (POINTS + 1) ** 2 / 50


def brusselator(t, state):
    # Both ends are held at u = 1 and v = 3.
    u, v = state[:POINTS], state[POINTS:]
    reaction = u**2 * v - 3 * u
    return np.append(1 - u + reaction + DIFFUSION @ (u - 1), DIFFUSION @ (v - 3) - reaction)


names = [f"{field}{k}" for field in "uv" for k in range(POINTS)]
system = qecd.from_ode(brusselator, np.append(1 + np.sin(np.pi * GRID), [3] * POINTS), names)
print(f"Period {2 * np.pi / system.frequencies[0]:.6f}")

times = np.linspace(0, 14, 113)
run = qecd.embed(system, 7).run(system.initial_state, times, readout="debiased", seed=1)
field = [run.estimate(name).mean for name in names[:POINTS]]  # one run serves every grid point

figure, (above, below) = plt.subplots(2, figsize=(7, 5.5), sharex=True, layout="constrained")
figure.colorbar(above.pcolormesh(times, GRID, field), label="u, from the circuits")
above.set_ylabel("position")
qecd.plot.estimate(run.estimate("u16"), ax=below)
plt.savefig("reaction_diffusion.png")
