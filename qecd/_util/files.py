"""Write files whole or not at all, and read them up to a limit of size."""

import contextlib
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from qecd._util.validation import shown
from qecd.errors import InputError, TooLargeError

_DRAFT = ".qecd-*.part"
_STALE = 600  # seconds without a change, after which a draft that cannot be locked is abandoned


def as_path(name: str, value: Any) -> Path:
    """Return a path that was given as text or as a path."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name} must be the name of a file, got {shown(value)}.")
    return Path(os.path.expanduser(value))  # noqa: PTH111  # pathlib fails on "~data" and "./~"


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
    _clear_drafts(target.parent)
    with _new_draft(target.parent) as draft:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


@contextlib.contextmanager
def _new_draft(folder: Path) -> Iterator[Path]:
    """Make an empty file, and keep it locked so that no other save clears it away."""
    while True:
        (draft := folder / _DRAFT.replace("*", secrets.token_hex(8))).touch(exist_ok=False)
        try:
            with _lock(draft) as is_ours:
                if is_ours is not False and draft.exists():  # or another save got there first
                    yield draft
                    return
        finally:
            draft.unlink(missing_ok=True)


def _clear_drafts(folder: Path) -> None:
    """Delete the drafts of saves that were killed, whose locks have died with them."""
    for draft in folder.glob(_DRAFT):
        with contextlib.suppress(OSError), _lock(draft) as is_ours:
            if is_ours or (is_ours is None and time.time() - draft.stat().st_mtime > _STALE):
                draft.unlink()


@contextlib.contextmanager
def _lock(path: Path) -> Iterator[bool | None]:
    """Try to lock a file. Yield whether that worked, or ``None`` where there are no locks."""
    with contextlib.ExitStack() as held:
        try:
            import fcntl  # which Windows lacks

            fcntl.flock(held.enter_context(path.open("r+b")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_locked: bool | None = True
        except (ImportError, OSError) as error:
            is_locked = False if isinstance(error, BlockingIOError) else None
        yield is_locked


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
