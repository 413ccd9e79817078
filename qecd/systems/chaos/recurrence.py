"""Tell whether a record comes back to where it has been, as the orbit of an attractor does."""

import numpy as np

from qecd._util.arrays import Floats
from qecd.systems.chaos.loop import Loop

_SAMPLES = 64
_FURTHER = 3  # times as far from the other third as from the rest of its own
_NEGLIGIBLE = 0.1  # an RMS gap, in the columns' units
_FADING = 4  # a ratio of spreads
_BLOCKS, _WANDERING = 8, 0.5  # the share of a column's variance that lies between blocks of time


def comes_back(loop: Loop) -> bool:
    """Compare the records' early rows with their late ones. The columns have unit spread."""
    if (
        np.var([block.mean(axis=0) for block in _in_parts(loop, _BLOCKS)], axis=0).max()
        > _WANDERING
    ):
        return False
    early, _, late = _in_parts(loop, 3)
    smaller, larger = sorted(np.linalg.norm(part.std(axis=0)) for part in (early, late))
    if larger > _FADING * smaller:
        return False
    return not (_is_apart(early, late) or _is_apart(late, early))


def _in_parts(loop: Loop, count: int) -> list[Floats]:
    """Cut each record into equal parts, and pool the first of each, the second, and so on."""
    before, after = loop.room(np.arange(len(loop), dtype=float))
    parts = (count * before // (before + after + 1)).astype(int)
    return [loop.rows[parts == part] for part in np.unique(parts)]


def _is_apart(own: Floats, other: Floats) -> bool:
    """Tell whether rows lie much further from the other part than from the other half of theirs."""
    first, second = np.array_split(own, 2)
    return _typical_gap(own, other) > max(_FURTHER * _typical_gap(first, second), _NEGLIGIBLE)


def _typical_gap(rows: Floats, others: Floats) -> float:
    squares = np.vecdot(others, others)
    chosen = rows[np.linspace(0, len(rows) - 1, _SAMPLES).astype(int)]
    nearest = others[[(squares - others @ (2 * row)).argmin() for row in chosen]]
    return float(np.median(np.sqrt(np.mean((nearest - chosen) ** 2, axis=-1))))
