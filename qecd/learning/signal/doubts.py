"""The times that a fit cannot vouch for."""

from __future__ import annotations

import math
from collections.abc import Iterator

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats
from qecd.learning.signal.aliases import aliases_of, doubted, strong_shifts
from qecd.learning.signal.arcs import Arc, empty_arcs
from qecd.learning.signal.harmonic_fit import HarmonicFit
from qecd.learning.signal.record import Record
from qecd.learning.signal.settings import SETTINGS

POOR = "a large validation error"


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
