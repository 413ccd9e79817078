"""The file that holds a run. ``docs/reference/files.md`` describes its format."""

import json
import math
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qecd._util.files import replacing
from qecd._util.formats import checksum, read_json, reading, require
from qecd._util.validation import whole_number
from qecd.execution.counts import Counts
from qecd.levels.classical import ClassicalSystem
from qecd.limits import MAX_RUN_FILE_BYTES
from qecd.readouts.base import Readout
from qecd.readouts.measurements import Measurements
from qecd.runs.setup import Setup

FORMAT, VERSION = "qecd run", 2
_REMEDY = "Use another copy, or save the run again."
_UNSUMMED = {"provenance", "seed", "checksum", "tallies"}  # those are summed as arrays
_SUMMED_IN_VERSION_1 = ("system", "start", "times", "shifts", "gains")


def write(path: Path, setup: Setup, data: Measurements, provenance: dict[str, Any]) -> None:
    """Write the file, with one line for each field and for each slot."""
    fields = {"format": FORMAT, "version": VERSION, "provenance": provenance, **setup.to_json()}
    if data.calibrations[1:]:
        fields["calibrations"] = data.calibrations
    fields["checksum"] = _checksum(fields, data.all_counts)
    with replacing(path) as file:
        lines = [f'"{name}": {json.dumps(value)},\n' for name, value in fields.items()]
        file.write("".join(["{\n", *lines, '"tallies": [']).encode())
        for k, counts in enumerate(data.all_counts):
            line = json.dumps(counts.to_json(), separators=(",", ":"))
            file.write(f"{',' if k else ''}\n{line}".encode())
        file.write(b"\n]\n}\n")


def read(path: Path, system: ClassicalSystem | None) -> tuple[Setup, Measurements, dict[str, Any]]:
    """Read the file, check every part of it, and return the arguments of its ``Run``."""
    fields = read_json(path, FORMAT, VERSION, MAX_RUN_FILE_BYTES, Counts.json_hook)
    setup = Setup.from_json(fields, system, path, _REMEDY)
    readout, n_times, is_exact = setup.readout, len(setup.times), not setup.shots
    with reading(path, _REMEDY):
        all_counts = [Counts.checked(t, setup.shape, is_exact=is_exact) for t in fields["tallies"]]
        calibrations = _calibrations(fields, readout, n_times)
        require(
            len(all_counts) == (n_times + len(calibrations)) * readout.slots.count,
            "the number of tallies does not fit the times",
        )
        require(isinstance(fields["provenance"], dict), "provenance must be an object")
        summing = _checksum if fields["version"] > 1 else _checksum_of_version_1
        require(fields["checksum"] == summing(fields, all_counts), "its checksum does not match")
        if fields["version"] == 1:
            _cross_check_version_1(fields, readout, all_counts[0])
        data = Measurements(
            slots=readout.slots,
            outcomes=setup.outcomes,
            all_counts=all_counts,
            n_times=n_times,
            is_exact=is_exact,
            calibrations=calibrations,
        )
        return setup.on_torus(), data, fields["provenance"]


def _calibrations(fields: dict[str, Any], readout: Readout, n_times: int) -> tuple[int, ...]:
    if not readout.calibration_rows(n_times):
        return ()
    stored = fields.get("calibrations", [n_times])
    sizes = tuple(whole_number("calibrations", size, least=1) for size in stored)
    require(sum(sizes) == n_times, "its calibrations do not fit the times")
    return sizes


def _checksum(fields: dict[str, Any], all_counts: Iterable[Counts]) -> int:
    """Return the CRC-32 of all that an estimate uses, however the text has been reformatted."""
    summed = {name: value for name, value in fields.items() if name not in _UNSUMMED}
    total, words = checksum(summed), math.ceil(max(fields["qubits"]) / 32)
    for counts in all_counts:
        total = zlib.crc32(len(counts.weights).to_bytes(4, "little"), total)
        total = zlib.crc32(_as_bytes(counts, words), total)
    return total


def _as_bytes(counts: Counts, words: int) -> bytes:
    """Return the lowest 32-bit words of the outcomes, and then the weights."""
    parts = [(counts.outcomes.T >> (32 * word)) & (2**32 - 1) for word in range(words)]
    return np.array(parts, dtype="<u4").tobytes() + counts.weights.astype("<f8").tobytes()


def _checksum_of_version_1(fields: dict[str, Any], all_counts: Iterable[Counts]) -> int:
    settings = np.fromiter(_numbers([fields[name] for name in _SUMMED_IN_VERSION_1]), float)
    total = zlib.crc32((settings + 0.0).astype("<f8").tobytes())  # adding 0 clears the sign of -0
    for counts in all_counts:
        total = zlib.crc32(_as_bytes(counts, words=1), total)
    return total


def _cross_check_version_1(fields: dict[str, Any], readout: Readout, first: Counts) -> None:
    """Hold the fields that this version's checksum leaves out to the rest of the file."""
    qubits = fields["provenance"].get("model", {}).get("qubits")
    require(qubits in (None, fields["qubits"]), "its qubits are not those of its model")
    require(fields["shots"] or first.weights.sum() < 1.5, "it has counts, but no number of shots")
    require(fields["gains"] is None or readout.to_json()["gains"], "its readout has no gains")
    slots = readout.slots
    require(
        slots.count in (len(slots.shifts), len(slots.shifts) * (slots.rounds or 1)),
        "shifts, slots and rounds do not fit together",
    )


def _numbers(value: Any) -> Iterator[float]:
    """Yield the numbers in JSON data, taking the keys of an object in alphabetical order."""
    if isinstance(value, dict):
        yield from _numbers([value[key] for key in sorted(value)])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _numbers(item)
    elif isinstance(value, int | float):
        yield value
