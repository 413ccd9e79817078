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
        if (frequency := next_line(lines, residual, insist=count == 1)) is None:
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


def next_line(lines: HarmonicFit, residual: Floats, *, insist: bool) -> float | None:
    """Return the frequency of the strongest peak in a residual that is not yet a line.

    With ``insist`` it need not stand out of the noise, and there always is one.
    """
    record = lines.record
    periodogram, variances = record.periodogram(residual), record.mean_squares(residual)
    # The highest that noise reaches, in so many bins and columns.
    by_chance = math.log(len(variances) * record.highest / record.resolution) + 2
    dominant = np.maximum(SETTINGS.dominant * record.counts / 2, by_chance / 2) * variances
    least = np.minimum(by_chance * periodogram.least_noise, dominant)
    least = np.maximum(least, SETTINGS.negligible**2 * len(record))
    frequencies, powers, columns = periodogram.peaks(
        SETTINGS.slowest * record.resolution, 0.0 if insist else least
    )
    noise = periodogram.noise_at(frequencies)[np.arange(len(columns)), columns]
    is_line = insist | (powers > np.minimum(by_chance * noise, dominant[columns]))
    for frequency in frequencies[is_line][: (4 + 2 * len(lines)) * len(variances)].tolist():
        if record.tells_apart(frequency, lines.frequencies):
            # A line meets its mirror image at Nyquist's frequency, where no slope would part them.
            return min(frequency, record.highest - record.resolution / SETTINGS.oversampling)
    return float(np.abs(lines.frequencies).max(initial=0)) + record.resolution if insist else None
