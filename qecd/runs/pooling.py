"""Put the counts of a run's chunks together, slot by slot."""

import datetime
import functools
import importlib.metadata
import itertools
import platform
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import attrs

from qecd._util.formats import Json
from qecd.errors import QECDError
from qecd.execution.counts import Counts
from qecd.execution.partition import Block, Chunk, Partition, Sweep, stream, stretches
from qecd.readouts.measurements import Measurements
from qecd.runs.run import Run
from qecd.runs.setup import Setup, has_noise

Results: TypeAlias = Mapping[Chunk, Sequence[Counts]]
_Cells: TypeAlias = dict[tuple[int, int, int], Counts]  # by row, position and copy

_LIBRARIES = ("qecd", "qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy")
_SURPLUS_STREAM = 3


def pooled_run(setup: Setup, partition: Partition, results: Results, provenance: Json) -> Run:
    """Return the run of those times whose chunks are all done, with their calibrations."""
    if not (blocks := _complete_blocks(partition, results)):
        raise QECDError(
            f"No time is complete yet: {len(results)} of {len(partition.chunks)} job(s) are done. "
            "Ask again later."
        )
    cells, all_copies = _cells(partition.sweep, results, setup.shape), range(partition.sweep.copies)
    measured = functools.partial(
        _measurements, setup, partition.sweep.width, cells, has_noise=has_noise(provenance)
    )
    copies = list(all_copies)
    if partition.sweep.calibration_rows and len(copies) > 1:
        known_point = Block([], [row for block in blocks for row in block.calibration])
        copies = setup.scheme.sound_copies([measured([known_point], [copy]) for copy in copies])
    times = setup.times[[row for block in blocks for row in block.rows]]
    ending = {
        "copies_left_out": [copy for copy in all_copies if copy not in copies],
        "versions": dict(_versions()),
        "date": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
    }
    return Run(attrs.evolve(setup, times=times), measured(blocks, copies), provenance | ending)


def _measurements(
    setup: Setup,
    width: int,
    cells: _Cells,
    blocks: Sequence[Block],
    copies: Sequence[int],
    *,
    has_noise: bool,
) -> Measurements:
    """Add up the counts of each slot over these copies. A calibration's rows become one."""
    slots = list(stretches(range(width), width // setup.scheme.slots.count))
    times = [[row] for block in blocks for row in block.rows]
    calibrated = [block for block in blocks if block.calibration]
    all_counts = [
        _sum([cells[cell] for cell in itertools.product(rows, positions, copies)], setup.shape)
        for rows in [*times, *(block.calibration for block in calibrated)]
        for positions in slots
    ]
    return Measurements(
        slots=setup.scheme.slots,
        outcomes=setup.outcomes,
        all_counts=all_counts,
        n_times=len(times),
        is_exact=not setup.shots,
        are_points=setup.runs_points,
        has_noise=has_noise,
        calibrations=tuple(len(block.rows) for block in calibrated),
    )


def _complete_blocks(partition: Partition, results: Results) -> list[Block]:
    """Return the blocks, or stretches of them, that no missing chunk has a part in."""
    missing = {row for chunk in partition.chunks if chunk not in results for row in chunk.rows}
    blocks = [
        Block([row for row in rows if row not in missing], calibration)
        for rows, calibration in partition.sweep.blocks
        if missing.isdisjoint(calibration)
    ]
    return [block for block in blocks if block.rows]


def _cells(sweep: Sweep, results: Results, shape: tuple[int, ...]) -> _Cells:
    """Add up each setting's pieces for each copy. Drop a shot where a job rounded its share up."""
    pieces, asked = defaultdict(list), Counter[tuple[int, int]]()
    for chunk in sorted(results, key=lambda chunk: chunk.number):
        all_counts = iter(results[chunk])
        for row, position in chunk:
            asked[row, position] += chunk.shots or 0
            for copy in range(sweep.copies):
                pieces[row, position, copy].append(next(all_counts))
    cells = {cell: _sum(all_counts, shape) for cell, all_counts in pieces.items()}
    streams = functools.cache(functools.partial(stream, sweep.seed, _SURPLUS_STREAM))
    for row, position, copy in sorted(cells) if sweep.shots else ():
        counts, share = cells[row, position, copy], sweep.share(position, copy)
        if asked[row, position] > share and counts.weights.sum() > share:
            cells[row, position, copy] = counts.less_one_shot(streams(row))
    return cells


def _sum(all_counts: Sequence[Counts], shape: tuple[int, ...]) -> Counts:
    return all_counts[0] if len(all_counts) == 1 else Counts.pool(all_counts, shape)


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:  # run from a folder, not installed
            versions[name] = "unknown"
    return versions
