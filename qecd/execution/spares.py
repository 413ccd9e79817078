"""Checkpoints that nobody asked for. Shots on a device are paid for, so all are recorded."""

import os
from pathlib import Path

import platformdirs

from qecd.errors import InputError
from qecd.execution.checkpoint import Checkpoint

FOLDER_VARIABLE = "QECD_CHECKPOINTS"


def spare_checkpoint(name: str) -> Checkpoint:
    """Return the named experiment's checkpoint, in a folder that outlasts a restart."""
    try:
        _folder().mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The folder for spare checkpoints cannot be made: {error}. Name a checkpoint, or set "
            f"{FOLDER_VARIABLE} to another folder."
        ) from None
    return Checkpoint(_folder() / f"qecd-{name}.checkpoint")


def retire(checkpoint: Checkpoint) -> None:
    """Delete a spare, so that the same call is a new experiment. A copy elsewhere is the user's."""
    if checkpoint.facts.get("is_spare") and checkpoint.path.parent.resolve() == _folder().resolve():
        checkpoint.path.unlink(missing_ok=True)


def _folder() -> Path:
    chosen = os.environ.get(FOLDER_VARIABLE)
    usual = platformdirs.user_data_path("qecd", appauthor=False) / "checkpoints"
    return Path(chosen).expanduser() if chosen else usual
