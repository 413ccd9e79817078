"""The file that holds a run. ``docs/reference/files.md`` describes its format."""

import json
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.files import read_json, reading, replacing, require
from qecd._util.validation import (
    as_shots,
    as_times,
    choice,
    real_array,
    real_vector,
    register_widths,
    shown,
    whole_number,
)
from qecd.errors import InputError
from qecd.execution.tally import Tally
from qecd.levels.classical import ClassicalSystem, as_system
from qecd.levels.measures import Measure
from qecd.limits import MAX_RUN_FILE_BYTES
from qecd.readouts.design import READOUTS, Design
from qecd.readouts.gains import Gains
from qecd.readouts.measurements import Measurements
from qecd.runs import records

FORMAT, VERSION = "qecd run", 1
_REMEDY = "Use another copy, or save the run again."
_SUMMED_FIELDS = ("system", "start", "times", "shifts", "gains")


@attrs.frozen(eq=False, kw_only=True)
class Record:
    """Everything that a run knows, which is also everything that its file holds."""

    system: ClassicalSystem
    start: Measure
    times: Floats
    shots: int | None
    seed: int
    data: Measurements
    gains: tuple[Gains, ...] | None
    provenance: dict[str, Any]


def write(path: Path, record: Record) -> None:
    """Write the file, with one line for each field and for each tally."""
    design = record.data.design
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "provenance": record.provenance,
        "system": records.system_to_json(record.system),
        "qubits": [size.bit_length() - 1 for size in record.data.shape],
        "start": records.measure_to_json(record.start),
        "times": record.times.tolist(),
        "shots": record.shots,
        "seed": record.seed,
        "readout": design.readout,
        "shifts": design.shifts.tolist(),
        "slots": design.slots,
        "rounds": design.rounds,
        "gains": record.gains and list(map(attrs.asdict, record.gains)),
    }
    fields["checksum"] = _checksum(fields, record.data.tallies)
    with replacing(path) as file:
        lines = [f'"{name}": {json.dumps(value)},\n' for name, value in fields.items()]
        file.write("".join(["{\n", *lines, '"tallies": [']).encode())
        for k, tally in enumerate(record.data.tallies):
            line = json.dumps(records.tally_to_json(tally), separators=(",", ":"))
            file.write(f"{',' if k else ''}\n{line}".encode())
        file.write(b"\n]\n}\n")


def read(path: Path, system: ClassicalSystem | None) -> Record:
    """Read the file, and check every part of it."""
    fields = read_json(path, FORMAT, VERSION, MAX_RUN_FILE_BYTES, records.tallies_from_json)
    system = _system(path, fields, system)
    with reading(path, _REMEDY):
        shape = tuple(2**m for m in register_widths(fields["qubits"], system.dimension))
        times, shots = as_times(fields["times"]), as_shots(fields["shots"])
        design, start = _design(fields, len(shape)), records.measure_from_json(fields["start"])
        start.bumps(system)
        tallies = [records.checked_tally(t, shape, is_exact=not shots) for t in fields["tallies"]]
        require(
            len(tallies) == (len(times) + design.calibrates) * design.slots,
            "the number of tallies does not fit the times",
        )
        require(fields["checksum"] == _checksum(fields, tallies), "its checksum does not match")
        require(isinstance(fields["provenance"], dict), "provenance must be an object")
        return Record(
            system=system,
            start=start,
            times=times,
            shots=shots,
            seed=whole_number("seed", fields["seed"], least=0),
            data=Measurements(design, shape, tallies, is_exact=not shots),
            gains=_gains(fields["gains"], shape) if design.readout == "debiased" else None,
            provenance=fields["provenance"],
        )


def _system(path: Path, fields: dict[str, Any], given: ClassicalSystem | None) -> ClassicalSystem:
    if given is not None:
        as_system(given)
    with reading(path, _REMEDY):
        stored = fields["system"]
        rebuilt = records.system_from_json(stored)
        if given is None and rebuilt is not None:
            return rebuilt
        name = stored.get("name", "TorusRotation")
        difference = None if given is None else records.system_difference(stored, given)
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


def _design(fields: dict[str, Any], dimension: int) -> Design:
    shifts = real_array("shifts", fields["shifts"])
    slots, rounds = whole_number("slots", fields["slots"], least=1), fields["rounds"]
    rounds = None if rounds is None else whole_number("rounds", rounds, least=1)
    require(
        shifts.shape[1:] == (dimension,) and slots % len(shifts) == slots % (rounds or 1) == 0,
        "shifts, slots and rounds do not fit together",
    )
    readout = choice("readout", fields["readout"], READOUTS)
    return Design(readout=readout, shifts=shifts, slots=slots, rounds=rounds)


def _gains(data: list[dict[str, Any]], shape: tuple[int, ...]) -> tuple[Gains, ...]:
    gains = []
    for register, size in zip(data, shape, strict=True):
        runs = tuple(whole_number("runs", run, least=1) for run in register["runs"])
        require(sum(runs) == size, "runs must add up to the register's size")
        table = register["table"]
        gains.append(Gains(runs, None if table is None else tuple(real_vector("table", table))))
    return tuple(gains)


def _checksum(fields: dict[str, Any], tallies: Iterable[Tally]) -> int:
    """Return the CRC-32 of the numbers themselves, so that reformatting the text does no harm."""
    settings = np.fromiter(_numbers([fields[name] for name in _SUMMED_FIELDS]), float)
    total = zlib.crc32((settings + 0.0).astype("<f8").tobytes())  # adding 0 clears the sign of -0
    for tally in tallies:
        outcomes = tally.outcomes.T
        low_words = outcomes % 2**32 if outcomes.dtype == object else outcomes & 2**32 - 1
        for numbers in (low_words.astype("<u4"), tally.weights.astype("<f8")):
            total = zlib.crc32(np.ascontiguousarray(numbers).tobytes(), total)
    return total


def _numbers(value: Any) -> Iterator[float]:
    """Yield the numbers in JSON data, taking the keys of an object in alphabetical order."""
    if isinstance(value, dict):
        yield from _numbers([value[key] for key in sorted(value)])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _numbers(item)
    elif isinstance(value, int | float):
        yield value
