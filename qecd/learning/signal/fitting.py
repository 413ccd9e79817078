"""Fit a record with a signal on a torus."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Booleans, Floats
from qecd._util.messages import warn_user
from qecd._util.validation import listed, whole_number
from qecd.data.objects import as_series
from qecd.data.series import Series, cells_of, names_of, zone_of
from qecd.errors import InputError, PoorFitWarning
from qecd.learning.signal.diagnosis import complaints
from qecd.learning.signal.doubts import doubts_of
from qecd.learning.signal.field import FieldFit, fit_field
from qecd.learning.signal.fitted import Fit
from qecd.learning.signal.record import Scaling
from qecd.learning.signal.selection import MOST_FREQUENCIES
from qecd.learning.signal.settings import SETTINGS
from qecd.levels import TorusRotation
from qecd.limits import MAX_FIT_CELLS, MAX_FIT_COLUMNS, MAX_FIT_ROWS, MIN_FIT_ROWS

_DEVIATIONS_IN_A_MEDIAN = 0.6745  # of the size of Gaussian noise


def fit(series: Any, values: ArrayLike | None = None, dimension: int | None = None) -> Fit:
    """Fit a record with lines on the integer lattice of a few basic frequencies.

    The times may be uneven and in any order. Missing values, NaN, are left out. Several columns
    share their frequencies, whatever their units.

    Args:
        series: What :func:`read_series` gave, a pandas ``Series`` or ``DataFrame``, or an xarray
            ``DataArray``; or the times, as numbers, durations or dates.
        values: The value at each of those times, or an array of the shape (rows, columns).
        dimension: The number of basic frequencies, up to 4. By default validation chooses it.

    Warns:
        PoorFitWarning: If the forecast of held-out data leaves more than half of its variance; or
            the record has outliers, a trend, a decay, a drifting frequency or a change of clock.

    Examples:
        >>> t = np.arange(300.0)
        >>> result = fit(t, np.sin(0.5 * t) * (2 + np.cos(0.13 * t)))
        >>> np.round(result.system.frequencies, 9).tolist(), result.n_qubits
        ([0.13, 0.5], (2, 2))
    """
    if dimension is None and isinstance(values, int):
        values, dimension = None, values
    if dimension is not None:
        dimension = whole_number("dimension", dimension, least=1, most=MOST_FREQUENCIES)
    data = as_series(series, values)
    _require_size(data)
    scaling, field, outliers = _without_outliers(data.times, cells_of(data), dimension)
    found = list(complaints(data, scaling, field, outliers))
    for complaint in found:
        warn_user(complaint.message, PoorFitWarning)
    sizes = np.abs(field.amplitudes).max(axis=1)
    doubts = doubts_of(scaling.record, field.lines, sizes, field.error, scaling.length)
    return Fit(
        system=TorusRotation(field.lines.basis / scaling.length),
        columns=names_of(data),
        time_unit=data.time_unit,
        origin=data.origin,
        zone=zone_of(data),
        span=(float(data.times[0]), float(data.times[-1])),
        rows=len(data),
        validation_error=field.error,
        epoch=scaling.epoch,
        means=scaling.centres + scaling.to_units(field.levels),
        indices=field.lines.indices,
        amplitudes=scaling.to_units(field.amplitudes),
        doubts=attrs.evolve(doubts, faults=tuple(f.fault for f in found if f.fault)),
    )


def _require_size(data: Series) -> None:
    cells = cells_of(data)
    # Times that differ only by rounding, beside the length of the record, are one time.
    firsts = np.unique(data.times - data.times[-1:], return_index=True)[1]
    if (count := len(firsts)) < MIN_FIT_ROWS:
        raise InputError(
            f"The record has too few rows: {count} distinct time(s) with a value. A fit needs at "
            f"least {MIN_FIT_ROWS}."
        )
    whole_number("The number of rows", len(cells), least=1, most=MAX_FIT_ROWS)
    whole_number("The number of columns", cells.shape[1], least=1, most=MAX_FIT_COLUMNS)
    whole_number("The number of rows times columns", cells.size, least=1, most=MAX_FIT_CELLS)
    counts = np.logical_or.reduceat(~np.isnan(cells), firsts).sum(axis=0)
    if short := [repr(names_of(data)[k]) for k in np.flatnonzero(counts < MIN_FIT_ROWS)]:
        raise InputError(
            f"These columns have a value at fewer than {MIN_FIT_ROWS} times: {listed(short, 10)}. "
            "Leave them out."
        )


def _without_outliers(
    times: Floats, cells: Floats, dimension: int | None
) -> tuple[Scaling, FieldFit, Booleans]:
    """Fit, leave out what lies far from the fit, and fit again until that changes little."""
    outliers = np.zeros(cells.shape, dtype=bool)
    for rounds_left in reversed(range(SETTINGS.outlier_rounds)):
        scaling = Scaling.of(times, np.where(outliers, np.nan, cells))
        field, varying = fit_field(scaling.record, dimension), scaling.varying
        values = (cells[:, varying] - scaling.centres[varying]) / scaling.scales
        found = _outliers_in(values, field.fitted)
        changes = np.abs(values - field.fitted)[found != outliers[:, varying]]
        is_settled = len(changes) <= SETTINGS.most_outliers * outliers.sum() and (changes < 1).all()
        if is_settled or not rounds_left:
            break
        outliers[:, varying] = found
    return scaling, field, outliers


def _outliers_in(values: Floats, fitted: Floats) -> Booleans:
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
