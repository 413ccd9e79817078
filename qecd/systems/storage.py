"""Systems as JSON data, for system files, run files, plan files and checkpoints."""

import os
from typing import Any

import numpy as np

from qecd._util.files import as_path
from qecd._util.formats import require
from qecd._util.validation import choice, real_array
from qecd.levels.classical import ClassicalSystem, TorusRotation
from qecd.levels.conjugacy import frequencies_of
from qecd.systems import Attractor, Product, catalogue
from qecd.systems.found_torus import FoundTorus
from qecd.systems.tabulated import SYSTEM_FORMAT, Tabulated

STORED_NAMES = {"FoundTorus": "FourierTorus"}
"""Classes that files know by another name. A checkpoint resumes only under the one it has."""

_LANDMARKS = (0.7, 2.9, 4.4)


def system_to_json(system: ClassicalSystem) -> dict[str, Any]:
    """Describe a built-in or a found system in full, and any other well enough to recognize it."""
    frequencies, name = list(frequencies_of(system)), type(system).__name__
    if type(system) is TorusRotation:
        return {"kind": "torus rotation", "frequencies": frequencies}
    angles = np.outer(_LANDMARKS, np.arange(1, len(frequencies) + 1))
    return {
        "kind": "other",
        "recipe": _recipe(system),
        "name": STORED_NAMES.get(name, name),
        "frequencies": frequencies,
        "coordinates": list(system.coordinates),
        "angles": angles.tolist(),
        "states": real_array("from_angles", system.from_angles(angles)).tolist(),
    }


def system_from_json(data: dict[str, Any]) -> ClassicalSystem | None:
    """Undo :func:`system_to_json`, or return ``None`` if that takes the user's code."""
    if choice("kind", data["kind"], ("torus rotation", "other")) == "torus rotation":
        return TorusRotation(data["frequencies"])
    return _follow(data["recipe"]) if data.get("recipe") else None


def load_system(path: str | os.PathLike[str]) -> FoundTorus | Attractor:
    """Read a torus or an attractor that its ``save`` wrote. Nothing in the file is executed."""
    with SYSTEM_FORMAT.read(as_path("path", path)) as fields:
        return _from_table(fields)


def _from_table(table: dict[str, Any]) -> FoundTorus | Attractor:
    """Return the system that a table describes."""
    require(table["kind"] in ("torus", "attractor"), "its kind is unknown")
    return (FoundTorus if table["kind"] == "torus" else Attractor).from_json(table)


def _recipe(system: ClassicalSystem) -> dict[str, Any] | None:
    if type(system) is Product:
        parts = list(map(_recipe, system.systems))
        return {"product": parts} if all(parts) else None
    if isinstance(system, Tabulated):
        return {"table": system.to_json()}
    named = catalogue.describe(system)
    return named and {"name": named[0], "parameters": named[1]}


def _follow(recipe: dict[str, Any]) -> ClassicalSystem:
    if "product" in recipe:
        return Product(*map(_follow, recipe["product"]))
    if "table" in recipe:
        return _from_table(recipe["table"])
    return catalogue.build(recipe["name"], recipe["parameters"])
