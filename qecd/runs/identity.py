"""What tells one experiment from another."""

import copy
import functools
import hashlib
import json
import math
from typing import Any

import attrs
import numpy as np

from qecd._util.formats import Json, reading
from qecd._util.messages import warn_user
from qecd._util.validation import shown
from qecd.circuits.route import Route
from qecd.errors import InputError
from qecd.execution.backends.base import Backend
from qecd.execution.checkpoint import REMEDY, Checkpoint
from qecd.levels import ClassicalSystem, MatrixLevel, Measure
from qecd.levels.conjugacy import angles_of, as_coordinates
from qecd.levels.statistical import as_measure
from qecd.limits import EXACT_TOLERANCE
from qecd.maps import Chain
from qecd.registers.labels import as_labels
from qecd.registers.tensors import State
from qecd.runs.schedule import Schedule
from qecd.runs.setup import Setup, measure_to_json, on_torus, start_from_json, start_to_json
from qecd.systems import Attractor
from qecd.systems.storage import in_stored_angles, search_error, system_difference, system_to_json

_ROUNDING = 1e-12
_OWN_POINTS = "own points"
_BEFORE_VERSION_2: Json = {"copies": 1, "sampler_options": {}}


def identity_of(schedule: Schedule, backend: Backend, model: Json) -> Json:
    """Return what a checkpoint keeps, to tell an experiment from any other."""
    setup, scheme = schedule.setup, schedule.setup.scheme
    own_points = [] if schedule.points is None else [_OWN_POINTS]
    return {
        "system": system_to_json(setup.system),
        "model": model,
        "state": state_sample(schedule),
        "x": start_to_json(schedule.known_start),
        "times": setup.times.tolist(),
        "shots": setup.shots,
        "seed": setup.seed,
        "readout": [scheme.name, scheme.slots.shifts.tolist(), schedule.sweep.width, *own_points],
        "backend": backend.identity(),
        "copies": backend.copies,
        "sampler_options": backend.options.identity(),
    }


def differences(stored: Json, own: Json, setup: Setup) -> list[str]:
    """Name the parts of a stored identity that are not those of an experiment's own."""
    stored = _BEFORE_VERSION_2 | stored
    same = {name: is_same_json(stored[name], own[name]) for name in own}
    # Another machine may round the system and the state differently.
    is_close = functools.partial(is_same_json, share=EXACT_TOLERANCE)
    is_alike, slack = is_close(stored["system"], own["system"], slack=_ROUNDING), _ROUNDING
    if not same["system"] and (error := search_error(setup.system)):
        # Another search moves each angle, and each rate, which the highest index magnifies.
        fastest = max(map(abs, own["system"]["frequencies"]))
        is_alike = True
        slack = 4 * (EXACT_TOLERANCE + error) * (1 + fastest) * sum(setup.shape)
    if isinstance(setup.system, Attractor):
        is_alike = True  # its rows decide, since a later release may write its table otherwise
        starts = (start_from_json(each["x"]) for each in (stored, own))
        same["x"] = same["x"] or is_same_start(setup.system, *starts)
    difference = system_difference(stored["system"], setup.system)
    same["system"] = is_alike and not difference
    same["state"] = is_close(stored["state"], own["state"], slack=slack)
    return [name for name in own if not same[name]]


def is_same_start(attractor: Attractor, first: Measure | None, second: Measure | None) -> bool:
    """Compare starts on a loop. Another machine may round analogues and weights differently."""
    if first is None or second is None:
        return first is second

    def numbers(start: Measure) -> list[list[float]]:
        return [[b.weight, *b.angles, *b.concentrations] for b in start.bumps(attractor)]

    try:
        return is_same_json(numbers(first), numbers(second), slack=4 * EXACT_TOLERANCE)
    except InputError:  # one of them lies on another loop
        return False


def state_sample(schedule: Schedule) -> list[float]:
    """Return numbers that change if someone edits a State, a map or a Hamiltonian of their own."""
    program = schedule.program
    if schedule.setup.start is None:
        angles = program.angles(np.ones(1))[0]
        return [*np.cos(angles).tolist(), *np.sin(angles).tolist(), *_overlaps(program.state)]
    phases, magnitudes = [program.angles(np.ones(1))[0]], []
    for state in program.state.registers:
        assert state.size is not None
        logs = state.log_amplitudes(as_labels([state.size * k // 7 for k in range(7)]))
        phases.append(logs.imag)
        magnitudes += np.maximum(logs.real, -1e300).tolist()
    angles = np.concatenate(phases)
    return [*np.cos(angles).tolist(), *np.sin(angles).tolist(), *magnitudes]


def _overlaps(state: State) -> list[float]:
    """Return a few overlaps with chirps. Every amplitude counts in them, and no global phase."""
    vector = state.to_vector()
    squares = np.arange(1.0, len(vector) + 1) ** 2
    chirps = (np.exp(1j * math.tau * (math.sqrt(k) * squares % 1)) for k in (2, 3, 5, 7))
    return [float(abs(chirp @ vector)) for chirp in chirps]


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


def digest(data: Any) -> str:
    """Return a short name for JSON data."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


def name_of(identity: Json, seed: int | None) -> str:
    """Return the name of an experiment's automatic checkpoint, given the seed that its call had."""
    return digest(identity | {"seed": seed, "readout": identity["readout"][0]})


def as_begun(checkpoint: Checkpoint, states: Chain, x: Any) -> tuple[Chain, Any]:
    """Return the chain in the checkpoint's angles, and the stored start if x stands for it."""
    original, given = states, Route(states).computer.system
    if not search_error(given):
        return states, x
    with reading(checkpoint.path, REMEDY):
        stored = checkpoint.facts["experiment"]
        system = in_stored_angles(stored["system"], given)
        start = start_from_json(stored["x"])
        if system_difference(stored["system"], system):
            return states, x
    if system is not given:
        states = with_system(states, system)
    if isinstance(x, State):  # its level may be the one that has just been copied
        return states, attrs.evolve(Route(original).state(x), level=None)
    if start is None:
        return states, x
    asked = as_measure(x)
    if asked != start:  # equal angles do not show that x is on the torus
        asked.moved(given.as_state)
    if _has_angles_of(asked, system, start, system):
        return states, on_torus(start, system)
    # A checkpoint with no table of its system is from a release whose initial_state had angles 0.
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
        return _OWN_POINTS not in checkpoint.facts["experiment"]["readout"]


def with_system(
    states: Chain, system: ClassicalSystem, matrices: MatrixLevel | None = None
) -> Chain:
    """Copy every level and map, whatever the user made them of, over another system.

    Args:
        states: The chain.
        system: Takes the place of its system.
        matrices: Takes the place of its matrix level, if that needs more than the other system.
    """
    computer = Route(states).computer
    replacements: dict[int, Any] = {id(computer.system): system}
    matrices = copy.deepcopy(matrices or computer.matrices, replacements)
    replacements[id(computer.matrices)] = matrices
    if computer.walsh == computer.matrices.walsh_terms():
        replacements[id(computer.walsh)] = matrices.walsh_terms()
    return copy.deepcopy(states, replacements)


def _has_angles_of(
    first: Measure, first_system: ClassicalSystem, second: Measure, system: ClassicalSystem
) -> bool:
    def on_circles(measure: Measure, of: ClassicalSystem) -> Json:
        def phases(x: Any) -> Any:
            return np.exp(1j * angles_of(of, as_coordinates(of, x))).view(float)

        return measure_to_json(measure.moved(phases))

    slack = 4 * (EXACT_TOLERANCE + search_error(system))
    return is_same_json(on_circles(first, first_system), on_circles(second, system), slack=slack)
