"""Fit any number of columns: search in a few of their mixes, and then give each its amplitudes."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from qecd._util.arrays import Complexes, Floats
from qecd.learning.signal.harmonic_fit import HarmonicFit
from qecd.learning.signal.record import Record
from qecd.learning.signal.selection import drift, early_part, misses, select
from qecd.learning.signal.settings import SETTINGS

_COLUMNS_AT_ONCE = 128  # each column with gaps has a matrix of its own
_TORUS_POINTS = 2**13


class FieldFit(NamedTuple):
    """One set of lines, fitted to every column.

    Attributes:
        lines: The fit to the columns, or to their mixes, in which the lines were found.
        levels: The constant of each column.
        amplitudes: A row for each line.
        fitted: The fit at the record's times.
        squares: Each column's mean square error: in the forecast of the held-out rows, or on the
            rows that were fitted, whichever is worse.
        variances: Each column's variance in the held-out rows.
    """

    lines: HarmonicFit
    levels: Floats
    amplitudes: Complexes
    fitted: Floats
    squares: Floats
    variances: Floats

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
        """The validation error of all the columns together."""
        total = self.variances.sum()
        return math.sqrt(self.squares.sum() / total) if total > SETTINGS.rounding**2 else 1.0


def fit_field(record: Record, dimension: int | None) -> FieldFit:
    """Find the lines that a record's columns share, and fit them to each."""
    distinct = np.unique(record.times)
    first_held_out = distinct[-math.ceil(SETTINGS.held_out * len(distinct))]
    cut = int(np.searchsorted(record.times, first_held_out))
    choice, early, whole = select(_leading_mixes(record), cut, dimension)

    def fit_block(values: Floats) -> tuple[Floats, Complexes, Floats, Floats, Floats]:
        block, late = Record(record.times, values), Record(record.times[cut:], values[cut:])
        lines = _bounded(attrs.evolve(whole, record=block), choice.forgetting)
        shift, fitted = drift(lines, choice.forgetting), lines.predict(record.times)
        forecast = misses(
            block, attrs.evolve(early, record=early_part(block, cut)), choice.forgetting
        )
        squares = [
            late.mean_squares(late.without_gaps(forecast)),
            late.mean_squares(late.without_gaps(lines.residual[cut:] - shift)),
            lines.misfits * late.variances / np.maximum(block.variances, SETTINGS.rounding),
        ]
        return (
            lines.means + shift,
            lines.amplitudes,
            fitted,
            np.max(squares, axis=0),
            late.variances,
        )

    starts = range(0, record.values.shape[1], _COLUMNS_AT_ONCE)
    blocks = [fit_block(record.values[:, k : k + _COLUMNS_AT_ONCE]) for k in starts]
    return FieldFit(whole, *(np.hstack(parts) for parts in zip(*blocks, strict=True)))


def _leading_mixes(record: Record) -> Record:
    """Return a record as it is, or its principal components if it has many columns."""
    values, most = record.filled, SETTINGS.most_mixes
    if values.shape[1] <= most:
        return record
    # Subspace iteration, from a fixed start so that a fit can be repeated.
    weights = np.random.default_rng(0).normal(size=(values.shape[1], most + 8))
    for _ in range(2):
        span = np.linalg.qr(values @ weights)[0]
        weights = values.T @ span
    turn, sizes, _ = np.linalg.svd(weights.T, full_matrices=False)
    kept = np.flatnonzero(sizes[:most] ** 2 > SETTINGS.rounding * sizes[0] ** 2)
    return Record(record.times, span @ (turn * sizes)[:, kept] / math.sqrt(values.shape[1]))


def _bounded(lines: HarmonicFit, forgetting: float) -> HarmonicFit:
    """Stiffen the ridge of each column whose fit strays far from its values, at any angles."""
    record = lines.record
    means = record.filled.sum(axis=0) / record.counts
    ranges = np.nanmax(record.values, axis=0) - np.nanmin(record.values, axis=0)
    ridges = np.full(len(means), lines.least_ridge)
    while True:
        offsets = lines.means + drift(lines, forgetting) - means
        strays = np.abs(offsets) + np.abs(lines.amplitudes).sum(axis=0) > SETTINGS.reach * ranges
        if strays.any():  # that bound is loose for many lines, so look at the torus itself
            angles = np.random.default_rng(0).uniform(
                0, math.tau, (_TORUS_POINTS, len(lines.basis))
            )
            signal = (np.exp(1j * angles @ lines.indices.T) @ lines.amplitudes).real + offsets
            strays &= np.abs(signal).max(axis=0) > SETTINGS.sampled_reach * ranges
        if not strays.any():
            return lines
        ridges = np.where(strays, np.maximum(4 * ridges, 1e-6), ridges)
        lines = attrs.evolve(lines, least_ridge=ridges)
