"""The table of a run's settings, and its partition into chunks.

A *row* is a time or a calibration, and a *position* a column. The architecture page has an example.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self, TypeAlias

import attrs
import numpy as np

from qecd._util.formats import Json, require
from qecd.errors import TooLargeError
from qecd.limits import MAX_CHUNKS, MAX_SHOTS

_SHOT_STREAM = 2

Rectangle: TypeAlias = tuple[Sequence[int], range, int, int | None]
"""The fields of a chunk, but for its number."""


def stream(seed: int, *position: int) -> np.random.Generator:
    """Return the random numbers for one position in a run, independent of all the others."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=position))


@attrs.frozen
class ChunkLimits:
    """The most that one chunk may hold: settings, shots over all of them, and shots for each."""

    settings: int
    shots: int
    shots_each: int = MAX_SHOTS


@attrs.frozen
class Chunk:
    """Settings that are done together, with equally many shots each.

    Attributes:
        number: Its place among the run's chunks.
        rows: The rows that it covers.
        positions: The positions that it covers in each row.
        piece: Which share of those settings' shots it takes, if they need several chunks.
        shots: How often the circuit runs for each setting.
    """

    number: int
    rows: Sequence[int]
    positions: range
    piece: int
    shots: int | None

    def __len__(self) -> int:
        return len(self.rows) * len(self.positions)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return itertools.product(self.rows, self.positions)


@attrs.frozen
class Streams:
    """The random numbers of a chunk's settings, which do not depend on who does the chunk.

    Each is made on first use, since a sampler that draws all settings together needs only one.
    """

    _seed: int
    _chunk: Chunk
    _made: dict[tuple[int, int], np.random.Generator] = attrs.field(factory=dict, init=False)

    def __iter__(self) -> Iterator[np.random.Generator]:
        for setting in self._chunk:
            if setting not in self._made:
                self._made[setting] = stream(self._seed, _SHOT_STREAM, *setting, self._chunk.piece)
            yield self._made[setting]

    @property
    def first(self) -> np.random.Generator:
        """Those of the first setting."""
        return next(iter(self))


class Block(NamedTuple):
    """Rows of data, and the rows of the calibration that corrects them."""

    rows: Sequence[int]
    calibration: Sequence[int]


@attrs.frozen(kw_only=True)
class Sweep:
    """A table of *settings*, each of which is one set of angles for the same circuit.

    The rows of data come first, and then the calibration's rows for one block after another.

    Attributes:
        n_rows: The number of rows of data.
        width: The number of settings in a row.
        shots: The shots of each row, which its settings share; ``None`` for infinitely many.
        seed: Gives every setting its random numbers.
        block_rows: The most rows of data in a block.
        calibration_rows: The further rows that each block has.
        copies: How many shots one run of the circuit gives, from copies side by side.
    """

    n_rows: int
    width: int
    shots: int | None
    seed: int
    block_rows: int
    calibration_rows: int
    copies: int = 1

    @property
    def blocks(self) -> list[Block]:
        """Each block's rows of data, with its rows of calibration if there are any."""
        further = range(self.n_rows, self.all_rows)
        size = self.calibration_rows
        return [
            Block(rows, further[k * size : (k + 1) * size])
            for k, rows in enumerate(stretches(range(self.n_rows), self.block_rows))
        ]

    @property
    def all_rows(self) -> int:
        """The number of rows, with those of the calibration."""
        return self.n_rows + ceil_div(self.n_rows, self.block_rows) * self.calibration_rows

    @property
    def shots_per_setting(self) -> int | None:
        """The most shots that a setting has, on one copy."""
        return None if self.shots is None else ceil_div(self.shots, self.width * self.copies)

    def share(self, position: int, copy: int) -> int:
        """Return the shots of a row that fall to one copy at one position."""
        assert self.shots is not None
        each, left_over = divmod(self.shots, self.width * self.copies)
        return each + (position * self.copies + copy < left_over)

    def chunks(self, limits: ChunkLimits) -> list[Chunk]:
        """Cover the table with chunks that keep the data and the calibration apart."""
        return _numbered(self._rectangles(limits))

    def _rectangles(self, limits: ChunkLimits) -> Iterator[Rectangle]:
        for positions, piece, shots in self._shares(min(limits.shots, limits.shots_each)):
            most = min(limits.settings, limits.shots // (shots or 1))
            for rows in range(self.n_rows), range(self.n_rows, self.all_rows):
                for some_rows in stretches(rows, max(1, most // len(positions))):
                    for some_positions in stretches(positions, most):
                        yield some_rows, some_positions, piece, shots

    def _shares(self, most: int) -> Iterator[tuple[range, int, int | None]]:
        """Share a row's shots among its positions, and cut each share into pieces."""
        if self.shots is None:
            yield range(self.width), 0, None
            return
        each, left_over = divmod(ceil_div(self.shots, self.copies), self.width)
        for positions, shots in (range(left_over), each + 1), (range(left_over, self.width), each):
            pieces = ceil_div(shots, most) if positions else 0
            for piece in range(pieces):
                yield positions, piece, (shots + piece) // pieces


@attrs.frozen
class Partition:
    """How a sweep is cut into chunks.

    As *jobs*, a chunk holds a block's data and its calibration at the same positions, so that both
    meet the same noise. A job's settings must have equal shots, so their shares are rounded up.

    Attributes:
        sweep: The table.
        limits: The most that a chunk may hold.
        positions: The most settings of a row in one job; ``None`` to cut by ``limits`` alone.
        pieces: The number of jobs that share the shots of each setting.
    """

    sweep: Sweep
    limits: ChunkLimits
    positions: int | None = None
    pieces: int = 1

    @functools.cached_property
    def chunks(self) -> list[Chunk]:
        """The chunks."""
        if self.positions is None:
            return self.sweep.chunks(self.limits)
        return _numbered(self._jobs(self.positions))

    def cancels_drift(self, *, has_rounds: bool) -> bool:
        """Tell whether drift between jobs cancels, or else shows in the spread between rounds."""
        if not (self.sweep.calibration_rows and self.sweep.shots):
            return True
        return self.positions is not None and (has_rounds or self.positions == self.sweep.width)

    def to_json(self) -> Json:
        """Return JSON data."""
        return attrs.asdict(self)

    @classmethod
    def from_json(cls, data: Json) -> Self:
        """Undo :meth:`to_json`."""
        sweep, limits = Sweep(**data["sweep"]), ChunkLimits(**data["limits"])
        require(min(sweep.n_rows, sweep.width, sweep.block_rows, sweep.copies) > 0, "it is empty")
        return cls(sweep, limits, data["positions"], data["pieces"])

    def _jobs(self, most_positions: int) -> Iterator[Rectangle]:
        shots = self.sweep.shots_per_setting or 0
        for block in self.sweep.blocks:
            rows = (*block.rows, *block.calibration) if block.calibration else block.rows
            for positions in stretches(range(self.sweep.width), most_positions):
                for piece in range(self.pieces):
                    yield rows, positions, piece, (shots + piece) // self.pieces


def _numbered(rectangles: Iterable[Rectangle]) -> list[Chunk]:
    """Make chunks, unless they would be too many."""
    listed = list(itertools.islice(rectangles, MAX_CHUNKS + 1))
    if len(listed) > MAX_CHUNKS:
        raise TooLargeError(
            f"This run needs more than {MAX_CHUNKS:,} jobs. Use fewer shots or times, or a "
            'backend that does not take shots one by one, such as "aer" or "analytic".'
        )
    return [Chunk(number, *rectangle) for number, rectangle in enumerate(listed)]


def stretches(whole: range, size: int) -> Iterator[range]:
    """Cut a range into stretches of this size, and a shorter last one."""
    return (whole[start : start + size] for start in range(0, len(whole), size))


def ceil_div(amount: int, divisor: int) -> int:
    """Divide whole numbers, and round up."""
    return (amount + divisor - 1) // divisor
