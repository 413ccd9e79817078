"""Seeded observables at which identities are tested."""

import cmath
import random
from collections.abc import Iterable, Sequence

import numpy as np

from qecd.algebra.observable import Observable, from_series, short_name
from qecd.algebra.series import FourierSeries
from qecd.limits import MAX_WAVENUMBER
from qecd.registers.labels import EXHAUSTIVE_SIZE
from qecd.registers.probes import mixed_mode, on_axis, probe_angles

_SEEDED_WAVENUMBERS = 3


def probe_function(dimension: int) -> Observable:
    """Return a real observable with a mean, the first harmonic of each angle, and a mixed mode."""
    modes = {
        on_axis(dimension, axis, 1): cmath.rect(0.5, 0.4 + 0.9 * axis) for axis in range(dimension)
    }
    modes[mixed_mode(dimension)] = cmath.rect(0.1, 1.1)
    modes[(0,) * dimension] = 0.3
    return Observable.from_modes(modes).real * 2


def higher_harmonics(dimension: int) -> Observable:
    """Return a real observable with a few modes, of wavenumbers from 3 to 63 in every angle."""
    rng = random.Random(dimension)
    columns = []
    for _ in range(dimension):
        wavenumbers = [3, rng.randrange(4, 16), rng.randrange(16, 64)]
        columns.append([rng.choice((-1, 1)) * k for k in rng.sample(wavenumbers, 3)])
    return _peaked(zip(*columns, strict=True))


def wavenumber_sweep(shape: Sequence[int]) -> dict[str, Observable]:
    """Return observables with the wavenumbers that registers of these sizes resolve, up to N/2.

    One has all those of the small registers. The others each have one wavenumber for each wide
    register: seeded ones from low to high, and then the highest.
    """
    rng, dimension = random.Random(sum(shape)), len(shape)
    all_small: list[tuple[int, ...]] = []
    wide: list[list[tuple[int, ...]]] = []
    for axis, size in enumerate(shape):
        if size <= EXHAUSTIVE_SIZE:
            all_small += [on_axis(dimension, axis, k) for k in range(1, size // 2 + 1)]
        else:
            wavenumbers = _spread(rng, min(size // 2, MAX_WAVENUMBER))
            wide.append([on_axis(dimension, axis, k) for k in wavenumbers])
    sweep = {"every wavenumber up to N/2": _peaked(all_small)} if all_small else {}
    for modes in zip(*wide, strict=True):
        wavenumbers = sorted({max(mode) for mode in modes})
        sweep[f"the wavenumber(s) {', '.join(map(str, wavenumbers))}"] = _peaked(modes)
    return sweep


def as_probe(f: Observable) -> Observable:
    """Return the Fourier series of a user's observable, scaled to size 1 whatever its units."""
    size = np.abs(f.series.coefficients).sum() or 1
    return from_series(f.series.scaled(1 / size), short_name(f.name))


def _spread(rng: random.Random, highest: int) -> list[int]:
    """Return one number from each of a few equal parts of a log scale, and then its top."""
    edges = np.geomspace(EXHAUSTIVE_SIZE // 8, highest, _SEEDED_WAVENUMBERS + 1).round().astype(int)
    return [*map(rng.randrange, edges[:-1].tolist(), edges[1:].tolist()), highest]


def _peaked(modes: Iterable[tuple[int, ...]]) -> Observable:
    """Return a sum of cosines that all peak at the first probe point, where they add up to 1.

    A projection's error then meets its bound there, so the bound hides no further loss. The
    amplitudes differ, so that modes which change places show.
    """
    wavevectors = np.array(list(modes))
    amplitudes = np.random.default_rng(0).uniform(1, 2, len(wavevectors))
    peak = probe_angles(wavevectors.shape[1])[0]
    coefficients = amplitudes / amplitudes.sum() * np.exp(-1j * (wavevectors @ peak))
    return from_series(FourierSeries.collect(wavevectors, coefficients), "f").real


def observable_distance(first: Observable, second: Observable) -> float:
    """Return the largest difference between two observables at the probe points."""
    angles = probe_angles(first.dimension)
    return float(np.abs(first.at(angles) - second.at(angles)).max())
