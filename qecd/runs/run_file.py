"""The file that holds a run. ``docs/reference/files.md`` describes its format."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qecd._util.formats import Format, Json, checksum, require
from qecd._util.validation import whole_number
from qecd.execution.counts import Counts, checksum_of_counts
from qecd.levels.classical import ClassicalSystem
from qecd.limits import MAX_RUN_FILE_BYTES
from qecd.readouts.measurements import Measurements
from qecd.readouts.scheme import Scheme
from qecd.runs.setup import Setup, has_noise

_UNSUMMED = {"provenance", "seed", "checksum", "tallies"}  # the tallies are summed as bytes
_SUMMED_IN_VERSION_1 = ("system", "start", "times", "shifts", "gains")


def write(path: Path, setup: Setup, data: Measurements, provenance: Json) -> None:
    """Write the file."""
    content = {"provenance": provenance, **setup.to_json()}
    if data.calibrations[1:]:
        content["calibrations"] = data.calibrations
    _FORMAT.write(path, content | {"tallies": data.all_counts})


def read(path: Path, system: ClassicalSystem | None) -> tuple[Setup, Measurements, Json]:
    """Read the file, check every part of it, and return the arguments of its ``Run``."""
    with _FORMAT.read(path) as fields:
        setup = Setup.from_json(fields, system, path)
        scheme, n_times, is_exact = setup.scheme, len(setup.times), not setup.shots
        all_counts = [Counts.checked(c, setup.shape, is_exact=is_exact) for c in fields["tallies"]]
        calibrations = _calibrations(fields, scheme, n_times)
        require(
            len(all_counts) == (n_times + len(calibrations)) * scheme.slots.count,
            "the number of tallies does not fit the times",
        )
        require(isinstance(fields["provenance"], dict), "provenance must be an object")
        if fields["version"] == 1:
            _cross_check_version_1(fields, scheme, all_counts[0])
    data = Measurements(
        slots=scheme.slots,
        outcomes=setup.outcomes,
        all_counts=all_counts,
        n_times=n_times,
        is_exact=is_exact,
        are_points=setup.runs_points,
        has_noise=has_noise(fields["provenance"]),
        calibrations=calibrations,
    )
    return setup, data, fields["provenance"]


def _calibrations(fields: Json, scheme: Scheme, n_times: int) -> tuple[int, ...]:
    if not scheme.calibration_rows(n_times):
        return ()
    stored = fields.get("calibrations", [n_times])
    sizes = tuple(whole_number("calibrations", size, least=1) for size in stored)
    require(sum(sizes) == n_times, "its calibrations do not fit the times")
    return sizes


def _checksum(fields: Json) -> int:
    """Return the CRC-32 of all that an estimate uses, however the text has been reformatted."""
    if fields["version"] > 1:
        total = checksum({name: value for name, value in fields.items() if name not in _UNSUMMED})
        return checksum_of_counts(fields["tallies"], max(fields["qubits"]), total)
    settings = np.fromiter(_numbers([fields[name] for name in _SUMMED_IN_VERSION_1]), float)
    total = zlib.crc32((settings + 0.0).astype("<f8").tobytes())  # adding 0 clears the sign of -0
    for counts in fields["tallies"]:
        total = zlib.crc32(counts.to_bytes(words=1), total)
    return total


_FORMAT = Format(
    name="qecd run",
    version=3,
    most_bytes=MAX_RUN_FILE_BYTES,
    remedy="Use another copy, or save the run again.",
    checksum=_checksum,
    long_field="tallies",
    object_hook=Counts.json_hook,
)


def _cross_check_version_1(fields: Json, scheme: Scheme, first: Counts) -> None:
    """Hold the fields that this version's checksum leaves out to the rest of the file."""
    qubits = fields["provenance"].get("model", {}).get("qubits")
    require(qubits in (None, fields["qubits"]), "its qubits are not those of its model")
    require(fields["shots"] or first.weights.sum() < 1.5, "it has counts, but no number of shots")
    require(fields["gains"] is None or scheme.to_json()["gains"], "its readout has no gains")
    slots = scheme.slots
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
