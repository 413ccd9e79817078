"""Hold each verdict to a second integration, with other steps and another tolerance."""

import contextlib
import math

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.coordinates import Scales, without_zeros
from qecd._util.integration import TIGHT, IntegrationError, OutOfEvaluationsError
from qecd._util.messages import warn_user
from qecd.errors import HorizonWarning, NotQuasiperiodicError
from qecd.learning.ode.settings import SETTINGS
from qecd.learning.ode.solver import Solver
from qecd.learning.ode.stretch import Candidate, Stretch
from qecd.levels.geometry import Visit
from qecd.limits import MAX_SYSTEM_TOLERANCE

_OTHER, _LOOSE = 3 * TIGHT, 1e-6  # tolerances
_LEAST_STEPS, _MOST_STEPS, _SHARE = 200, 20_000, 25
_SAMPLES = 32
_STEEPEST, _STEPS_BETWEEN_SAMPLES = 4, 97
_PARTS = 16
_SAME_ORBIT = 1e-3
_SAME_GROWTH = 3  # a factor


def disagreement(solver: Solver, about: str, turn: float) -> NotQuasiperiodicError:
    """Return the error for two integrations that disagree."""
    step = min(turn / 10_000, solver.field.max_step / 10)
    return NotQuasiperiodicError(
        f"The integration cannot be trusted: with other steps and another tolerance, {about}. "
        "Most likely fun has a pulse or a jump that steps can miss. Give a max_step below the "
        f"length of the shortest pulse, such as max_step={step:.1g}."
    )


def second_error(solver: Solver, candidate: Candidate, stretch: Stretch, error: float) -> float:
    """Return the error of a torus over one turn, in short steps. Refuse if it belies the first."""
    turn = math.tau / candidate.frequencies.max()
    if force := solver.field.force:
        turn = max(turn, force.period)
    steps = np.clip(solver.evaluations / _SHARE, _LEAST_STEPS, _MOST_STEPS)
    times = np.linspace(0, turn, _SAMPLES + 1)
    expected = candidate.surface.at(np.outer(times, candidate.frequencies))
    scales, second = solver.field.chart.for_errors(stretch.scales), math.inf
    with contextlib.suppress(IntegrationError):
        points = solver.with_budget(solver.most_evaluations)(
            expected[0], times[1:], scale=stretch.scale, rtol=_OTHER, max_step=turn / steps
        )
        second = float(scales.relative(points - expected[1:]).max())
    if second > np.clip(SETTINGS.margin**2 * error, SETTINGS.good_enough, MAX_SYSTEM_TOLERANCE):
        raise disagreement(solver, "the orbit leaves the torus that was found", turn)
    return second


def warn_of_lost_start(solver: Solver, visits: list[Visit], stretch: Stretch) -> None:
    """Follow the first of an orbit's states once more, and warn if it misses a later one."""
    points = solver.field.chart.lift(np.array([visit.state for visit in visits]))
    second, times = solver.with_budget(2 * solver.most_evaluations), [v.time for v in visits[1:]]
    with contextlib.suppress(IntegrationError, OutOfEvaluationsError):
        again = second(points[0], np.array(times), scale=stretch.scale, rtol=_OTHER)
        if stretch.distance(again, points[1:]).max() < _SAME_ORBIT:
            return
    warn_user(
        "A second integration takes y0 elsewhere: on its way to the torus, the orbit is so "
        "sensitive, as in a spell of chaos, that no integration can follow it. The torus is real, "
        "but initial_state may not have the phase of y0, or y0 may come to another. Start from a "
        "state in which the orbit has settled.",
        HorizonWarning,
    )


def require_true_parting(solver: Solver, stretch: Stretch, step: float, twins: Floats) -> None:
    """Refuse if two orbits part through the integrator's errors, and not through the ODE.

    ``twins`` has both, sampled at this step. Where the gap grows most, each takes the step again.
    """
    gaps = np.maximum.accumulate(stretch.distance(*twins))
    growth = np.diff(np.log(np.maximum(gaps, SETTINGS.twin_nudge))) * (
        gaps[1:] > SETTINGS.good_enough
    )
    for k in np.argsort(-growth)[: min(_STEEPEST, np.count_nonzero(growth))]:
        for orbit in twins:
            (again,) = solver(
                orbit[k],
                np.array([step]),
                scale=stretch.scale,
                rtol=_OTHER,
                max_step=step / _STEPS_BETWEEN_SAMPLES,
            )
            if stretch.distance(again, orbit[k + 1]) > gaps[k + 1] / 10:
                raise disagreement(
                    solver, "the same start gives another orbit at once", stretch.turn
                )


def require_true_growth(solver: Solver, stretch: Stretch) -> None:
    """Refuse if a stretch that ended far out does not do so again."""
    second = solver.with_budget(solver.most_evaluations)
    with contextlib.suppress(IntegrationError, OutOfEvaluationsError):  # neither belies it
        scale = np.abs(stretch.states[: len(stretch.states) // _PARTS]).max(axis=0)
        scale = np.where(scale > 0, scale, stretch.scale)
        points = second(stretch.states[0], stretch.times[1:], scale=scale, rtol=_LOOSE)
        first, again = (np.abs(x[len(x) // 2 :]).max(axis=0) for x in (stretch.states, points))
        if ((first - _SAME_GROWTH * again) / without_zeros(stretch.scale) > 0.01).any():
            raise disagreement(
                solver, "the solution does not blow up as it first did", stretch.turn
            )


def until_failure(
    solver: Solver, start: Floats, duration: float, scales: Scales
) -> tuple[Floats, bool]:
    """Follow a failed stretch again. Return the points so far, and whether those are all."""
    times = np.linspace(0, duration / _PARTS, 2 * _SAMPLES + 1)[1:]
    points = [np.array([start, start])]
    with contextlib.suppress(IntegrationError):
        for _ in range(_PARTS):
            points.append(solver(points[-1][-1], times, scale=scales.resolvable, rtol=_OTHER))
    return np.vstack(points), len(points) > _PARTS
