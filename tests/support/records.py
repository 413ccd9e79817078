"""Families of made-up records. Each gives times, later times, and the true signal."""

import warnings

import numpy as np
import pytest
from paths import MEASURED

import qecd

needs_measured = pytest.mark.skipif(
    not MEASURED.is_dir(), reason="The measured records are not at hand."
)


def lines(rng, cycles, sizes=(1, 0.5)):
    phases = rng.uniform(0, 2 * np.pi, len(cycles))
    amplitudes = np.array(sizes[: len(cycles)]) * rng.uniform(0.7, 1.3, len(cycles))
    return lambda t: np.cos(2 * np.pi * np.outer(t, cycles) + phases) @ amplitudes


def counted(rng, least=100, most=500):
    """Return row numbers, and a quarter as many more."""
    count = rng.integers(least, most)
    return np.arange(count, dtype=float), count + np.arange(count // 4, dtype=float)


def two_lines(rng):
    return *counted(rng), lines(rng, rng.uniform(0.03, 0.47, 2))


def pattern(rng, length, least, most):
    values = rng.normal(size=length)
    return *counted(rng, least, most), lambda t: values[t.astype(int) % length]


def quarterly(rng):
    return pattern(rng, 4, 40, 240)


def monthly(rng):
    return pattern(rng, 12, 72, 360)


def near_nyquist(rng):
    t, later = counted(rng)
    bins = rng.choice([0, rng.uniform(0, 0.5), rng.uniform(0.5, 3)])
    return t, later, lines(rng, [0.5 - bins / len(t), rng.uniform(0.04, 0.4)])


def two_campaigns(rng):
    count, gap = rng.integers(60, 300), rng.uniform(3, 60)
    t = np.append(np.arange(count), round(count * gap) + np.arange(count)).astype(float)
    start = round(rng.choice([t[-1] / 2, t[-1] + 1, 1.2 * t[-1]]))
    return t, start + np.arange(60.0), lines(rng, rng.uniform(0.03, 0.3, 2))


def weekdays(rng):
    t, later = counted(rng, 140, 700)
    week, wave = rng.normal(size=7) * rng.integers(2), lines(rng, rng.uniform(0.03, 0.4, 1))
    return t[t % 7 < 5], later, lambda t: wave(t) + week[t.astype(int) % 7]


def office_hours(rng):
    t, later = counted(rng, 300, 900)
    return t[t % 24 < 9], later, lines(rng, [1 / 24, rng.uniform(0.01, 0.2)])


def decay(rng):
    (t, later, signal), folds = two_lines(rng), rng.choice([-0.5, 1, 1]) * rng.uniform(0.1, 3)
    return t, later, lambda x: signal(x) * np.exp(-folds * x / len(t))


def chirp(rng):
    (t, later), turns = counted(rng), 10 ** rng.uniform(-1.3, 1)
    wave, steady = (lines(rng, rng.uniform(0.08, 0.35, 1), [size]) for size in (1, rng.random()))
    return t, later, lambda x: wave(x + 5 * turns * (x / len(t)) ** 2) + steady(x)


def trend(rng):
    (t, later, signal), rise = two_lines(rng), rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1)
    return t, later, lambda x: signal(x) + rise * x / len(t)


def spikes(rng):
    return two_lines(rng)


STEADY = (two_lines, quarterly, monthly, near_nyquist, spikes)
FAMILIES = (*STEADY, two_campaigns, weekdays, office_hours, decay, chirp, trend)


def heard(function, *arguments, **options):
    """Return a result, and the text of the warnings that came with it."""
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always", qecd.PoorFitWarning)
        warnings.showwarning = lambda message, *where: messages.append(str(message))
        messages = []
        return function(*arguments, **options), " ".join(messages)


def error_of(forecast, truth):
    return np.sqrt(np.mean((forecast - truth) ** 2) / np.mean(truth.var(axis=0)))


def trial(family, seed):
    """Fit a record of a family, in some units. Returns the error, the fit and the warnings."""
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    t, later, signal = family(rng)
    values = signal(t)
    values += rng.choice([0, 0.02, 0.1]) * values.std() * rng.normal(size=len(t))
    if family is spikes:
        rows = rng.choice(len(t), rng.integers(1, 6), replace=False)
        values[rows] += rng.choice([-1, 1], len(rows)) * 10 ** rng.uniform(0.7, 4, len(rows))
    unit, size = 10 ** rng.uniform(-4, 4, 2)
    start, mean = rng.uniform(-1e4, 1e4, 2)
    fit, said = heard(qecd.fit, unit * (start + t), size * (mean + values))
    forecast, more = heard(fit.predict, unit * (start + later))
    return error_of(forecast / size - mean, signal(later)), fit, said + more
