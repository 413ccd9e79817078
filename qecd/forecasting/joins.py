"""Find the joins between runs that were stacked in one array.

At a join, the rows on either side run smoothly, but neither side predicts the other. The
predictions are linear. On a map or a very coarse flow they are by analogues, which are too rough to
find any but evenly spaced joins. Much noise hides joins from both.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree
from scipy.special import bdtrc

from qecd._util.arrays import Booleans, Floats, Labels

_ORDER = 4  # rows that predict the next
_CALM_ROWS = 4  # on either side of a join
_SHORTEST_RUN = _ORDER + _CALM_ROWS
_FITTED_ROWS, _REFITS, _MOST_COLUMNS = 2000, 3, 15
_ANALOGUES, _PROBES, _MOST_OF_A_MAP = 3, 100, 6  # for each row; rows; columns

# In standard deviations of a column.
_DETERMINED = 0.1  # a median miss of analogues
_UNPREDICTABLE = 0.35  # a median miss
_STAIR, _STILL = 0.2, 0.05  # the height of a stair, and the motion between two
_LARGE = 0.65  # the median of many jumps; for rows taken by chance it is 0.95
_SELDOM = 3  # from the mean

# Ratios of misses.
_OUTLYING = 6  # to the typical one
_CLEAR, _LIKELY = 4, 1.5  # to those nearby; a likely join needs others at even spaces
_APART = 2

_SHOWN, _BY_CHANCE = 0.3, 1e-7  # the share of evenly spaced joins that stand out, and its p-value
_ALIKE = 0.3  # a coefficient of variation; that of joins is 0.75
_ONE_WAY = 8  # so many jumps with one sign are no chance


class _Misses(NamedTuple):
    """How far predictions miss across each step between rows, with a row for each column.

    Attributes:
        forward: The miss of the later row, from the rows before it.
        backward: The miss of the earlier row, from the rows after it, with its sign turned.
    """

    forward: Floats
    backward: Floats

    @property
    def jumps(self) -> Floats:
        """What both agree on. At a kink, where only the slope changes, that is 0."""
        return np.asarray(np.clip(0, np.minimum(*self), np.maximum(*self)))


def find_joins(rows: Floats) -> Labels:
    """Return the first row of each run but the first. A row of NaN marks a known gap."""
    columns = _standardised(rows)
    pairs = [_misses_of(column) for column in columns]
    is_telling = [
        _is_telling(column, forward) for column, (forward, _) in zip(columns, pairs, strict=True)
    ]
    if not any(is_telling):
        is_jumpy = [_typical(forward) > _UNPREDICTABLE for forward, _ in pairs]
        return _joins_of_a_map(columns[np.flatnonzero(is_jumpy)]) + 1
    misses = _Misses(*np.array(pairs)[is_telling].swapaxes(0, 1))
    jumps, unrest = _of_most(misses.jumps), _unrest(misses)
    for steps in (_evenly_spaced(jumps > _LIKELY * unrest), _outstanding(jumps, unrest)):
        if len(steps) and _are_joins(steps, columns[is_telling]):
            return steps + 1
    return np.zeros(0, dtype=int)


def _standardised(rows: Floats) -> Floats:
    """Return some of the columns that vary, as rows, in standard deviations from their mean."""
    is_whole = np.isfinite(rows).all(axis=1)
    if is_whole.sum() < 2 * _SHORTEST_RUN:
        return np.zeros((0, len(rows)))
    varying = np.flatnonzero(np.ptp(rows[is_whole], axis=0))
    chosen = rows[:, varying[:: max(1, math.ceil(len(varying) / _MOST_COLUMNS))]]
    shares = np.where(is_whole, chosen.T, np.nan) / np.ptp(chosen[is_whole], axis=0)[:, None]
    shares -= np.nanmean(shares, axis=1, keepdims=True)
    return np.asarray(shares / np.nanstd(shares, axis=1, keepdims=True))


def _misses_of(column: Floats) -> tuple[Floats, Floats]:
    """Fit an autoregression, which serves in both directions of time, and return its misses."""
    windows = sliding_window_view(column, _ORDER + 1)
    windows = windows[np.random.default_rng(0).integers(len(windows), size=_FITTED_ROWS)]
    windows = windows[np.isfinite(windows).all(axis=1)]
    taps = np.append(np.zeros(_ORDER - 1), [-1, 1])
    for _ in range(_REFITS):  # each leaves out what the last one missed by far, such as the joins
        sizes = np.abs(windows @ taps)
        usual = windows[sizes <= _OUTLYING * _typical(sizes)]
        taps[:-1] = -np.linalg.lstsq(usual[:, :-1], usual[:, -1], rcond=1e-4)[0]
    unknown = np.full(_ORDER - 1, np.nan)
    forward, backward = np.correlate(column, taps), -np.convolve(column, taps, "valid")
    return np.append(unknown, forward), np.append(backward, unknown)


def _joins_of_a_map(columns: Floats) -> Labels:
    """Return the evenly spaced steps at which a rule that analogues can follow breaks down."""
    states = np.vstack([columns, np.roll(columns, 1)] if len(columns) == 1 else [columns]).T
    steps = np.flatnonzero(np.isfinite(np.hstack([states[:-1], states[1:]])).all(axis=1))
    if not 0 < len(columns) <= _MOST_OF_A_MAP or len(steps) < _PROBES:
        return steps[:0]

    def misses(among: Labels, every: int = 1) -> Floats:
        tree, following = KDTree(states[among]), columns.T[among + 1]
        nearest = np.asarray(tree.query(tree.data[::every], min(1 + _ANALOGUES, len(among)))[1])
        gaps = np.median(following[nearest[:, 1:]], axis=1) - following[::every]
        return np.asarray(np.abs(gaps).max(axis=1))

    if (usual := _typical(misses(steps, every=len(steps) // _PROBES))) > _DETERMINED:
        return steps[:0]
    stands_out = np.zeros(len(states) - 1, dtype=bool)
    stands_out[steps] = misses(steps) > (least := max(_OUTLYING * usual, _STAIR))
    joins = np.intersect1d(_evenly_spaced(stands_out), steps)
    # A step with a rule of its own, such as a yearly harvest, is predicted by its like.
    are_joins = len(joins) > 1 and _typical(misses(joins)) > least and _are_joins(joins, columns)
    return joins if are_joins else steps[:0]


def _is_telling(column: Floats, misses: Floats) -> bool:
    """Tell whether a column can show a join: it is no noise, and no staircase such as an input."""
    if (usual := _typical(misses)) > _UNPREDICTABLE:
        return False
    is_stair = (np.abs(np.diff(column)) > max(_OUTLYING * usual, _STAIR)) & (
        np.abs(misses) > _STAIR
    )
    is_known = np.isfinite(column)
    treads, values = np.append(0, np.cumsum(is_stair))[is_known], column[is_known]
    levels = np.bincount(treads, values) / np.bincount(treads).clip(min=1)
    return _typical(values - levels[treads]) > max(_APART * usual, _STILL)


def _typical(misses: Floats) -> float:
    known = misses[np.isfinite(misses)]
    return float(np.median(np.abs(known))) if len(known) else math.inf


def _of_most(misses: Floats) -> Floats:
    """Return the size that most columns reach. A switch or a kick moves only a few of them."""
    return np.asarray(np.sort(np.abs(misses), axis=0)[(len(misses) - 1) // 2])


def _unrest(misses: _Misses) -> Floats:
    """Return the largest miss on the way to each step, from either side. A spike's is large."""
    forward, backward = (np.pad(_of_most(m), _CALM_ROWS, constant_values=np.nan) for m in misses)
    steps = misses.forward.shape[1]
    before = [forward[k:][:steps] for k in range(_CALM_ROWS)]
    after = [backward[_CALM_ROWS + 1 + k :][:steps] for k in range(_CALM_ROWS)]
    return np.asarray(np.max(before + after, axis=0))


def _evenly_spaced(stands_out: Booleans) -> Labels:
    """Return the steps between runs of equal length, if too many of them stand out for chance."""
    rows = len(stands_out) + 1
    lengths = np.arange(_SHORTEST_RUN, rows // 3 + 1)
    grids = [np.arange(n - 1, rows - 1, n) for n in lengths[rows % lengths == 0]]
    if not grids:
        return np.zeros(0, dtype=int)
    # Half the true length has half the share of hits, and twice the length has half the hits.
    steps = max(grids, key=lambda steps: stands_out[steps].sum() * stands_out[steps].mean())
    hits = stands_out[steps].sum()
    chance = bdtrc(hits - 1, len(steps), stands_out.mean())
    return steps if hits > _SHOWN * len(steps) and chance < _BY_CHANCE else steps[:0]


def _outstanding(jumps: Floats, unrest: Floats) -> Labels:
    """Return the steps whose jumps stand out, unless they are only the tail of all the others."""
    is_clear = jumps > _CLEAR * np.maximum(unrest, _typical(unrest))
    if not (count := is_clear.sum()):
        return np.zeros(0, dtype=int)
    is_beside = np.convolve(is_clear, np.ones(2 * _ORDER - 1), "same") > 0
    runners_up = np.sort(jumps[np.isfinite(unrest) & ~is_beside])[-math.ceil(count / 2) :]
    return np.flatnonzero(is_clear & (_typical(jumps[is_clear]) > _APART * _typical(runners_up)))


def _are_joins(steps: Labels, columns: Floats) -> bool:
    """Tell jumps between unrelated states from those that a system makes itself."""
    ends = np.array([columns[:, steps], columns[:, steps + 1]])
    ends = ends[..., np.isfinite(ends).all(axis=(0, 1))]
    jumps, count = ends[1] - ends[0], ends.shape[-1]
    sizes = np.abs(jumps)
    # A few joins may be small or alike by chance, so the bars move with their number.
    is_large = np.median(sizes, axis=1) > _LARGE * (1 - 0.8 / math.sqrt(count))
    # A switch or a relaxation has one size, a reset or an impact has one sign, and a freak of
    # heavy-tailed noise leads to where the record has seldom been.
    are_alike = sizes.std(axis=1) < _ALIKE * (1 - 1.5 / count) * sizes.mean(axis=1)
    are_one_way = (np.abs(np.sign(jumps).mean(axis=1)) > 0.9) & (count >= _ONE_WAY)
    are_freaks = np.median(np.abs(ends).max(axis=0), axis=1) > _SELDOM
    # Runs from one start, or with a spiky column, look like joins in some columns only.
    look_like_joins = is_large & ~(are_alike | are_one_way | are_freaks)
    return bool(look_like_joins.mean() >= 1 / 3 and are_alike.mean() < 1 / 2)
