"""Rayleigh–Bénard convection between free-slip plates, from its equations to circuits.

Lengths are in units of the depth, and times in units of the thermal diffusion time. With the stream
function ψ, and the temperature T less that of pure conduction,

    ∂∇²ψ/∂t + J(ψ, ∇²ψ) = Pr ∇⁴ψ + Pr Ra ∂T/∂x,      ∂T/∂t + J(ψ, T) = ∇²T + ∂ψ/∂x.

Both are cut to Galerkin modes: ψ to sin(mkx) sin(nπz), and T to cos(mkx) sin(nπz). At
r = Ra/Ra_c = 38 the flow is periodic, at 65 quasiperiodic, and at 100 chaotic.
"""

import matplotlib.pyplot as plt
import numpy as np

import qecd

PRANDTL, WAVENUMBER, CRITICAL_RAYLEIGH = 6.8, np.pi / np.sqrt(2), 27 * np.pi**4 / 4
WIDTH = 2 * np.pi / WAVENUMBER

MODES = [("psi", m, n) for m in (1, 2, 3) for n in (1, 2, 3, 4)]
MODES += [("T", m, n) for m in (0, 1, 2, 3) for n in (1, 2, 3, 4)]
NAMES = [f"{field}{m}{n}" for field, m, n in MODES]
IS_FLOW = np.array([field == "psi" for field, _, _ in MODES])
KX, KZ = np.transpose([(m * WAVENUMBER, n * np.pi) for _, m, n in MODES])
NUSSELT = "1 - pi * (T01 + 2 * T02 + 3 * T03 + 4 * T04)"  # the heat flux through the lower plate


def shapes(columns, rows):
    """Return each mode, and its derivatives by x and z, at the middles of a grid's cells."""
    x, z = np.meshgrid((np.arange(columns) + 0.5) / columns * WIDTH, (np.arange(rows) + 0.5) / rows)
    across, up = np.outer(x, KX) - np.pi / 2 * IS_FLOW, np.outer(z, KZ)
    value = np.cos(across) * np.sin(up)
    return value, -KX * np.sin(across) * np.sin(up), KZ * np.cos(across) * np.cos(up)


def galerkin_terms():
    """Project the equations onto the modes. Sums over this grid are exact for such products."""
    value, by_x, by_z = shapes(16, 16)
    project, squares = (value / (value**2).sum(axis=0)).T, KX**2 + KZ**2
    jacobian = by_x[:, :, None] * by_z[:, None] - by_z[:, :, None] * by_x[:, None]
    carried = np.where(IS_FLOW, squares, 1)  # the flow carries its vorticity, and the temperature
    alike = np.equal.outer(IS_FLOW, IS_FLOW) * carried / carried[:, None]
    advection = -np.einsum("ip,pjk,j,ik->ijk", project, jacobian, IS_FLOW, alike, optimize=True)
    diffusion = np.diag(-squares * np.where(IS_FLOW, PRANDTL, 1))
    heating = project @ by_x * np.outer(~IS_FLOW, IS_FLOW)
    buoyancy = -PRANDTL * CRITICAL_RAYLEIGH * project @ by_x * np.outer(IS_FLOW / squares, ~IS_FLOW)
    return diffusion + heating, buoyancy, advection


LINEAR, BUOYANCY, ADVECTION = galerkin_terms()
START = 0.01 * np.random.default_rng(0).normal(size=len(MODES))


def convection(t, y, r):
    return (LINEAR + r * BUOYANCY + ADVECTION @ y) @ y


def draw_torus(axes):
    system = qecd.from_ode(convection, START, NAMES, args=(65,))
    print(repr(system))

    period = 2 * np.pi / max(system.frequencies)
    times = np.linspace(0, 10 * period, 161)
    model = qecd.embed(system, 10)
    run = model.run(system.initial_state, times, shots=20_000, readout="debiased", seed=1)

    # The same shots give every mode's amplitude, and so the whole field.
    amplitudes = np.array([run.estimate(name).mean for name in np.array(NAMES)[~IS_FLOW]])
    fields = (shapes(120, 48)[0][:, ~IS_FLOW] @ amplitudes).T.reshape(-1, 48, 120)
    conduction = 1 - (np.arange(48)[:, None] + 0.5) / 48

    for ax, k in zip([axes[key] for key in "abc"], (0, 4, 8), strict=True):
        image = ax.imshow(
            conduction + fields[k],
            "RdBu_r",
            vmin=0,
            vmax=1,
            origin="lower",
            extent=(0, WIDTH, 0, 1),
        )
        ax.set(title=f"t = {times[k]:.4f}", xlabel="x", ylabel="z")
    plt.colorbar(image, ax=ax, label="temperature")
    qecd.plot.estimate(run.estimate(NUSSELT), ax=axes["N"])
    axes["N"].set_ylabel("Nusselt number, r = 65")


def draw_chaos(ax):
    attractor = qecd.from_ode(convection, START, NAMES, args=(100,), chaos=True)
    print(repr(attractor), repr(attractor.skill), sep="\n")

    # A state that the loop has not seen: the end of another orbit.
    x = attractor.evolve(2 * START, 1.0)
    times = np.linspace(0, attractor.skill.horizon, 121)
    run = qecd.embed(attractor, attractor.n_qubits).run(attractor.near(x), times, seed=1)
    means = [NAMES.index(f"T0{n}") for n in (1, 2, 3, 4)]
    truth = 1 - np.pi * attractor.evolve(x, times)[:, means] @ (1, 2, 3, 4)
    qecd.plot.fan(run, NUSSELT, truth=truth, ax=ax)
    ax.set_ylabel("Nusselt number, r = 100")


if __name__ == "__main__":
    _, panels = plt.subplot_mosaic(
        "abc;NNN;CCC", figsize=(10, 8), height_ratios=(2, 3, 3), layout="compressed"
    )
    draw_torus(panels)
    draw_chaos(panels["C"])
    plt.savefig("convection.png")
