"""Go on with a checkpoint as it began, though the system has been found anew since."""

import copy
from typing import Any

import numpy as np

from qecd._util.files import reading
from qecd._util.validation import shown
from qecd._util.warning import warn_user
from qecd.algebra.walsh import for_indices
from qecd.circuits.route import Route
from qecd.execution.checkpoint import REMEDY, Checkpoint
from qecd.levels import ClassicalSystem, Measure
from qecd.levels.computer import torus_matrices
from qecd.levels.conjugacy import angles_of, as_coordinates, frequencies_of
from qecd.levels.measures import as_measure
from qecd.limits import EXACT_TOLERANCE
from qecd.maps import Chain
from qecd.runs.descriptions import is_same_json, measure_from_json, measure_to_json
from qecd.runs.identity import has_own_points
from qecd.runs.recognition import in_stored_angles, on_torus, search_error, system_difference


def as_begun(checkpoint: Checkpoint, states: Chain, x: Any) -> tuple[Chain, Any]:
    """Return the chain in the checkpoint's angles, and the stored start if x stands for it."""
    given = Route(states).computer.system
    if not search_error(given):
        return states, x
    with reading(checkpoint.path, REMEDY):
        stored = checkpoint.facts["experiment"]
        system, start = in_stored_angles(stored["system"], given), measure_from_json(stored["x"])
        if system_difference(stored["system"], system):
            return states, x
    if system is not given:
        states = _with_system(states, system)
    asked = as_measure(x)
    if asked != start:  # equal angles do not show that x is on the torus
        asked.moved(given.as_state)
    if _has_angles_of(asked, system, start, system):
        return states, on_torus(start, system)
    # Without a table, it dates from when initial_state was wherever the search ended: at angles 0.
    if not stored["system"].get("recipe") and _has_angles_of(asked, given, start, system):
        warn_user(
            f"The checkpoint began at {shown(start)}, where the system's angles had another "
            "origin. The run goes on from there. Name another checkpoint to start from x.",
        )
        return states, on_torus(start, system)
    return states, x


def drew_its_points(checkpoint: Checkpoint) -> bool:
    """Tell whether a checkpoint took any measure's points at random, as version 1 always did."""
    with reading(checkpoint.path, REMEDY):
        return not has_own_points(checkpoint.facts["experiment"])


def _with_system(states: Chain, system: ClassicalSystem) -> Chain:
    """Copy every level and map, whatever the user made them of, over another system."""
    computer = Route(states).computer
    given, index_sets = computer.system, torus_matrices(computer).index_sets
    replacements: dict[int, Any] = {id(given): system}
    if computer.walsh == computer.matrices.walsh_terms():
        replacements[id(computer.walsh)] = for_indices(frequencies_of(system), index_sets)
    return copy.deepcopy(states, replacements)


def _has_angles_of(
    first: Measure, first_system: ClassicalSystem, second: Measure, system: ClassicalSystem
) -> bool:
    def on_circles(measure: Measure, of: ClassicalSystem) -> dict[str, Any]:
        def phases(x: Any) -> Any:
            return np.exp(1j * angles_of(of, as_coordinates(of, x))).view(float)

        return measure_to_json(measure.moved(phases))

    slack = 4 * (EXACT_TOLERANCE + search_error(system))
    return is_same_json(on_circles(first, first_system), on_circles(second, system), slack=slack)
