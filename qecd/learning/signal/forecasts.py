"""Turn fitted lines into a forecast: its level, its bound, and how far it misses."""

import math

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd.learning.signal.harmonic_fit import HarmonicFit
from qecd.learning.signal.record import Record
from qecd.learning.signal.settings import SETTINGS

_TORUS_POINTS = 2**13


def drift(lines: HarmonicFit, forgetting: float) -> Floats:
    """Return each residual's mean, with weights that rise exponentially towards the end."""
    times = lines.record.times
    weights = np.exp(forgetting * (times - times[-1]) / np.ptp(times))
    return np.asarray(weights @ lines.residual / np.maximum(weights @ lines.record.is_seen, 1e-9))


def bounded(lines: HarmonicFit, forgetting: float) -> HarmonicFit:
    """Stiffen the ridge of each column whose fit strays far from its values, at any angles."""
    record = lines.record
    means = record.filled.sum(axis=0) / record.counts
    # The early part of a column may be flat or empty, where the whole has a range of 2 or more.
    ranges = np.maximum(np.ptp(np.where(record.is_seen, record.values, means), axis=0), 1)
    ridges = np.full(len(means), lines.least_ridge)
    while True:
        offsets = lines.means + drift(lines, forgetting) - means
        strays = np.abs(offsets) + np.abs(lines.amplitudes).sum(axis=0) > SETTINGS.reach * ranges
        if strays.any():  # that bound is loose for many lines, so look at the torus itself
            angles = np.random.default_rng(0).uniform(
                0, math.tau, (_TORUS_POINTS, len(lines.basis))
            )
            signal = (np.exp(1j * angles @ lines.indices.T) @ lines.amplitudes).real + offsets
            strays &= np.abs(signal).max(axis=0) > SETTINGS.sampled_reach * ranges
        if not strays.any():
            return lines
        ridges = np.where(strays, np.maximum(4 * ridges, 1e-6), ridges)
        lines = attrs.evolve(lines, least_ridge=ridges)


def early_part(record: Record, cut: int) -> Record:
    """Return the rows before the cut, with times that lie round 0."""
    times = record.times[:cut]
    return Record(times - (times[0] + times[-1]) / 2, record.values[:cut])


def misses(record: Record, early: HarmonicFit, forgetting: float) -> Floats:
    """Return by how much a fit to the early part of a record misses the rest."""
    early = bounded(early, forgetting)  # or lines that cancel could win, and then be held back
    cut, shift = len(early.record), early.record.times[0] - record.times[0]
    forecast = early.predict(record.times[cut:] + shift) + drift(early, forgetting)
    return np.asarray(forecast - record.values[cut:])
