"""An attractor's numbers, and their form in a file."""

import functools
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels
from qecd._util.coordinates import Circles
from qecd._util.formats import Json, pack_floats, require, unpack_floats
from qecd._util.validation import (
    as_names,
    real_array,
    real_number,
    real_vector,
    shown,
    whole_number,
)
from qecd.errors import InputError, TooLargeError
from qecd.forecasting.loop import SHORTEST_RECORD, Loop
from qecd.limits import (
    EXACT_TOLERANCE,
    MAX_LOOP_CELLS,
    MAX_LOOP_ROWS,
    MAX_ODE_COORDINATES,
    MIN_LOOP_ROWS,
)

_ROUNDING = 1e-12  # a column that varies by less than this share of its size is constant
_MOST_COUNTED = 2.0**48  # the largest floats are all whole
_FAR = 1e100  # in units; the square of more would overflow
_NO_CIRCLES = Circles(np.zeros(0, dtype=int), np.zeros(0))


@attrs.frozen(eq=False, kw_only=True)
class Trajectory:
    """Records of a system's states, at even times.

    Attributes:
        coordinates: The names of the coordinates.
        dt: The time between rows.
        loop: The rows, as points in the sense of :class:`Circles`.
        circles: The coordinates that are angles.
        is_forced: Whether the last coordinate is the phase of a force.
        rest_scales: For each column, the unit of a gap in it if it does not vary. By default that
            is its value, or 1 for 0.
    """

    coordinates: tuple[str, ...]
    dt: float
    loop: Loop
    circles: Circles = _NO_CIRCLES
    is_forced: bool = False
    rest_scales: Floats = attrs.Factory(lambda self: np.abs(self.loop.rows[0]), takes_self=True)

    @classmethod
    def of(cls, records: Sequence[Floats], **fields: Any) -> Self:
        """Join records into a loop."""
        loop = Loop(np.vstack(records), np.array(list(map(len, records))))
        require_size(*loop.rows.shape)
        trajectory = cls(loop=loop, **fields)
        if not trajectory.scored.any():
            raise InputError("Every column is constant, so there is no motion to forecast.")
        return trajectory

    @functools.cached_property
    def sizes(self) -> Floats:
        """The largest value in each column, or its unit at rest if that is more."""
        sizes = np.maximum(np.abs(self.loop.rows).max(axis=0), self.rest_scales)
        return np.where(sizes > 0, sizes, 1.0)

    @functools.cached_property
    def scored(self) -> Booleans:
        """Which columns there is something to forecast in: they vary, and are no force's phase."""
        is_phase = np.zeros(len(self.sizes), dtype=bool)
        is_phase[[len(self.coordinates) - 1, -1]] = self.is_forced
        return self._varies & ~is_phase

    @property
    def has_counts(self) -> bool:
        """Whether a column that varies holds only whole numbers."""
        rows, is_plain = self.loop.rows, np.arange(len(self.sizes)) < len(self.coordinates)
        is_plain[self.circles.places] = False
        is_whole = (rows == rows.round()).all(axis=0) & (self.sizes < _MOST_COUNTED)
        return bool((is_whole & is_plain & self._varies).any())

    @property
    def scored_columns(self) -> dict[str, int]:
        """The column of each coordinate that is scored. An angle has its sine, if that varies."""
        columns = self.circles.lower_sizes(np.arange(len(self.sizes), dtype=float)).astype(int)
        columns = np.where(self.scored[columns], columns, np.arange(len(columns)))
        named = zip(self.coordinates, columns.tolist(), strict=True)
        return {name: k for name, k in named if self.scored[k]}

    @functools.cached_property
    def scaled_loop(self) -> Loop:
        """The loop with every column centred, and in its own unit."""
        return attrs.evolve(self.loop, rows=self._scaled(self.loop.rows))

    @property
    def rounding(self) -> float:
        """What rounding can do to a column, in its unit. It matters where an offset is large."""
        return float(8 * np.finfo(float).eps / self._moments[1][self._varies].min())

    def scaled(self, states: Floats) -> Floats:
        """Return states as the scaled loop has them."""
        return self._scaled(self.circles.lift(states))

    def scaled_noise(self, noise: Floats) -> Floats:
        """Return a standard deviation for each coordinate, as one for each scaled column."""
        of_columns = np.append(noise, noise[self.circles.places])
        return np.asarray(of_columns / self.sizes / np.where(self._varies, self._moments[1], 1))

    def states_at(self, positions: Floats | Labels) -> Floats:
        """Return the states at positions on the loop."""
        return self.circles.lower(self.loop.at(positions))

    def difference_from(self, other: Self) -> str | None:
        """Say how its rows differ from another's, or return ``None`` if only by rounding."""
        if not np.array_equal(lengths := self.loop.lengths, other.loop.lengths):
            return f"its records have {shown(lengths)} rows, not {shown(other.loop.lengths)}"
        gaps = np.abs(self.circles.lower(self.loop.rows) - other.circles.lower(other.loop.rows))
        spreads = other.sizes * np.where(other._varies, other._moments[1], 1)
        allowed = (EXACT_TOLERANCE + other.rounding) * other.circles.lower_sizes(spreads)
        rows = np.flatnonzero((gaps > allowed).any(axis=1))
        return f"{len(rows):,} of its rows differ, from row {rows[0]:,} on" if len(rows) else None

    def to_json(self) -> Json:
        """Return its fields of a system's table."""
        return {
            "coordinates": list(self.coordinates),
            "dt": self.dt,
            "angles": [self.coordinates[place] for place in self.circles.places],
            "centres": self.circles.centres.tolist(),
            "forced": self.is_forced,
            "rest_scales": self.rest_scales.tolist(),
            "lengths": self.loop.lengths.tolist(),
            "rows": pack_floats(self.loop.rows),
        }

    @classmethod
    def from_json(cls, data: Json) -> Self:
        """Undo :meth:`to_json`."""
        names, dt = as_names(data["coordinates"]), real_number("dt", data["dt"])
        places = np.array([names.index(name) for name in data["angles"]], dtype=int)
        centres, width = real_array("centres", data["centres"]), len(names) + len(places)
        lengths = [whole_number("lengths", n, least=SHORTEST_RECORD) for n in data["lengths"]]
        numbers = unpack_floats("rows", data["rows"])
        require(len(numbers) == sum(lengths) * width, "its rows do not fit its lengths")
        require(dt > 0 and centres.shape == places.shape, "its dt or its centres are not valid")
        return cls.of(
            np.split(numbers.reshape(-1, width), np.cumsum(lengths)[:-1]),
            coordinates=names,
            dt=dt,
            circles=Circles(places, centres),
            is_forced=bool(data["forced"]),
            rest_scales=real_vector("rest_scales", data["rest_scales"], width),
        )

    @functools.cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """Each column's mean and spread, as shares of its size so that no square overflows."""
        shares = self.loop.rows / self.sizes
        offsets = shares - shares[0]  # which are exactly 0 in a constant column
        return shares[0] + offsets.mean(axis=0), offsets.std(axis=0)

    @property
    def _varies(self) -> Booleans:
        return self._moments[1] > _ROUNDING

    def _scaled(self, points: Floats) -> Floats:
        means, spreads = self._moments
        with np.errstate(over="ignore"):
            gaps = (points / self.sizes - means) / np.where(self._varies, spreads, 1)
        return np.clip(gaps, -_FAR, _FAR)


def require_size(rows: int, columns: int) -> None:
    """Refuse a trajectory that is too short to learn from, or too large to hold."""
    if rows < MIN_LOOP_ROWS:
        raise InputError(
            f"The trajectory has {rows} row(s), and an attractor needs at least "
            f"{MIN_LOOP_ROWS}. A useful one comes back near each state many times: give more rows."
        )
    if rows > MAX_LOOP_ROWS or columns > MAX_ODE_COORDINATES or rows * columns > MAX_LOOP_CELLS:
        raise TooLargeError(
            f"The trajectory has {rows:,} rows of {columns:,} column(s). The limits are "
            f"{MAX_LOOP_ROWS:,} rows, {MAX_ODE_COORDINATES:,} columns and {MAX_LOOP_CELLS:,} "
            "numbers in all. Use a shorter stretch, every second row, or fewer columns."
        )
