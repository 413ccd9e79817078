"""A system of one's own: a spring, with its conjugacy to a circle in closed form."""

import matplotlib.pyplot as plt
import numpy as np

import qecd


class Spring(qecd.levels.ClassicalSystem):
    coordinates = ("q", "p")
    frequencies = (1.3,)

    def to_angles(self, state):
        return np.arctan2(-state[..., 1:] / 1.3, state[..., :1])

    def from_angles(self, angles):
        return np.concatenate([np.cos(angles), -1.3 * np.sin(angles)], axis=-1)

    def vector_field(self, state):
        q, p = state
        return p, -(1.3**2) * q


if __name__ == "__main__":
    print(qecd.check_system(Spring()))
    run = qecd.embed(Spring(), 4).run((1, 0), np.linspace(0, 10, 81), readout="debiased", seed=1)
    qecd.plot.estimate(run.estimate("q + p^2"))
    plt.savefig("oscillator.png")
