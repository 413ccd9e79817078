"""A line's aliases: the other frequencies that fit a record with patterned gaps nearly as well."""

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.transforms import uneven_sums
from qecd.learning.signal.harmonic_fit import HarmonicFit
from qecd.learning.signal.record import Record
from qecd.learning.signal.settings import SETTINGS


def without_aliases(lines: HarmonicFit) -> HarmonicFit:
    """Move each strong line to its best alias, while that improves the fit.

    The highest peak is often an alias, until the other lines are out.
    """
    for _ in range(SETTINGS.most_passes):
        before = lines
        for line in doubted(lines):
            shifts, losses = aliases_of(lines, line)
            for shift in shifts[losses < SETTINGS.plausible][: SETTINGS.aliases_tried]:
                frequency = lines.frequencies[line] + shift
                if lines.record.tells_apart(frequency, np.delete(lines.frequencies, line)):
                    rival = lines.with_line_at(line, frequency).refined(3)
                    if rival.deviance < lines.deviance - SETTINGS.settled:
                        lines = rival
                        break
        if lines is before:
            break
    return lines


def doubted(lines: HarmonicFit) -> list[int]:
    """Return the lines that are worth trying at their aliases."""
    if not len(strong_shifts(lines.record)):
        return []
    return list(np.argsort(-lines.sizes)[: SETTINGS.doubted_lines])


def aliases_of(lines: HarmonicFit, line: int) -> tuple[Floats, Floats]:
    """Return how far each of a line's aliases lies from it, and its loss, the smallest first.

    The loss is what the sum of squares would gain, over the variance of the noise near the line.
    """
    record, frequency = lines.record, lines.frequencies[line]
    noise = np.maximum(lines.periodogram.noise_at(lines.frequencies)[line], lines.misfits)
    column = int((np.abs(lines.amplitudes[line]) ** 2 / noise).argmax())
    rows = record.is_seen[:, column]
    alone = Record(
        record.times[rows], lines.part(np.arange(len(lines)) == line)[rows, column, None]
    )

    strong = strong_shifts(record)
    shifts = np.concatenate([[0], strong, -strong])
    for width in (0.1, 0.01):  # find the top of each peak, through a parabola
        nearby = np.array([[-1], [0], [1]]) * width * record.resolution
        below, gains, above = _explained(alone, frequency + shifts + nearby)
        bend = np.maximum(2 * gains - below - above, np.finfo(float).tiny)
        offsets = np.clip(above - below, -4 * bend, 4 * bend) / bend / 2
        shifts = shifts + offsets * width * record.resolution
        gains = gains + (above - below) * offsets / 4

    losses = (gains[0] - gains) / noise[column]
    order = np.argsort(losses)
    folded = record.folded(frequency + shifts[order])
    is_other = np.abs(folded - record.folded(frequency)) > record.resolution / 2
    is_other &= (folded > SETTINGS.slowest * record.resolution) & (folded <= record.highest)
    return shifts[order[is_other]], losses[order[is_other]]


def strong_shifts(record: Record) -> Floats:
    """Return how far from any line its strong aliases lie."""
    shifts, shares = record.window
    return shifts[shares > SETTINGS.strong_alias][: SETTINGS.most_aliases]


def _explained(record: Record, frequencies: Floats) -> Floats:
    """Return the sum of squares that one wave and a constant explain, at each frequency.

    This is Lomb and Scargle's periodogram with a floating mean.
    """
    count, values = len(record), record.values - record.values.mean()
    both = np.append(frequencies, 2 * frequencies)
    sums = uneven_sums(record.times, np.hstack([values, np.ones_like(values)]), both)
    (signal, _), (once, twice) = sums.T.reshape(2, 2, *frequencies.shape)
    size, skew = count - np.abs(once) ** 2 / count + 1e-6 * count, twice - once**2 / count
    gains = size * np.abs(signal) ** 2 - (skew.conj() * signal**2).real
    return np.asarray(2 * gains / (size**2 - np.abs(skew) ** 2))
