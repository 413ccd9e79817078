"""Go on with a checkpoint's attractor, where the same rows now give another method of forecasting.

A program takes its start, its qubits and any learned basis from the attractor. Each is taken again
from the stored one, and the experiment that results must then be the checkpoint's.
"""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.formats import Json, reading
from qecd._util.messages import tell, warn_user
from qecd._util.subclassing import copy_with
from qecd.circuits.route import Route
from qecd.errors import InputError
from qecd.execution.checkpoint import AUTOMATIC_NAME, REMEDY, Checkpoint, earlier_checkpoints
from qecd.koopman import KoopmanMatrices, learn_basis
from qecd.levels import Level, MatrixLevel, MatrixMechanics, Measure, Mixture, State
from qecd.levels.statistical import query_of
from qecd.maps import Chain
from qecd.runs.identity import is_same_start, name_of, with_system
from qecd.runs.setup import start_from_json
from qecd.systems import Attractor
from qecd.systems.attractor import analogues_of, trajectory_of
from qecd.systems.storage import system_difference, with_stored_method
from qecd.systems.tabulated import table_of

_MARGIN = 1.5  # a state may lie a little outside the cloud of its own analogues


def on_stored_attractor(checkpoint: Checkpoint, states: Chain, x: Any) -> tuple[Chain, Any]:
    """Return the chain and the start that the same program would get from the stored attractor."""
    route = Route(states)
    given, matrices = route.computer.system, route.computer.matrices
    if not isinstance(given, Attractor):
        return states, x
    with reading(checkpoint.path, REMEDY):
        facts = checkpoint.facts["experiment"]
        stored = with_stored_method(facts["system"], given)
        if stored is given or system_difference(facts["system"], stored):
            return states, x
        assert isinstance(stored, Attractor)
        # On a learned basis, a checkpoint knows only the outcomes that its start gave.
        begun = start_from_json(facts["x"]) if isinstance(matrices, MatrixMechanics) else None
        model = dict(facts["model"])
    if isinstance(x, State):  # it fits only its own qubits, and its level is about to be copied
        return with_system(states, stored), attrs.evolve(route.state(x), level=None)
    states = with_system(states, stored, _matrices_on(stored, given, matrices, model))
    return states, _start_on(stored, given, x, begun) if isinstance(x, Mixture) else x


def report_adoption(checkpoint: Checkpoint, given: Level, stored: Level) -> None:
    """Say so, if a run goes on with another method or other seams than its program's attractor."""
    if not (isinstance(given, Attractor) and isinstance(stored, Attractor)):
        return
    own, earlier = table_of(given), table_of(stored)
    if any(own[name] != earlier[name] for name in ("method", "lengths")):
        # Within a release the same program makes the same choice, so this one may have been edited.
        say = tell if checkpoint.is_of_earlier_release else warn_user
        say(
            "The checkpoint began with another method of forecasting from these rows, and the run "
            f"goes on with that: {stored!r}. Its skill is run.system.skill. Name another "
            "checkpoint to start afresh with the new method."
        )


def renamed_checkpoints(own: Checkpoint, system: Level, seed: int | None) -> Iterator[Checkpoint]:
    """Yield the automatic checkpoints that a call may have had, since the method is in the name."""
    if isinstance(system, Attractor) and not own.path.exists():
        for earlier in earlier_checkpoints(own):
            identity = earlier.facts["experiment"]
            has_seed = earlier.path.name == AUTOMATIC_NAME.format(name_of(identity, seed))
            if has_seed and seed in (None, identity["seed"]):
                yield earlier


def _matrices_on(
    stored: Attractor, given: Attractor, matrices: MatrixLevel, model: Json
) -> MatrixLevel:
    """Learn a basis again, or take the stored width if the program took the attractor's."""
    width = matrices.n_qubits
    if isinstance(matrices, KoopmanMatrices):
        sharpness = matrices.basis.sharpness
        begun = model.get("sharpness", sharpness)
        if begun != sharpness and sharpness == learn_basis(given, width).sharpness:
            sharpness = begun  # the program left the choice to the samples
        relearned = copy_with(matrices)
        KoopmanMatrices.__init__(relearned, learn_basis(stored, width, sharpness=sharpness))
        return relearned
    widths = [width - given.n_qubits + stored.n_qubits]
    if isinstance(matrices, MatrixMechanics) and widths == model.get("qubits"):
        return copy_with(matrices, widths=tuple(widths))
    return matrices


def _start_on(stored: Attractor, given: Attractor, x: Mixture, begun: Measure | None) -> Measure:
    """Return what x would have been on the stored attractor, preferring the start that began."""
    with warnings.catch_warnings(action="ignore"):  # the program's own `near` has given them
        answers = list(_answers(stored, given, x))
    if answers:
        return next((each for each in answers if is_same_start(stored, each, begun)), answers[0])
    query = query_of(x)
    if not (query and 0 < len(query.rows) < stored.delays and isinstance(begun, Mixture)):
        return x
    if not _lies_among(stored, query.rows, begun):
        return x
    warn_user(
        f"The checkpoint's start came from {stored.delays} rows, and x from {len(query.rows)}, so "
        "they cannot be compared in full. The run goes on from the stored start, which x "
        f"resembles. To be sure that it is the same, give near at least {stored.delays} rows."
    )
    return begun


def _answers(stored: Attractor, given: Attractor, x: Mixture) -> Iterator[Measure]:
    """Yield the stored attractor's answer to each call by which a program may have got x."""
    if (query := query_of(x)) is None:
        parts = [
            _start_on(stored, given, part, None) if isinstance(part, Mixture) else part
            for part in x.components
        ]
        yield Mixture(parts, x.weights)
        return
    with contextlib.suppress(InputError):
        if x == given.initial_state:
            yield stored.initial_state
    if len(query.rows) >= stored.delays:
        may_be_of_skill = query.horizon == given.skill.horizon
        for horizon in (query.horizon, None) if may_be_of_skill else (query.horizon,):
            with contextlib.suppress(InputError):
                yield analogues_of(stored, attrs.evolve(query, horizon=horizon))


def _lies_among(stored: Attractor, rows: Floats, analogues: Mixture) -> bool:
    """Tell whether the latest rows lie within the cloud of those that lead up to each analogue."""
    angles = np.array([bump.angles for bump in analogues.bumps(stored)])
    lags = stored.frequencies[0] * stored.dt * np.arange(len(rows))[::-1, None]
    scaled = trajectory_of(stored).scaled
    cloud = scaled(stored.from_angles(angles[:, None] - lags))
    centre = cloud.mean(axis=0)
    radius = np.linalg.norm(cloud - centre, axis=(1, 2)).max()
    return bool(np.linalg.norm(scaled(rows) - centre) <= _MARGIN * radius)
