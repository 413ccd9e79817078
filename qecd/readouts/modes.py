"""What the debiased and the calibrated readout share. ``docs/explanation/readouts.md`` has both."""

import abc
import itertools
import math
from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels, Values
from qecd._util.messages import warn_user
from qecd._util.validation import shown
from qecd.algebra.observable import Observable, from_parts, from_series, real_parts
from qecd.algebra.series import FourierSeries
from qecd.errors import ResolutionWarning, TooLargeError
from qecd.limits import MAX_EXACT_PREPARATION_QUBITS
from qecd.readouts.measurements import Measurements
from qecd.readouts.scheme import Scheme

GAIN_FLOOR = 1e-4
"""Dividing by a smaller gain would lift rounding errors towards 1e-10."""

_NEGLIGIBLE = 1e-10
_HARMLESS_TO_SPREAD = 1e-3
_MOST_SQUARED = 512  # the square of more modes would take far longer than the estimate


@attrs.frozen(eq=False)
class ModeScheme(Scheme):
    """Divides each Fourier mode of f by its *gain*, the factor by which the circuit damps it."""

    _cause_of_loss: ClassVar[str]
    _cure: ClassVar[str]

    uses_modes = True

    @abc.abstractmethod
    def _gains(self, modes: Labels, data: Measurements) -> tuple[Values, Booleans]:
        """Return the gain of each mode, and whether it is safe to divide by."""

    def _average(self, series: FourierSeries, data: Measurements) -> Floats:
        """Return two rows: the mean of a series that has been divided, and its error."""
        return data.average(from_series(series, "f").real)

    def estimate(self, f: Observable, data: Measurements, *, from_measure: bool) -> Values:  # noqa: D102
        parts = real_parts(f)
        results, lost = zip(*(self._divided(part.series, data) for part in parts), strict=True)
        mean, stderr = from_parts(results)
        shortfall = math.hypot(*(part.series.shortfall for part in parts))
        self._warn_of_loss(f, lost, shortfall, data, stderr, is_point=not from_measure)
        spreads = [
            self._spread(part.series, means, data) if from_measure else np.zeros(data.n_times)
            for part, (means, _) in zip(parts, results, strict=True)
        ]
        return np.array([mean, stderr, from_parts(spreads)])

    def _spread(self, series: FourierSeries, means: Floats, data: Measurements) -> Floats:
        """Estimate the square of a real series too. NaN stands for one that is out of reach."""
        unknown, centre = np.full(data.n_times, np.nan), float(means.mean())
        centred = (from_series(series, "f") - centre).series
        if len(centred.coefficients) > _MOST_SQUARED:
            return unknown
        unit = centred.unit
        square = centred.scaled(1 / unit) * centred.scaled(1 / unit)
        try:
            (squares, _), lost = self._divided(square, data)
        except TooLargeError:
            return unknown
        if np.abs(lost.coefficients).sum() > _HARMLESS_TO_SPREAD * np.abs(squares).max():
            return unknown
        return np.asarray(unit * np.sqrt(np.maximum(squares - ((means - centre) / unit) ** 2, 0)))

    def _divided(self, series: FourierSeries, data: Measurements) -> tuple[Floats, FourierSeries]:
        """Return the mean of a real series and its error, and the modes that some time lacks."""
        modes, coefficients = series.wavevectors, series.coefficients
        results, is_lost = [], np.zeros(len(modes), dtype=bool)
        for block in data.by_calibration():
            gains, kept = self._gains(modes, block)
            divided = FourierSeries(modes[kept], coefficients[kept] / gains[kept])
            results.append(
                self._average(divided, block) if kept.any() else np.zeros((2, block.n_times))
            )
            is_lost |= ~kept
        return np.hstack(results), FourierSeries(modes[is_lost], coefficients[is_lost])

    def _warn_of_loss(
        self,
        f: Observable,
        lost: Sequence[FourierSeries],
        shortfall: float,
        data: Measurements,
        stderr: Values,
        *,
        is_point: bool,
    ) -> None:
        size = math.hypot(*(np.abs(part.coefficients).sum() for part in lost))
        noise = np.nan_to_num(np.abs(stderr).min())
        harmless = max(_NEGLIGIBLE * np.abs(f.series.coefficients).max(), noise / 100)
        if size <= harmless:
            return
        sizes = np.abs(np.concatenate([part.coefficients for part in lost]))
        rising = np.argsort(sizes)
        that_matter = rising[sizes[rising].cumsum() > harmless]
        highest = np.abs(np.concatenate([part.wavevectors for part in lost]))[that_matter].max(
            axis=0
        )
        widths = [size.bit_length() - 1 for size in data.shape]
        needed = [int(k).bit_length() + 1 for k in highest]  # |k| < N/2
        qubits = ",".join(map(str, np.maximum(needed, widths)))
        if any(need > width for need, width in zip(needed, widths, strict=True)):
            is_wide = max(needed) > MAX_EXACT_PREPARATION_QUBITS
            how = ' and preparation="hadamard"' if is_wide else ""
            cause = "the registers are too small to resolve"
            remedy = f"They need {qubits} qubits{how}."
        else:
            cause = self._cause_of_loss
            remedy = (
                f'They fit in {qubits} qubits, but need {self._cure}, or preparation="hadamard".'
            )
            if is_point:
                remedy += ' From a point, readout="peak" needs no modes.'
        if shortfall > harmless:
            remedy += f' Even then it may be off by {shortfall:.2g}: try readout="plain".'
        warn_user(
            f"The estimate of {shown(f.name)} may be off by {size + shortfall:.2g}. It leaves "
            f"out modes, up to wavenumber {highest.max()}, that {cause}. {remedy}",
            ResolutionWarning,
        )


def even_shifts(counts: Sequence[int]) -> Floats:
    """Return the grid with so many evenly spaced shifts of each angle, in turns."""
    return np.array(list(itertools.product(*(np.arange(count) / count for count in counts))))
