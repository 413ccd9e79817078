"""What tells one experiment from another."""

import functools
import hashlib
import json
from typing import Any

import numpy as np

from qecd.circuits.program import Program
from qecd.execution.backends.base import Backend
from qecd.limits import EXACT_TOLERANCE
from qecd.registers.labels import as_labels
from qecd.runs import descriptions, recognition
from qecd.runs.schedule import Schedule
from qecd.runs.setup import Setup

_ROUNDING = 1e-12
_OWN_POINTS = "own points"
_BEFORE_VERSION_2: dict[str, Any] = {"copies": 1, "sampler_options": {}}


def identity_of(schedule: Schedule, backend: Backend, model: dict[str, Any]) -> dict[str, Any]:
    """Return what a checkpoint keeps, to tell an experiment from any other."""
    setup, readout = schedule.setup, schedule.setup.readout
    own_points = [] if schedule.points is None else [_OWN_POINTS]
    return {
        "system": descriptions.system_to_json(setup.system),
        "model": model,
        "state": state_sample(schedule.program),
        "x": descriptions.measure_to_json(setup.start),
        "times": setup.times.tolist(),
        "shots": setup.shots,
        "seed": setup.seed,
        "readout": [readout.name, readout.slots.shifts.tolist(), schedule.sweep.width, *own_points],
        "backend": backend.identity(),
        "copies": backend.copies,
        "sampler_options": backend.options.identity(),
    }


def differences(stored: dict[str, Any], own: dict[str, Any], setup: Setup) -> list[str]:
    """Name the parts of a stored identity that are not those of an experiment's own."""
    stored = _BEFORE_VERSION_2 | stored
    same = {name: descriptions.is_same_json(stored[name], own[name]) for name in own}
    # Another machine may round the system and the state differently.
    is_close = functools.partial(descriptions.is_same_json, share=EXACT_TOLERANCE)
    is_alike, slack = is_close(stored["system"], own["system"], slack=_ROUNDING), _ROUNDING
    if not same["system"] and (error := recognition.search_error(setup.system)):
        # Another search moves each angle, and each rate, which the highest index magnifies.
        fastest = max(map(abs, own["system"]["frequencies"]))
        is_alike = True
        slack = 4 * (EXACT_TOLERANCE + error) * (1 + fastest) * sum(setup.shape)
    difference = recognition.system_difference(stored["system"], setup.system)
    same["system"] = is_alike and not difference
    same["state"] = is_close(stored["state"], own["state"], slack=slack)
    return [name for name in own if not same[name]]


def has_own_points(stored: dict[str, Any]) -> bool:
    """Tell whether a stored experiment gave each point of a finite mixture slots of its own."""
    return _OWN_POINTS in stored["readout"]


def state_sample(program: Program) -> list[float]:
    """Return numbers that change if someone edits a map or a Hamiltonian of their own."""
    phases, magnitudes = [program.angles(np.ones(1))[0]], []
    for state in program.state.registers:
        assert state.size is not None
        logs = state.log_amplitudes(as_labels([state.size * k // 7 for k in range(7)]))
        phases.append(logs.imag)
        magnitudes += np.maximum(logs.real, -1e300).tolist()
    angles = np.concatenate(phases)
    return [*np.cos(angles).tolist(), *np.sin(angles).tolist(), *magnitudes]


def digest(data: Any) -> str:
    """Return a short name for JSON data."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]
