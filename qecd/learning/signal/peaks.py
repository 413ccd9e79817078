"""Find a record's lines one by one, each with a frequency of its own."""

import math

import numpy as np

from qecd._util.arrays import Floats
from qecd.learning.signal.aliases import without_aliases
from qecd.learning.signal.harmonic_fit import HarmonicFit
from qecd.learning.signal.record import Record
from qecd.learning.signal.settings import SETTINGS


def free_lines(record: Record) -> HarmonicFit:
    """Take out the strongest peak again and again, while one stands out of the noise."""
    lines = HarmonicFit.free(record, [])
    residual = lines.residual
    for count in range(1, min(SETTINGS.refined_at[-1], max(1, len(record) // 6)) + 1):
        if (frequency := _next_line(lines, residual) if count > 1 else any_line(lines)) is None:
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


def any_line(lines: HarmonicFit) -> float:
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
