"""Predators and prey, as growth rates per head, and their solutions in logarithms."""

import math

import numpy as np
from scipy.integrate import solve_ivp

import qecd


def predator_and_prey(capacity):
    """Rosenzweig and MacArthur's model. The more prey the land can hold, the deeper they fall."""

    def growth(prey, predators):
        return 1 - prey / capacity - predators / (1 + prey), 0.5 * prey / (1 + prey) - 0.1

    return growth


def lotka_volterra(prey, predators):
    return 1 - predators, 0.7 * (prey - 1)


def in_logarithms(growth, y0, times):
    """Return the solution for the logarithms, with the times at which the prey peak as events."""

    def prey_peak(t, logs):
        return growth(*np.exp(logs))[0]

    prey_peak.direction = -1
    with np.errstate(all="ignore"):
        return solve_ivp(
            lambda t, logs: growth(*np.exp(logs)),
            (0, times[-1]),
            np.log(y0),
            "DOP853",
            times,
            events=prey_peak,
            rtol=3e-14,
            atol=1e-14,
            max_step=0.5,
        )


def errors(growth, y0, units=(1.0, 1.0), time=1.0):
    """Find a cycle. Return the least prey, and the errors in period, in phase and in logarithms."""
    units = np.array(units)
    system = qecd.from_ode(lambda t, y: y * growth(*y / units) / time, y0 * units)
    period = math.tau / system.frequencies[0] / time
    times = period * np.linspace(12, 13, 400)
    truth, angles = in_logarithms(growth, y0, times), math.tau * times[:, None] / period
    slips = system.to_angles(np.exp(truth.y.T) * units) - angles
    return (
        math.exp(truth.y[0].min()),
        abs(np.diff(truth.t_events[0])[-1] / period - 1),
        np.abs(np.angle(np.exp(1j * slips))).max(),
        np.abs(np.log(system.from_angles(angles) / units) - truth.y.T).max(),
    )
