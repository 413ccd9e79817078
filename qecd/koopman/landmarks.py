"""Which samples fit, tune and test a basis; and the landmarks that share them out."""

import functools
from typing import NamedTuple, Self

import attrs
import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from qecd._util.arrays import Floats, Labels
from qecd.errors import InputError
from qecd.systems import Samples

_NEIGHBOURS = 16
_DRAWN_EACH = 64  # samples among which each landmark is sought
_ROUNDS = 4  # more would crowd the landmarks into places that the orbit seldom visits
_MOST_AXES = 24  # a tree cannot search many more, and no basis of this size resolves them
_THINNEST = 0.1  # added to each share of the largest variance, so that noise is not stretched far
_DIGITS = 9

_SET_ASIDE = 0.2
_STRETCHES = 32


@attrs.frozen(eq=False)
class Split:
    """The first fifth of each record is set aside, and the rest is for fitting.

    Tuning and checking take turns at stretches of that fifth, so that a slow drift in the record
    does not set them apart.
    """

    samples: Samples
    fitting: Labels
    tuning: Labels
    held_out: Labels

    @classmethod
    def of(cls, samples: Samples) -> Self:
        """Split the samples."""
        lengths = np.diff(np.flatnonzero(samples.ahead == 0), prepend=-1)
        is_aside = samples.ahead + 1 > (1 - _SET_ASIDE) * np.repeat(lengths, lengths)
        stretches = np.array_split(np.flatnonzero(is_aside), _STRETCHES)
        tuning, held_out = np.hstack(stretches[0::2]), np.hstack(stretches[1::2])
        return cls(samples, np.flatnonzero(~is_aside), tuning, held_out)

    @functools.cached_property
    def longest_step(self) -> int:
        """The most rows by which half of the samples for fitting can be followed, or 1."""
        return max(1, int(np.median(self.samples.ahead[self.fitting])))

    def starts(self, rows: Labels, steps: int, most: int | None = None) -> Labels:
        """Return those of the rows that have so many ahead: all, or ``most`` at random."""
        rows = rows[self.samples.ahead[rows] >= steps]
        if most is None or len(rows) <= most:
            return rows
        # Even steps could fall in with a period of the record.
        return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


class Neighbours(NamedTuple):
    """The 16 nearest landmarks of some points, with a row for each point.

    Attributes:
        landmarks: Their numbers.
        nearness: 1 for the nearest, and 0 for one as far as the 17th. It falls with the squared
            distance, so noise that adds to every distance alike drops out.
        distances: That to the nearest alone.
    """

    landmarks: Labels
    nearness: Floats
    distances: Floats


@attrs.frozen(eq=False)
class Landmarks:
    """Samples whose cells hold about equal shares of the attractor.

    Attributes:
        split: The samples.
        rows: The sample that each landmark is. Those with the same high bits lie close together.
        axes: Distances are measured after a product with this matrix.
    """

    split: Split
    rows: Labels
    axes: Floats

    @classmethod
    def of(cls, split: Split, count: int) -> Self:
        """Choose the landmarks among the samples for fitting."""
        rows = split.starts(split.fitting, 0, _DRAWN_EACH * count)
        points = split.samples.points[rows]
        points = points @ (axes := _stretched_axes(points))
        distinct = np.unique(points.round(_DIGITS), axis=0, return_index=True)[1]
        if len(distinct) < count:
            raise InputError(
                f"The record visits only {len(distinct)} distinct states, too few for {count:,} "
                f"landmarks. Use n_qubits={len(distinct).bit_length() - 1} or fewer."
            )
        return cls(split, rows[distinct][_medoids(points[distinct], count)], axes)

    def __len__(self) -> int:
        return len(self.rows)

    def around(self, points: Floats) -> Neighbours:
        """Return the nearest landmarks of each point."""
        count = min(_NEIGHBOURS, len(self) - 1)
        distances, nearest = self._tree.query(points @ self.axes, range(1, count + 2))
        squares = np.square(distances)
        spans = squares[:, -1:] - squares[:, :-1]
        nearness = np.divide(spans, spans[:, :1], out=np.ones_like(spans), where=spans[:, :1] > 0)
        return Neighbours(np.asarray(nearest)[:, :-1], nearness, np.sqrt(squares[:, 0]))

    @functools.cached_property
    def around_samples(self) -> Neighbours:
        """Those of every sample, which all bandwidths share."""
        return self.around(self.split.samples.points)

    @functools.cached_property
    def reach(self) -> float:
        """The farthest that a sample for fitting lies from its nearest landmark."""
        return float(self.around_samples.distances[self.split.fitting].max())

    @functools.cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.split.samples.points[self.rows] @ self.axes)


def _stretched_axes(points: Floats) -> Floats:
    """Return the principal axes as columns, the thin ones stretched.

    Delays lie nearly along a line, and what tells two passages apart is across it.
    """
    variances, axes = np.linalg.eigh(points.T @ points)
    stretched = axes / np.sqrt(variances / (variances[-1] or 1) + _THINNEST)
    return np.asarray(stretched[:, : -_MOST_AXES - 1 : -1])


def _medoids(points: Floats, count: int) -> Labels:
    """Halve the points again and again, and then round the cells off by Lloyd's method."""
    everyone, cells = np.arange(len(points)), np.empty(len(points), dtype=int)
    cells[KDTree(points, leafsize=1).indices] = everyone * count // len(points)
    for _ in range(_ROUNDS + 1):
        sums = np.asarray(csr_array((np.ones(len(points)), (cells, everyone))) @ points)
        offsets = points - (sums / np.bincount(cells)[:, None])[cells]
        order = np.lexsort((np.vecdot(offsets, offsets), cells))
        medoids = order[np.searchsorted(cells[order], np.arange(count))]
        cells = np.asarray(KDTree(points[medoids]).query(points)[1])
    return np.asarray(medoids)
