"""Least squares for spectral lines whose frequencies are tied to a few basic ones."""

from __future__ import annotations

import functools

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Booleans, Complexes, Floats, Labels
from qecd.learning.signal.record import Periodogram, Record
from qecd.learning.signal.settings import SETTINGS

_ROUNDING = 1e-26  # of a mean square


def waves(times: Floats, frequencies: Floats) -> Floats:
    """Return the columns 1, then the cosine and the sine of each frequency."""
    phases = np.outer(times, frequencies)
    design = np.ones((len(times), 1 + 2 * len(frequencies)))
    design[:, 1::2], design[:, 2::2] = np.cos(phases), np.sin(phases)
    return design


@attrs.frozen(eq=False)
class HarmonicFit:
    """The best fit to each column of a record of a constant and one wave for each index.

    A ridge holds back any mix of waves that the record sees less well than its noise, since that
    mix could cancel in the data and part later.

    Attributes:
        record: The data.
        basis: The basic frequencies.
        indices: Each line's frequency is its row times the basis.
        least_ridge: The least ridge for each row, in all columns or in each.
    """

    record: Record
    basis: Floats
    indices: Labels
    least_ridge: Floats | float = 1e-12

    @classmethod
    def free(cls, record: Record, frequencies: ArrayLike) -> HarmonicFit:
        """Return lines that each have a basic frequency of their own."""
        basis = np.array(frequencies, dtype=float)
        return cls(record, basis, np.eye(len(basis), dtype=int))

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def frequencies(self) -> Floats:
        """The frequency of each line, which may be negative."""
        return np.asarray(self.indices @ self.basis)

    @property
    def means(self) -> Floats:
        """The constant of each column."""
        return np.asarray(self._solution[0])

    @property
    def amplitudes(self) -> Complexes:
        """The c of Re c exp(iνt), with a row for each line."""
        return np.asarray(self._solution[1::2] - 1j * self._solution[2::2])

    @property
    def sizes(self) -> Floats:
        """The size of each line, in the column where it is largest."""
        return np.asarray(np.abs(self.amplitudes).max(axis=1))

    @functools.cached_property
    def residual(self) -> Floats:
        """The data minus the fit, with 0 in the gaps."""
        return self.record.without_gaps(self.record.values - self._design @ self._solution)

    @functools.cached_property
    def misfits(self) -> Floats:
        """The mean square of each column's residual."""
        return self.record.mean_squares(self.residual) + _ROUNDING

    @property
    def deviance(self) -> float:
        """Minus twice the log likelihood, if each column has white noise of its own size."""
        return float(self.record.counts @ np.log(self.misfits))

    @functools.cached_property
    def periodogram(self) -> Periodogram:
        """The periodogram of the residual."""
        return self.record.periodogram(self.residual)

    def predict(self, times: Floats) -> Floats:
        """Return the fit at any times."""
        return np.asarray(waves(times, self.frequencies) @ self._solution)

    def part(self, lines: Booleans) -> Floats:
        """Return the residual plus some of the lines: the data, less all the others."""
        chosen = np.append(False, np.repeat(lines, 2))
        return self.record.without_gaps(
            self.residual + self._design[:, chosen] @ self._solution[chosen]
        )

    def only(self, kept: Booleans) -> HarmonicFit:
        """Return the fit with some of the lines."""
        return self if kept.all() else attrs.evolve(self, indices=self.indices[kept])

    def with_free_line(self, frequency: float) -> HarmonicFit:
        """Add a line with a basic frequency of its own."""
        indices = np.pad(self.indices, (0, 1))
        indices[-1, -1] = 1
        return HarmonicFit(self.record, np.append(self.basis, frequency), indices)

    def with_line_at(self, line: int, frequency: float) -> HarmonicFit:
        """Move the basis by as little as puts one line at this frequency."""
        index = self.indices[line]
        shift = (frequency - index @ self.basis) * index / (index @ index)
        return attrs.evolve(self, basis=self.basis + shift)

    def resolved(self) -> HarmonicFit:
        """Drop lines that are too close to an earlier one. They would cancel only in the data.

        Lines that keep to different columns cannot cancel, so they may lie close.
        """
        kept, frequencies = np.ones(len(self), dtype=bool), self.frequencies
        sizes = np.abs(self.amplitudes)
        for k, frequency in enumerate(frequencies):
            shared = np.minimum(sizes[:k], sizes[k]).max(axis=1)
            is_rival = shared >= SETTINGS.overlap * np.minimum(
                sizes[:k].max(axis=1), sizes[k].max()
            )
            kept[k] = self.record.tells_apart(frequency, frequencies[:k][kept[:k] & is_rival])
        return (
            self.only(kept)
            if kept.any()
            else HarmonicFit.free(self.record, [self.record.resolution])
        )

    def significant(self, thresholds: Floats) -> HarmonicFit:
        """Drop lines, the weakest first, until each stands above some column's noise by enough.

        Two lines that the record cannot tell apart are both weak by this measure, until one goes.
        The last line always stays.
        """
        noise, kept = self.periodogram.noise_at(self.frequencies), np.ones(len(self), dtype=bool)
        inverses, solution = self._inverses.copy(), self._solution.T[:, :, None].copy()
        thresholds = thresholds + np.log(len(solution))  # each column is one more chance
        while kept.sum() > 1:
            ratios = _powers(inverses, solution[..., 0], kept) / noise[kept]
            margins = ratios.max(axis=1) - thresholds[kept]
            if margins.min() >= 0:
                break
            worst = np.flatnonzero(kept)[margins.argmin()]
            kept[worst], pair = False, slice(1 + 2 * worst, 3 + 2 * worst)
            gains = inverses[:, :, pair] @ np.linalg.pinv(inverses[:, pair, pair], hermitian=True)
            solution -= gains @ solution[:, pair]
            inverses -= gains @ inverses[:, pair]
        return self.only(kept)

    @property
    def signal_to_noise(self) -> Floats:
        """The power of each line over that of the continuum, in the column where that is most."""
        powers = _powers(self._inverses, self._solution.T, np.ones(len(self), dtype=bool))
        return np.asarray((powers / self.periodogram.noise_at(self.frequencies)).max(axis=1))

    def refined(self, most_steps: int) -> HarmonicFit:
        """Adjust all the basic frequencies together, with the amplitudes projected out.

        These are Gauss-Newton steps in a trust region. SciPy's would need the slope of every cell,
        where the normal equations cost the same for any number of columns.
        """
        best, reach = self, SETTINGS.first_reach * self.record.resolution
        for _ in range(most_steps):
            curvature, slope = best._normal_equations
            step = _step_within(reach, curvature, slope)
            length = float(np.linalg.norm(step))
            if step @ slope < SETTINGS.settled or length < 1e-13 * self.record.resolution:
                break
            moved = attrs.evolve(best, basis=best.basis + step)
            if moved.deviance < best.deviance:
                best, reach = moved, max(reach, 2 * length)
            else:
                reach = length / 4
        return best

    @functools.cached_property
    def _normal_equations(self) -> tuple[Floats, Floats]:
        """Return half the curvature of the deviance in the basis, and half its downward slope."""
        timed, size = self.record.times[:, None] * self._design, len(self._solution)
        # The derivative of a column's fit is timed @ rates[column].
        rates = np.zeros((len(self.misfits), size, len(self.basis)))
        rates[:, 1::2] = self._solution[2::2].T[:, :, None] * self.indices
        rates[:, 2::2] = -self._solution[1::2].T[:, :, None] * self.indices
        weights = 1 / np.sqrt(self.misfits)
        rates *= weights[:, None, None]
        grams = self.record.grams(np.hstack([self._design, timed]))
        taken_up = self._spectrum[1].mT @ (grams[:, :size, size:] @ rates)  # by the amplitudes
        curvatures = rates.mT @ (grams[:, size:, size:] @ rates)
        curvatures -= taken_up.mT @ (self._gains[:, :, None] * taken_up)
        pulls = timed.T @ self.residual * weights
        return curvatures.sum(axis=0), np.einsum("cpd,pc->d", rates, pulls)

    @functools.cached_property
    def _design(self) -> Floats:
        return waves(self.record.times, self.frequencies)

    @functools.cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        """Return how well the record sees each of some orthogonal mixes of waves, and the mixes."""
        strengths, mixes = np.linalg.eigh(self.record.grams(self._design))
        return np.maximum(strengths, 0), mixes

    @functools.cached_property
    def _overlaps(self) -> Floats:
        """Return the inner product of each column with each mix."""
        products = (self.record.filled.T @ self._design)[:, None]
        return np.asarray(products @ self._spectrum[1])[:, 0]

    @functools.cached_property
    def _gains(self) -> Floats:
        """Return what turns an overlap into an amplitude, with the ridge of Wiener's filter."""
        record, strengths = self.record, self._spectrum[0]
        least = (self.least_ridge * record.counts)[:, None]
        explained = (self._overlaps**2 / (strengths + 1e-14 * len(record))).sum(axis=1)
        left = record.mean_squares(record.filled) * record.counts - explained
        noise = left / np.maximum(record.counts - strengths.shape[1], 1)
        ridges = np.clip(noise / (record.variances + _ROUNDING), 0, 1)[:, None]
        return np.asarray(1 / (strengths + np.maximum(ridges, least)))

    @functools.cached_property
    def _inverses(self) -> Floats:
        """Return the covariance of each column's amplitudes; or one for all, if none has gaps."""
        mixes = self._spectrum[1]
        gains = self._gains if len(mixes) > 1 else self._gains.max(axis=0, keepdims=True)
        return np.asarray(mixes * gains[:, None] @ mixes.mT)

    @functools.cached_property
    def _solution(self) -> Floats:
        amplitudes = (self._gains * self._overlaps)[:, :, None]
        return np.asarray(self._spectrum[1] @ amplitudes)[..., 0].T


def _step_within(reach: float, curvature: Floats, slope: Floats) -> Floats:
    """Return Newton's step, damped until it is no longer than the reach."""
    stiffness, directions = np.linalg.eigh(curvature)
    pulls = directions.T @ slope
    enough = np.linalg.norm(pulls) / reach + np.finfo(float).tiny
    dampings = enough * 0.5 ** np.arange(60)[:, None]
    steps = pulls / (np.maximum(stiffness, 0) + dampings)
    return np.asarray(directions @ steps[np.linalg.norm(steps, axis=1) <= 1.001 * reach][-1])


def _powers(inverses: Floats, solution: Floats, kept: Booleans) -> Floats:
    """Return half of what each column's sum of squares would gain without each kept line."""
    c = 1 + 2 * np.flatnonzero(kept)
    s = c + 1
    a, b = solution[:, c], solution[:, s]
    cc, ss, cs = inverses[:, c, c], inverses[:, s, s], inverses[:, c, s]
    determinants = np.maximum(cc * ss - cs**2, np.finfo(float).tiny)
    return np.asarray((a**2 * ss - 2 * a * b * cs + b**2 * cc) / determinants / 2).T
