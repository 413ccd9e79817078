"""Right-hand sides, and their solutions by `solve_ivp`."""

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
