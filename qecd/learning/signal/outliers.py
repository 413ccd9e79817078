"""Tell which values lie far from a fit, alone."""

import numpy as np

from qecd._util.arrays import Booleans, Floats
from qecd.learning.signal.settings import SETTINGS

_DEVIATIONS_IN_A_MEDIAN = 0.6745  # of the size of Gaussian noise


def outliers_in(values: Floats, fitted: Floats) -> Booleans:
    """Return which cells are outliers. The values have NaN in their gaps."""
    found = np.zeros(values.shape, dtype=bool)
    misses = np.abs(values - fitted)
    is_suspect = np.nanmax(misses, axis=0) > SETTINGS.outlier_size * fitted.std(axis=0)
    for column in np.flatnonzero(is_suspect):
        rows = ~np.isnan(values[:, column])
        found[rows, column] = _outliers_of_column(values[rows, column], fitted[rows, column])
    return found


def _outliers_of_column(values: Floats, fitted: Floats) -> Booleans:
    from scipy.ndimage import median_filter

    misses, enough = np.abs(values - fitted), SETTINGS.outlier / _DEVIATIONS_IN_A_MEDIAN
    found = misses > enough * np.median(misses)
    if not found.any():
        return np.asarray(found)
    # A storm, or the start of a ring-down, lies far off together with its neighbours.
    found &= misses > enough * median_filter(misses, SETTINGS.outlier_rows, mode="mirror")
    # A pulse or an edge that the fit follows in part is too sharp for it, but no outlier.
    found &= misses > np.abs(fitted - np.median(fitted))
    around = np.pad(fitted, 1, mode="edge")
    found &= np.abs(values - np.median([around[:-2], values, around[2:]], axis=0)) > misses / 2
    found &= misses > SETTINGS.outlier_size * values[~found].std()
    is_signal = found.mean() > SETTINGS.most_outliers or not np.ptp(values[~found])
    return np.asarray(found & (not is_signal))
