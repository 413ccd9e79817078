"""The option --system: a ready-made system, a user's own, or a product of several."""

import contextlib
import inspect
import os
import runpy
import shlex
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qecd._util.files import as_path
from qecd._util.validation import shown
from qecd.cli.guard import recording_inputs, require_unwritten
from qecd.cli.values import parse_array
from qecd.errors import InputError
from qecd.levels.classical import ClassicalSystem, as_system
from qecd.systems import Product
from qecd.systems.storage import NAMED, build_named, load_system


def build_system(text: str, settings: Sequence[str]) -> ClassicalSystem:
    """Return the system that --system names, with the parameters that --param sets."""
    names = _parts(text)
    parameters: list[dict[str, Any]] = [{} for _ in names]
    for setting in settings:
        key, equals, value = (piece.strip() for piece in setting.partition("="))
        place, dot, key = key.rpartition(".")
        if not equals or (dot and place not in map(str, range(1, len(names) + 1))):
            raise InputError(f"--param takes NAME=VALUE, or 2.NAME=VALUE, got {shown(setting)}.")
        if len(names) > 1 and not dot:
            raise InputError(f"Say which system of the product --param sets, as in 1.{setting}.")
        parameters[int(place or 1) - 1][key.replace("-", "_")] = parse_array(value)
    systems = list(map(_one_system, names, parameters))
    return systems[0] if len(systems) == 1 else Product(*systems)


def files_named(text: str) -> list[str | Path]:
    """Return the files that --system reads."""
    return [_file_and_name(part)[0] for part in _parts(text) if not _ready_made(part)]


def _parts(text: str) -> list[str]:
    """Split a product at its commas, unless those are in the name of one file."""
    parts = [part.strip() for part in text.split(",")]
    is_one_file = os.path.isfile(_file_and_name(text)[0])  # noqa: PTH113  # text may be too long
    return [text] if is_one_file and not all(map(_ready_made, parts)) else parts


def _ready_made(text: str) -> str | None:
    return name if (name := text.lower().replace("_", "-")) in NAMED else None


def _file_and_name(text: str) -> tuple[Path, str | None]:
    """Read FILE.py:NAME, or else a file alone."""
    file, _, name = text.rpartition(":")
    is_script = file.endswith(".py") and name.isidentifier() and not os.path.isfile(text)  # noqa: PTH113
    return as_path("--system", file if is_script else text or "."), name if is_script else None


def _one_system(text: str, parameters: dict[str, Any]) -> ClassicalSystem:
    if known := _ready_made(text):
        return build_named(known, parameters)
    path, name = _file_and_name(text)
    if name is None and (text.lower().endswith(".json") or _holds_json(path)):
        if parameters:
            raise InputError(f"{text} is a table of numbers, with no parameters for --param.")
        return load_system(text)
    if name is None:
        raise InputError(
            f"--system {shown(text)} is unknown. Give FILE.py:NAME, or one of "
            f"{', '.join(NAMED)}, or a saved FILE.json. Commas join several into a "
            "product."
        )
    file = text.rpartition(":")[0]
    if not path.is_file():
        raise InputError(f"There is no file {file!r}.")
    sys.path.append(str(path.parent.resolve()))  # so that it can import its neighbours
    try:
        with recording_inputs() as inputs:
            found = runpy.run_path(str(path), run_name=f"qecd_system_{path.stem}").get(name)
            is_bare = _is_right_hand_side(found, parameters)
            system = found(**parameters) if callable(found) and not is_bare else found
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise InputError(f"{file}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from error
    require_unwritten(f"A file that {file} opens", inputs)
    if found is None:
        raise InputError(f"{file} defines no {name}. Name a ClassicalSystem, or a subclass of it.")
    if is_bare:
        raise InputError(
            f"{name} is the right-hand side of an ODE, which has no torus until it has a start. "
            f"Add to {file} the line `system = qecd.from_ode({name}, y0)`, and give --system "
            f"{shlex.quote(f'{file}:system')}. To search only once, call system.save and give that "
            "FILE.json."
        )
    if parameters and not callable(found):
        raise InputError(f"--param needs a class or a function to call, and {name} is neither.")
    return as_system(system)


def _holds_json(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(1) == b"{"
    return False


def _is_right_hand_side(found: Any, parameters: dict[str, Any]) -> bool:
    """Tell ``fun(t, y)`` from a function that makes a system: --param gives it neither."""
    if not inspect.isfunction(found):
        return False
    first = list(inspect.signature(found).parameters.values())[:2]
    is_open = [p.default is p.empty and p.name not in parameters for p in first]
    return is_open == [True, True] and bool({"t", "_t", "_", "time"} & {p.name for p in first})
