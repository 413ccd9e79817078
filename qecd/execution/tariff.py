"""Cut a run into the cheapest jobs that each carry their own calibration."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, Self

import attrs

from qecd._util.files import require
from qecd.execution.partition import (
    Chunk,
    ChunkLimits,
    Rectangle,
    Sweep,
    ceil_div,
    numbered,
    stretches,
)

JOB_SECONDS = 2.0
"""What IBM bills for loading a job."""


@attrs.frozen
class Tariff:
    """IBM's formula for the time that jobs are billed.

    Attributes:
        seconds_per_shot: The circuit's length, and the delay before the next shot.
        shots_taken: The shots that a setting gets when it asks for so many. Twirling rounds up.
    """

    seconds_per_shot: float
    shots_taken: Callable[[int], int] = int

    def seconds(self, job: Chunk) -> float:
        """Return the time of one job."""
        return JOB_SECONDS + len(job) * self.shots_taken(job.shots or 0) * self.seconds_per_shot


@attrs.frozen
class Partition:
    """How a sweep is cut into chunks.

    As *jobs*, a chunk holds a block's data and its calibration at the same positions, so that both
    meet the same noise. A job's settings must have equal shots, so their shares are rounded up.

    Attributes:
        sweep: The table.
        limits: The most that a chunk may hold.
        positions: The most positions in a job; ``None`` for the sweep's own chunks instead.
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
        return numbered(self._jobs(self.positions))

    def seconds(self, tariff: Tariff) -> float:
        """Return what all the jobs cost, without listing them."""
        sweep = self.sweep
        blocks = ceil_div(sweep.n_rows, sweep.block_rows)
        jobs = blocks * ceil_div(sweep.width, self.positions or 1) * self.pieces
        smaller, n_larger = divmod(sweep.shots_per_setting or 0, self.pieces)
        each = (self.pieces - n_larger) * tariff.shots_taken(smaller)
        each += n_larger * tariff.shots_taken(smaller + 1)
        shots = sweep.all_rows * sweep.width * each
        return jobs * JOB_SECONDS + shots * tariff.seconds_per_shot

    def price(self, tariff: Tariff) -> float:
        """Return the seconds times the variance of an estimate, which a thin calibration raises."""
        rows = self.sweep.calibration_rows
        return self.seconds(tariff) * (1 + 1 / rows if rows else 1)

    def to_json(self) -> dict[str, Any]:
        """Return JSON data."""
        return attrs.asdict(self)

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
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


def cheapest_partition(
    sweep: Sweep,
    limits: ChunkLimits,
    tariff: Tariff,
    round_width: int,
    calibration_rows: Callable[[int], int],
) -> Partition:
    """Return the jobs with the lowest price; of equals, those that finish some rows soonest.

    Args:
        sweep: The table, in one block.
        limits: The most that a job may hold.
        tariff: What a job costs.
        round_width: The positions that have every shift, which a calibrated job keeps together
            if it can.
        calibration_rows: How many rows of calibration are wanted for so many of data.
    """
    for step in (round_width, 1) if sweep.calibration_rows else (1,):
        steps = sweep.width // step
        partitions = [
            partition
            for size in sorted({ceil_div(steps, k) for k in range(1, steps + 1)}, reverse=True)
            for partition in _partitions(sweep, limits, tariff, size * step, calibration_rows)
        ]
        if partitions:
            return min(
                partitions,
                key=lambda partition: (round(partition.price(tariff), 6), partition.pieces),
            )
    return Partition(sweep, limits)


def _partitions(
    sweep: Sweep,
    limits: ChunkLimits,
    tariff: Tariff,
    positions: int,
    calibration_rows: Callable[[int], int],
) -> Iterator[Partition]:
    """Yield those with so many positions a job: with the fewest pieces, and the most rows."""
    shots, fewest_rows = sweep.shots_per_setting or 0, 2 if sweep.calibration_rows else 1
    for rows in fewest_rows, min(sweep.all_rows, limits.settings // positions):
        if not rows or not (room := min(limits.shots_each, limits.shots // (rows * positions))):
            continue
        least = ceil_div(shots, room)
        for pieces in range(least, min(least + 1, shots) + 1):  # one more, for twirling's sake
            taken = tariff.shots_taken(ceil_div(shots, pieces))
            fit = min(limits.settings, limits.shots // taken) // positions
            if fit >= fewest_rows:
                yield Partition(_in_blocks(sweep, fit, calibration_rows), limits, positions, pieces)


def _in_blocks(sweep: Sweep, fit: int, calibration_rows: Callable[[int], int]) -> Sweep:
    """Return the sweep in blocks of which each has at most ``fit`` rows, with its calibration."""
    if sweep.all_rows <= fit:
        return sweep
    if not sweep.calibration_rows:
        return attrs.evolve(sweep, block_rows=fit)
    most = fit - max(1, calibration_rows(fit) - 1)
    rows = ceil_div(sweep.n_rows, ceil_div(sweep.n_rows, most))  # so that no block is a stub
    return attrs.evolve(
        sweep, block_rows=rows, calibration_rows=min(calibration_rows(rows), fit - rows)
    )
