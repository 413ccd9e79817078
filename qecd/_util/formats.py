"""The envelope that all JSON files share, and the errors for stored data that is damaged."""

import base64
import contextlib
import json
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.files import read_bytes, replacing
from qecd._util.validation import real_array, shown
from qecd.errors import FileError, InputError

Json: TypeAlias = dict[str, Any]
"""A JSON object, as a file holds it."""

_ENVELOPE = ("format", "version", "checksum")
_HINTS = {
    b"SQLite": "If it is a checkpoint, open it with qecd.attach or qecd attach.",
    b'"qecd plan"': "It is a plan: read it with qecd.load_plan.",
    b'"qecd run"': "It is a run: read it with qecd.load or qecd estimate.",
    b'"qecd fit"': "It is a fit: read it with qecd.Fit.load or --fit.",
    b'"qecd system"': "It is a system: read it with qecd.load_system or --system.",
}


@attrs.frozen(kw_only=True)
class Format:
    """A kind of JSON file: one object that starts with ``format``, ``version`` and ``checksum``.

    Attributes:
        name: Its ``format``.
        version: The version that is written. Every earlier one is read too.
        most_bytes: The size of the largest file that is read.
        remedy: What to do about a damaged one.
        checksum: Sums a file's fields, or gives ``None`` if their version has no checksum. By
            default all count, but for those three.
        long_field: A list that gets a line for each item. Items may be objects with ``to_json``.
        object_hook: Converts JSON objects as they are parsed.
    """

    name: str
    version: int
    most_bytes: int
    remedy: str
    checksum: Callable[[Json], int | None] = lambda fields: checksum(
        {name: value for name, value in fields.items() if name not in _ENVELOPE}
    )
    long_field: str | None = None
    object_hook: Callable[[Json], Any] | None = None

    def enveloped(self, content: Json) -> Json:
        """Return all the fields of a file that holds this content."""
        header = {"format": self.name, "version": self.version}
        return header | {"checksum": self.checksum(header | content)} | content

    def write(self, path: Path, content: Json) -> None:
        """Write the file whole or not at all, with a line for each field."""
        with replacing(path) as file:
            file.writelines(text.encode() for text in self._text(self.enveloped(content)))

    @contextlib.contextmanager
    def read(self, path: Path) -> Iterator[Json]:
        """Give a file's fields to a block that decodes them. Any fault counts as damage.

        The checksum is tested after the block, whose own errors say more exactly what is wrong.
        """
        content, fields = read_bytes(path, self.most_bytes, self.name), None
        marks = content.replace(b"\0", b"")  # to find ASCII in UTF-16 too
        if self.name.encode() in marks:
            with reading(path, self.remedy):
                fields = json.loads(content, object_hook=self.object_hook)
        if not isinstance(fields, dict) or fields.get("format") != self.name:
            hints = [h for m, h in _HINTS.items() if m in marks and self.name.encode() not in m]
            hint = hints[0] if hints else "Give a file that qecd saved."
            raise InputError(f"{str(path)!r} is not a {self.name}. {hint}")
        del content, marks  # which may be gigabytes
        require_version(path, fields.get("version"), self.version)
        with reading(path, self.remedy):
            yield fields
            if (summed := self.checksum(fields)) is not None:
                require(fields["checksum"] == summed, "its checksum does not match")

    def _text(self, fields: Json) -> Iterator[str]:
        compact = json.JSONEncoder(separators=(",", ":"), default=lambda item: item.to_json())
        for place, (name, value) in enumerate(fields.items()):
            yield f'{"," if place else "{"}\n"{name}": '
            if name == self.long_field and value:
                yield from (
                    f"{',' if k else '['}\n{compact.encode(v)}" for k, v in enumerate(value)
                )
                yield "\n]"
            else:
                yield json.dumps(value)
        yield "\n}\n"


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
    except FileError:
        raise
    except KeyError as error:
        raise FileError(f"{str(path)!r} is damaged: it lacks {error}. {remedy}") from None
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
        raise FileError(f"{str(path)!r} is damaged: {reason}. {remedy}") from None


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


def stored_array(data: Json, name: str, *shape: int) -> Floats:
    """Return a field that must hold finite numbers, in this shape."""
    values = real_array(name, data[name])
    require(values.shape == shape, f"{name} must have the shape {shape}")
    return values


def pack_floats(values: Floats) -> str:
    """Return an array's numbers as little-endian doubles in Base64, which is exact and short."""
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def unpack_floats(name: str, text: str) -> Floats:
    """Undo :func:`pack_floats`, as a vector of finite numbers."""
    return real_array(name, np.frombuffer(base64.b64decode(text), "<f8"))


def checksum(fields: Json) -> int:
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
