"""Seeded systems under forces that jump, and their solutions by integrating piece by piece."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.integrate import solve_ivp

import qecd

# Each takes the state and the force u. Its period is 1, and the mean of a pulse is 1 too.
PLANTS = {
    "one compartment": (lambda y, u, k: [u - k * y[0]], [0]),
    "gut and plasma": (lambda y, u, k: [u - 4 * k * y[0], 4 * k * y[0] - k * y[1]], [0, 0]),
    "saturating clearance": (lambda y, u, k: [u - (2 + k) * y[0] / (0.3 + abs(y[0]))], [0.1]),
    "damped spring": (lambda y, u, k: [y[1], u - 4 * k * k * y[0] - k * y[1]], [1, 0]),
    "hard spring": (lambda y, u, k: [y[1], 3 * u - k * y[0] - y[0] ** 3 - 2 * y[1]], [0, 0]),
    "harvest": (lambda y, u, k: [y[0] * ((1 + k) * (1 - y[0]) - u / 2)], [0.5]),
}

# Each takes the time since a pulse began, from 0 to 1, and the pulse's width.
SHAPES = {
    "pulse": lambda s, width: (s < width) / width,
    "square wave": lambda s, width: 1.0 if s < width else -1.0,
    "sawtooth": lambda s, width: 2 * s,
    "ramp": lambda s, width: max(0, 1 - s / width) * 2 / width,
    "half sine": lambda s, width: (s < width) * math.sin(math.pi * s / width) * 1.5 / width,
    "bell": lambda s, width: math.exp(-((12 * s / width - 6) ** 2)) * 7 / width,
    "SciPy's square": lambda s, width: (1 + signal.square(math.tau * s, width)) / 2 / width,
}


class Pulsed(NamedTuple):
    plant: str
    shape: str
    rate: float
    width: float
    onset: float
    period: float
    units: np.ndarray
    hides_t: bool  # whether t goes into C code first, so that only samples can find the pulse

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)
        plant, shape = list(PLANTS)[seed % len(PLANTS)], list(SHAPES)[seed % len(SHAPES)]
        width = rng.choice([0.5, 0.001, 0.001 * 500 ** rng.random()], p=[0.1, 0.2, 0.7])
        return cls(
            plant=plant,
            shape=shape,
            rate=0.3 * 30 ** rng.random(),
            width=float(width),
            onset=float(rng.choice([0, 1 - width / 2, rng.random()], p=[0.15, 0.1, 0.75])),
            period=10 ** rng.uniform(-9, 9),
            units=10 ** rng.uniform(-15, 15, len(PLANTS[plant][1])),
            hides_t=rng.random() < 0.5,
        )

    @property
    def y0(self):
        return PLANTS[self.plant][1] * self.units

    def fun(self, t, y):
        since = ((float(t) if self.hides_t else t) / self.period - self.onset) % 1
        return np.multiply(self._rates(since, y / self.units), self.units / self.period)

    def solution(self, times):
        """Return the states at these rising times, with a row for each."""
        cuts = np.add.outer(np.arange(-1, times[-1] / self.period + 1), [0, self.width]).ravel()
        shifted, y, rows = times / self.period - self.onset, PLANTS[self.plant][1], []
        for low, high in itertools.pairwise([-self.onset, *cuts[cuts > -self.onset]]):
            lap, is_pulse = divmod((low + high) / 2, 1)
            first, last = (0, self.width) if is_pulse < self.width else (self.width, 1)
            piece = solve_ivp(
                lambda s, y, a=first, b=last: self._rates(min(max(s, a + 1e-15), b - 1e-15), y),
                (low - lap, high - lap),
                y,
                "DOP853",
                dense_output=True,
                rtol=3e-14,
                atol=1e-16,
                max_step=(high - low) / 4,
            )
            y = piece.y[:, -1]
            rows += [piece.sol(s - lap) for s in shifted[(low <= shifted) & (shifted < high)]]
        return np.array(rows) * self.units

    def settled_times(self):
        """Return times over one period, in the pulse and between, once the transient is gone."""
        laps = math.ceil(max(70 / self.rate, 100 if self.plant == "hard spring" else 40))
        shares = np.linspace(0.03, 0.97, 8)
        since = np.append(shares * self.width, self.width + shares * (1 - self.width))
        return (laps + self.onset + since) * self.period

    def errors(self, system):
        """Return the error of `exact`, in the system's tolerance, and that of the circuit.

        The circuit's is that between the pulses, as a share of the coordinate's range.
        """
        times = self.settled_times()
        truth, exact, circuit = self.solution(times).T, 0.0, 0.0
        model = qecd.embed(system, 13, preparation="hadamard")
        options = {"shots": None, "readout": "debiased", "backend": "analytic"}
        run = model.run(system.initial_state, times, **options)
        sizes = np.abs(system.from_angles(np.linspace(0, math.tau, 10**4)[:, None])).max(axis=0)
        for name, values, size in zip(system.coordinates, truth, sizes, strict=False):
            estimate, between = run.estimate(name), len(times) // 2
            exact = max(exact, np.abs(estimate.exact - values).max() / size / system.tolerance)
            circuit = max(circuit, np.abs(estimate.mean - values)[between:].max() / np.ptp(values))
        return exact, circuit

    def _rates(self, since, y):
        return PLANTS[self.plant][0](y, SHAPES[self.shape](since, self.width), self.rate)
