"""The times that a fit cannot vouch for, such as nights or weekends in which it saw no row."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats
from qecd._util.transforms import sums_at_even_frequencies
from qecd.learning.signal.aliases import aliases_of, doubted, strong_shifts
from qecd.learning.signal.harmonic_fit import HarmonicFit
from qecd.learning.signal.record import Periodogram, Record, sample_of
from qecd.learning.signal.settings import SETTINGS

POOR = "a large validation error"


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


@attrs.frozen
class Doubts:
    """Where a forecast may be far worse than its validation error. Times count from the epoch.

    Attributes:
        faults: What spoils every forecast, in a few words each.
        unseen: The parts of a cycle, such as nights, in which the record has no row.
        aliased: The times at which another count of cycles across the gaps gives another value.
        horizon: How far the frequencies keep the phases, unless the fit is poor anyway.
    """

    faults: tuple[str, ...] = ()
    unseen: tuple[Arc, ...] = ()
    aliased: tuple[Arc, ...] = ()
    horizon: float | None = None

    def about(self, times: Floats, span: float, unit: str) -> Iterator[tuple[Booleans, str]]:
        """Give each doubt that depends on the time: which it touches, and its cause and remedy."""
        is_told = np.zeros(len(times), dtype=bool)
        for arc in sorted(self.unseen, key=lambda arc: -arc.length / arc.period):
            is_unseen = arc.holds(times, SETTINGS.arc_margin) & ~is_told
            is_told |= is_unseen
            part = f"{arc.length / arc.period:.0%} of each period of"
            yield (
                is_unseen,
                "They fall at phases that the record never saw: "
                f"{part if arc.length < arc.period else 'between its rows, which come every'} "
                f"{arc.period:.4g} ({unit}). Forecast only at times like the record's, or measure "
                "at these too.",
            )
        if self.aliased:
            yield (
                np.any([arc.holds(times) for arc in self.aliased], axis=0),
                "The record does not settle how many cycles passed in its gaps, and an alias that "
                "fits as well gives other values. Add rows in the gaps, or fit one part alone.",
            )
        if self.horizon is not None:
            yield (
                np.abs(times) > self.horizon,
                f"The frequencies keep the phases only for {self.horizon - span / 2:.2g} ({unit}) "
                "beyond the record. Fit a longer one.",
            )


def doubts_of(
    record: Record, lines: HarmonicFit, sizes: Floats, error: float, length: float
) -> Doubts:
    """Return the doubts that a record's times and noise leave.

    Args:
        record: All the columns.
        lines: The fit in which the lines were found.
        sizes: The amplitude of each line, in the column where it is largest.
        error: The validation error. Smaller doubts are not worth a word.
        length: The record's unit of time, in the user's.
    """
    # The error in each line's phase that would matter, or infinity if none would.
    chords = max(SETTINGS.material, error) * math.sqrt(2) / np.maximum(sizes, 1e-30)
    angles = np.where(chords < 2, 2 * np.arcsin(np.minimum(chords, 2) / 2), np.inf)
    unseen, aliased = (
        tuple(Arc(*(length * float(number) for number in arc)) for arc in arcs)
        for arcs in (_unseen(record, lines, angles), _aliased(lines, angles))
    )
    horizon = length * _horizon(lines, angles) if error < SETTINGS.poor else math.inf
    return Doubts((), unseen, aliased, horizon if math.isfinite(horizon) else None)


def _unseen(record: Record, lines: HarmonicFit, angles: Floats) -> Iterator[Arc]:
    sparse = np.argsort(record.counts)[: SETTINGS.sparse_columns]
    sparse = sparse[record.counts[sparse] < (1 - SETTINGS.least_arc) * len(record)]
    for part in (record, *map(record.column, sparse)):
        yield from empty_arcs(part)
    distances = record.highest - record.folded(lines.frequencies[np.isfinite(angles)])
    if record.step and distances.min(initial=np.inf) < record.resolution / 4:
        # At Nyquist's frequency the rows show a cosine, but not the sine beside it.
        ticks = np.exp(1j * math.tau * record.times / record.step)
        yield Arc(record.step, float(np.angle(ticks.sum())) / math.tau * record.step, record.step)


def _aliased(lines: HarmonicFit, angles: Floats) -> Iterator[Arc]:
    record = lines.record
    for line in (line for line in doubted(lines) if math.isfinite(angles[line])):
        shifts, losses = aliases_of(lines, line)
        shifts = shifts[losses < SETTINGS.plausible][: SETTINGS.aliases_kept]
        if _is_crowded(lines, line):
            shifts = np.append(shifts, strong_shifts(record).min())
        for shift in shifts:
            # The alias agrees with the line where the rows are, and parts from it in between.
            agrees = float(np.angle(np.exp(1j * abs(shift) * record.times).sum()))
            turn = np.array([math.tau, agrees + angles[line], math.tau - 2 * angles[line]])
            yield Arc(*(turn / abs(shift)))


def _is_crowded(lines: HarmonicFit, line: int) -> bool:
    """Tell whether one campaign hardly parts a line from the next. Both may then be miscounted."""
    record = lines.record
    bins = np.abs(np.abs(lines.frequencies) - abs(lines.frequencies[line])) / record.resolution
    is_strong = lines.sizes > SETTINGS.crowding_size * lines.sizes[line]
    neighbours = np.sum(is_strong & (bins < SETTINGS.crowded * record.blur)) - 1
    is_exact = lines.misfits.max() < SETTINGS.rounding and neighbours < 2
    return record.blur > 2 and neighbours > 0 and not is_exact


def _horizon(lines: HarmonicFit, angles: Floats) -> float:
    """Return when two standard errors of some line's frequency come to matter."""
    errors = 1 / np.sqrt(2 + 2 * lines.signal_to_noise) / lines.record.times.std()
    spread = lines.indices @ np.linalg.pinv(lines.indices / errors[:, None])
    validated = float(np.ptp(lines.record.times)) * (0.5 + 2 * SETTINGS.held_out)
    return max(float((angles / (2 * np.linalg.norm(spread, axis=1))).min()), validated)
