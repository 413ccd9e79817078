"""Tie a record's lines to a lattice, and choose among the fits by validation."""

import functools
import itertools
import math
import operator
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd.learning import lattice
from qecd.learning.signal.harmonic_fit import HarmonicFit
from qecd.learning.signal.peaks import free_lines, likely_lines
from qecd.learning.signal.record import Record
from qecd.learning.signal.settings import SETTINGS

MOST_FREQUENCIES = len(SETTINGS.orders)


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
    """The fit to a whole record, its constant, and the error with which its method forecasts."""

    lines: HarmonicFit
    level: float
    validation_error: float


def select(record: Record, dimension: int | None) -> Selection:
    """Choose how to fit by forecasting the end of the record from the rest, and then fit it all."""
    distinct = np.unique(record.times)
    cut = np.searchsorted(record.times, distinct[-math.ceil(SETTINGS.held_out * len(distinct))])
    middle = (record.times[0] + record.times[cut - 1]) / 2
    early = Record(record.times[:cut] - middle, record.values[:cut])
    times, values = record.times[cut:] - middle, record.values[cut:]
    squares = {}
    for choice, lines in _fits(early, dimension):
        misses = lines.predict(times) - values
        for forgetting in SETTINGS.forgetting:
            squares[choice._replace(forgetting=forgetting)] = (
                misses + _drift(lines, forgetting)
            ) ** 2
    choice = _best(squares)
    error = math.sqrt(squares[choice].mean() / values.var()) if np.ptp(values) else 1.0

    free = free_lines(record)
    choice = _with_more_frequencies(
        choice, squares[choice].mean(), free, dimension or MOST_FREQUENCIES
    )
    lines = _with_lattice_lines(_on_lattice(free, choice.slow, choice.dimension), choice.slow)
    lines = _in_reduced_basis(_pruned(lines.refined(20), choice.margin).refined(5))
    while dimension and len(lines.basis) < dimension:
        lines = lines.with_free_line(likely_lines(lines, lines.residual, insist=True)[0])
    return Selection(lines, lines.mean + _drift(lines, choice.forgetting), error)


def _with_more_frequencies(
    choice: Choice, validated: float, free: HarmonicFit, most: int
) -> Choice:
    """Allow for strong lines that the whole record resolves, and its early part did not."""

    def expected_square(slow: bool, dimension: int) -> float:  # by generalized cross-validation
        lines = _on_lattice(free, slow, dimension).refined(3)
        used = 1 + 2 * len(lines) + len(lines.basis)
        return float(lines.residual.var()) / (1 - used / len(free.record)) ** 2

    slow = choice.slow or _is_nearly_exact(free)
    least = min(validated, expected_square(choice.slow, choice.dimension))
    first = choice.dimension + 1 if slow == choice.slow else choice.dimension
    for dimension in range(first, most + 1):
        if (
            square := expected_square(slow, dimension)
        ) + SETTINGS.rounding < SETTINGS.far_better * least:
            choice, least = choice._replace(slow=slow, dimension=dimension), square
    return choice


def _is_nearly_exact(lines: HarmonicFit) -> bool:
    """Tell whether so little is left that no line can be red noise."""
    return bool(lines.residual.var() < SETTINGS.nearly_exact * lines.record.values.var())


def _drift(lines: HarmonicFit, forgetting: float) -> float:
    """Return the mean of the residual, with weights that rise exponentially towards the end."""
    times = lines.record.times
    weights = np.exp(forgetting * (times - times[-1]) / np.ptp(times))
    return float(np.average(lines.residual, weights=weights))


def _fits(record: Record, dimension: int | None) -> Iterator[tuple[Choice, HarmonicFit]]:
    free = free_lines(record)
    is_slow = np.abs(free.frequencies) < SETTINGS.slow * record.resolution
    for slow in sorted(set(is_slow.tolist())):
        for most in [dimension] if dimension else range(1, MOST_FREQUENCIES + 1):
            start = _on_lattice(free, slow, most)
            if len(start.basis) < most and not dimension:
                break
            lines = _with_lattice_lines(start, slow)
            for margin in SETTINGS.margins:
                yield Choice(slow, most, margin), _pruned(lines, margin)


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


def _on_lattice(free: HarmonicFit, slow: bool, most: int) -> HarmonicFit:
    """Tie the free lines to at most so many basic frequencies, and drop those that do not fit."""
    resolution, sizes = free.record.resolution, np.abs(free.amplitudes)
    order = np.argsort(-sizes)
    if not slow and (is_quick := free.basis[order] >= SETTINGS.slow * resolution).any():
        order = order[is_quick]
    order = order[sizes[order] >= SETTINGS.faintest * sizes[order[0]]]
    # A line's frequency has a standard error of 0.39 bins over the root of its signal to noise.
    # Lines that are still in the residual pull it too, unless there is next to no residual.
    pulls = np.minimum(
        SETTINGS.pull, 1e-8 + 10 * free.residual.std() / np.maximum(sizes, SETTINGS.negligible)
    )
    errors = resolution * (pulls + 1.5 / np.sqrt(1 + free.signal_to_noise))
    basis, indices = lattice.find_basis(
        free.basis[order], errors[order], np.sqrt(sizes[order]), SETTINGS.orders[:most]
    )
    return HarmonicFit(free.record, basis, indices).resolved()


def _with_lattice_lines(lines: HarmonicFit, slow: bool) -> HarmonicFit:
    """Refine the basis, and add the lattice's other lines that the residual shows."""
    record = lines.record
    room = min(SETTINGS.most_lines, len(record) // 4, SETTINGS.most_numbers // len(record))
    for _ in range(SETTINGS.most_passes):
        lines = lines.refined(3).resolved()
        near = np.vstack(
            [lattice.half_lattice(len(lines.basis), 3), lattice.neighbours(lines.indices)]
        )
        frequencies = np.abs(near @ lines.basis)
        powers = record.power_at(lines.residual, frequencies)
        thresholds = _thresholds(near, SETTINGS.margins[0]) * lines.periodogram.noise_at(
            frequencies
        )
        lowest = (
            SETTINGS.slowest if slow or _is_nearly_exact(lines) else SETTINGS.slow
        ) * record.resolution
        # Far weaker peaks may be mere sidelobes of the strongest, so they wait for the next pass.
        is_line = (frequencies >= lowest) & (frequencies < record.highest) & (powers > thresholds)
        is_line &= powers > max(
            SETTINGS.negligible**2 * len(record), powers[is_line].max(initial=0) / 1e3
        )
        indices = lines.indices
        for k in np.flatnonzero(is_line)[np.argsort(-(powers / thresholds)[is_line])]:
            if len(indices) < room and record.tells_apart(frequencies[k], indices @ lines.basis):
                indices = np.vstack([indices, near[k]])
        grown = (
            _pruned(attrs.evolve(lines, indices=indices), SETTINGS.margins[0])
            if len(indices) > len(lines)
            else lines
        )
        if set(map(tuple, grown.indices.tolist())) <= set(map(tuple, lines.indices.tolist())):
            break
        lines = grown
    return lines


def _thresholds(indices: Labels, margin: float) -> Floats:
    """Ask more of a line with a long index, since there are more such lines to pass by chance."""
    orders, dimension = np.abs(indices).sum(axis=1), indices.shape[1]
    rivals = (2.0 * orders + 1) ** dimension / math.factorial(dimension) / 2
    return np.asarray(margin + np.log(np.maximum(rivals, 1)))


def _pruned(lines: HarmonicFit, margin: float) -> HarmonicFit:
    lines = lines.significant(_thresholds(lines.indices, margin))
    sizes = np.abs(lines.amplitudes)
    return lines.only(sizes >= min(SETTINGS.negligible, sizes.max()))


def _in_reduced_basis(lines: HarmonicFit) -> HarmonicFit:
    """Return the same lines in the basis that gives them the smallest indices."""
    indices, steps = lattice.in_spanned_lattice((lines := lines.resolved()).indices)
    weights = np.sqrt(np.abs(lines.amplitudes)) + 1e-9
    indices, basis = lattice.reduce_basis(indices, steps @ lines.basis, weights)
    return HarmonicFit(lines.record, basis, indices * np.where(indices @ basis < 0, -1, 1)[:, None])
