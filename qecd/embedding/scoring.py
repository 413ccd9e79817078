"""Score a model of an attractor on rows that it has not seen."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats, Labels
from qecd._util.messages import warn_user
from qecd._util.validation import real_vector, require_type
from qecd.embedding.model import Embedding
from qecd.errors import InputError, PoorFitWarning, ResolutionWarning
from qecd.forecasting.delays import DelayEmbedding
from qecd.forecasting.forecaster import Forecaster
from qecd.forecasting.hindcast import some_of
from qecd.forecasting.loop import Loop
from qecd.forecasting.scores import Scores
from qecd.forecasting.skill import Skill, skill_from
from qecd.koopman.levels import KoopmanMatrices
from qecd.koopman.spectrum import Group, skill_on
from qecd.learning.trajectory import stretches_for
from qecd.limits import MAX_HINDCAST_STARTS
from qecd.maps.preparation import HadamardPreparation
from qecd.maps.qft import is_approximate
from qecd.systems.attractor import Attractor, forecaster_of, trajectory_of
from qecd.systems.loop_geometry import LEAST_OUTCOMES

_OFF_A_ROW = 0.1  # months differ in length by about so much
_PROBES, _PROBE_ROWS = 8, 32
_COPY = 0.003  # of the usual distance to an analogue. A file may have rounded the rows
_MANY = 0.1  # a share of the starts


def hindcast(model: Embedding, rows: Any, leads: ArrayLike) -> Skill:
    """Forecast rows that are known from many starts among them, and score the forecasts.

    It gives what runs with infinitely many shots and no noise would, and runs no circuit. Each row
    that has enough before and after it is a start; of more than 2,000, so many are drawn.

    Args:
        model: An embedding of an attractor, on its loop or on a kernel basis.
        rows: Rows that the attractor has not seen, at its step, in any form that
            :func:`from_trajectory` takes.
        leads: The times ahead, which are multiples of the attractor's ``dt``.

    Warns:
        PoorFitWarning: If the rows are the record's own, or many lie far from the attractor.
        ResolutionWarning: If the model blurs the forecast, as too few qubits do. Its runs then do
            worse than these scores.

    Examples:
        >>> import qecd
        >>> logistic = [0.3]
        >>> for _ in range(4000):
        ...     logistic.append(3.9 * logistic[-1] * (1 - logistic[-1]))
        >>> attractor = qecd.from_trajectory(logistic[:3000], dt=1)
        >>> skill = hindcast(qecd.embed(attractor, attractor.n_qubits), logistic[3000:], [2, 30])
        >>> skill.errors.round().tolist()
        [0.0, 1.0]
    """
    require_type("model", model, Embedding)
    if not isinstance(attractor := model.system, Attractor):
        raise InputError(
            f"hindcast scores a model of an Attractor, got one of {attractor}. Compare a run's "
            "estimates with your rows instead."
        )
    forecaster, steps = forecaster_of(attractor), _in_rows(leads, attractor.dt)
    known = _as_loop(attractor, rows, int(steps.max()))
    states = DelayEmbedding(known, attractor.delays)
    before, after = states.room
    has_history = before >= attractor.delays - 1
    starts = some_of(has_history & (after >= steps.min()), MAX_HINDCAST_STARTS)
    if after[starts].max() < steps.max():  # the draw has missed the few that go on for longest
        starts = np.union1d(starts, np.where(has_history, after, -1).argmax())

    _warn_of_own_rows(forecaster, known)
    found = forecaster.hindcast(known, starts)
    _warn_of_far_rows(forecaster, found.distances)
    if isinstance(matrices := model.matrices, KoopmanMatrices):
        group = Group(matrices.frequencies, matrices.vectors)
        return skill_on(group, matrices.basis, states.vectors.rows, starts, after[starts], steps)
    if not found.reaches(steps.max()).any():
        raise InputError(
            f"No analogue goes on for a lead of {steps.max() * attractor.dt:.3g}, since the "
            "attractor's own record ends too soon. Give shorter leads."
        )
    _warn_of_blur(model, attractor)
    scores = Scores.stacked(map(found.scores, steps.tolist()))
    return skill_from(attractor.dt * steps, scores, attractor.samples.columns)


def _in_rows(leads: ArrayLike, dt: float) -> Labels:
    """Return lead times as numbers of rows, since only there is the truth known."""
    rows = real_vector("leads", leads) / dt
    if (is_wrong := (rows < 0) | (np.abs(rows - rows.round()) > _OFF_A_ROW)).any():
        raise InputError(
            f"leads are times from 0 on, and must be multiples of the attractor's dt, {dt:.6g}. "
            f"Got {rows[is_wrong][0] * dt:.6g}. For k rows ahead, give k * attractor.dt."
        )
    return np.asarray(rows.round().clip(max=2**53).astype(int))


def _as_loop(attractor: Attractor, rows: Any, lead: int) -> Loop:
    """Return the rows in the attractor's units. Some stretch must hold a history and the lead."""
    stretches = stretches_for(attractor, rows)
    lengths = np.array([len(stretch) for stretch in stretches], dtype=int)
    if (longest := lengths.max(initial=0)) < attractor.delays + lead:
        raise InputError(
            f"A start needs {attractor.delays} row(s), and the longest lead {lead:,} more, but the "
            f"rows have at most {longest:,} on end. Give more rows, or shorter leads."
        )
    return Loop(forecaster_of(attractor).trajectory.scaled(np.vstack(stretches)), lengths)


def _warn_of_blur(model: Embedding, attractor: Attractor) -> None:
    """The scores are those of the analogues themselves. Only sharp outcomes do as well."""
    if 2**model.matrices.n_qubits < LEAST_OUTCOMES * len(trajectory_of(attractor).loop):
        cause = f"{model.matrices.n_qubits} qubits"
    elif not any(isinstance(step, HadamardPreparation) for step in model.states):
        cause = 'a preparation other than "hadamard"'
    elif any(map(is_approximate, model.states)):
        cause = "an approximate QFT"
    else:
        return
    warn_user(
        f"With {cause}, runs blur the forecast and may do worse than these scores say. Embed the "
        f"attractor with its n_qubits, {attractor.n_qubits}, and no other option.",
        ResolutionWarning,
    )


def _warn_of_own_rows(forecaster: Forecaster, known: Loop) -> None:
    """Look for some pieces of the rows in the record. There, each is its own best analogue."""
    record, slack = forecaster.trajectory.scaled_loop, max(_COPY * forecaster.resolution, 1e-12)
    firsts = np.linspace(0, max(0, len(known) - _PROBE_ROWS), _PROBES).astype(int)
    pieces = [known.rows[first : first + _PROBE_ROWS] for first in firsts]
    if any(np.ptp(piece, axis=0).any() and _occurs(piece, record.rows, slack) for piece in pieces):
        warn_user(
            "Some of these rows are in the attractor's own record, so the scores flatter it. Give "
            "only rows that came after those it was built from.",
            PoorFitWarning,
        )


def _occurs(piece: Floats, rows: Floats, slack: float) -> bool:
    places = np.arange(len(rows) - len(piece) + 1)
    for offset, row in enumerate(piece):
        places = places[np.isclose(rows[places + offset], row, rtol=0, atol=slack).all(axis=1)]
    return len(places) == 1  # what recurs within the record is a pattern, and no copy


def _warn_of_far_rows(forecaster: Forecaster, distances: Floats) -> None:
    if (share := np.mean(distances > forecaster.far)) > _MANY:
        warn_user(
            f"{share:.0%} of the starts are so far from the attractor that near would refuse them. "
            "Check the rows' units and the order of their columns. Or the system has changed.",
            PoorFitWarning,
        )
