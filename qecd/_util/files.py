"""Write files whole or not at all, and read them with suspicion."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from qecd._util.validation import shown
from qecd.errors import InputError, TooLargeError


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
