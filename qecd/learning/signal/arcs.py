"""Find the parts of a cycle, such as nights or weekends, in which a record has no row."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qecd._util.arrays import Booleans, Floats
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
    step = record.step or 0.0  # a row on a grid stands for a whole step
    if np.diff(times).max() < 1.5 * step:
        return
    for frequency in np.sort(record.window[0][: SETTINGS.patterns]):
        # The window's peak is only near the period, which is the one that opens the widest gap.
        periods = math.tau / (frequency + record.resolution * np.linspace(-0.25, 0.25, 41))
        if step:  # a whole number of steps comes first, so that it wins a tie
            periods = np.append(step * np.unique(np.rint(periods / step)), periods)
        some = times[sample_of(len(times))]
        shares = np.array([_widest_gap(some, period).length / period for period in periods])
        gap = _widest_gap(times, periods[shares.round(9).argmax()])
        edge = step / 2 or SETTINGS.arc_margin * gap.length  # uneven times have no sharp edges
        arc = Arc(gap.period, gap.start + edge, gap.length - 2 * edge)
        is_chance = len(times) * (1 - gap.length / gap.period) ** (len(times) - 1) > SETTINGS.chance
        is_wide = arc.length > max(SETTINGS.least_arc * arc.period, step / 2)
        if is_wide and not is_chance and _recurs(times, arc, step) and _is_new(gap, found):
            found.append(gap)
            yield arc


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
