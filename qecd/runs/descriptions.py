"""Systems and measures as plain JSON data, for run files and checkpoints."""

import math
from typing import Any

import numpy as np

from qecd._util.files import DamageError
from qecd._util.validation import choice, real_array, shown
from qecd.errors import InputError
from qecd.learning.system_file import system_from_table
from qecd.levels.classical import ClassicalSystem, TorusRotation
from qecd.levels.conjugacy import Place, frequencies_of
from qecd.levels.hooks import table_of
from qecd.levels.measures import Haar, Measure, Mixture, PointMass, VonMises
from qecd.systems import Product, catalogue

_LANDMARKS = (0.7, 2.9, 4.4)


def system_to_json(system: ClassicalSystem) -> dict[str, Any]:
    """Describe a built-in or a found system in full, and any other well enough to recognize it."""
    frequencies = list(frequencies_of(system))
    if type(system) is TorusRotation:
        return {"kind": "torus rotation", "frequencies": frequencies}
    angles = np.outer(_LANDMARKS, np.arange(1, len(frequencies) + 1))
    return {
        "kind": "other",
        "recipe": _recipe(system),
        "name": type(system).__name__,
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


def _recipe(system: ClassicalSystem) -> dict[str, Any] | None:
    if type(system) is Product:
        parts = list(map(_recipe, system.systems))
        return {"product": parts} if all(parts) else None
    if table := table_of(system):
        return {"table": table}
    named = catalogue.describe(system)
    return named and {"name": named[0], "parameters": named[1]}


def _follow(recipe: dict[str, Any]) -> ClassicalSystem:
    if "product" in recipe:
        return Product(*map(_follow, recipe["product"]))
    if "table" in recipe:
        return system_from_table(recipe["table"])
    return catalogue.build(recipe["name"], recipe["parameters"])


def measure_to_json(measure: Measure) -> dict[str, Any]:
    """Describe a measure."""
    match measure:
        case PointMass(x):
            return {"kind": "point", **_centre_to_json(x)}
        case VonMises(x, concentration):
            return {"kind": "von Mises", **_centre_to_json(x), "concentration": list(concentration)}
        case Haar():
            return {"kind": "Haar"}
        case Mixture(components, weights):
            parts = list(map(measure_to_json, components))
            return {"kind": "mixture", "components": parts, "weights": list(weights)}
    raise InputError(f"x must be a PointMass, Mixture, VonMises or Haar, got {shown(measure)}.")


def measure_from_json(data: dict[str, Any]) -> Measure:
    """Undo :func:`measure_to_json`."""
    match data["kind"]:
        case "point":
            return PointMass(_centre(data))
        case "von Mises":
            return VonMises(_centre(data), data["concentration"])
        case "Haar":
            return Haar()
        case "mixture":
            return Mixture(map(measure_from_json, data["components"]), data["weights"])
    raise DamageError(f"{shown(data['kind'])} is no kind of measure")


def _centre_to_json(x: tuple[float, ...]) -> dict[str, Any]:
    return {"x": list(x)} | ({"angles": list(x.angles)} if isinstance(x, Place) else {})


def _centre(data: dict[str, Any]) -> Any:
    return Place.of(data["x"], data["angles"]) if "angles" in data else data["x"]


def is_same_json(first: Any, second: Any, *, share: float = 0.0, slack: float = 0.0) -> bool:
    """Compare JSON data. Floats may differ by a share of their size, or by the slack."""
    if isinstance(first, dict) and isinstance(second, dict):
        pairs = [(first.get(key), second.get(key)) for key in {*first, *second}]
    elif isinstance(first, list | tuple) and isinstance(second, list | tuple):
        if len(first) != len(second):
            return False
        pairs = list(zip(first, second, strict=True))
    elif isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=share, abs_tol=slack)
    else:
        return bool(first == second)
    return all(is_same_json(*pair, share=share, slack=slack) for pair in pairs)
