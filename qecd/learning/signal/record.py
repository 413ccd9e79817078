"""A record that is ready to be fitted, and what its times can resolve."""

import functools
import math

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.transforms import sums_at_even_frequencies, uneven_sums
from qecd.learning.signal.periodogram import Periodogram
from qecd.learning.signal.settings import SETTINGS


@attrs.frozen(eq=False)
class Record:
    """Values of about unit size, at times in rising order that lie round 0."""

    times: Floats
    values: Floats

    def __len__(self) -> int:
        return len(self.times)

    @functools.cached_property
    def resolution(self) -> float:
        """One bin: the frequency that turns once over the record."""
        return math.tau / float(np.ptp(self.times))

    @functools.cached_property
    def highest(self) -> float:
        """The highest frequency to search.

        On an even grid, with or without gaps, that is Nyquist's. Uneven times can see far past it.
        """
        steps = np.diff(np.unique(self.times))
        most_bins = max(SETTINGS.most_bins, 2 * len(self))
        usual = float(np.median(steps))
        for step in (usual, float(steps.min())):
            ticks = np.append(0, np.cumsum(np.rint(steps / step)))
            if ticks[-1] <= 2 * most_bins:
                line = np.polynomial.Polynomial.fit(ticks, np.unique(self.times), 1)
                if np.abs(line(ticks) - np.unique(self.times)).max() < SETTINGS.jitter * step:
                    return math.pi / float(line(1) - line(0))
        nyquist = math.pi / usual
        affordable = np.clip(
            SETTINGS.cheap_bins * self.resolution, 2 * nyquist, SETTINGS.most_nyquists * nyquist
        )
        return float(min(affordable, most_bins * self.resolution))

    @functools.cached_property
    def has_aliases(self) -> bool:
        """Whether the times are so patterned that a line has strong false peaks."""
        window = self.periodogram(np.ones(len(self))).peaks(self.resolution)[1]
        return bool(window.max(initial=0) > SETTINGS.strong_alias * len(self))

    def tells_apart(self, frequency: float, others: Floats) -> bool:
        """Tell whether the record is long enough to separate a line from others, and from 0."""
        gaps = np.abs(abs(frequency) - np.abs(np.append(others, 0)))
        return bool(gaps.min() >= SETTINGS.separation * self.resolution)

    def power_at(self, residual: Floats, frequencies: Floats) -> Floats:
        """Return the periodogram at any frequencies. White noise gives its variance, on average."""
        return np.asarray(np.abs(uneven_sums(self.times, residual, frequencies)) ** 2 / len(self))

    def periodogram(self, residual: Floats) -> Periodogram:
        """Return the periodogram on a fine, even grid."""
        spacing = self.resolution / SETTINGS.oversampling
        count = max(int(self.highest / spacing), 4 * SETTINGS.oversampling)
        sums = sums_at_even_frequencies(spacing * self.times, residual, count)
        return Periodogram(spacing, np.abs(sums) ** 2 / len(self))
