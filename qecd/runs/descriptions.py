"""Systems and measures as plain JSON data, for run files and checkpoints."""

from typing import Any

import numpy as np

from qecd._util.files import DamageError
from qecd._util.validation import choice, real_array, shown
from qecd.errors import InputError
from qecd.levels.classical import ClassicalSystem, frequencies_of
from qecd.levels.measures import Haar, Measure, Mixture, PointMass, VonMises
from qecd.levels.rotation import TorusRotation
from qecd.systems import Product, catalogue

_LANDMARKS = (0.7, 2.9, 4.4)
_SAME_SYSTEM = 1e-9


def system_to_json(system: ClassicalSystem) -> dict[str, Any]:
    """Describe a built-in system in full, and any other well enough to recognize it."""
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
    named = catalogue.describe(system)
    return named and {"name": named[0], "parameters": named[1]}


def _follow(recipe: dict[str, Any]) -> ClassicalSystem:
    if "product" in recipe:
        return Product(*map(_follow, recipe["product"]))
    return catalogue.build(recipe["name"], recipe["parameters"])


def system_difference(data: dict[str, Any], system: ClassicalSystem) -> str | None:
    """Say how a system differs from a stored one, or return ``None`` if it does not."""
    stored, given = np.array(data["frequencies"], dtype=float), frequencies_of(system)
    tolerance = _SAME_SYSTEM + system.tolerance
    if len(stored) != len(given) or not np.allclose(stored, given, rtol=tolerance, atol=0):
        return f"its frequencies are {shown(list(given))}, not {shown(stored)}"
    if data["kind"] == "torus rotation":
        return None if isinstance(system, TorusRotation) else "it is not a TorusRotation"
    if list(system.coordinates) != data["coordinates"]:
        return f"its coordinates are not {shown(data['coordinates'])}"
    states = np.array(data["states"], dtype=float)
    gap = np.abs(system.from_angles(np.array(data["angles"], dtype=float)) - states).max()
    return None if gap <= tolerance * np.abs(states).max() else "its from_angles gives other states"


def measure_to_json(measure: Measure) -> dict[str, Any]:
    """Describe a measure."""
    match measure:
        case PointMass(x):
            return {"kind": "point", "x": list(x)}
        case VonMises(x, concentration):
            return {"kind": "von Mises", "x": list(x), "concentration": list(concentration)}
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
            return PointMass(data["x"])
        case "von Mises":
            return VonMises(data["x"], data["concentration"])
        case "Haar":
            return Haar()
        case "mixture":
            return Mixture(map(measure_from_json, data["components"]), data["weights"])
    raise DamageError(f"{shown(data['kind'])} is no kind of measure")
