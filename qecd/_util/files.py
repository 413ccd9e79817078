"""Write files whole or not at all, and read them with suspicion."""

import base64
import contextlib
import json
import os
import secrets
import shutil
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.validation import real_array, shown
from qecd.errors import InputError, TooLargeError

_HINTS = {
    b"SQLite": "If it is a checkpoint, open it with qecd.attach or qecd attach.",
    b'"qecd plan"': "It is a plan: read it with qecd.load_plan.",
    b'"qecd run"': "It is a run: read it with qecd.load or qecd estimate.",
    b'"qecd fit"': "It is a fit: read it with qecd.Fit.load or --fit.",
    b'"qecd system"': "It is a system: read it with qecd.load_system or --system.",
}


def as_path(name: str, value: Any) -> Path:
    """Return a path that was given as text or as a path."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name} must be the name of a file, got {shown(value)}.")
    return Path(value).expanduser()


def require_writable(path: Path) -> None:
    """Raise unless a file can be written here."""
    if path.is_dir():
        raise InputError(f"{str(path)!r} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {str(path.parent)!r} does not exist. Make it first.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{str(path)!r} cannot be written. Choose another place.")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a new file that takes the place of ``path`` only if the block succeeds."""
    require_writable(path)
    if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
        with path.open("wb") as device:
            yield device
        return
    target = path.resolve()
    draft = target.with_name(f".qecd-{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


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


def read_bytes(path: Path, most: int, kind: str) -> bytes:
    """Return the content of a file that holds a ``kind``, unless it is missing or too large."""
    if not path.exists() or path.is_dir():
        raise InputError(f"There is no file {str(path)!r}. Give the name of a {kind}.")
    if path.stat().st_size <= most:
        with path.open("rb") as file:  # a pipe tells no size, so read no more than is allowed
            content = file.read() if path.is_file() else file.read(most + 1)
        if len(content) <= most:
            return content
    raise TooLargeError(f"{str(path)!r} is too large: a {kind} has at most {most:,} bytes.")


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
