"""The file of a system that is a table of numbers. ``docs/reference/files.md`` has its format."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

from qecd._util.files import as_path, checksum, read_json, reading, require, write_json
from qecd.limits import MAX_SYSTEM_FILE_BYTES

FORMAT, VERSION = "qecd system", 1

SystemT = TypeVar("SystemT")


def write_table(path: str | os.PathLike[str], table: dict[str, Any]) -> None:
    """Write the file, whole or not at all."""
    header = {"format": FORMAT, "version": VERSION, "checksum": checksum(table)}
    write_json(as_path("path", path), header | table)


def read_table(path: str | os.PathLike[str], build: Callable[[dict[str, Any]], SystemT]) -> SystemT:
    """Read the file, and return what ``build`` makes of its table."""
    file = as_path("path", path)
    fields = read_json(file, FORMAT, VERSION, MAX_SYSTEM_FILE_BYTES)
    with reading(file, "Use another copy, or save the system again."):
        table = {k: v for k, v in fields.items() if k not in ("format", "version", "checksum")}
        system = build(table)
        require(fields["checksum"] == checksum(table), "its checksum does not match")
    return system
