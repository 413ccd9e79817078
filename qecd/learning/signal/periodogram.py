"""The power of a record at each frequency: its peaks, and the noise between them."""

import functools
import math

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels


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
