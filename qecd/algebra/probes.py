"""Seeded observables at which identities are tested."""

import cmath

import numpy as np

from qecd.algebra.observable import Observable
from qecd.registers.probes import mixed_mode, probe_angles


def probe_function(dimension: int) -> Observable:
    """Return a real observable with a mean, the first harmonic of each angle, and a mixed mode."""
    modes = {
        tuple(row): cmath.rect(0.5, 0.4 + 0.9 * axis)
        for axis, row in enumerate(np.eye(dimension, dtype=int).tolist())
    }
    modes[mixed_mode(dimension)] = cmath.rect(0.1, 1.1)
    modes[(0,) * dimension] = 0.3
    return Observable.from_modes(modes).real * 2


def observable_distance(first: Observable, second: Observable) -> float:
    """Return the largest difference between two observables at the probe points."""
    angles = probe_angles(first.dimension)
    return float(np.abs(first.at(angles) - second.at(angles)).max())
