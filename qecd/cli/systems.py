"""Load a user's system, named as FILE.py:NAME."""

import runpy
import sys
import traceback
from pathlib import Path

from qecd.cli.values import Parsed
from qecd.errors import InputError
from qecd.levels.classical import ClassicalSystem, as_system
from qecd.validation import shown


def parse_system(text: str) -> ClassicalSystem:
    """Run the file, and return the system, or an instance of the class, that it calls NAME."""
    file, _, name = text.rpartition(":")
    if not (file.endswith(".py") and name.isidentifier()):
        raise InputError(f"Give FILE.py:NAME, such as pendulum.py:Pendulum, got {shown(text)}.")
    path = Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {file!r}.")
    sys.path.append(str(path.parent.resolve()))  # so that it can import its neighbours
    try:
        names = runpy.run_path(str(path), run_name=f"qecd_system_{path.stem}")
        found = names.get(name)
        system = found() if isinstance(found, type) else found
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise InputError(f"{file}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from error
    if found is None:
        raise InputError(f"{file} defines no {name}. Name a ClassicalSystem, or a subclass of it.")
    return as_system(system)


SYSTEM = Parsed("file.py:name", parse_system)
