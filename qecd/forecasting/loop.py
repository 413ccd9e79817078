"""Records laid end to end and closed into a loop, with smooth values between their rows."""

import functools
import math

import attrs
import numpy as np
from scipy import fft

from qecd._util.arrays import Floats, Labels

SHORTEST_RECORD = 4  # a cubic needs as many rows

# Row k holds what the power k of u adds to the weights of the rows at u = -1, 0, 1 and 2.
_CUBIC = np.array([[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_STENCIL = np.arange(-1, 3)
_WITH_SLOPE = np.hstack([_CUBIC, np.diag([1, 2, 3], k=1) @ _CUBIC])

_JAGGED = 2.5  # RMS fourth differences over first ones. A sine of 4 rows a turn has 2.8, noise 5.9
_MOST_SLOWNESS = 4
_MEMORY_ROWS = 16_384
_UNCORRELATED = 0.1

_SAMPLES = 64
_FURTHER = 3  # times as far from the other third as from the rest of its own
_NEGLIGIBLE = 0.1  # an RMS gap, in the columns' units
_FADING = 4  # a ratio of spreads
_BLOCKS, _WANDERING = 8, 0.5  # the share of a column's variance that lies between blocks of time


@attrs.frozen(eq=False)
class Loop:
    """A *position* on it counts rows, and may lie between two.

    A *seam* lies half a row after each record's last, where the loop jumps to the next record.

    Attributes:
        rows: The rows of all the records, of shape (rows, columns).
        lengths: The number of rows in each record.
    """

    rows: Floats
    lengths: Labels

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def records(self) -> list[Floats]:
        """The rows of each record."""
        return np.split(self.rows, self._edges[1:-1])

    def at(self, positions: Floats | Labels) -> Floats:
        """Interpolate by a cubic through four rows of a record. Past its ends, hold the end row."""
        if positions.dtype.kind == "i":  # the rows themselves, with no rounding
            return self.rows.take(np.asarray(positions, dtype=int), axis=0, mode="wrap")
        return self._interpolate(_CUBIC, positions)[..., 0, :]

    def with_slope_at(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return that cubic, and its change per row."""
        values = self._interpolate(_WITH_SLOPE, positions)
        return values[..., 0, :], values[..., 1, :]

    def room(self, positions: Floats | Labels) -> tuple[Floats, Floats]:
        """Return how many rows of its record lie before each position, and how many after it."""
        positions = self._wrapped(positions)
        first, last = self._ends(positions)
        return positions - first, last - positions

    @functools.cached_property
    def stride(self) -> float:
        """The RMS change in a column from one row to the next."""
        return math.sqrt(np.mean(self._differences(1) ** 2))

    @functools.cached_property
    def slowness(self) -> Floats:
        """For each column, the inverse of its own stride, within bounds. Their RMS is 1."""
        strides = np.sqrt(np.mean(self._differences(1) ** 2, axis=0))
        bounds = self.stride / _MOST_SLOWNESS, self.stride * _MOST_SLOWNESS
        inverses = 1 / np.where(strides > 0, strides.clip(*bounds), self.stride or 1)
        return np.asarray(inverses / np.sqrt(np.mean(inverses**2)))

    @functools.cached_property
    def roughness(self) -> Floats:
        """For each column, the largest fourth difference. The cubic errs by 1/24 of it or less."""
        return np.asarray(np.abs(self._differences(4)).max(axis=0, initial=0))

    @functools.cached_property
    def is_smooth(self) -> bool:
        """Whether a cubic follows the rows, as it does not for a map or for much noise."""
        squares = self._differences(4) ** 2
        return bool(squares.sum() <= squares.size * (_JAGGED * self.stride) ** 2)

    @functools.cached_property
    def memory(self) -> int:
        """The rows in which a typical column's autocorrelation falls to half of that after one row.

        Noise lowers the autocorrelation at every lag alike, so it does not shorten this.
        """
        rows = self.rows[:_MEMORY_ROWS, self.rows.any(axis=0)].T
        size = fft.next_fast_len(2 * rows.shape[1], real=True)
        sums = fft.irfft(np.abs(fft.rfft(rows, size)) ** 2, size)
        has_fallen = sums[:, 1:] <= np.maximum(sums[:, 1:2] / 2, _UNCORRELATED * sums[:, :1])
        return int(np.median(1 + has_fallen.argmax(axis=1)))

    @functools.cached_property
    def _edges(self) -> Labels:
        return np.append(0, np.cumsum(self.lengths))

    def _differences(self, order: int) -> Floats:
        return np.vstack([np.diff(record, order, axis=0) for record in self.records])

    def _wrapped(self, positions: Floats | Labels) -> Floats:
        return np.asarray((positions + 0.5) % len(self) - 0.5)

    def _ends(self, positions: Floats) -> tuple[Labels, Labels]:
        record = np.searchsorted(self._edges[1:-1], positions + 0.5, side="right")
        return self._edges[record], self._edges[record + 1] - 1

    def _interpolate(self, polynomials: Floats, positions: Floats | Labels) -> Floats:
        """Return an array of the shape (..., polynomials, columns)."""
        flat = self._wrapped(np.ravel(positions))
        first, last = self._ends(flat)
        flat = flat.clip(first, last)
        second = flat.astype(int).clip(first + 1, last - 2)
        u = flat - second
        weights = np.array([np.ones_like(u), u, u * u, u * u * u]).T @ polynomials
        count, width = polynomials.shape[1] // 4, self.rows.shape[1]
        values = weights.reshape(-1, count, 4) @ self.rows.take(second[:, None] + _STENCIL, axis=0)
        return np.asarray(values.reshape(*np.shape(positions), count, width))


def comes_back(loop: Loop) -> bool:
    """Tell whether the records recur, with no trend or decay. Columns must have unit spread."""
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
