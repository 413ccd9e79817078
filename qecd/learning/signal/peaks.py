"""Find a record's lines one by one, each with a frequency of its own."""

import math

import numpy as np

from qecd._util.arrays import Floats
from qecd.learning.signal.harmonic_fit import HarmonicFit
from qecd.learning.signal.record import Record
from qecd.learning.signal.settings import SETTINGS

_ALIASES = 4


def free_lines(record: Record) -> HarmonicFit:
    """Take out the strongest peak again and again, while one stands out of the noise."""
    lines = HarmonicFit.free(record, [])
    residual = lines.residual
    for count in range(1, min(SETTINGS.refined_at[-1], max(1, len(record) // 6)) + 1):
        if not (found := likely_lines(lines, residual, insist=count == 1)):
            break
        lines = lines.with_free_line(found[0])
        if record.has_aliases and count <= SETTINGS.doubted_lines:
            residual = (lines := _without_aliases(lines.refined(3))).residual
        elif count in SETTINGS.refined_at:
            residual = (lines := lines.refined(3)).residual
        else:
            residual = HarmonicFit.free(Record(record.times, residual), found[:1]).residual
    lines = lines.refined(5).resolved()
    lines = lines.significant(np.full(len(lines), math.log(record.highest / record.resolution)))
    return HarmonicFit.free(record, np.abs(lines.frequencies))


def likely_lines(lines: HarmonicFit, residual: Floats, *, insist: bool) -> list[float]:
    """Return the frequencies of the strongest peaks in a residual that are not yet lines.

    With ``insist`` they need not stand out of the noise, and there is at least one.
    """
    record = lines.record
    periodogram = record.periodogram(residual)
    frequencies, powers = periodogram.peaks(SETTINGS.slowest * record.resolution)
    by_chance = math.log(record.highest / record.resolution) + 2  # the highest of so many bins
    is_line = powers > by_chance * periodogram.noise_at(frequencies)
    is_line |= powers > max(SETTINGS.dominant * len(record) / 2, by_chance / 2) * residual.var()
    is_line = insist | (is_line & (powers > SETTINGS.negligible**2 * len(record)))
    strongest = frequencies[is_line][np.argsort(-powers[is_line])[: _ALIASES + 2 * len(lines)]]
    found = [line for line in strongest.tolist() if record.tells_apart(line, lines.frequencies)]
    if insist and not found:
        return [np.abs(lines.frequencies).max(initial=0) + record.resolution]
    return found[:_ALIASES]


def _without_aliases(lines: HarmonicFit) -> HarmonicFit:
    """Try each line at its rival peaks. The highest is often an alias, until others are out."""
    for k in range(len(lines)):
        others = HarmonicFit.free(lines.record, np.delete(lines.basis, k))
        for frequency in likely_lines(others, others.residual, insist=True):
            if lines.record.tells_apart(frequency, lines.basis):
                rival = HarmonicFit.free(
                    lines.record, np.insert(others.basis, k, frequency)
                ).refined(3)
                lines = min(lines, rival, key=lambda fit: float(np.linalg.norm(fit.residual)))
    return lines
