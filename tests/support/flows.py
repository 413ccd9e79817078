"""Chaotic records from SciPy's solver, and the score of forecasts from circuits."""

import functools
import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint

import qecd


def _cyclic(rate):
    return lambda *x: [rate(x, i) for i in range(len(x))]


# The rates, a start and a step.
FLOWS = {
    "Lorenz": (
        lambda x, y, z: (10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z),
        (1, 1, 1),
        0.01,
    ),
    "Rössler": (lambda x, y, z: (-y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)), (1, 1, 0), 0.08),
    "Chen": (
        lambda x, y, z: (35 * (y - x), 28 * y - 7 * x - x * z, x * y - 3 * z),
        (1, 1, 1),
        0.005,
    ),
    "Thomas": (_cyclic(lambda x, i: math.sin(x[i - 2]) - 0.18 * x[i]), (1, 0, 0.1), 0.2),
    "Halvorsen": (
        _cyclic(lambda x, i: -1.4 * x[i] - 4 * (x[i - 1] + x[i - 2]) - x[i - 2] ** 2),
        (-5, 0, 0),
        0.02,
    ),
    "Lorenz 96": (
        _cyclic(lambda x, i: (x[i - 5] - x[i - 2]) * x[i - 1] - x[i] + 8),
        (8.1, 8, 7, 8, 8, 8.2),
        0.02,
    ),
}
TRAINING, STARTS = 64_000, 66_000 + 200 * np.arange(300)
_TRANSIENT = 2000
_LEVELS = (np.arange(25) + 0.5) / 25  # among them are 0.1 and 0.9


@functools.cache
def orbit(name, rows=130_000):
    rates, start, dt = FLOWS[name]
    times = dt * np.arange(rows + _TRANSIENT)
    return odeint(lambda y, t: rates(*y.tolist()), start, times, rtol=1e-10, atol=1e-12)[
        _TRANSIENT:
    ]


class Score(NamedTuple):
    """For each lead. All but the coverage are in each column's standard deviation."""

    error: np.ndarray
    crps: np.ndarray
    coverage: np.ndarray
    offset: np.ndarray
    spread: np.ndarray


def score(attractor, table, training, starts, leads, columns=None, *, qft="unitary", **options):
    """Forecast from each start with 10⁴ shots, knowing only the rows up to it."""
    rows = np.asarray(table)
    columns = list(columns or range(rows.shape[1]))
    names, leads = [attractor.coordinates[k] for k in columns], np.array(leads)
    model, results = qecd.embed(attractor, attractor.n_qubits, qft=qft), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qecd.HorizonWarning)
        warnings.simplefilter("ignore", qecd.NoiseWarning)
        for start in starts.tolist():
            x = attractor.near(table[: start + 1])
            run = model.run(x, leads * attractor.dt, seed=start, **options)
            estimates = zip(names, map(run.estimate, names), strict=True)
            results.append([[e.mean, e.spread, *run.quantiles(f, _LEVELS)] for f, e in estimates])
    mean, spread, *quantiles = np.transpose(results, (2, 3, 0, 1))  # by lead, start and column
    known, truth = rows[:training, columns], rows[starts + leads[:, None]][..., columns]

    def rms(gaps):
        return np.sqrt(np.mean((gaps / known.std(axis=0)) ** 2, axis=(1, 2)))

    excess = (truth - quantiles) / known.std(axis=0)
    pinball = excess * (_LEVELS[:, None, None, None] - (excess < 0))
    coverage = ((quantiles[2] <= truth) & (truth <= quantiles[-3])).mean(axis=(1, 2))
    offset = rms(mean.mean(axis=1, keepdims=True) - known.mean(axis=0))
    return Score(rms(mean - truth), 2 * pinball.mean(axis=(0, 2, 3)), coverage, offset, rms(spread))


def error_of_nearest_rows(rows, training, starts, leads):
    """Return the error of the plain mean of what followed the 8 nearest rows."""
    scaled = (rows - rows[:training].mean(axis=0)) / rows[:training].std(axis=0)
    known = scaled[: training - max(leads)]
    nearest = np.array([np.argpartition(((known - x) ** 2).sum(1), 8)[:8] for x in scaled[starts]])
    misses = [scaled[nearest + lead].mean(axis=1) - scaled[starts + lead] for lead in leads]
    return np.sqrt(np.mean(np.square(misses), axis=(1, 2)))


def errors_of_simple_forecasts(rows, training, starts, leads, columns=None, delays=1):
    """Return the errors of persistence, and of a linear map that is fitted for each lead."""
    scaled = (rows - rows[:training].mean(axis=0)) / rows[:training].std(axis=0)
    states = np.hstack([np.roll(scaled, lag, axis=0) for lag in range(delays)])
    scored, misses = scaled[:, list(columns or range(rows.shape[1]))], []
    for lead in leads:
        known = np.arange(delays - 1, training - lead)
        linear = states[starts] @ np.linalg.lstsq(states[known], scored[known + lead])[0]
        misses.append([scored[starts], linear] - scored[starts + lead])
    return np.sqrt(np.mean(np.square(misses), axis=(2, 3))).T
