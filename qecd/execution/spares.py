"""Checkpoints that nobody asked for. Shots on a device are paid for, so all are recorded."""

import contextlib
import os
import tempfile
from pathlib import Path

import platformdirs

from qecd.errors import InputError
from qecd.execution.checkpoint import Checkpoint, has_locks

FOLDER_VARIABLE = "QECD_CHECKPOINTS"


def spare_checkpoint(name: str) -> Checkpoint:
    """Return the checkpoint of the experiment with this name."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK) and has_locks(folder):
                return Checkpoint(folder / f"qecd-{name}.checkpoint")
    raise InputError(
        f"No spare checkpoint can be kept in {str(_folders()[0])!r}, which must be a folder "
        f"that can be written and locked. Name a checkpoint, or set {FOLDER_VARIABLE} to another."
    )


def retire(checkpoint: Checkpoint) -> None:
    """Delete a spare, so that the same call is a new experiment. A copy elsewhere is the user's."""
    folders = [folder.resolve() for folder in _folders()]
    if checkpoint.facts.get("is_spare") and checkpoint.path.parent.resolve() in folders:
        checkpoint.path.unlink(missing_ok=True)


def _folders() -> list[Path]:
    """Return a folder that outlasts a restart, and a stopgap for a home that cannot hold one."""
    if chosen := os.environ.get(FOLDER_VARIABLE):
        return [Path(chosen).expanduser()]
    lasting = platformdirs.user_data_path("qecd", appauthor=False) / "checkpoints"
    return [lasting, Path(tempfile.gettempdir(), f"qecd-{Path.home().name}")]
