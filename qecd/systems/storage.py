"""Systems by name and in files: describe one, rebuild it, and tell whether another is the same.

Two searches of one ODE find the same torus, but may put the origin of its angles elsewhere, or
choose another basis of frequencies. Stored outcomes mean something only in the stored angles.
Likewise, the same rows may give another method of forecasting, and a stored run keeps its own.
"""

import inspect
import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd._util.files import as_path
from qecd._util.formats import Json, require
from qecd._util.validation import choice, real_array, shown
from qecd.errors import FileError, InputError
from qecd.forecasting.trajectory import Trajectory
from qecd.levels.classical import ClassicalSystem, TorusRotation, geometry_of
from qecd.levels.conjugacy import frequencies_of, states_at
from qecd.limits import EXACT_TOLERANCE
from qecd.systems import (
    Attractor,
    CoupledOscillators,
    HarmonicOscillator,
    Kepler,
    Lorenz63,
    Pendulum,
    Product,
    Rossler,
)
from qecd.systems.attractor import attractor_from_json, trajectory_of
from qecd.systems.found_torus import FoundTorus, torus_from_json
from qecd.systems.tabulated import SYSTEM_FORMAT, Tabulated, table_of, valid_until, with_table_of

STORED_NAMES = {"FoundTorus": "FourierTorus"}
"""Classes that files know by another name. A checkpoint resumes only under the one it has."""

_SAMPLE_ANGLES = (0.7, 2.9, 4.4)
_LARGEST_MULTIPLE = 16  # of a frequency, in a change of basis
_MIXED_UNITS = 1e4

NAMED: dict[str, type[Any]] = {
    "harmonic-oscillator": HarmonicOscillator,
    "coupled-oscillators": CoupledOscillators,
    "pendulum": Pendulum,
    "kepler": Kepler,
    "torus-rotation": TorusRotation,
    "lorenz63": Lorenz63,
    "rossler": Rossler,
}


def _parameter_names(name: str) -> list[str]:
    """Return the parameters that the system with this name takes."""
    return list(inspect.signature(NAMED[name]).parameters)


def build_named(name: str, parameters: Mapping[str, Any]) -> ClassicalSystem:
    """Return the system with this name and these parameters."""
    known = _parameter_names(choice("system", name, list(NAMED)))
    for parameter in parameters:
        if parameter not in known:
            raise InputError(f"{name} has no {shown(parameter)}. It takes {', '.join(known)}.")
    if name == "torus-rotation" and not parameters:
        raise InputError("torus-rotation needs the parameter frequencies.")
    system: ClassicalSystem = NAMED[name](**parameters)
    return system


def system_to_json(system: ClassicalSystem) -> Json:
    """Describe a built-in or a found system in full, and any other well enough to recognize it."""
    frequencies, name = list(frequencies_of(system)), type(system).__name__
    if type(system) is TorusRotation:
        return {"kind": "torus rotation", "frequencies": frequencies}
    angles = np.outer(_SAMPLE_ANGLES, np.arange(1, len(frequencies) + 1))
    return {
        "kind": "other",
        "recipe": _recipe(system),
        "name": STORED_NAMES.get(name, name),
        "frequencies": frequencies,
        "coordinates": list(system.coordinates),
        "angles": angles.tolist(),
        "states": real_array("from_angles", system.from_angles(angles)).tolist(),
    }


def system_from_json(data: Json) -> ClassicalSystem | None:
    """Undo :func:`system_to_json`, or return ``None`` if that takes the user's code."""
    if choice("kind", data["kind"], ("torus rotation", "other")) == "torus rotation":
        return TorusRotation(data["frequencies"])
    return _follow(data["recipe"]) if data.get("recipe") else None


def load_system(path: str | os.PathLike[str]) -> FoundTorus | Attractor:
    """Read a torus or an attractor that its ``save`` wrote. Nothing in the file is executed."""
    with SYSTEM_FORMAT.read(as_path("path", path)) as fields:
        return _from_table(fields)


def _from_table(table: Json) -> FoundTorus | Attractor:
    """Return the system that a table describes."""
    require(table["kind"] in ("torus", "attractor"), "its kind is unknown")
    system = torus_from_json(table) if table["kind"] == "torus" else attractor_from_json(table)
    return valid_until(system, table.get("until"))


def _recipe(system: ClassicalSystem) -> Json | None:
    if type(system) is Product:
        parts = list(map(_recipe, system.systems))
        return {"product": parts} if all(parts) else None
    if isinstance(system, Tabulated):
        return {"table": table_of(system)}
    for name, kind in NAMED.items():
        if type(system) is kind:
            parameters = {key: getattr(system, key) for key in _parameter_names(name)}
            return {"name": name, "parameters": parameters}
    return None


def _follow(recipe: Json) -> ClassicalSystem:
    if "product" in recipe:
        return Product(*map(_follow, recipe["product"]))
    if "table" in recipe:
        return _from_table(recipe["table"])
    return build_named(recipe["name"], recipe["parameters"])


def stored_system(stored: Json, given: ClassicalSystem | None, path: Path) -> ClassicalSystem:
    """Return the system of a stored run: the one that is given, if it is that, or else a copy."""
    rebuilt, name = system_from_json(stored), stored.get("name", "TorusRotation")
    name = next((now for now, then in STORED_NAMES.items() if then == name), name)
    if given is not None:
        given = with_stored_method(stored, in_stored_angles(stored, given))
        if difference := system_difference(stored, given):
            raise FileError(
                f"system is not the {shown(name)} that {str(path)!r} was run with: {difference}."
            )
        return given
    # A table does not hold what a subclass makes of it.
    if rebuilt is None or (isinstance(rebuilt, Tabulated) and not _has_states(stored, rebuilt)):
        raise FileError(
            f"{str(path)!r} is a run of the system {shown(name)}, whose code a file does not hold. "
            "Pass that system, with system=... or --system FILE.py:NAME."
        )
    return rebuilt


def system_difference(stored: Json, system: ClassicalSystem) -> str | None:
    """Say how a system differs from a stored one, or return ``None`` if it does not."""
    table = _attractor_table(stored)
    if (difference := _shape_difference(stored, system)) or table is None:
        return difference
    # A few states vouch for a smooth torus, but each row of a record is a fact of its own. The
    # method of forecasting is no part of this: a later release may choose another.
    if not isinstance(system, Attractor):
        return "it is not an Attractor"
    return trajectory_of(system).difference_from(Trajectory.from_json(table))


def with_stored_method(stored: Json, system: ClassicalSystem) -> ClassicalSystem:
    """Return the system with the stored method and seams, if it is an attractor of those rows."""
    if not (isinstance(system, Attractor) and (table := _attractor_table(stored))):
        return system
    earlier = valid_until(attractor_from_json(table), table.get("until"))
    is_same = table_of(earlier) == table_of(system)
    if is_same or not _is_cut_from(trajectory_of(system), trajectory_of(earlier)):
        return system
    return with_table_of(system, earlier)


def _attractor_table(stored: Json) -> Json | None:
    table = (stored.get("recipe") or {}).get("table", {})
    return table if table.get("kind") == "attractor" else None


def _is_cut_from(own: Trajectory, earlier: Trajectory) -> bool:
    """Tell whether a trajectory is an earlier one, but for any joins that were found in it."""
    seams, earlier_seams = (np.cumsum(each.loop.lengths) for each in (own, earlier))
    is_alike = (
        own.loop.rows.shape == earlier.loop.rows.shape
        and own.is_forced == earlier.is_forced
        and np.array_equal(own.circles.places, earlier.circles.places)
        and np.isin(earlier_seams, seams).all()
    )
    if not is_alike:
        return False
    uncut = attrs.evolve(own.loop, lengths=earlier.loop.lengths)
    return not attrs.evolve(own, loop=uncut).difference_from(earlier)


def _shape_difference(stored: Json, system: ClassicalSystem) -> str | None:
    """Compare the frequencies, the coordinates, and the states at a few angles."""
    rates, given = np.array(stored["frequencies"], dtype=float), frequencies_of(system)
    tolerance = EXACT_TOLERANCE + system.tolerance
    if len(rates) != len(given) or not np.allclose(rates, given, rtol=tolerance, atol=0):
        return f"its frequencies are {shown(list(given))}, not {shown(rates)}"
    if stored["kind"] == "torus rotation":
        return None if isinstance(system, TorusRotation) else "it is not a TorusRotation"
    if list(system.coordinates) != stored["coordinates"]:
        return f"its coordinates are not {shown(stored['coordinates'])}"
    return None if _has_states(stored, system) else "its from_angles gives other states"


def _has_states(stored: Json, system: ClassicalSystem) -> bool:
    states, tolerance = np.array(stored["states"], float), EXACT_TOLERANCE + system.tolerance
    found = states_at(system, np.array(stored["angles"], dtype=float))
    if search_error(system) and not stored.get("recipe"):
        tolerance += _error_of_stored_search(states)
    gaps = map(geometry_of(system).gap, found, states)
    return found.shape == states.shape and max(gaps) <= tolerance


def search_error(system: ClassicalSystem) -> float:
    """Return how far another search may differ from this system: 0 if none of it was found."""
    if type(system) is Product:
        return max(map(search_error, system.systems))
    return system.tolerance if isinstance(system, FoundTorus) else 0.0


def in_stored_angles(stored: Json, system: ClassicalSystem) -> ClassicalSystem:
    """Return the system, with what was found of it in the stored origin and basis, if any fit."""
    if not search_error(system) or stored.get("coordinates") != list(system.coordinates):
        return system
    rates, angles, states = (
        np.array(stored[k], float) for k in ("frequencies", "angles", "states")
    )
    if len(rates) != system.dimension or np.array_equal(states_at(system, angles), states):
        return system
    return _aligned(system, rates, angles, states)


def _error_of_stored_search(states: Floats) -> float:
    """Files without a table come from a search that lost the ninth digit where units were mixed."""
    sizes = np.abs(states).max(axis=0)
    return EXACT_TOLERANCE if sizes.max() > _MIXED_UNITS * sizes.min() else 0.0


def _aligned(
    system: ClassicalSystem, rates: Floats, angles: Floats, states: Floats
) -> ClassicalSystem:
    if type(system) is Product:
        axes = np.cumsum([part.dimension for part in system.systems])[:-1]
        columns = np.cumsum([len(part.coordinates) for part in system.systems])[:-1]
        pieces = np.split(rates, axes), np.hsplit(angles, axes), np.hsplit(states, columns)
        return Product(*map(_aligned, system.systems, *pieces))
    if not isinstance(system, FoundTorus):
        return system
    basis = _basis(np.array(system.frequencies), rates, EXACT_TOLERANCE + system.tolerance)
    if abs(round(np.linalg.det(basis))) != 1:
        return system
    origins = system.to_angles(states) - angles @ np.linalg.inv(basis).T
    return system.in_angles(np.angle(np.exp(1j * origins).mean(axis=0)), basis)


def _basis(own: Floats, wanted: Floats, tolerance: float) -> Labels:
    """Return the smallest whole multiples of ``own`` that sum to each wanted rate, or zeros."""
    multiples = range(-_LARGEST_MULTIPLE, _LARGEST_MULTIPLE + 1)
    rows = np.array(list(itertools.product(multiples, repeat=len(own))))
    rows = rows[np.abs(rows).sum(axis=1).argsort()]  # zeros come first
    fits = np.isclose(rows @ own, wanted[:, None], rtol=tolerance, atol=0)
    return np.asarray(rows[fits.argmax(axis=1)])
