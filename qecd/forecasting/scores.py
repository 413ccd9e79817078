"""Ensemble forecasts, and their scores."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from qecd._util.arrays import Booleans, Floats

BAND = 0.8
"""The share of an ensemble that lies between its 10% and its 90% quantile."""

_BLOCKS = 8
_TINY = 1e-300


class Forecasts(NamedTuple):
    """A weighted ensemble from each of several starts, and what came true.

    Every column is centred on its mean, and has its standard deviation as its unit.

    Attributes:
        members: Of shape (starts, members, columns), or (members, columns) if they are shared.
        weights: Of shape (starts, members). Those of each start add up to 1.
        truth: Of shape (starts, columns). The starts are in order of time.
    """

    members: Floats
    weights: Floats
    truth: Floats

    @property
    def misses(self) -> Floats:
        """Each ensemble's mean, less the truth."""
        return self._mean(self.members) - self.truth

    @property
    def crps(self) -> Floats:
        """E|X − truth| − E|X − X′| / 2, for two draws X and X′ from each ensemble."""
        values = np.ascontiguousarray(self.members.mT)
        order = values.argsort()
        weights = self.weights[np.arange(len(self.weights))[:, None, None], order]
        # Over the sorted members, the second term is Σ w x (weight below − weight above).
        balance = 2 * weights.cumsum(axis=-1) - weights - 1
        spread = np.vecdot(weights * balance, np.sort(values))
        return np.asarray(self._mean(np.abs(self.members - self.truth[:, None])) - spread)

    @property
    def is_covered(self) -> Booleans:
        """Whether the truth lies between the 10% and 90% quantiles, or on one of them."""
        truth = self.truth[:, None]
        up_to, below = self._mean(self.members <= truth), self._mean(self.members < truth)
        return (up_to >= (1 - BAND) / 2) & (below < (1 + BAND) / 2)

    def reweighed(self, weights: Floats) -> "Forecasts":
        """Keep the first few members, with other weights. One that had none still has none."""
        count = weights.shape[-1]
        weights = weights * (self.weights[:, :count] > 0) + _TINY
        shares = weights / weights.sum(axis=-1, keepdims=True)
        return Forecasts(self.members[:, :count], shares, self.truth)

    def _mean(self, values: Floats | Booleans) -> Floats:
        return np.asarray((self.weights[:, None] @ values)[:, 0])


class Scores(NamedTuple):
    """What a ``Skill`` holds, as arrays whose last axis is that of the columns."""

    errors: Floats
    uncertainty: Floats
    crps: Floats
    coverage: Floats
    persistence: Floats

    @classmethod
    def of(cls, forecasts: Forecasts, starts: Floats) -> Self:
        """Score the forecasts for one lead, which were made from these rows."""
        squares = forecasts.misses**2
        errors = np.sqrt(squares.mean(axis=0))
        return cls(
            errors=errors,
            uncertainty=standard_error(squares) / (2 * errors + _TINY),
            crps=forecasts.crps.mean(axis=0),
            coverage=forecasts.is_covered.mean(axis=0),
            persistence=rms(starts - forecasts.truth),
        )

    @classmethod
    def stacked(cls, by_lead: Iterable[Self]) -> Self:
        """Return scores of the shape (leads, columns)."""
        return cls(*map(np.array, zip(*by_lead, strict=True)))


def standard_error(values: Floats) -> Floats:
    """Return that of the mean over the starts, from long blocks, since neighbours err alike."""
    blocks = np.array_split(values, min(_BLOCKS, len(values)))
    scatter = np.std([block.mean(axis=0) for block in blocks], axis=0)
    return np.asarray(scatter / math.sqrt(max(len(blocks) - 1, 1)))


def rms(misses: Floats) -> Floats:
    """Return the RMS over the starts."""
    return np.asarray(np.sqrt(np.mean(misses**2, axis=0)))


def pooled(errors: Floats) -> Floats:
    """Return the RMS over the columns."""
    return np.asarray(np.sqrt(np.mean(errors**2, axis=-1)))
