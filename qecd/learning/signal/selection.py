"""Choose among the ways to fit a record, by validation."""

import functools
import itertools
import math
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qecd._util.arrays import Floats
from qecd.learning.signal.harmonic_fit import HarmonicFit
from qecd.learning.signal.peaks import free_lines, likely_lines
from qecd.learning.signal.record import Record
from qecd.learning.signal.settings import SETTINGS
from qecd.learning.signal.tying import (
    in_reduced_basis,
    is_nearly_exact,
    on_lattice,
    pruned,
    with_lattice_lines,
)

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
    lines = with_lattice_lines(on_lattice(free, choice.slow, choice.dimension), choice.slow)
    lines = in_reduced_basis(pruned(lines.refined(20), choice.margin).refined(5))
    while dimension and len(lines.basis) < dimension:
        lines = lines.with_free_line(likely_lines(lines, lines.residual, insist=True)[0])
    return Selection(lines, lines.mean + _drift(lines, choice.forgetting), error)


def _with_more_frequencies(
    choice: Choice, validated: float, free: HarmonicFit, most: int
) -> Choice:
    """Allow for strong lines that the whole record resolves, and its early part did not."""

    def expected_square(slow: bool, dimension: int) -> float:  # by generalized cross-validation
        lines = on_lattice(free, slow, dimension).refined(3)
        used = 1 + 2 * len(lines) + len(lines.basis)
        return float(lines.residual.var()) / (1 - used / len(free.record)) ** 2

    slow = choice.slow or is_nearly_exact(free)
    least = min(validated, expected_square(choice.slow, choice.dimension))
    first = choice.dimension + 1 if slow == choice.slow else choice.dimension
    for dimension in range(first, most + 1):
        if (
            square := expected_square(slow, dimension)
        ) + SETTINGS.rounding < SETTINGS.far_better * least:
            choice, least = choice._replace(slow=slow, dimension=dimension), square
    return choice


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
