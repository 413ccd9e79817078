"""Right-hand sides, and their solutions by `solve_ivp`."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp

import qecd


def van_der_pol(mu, speed=1, size=1):
    return lambda t, y: (speed * y[1], speed * (mu * (1 - (y[0] / size) ** 2) * y[1] - y[0]))


def coupled_van_der_pol(t, state):
    x, u, y, v = state
    return (
        u,
        0.5 * (1 - x**2) * u - x + 0.1 * (y - x),
        v,
        0.5 * (1 - y**2) * v - 2.6 * y + 0.1 * (x - y),
    )


_SECOND_DIFFERENCE = 33**2 / 50 * (np.eye(32, k=1) + np.eye(32, k=-1) - 2 * np.eye(32))
BRUSSELATOR_START = np.append(1 + np.sin(2 * np.pi * np.arange(1, 33) / 33), np.full(32, 3))


def brusselator(t, y):
    u, v = y[:32], y[32:]
    reaction = u * u * v - 3 * u
    return np.append(
        1 + reaction - u + _SECOND_DIFFERENCE @ (u - 1), _SECOND_DIFFERENCE @ (v - 3) - reaction
    )


def roessler(c):
    return lambda t, y: (-y[1] - y[2], y[0] + 0.2 * y[1], 0.2 + y[2] * (y[0] - c))


def lorenz(t, y):
    return 10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]


def solution(fun, start, times):
    span = (0, times[-1])
    return solve_ivp(fun, span, start, "DOP853", times, rtol=1e-13, atol=1e-14).y


def circuit_error(system, fun, n_qubits, names=None):
    """Return the debiased readout's largest error against `solve_ivp`, over ten periods."""
    times = np.linspace(0, 10 * 2 * np.pi / min(system.frequencies), 41)
    truth = dict(zip(system.coordinates, solution(fun, system.initial_state, times), strict=True))
    run = qecd.embed(system, n_qubits).run(
        system.initial_state, times, shots=None, readout="debiased"
    )
    return max(np.abs(run.estimate(name).mean - truth[name]).max() for name in names or truth)


def duffing(t, y, force=0.3):
    return y[1], -0.2 * y[1] - y[0] - y[0] ** 3 + force * np.cos(1.2 * t)


def pendulum(t, y):
    return y[1], -np.sin(y[0])


def driven_pendulum(t, y, force):
    return y[1], -0.5 * y[1] - np.sin(y[0]) + force * np.cos(2 * t / 3)


def forecast(system, n_qubits, times, name, x=None):
    """Return the debiased readout's estimate, with infinitely many shots."""
    model = qecd.embed(system, n_qubits, preparation="hadamard")
    start = system.initial_state if x is None else x
    return model.run(start, times, shots=None, readout="debiased", backend="analytic").estimate(
        name
    )


def piecewise_solution(fun, y0, stops, times, atol=1e-14):
    """Return the solution at rising times, integrating from each stop to the next."""
    ends, states = np.union1d([t for t in stops if 0 < t < times[-1]], times), {0: y0}
    for early, late in itertools.pairwise([0, *ends[ends > 0]]):
        inside = early + (late - early) * 1e-9, late - (late - early) * 1e-9
        states[late] = solve_ivp(
            lambda t, y, inside=inside: fun(np.clip(t, *inside), y),
            (early, late),
            states[early],
            "DOP853",
            rtol=1e-12,
            atol=atol,
        ).y[:, -1]
    return np.array([states[t] for t in times]).T


def on_torus(system, times):
    """Return the states from a found system's table alone, with a row for each coordinate."""
    return system.from_angles(np.outer(times, system.frequencies)).T


def daily_dose(t, y, clearance=0.2):
    return [(200 if t % 24 < 0.25 else 0) - clearance * y[0]]


def daily_dose_solution(times, clearance=0.2):
    """Return the periodic solution, in closed form."""
    since, level = np.asarray(times) % 24, 200 / clearance
    peak = level * np.expm1(-0.25 * clearance) / np.expm1(-24 * clearance)
    trough = peak * np.exp(-23.75 * clearance)
    rising = trough * np.exp(-clearance * since) - level * np.expm1(-clearance * since)
    return np.where(since < 0.25, rising, peak * np.exp(-clearance * (since - 0.25)))


def kicked_spring(t, y):
    """With no friction, its own frequency lasts beside that of the kicks."""
    return y[1], (t % 1 < 0.3) - 3 * y[0]
