"""The table of a run's settings, and the chunks in which it is done.

``docs/explanation/architecture.md`` defines these terms, with an example.
"""

import abc
import itertools
from collections.abc import Iterator

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd.errors import TooLargeError
from qecd.execution.tally import Tally
from qecd.limits import MAX_CHUNKS

_SHOT_STREAM = 2


def stream(seed: int, *position: int) -> np.random.Generator:
    """Return the random numbers for one position in a run, independent of all the others."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=position))


@attrs.frozen
class ChunkLimits:
    """The most settings, and the most shots over all of them, that one chunk may hold."""

    settings: int
    shots: int


@attrs.frozen
class Chunk:
    """Settings that are done together, with equally many shots each.

    Attributes:
        number: Its place among the run's chunks.
        rows: The rows that it covers.
        positions: The positions that it covers in each row.
        piece: Which share of those settings' shots it takes, if they need several chunks.
        shots: The shots for each setting.
    """

    number: int
    rows: range
    positions: range
    piece: int
    shots: int | None

    def __len__(self) -> int:
        return len(self.rows) * len(self.positions)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return itertools.product(self.rows, self.positions)


class Sweep(abc.ABC):
    """A table of *settings*, each of which is one set of angles for the same circuit.

    Attributes:
        shots: The shots of each row, which its settings share; ``None`` for infinitely many.
        seed: Gives every setting its random numbers.
    """

    shots: int | None
    seed: int

    @property
    @abc.abstractmethod
    def sections(self) -> list[range]:
        """All the rows, in groups that never share a chunk."""

    @property
    @abc.abstractmethod
    def width(self) -> int:
        """The number of settings in a row."""

    @abc.abstractmethod
    def angles(self, chunk: Chunk) -> Floats:
        """Return the angles of a chunk's settings, one row for each."""

    def known_tallies(self, chunk: Chunk) -> list[Tally] | None:
        """Return a chunk's result, if it comes from a formula and not from the circuit."""
        return None

    @property
    def shots_per_setting(self) -> int | None:
        """The most shots that a setting has."""
        return None if self.shots is None else _ceil_div(self.shots, self.width)

    def chunks(self, limits: ChunkLimits) -> list[Chunk]:
        """Cover the table with chunks that keep within the limits."""
        rectangles = list(itertools.islice(self._rectangles(limits), MAX_CHUNKS + 1))
        if len(rectangles) > MAX_CHUNKS:
            raise TooLargeError(
                f"This run needs more than {MAX_CHUNKS:,} jobs. Use fewer shots or times, or a "
                'backend that does not take shots one by one, such as "aer" or "analytic".'
            )
        return [Chunk(number, *rectangle) for number, rectangle in enumerate(rectangles)]

    def streams(self, chunk: Chunk) -> list[np.random.Generator]:
        """Return each setting's random numbers, which do not depend on who does the chunk."""
        return [stream(self.seed, _SHOT_STREAM, *setting, chunk.piece) for setting in chunk]

    def _rectangles(self, limits: ChunkLimits) -> Iterator[tuple[range, range, int, int | None]]:
        for positions, piece, shots in self._shares(limits.shots):
            most = min(limits.settings, limits.shots // (shots or 1))
            for rows in self.sections:
                for some_rows in _cut(rows, max(1, most // len(positions))):
                    for some_positions in _cut(positions, most):
                        yield some_rows, some_positions, piece, shots

    def _shares(self, most: int) -> Iterator[tuple[range, int, int | None]]:
        """Share a row's shots among its positions, and cut each share into pieces."""
        if self.shots is None:
            yield range(self.width), 0, None
            return
        each, left_over = divmod(self.shots, self.width)
        for positions, shots in (range(left_over), each + 1), (range(left_over, self.width), each):
            pieces = _ceil_div(shots, most) if positions else 0
            for piece in range(pieces):
                yield positions, piece, (shots + piece) // pieces


def _cut(whole: range, size: int) -> Iterator[range]:
    return (whole[start : start + size] for start in range(0, len(whole), size))


def _ceil_div(amount: int, divisor: int) -> int:
    return (amount + divisor - 1) // divisor
