"""The ready-made systems by name, for the command line and for run files."""

import inspect
from collections.abc import Mapping
from typing import Any

from qecd._util.validation import choice, shown
from qecd.errors import InputError
from qecd.levels.classical import ClassicalSystem, TorusRotation
from qecd.systems import CoupledOscillators, HarmonicOscillator, Kepler, Lorenz63, Pendulum, Rossler

NAMED: dict[str, type[Any]] = {
    "harmonic-oscillator": HarmonicOscillator,
    "coupled-oscillators": CoupledOscillators,
    "pendulum": Pendulum,
    "kepler": Kepler,
    "torus-rotation": TorusRotation,
    "lorenz63": Lorenz63,
    "rossler": Rossler,
}


def parameter_names(name: str) -> list[str]:
    """Return the parameters that the system with this name takes."""
    return list(inspect.signature(NAMED[name]).parameters)


def build(name: str, parameters: Mapping[str, Any]) -> ClassicalSystem:
    """Return the system with this name and these parameters."""
    known = parameter_names(choice("system", name, list(NAMED)))
    for parameter in parameters:
        if parameter not in known:
            raise InputError(f"{name} has no {shown(parameter)}. It takes {', '.join(known)}.")
    if name == "torus-rotation" and not parameters:
        raise InputError("torus-rotation needs the parameter frequencies.")
    system: ClassicalSystem = NAMED[name](**parameters)
    return system


def describe(system: ClassicalSystem) -> tuple[str, dict[str, Any]] | None:
    """Undo :func:`build`, or return ``None`` for a system that has no name."""
    for name, kind in NAMED.items():
        if type(system) is kind:
            return name, {key: getattr(system, key) for key in parameter_names(name)}
    return None
