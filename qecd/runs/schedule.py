"""Every circuit of a run, and the chunks in which they are done.

A run is a table of *settings*, each of which is one set of Rz angles. There is a row for each
time, and further rows for a calibration. The positions in a row are the design's slots, each
repeated if it takes several points of a measure. A chunk is a rectangle of that table.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd.circuits.program import Program
from qecd.errors import TooLargeError
from qecd.execution.sampling import stream
from qecd.levels.measures import Measure
from qecd.limits import MAX_CHUNKS
from qecd.readouts.design import Design
from qecd.runs.points import PointSource

_MOST_POINTS = 1024
_POINT_STREAM, _SHOT_STREAM = 1, 2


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


@attrs.frozen(eq=False, kw_only=True)
class Schedule:
    """What a run measures, whatever the backend.

    Attributes:
        program: The circuit, whose angles the settings give.
        origin: The torus angles of the point that the program prepares.
        start: The starting point or measure.
        draws_points: Whether settings take random points of ``start`` in place of ``origin``.
    """

    program: Program
    origin: Floats
    start: Measure
    draws_points: bool
    times: Floats
    shots: int | None
    seed: int
    design: Design

    @property
    def calibration_rows(self) -> int:
        """The rows at the known point. √T of them balance its error against that of T times."""
        return math.ceil(math.sqrt(len(self.times))) if self.design.calibrates else 0

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.times) + self.calibration_rows

    @property
    def points_per_slot(self) -> int:
        """How many settings share a slot. Points grow as √shots, since each costs a circuit."""
        if not (self.draws_points and self.shots):
            return 1
        points = min(_MOST_POINTS, self.shots, 2 ** (self.shots.bit_length() // 2 + 1))
        return max(1, points // self.design.slots)

    @property
    def width(self) -> int:
        """The number of positions in a row."""
        return self.design.slots * self.points_per_slot

    @property
    def shots_per_setting(self) -> int | None:
        """The most shots that a setting has."""
        return self.shots and -(-self.shots // self.width)

    def calibrates_in(self, chunk: Chunk) -> bool:
        """Tell whether a chunk measures the known point, and not times."""
        return chunk.rows.start >= len(self.times)

    def cell(self, row: int, position: int) -> int:
        """Return the place of a setting's outcomes among the run's tallies."""
        return min(row, len(self.times)) * self.design.slots + position // self.points_per_slot

    def chunks(self, limits: ChunkLimits) -> list[Chunk]:
        """Cover the table with chunks that keep within the limits."""
        rectangles = list(itertools.islice(self._rectangles(limits), MAX_CHUNKS + 1))
        if len(rectangles) > MAX_CHUNKS:
            raise TooLargeError(
                f"This run needs more than {MAX_CHUNKS:,} jobs. Use fewer shots or times, or a "
                'backend that does not take shots one by one, such as "aer" or "analytic".'
            )
        return [Chunk(number, *rectangle) for number, rectangle in enumerate(rectangles)]

    def angles(self, chunk: Chunk) -> Floats:
        """Return the Rz angles of a chunk's settings, one row for each."""
        slots = np.tile(chunk.positions, len(chunk.rows)) // self.points_per_slot
        shifts = self.design.shifts[slots % len(self.design.shifts)]
        angles = self.program.shift_angles(shifts, in_turns=True)
        if self.calibrates_in(chunk):  # the known point has all its angles at 0
            angles += self.program.shift_angles(-self.origin[None], in_turns=False)
        else:
            angles += self.program.angles(np.repeat(self.times[chunk.rows], len(chunk.positions)))
            if self.draws_points:
                points = np.concatenate([self._points(row)[chunk.positions] for row in chunk.rows])
                angles += self.program.shift_angles(points - self.origin, in_turns=False)
        return np.asarray(angles % math.tau)

    def streams(self, chunk: Chunk) -> list[np.random.Generator]:
        """Return each setting's random numbers, which do not depend on who does the chunk."""
        return [stream(self.seed, _SHOT_STREAM, *setting, chunk.piece) for setting in chunk]

    def _points(self, row: int) -> Floats:
        rounds = self.design.rounds or 1
        return self._source.draw(
            rounds, self.width // rounds, stream(self.seed, _POINT_STREAM, row)
        )

    @functools.cached_property
    def _source(self) -> PointSource:
        return PointSource(self.start.bumps(self.program.computer.system))

    def _rectangles(self, limits: ChunkLimits) -> Iterator[tuple[range, range, int, int | None]]:
        sections = [range(len(self.times)), range(len(self.times), self.rows)]
        for positions, piece, shots in self._shares(limits.shots):
            most = min(limits.settings, limits.shots // (shots or 1))
            for rows in sections:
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
            pieces = -(-shots // most) if positions else 0
            for piece in range(pieces):
                yield positions, piece, (shots + piece) // pieces


def _cut(whole: range, size: int) -> Iterator[range]:
    return (whole[start : start + size] for start in range(0, len(whole), size))
