"""Put the tallies of a run's chunks together, slot by slot."""

import datetime
import functools
import importlib.metadata
import platform
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs

from qecd.errors import QECDError
from qecd.execution.chunks import Block, Chunk, Sweep, stream
from qecd.execution.cuts import Cut
from qecd.execution.tally import Tally
from qecd.readouts.measurements import Measurements
from qecd.runs.run import Run
from qecd.runs.setup import Setup

Results: TypeAlias = Mapping[Chunk, Sequence[Tally]]
_Cells: TypeAlias = dict[tuple[int, int, int], Tally]  # by row, position and copy

_LIBRARIES = ("qecd", "qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy")
_SURPLUS_STREAM = 3


def pooled_run(setup: Setup, cut: Cut, results: Results, provenance: dict[str, Any]) -> Run:
    """Return the run of those times whose chunks are all done, with their calibrations."""
    sweep, count = cut.sweep, setup.readout.slots.count
    if not (blocks := _complete_blocks(cut, results)):
        raise QECDError(
            f"No time is complete yet: {len(results)} of {len(cut.chunks)} job(s) are done. Ask "
            "again later."
        )
    cells, per_slot = _cells(sweep, results, setup.shape), sweep.width // count

    def measured(
        times: Sequence[int], calibrations: Sequence[Sequence[int]], copies: Iterable[int]
    ) -> list[Tally]:
        return [
            _sum(
                [
                    cells[row, position, copy]
                    for row in rows
                    for position in slot
                    for copy in copies
                ],
                setup.shape,
            )
            for rows in [*([row] for row in times), *calibrations]
            for slot in (range(k * per_slot, (k + 1) * per_slot) for k in range(count))
        ]

    empty = Measurements(
        slots=setup.readout.slots,
        shape=setup.shape,
        tallies=[],
        n_times=0,
        is_exact=not setup.shots,
    )
    times = [row for block in blocks for row in block.rows]
    calibrations = [block.calibration for block in blocks if block.calibration]
    copies = list(range(sweep.copies))
    if calibrations and copies[1:]:
        known = [row for rows in calibrations for row in rows]
        apart = [attrs.evolve(empty, tallies=measured([], [known], [copy])) for copy in copies]
        copies = setup.readout.sound_copies(apart)
    data = attrs.evolve(
        empty,
        tallies=measured(times, calibrations, copies),
        n_times=len(times),
        calibrations=tuple(len(block.rows) for block in blocks if block.calibration),
    )
    ending = {
        "copies_left_out": sorted(set(range(sweep.copies)) - set(copies)),
        "versions": dict(_versions()),
        "date": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
    }
    return Run(attrs.evolve(setup, times=setup.times[times]), data, provenance | ending)


def _complete_blocks(cut: Cut, results: Results) -> list[Block]:
    """Return the blocks, or stretches of them, that no missing chunk has a part in."""
    missing = {row for chunk in cut.chunks if chunk not in results for row in chunk.rows}
    blocks = [
        Block([row for row in rows if row not in missing], calibration)
        for rows, calibration in cut.sweep.blocks
        if missing.isdisjoint(calibration)
    ]
    return [block for block in blocks if block.rows]


def _cells(sweep: Sweep, results: Results, shape: tuple[int, ...]) -> _Cells:
    """Add up the pieces of each setting on each copy, less the shot by which a job rounded up."""
    pieces, asked = defaultdict(list), Counter[tuple[int, int]]()
    for chunk in sorted(results, key=lambda chunk: chunk.number):
        tallies = iter(results[chunk])
        for row, position in chunk:
            asked[row, position] += chunk.shots or 0
            for copy in range(sweep.copies):
                pieces[row, position, copy].append(next(tallies))
    cells = {cell: _sum(tallies, shape) for cell, tallies in pieces.items()}
    streams = functools.cache(functools.partial(stream, sweep.seed, _SURPLUS_STREAM))
    for row, position, copy in sorted(cells) if sweep.shots else ():
        tally, share = cells[row, position, copy], sweep.share(position, copy)
        if asked[row, position] > share and tally.weights.sum() > share:
            cells[row, position, copy] = tally.less_one_shot(streams(row))
    return cells


def _sum(tallies: Sequence[Tally], shape: tuple[int, ...]) -> Tally:
    return tallies[0] if len(tallies) == 1 else Tally.pool(tallies, shape)


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:  # run from a folder, not installed
            versions[name] = "unknown"
    return versions
