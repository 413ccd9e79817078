"""Delay embedding: where one row is not a whole state, the latest few rows stand for it."""

import functools

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels
from qecd.forecasting.loop import Loop

_MOST_LAGS = 16
_MOST_NUMBERS = 48  # in a delay vector, unless two rows have more


@attrs.frozen(eq=False)
class DelayEmbedding:
    """The states of a record. Each is a *delay vector*: a row, followed by some earlier ones.

    Attributes:
        loop: The rows, with every column in its own unit.
        delays: How many rows a delay vector spans. With 1, a state is a row.
    """

    loop: Loop
    delays: int

    @functools.cached_property
    def vectors(self) -> Loop:
        """The delay vector that ends at each row."""
        rows = np.hstack([np.roll(self.loop.rows, lag, axis=0) for lag in self._lags])
        return attrs.evolve(self.loop, rows=rows)

    @functools.cached_property
    def room(self) -> tuple[Floats, Floats]:
        """How many rows of its own record lie before each row, and how many after it."""
        return self.loop.room(np.arange(len(self.loop), dtype=float))

    def vector_of(self, history: Floats) -> Floats:
        """Return the delay vector for rows of shape (..., enough rows, columns), oldest first."""
        rows = history[..., -1 - self._lags, :]
        return rows.reshape(*rows.shape[:-2], rows.shape[-2] * rows.shape[-1])

    def usable(self, ahead: float) -> Booleans:
        """Return which rows have a whole delay vector behind them, and so many rows ahead."""
        before, after = self.room
        behind = self.delays if self.delays > 1 else 0  # its own rows, and one more for the cubic
        return (before >= behind) & (after >= ahead)

    @functools.cached_property
    def _lags(self) -> Labels:
        """How far back each row of a delay vector lies. A long one skips some rows."""
        most = min(_MOST_LAGS, max(2, _MOST_NUMBERS // self.loop.rows.shape[1]))
        return np.linspace(0, self.delays - 1, min(self.delays, most)).round().astype(int)
