"""Turn a chain of states and a user's arguments into an experiment, and run it."""

import contextlib
import sys
from collections.abc import Callable
from concurrent.futures import Executor
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.files import as_path
from qecd._util.validation import (
    as_seed,
    as_shots,
    as_times,
    choice,
    require_dense_matrix,
    require_type,
)
from qecd.algebra.walsh import WalshExpansion
from qecd.circuits.program import Program
from qecd.circuits.route import Route
from qecd.errors import InputError
from qecd.execution.backends import as_backend
from qecd.execution.checkpoint import Checkpoint
from qecd.execution.driver import execute
from qecd.levels import Measure, PointMass, QuantumComputer
from qecd.levels.classical import angles_of
from qecd.maps import QFT, Chain
from qecd.readouts.design import READOUTS, choose_design
from qecd.readouts.gains import gains_of
from qecd.runs.experiment import Experiment
from qecd.runs.run import Run
from qecd.runs.schedule import Schedule


def as_measure(x: Any) -> Measure:
    """Return a measure as it is, and a state as its point mass."""
    return x if isinstance(x, Measure) else PointMass(x)


def prepare(
    states: Chain, x: Any, times: Any, *, shots: Any, backend: Any, readout: Any, seed: Any
) -> Experiment:
    """Check the arguments of a run, and work out all that it will do."""
    times, shots, seed = as_times(times), as_shots(shots), as_seed(seed)
    choice("readout", readout, READOUTS)
    route = Route(states)
    route.require_readout()
    computer, start = route.computer, as_measure(x)
    system = computer.system
    start.bumps(system)  # refuses centres that are not states of the system
    if is_point := isinstance(start, PointMass):
        point = system.as_state(start.x)
    else:  # any point of a measure is reached from this one, by Rz gates
        point = system.as_state(system.from_angles(np.zeros(system.dimension)))
    program = attrs.evolve(
        route.program(point),
        generators=() if is_point and readout == "plain" else route.shift_generators(),
        ends_in_plain_qft=_ends_in_plain_qft(route),
    )
    where = as_backend(backend, program)
    if shots is None and not where.is_noise_free:
        raise InputError(
            f'shots=None needs a backend without noise, "aer" or "analytic". Give {where.name} a '
            "number of shots."
        )
    draws_points = not is_point and shots is not None
    schedule = Schedule(
        program=program,
        origin=angles_of(system, point),
        start=start,
        draws_points=draws_points,
        times=times,
        shots=shots,
        seed=seed,
        design=choose_design(readout, computer.matrices, shots, seed, draws_points=draws_points),
    )
    experiment = Experiment(
        schedule=schedule,
        backend=where,
        model=_describe(states, computer),
        gains=gains_of(program) if readout == "debiased" else None,
        mixed_limit=None if is_point or shots else _mixed_limit(route, start, program),
    )
    experiment.require_room()
    return experiment


def _to_standard_error(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def run(
    states: Chain,
    x: Any,
    times: Any,
    *,
    seed: Any,
    executor: Executor | None,
    checkpoint: Any,
    progress: bool | None,
    announce: Callable[[str], None] = _to_standard_error,
    **options: Any,
) -> Run:
    """Run, going on from the checkpoint if there is one."""
    if executor is not None:
        require_type("executor", executor, Executor)
    file = None if checkpoint is None else Checkpoint(as_path("checkpoint", checkpoint))
    with file or contextlib.nullcontext():
        if seed is None and file and file.facts:
            seed = file.facts["experiment"]["seed"]
        experiment = prepare(states, x, times, seed=seed, **options)
        return execute(
            experiment, checkpoint=file, executor=executor, progress=progress, announce=announce
        )


def _ends_in_plain_qft(route: Route) -> bool:
    first, *others = route.to_outcomes
    methods = [getattr(type(first), name, None) for name in ("apply", "gates")]
    return not others and methods == [QFT.apply, QFT.gates]


def _describe(states: Chain, computer: QuantumComputer) -> dict[str, Any]:
    rkhs = computer.matrices.rkhs
    return {
        "system": type(computer.system).__name__,
        "qubits": list(computer.widths),
        "p": rkhs.p,
        "tau": rkhs.tau,
        "maps": [step.display_name() for step in states],
    }


def _mixed_limit(route: Route, start: Measure, program: Program) -> Callable[[Floats], Floats]:
    """Return the distribution for a measure as a function of the Rz angles, from the chain."""
    state, computer = route.state(start), program.computer
    for _, factors in state.terms:
        for factor in factors:
            if not factor.is_pure:
                require_dense_matrix(factor.size, remedy="a number of shots in place of shots=None")

    def distribution(angles: Floats) -> Floats:
        halves = map(Fraction, (angles / 2).tolist())
        terms = WalshExpansion(computer.n_qubits, tuple(zip(program.masks, halves, strict=True)))
        rotated = QuantumComputer(computer.matrices, hamiltonian=terms).conjugate(state, -1.0)
        return route.probabilities(rotated)

    return distribution
