"""Tell whether a record comes back to where it has been, as the orbit of an attractor does."""

import numpy as np

from qecd._util.arrays import Floats
from qecd.systems.chaos.loop import Loop

_SAMPLES = 64
_FURTHER = 3  # times as far from the other third as from the rest of its own
_NEGLIGIBLE = 0.1  # an RMS gap, in the columns' units
_SHIFT, _FADING = 1.5, 4  # of a column's mean, in its unit, and of its spread


def comes_back(loop: Loop) -> bool:
    """Compare the first third of the records with the last. Their columns have unit spread."""
    thirds = [np.array_split(record, 3) for record in loop.records]
    early, late = (np.vstack([parts[k] for parts in thirds]) for k in (0, -1))
    if np.abs(early.mean(axis=0) - late.mean(axis=0)).max() > _SHIFT:
        return False
    smaller, larger = sorted(np.linalg.norm(part.std(axis=0)) for part in (early, late))
    if larger > _FADING * smaller:
        return False
    return not (_is_apart(early, late) or _is_apart(late, early))


def _is_apart(own: Floats, other: Floats) -> bool:
    """Tell whether rows lie much further from the other part than from the other half of theirs."""
    first, second = np.array_split(own, 2)
    return _typical_gap(own, other) > max(_FURTHER * _typical_gap(first, second), _NEGLIGIBLE)


def _typical_gap(rows: Floats, others: Floats) -> float:
    squares = np.vecdot(others, others)
    chosen = rows[np.linspace(0, len(rows) - 1, _SAMPLES).astype(int)]
    nearest = others[[(squares - others @ (2 * row)).argmin() for row in chosen]]
    return float(np.median(np.sqrt(np.mean((nearest - chosen) ** 2, axis=-1))))
