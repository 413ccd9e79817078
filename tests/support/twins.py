"""Twin experiments: noisy observations of an orbit that the filter's record does not hold."""

import functools
import warnings
from typing import NamedTuple

import numpy as np
from flows import FLOWS, TRAINING, orbit

import qecd

SETTLING = 1600  # rows that are left out of a score: 16 units of time for Lorenz's flow


@functools.cache
def attractor_of(name, rows=TRAINING):
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):  # of a short one
        return qecd.from_trajectory(
            orbit(name)[:rows], FLOWS[name][2], coordinates=[*"xyz"], delays=1
        )


@functools.cache
def model_of(name, rows=TRAINING, kernel_qubits=None):
    attractor = attractor_of(name, rows)
    with qecd.unchecked():
        if kernel_qubits:
            return qecd.embed(attractor, kernel_qubits, basis="kernel")
        return qecd.embed(attractor, attractor.n_qubits)


def observed(name, seen, every, noise, count, *, first=66_000, seed=0):
    """Return the times, the observations and the truth."""
    truth = orbit(name)[first::every][:count]
    values = truth + noise * np.random.default_rng(seed).normal(size=truth.shape)
    times = np.arange(len(truth)) * every * FLOWS[name][2]
    return times, {column: values[:, "xyz".index(column)] for column in seen}, truth


class Errors(NamedTuple):
    """For each time, the RMS over the coordinates of the mean's error, and of the spread."""

    errors: np.ndarray
    spreads: np.ndarray

    @classmethod
    def of(cls, analysis, truth, skip=0):
        estimates = analysis.estimate([*"xyz"])
        misses = np.transpose([each.mean for each in estimates]) - truth
        spreads = np.transpose([each.spread for each in estimates])
        return cls(*(np.sqrt(np.mean(each[skip:] ** 2, axis=1)) for each in (misses, spreads)))

    @property
    def ratios(self):
        """The spread over the error: of their means over time, and of their RMS over time."""
        norms = np.linalg.norm(self.spreads) / np.linalg.norm(self.errors)
        return self.spreads.mean() / self.errors.mean(), norms


def twin(name, seen, every, noise, count=1000, **options):
    """Return the errors over so many observations after the settling, and any warnings."""
    skip = SETTLING // every
    times, values, truth = observed(name, seen, every, noise, count + skip, **options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        analysis = qecd.assimilate(model_of(name), times, values, noise=noise)
    return Errors.of(analysis, truth, skip), caught
