"""A record that is ready to be fitted: without units, with its resolution and its periodogram."""

from __future__ import annotations

import functools
import math
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels
from qecd._util.transforms import sums_at_even_frequencies, uneven_sums
from qecd.errors import InputError
from qecd.learning.signal.settings import SETTINGS


@attrs.frozen(eq=False)
class Periodogram:
    """Power at the frequencies 0, spacing, 2 spacing, …. White noise gives its variance.

    Attributes:
        spacing: The step between frequencies.
        power: A row for each column of the record.
        band: How many frequencies share one estimate of the noise.
    """

    spacing: float
    power: Floats
    band: int

    def noise_at(self, frequencies: Floats) -> Floats:
        """Return the continuum of each column. Lines do not raise it, as it comes from medians."""
        centres, logs = self._continuum
        places = np.interp(np.abs(frequencies) / self.spacing, centres, np.arange(len(centres)))
        below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
        return np.asarray(np.exp(logs[below] + (places % 1)[:, None] * (logs[above] - logs[below])))

    def peaks(self, lowest: float, least: Floats | float = 0.0) -> tuple[Floats, Floats, Labels]:
        """Return the frequency, the power and the column of each peak, the strongest first.

        Args:
            lowest: The lowest frequency that counts.
            least: The least power that counts, in each column.
        """
        below, power, above = self.power[:, :-2], self.power[:, 1:-1], self.power[:, 2:]
        is_peak = (power > below) & (power >= above) & (power > np.reshape(least, (-1, 1)))
        columns, k = places = np.nonzero(is_peak)
        below, power, above = below[places], power[places], above[places]
        frequencies = (k + 1 + (below - above) / (below - 2 * power + above) / 2) * self.spacing
        order = np.argsort(-power)
        order = order[frequencies[order] >= lowest]
        return frequencies[order], power[order], columns[order]

    @property
    def least_noise(self) -> Floats:
        """The lowest point of each column's continuum."""
        return np.asarray(np.exp(self._continuum[1].min(axis=0)))

    @functools.cached_property
    def _continuum(self) -> tuple[Floats, Floats]:
        # Red noise is steep near 0, so the first bands are narrower.
        band, (columns, size) = self.band, self.power.shape
        edges = [edge for edge in (0, band // 6, band // 2, band) if 2 * edge < size]
        count = max(1, (size - edges[-1]) // band)
        width = (size - edges[-1]) // count
        wide = self.power[:, edges[-1] : edges[-1] + count * width].reshape(columns, count, width)
        narrow = np.split(self.power[:, None], edges[1:], axis=2)[:-1]
        medians = np.hstack([_median(bands) for bands in (*narrow, wide)]).T
        bounds = np.append(edges, edges[-1] + width * np.arange(1, count + 1))
        # The median of an exponential law is ln 2 times its mean.
        return (bounds[1:] + bounds[:-1]) / 2, np.log(medians / math.log(2) + 1e-26)


def _median(bands: Floats) -> Floats:
    """Return the median along the last axis. On short rows, a sort is quicker than np.median."""
    ordered, size = np.sort(bands), bands.shape[-1]
    return np.asarray(ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / 2


@attrs.frozen(eq=False)
class Record:
    """Columns of values, each of about unit size and round 0.

    Attributes:
        times: In rising order, and round 0.
        values: A row for each time, with NaN in the gaps.
    """

    times: Floats
    values: Floats

    def __len__(self) -> int:
        return len(self.times)

    def column(self, number: int) -> Record:
        """Return one column, without its gaps."""
        if self.values.shape[1] == 1 and self.is_seen.all():
            return self
        rows = self.is_seen[:, number]
        return Record(self.times[rows], self.values[rows, number, None])

    @functools.cached_property
    def is_seen(self) -> Booleans:
        """Which cells hold a value."""
        return ~np.isnan(self.values)

    @functools.cached_property
    def counts(self) -> Floats:
        """The number of values in each column, or 1 if it has none."""
        return np.asarray(np.maximum(self.is_seen.sum(axis=0), 1.0))

    @functools.cached_property
    def has_gaps(self) -> bool:
        """Whether any cell is empty."""
        return not self.is_seen.all()

    @functools.cached_property
    def filled(self) -> Floats:
        """The values, with 0 in the gaps."""
        return self.without_gaps(self.values)

    @functools.cached_property
    def variances(self) -> Floats:
        """The variance of each column."""
        return self.mean_squares(
            self.without_gaps(self.values - self.filled.sum(axis=0) / self.counts)
        )

    def without_gaps(self, cells: Floats) -> Floats:
        """Return an array like the values, with 0 where they have gaps."""
        return np.where(self.is_seen, cells, 0) if self.has_gaps else cells

    def mean_squares(self, residual: Floats) -> Floats:
        """Return the mean square of each column of an array that has 0 in the gaps."""
        return np.asarray(np.einsum("nc,nc->c", residual, residual) / self.counts)

    def grams(self, design: Floats) -> Floats:
        """Return designᵀ design over the rows of each column; or once, if all have every row."""
        gram = design.T @ design
        if not self.has_gaps:
            return np.asarray(gram[None])
        return np.array([gram - (gaps := design[~seen]).T @ gaps for seen in self.is_seen.T])

    @functools.cached_property
    def resolution(self) -> float:
        """One bin: the frequency that turns once over the record."""
        return math.tau / float(np.ptp(self.times))

    @functools.cached_property
    def blur(self) -> float:
        """Over how many bins a line spreads: 1, or more if the record comes in distant parts."""
        steps, span = np.diff(np.unique(self.times)), float(np.ptp(self.times))
        is_long = steps > max(SETTINGS.long_gap * span, 10 * float(np.median(steps)))
        return span / float(steps[~is_long].sum())

    @functools.cached_property
    def step(self) -> float | None:
        """The step of an even grid on which the times lie, with or without gaps, if one exists."""
        distinct = np.unique(self.times)
        steps = np.diff(distinct)
        # Rounded times, and months, give the usual step well only as a mean.
        usual = steps[np.abs(steps / np.sort(steps)[len(steps) // 2] - 1) < 0.25].mean()
        for step in (usual, *steps.min() / np.arange(1, 5)):
            ticks = np.append(0, np.cumsum(np.rint(steps / step)))
            if ticks[-1] <= 2 * self._most_bins:
                line = np.polynomial.Polynomial.fit(ticks, distinct, 1)
                if np.abs(line(ticks) - distinct).max() < SETTINGS.jitter * step:
                    return float(line(1) - line(0))
        return None

    @functools.cached_property
    def highest(self) -> float:
        """The highest frequency to search.

        On an even grid that is Nyquist's. Uneven times can see far past it.
        """
        if self.step:
            return math.pi / self.step
        nyquist = math.pi / float(np.median(np.diff(np.unique(self.times))))
        cheap = SETTINGS.cheap_bins * self.resolution / self.values.shape[1]
        affordable = np.clip(cheap, 2 * nyquist, SETTINGS.most_nyquists * nyquist)
        return float(min(affordable, self._most_bins * self.resolution))

    @property
    def _most_bins(self) -> int:
        return max(SETTINGS.most_bins, 2 * len(self))

    @functools.cached_property
    def window(self) -> tuple[Floats, Floats]:
        """How far a line's false peaks lie from it, the strongest first, and their share of power.

        They come from any pattern in the times, such as nights, weekends or two campaigns.
        """
        shifts, powers, _ = self.periodogram(np.ones((len(self), 1))).peaks(self.resolution / 2)
        return shifts, powers / len(self)

    def folded(self, frequencies: Floats) -> Floats:
        """Return the lowest frequencies that look the same as these at the record's times."""
        if not self.step:
            return np.abs(frequencies)
        return np.asarray(np.abs((frequencies + self.highest) % (2 * self.highest) - self.highest))

    def tells_apart(self, frequency: float, others: Floats) -> bool:
        """Tell whether the record is long enough to separate a line from others, and from 0."""
        folded = self.folded(np.append(others, [0, frequency]))
        return bool(np.abs(folded[:-1] - folded[-1]).min() >= self._separation)

    @functools.cached_property
    def _separation(self) -> float:
        return self.resolution * max(SETTINGS.separation, SETTINGS.blurred_separation * self.blur)

    def power_at(self, residual: Floats, frequencies: Floats) -> Floats:
        """Return the periodogram of each column at any frequencies."""
        return np.asarray(np.abs(uneven_sums(self.times, residual, frequencies)) ** 2 / self.counts)

    def periodogram(self, residual: Floats) -> Periodogram:
        """Return the periodogram on a fine, even grid, which ends just past the highest."""
        spacing = self.resolution / SETTINGS.oversampling
        count = max(int(self.highest / spacing) + 3, 4 * SETTINGS.oversampling)
        sums = sums_at_even_frequencies(spacing * self.times, residual, count)
        counts = self.counts[:, None] if len(sums) == len(self.counts) else len(self)
        band = round(SETTINGS.band * SETTINGS.oversampling * self.blur)
        return Periodogram(spacing, (sums.real**2 + sums.imag**2) / counts, band)


def sample_of(count: int) -> Labels:
    """Return enough rows to judge by, at random so that no line folds onto another."""
    return np.sort(np.random.default_rng(0).permutation(count)[: SETTINGS.sample])


@attrs.frozen(eq=False)
class Scaling:
    """A record without units, and the way back.

    Attributes:
        record: The columns that vary, each with deviation 1, over a time of 1.
        varying: Which columns those are.
        centres: The mean of every column.
        scales: The deviation of each column that varies.
        epoch: The middle of the record.
        length: The time that it spans.
    """

    record: Record
    varying: Labels
    centres: Floats
    scales: Floats
    epoch: float
    length: float

    @classmethod
    def of(cls, times: Floats, cells: Floats) -> Scaling:
        """Scale values of the shape (rows, columns), with NaN in their gaps."""
        lowest, highest = np.nanmin(cells, axis=0), np.nanmax(cells, axis=0)
        centres, ranges = lowest / 2 + highest / 2, highest / 2 - lowest / 2
        varying = np.flatnonzero(ranges > 4 * np.spacing(np.abs(centres)))
        if not len(varying):
            raise InputError(
                f"The values are constant, at {centres[0]:g}, so they have no frequency to fit."
            )
        values = (cells[:, varying] - centres[varying]) / ranges[varying]  # so no square overflows
        means, deviations = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        centres[varying] += means * ranges[varying]
        epoch, length = float(times[0] + times[-1]) / 2, float(times[-1] - times[0])
        record = Record((times - epoch) / length, (values - means) / deviations)
        return cls(record, varying, centres, deviations * ranges[varying], epoch, length)

    def to_times(self, times: Any) -> Any:
        """Return the record's times as the user's."""
        return self.epoch + self.length * times

    def to_units(self, sizes: Any) -> Any:
        """Return amplitudes or offsets in the user's units, with 0 for each constant column."""
        scaled = np.zeros((*sizes.shape[:-1], len(self.centres)), dtype=sizes.dtype)
        scaled[..., self.varying] = sizes * self.scales
        return scaled
