"""The rows behind stored attractors, in plain floats, which every machine rounds alike."""

import numpy as np


def _noise(count):
    """Return numbers between -1/2 and 1/2, from Park and Miller's generator."""
    return np.array([pow(16807, 1000 + k, 2**31 - 1) for k in range(count)]) / 2**31 - 0.5


def _lorenz(count, every):
    """Take Euler steps of 0.01, and keep one of every so many."""
    (x, y, z), kept = (-6.0, -7.0, 23.0), []
    for _ in range(every * count):
        x, y, z = x + (y - x) / 10, y + (x * (28 - z) - y) / 100, z + (x * y - 8 * z / 3) / 100
        kept.append((x, y, z))
    return np.array(kept[::every])


def _seasonal(count):
    """Return a size that grows faster in summer, from January on, and a heading that wraps."""
    sizes = [0.3]
    for month in range(count - 1):
        sizes.append((3.95 - abs(month % 12 - 6) / 25) * sizes[-1] * (1 - sizes[-1]))
    return np.column_stack([sizes, (4 + 4 * np.array(sizes)) % (2 * np.pi)])


def logistic(count):
    """Return the logistic map's orbit from 0.3."""
    kept = [0.3]
    while len(kept) < count:
        kept.append(3.9 * kept[-1] * (1 - kept[-1]))
    return np.array(kept)


NOISY = _lorenz(800, 6)[:, 0] + 3 * _noise(800)
COUNTS = np.round(30 * logistic(400) + 3 * _noise(400))
SEASONAL = _seasonal(420)

# Three runs in one array, with a gap in the last row but one.
STACKED = np.vstack(np.split(_lorenz(1000, 2), 5)[::2])
STACKED[-2] = np.nan
