"""Fit any number of columns: search in a few of their mixes, and then give each its amplitudes."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from qecd._util.arrays import Complexes, Floats
from qecd.learning.signal.harmonic_fit import HarmonicFit
from qecd.learning.signal.record import Record
from qecd.learning.signal.selection import Selection, bounded, drift, early_part, misses, select
from qecd.learning.signal.settings import SETTINGS

_COLUMNS_AT_ONCE = 128  # each column with gaps has a matrix of its own


class FieldFit(NamedTuple):
    """One set of lines, fitted to every column.

    Attributes:
        lines: The fit to the columns, or to their mixes, in which the lines were found.
        levels: The constant of each column.
        amplitudes: A row for each line.
        fitted: The fit at the record's times.
        squares: Each column's mean square error in the held-out rows: that of their forecast, or
            that of this fit, whichever is worse.
        variances: Each column's variance in those rows.
        misfits: The share of each column's whole variance that this fit leaves.
    """

    lines: HarmonicFit
    levels: Floats
    amplitudes: Complexes
    fitted: Floats
    squares: Floats
    variances: Floats
    misfits: Floats

    @property
    def errors(self) -> Floats:
        """The validation error of each column. It is 1 where nothing varies to be forecast."""
        ratios = np.ones_like(self.squares)
        np.divide(
            self.squares, self.variances, out=ratios, where=self.variances > SETTINGS.rounding**2
        )
        return np.sqrt(ratios)

    @property
    def error(self) -> float:
        """The validation error of all the columns, or their misfit if that is more."""
        total = self.variances.sum()
        share = self.squares.sum() / total if total > SETTINGS.rounding**2 else 1.0
        return math.sqrt(max(share, self.misfits.mean()))


def fit_field(record: Record, dimension: int | None) -> FieldFit:
    """Find the lines that a record's columns share, and fit them to each."""
    distinct = np.unique(record.times)
    first_held_out = distinct[-math.ceil(SETTINGS.held_out * len(distinct))]
    cut = int(np.searchsorted(record.times, first_held_out))
    selection = select(_leading_mixes(record), cut, dimension)
    blocks = [
        _fit_block(selection, Record(record.times, record.values[:, k : k + _COLUMNS_AT_ONCE]))
        for k in range(0, record.values.shape[1], _COLUMNS_AT_ONCE)
    ]
    return FieldFit(
        selection.whole, *(np.hstack(parts) for parts in list(zip(*blocks, strict=True))[1:])
    )


def _fit_block(selection: Selection, record: Record) -> FieldFit:
    cut, forgetting = len(selection.early.record), selection.choice.forgetting
    early = attrs.evolve(selection.early, record=early_part(record, cut))
    lines = bounded(attrs.evolve(selection.whole, record=record), forgetting)
    late, shift = Record(record.times[cut:], record.values[cut:]), drift(lines, forgetting)
    errors = misses(record, early, forgetting), lines.residual[cut:] - shift
    return FieldFit(
        lines=lines,
        levels=lines.means + shift,
        amplitudes=lines.amplitudes,
        fitted=lines.predict(record.times),
        squares=np.max([late.mean_squares(late.without_gaps(error)) for error in errors], axis=0),
        variances=late.variances,
        misfits=lines.misfits / record.variances,
    )


def _leading_mixes(record: Record) -> Record:
    """Return a record as it is, or a few columns that stand for it if it has many.

    They are principal components, and some of the columns whose gaps would spoil those.
    """
    most = SETTINGS.most_mixes
    if record.values.shape[1] <= most:
        return record
    is_full = record.counts >= SETTINGS.nearly_full * len(record)
    others = np.flatnonzero(~is_full)
    others = others[:: math.ceil(len(others) / (most // 2 if is_full.any() else most)) or 1]
    mixes = _principal_components(record.filled[:, is_full], most - len(others))
    return Record(record.times, np.hstack([mixes, record.values[:, others]]))


def _principal_components(values: Floats, most: int) -> Floats:
    """Find them by subspace iteration, from a fixed start so that a fit can be repeated."""
    if values.shape[1] <= most:
        return values
    weights = np.random.default_rng(0).normal(size=(values.shape[1], most + 8))
    for _ in range(2):
        span = np.linalg.qr(values @ weights)[0]
        weights = values.T @ span
    turn, sizes, _ = np.linalg.svd(weights.T, full_matrices=False)
    kept = np.flatnonzero(sizes[:most] ** 2 > SETTINGS.rounding * sizes[0] ** 2)
    return np.asarray(span @ (turn * sizes)[:, kept] / math.sqrt(values.shape[1]))
