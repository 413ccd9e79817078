"""The rows behind stored attractors, in plain floats, which every machine rounds alike."""

import numpy as np


def _noise(count):
    """Return numbers between -1/2 and 1/2, from Park and Miller's generator."""
    return np.array([pow(16807, 1000 + k, 2**31 - 1) for k in range(count)]) / 2**31 - 0.5


def _lorenz_x(count):
    """Take Euler steps of 0.01, and keep every sixth."""
    (x, y, z), kept = (-6.0, -7.0, 23.0), []
    for _ in range(6 * count):
        x, y, z = x + (y - x) / 10, y + (x * (28 - z) - y) / 100, z + (x * y - 8 * z / 3) / 100
        kept.append(x)
    return np.array(kept[::6])


def logistic(count):
    """Return the logistic map's orbit from 0.3."""
    kept = [0.3]
    while len(kept) < count:
        kept.append(3.9 * kept[-1] * (1 - kept[-1]))
    return np.array(kept)


NOISY = _lorenz_x(800) + 3 * _noise(800)
COUNTS = np.round(30 * logistic(400) + 3 * _noise(400))
