"""Least squares for spectral lines whose frequencies are tied to a few basic ones."""

import functools

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Booleans, Complexes, Floats, Labels
from qecd.learning.signal.periodogram import Periodogram
from qecd.learning.signal.record import Record

_RIDGE = 1e-12


def waves(times: Floats, frequencies: Floats) -> Floats:
    """Return the columns 1, then the cosine and the sine of each frequency."""
    phases = np.outer(times, frequencies)
    design = np.ones((len(times), 1 + 2 * len(frequencies)))
    design[:, 1::2], design[:, 2::2] = np.cos(phases), np.sin(phases)
    return design


@attrs.frozen(eq=False)
class HarmonicFit:
    """The best fit to a record of a constant and one wave for each index.

    Attributes:
        record: The data.
        basis: The basic frequencies.
        indices: Each line's frequency is its row times the basis.
    """

    record: Record
    basis: Floats
    indices: Labels

    @classmethod
    def free(cls, record: Record, frequencies: ArrayLike) -> "HarmonicFit":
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
    def mean(self) -> float:
        """The constant."""
        return float(self._solution[0])

    @property
    def amplitudes(self) -> Complexes:
        """The c of each line Re c exp(iνt)."""
        return np.asarray(self._solution[1::2] - 1j * self._solution[2::2])

    @functools.cached_property
    def residual(self) -> Floats:
        """The data minus the fit."""
        return np.asarray(self.record.values - self._design @ self._solution)

    @functools.cached_property
    def periodogram(self) -> Periodogram:
        """The periodogram of the residual."""
        return self.record.periodogram(self.residual)

    def predict(self, times: Floats) -> Floats:
        """Return the fit at any times."""
        return np.asarray(waves(times, self.frequencies) @ self._solution)

    def only(self, kept: Booleans) -> "HarmonicFit":
        """Return the fit with some of the lines."""
        return self if kept.all() else attrs.evolve(self, indices=self.indices[kept])

    def with_free_line(self, frequency: float) -> "HarmonicFit":
        """Add a line with a basic frequency of its own."""
        indices = np.pad(self.indices, (0, 1))
        indices[-1, -1] = 1
        return HarmonicFit(self.record, np.append(self.basis, frequency), indices)

    def resolved(self) -> "HarmonicFit":
        """Drop lines that are too close to an earlier one. They would cancel only in the data."""
        kept, frequencies = np.ones(len(self), dtype=bool), self.frequencies
        for k, frequency in enumerate(frequencies):
            kept[k] = self.record.tells_apart(frequency, frequencies[:k][kept[:k]])
        return (
            self.only(kept)
            if kept.any()
            else HarmonicFit.free(self.record, [self.record.resolution])
        )

    def significant(self, thresholds: Floats) -> "HarmonicFit":
        """Drop lines, the weakest first, until each stands above the noise by its threshold.

        Two lines that the record cannot tell apart are both weak by this measure, until one goes.
        The last line always stays.
        """
        noise, kept = self.periodogram.noise_at(self.frequencies), np.ones(len(self), dtype=bool)
        inverse, solution = self._inverse.copy(), self._solution.copy()
        while kept.sum() > 1:
            margins = _powers(inverse, solution, kept) / noise[kept] - thresholds[kept]
            if margins.min() >= 0:
                break
            worst = np.flatnonzero(kept)[margins.argmin()]
            kept[worst], pair = False, slice(1 + 2 * worst, 3 + 2 * worst)
            gain = inverse[:, pair] @ np.linalg.pinv(inverse[pair, pair])
            solution, inverse = solution - gain @ solution[pair], inverse - gain @ inverse[pair]
        return self.only(kept)

    @property
    def signal_to_noise(self) -> Floats:
        """The power of each line over that of the continuum. Noise alone gives 1, on average."""
        powers = _powers(self._inverse, self._solution, np.ones(len(self), dtype=bool))
        return np.asarray(powers / self.periodogram.noise_at(self.frequencies))

    def refined(self, most_steps: int) -> "HarmonicFit":
        """Adjust all the basic frequencies together, with the amplitudes projected out."""
        from scipy.optimize import least_squares  # `import qecd` does not pay for it

        @functools.lru_cache(maxsize=2)
        def moved(*bins: float) -> HarmonicFit:
            basis = self.basis + self.record.resolution * np.array(bins)
            return attrs.evolve(self, basis=basis) if any(bins) else self

        # In units of a tenth of the first residual, so that SciPy's tolerances are relative.
        unit = float(np.linalg.norm(self.residual)) / 10 or 1.0

        def misfit(bins: Floats) -> Floats:
            return moved(*bins).residual / unit

        def slopes(bins: Floats) -> Floats:
            return -self.record.resolution * moved(*bins)._slopes() / unit

        result = least_squares(
            misfit,
            np.zeros(len(self.basis)),
            slopes,
            x_scale=0.2,
            ftol=1e-5,
            xtol=1e-12,
            max_nfev=most_steps,
        )
        return moved(*result.x)

    def _slopes(self) -> Floats:
        """Return the part of the fit's derivative in the basis that no amplitude can take up."""
        cosines, sines = self._design[:, 1::2], self._design[:, 2::2]
        rates = cosines * self._solution[2::2] - sines * self._solution[1::2]
        slopes = self.record.times[:, None] * (rates @ self.indices.astype(float))
        return np.asarray(slopes - self._design @ (self._inverse @ (self._design.T @ slopes)))

    @functools.cached_property
    def _design(self) -> Floats:
        return waves(self.record.times, self.frequencies)

    @functools.cached_property
    def _inverse(self) -> Floats:
        gram = self._design.T @ self._design
        return np.asarray(np.linalg.inv(gram + _RIDGE * len(self.record) * np.eye(len(gram))))

    @functools.cached_property
    def _solution(self) -> Floats:
        return np.asarray(self._inverse @ (self._design.T @ self.record.values))


def _powers(inverse: Floats, solution: Floats, kept: Booleans) -> Floats:
    """Return half of what the sum of squares would gain without each of the kept lines."""
    c = 1 + 2 * np.flatnonzero(kept)
    s = c + 1
    a, b, cc, ss, cs = solution[c], solution[s], inverse[c, c], inverse[s, s], inverse[c, s]
    determinants = np.maximum(cc * ss - cs**2, np.finfo(float).tiny)
    return np.asarray((a**2 * ss - 2 * a * b * cs + b**2 * cc) / determinants / 2)
