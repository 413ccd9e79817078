"""Warn of an array whose time seems to run along another axis than the one that was read so."""

import math

import numpy as np
from scipy.spatial import KDTree

from qecd._util.arrays import Floats
from qecd._util.messages import warn_user
from qecd.data.stretches import EvenRecord
from qecd.errors import PoorFitWarning

_FEWEST_FRAMES, _SHORTEST_TIME = 16, 8  # a shorter first or last axis is not taken for the time
_FEWEST_TURNS, _FAR_MORE = 5, 10
_TRIPLES, _NEIGHBOURS = 1500, 4
_MOST_SERIES, _MOST_STEPS = 256, 2000

# Errors in predicting the next value, as shares of the variance.
_POOR, _ROUGH = 0.75, 0.1
_FAR_BETTER = 0.2  # a ratio of errors


def warn_of_misread_shape(records: list[EvenRecord]) -> None:
    """Warn if bare arrays' rows do not follow one another, while values along another axis do."""
    count, (rows, columns) = len(records), records[0].cells.shape
    if not rows or any(record.names or record.cells.shape != (rows, columns) for record in records):
        return
    sample = np.array([record.cells[:_MOST_STEPS] for record in records[:_MOST_STEPS]])
    if _are_records_frames(sample):
        warn_user(
            f"states was read as {count:,} records of {rows:,} rows, but it changes far more "
            "smoothly from one record to the next than from row to row. If it is one record of "
            f"{rows * columns:,} columns, give np.reshape(states, ({count}, -1)). If it is "
            f"{rows:,} runs side by side, give np.swapaxes(states, 0, 1).",
            PoorFitWarning,
        )
    elif _are_columns_times(sample):
        remedy = (
            "If time comes last, give np.swapaxes(states, 1, 2)."
            if count > 1
            else f"If they are {rows:,} records of one column, give np.array(states)[..., None]. "
            f"If they are the {rows:,} columns of one record, give np.transpose(states)."
        )
        warn_user(
            f"states was read as rows of {columns:,} columns, but these rows do not follow one "
            f"another, while the values along each of them do. {remedy}",
            PoorFitWarning,
        )


def _are_records_frames(cells: Floats) -> bool:
    """Tell whether time runs along the first axis of (records, rows, columns)."""
    count, rows, _ = cells.shape
    if count < _FEWEST_FRAMES:
        return False
    # What all frames share, such as the places of a crystal's atoms, is no motion along the rows.
    own, rival = _series(_standardised(cells, 0), 1), _series(cells, 0)
    # Runs from a grid of starts change smoothly from one to the next too, but do not oscillate.
    if (
        count > rows
        and rival.shape[1] * math.sqrt(2 * _roughness(rival)) < math.tau * _FEWEST_TURNS
    ):
        return False
    # A few rows may be smooth and still no time, as the atoms along a chain are.
    is_chain = count > _FAR_MORE * rows and _roughness(own) > _ROUGH
    return (is_chain and _roughness(rival) < _FAR_BETTER * _roughness(own)) or _follows_better(
        rival, own
    )


def _are_columns_times(cells: Floats) -> bool:
    """Tell whether time runs along the last axis."""
    if cells.shape[2] < _SHORTEST_TIME:
        return False
    # The columns' offsets and units are no motion along a row.
    scaled = _standardised(cells, 1)
    scaled = scaled[..., scaled.any(axis=(0, 1))]
    return scaled.shape[2] >= _SHORTEST_TIME and _follows_better(
        _series(scaled, 2), _series(cells, 1)
    )


def _follows_better(rival: Floats, own: Floats) -> bool:
    error = _error(own)
    return error > _POOR and _error(rival) < _FAR_BETTER * min(error, 1)


def _standardised(cells: Floats, axis: int) -> Floats:
    """Return values in standard deviations along an axis. Gaps and constants become 0."""
    with np.errstate(all="ignore"):
        shares = np.ma.masked_invalid(cells)
        shares = shares / np.abs(shares).max(axis, keepdims=True)
        gaps = shares - shares.mean(axis, keepdims=True)
        return np.asarray((gaps / gaps.std(axis, keepdims=True)).filled(0))


def _series(cells: Floats, axis: int) -> Floats:
    """Return some of the series along an axis that vary, one a row, each in its own unit."""
    series = np.moveaxis(cells, axis, -1)
    series = series.reshape(-1, series.shape[-1])
    chosen = _standardised(
        series[np.random.default_rng(0).permutation(len(series))[:_MOST_SERIES]], 1
    )
    return np.asarray(chosen[chosen.any(axis=1)])


def _roughness(series: Floats) -> float:
    """Return half the mean square step of a typical series. For values in no order it is 1."""
    return float(np.median(np.mean(np.diff(series) ** 2, axis=1)) / 2) if series.size else 1.0


def _error(series: Floats) -> float:
    """Return the error in predicting late values, from early analogues of the two before each."""
    if not series.size or series.shape[1] < 6:
        return _roughness(series)
    early, late = map(_some_triples, np.array_split(series, 2, axis=1))
    nearest = KDTree(early[:, :2]).query(late[:, :2], min(_NEIGHBOURS, len(early)))[1]
    guesses = early[nearest.reshape(len(late), -1), 2].mean(axis=1)
    return min(float(np.mean((guesses - late[:, 2]) ** 2)), _roughness(series))


def _some_triples(series: Floats) -> Floats:
    triples = np.lib.stride_tricks.sliding_window_view(series, 3, axis=1).reshape(-1, 3)
    return np.asarray(triples[np.random.default_rng(0).permutation(len(triples))[:_TRIPLES]])
