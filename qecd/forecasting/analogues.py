"""The method of analogues: find where the record was most like a state, and weigh those places."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np
from scipy.special import softmax

from qecd._util.arrays import Booleans, Floats, Labels
from qecd._util.formats import Json, require
from qecd._util.validation import real_number, shown, whole_number
from qecd.forecasting.delays import DelayEmbedding
from qecd.forecasting.loop import Loop
from qecd.limits import MAX_LOOP_ROWS

_CANDIDATES_EACH = 4  # passages that are looked at between their rows, for each that is wanted
_BLOCK = 16  # states whose distances to every row are held at once
_PROJECTIONS = 3
_RIDGE = 0.04
_NEWTON_STEPS = 25
_LARGEST_TILT = 3  # in one step, of the logarithm of a ratio of weights
_TIE, _TINY = 1e-12, 1e-24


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
        return np.asarray(np.sqrt(np.vecdot(self.gaps, self.gaps)))

    def first(self, count: int) -> "Analogues":
        """Return the nearest few."""
        return Analogues(self.positions[..., :count], self.gaps[..., :count, :])


@attrs.frozen(kw_only=True)
class Method:
    """How to find the analogues of a state, and how to weigh them.

    Attributes:
        delays: How many rows a state spans.
        between_rows: Whether to take one point from each *passage* of the orbit near a state,
            which may lie between two rows. That suits a clean flow. Otherwise analogues are rows.
        spacing: Of each so many rows on end, only the nearest may be an analogue. Where rows are
            dense, one passage would otherwise give them all.
        interpolates: Whether there are states between the rows. A map has none, nor have counts.
        favours_slow: Whether, in a distance, the columns that change slowly count for more. One
            that jumps about from row to row, as noise does, may say little of the future.
        count: The number of analogues.
        sharpness: The power with which their weights fall. With 0 they are equal.
        is_centred: Whether the weights are tilted to put the analogues' mean near the state.
    """

    delays: int
    between_rows: bool
    spacing: int = 1
    interpolates: bool = True
    favours_slow: bool = False
    count: int = 24
    sharpness: float = 1.0
    is_centred: bool = True

    @classmethod
    def from_json(cls, data: Json, most_delays: int) -> Self:
        """Read its fields. Those that a table of version 1 lacks have their defaults."""
        for name in data:
            require(name in attrs.fields_dict(cls), f"its method has the unknown {shown(name)}")
        method = cls(**data)
        for name in "between_rows", "interpolates", "favours_slow", "is_centred":
            require(isinstance(getattr(method, name), bool), f"{name} must be true or false")
        return attrs.evolve(  # another program may have written 2 as 2.0
            method,
            delays=whole_number("delays", method.delays, least=1, most=most_delays),
            spacing=whole_number("spacing", method.spacing, least=1, most=MAX_LOOP_ROWS),
            count=whole_number("count", method.count, least=1),
            sharpness=real_number("sharpness", method.sharpness),
        )

    def library(self, loop: Loop) -> "Library":
        """Return the states of a loop, as this method searches them."""
        return Library(DelayEmbedding(loop, self.delays), self)

    def states_for(self, positions: Floats) -> Floats | Labels:
        """Return the positions themselves, or the nearest rows if nothing lies between rows."""
        return positions if self.interpolates else np.rint(positions).astype(int)

    def weights(self, analogues: Analogues) -> Floats:
        """Start from (r² + r₂²)^-sharpness, where r₂ is the second smallest distance."""
        squares = analogues.distances**2 + _TINY
        logs = -self.sharpness * np.log(squares + squares[..., :2].max(axis=-1, keepdims=True))
        if not self.is_centred:
            return np.asarray(softmax(logs, axis=-1))
        return _centred(logs, analogues.gaps / np.sqrt(squares[..., -1:, None]))


@attrs.frozen(eq=False)
class Library:
    """The states among which a method seeks analogues. A search reports each share that is done."""

    embedding: DelayEmbedding
    method: Method
    advance: Callable[[float], object] = lambda share: None

    def nearest(
        self, states: Floats, usable: Booleans, count: int, hidden: Sequence[slice] = ()
    ) -> Analogues:
        """Return up to ``count`` analogues for each state, and equally many for all.

        Args:
            states: Delay vectors, as rows.
            usable: Which rows may be analogues.
            count: How many are wanted.
            hidden: For each state, further rows that may not.
        """
        most = count * (_CANDIDATES_EACH if self.method.interpolates else 1)
        states, found = states * self._emphasis, []
        for k, squares in enumerate(self._squared_distances(states, usable)):
            if hidden:
                squares[hidden[k]] = np.inf
            found.append(self._candidates(squares, most))
        rows = np.array([own[: min(map(len, found))] for own in found])
        positions, gaps = rows.astype(float), self._vectors.at(rows) - states[:, None]
        if self.method.between_rows:
            slid = self._projected(states[:, None], rows, usable)
            slid_gaps = self._vectors.at(slid) - states[:, None]
            is_nearer = np.vecdot(slid_gaps, slid_gaps) < np.vecdot(gaps, gaps)
            positions[is_nearer], gaps[is_nearer] = slid[is_nearer], slid_gaps[is_nearer]
        if self.method.interpolates:
            nearest = (
                np.arange(len(states))[:, None],
                np.lexsort((positions, np.vecdot(gaps, gaps)))[:, :count],
            )
            positions, gaps = positions[nearest], gaps[nearest]
        return Analogues(positions, gaps / np.sqrt(states.shape[1]))

    def _squared_distances(self, states: Floats, usable: Booleans) -> Iterator[Floats]:
        """Yield those from each state to every row, less a constant. Unusable rows are at ∞."""
        lengths = np.where(usable, self._squares, np.inf)
        for block in np.array_split(states, math.ceil(len(states) / _BLOCK)):
            for products in (-2 * block) @ self._by_column:
                yield np.add(products, lengths, out=products)
            self.advance(len(block) / len(states))

    def _candidates(self, squares: Floats, most: int) -> Labels:
        """Return the nearest rows in order; or the nearest row of each of the nearest passages."""
        if self.method.between_rows:
            is_rising = squares[:-1] < squares[1:]
            rows = np.flatnonzero(np.append(True, ~is_rising) & np.append(is_rising, True))
        else:
            rows = np.arange(0, len(squares), spacing := self.method.spacing)
            if spacing > 1:
                whole = squares[: rows[-1]].reshape(-1, spacing)
                rows += np.append(whole.argmin(axis=1), squares[rows[-1] :].argmin())
        rows = rows[squares[rows] < np.inf]
        if len(rows) > most:
            rows = rows[np.argpartition(squares[rows], most)[:most]]
        return rows[squares[rows].argsort()]

    def _projected(self, states: Floats, rows: Labels, usable: Booleans) -> Floats:
        """Slide each row along its passage, as far as a usable neighbour, to its nearest point."""
        before, after = self.embedding.room
        lowest = rows - (usable[rows - 1] & (before[rows] > 0))
        highest = rows + (usable[(rows + 1) % len(usable)] & (after[rows] > 0))
        positions = rows.astype(float)
        for _ in range(_PROJECTIONS):
            points, slopes = self._vectors.with_slope_at(positions)
            steps = np.vecdot(points - states, slopes) / (np.vecdot(slopes, slopes) + _TINY)
            positions = (positions - steps).clip(lowest, highest)
        return positions

    @functools.cached_property
    def _emphasis(self) -> Floats | float:
        """The factor on each number of a delay vector, in a distance."""
        if not self.method.favours_slow:
            return 1
        return np.resize(self.embedding.loop.slowness, self.embedding.vectors.rows.shape[1])

    @functools.cached_property
    def _vectors(self) -> Loop:
        vectors, is_plain = self.embedding.vectors, not self.method.favours_slow
        return vectors if is_plain else Loop(vectors.rows * self._emphasis, vectors.lengths)

    @functools.cached_property
    def _by_column(self) -> Floats:
        """The delay vectors again, laid out so that their product with a state is quick."""
        return np.ascontiguousarray(self._vectors.rows.T)

    @functools.cached_property
    def _squares(self) -> Floats:
        """The states' squared lengths. Among counts many tie, and chance then picks, not age."""
        rows = self._vectors.rows
        chance = 0 if self.method.interpolates else np.random.default_rng(0).random(len(rows))
        return np.asarray(np.vecdot(rows, rows) + _TIE * chance)


def _centred(logs: Floats, gaps: Floats) -> Floats:
    """Tilt the weights that have these logarithms, so that the mean gap is nearly 0.

    The tilt is exp(λ·gap), with the λ that minimizes log Σ w exp(λ·gap) plus a little of |λ|².
    """
    if gaps.shape[-1] > gaps.shape[-2]:  # the same gaps, in a basis of their own span
        gaps = np.linalg.qr(gaps.mT).R.mT
    tilt, ridge = np.zeros_like(gaps[..., 0, :, None]), _RIDGE * np.eye(gaps.shape[-1])
    for _ in range(_NEWTON_STEPS):
        weights = softmax(logs + (gaps @ tilt)[..., 0], axis=-1)[..., None]
        mean = gaps.mT @ weights
        covariance = (weights * gaps).mT @ gaps - mean @ mean.mT
        step = np.linalg.solve(covariance + ridge, mean + _RIDGE * tilt)
        change = np.ptp(gaps @ step, axis=-2, keepdims=True)
        tilt = tilt - step / np.maximum(1, change / _LARGEST_TILT)
        if change.max() < 1e-3:
            break
    return np.asarray(softmax(logs + (gaps @ tilt)[..., 0], axis=-1))
