"""The method of analogues: find where the record was most like a state, and weigh those places."""

import functools
from typing import NamedTuple

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels
from qecd.forecasting.delays import DelayEmbedding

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
    """The states among which analogues are sought.

    Attributes:
        embedding: The states.
        between_rows: Whether to take one point from each *passage* of the orbit near a state,
            which may lie between two rows. That suits a flow. For a map, every row is a candidate.
    """

    embedding: DelayEmbedding
    between_rows: bool

    def nearest(self, state: Floats, usable: Booleans, count: int) -> Analogues:
        """Return up to ``count`` analogues of a state, among the usable rows."""
        squares = (-2 * state) @ self._by_column  # the squared distances, less a constant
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
        positions, gaps = rows.astype(float), self.embedding.vectors.rows[rows] - state
        if self.between_rows:
            slid = self._projected(state, rows, usable)
            slid_gaps = self.embedding.vectors.at(slid) - state
            is_nearer = np.vecdot(slid_gaps, slid_gaps) < np.vecdot(gaps, gaps)
            positions[is_nearer], gaps[is_nearer] = slid[is_nearer], slid_gaps[is_nearer]
        order = np.lexsort((positions, np.linalg.norm(gaps, axis=-1)))[:count]
        gaps = gaps[order] / np.sqrt(len(state))
        if len(state) > count:  # the same gaps, in a basis of their own span
            gaps = np.linalg.qr(gaps.T).R.T
        return Analogues(positions[order], gaps)

    def _projected(self, state: Floats, rows: Labels, usable: Booleans) -> Floats:
        """Slide each row along its passage, as far as a usable neighbour, to its nearest point."""
        before, after = self.embedding.room
        lowest = rows - (usable[rows - 1] & (before[rows] > 0))
        highest = rows + (usable[(rows + 1) % len(usable)] & (after[rows] > 0))
        positions = rows.astype(float)
        for _ in range(_PROJECTIONS):
            points, slopes = self.embedding.vectors.with_slope_at(positions)
            steps = np.vecdot(points - state, slopes) / (np.vecdot(slopes, slopes) + _TINY)
            positions = (positions - steps).clip(lowest, highest)
        return positions

    @functools.cached_property
    def _by_column(self) -> Floats:
        """The delay vectors again, laid out so that their product with a state is quick."""
        return np.ascontiguousarray(self.embedding.vectors.rows.T)

    @functools.cached_property
    def _squares(self) -> Floats:
        return np.asarray(np.vecdot(self.embedding.vectors.rows, self.embedding.vectors.rows))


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
