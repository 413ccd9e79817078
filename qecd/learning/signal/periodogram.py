"""The power of a record at each frequency: its peaks, and the noise between them."""

import functools
import math

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd.learning.signal.settings import SETTINGS


@attrs.frozen(eq=False)
class Periodogram:
    """Power at the frequencies 0, spacing, 2 spacing, …."""

    spacing: float
    power: Floats

    def noise_at(self, frequencies: Floats) -> Floats:
        """Return the level of the continuum. Lines do not raise it, since it comes from medians."""
        centres, logs = self._continuum
        return np.asarray(np.exp(np.interp(np.abs(frequencies) / self.spacing, centres, logs)))

    def peaks(self, lowest: float) -> tuple[Floats, Floats]:
        """Return the frequency and the power of each peak above a frequency."""
        below, power, above = self.power[:-2], self.power[1:-1], self.power[2:]
        k = np.flatnonzero((power > below) & (power >= above))
        offsets = (below[k] - above[k]) / (below[k] - 2 * power[k] + above[k]) / 2
        frequencies = (k + 1 + offsets) * self.spacing
        return frequencies[frequencies >= lowest], power[k][frequencies >= lowest]

    @functools.cached_property
    def _continuum(self) -> tuple[Floats, Floats]:
        # Red noise is steep near 0, so the first bands are narrower.
        band, size = SETTINGS.band * SETTINGS.oversampling, len(self.power)
        edges = [edge for edge in (0, band // 6, band // 2, band) if 2 * edge < size]
        count = max(1, (size - edges[-1]) // band)
        width = (size - edges[-1]) // count
        wide = self.power[edges[-1] : edges[-1] + count * width].reshape(count, width)
        narrow = np.split(self.power, edges[1:])[:-1]
        medians = np.append(list(map(np.median, narrow)), np.median(wide, axis=1))
        bounds = np.append(edges, edges[-1] + width * np.arange(1, count + 1))
        # The median of an exponential law is ln 2 times its mean.
        return (bounds[1:] + bounds[:-1]) / 2, np.log(medians / math.log(2) + 1e-26)
