"""Sums of waves whose frequencies or times are uneven, through the library FINUFFT."""

from typing import Any

import numpy as np

from qecd._util.arrays import Complexes, Floats, Values


def _options(count: int) -> dict[str, Any]:
    # The rounding of a phase grows with the count, and FINUFFT refuses to promise more. With one
    # thread the sums come out the same each time.
    return {"eps": max(1e-12, 1e-15 * count), "nthreads": 1}


def sums_at_frequencies(samples: Values, rates: Floats) -> Complexes:
    """Return Σ_n samples[n] exp(-i rate n) for each rate and each column.

    There must be an odd number of samples, and n counts from the middle one.
    """
    import finufft

    if not len(rates):
        return np.zeros((0, samples.shape[1]), dtype=complex)
    columns = np.ascontiguousarray(samples.T, dtype=complex)
    sums = finufft.nufft1d2(rates, columns, isign=-1, **_options(len(samples)))
    return np.asarray(sums.reshape(len(columns), -1).T)


def waves_at_even_times(rates: Floats, coefficients: Complexes, count: int) -> Floats:
    """Return Re Σ c exp(i rate n) for an odd count of n round 0, and for each column of c."""
    import finufft

    columns = np.ascontiguousarray(coefficients.T, dtype=complex)
    waves = finufft.nufft1d1(rates, columns, count, isign=1, **_options(count))
    return np.asarray(waves.reshape(len(columns), -1).real.T)


def sums_at_even_frequencies(phases: Floats, values: Floats, count: int) -> Complexes:
    """Return Σ_n values[n] exp(-i m phases[n]) for m = 0, …, count - 1, to about six digits.

    The result has a row for each column of the values.
    """
    import finufft

    centred = np.multiply(values.T, np.exp(-1j * (count // 2) * phases), order="C")
    sums = finufft.nufft1d1(phases, centred, count, isign=-1, eps=1e-6, nthreads=1)
    return np.asarray(sums.reshape(len(centred), count))


def uneven_sums(times: Floats, values: Floats, frequencies: Floats) -> Complexes:
    """Return Σ_n values[n] exp(-i ν times[n]) for each ν and each column, to about nine digits."""
    import finufft

    columns = np.ascontiguousarray(values.T, dtype=complex)
    eps = max(1e-9, 1e-14 * np.ptp(times) * np.abs(frequencies).max())  # as phases are rounded
    sums = finufft.nufft1d3(times, columns, frequencies, isign=-1, eps=eps, nthreads=1)
    return np.asarray(sums.reshape(len(columns), len(frequencies)).T)
