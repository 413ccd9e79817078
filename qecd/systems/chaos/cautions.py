"""Warnings about a run on an attractor."""

from qecd._util.arrays import Floats
from qecd._util.warning import warn_user
from qecd.errors import HorizonWarning, ResolutionWarning
from qecd.systems.chaos.forecaster import LEAST_OUTCOMES
from qecd.systems.chaos.skill import Skill, has_end
from qecd.systems.chaos.trajectory import Trajectory

_ROUNDING = 1e-6


def warn_of_blur(rows: int, outcomes: int, n_qubits: int) -> None:
    """Warn of a register with too few outcomes for the loop."""
    if outcomes < LEAST_OUTCOMES * rows:
        warn_user(
            f"The register has {outcomes / rows:.2g} outcomes for each row of the loop, which "
            f"blurs the forecast. Embed the attractor with its n_qubits, {n_qubits}.",
            ResolutionWarning,
        )


def warn_of_lead(skill: Skill, times: Floats, owner: str) -> None:
    """Warn of times at which a forecast has no skill, or none that was measured."""
    if times.max() > skill.horizon * (1 + _ROUNDING):
        verdict = (
            "ends at a lead of {:.3g}. Later the run is giving the climate at best: the "
            "attractor's own mean and spread, whatever the start."
            if has_end(skill)
            else "was measured only up to a lead of {:.3g}. Later it may be giving the climate."
        )
        warn_user(
            f"The run goes on to t = {times.max():.3g}, but the skill of {owner} "
            f"{verdict.format(skill.horizon)} Times count from the start.",
            HorizonWarning,
        )
    if times.min() < 0:
        warn_user(
            f"The skill of {owner} was measured only forwards in time. States that are alike now "
            "may have had unlike pasts, so negative times may be giving the climate.",
            HorizonWarning,
        )


def warn_of_seams(
    trajectory: Trajectory, positions: Floats, weights: Floats, times: Floats
) -> None:
    """Warn if weighted points of the loop pass the end of their record."""
    before, after = trajectory.loop.room(positions)
    steps = times / trajectory.dt
    crosses = (steps.max() > after + _ROUNDING) | (-steps.min() > before + _ROUNDING)
    if crosses.any():
        first = after.min() if steps.max() > after.min() else -before.min()
        warn_user(
            f"After t = {first * trajectory.dt:.3g}, {100 * weights[crosses].sum():.3g}% of the "
            "start crosses a seam, where a record ends and the loop is no orbit. Start from "
            f"near(x, horizon={max(times.max(), 0):.6g}), or use shorter times.",
            HorizonWarning,
        )
