"""Find the passages of a loop that come nearest to a state, and weigh them."""

import functools
from typing import NamedTuple

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels
from qecd.forecasting.loop import Loop

_MOST_LAGS = 16
_MOST_NUMBERS = 48  # in a window, unless two rows have more
_CANDIDATES_EACH = 4  # passages that are looked at between their rows, for each that is wanted
_PROJECTIONS = 3
_RIDGE = 0.04
_NEWTON_STEPS = 25
_LARGEST_TILT = 3  # in one step, of the logarithm of a ratio of weights
_TINY = 1e-24


class Analogues(NamedTuple):
    """Points of a loop, the nearest first. Further axes in front hold those of further states.

    Attributes:
        positions: Where they are on the loop.
        gaps: The vector from the state to each, whose length is the RMS gap in a column.
    """

    positions: Floats
    gaps: Floats

    @property
    def distances(self) -> Floats:
        """The length of each gap."""
        return np.asarray(np.linalg.norm(self.gaps, axis=-1))

    def first(self, count: int) -> "Analogues":
        """Return the nearest few."""
        return Analogues(self.positions[..., :count], self.gaps[..., :count, :])


@attrs.frozen(eq=False)
class Library:
    """The states of a loop, each of which is a *window* of its latest rows.

    Attributes:
        loop: The rows, with every column in its own unit.
        delays: The length of a window.
        between_rows: Whether to find one point for each passage, as suits a flow. Otherwise every
            row is a candidate, as suits a map.
    """

    loop: Loop
    delays: int
    between_rows: bool

    @functools.cached_property
    def windows(self) -> Loop:
        """The loop of the states."""
        rows = np.hstack([np.roll(self.loop.rows, lag, axis=0) for lag in self._lags])
        return attrs.evolve(self.loop, rows=rows)

    def window_of(self, history: Floats) -> Floats:
        """Return the state after rows of shape (..., enough rows, columns), the oldest first."""
        rows = history[..., -1 - self._lags, :]
        return rows.reshape(*rows.shape[:-2], rows.shape[-2] * rows.shape[-1])

    def window_at(self, row: int) -> Floats:
        """Return the state at a row."""
        return np.asarray(self.windows.rows[row])

    def usable(self, ahead: float) -> Booleans:
        """Return which rows have a whole window behind them, and so many rows ahead."""
        before, after = self._room
        return (before >= self._rows_behind) & (after >= ahead)

    def nearest(self, window: Floats, usable: Booleans, count: int) -> Analogues:
        """Return up to ``count`` analogues of a state, among the usable rows."""
        squares = (-2 * window) @ self._by_column  # the squared distances, less a constant
        squares += self._squares
        squares[~usable] = np.inf
        is_candidate = usable.copy()
        if self.between_rows:  # the nearest row of each passage
            is_rising = squares[:-1] < squares[1:]
            is_candidate[1:] &= ~is_rising
            is_candidate[:-1] &= is_rising
        rows = np.flatnonzero(is_candidate)
        if len(rows) > (most := _CANDIDATES_EACH * count):
            rows = rows[np.argpartition(squares[rows], most)[:most]]
        positions, gaps = rows.astype(float), self.windows.rows[rows] - window
        if self.between_rows:
            slid = self._projected(window, rows, usable)
            slid_gaps = self.windows.at(slid) - window
            is_nearer = np.vecdot(slid_gaps, slid_gaps) < np.vecdot(gaps, gaps)
            positions[is_nearer], gaps[is_nearer] = slid[is_nearer], slid_gaps[is_nearer]
        order = np.lexsort((positions, np.linalg.norm(gaps, axis=-1)))[:count]
        gaps = gaps[order] / np.sqrt(len(window))
        if len(window) > count:  # the same gaps, in a basis of their own span
            gaps = np.linalg.qr(gaps.T).R.T
        return Analogues(positions[order], gaps)

    def _projected(self, window: Floats, rows: Labels, usable: Booleans) -> Floats:
        """Slide each row along its passage, as far as a usable neighbour, to its nearest point."""
        before, after = self._room
        lowest = rows - (usable[rows - 1] & (before[rows] > 0))
        highest = rows + (usable[(rows + 1) % len(usable)] & (after[rows] > 0))
        positions = rows.astype(float)
        for _ in range(_PROJECTIONS):
            points, slopes = self.windows.with_slope_at(positions)
            steps = np.vecdot(points - window, slopes) / (np.vecdot(slopes, slopes) + _TINY)
            positions = (positions - steps).clip(lowest, highest)
        return positions

    @functools.cached_property
    def _lags(self) -> Labels:
        """How far back each row of a window lies. A long window is thinned."""
        most = min(_MOST_LAGS, max(2, _MOST_NUMBERS // self.loop.rows.shape[1]))
        return np.linspace(0, self.delays - 1, min(self.delays, most)).round().astype(int)

    @property
    def _rows_behind(self) -> int:
        """A window needs its own rows, and one more for the cubic."""
        return self.delays if self.delays > 1 else 0

    @functools.cached_property
    def _by_column(self) -> Floats:
        """The windows again, laid out so that their product with a state is quick."""
        return np.ascontiguousarray(self.windows.rows.T)

    @functools.cached_property
    def _squares(self) -> Floats:
        return np.asarray(np.vecdot(self.windows.rows, self.windows.rows))

    @functools.cached_property
    def _room(self) -> tuple[Floats, Floats]:
        return self.loop.room(np.arange(len(self.loop), dtype=float))


def weights_of(analogues: Analogues) -> Floats:
    """Return weights that fall with the distance, and put the analogues' mean near their state.

    They start as 1 / (r² + r₂²), where r₂ is the second smallest distance. They are then tilted by
    exp(λ·gap), with the λ that minimizes log Σ w exp(λ·gap) plus a small multiple of |λ|².
    """
    squares = analogues.distances**2 + _TINY
    start = -np.log(squares + squares[..., :2].max(axis=-1, keepdims=True))
    gaps = analogues.gaps / np.sqrt(squares[..., -1:, None])
    tilt, identity = np.zeros_like(gaps[..., 0, :, None]), np.eye(gaps.shape[-1])

    def tilted() -> Floats:
        logs = start + (gaps @ tilt)[..., 0]
        weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
        return np.asarray(weights / weights.sum(axis=-1, keepdims=True))

    for _ in range(_NEWTON_STEPS):
        weights = tilted()[..., None]
        mean = (weights * gaps).sum(axis=-2, keepdims=True)
        covariance = (weights * (gaps - mean)).mT @ (gaps - mean)
        step = np.linalg.solve(covariance + _RIDGE * identity, mean.mT + _RIDGE * tilt)
        change = np.ptp(gaps @ step, axis=-2, keepdims=True)
        tilt = tilt - step / np.maximum(1, change / _LARGEST_TILT)
        if change.max() < 1e-3:
            break
    return tilted()
