"""What a device bills for a job, and the partition of a run into the cheapest jobs."""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import attrs

from qecd._util.tables import duration
from qecd.execution.partition import Chunk, ChunkLimits, Partition, Sweep, ceil_div

JOB_SECONDS = 2.0
"""What IBM bills for loading a job."""

JOBS_A_MINUTE = 5
"""The most that IBM takes from one user."""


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

    def total_seconds(self, partition: Partition) -> float:
        """Return the time of all the jobs, without listing them."""
        sweep, pieces = partition.sweep, partition.pieces
        blocks = ceil_div(sweep.n_rows, sweep.block_rows)
        jobs = blocks * ceil_div(sweep.width, partition.positions or 1) * pieces
        smaller, n_larger = divmod(sweep.shots_per_setting or 0, pieces)
        each = (pieces - n_larger) * self.shots_taken(smaller)
        each += n_larger * self.shots_taken(smaller + 1)
        return jobs * JOB_SECONDS + sweep.all_rows * sweep.width * each * self.seconds_per_shot

    def price(self, partition: Partition) -> float:
        """Return the seconds times an estimate's variance, which few rows of calibration raise."""
        rows = partition.sweep.calibration_rows
        return self.total_seconds(partition) * (1 + 1 / rows if rows else 1)


class Bill(NamedTuple):
    """What a job was billed, in each unit that is known. A pending bill may yet change."""

    seconds: float | None = None
    resource_units: float | None = None
    is_pending: bool = False

    @classmethod
    def total(cls, bills: Collection["Bill"]) -> "Bill":
        """Add bills up, in each unit in which all of them are known."""

        def added(amounts: list[float | None]) -> float | None:
            return None if None in amounts else sum(filter(None, amounts), 0.0)

        return cls(
            added([bill.seconds for bill in bills]),
            added([bill.resource_units for bill in bills]),
            any(bill.is_pending for bill in bills),
        )

    def __str__(self) -> str:
        amount = in_words(self.seconds, self.resource_units)
        return f"{amount} so far" if amount and self.is_pending else amount


def sending_seconds(n_jobs: int) -> float:
    """Return the time for which IBM's rate limit holds up the last of so many jobs."""
    return 60.0 * (ceil_div(n_jobs, JOBS_A_MINUTE) - 1)


def in_words(seconds: float | None, resource_units: float | None) -> str:
    """Describe an amount of usage in those of IBM's two units that are known, if any is."""
    amounts = [] if seconds is None else [duration(seconds)]
    amounts += [] if resource_units is None else [f"{resource_units:,.4g} resource units"]
    return " or ".join(amounts)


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
        found = [
            partition
            for size in sorted({ceil_div(steps, k) for k in range(1, steps + 1)}, reverse=True)
            for partition in _partitions(sweep, limits, tariff, size * step, calibration_rows)
        ]
        if found:
            return min(found, key=lambda jobs: (round(tariff.price(jobs), 6), jobs.pieces))
    return Partition(sweep, limits)


def _partitions(
    sweep: Sweep,
    limits: ChunkLimits,
    tariff: Tariff,
    positions: int,
    calibration_rows: Callable[[int], int],
) -> Iterator[Partition]:
    """Yield candidates with so many positions a job: with the fewest rows, and with the most."""
    shots, fewest_rows = sweep.shots_per_setting or 0, 2 if sweep.calibration_rows else 1
    for rows in fewest_rows, min(sweep.all_rows, limits.settings // positions):
        if not rows or not (room := min(limits.shots_each, limits.shots // (rows * positions))):
            continue
        least = ceil_div(shots, room)
        for pieces in range(least, min(least + 1, shots) + 1):  # twirling rounds shots up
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
