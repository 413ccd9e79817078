"""Find a record's lines, and choose among the ways to fit them by validation."""

import functools
import itertools
import math
import operator
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd.learning.signal.aliases import without_aliases
from qecd.learning.signal.harmonic_fit import HarmonicFit
from qecd.learning.signal.record import Record
from qecd.learning.signal.settings import SETTINGS
from qecd.learning.signal.tying import (
    in_reduced_basis,
    is_nearly_exact,
    on_lattice,
    pruned,
    snapped_to_nyquist,
    with_lattice_lines,
)

MOST_FREQUENCIES = len(SETTINGS.orders)

_TORUS_POINTS = 2**13


class Choice(NamedTuple):
    """What validation decides.

    Attributes:
        slow: Whether lines with only a few turns in the record count. Red noise mimics them well.
        dimension: The most basic frequencies.
        margin: By how much a line must stand out of the noise.
        forgetting: How strongly the constant favours the end of the record, where the level drifts.
    """

    slow: bool
    dimension: int
    margin: float
    forgetting: float = 0.0


class Selection(NamedTuple):
    """The way to fit that validation chose, and its lines in the early rows and in all."""

    choice: Choice
    early: HarmonicFit
    whole: HarmonicFit


def select(record: Record, cut: int, dimension: int | None) -> Selection:
    """Choose how to fit by forecasting the rows from the cut on, and then fit them all."""
    fits, squares = {}, {}
    for choice, lines in _fits(early_part(record, cut), dimension):
        for forgetting in SETTINGS.forgetting:
            fits[rival := choice._replace(forgetting=forgetting)] = lines
            squares[rival] = np.nan_to_num(misses(record, lines, forgetting)) ** 2
    choice = _best(_pooled(squares))

    free = _free_lines(record)
    validated = float(squares[choice].mean())
    wider = _with_more_frequencies(choice, validated, free, dimension or MOST_FREQUENCIES)
    lines = _finished(on_lattice(free, wider.slow, wider.dimension), wider)
    # The whole record may lead the search astray where its early part did not.
    if np.abs(fits[choice].frequencies).max() < record.highest + record.resolution:
        carried = _finished(attrs.evolve(fits[choice], record=record), wider)
        gain = _expected_squares(carried).mean() / _expected_squares(lines).mean()
        lines = carried if gain < SETTINGS.far_better else lines
    if not dimension:
        lines = _without_needless_angle(lines, wider)
    while dimension and len(lines.basis) < dimension:
        lines = lines.with_free_line(_any_line(lines))
    return Selection(choice, fits[choice], lines)


def _finished(lines: HarmonicFit, choice: Choice) -> HarmonicFit:
    lines = with_lattice_lines(without_aliases(lines.refined(2)), choice.slow).refined(20)
    return snapped_to_nyquist(in_reduced_basis(pruned(lines, choice.margin).refined(4)))


def _without_needless_angle(lines: HarmonicFit, choice: Choice) -> HarmonicFit:
    """Drop an angle that has only faint lines, if the other angles can stand in for it."""
    sizes = ((lines.indices != 0) * lines.sizes[:, None]).max(axis=0)
    if sizes.min() > SETTINGS.faint_angle * sizes.max():
        return lines
    fewer = _finished(in_reduced_basis(lines.only(lines.indices[:, sizes.argmin()] == 0)), choice)
    is_as_good = _expected_squares(fewer) <= (1 + SETTINGS.worthwhile) * _expected_squares(lines)
    return _without_needless_angle(fewer, choice) if is_as_good.all() else lines


def _expected_squares(lines: HarmonicFit) -> Floats:
    """Return each mean square error at new times in the record, by generalized cross-validation."""
    used = 1 + 2 * len(lines) + len(lines.basis)
    return lines.misfits / (1 - used / len(lines.record)) ** 2 + SETTINGS.rounding


def _pooled(squares: dict[Choice, Floats]) -> dict[Choice, Floats]:
    """Average over the columns. One that no choice forecasts has little say."""
    least = np.min([square.mean(axis=0) for square in squares.values()], axis=0)
    weights = 1 / (least + SETTINGS.well_forecast)
    return {choice: square @ weights / weights.sum() for choice, square in squares.items()}


def _with_more_frequencies(
    choice: Choice, validated: float, free: HarmonicFit, most: int
) -> Choice:
    """Allow for strong lines that the whole record resolves, and its early part did not."""

    def expected_square(slow: bool, dimension: int) -> float:
        return float(_expected_squares(on_lattice(free, slow, dimension).refined(2)).mean())

    least = min(validated, expected_square(choice.slow, choice.dimension))
    is_tied = expected_square(True, choice.dimension) < SETTINGS.slow_but_tied * least
    slow = choice.slow or is_nearly_exact(free) or is_tied
    first = choice.dimension + 1 if slow == choice.slow else choice.dimension
    for dimension in range(first, most + 1):
        if (square := expected_square(slow, dimension)) < SETTINGS.far_better * least:
            choice, least = choice._replace(slow=slow, dimension=dimension), square
    return choice


def _fits(record: Record, dimension: int | None) -> Iterator[tuple[Choice, HarmonicFit]]:
    free = _free_lines(record)
    is_slow = np.abs(free.frequencies) < SETTINGS.slow * record.resolution
    for slow in sorted(set(is_slow.tolist())):
        for most in [dimension] if dimension else range(1, MOST_FREQUENCIES + 1):
            start = on_lattice(free, slow, most)
            if len(start.basis) < most and not dimension:
                break
            lines = with_lattice_lines(start, slow)
            for margin in SETTINGS.margins:
                yield Choice(slow, most, margin), pruned(lines, margin)


def _best(squares: dict[Choice, Floats]) -> Choice:
    """Settle one field after another, the last first. The simpler value wins unless beaten."""

    def winner(simpler: Choice, other: Choice, standard_errors: float) -> Choice:
        blocks = np.array_split(
            squares[simpler] - squares[other], min(SETTINGS.blocks, len(squares[other]))
        )
        gains = np.array([block.mean() for block in blocks])  # blocks, since errors go together
        by_chance = standard_errors * gains.std(ddof=1) / math.sqrt(len(gains))
        worthwhile = min(standard_errors, 1) * SETTINGS.worthwhile * squares[simpler].mean()
        decisive = (1 - SETTINGS.decisive) * squares[simpler].mean()
        needed = min(max(by_chance, worthwhile), decisive)
        return other if gains.mean() > needed + SETTINGS.rounding else simpler

    choices = sorted(squares)
    for field, standard_errors in reversed(list(enumerate(SETTINGS.standard_errors))):
        contest = functools.partial(winner, standard_errors=standard_errors)
        groups = itertools.groupby(choices, key=operator.itemgetter(slice(field)))
        choices = [functools.reduce(contest, rivals) for _, rivals in groups]
    return choices[0]


def drift(lines: HarmonicFit, forgetting: float) -> Floats:
    """Return each residual's mean, with weights that rise exponentially towards the end."""
    times = lines.record.times
    weights = np.exp(forgetting * (times - times[-1]) / np.ptp(times))
    return np.asarray(weights @ lines.residual / np.maximum(weights @ lines.record.is_seen, 1e-9))


def bounded(lines: HarmonicFit, forgetting: float) -> HarmonicFit:
    """Stiffen the ridge of each column whose fit strays far from its values, at any angles."""
    record = lines.record
    means = record.filled.sum(axis=0) / record.counts
    # The early part of a column may be flat or empty, where the whole has a range of 2 or more.
    ranges = np.maximum(np.ptp(np.where(record.is_seen, record.values, means), axis=0), 1)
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


def early_part(record: Record, cut: int) -> Record:
    """Return the rows before the cut, with times that lie round 0."""
    times = record.times[:cut]
    return Record(times - (times[0] + times[-1]) / 2, record.values[:cut])


def misses(record: Record, early: HarmonicFit, forgetting: float) -> Floats:
    """Return by how much a fit to the early part of a record misses the rest."""
    early = bounded(early, forgetting)  # or lines that cancel could win, and then be held back
    cut, shift = len(early.record), early.record.times[0] - record.times[0]
    forecast = early.predict(record.times[cut:] + shift) + drift(early, forgetting)
    return np.asarray(forecast - record.values[cut:])


def _free_lines(record: Record) -> HarmonicFit:
    """Take out the strongest peak again and again, while one stands out of the noise."""
    lines = HarmonicFit.free(record, [])
    residual = lines.residual
    for count in range(1, min(SETTINGS.refined_at[-1], max(1, len(record) // 6)) + 1):
        if (frequency := _next_line(lines, residual) if count > 1 else _any_line(lines)) is None:
            break
        lines = lines.with_free_line(frequency)
        if count <= SETTINGS.doubted_lines:
            residual = (lines := without_aliases(lines.refined(5))).residual
        elif count in SETTINGS.refined_at:
            residual = (lines := lines.refined(2)).residual
        else:
            rest = Record(record.times, np.where(record.is_seen, residual, np.nan))
            residual = HarmonicFit.free(rest, [frequency]).residual
    lines = lines.refined(4).resolved()
    lines = lines.significant(np.full(len(lines), math.log(record.highest / record.resolution)))
    return HarmonicFit.free(record, record.folded(lines.frequencies))


def _any_line(lines: HarmonicFit) -> float:
    """Return a frequency for one more line, even if nothing stands out of the noise."""
    peaks = lines.periodogram.peaks(SETTINGS.slowest * lines.record.resolution)[0]
    beyond = float(np.abs(lines.frequencies).max(initial=0)) + lines.record.resolution
    return _first_new(lines, peaks) or beyond


def _next_line(lines: HarmonicFit, residual: Floats) -> float | None:
    """Return the frequency of the strongest peak that stands out of a residual, and is new."""
    record = lines.record
    periodogram, variances = record.periodogram(residual), record.mean_squares(residual)
    # The highest that noise reaches, in so many bins and columns.
    by_chance = math.log(len(variances) * record.highest / record.resolution) + 2
    dominant = np.maximum(SETTINGS.dominant * record.counts / 2, by_chance / 2) * variances
    least = np.minimum(by_chance * periodogram.least_noise, dominant)
    least = np.maximum(least, SETTINGS.negligible**2 * len(record))
    frequencies, powers, columns = periodogram.peaks(SETTINGS.slowest * record.resolution, least)
    noise = periodogram.noise_at(frequencies)[np.arange(len(columns)), columns]
    return _first_new(lines, frequencies[powers > np.minimum(by_chance * noise, dominant[columns])])


def _first_new(lines: HarmonicFit, frequencies: Floats) -> float | None:
    record = lines.record
    for frequency in frequencies[: (4 + 2 * len(lines)) * len(record.counts)].tolist():
        if record.tells_apart(frequency, lines.frequencies):
            # A line meets its mirror image at Nyquist's frequency, where no slope would part them.
            return float(min(frequency, record.highest - record.resolution / SETTINGS.oversampling))
    return None
