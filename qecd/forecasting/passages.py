"""For each place in a record, the other passages of the orbit that come nearest to it."""

import functools
import math
from typing import Self

import attrs
import numpy as np
from scipy.spatial import KDTree

from qecd._util.arrays import Floats, Labels
from qecd.forecasting.analogues import Library, Method
from qecd.forecasting.hindcast import leads_up_to, longest_lead
from qecd.forecasting.loop import Loop

RANKS = 32

_ROWS_EACH = 3  # nearest rows that are searched for each passage, since one has several
_STRIDE = 0.07  # rows that lie closer than this are searched only in part
_MOST_ANCHORS, _MOST_AXES, _BLOCK = 32_768, 12, 2**22
_PAIRS, _TYPICAL_RANK = 4096, 3


@attrs.frozen(eq=False)
class Passages:
    """Neighbouring passages run side by side for a while, so a few rows share one list of them.

    Attributes:
        loop: The record, with every column in its own unit.
        method: Says whether there are states between its rows.
        anchors: For each row, the number of its list.
        offsets: For each list, how far along the loop each passage lies, the nearest first.
    """

    loop: Loop
    method: Method
    anchors: Labels
    offsets: Floats

    @classmethod
    def of(cls, library: Library) -> Self:
        """Search a record's states. A passage must go on for as long as the record's memory."""
        embedding, method = library.embedding, library.method
        loop, vectors, before = embedding.loop, embedding.vectors, embedding.room[0]
        is_anchor = before % max(1, loop.memory // 4, len(loop) // _MOST_ANCHORS) == 0
        step = max(1, int(_STRIDE / (loop.stride or 1))) if method.interpolates else 1
        step = min(step, max(1, loop.memory // 4))
        rows = np.flatnonzero(embedding.usable(min(loop.memory, longest_lead(loop))))[::step]
        axes = np.linalg.eigh(vectors.rows.T @ vectors.rows)[1][:, -_MOST_AXES:]
        tree, ranks = KDTree(vectors.rows[rows] @ axes), range(1, 1 + _ROWS_EACH * RANKS)
        anchors, offsets = np.flatnonzero(is_anchor), []
        parts = math.ceil(len(anchors) * len(ranks) * vectors.rows.shape[1] / _BLOCK)
        for block in np.array_split(anchors, min(parts, len(anchors))):
            states = vectors.rows[block]
            nearest = rows[tree.query(states @ axes, ranks[: len(rows)])[1]]
            positions = _one_of_each_passage(nearest, block, max(loop.memory, step)).astype(float)
            if method.interpolates:
                positions = _slid(vectors, positions, states[:, None], step)
            gaps = np.linalg.norm(vectors.at(positions) - states[:, None], axis=-1)
            offsets.append(np.take_along_axis(positions, gaps.argsort(), 1) - block[:, None])
        return cls(loop, method, np.cumsum(is_anchor) - 1, np.vstack(offsets))

    def beside(self, positions: Floats, ranks: Labels | int) -> Floats:
        """Return the positions on the passages of these ranks, from 0 for the nearest."""
        anchors = self.anchors.take(np.rint(positions).astype(int), mode="wrap")
        return np.asarray((positions + self.offsets[anchors, ranks]) % len(self.loop))

    def points(self, positions: Floats) -> Floats:
        """Return the record's scaled rows at these positions."""
        return self.loop.at(self.method.states_for(positions))

    def sample(self) -> Floats:
        """Return positions from all over the record, the same each time."""
        return np.random.default_rng(0).integers(len(self.loop), size=_PAIRS).astype(float)

    @functools.cached_property
    def gaps(self) -> Floats:
        """The typical distance to the passage of each rank."""
        return np.array([self._gap(rank, 0) for rank in range(RANKS)])

    @functools.cached_property
    def doubling_rows(self) -> int:
        """The rows in which near passages move twice as far apart."""
        leads, far = leads_up_to(longest_lead(self.loop)).tolist(), 2 * self.gaps[_TYPICAL_RANK]
        return int(next((k for k in leads if self._gap(_TYPICAL_RANK, k) > far), leads[-1]))

    def _gap(self, rank: int, lead: int) -> float:
        here = self.sample()
        gaps = self.points(self.beside(here, rank) + lead) - self.points(here + lead)
        return float(np.median(np.linalg.norm(gaps, axis=-1)))


def _one_of_each_passage(nearest: Labels, own: Labels, memory: int) -> Labels:
    """Keep the first row of each run in time, but for an anchor's own. Too few are repeated."""
    rows = np.column_stack([own, nearest])
    ranks = rows.argsort(axis=1, kind="stable")
    begins = np.diff(np.take_along_axis(rows, ranks, 1), axis=1, prepend=-2 * memory) > memory
    is_first = np.zeros(rows.shape, dtype=bool)
    firsts = np.minimum.reduceat(ranks.ravel(), np.flatnonzero(begins))
    is_first[np.nonzero(begins)[0], firsts] = True
    others = is_first.sum(axis=1, keepdims=True) - 1
    picks = np.where(others, 1 + np.arange(RANKS) % np.maximum(others, 1), 0)
    places = np.take_along_axis(np.argsort(~is_first, axis=1, kind="stable"), picks, 1)
    return np.take_along_axis(rows, places, 1)


def _slid(vectors: Loop, rows: Floats, states: Floats, most: int) -> Floats:
    """Move each row along its passage to the point that is nearest to a state."""
    positions = rows
    for _ in range(2):
        points, slopes = vectors.with_slope_at(positions)
        steps = np.vecdot(points - states, slopes) / (np.vecdot(slopes, slopes) + 1e-24)
        positions = (positions - steps).clip(rows - most, rows + most)
    return positions
