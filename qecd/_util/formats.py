"""The envelope that all JSON files share, and the errors for stored data that is damaged."""

import base64
import contextlib
import json
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.files import read_bytes, replacing
from qecd._util.validation import real_array, shown
from qecd.errors import InputError

_HINTS = {
    b"SQLite": "If it is a checkpoint, open it with qecd.attach or qecd attach.",
    b'"qecd plan"': "It is a plan: read it with qecd.load_plan.",
    b'"qecd run"': "It is a run: read it with qecd.load or qecd estimate.",
    b'"qecd fit"': "It is a fit: read it with qecd.Fit.load or --fit.",
    b'"qecd system"': "It is a system: read it with qecd.load_system or --system.",
}


class DamageError(Exception):
    """Stored data breaks a rule of its format."""


def require(condition: Any, rule: str) -> None:
    """Raise :class:`DamageError` unless the condition holds."""
    if not condition:
        raise DamageError(rule)


@contextlib.contextmanager
def reading(path: Path, remedy: str) -> Iterator[None]:
    """Turn whatever stumbles over stored data into one error that names the file."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{str(path)!r} is damaged: it lacks {error}. {remedy}") from None
    except (
        DamageError,
        ValueError,
        TypeError,
        AttributeError,
        IndexError,
        OverflowError,
        RecursionError,
    ) as error:
        reason = str(error)[:200].rstrip(".")
        raise InputError(f"{str(path)!r} is damaged: {reason}. {remedy}") from None


def require_version(path: Path, version: Any, newest: int) -> None:
    """Refuse a file from a later qecd."""
    if type(version) is not int or version < 1:
        raise InputError(
            f"{str(path)!r} is damaged: its format version must be a whole number from 1, got "
            f"{shown(version)}. Use another copy."
        )
    if version > newest:
        raise InputError(
            f"{str(path)!r} has format version {shown(version)}, from a newer qecd; this one reads "
            f"up to version {newest}. Upgrade qecd."
        )


def read_json(
    path: Path, kind: str, newest: int, most: int, hook: Callable[[Any], Any] | None = None
) -> dict[str, Any]:
    """Return the fields of a JSON file whose ``format`` is ``kind``, if its version is known."""
    content, fields = read_bytes(path, most, kind), None
    marks = content.replace(b"\0", b"")  # to find ASCII in UTF-16 too
    if kind.encode() in marks:
        with reading(path, "Use another copy, or save it again."):
            fields = json.loads(content, object_hook=hook)
    if not isinstance(fields, dict) or fields.get("format") != kind:
        hints = [
            hint for mark, hint in _HINTS.items() if mark in marks and kind.encode() not in mark
        ]
        raise InputError(
            f"{str(path)!r} is not a {kind}. {[*hints, 'Give a file that qecd saved.'][0]}"
        )
    require_version(path, fields.get("version"), newest)
    return fields


def write_json(path: Path, fields: dict[str, Any]) -> None:
    """Write a JSON object, with one line for each field."""
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items()]
    with replacing(path) as file:
        file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


def pack_floats(values: Floats) -> str:
    """Return an array's numbers as little-endian doubles in Base64, which is exact and short."""
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def unpack_floats(name: str, text: str) -> Floats:
    """Undo :func:`pack_floats`, as a vector of finite numbers."""
    return real_array(name, np.frombuffer(base64.b64decode(text), "<f8"))


def checksum(fields: dict[str, Any]) -> int:
    """Return the CRC-32 of JSON data, however its text has been reformatted."""
    text = json.dumps(_whole_as_integers(fields), sort_keys=True, separators=(",", ":"))
    return zlib.crc32(text.encode())


def _whole_as_integers(value: Any) -> Any:
    """Write 1.0 as 1 and -0.0 as 0, as other programs may."""
    if isinstance(value, dict):
        return {key: _whole_as_integers(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_whole_as_integers(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
