"""The fit file: the fields of a ``Fit`` as JSON data. ``docs/reference/files.md`` describes it."""

import datetime
import math
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.formats import Format, Json, checksum, require
from qecd._util.validation import real_number, real_vector, whole_number
from qecd.algebra.observable import as_wavevector
from qecd.data.series import distinct_names, printable, title_of
from qecd.data.units import Zone
from qecd.learning.signal.doubts import POOR, Arc, Doubts
from qecd.learning.signal.settings import SETTINGS
from qecd.levels import TorusRotation
from qecd.limits import MAX_FIT_FILE_BYTES

_SUMMED = (  # every field that is written, so that only a user's own notes may change
    *("name", "columns", "rows", "time_unit", "origin", "zone", "span", "frequencies", "periods"),
    *("qubits", "validation_error", "doubts", "epoch", "mean", "lines"),
)


def _checksum(fields: Json) -> int | None:
    has_one = fields["version"] > 2 or "checksum" in fields
    return checksum({name: fields[name] for name in _SUMMED}) if has_one else None


FIT_FORMAT = Format(
    name="qecd fit",
    version=3,
    most_bytes=MAX_FIT_FILE_BYTES,
    remedy="Use another copy, or fit the record again.",
    checksum=_checksum,
    long_field="lines",
)


def encode(fit: Json, qubits: tuple[int, ...]) -> Json:
    """Return the content of the file."""
    frequencies, zone, doubts = fit["system"].frequencies, fit["zone"], fit["doubts"]
    return {
        "name": title_of(fit["columns"]),
        "columns": list(fit["columns"]),
        "rows": fit["rows"],
        "time_unit": fit["time_unit"],
        "origin": fit["origin"] and fit["origin"].isoformat(),
        "zone": {"name": zone.name, "offsets": list(map(list, zone.offsets))},
        "span": list(fit["span"]),
        "frequencies": list(frequencies),
        "periods": [math.tau / abs(frequency) for frequency in frequencies],
        "qubits": list(qubits),
        "validation_error": fit["validation_error"],
        "doubts": {
            "faults": list(doubts.faults),
            "unseen": [arc._asdict() for arc in doubts.unseen],
            "aliased": [arc._asdict() for arc in doubts.aliased],
            "horizon": doubts.horizon,
        },
        "epoch": fit["epoch"],
        "mean": _by_column(fit["means"]),
        "lines": [
            {"index": index, "cos": _by_column(row.real), "sin": _by_column(-row.imag)}
            for index, row in zip(fit["indices"].tolist(), fit["amplitudes"], strict=True)
        ],
    }


def _by_column(numbers: Floats) -> Any:
    """Return a list, or for one column a bare number, as version 1 has."""
    return numbers.squeeze().tolist()


def read(file: Path) -> Json:
    """Return the fields of the ``Fit`` that a file of any version holds."""
    with FIT_FORMAT.read(file) as fields:
        return _decode(_from_version_1(fields) if fields["version"] == 1 else fields)


def _from_version_1(fields: Json) -> Json:
    """Add what version 2 has. Of the doubts, only that from the validation error is known."""
    is_poor = real_number("validation_error", fields["validation_error"]) > SETTINGS.poor
    return fields | {
        "columns": [_text("name", fields["name"])],
        "zone": attrs.asdict(Zone()),
        "doubts": attrs.asdict(Doubts(faults=(POOR,) if is_poor else ())),
    }


def _decode(fields: Json) -> Json:
    system, lines, origin = TorusRotation(fields["frequencies"]), fields["lines"], fields["origin"]
    require(lines and all(system.frequencies), "it must have lines, and no frequency 0")
    require(isinstance(origin, str | None), "origin must be a date as text, or null")
    columns = distinct_names(_texts("columns", fields["columns"]))
    cosines, sines = (
        np.array([real_vector(key, line[key], len(columns)) for line in lines])
        for key in ("cos", "sin")
    )
    zone, doubts = fields["zone"], fields["doubts"]
    offsets = [real_vector("An offset", pair, 2).tolist() for pair in zone["offsets"]]
    require(all(abs(hours) < 24 for _, hours in offsets), "an offset must be under 24 hours")
    horizon = doubts["horizon"]
    return {
        "system": system,
        "columns": columns,
        "time_unit": _text("time_unit", fields["time_unit"]),
        "origin": None if origin is None else datetime.datetime.fromisoformat(origin),
        "zone": Zone(_text("The zone's name", zone["name"]), tuple(map(tuple, offsets))),
        "span": tuple(real_vector("span", fields["span"], 2).tolist()),
        "rows": whole_number("rows", fields["rows"], least=1),
        "validation_error": real_number("validation_error", fields["validation_error"]),
        "doubts": Doubts(
            _texts("faults", doubts["faults"]),
            tuple(map(_arc, doubts["unseen"])),
            tuple(map(_arc, doubts["aliased"])),
            None if horizon is None else real_number("horizon", horizon),
        ),
        "epoch": real_number("epoch", fields["epoch"]),
        "means": real_vector("mean", fields["mean"], len(columns)),
        "indices": np.array([as_wavevector(line["index"], system.dimension) for line in lines]),
        "amplitudes": cosines - 1j * sines,
    }


def _text(name: str, value: Any) -> str:
    require(isinstance(value, str), f"{name} must be text")
    return printable(value)


def _texts(name: str, values: Any) -> tuple[str, ...]:
    require(isinstance(values, list | tuple), f"{name} must be a list")
    return tuple(_text(f"each of the {name}", value) for value in values)


def _arc(fields: Json) -> Arc:
    arc = Arc(*(real_number(key, fields[key]) for key in Arc._fields))
    require(arc.period > 0 and arc.length > 0, "an arc must have a period and a length above 0")
    return arc
