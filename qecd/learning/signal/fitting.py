"""Fit a record with a signal on a torus."""

from __future__ import annotations

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from qecd._util.validation import whole_number
from qecd.data.objects import as_series
from qecd.data.series import Series, zone_of
from qecd.errors import InputError, PoorFitWarning
from qecd.learning.signal.fitted import Fit
from qecd.learning.signal.record import Record
from qecd.learning.signal.selection import MOST_FREQUENCIES, drift, misses, select
from qecd.learning.signal.settings import SETTINGS
from qecd.levels import TorusRotation
from qecd.limits import MAX_FIT_ROWS, MIN_FIT_ROWS


def fit(
    series: Series | ArrayLike, values: ArrayLike | None = None, dimension: int | None = None
) -> Fit:
    """Fit a record with lines on the integer lattice of a few basic frequencies.

    The times may be uneven and in any order. Rows with a missing value, NaN, are left out.

    Args:
        series: What :func:`read_series` gave; or the times, as numbers or dates.
        values: The value at each of those times.
        dimension: The number of basic frequencies, up to 4. By default validation chooses it.

    Warns:
        PoorFitWarning: If the forecast of held-out data leaves more than half of its variance.

    Examples:
        >>> t = np.arange(300.0)
        >>> result = fit(t, np.sin(0.5 * t) * (2 + np.cos(0.13 * t)))
        >>> np.round(result.system.frequencies, 9).tolist(), result.n_qubits
        ([0.13, 0.5], (2, 2))
    """
    if isinstance(series, Series) and dimension is None and isinstance(values, int):
        values, dimension = None, values
    if dimension is not None:
        dimension = whole_number("dimension", dimension, least=1, most=MOST_FREQUENCIES)
    data = as_series(series, values)
    times, count = data.times, len(np.unique(data.times))
    if count < MIN_FIT_ROWS:
        raise InputError(
            f"The record has too few rows: {count} distinct time(s) with a value. A fit needs at "
            f"least {MIN_FIT_ROWS}."
        )
    whole_number("The number of rows", len(times), least=1, most=MAX_FIT_ROWS)
    centre = float(np.median(data.values))
    scale = float(np.abs(data.values - centre).max())
    if scale <= 4 * np.spacing(abs(centre)):
        raise InputError(
            f"The values are constant, at {centre:g}, so they have no frequency to fit."
        )

    epoch, length = float(times[0] + times[-1]) / 2, float(times[-1] - times[0])
    scale = data.values.std()
    record = Record((times - epoch) / length, ((data.values - centre) / scale)[:, None])
    distinct = np.unique(record.times)
    cut = int(
        np.searchsorted(record.times, distinct[-math.ceil(SETTINGS.held_out * len(distinct))])
    )
    choice, early, lines = select(record, cut, dimension)
    level = float((lines.means + drift(lines, choice.forgetting))[0])
    error = (
        float(
            np.sqrt(
                (misses(record, early, choice.forgetting) ** 2).mean() / record.values[cut:].var()
            )
        )
        if np.ptp(record.values[cut:])
        else 1.0
    )
    turns = lines.frequencies[np.abs(lines.amplitudes).argmax()] / math.tau
    if error > (SETTINGS.poor if turns >= SETTINGS.slow else SETTINGS.poor_if_slow):
        warnings.warn(
            "The record is not quasiperiodic, or too noisy or short. Its validation error is "
            f"{error:.2f}, where 1 is no better than a constant: that is the error in forecasting "
            f"the last {SETTINGS.held_out:.0%} from the rest. Do not rely on this fit's forecast.",
            PoorFitWarning,
            stacklevel=2,
        )
    return Fit(
        system=TorusRotation(lines.basis / length),
        name=data.value_column,
        time_unit=data.time_unit,
        origin=data.origin,
        zone=zone_of(data),
        span=(float(times[0]), float(times[-1])),
        rows=len(times),
        validation_error=error,
        epoch=epoch,
        mean=centre + scale * level,
        indices=lines.indices,
        amplitudes=scale * lines.amplitudes[:, 0],
    )
