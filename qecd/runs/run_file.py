"""The file that holds a run. ``docs/reference/files.md`` describes its format."""

import json
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qecd._util.files import checksum, read_json, reading, replacing, require
from qecd._util.validation import (
    as_shots,
    as_times,
    choice,
    register_widths,
    shown,
    whole_number,
)
from qecd.errors import InputError
from qecd.execution.tally import Tally
from qecd.levels.classical import ClassicalSystem, as_system
from qecd.limits import MAX_RUN_FILE_BYTES
from qecd.readouts import READOUTS
from qecd.readouts.base import Readout
from qecd.readouts.measurements import Measurements
from qecd.runs import descriptions, recognition

FORMAT, VERSION = "qecd run", 2
_REMEDY = "Use another copy, or save the run again."
_UNSUMMED = {"provenance", "seed", "checksum", "tallies"}  # the tallies are summed as arrays
_SUMMED_IN_VERSION_1 = ("system", "start", "times", "shifts", "gains")


def write(path: Path, fields: dict[str, Any], tallies: Sequence[Tally]) -> None:
    """Write the file, with one line for each field and for each tally."""
    fields = {"format": FORMAT, "version": VERSION, **fields}
    fields["checksum"] = _checksum(fields, tallies)
    with replacing(path) as file:
        lines = [f'"{name}": {json.dumps(value)},\n' for name, value in fields.items()]
        file.write("".join(["{\n", *lines, '"tallies": [']).encode())
        for k, tally in enumerate(tallies):
            line = json.dumps(tally.to_json(), separators=(",", ":"))
            file.write(f"{',' if k else ''}\n{line}".encode())
        file.write(b"\n]\n}\n")


def read(path: Path, system: ClassicalSystem | None) -> dict[str, Any]:
    """Read the file, check every part of it, and return the arguments of its ``Run``."""
    fields = read_json(path, FORMAT, VERSION, MAX_RUN_FILE_BYTES, Tally.json_hook)
    system = _system(path, fields, system)
    with reading(path, _REMEDY):
        shape = tuple(2**m for m in register_widths(fields["qubits"], system.dimension))
        times, shots = as_times(fields["times"]), as_shots(fields["shots"])
        readout = READOUTS[choice("readout", fields["readout"], READOUTS)].from_json(fields, shape)
        start = descriptions.measure_from_json(fields["start"])
        tallies = [Tally.checked(stored, shape, is_exact=not shots) for stored in fields["tallies"]]
        rows = len(times) + min(1, readout.calibration_rows(len(times)))  # those are pooled
        require(
            len(tallies) == rows * readout.slots.count,
            "the number of tallies does not fit the times",
        )
        require(isinstance(fields["provenance"], dict), "provenance must be an object")
        summing = _checksum if fields["version"] > 1 else _checksum_of_version_1
        require(fields["checksum"] == summing(fields, tallies), "its checksum does not match")
        if fields["version"] == 1:
            _cross_check_version_1(fields, readout, tallies[0])
        start = recognition.on_torus(start, system)
        start.bumps(system)
        data = Measurements(
            slots=readout.slots,
            shape=shape,
            tallies=tallies,
            n_times=len(times),
            is_exact=not shots,
        )
        return {
            "system": system,
            "start": start,
            "times": times,
            "shots": shots,
            "seed": whole_number("seed", fields["seed"], least=0),
            "readout": readout,
            "data": data,
            "provenance": fields["provenance"],
        }


def _system(path: Path, fields: dict[str, Any], given: ClassicalSystem | None) -> ClassicalSystem:
    if given is not None:
        as_system(given)
    with reading(path, _REMEDY):
        stored = fields["system"]
        rebuilt = descriptions.system_from_json(stored)
        if given is None and rebuilt is not None:
            return rebuilt
        name = stored.get("name", "TorusRotation")
        difference = None
        if given is not None:
            given = recognition.in_stored_angles(stored, given)
            difference = recognition.system_difference(stored, given)
    if given is None:
        raise InputError(
            f"{str(path)!r} is a run of the system {shown(name)}, whose code a file does not hold. "
            "Pass that system: qecd.load(path, system=...), or --system FILE.py:NAME."
        )
    if difference:
        raise InputError(
            f"system is not the {shown(name)} that {str(path)!r} was run with: {difference}."
        )
    return given


def _checksum(fields: dict[str, Any], tallies: Iterable[Tally]) -> int:
    """Return the CRC-32 of all that an estimate uses, however the text has been reformatted."""
    summed = {name: value for name, value in fields.items() if name not in _UNSUMMED}
    total, words = checksum(summed), math.ceil(max(fields["qubits"]) / 32)
    for tally in tallies:
        total = zlib.crc32(len(tally.weights).to_bytes(4, "little"), total)
        total = zlib.crc32(_as_bytes(tally, words), total)
    return total


def _as_bytes(tally: Tally, words: int) -> bytes:
    """Return the lowest 32-bit words of the outcomes, and then the weights."""
    parts = [(tally.outcomes.T >> (32 * word)) & (2**32 - 1) for word in range(words)]
    return np.array(parts, dtype="<u4").tobytes() + tally.weights.astype("<f8").tobytes()


def _checksum_of_version_1(fields: dict[str, Any], tallies: Iterable[Tally]) -> int:
    settings = np.fromiter(_numbers([fields[name] for name in _SUMMED_IN_VERSION_1]), float)
    total = zlib.crc32((settings + 0.0).astype("<f8").tobytes())  # adding 0 clears the sign of -0
    for tally in tallies:
        total = zlib.crc32(_as_bytes(tally, words=1), total)
    return total


def _cross_check_version_1(fields: dict[str, Any], readout: Readout, first: Tally) -> None:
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
