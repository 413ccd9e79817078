"""Find the parts of a cycle, such as nights or weekends, in which a record has no row."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qecd._util.arrays import Booleans, Floats
from qecd._util.transforms import sums_at_even_frequencies
from qecd.learning.signal.periodogram import Periodogram
from qecd.learning.signal.record import Record, sample_of
from qecd.learning.signal.settings import SETTINGS


class Arc(NamedTuple):
    """A stretch of time that comes again in every period."""

    period: float
    start: float
    length: float

    def holds(self, times: Floats, margin: float = 0.0) -> Booleans:
        """Tell which times lie in it, further than a share of its length from its ends."""
        places = (times - self.start) % self.period / self.length
        return (margin < places) & (places < 1 - margin)


def empty_arcs(record: Record) -> Iterator[Arc]:
    """Fold the times at each period of their pattern, and find any wide gap."""
    times, found = np.unique(record.times), list[Arc]()
    step = _usual_step(record, times)
    if np.diff(times).max() < 1.5 * step:
        return
    for frequency in _pattern_frequencies(times, math.pi / step if step else record.highest):
        gap = _widest_gap(times, _best_period(record, times, frequency))
        # A row stands for a whole step. Irregular times have no sharp edges.
        edge = step / 2 or SETTINGS.arc_margin * gap.length
        arc = Arc(gap.period, gap.start + edge, gap.length - 2 * edge)
        is_wide = arc.length > max(SETTINGS.least_arc * arc.period, step / 2)
        is_pattern = is_wide and _recurs(times, arc, step) and not _is_chance(times, gap, step)
        if is_pattern and _is_new(gap, found):
            found.append(gap)
            yield arc


def _usual_step(record: Record, times: Floats) -> float:
    """Return the step of the record's grid, or that which most rows roughly keep to, or else 0."""
    steps = np.diff(times)
    is_usual = np.abs(steps / np.median(steps) - 1) < 0.3
    return record.step or (float(steps[is_usual].mean()) if is_usual.mean() > 0.6 else 0.0)


def _pattern_frequencies(times: Floats, highest: float) -> Floats:
    """Return those at which the times differ most from even ones, in rising order."""
    even = np.linspace(times[0], times[-1], len(times))
    spacing = math.tau / float(np.ptp(times)) / SETTINGS.oversampling
    signs = np.repeat([[1.0], [-1.0]], len(times), axis=0)
    count = int(highest / spacing) + 3
    sums = sums_at_even_frequencies(spacing * np.append(times, even), signs, count)
    peaks = Periodogram(spacing, np.abs(sums) ** 2, count).peaks(
        2 * SETTINGS.oversampling * spacing
    )
    return np.sort(peaks[0][: SETTINGS.patterns])


def _best_period(record: Record, times: Floats, frequency: float) -> float:
    """Return the period near a peak that opens the widest gap. Whole steps win a tie."""
    periods = math.tau / (frequency + record.resolution * np.linspace(-0.25, 0.25, 41))
    if record.step:
        periods = np.append(record.step * np.unique(np.rint(periods / record.step)), periods)
    some = times[sample_of(len(times))]
    shares = np.array([_widest_gap(some, period).length / period for period in periods])
    return float(periods[shares.round(9).argmax()])


def _is_chance(times: Floats, gap: Arc, step: float) -> bool:
    """Tell whether random times, or regular ones with rows lost at random, could leave this gap."""
    count, span = len(times), float(np.ptp(times))
    if not step:
        return count * (1 - gap.length / gap.period) ** (count - 1) > SETTINGS.chance[0]
    lost = max(1 - count / (span / step + 1), 0)
    return bool(lost ** ((gap.length / step - 1) * (span // gap.period)) > SETTINGS.chance[1])


def _widest_gap(times: Floats, period: float) -> Arc:
    phases = np.sort(times % period)
    gaps = np.diff(phases, append=phases[0] + period)
    return Arc(period, phases[gaps.argmax()], gaps.max())


def _is_new(gap: Arc, longer: list[Arc]) -> bool:
    """Tell whether a gap is more than a harmonic of one so wide that it holds its harmonics."""
    ratios = [other.period / gap.period for other in longer if other.length > other.period / 2]
    return not any(ratio < 4.5 and abs(ratio - round(ratio)) < 0.02 for ratio in ratios)


def _recurs(times: Floats, arc: Arc, step: float) -> bool:
    """Tell whether rows come in many cycles, or in a few that follow each other and are alike."""
    cycles, firsts = np.unique(
        (times - arc.start - arc.length / 2) // arc.period, return_index=True
    )
    if len(cycles) >= SETTINGS.many_cycles:
        return True
    covered = np.median([np.ptp(part) + step for part in np.split(times, firsts[1:])])
    return bool(np.ptp(cycles) < len(cycles) >= 3 and covered > 0.9 * (arc.period - arc.length))
