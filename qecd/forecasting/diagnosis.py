"""What can be wrong with a record, and the warning that names it."""

import numpy as np

from qecd._util.messages import warn_user
from qecd.errors import PoorFitWarning
from qecd.forecasting.analogues import Library
from qecd.forecasting.forecaster import Forecaster
from qecd.forecasting.hindcast import Hindcast, recency_of
from qecd.forecasting.loop import Loop, comes_back
from qecd.forecasting.scores import pooled, standard_error
from qecd.forecasting.skill import Skill, has_end

_BEST = 4  # analogues of each start, whose ages are looked at
_RECENT, _SIGNIFICANT = 0.525, 4  # a share of the way to the start; standard errors above a half
_REGULAR = 0.3  # motion whose error stays below this returns at fixed lags, which may be recent
_FEW_MEMORIES, _VERY_FEW_MEMORIES = 500, 150
_ROUGH, _SHARE_ROUGH = 0.05, 0.125  # standard errors of an error; both must be passed
_TOO_SURE = 0.62


def warn_of_poor_record(forecaster: Forecaster) -> None:
    """Warn if a record has a trend, drifts, is mere noise, or is too short to be sure of."""
    skill, late, loop = forecaster.skill, forecaster.late, forecaster.trajectory.scaled_loop
    if not comes_back(loop):
        fault = (
            "The record does not come back to where it has been: its late rows differ from its "
            "early ones, as in a decay, a drift or a trend. Its past may not show its future. Drop "
            "the transient, take off the trend, or give a longer record."
        )
    elif skill.errors.max() > _REGULAR and _prefers_recent_rows(late, forecaster.library):
        fault = (
            "The record drifts: its recent rows forecast better than its old ones, so the system "
            "changes with time. The future may get less than the skill says. Take off any trend, "
            "add what changes as a column, or keep only the recent rows."
        )
    elif has_end(skill) and skill.horizon == skill.leads[0]:
        fault = (
            "The record looks like noise: its analogues forecast the next row no better than its "
            "mean does, so every forecast is the climate. Sample it more often, or leave out the "
            "columns that are noise."
        )
    elif roughness := _roughness(skill, loop):
        fault = (
            f"The record is short, so its skill is rough: the future's errors may differ from it "
            f"by {roughness:.1g}, and its 80% band may hold more or less. skill.uncertainty has "
            "the figures. Give a longer record if you can."
        )
    else:
        warn_of_narrow_band(
            skill, "The forecasts are", "The record may be too short, or drift. Give a longer one."
        )
        return
    warn_user(fault, PoorFitWarning)


def warn_of_narrow_band(skill: Skill, subject: str, advice: str) -> None:
    """Warn if the 80% band held far less than that, at the leads up to the horizon."""
    coverage = np.mean(list(skill.coverage.values()), axis=0)[skill.leads <= skill.horizon].mean()
    if coverage < _TOO_SURE:
        warn_user(
            f"{subject} too sure: the 80% band held the truth only {coverage:.0%} of the time, on "
            f"rows that were held out. {advice}",
            PoorFitWarning,
        )


def _prefers_recent_rows(late: Hindcast, library: Library) -> bool:
    """Tell whether the analogues that forecast best are recent. With no drift, any age does."""
    lead = late.record.memory if late.reaches(late.record.memory).any() else 1
    (members, weights, truth), is_kept = late.forecasts(lead), late.reaches(lead)
    misses = np.where(weights > 0, np.linalg.norm(members - truth[:, None], axis=-1), np.inf)
    best = np.take_along_axis(late.positions[is_kept], misses.argsort()[:, :_BEST], -1)
    recency = recency_of(best, late.starts[is_kept], library).mean(axis=-1)
    return bool(recency.mean() > max(_RECENT, 0.5 + _SIGNIFICANT * standard_error(recency)))


def _roughness(skill: Skill, loop: Loop) -> float:
    """Return how far the future's errors may be from those of a short record, or 0 if not far."""
    is_live, memories = skill.leads <= skill.horizon, len(loop) / loop.memory
    uncertainty = pooled(np.transpose(list(skill.uncertainty.values())))[is_live]
    allowed = np.maximum(_ROUGH, _SHARE_ROUGH * skill.errors[is_live])
    if skill.errors.max() < _ROUGH or memories > _FEW_MEMORIES:
        return 0
    is_rough = memories < _VERY_FEW_MEMORIES or (uncertainty > allowed).any()
    return 2 * float(uncertainty.max()) if is_rough else 0
