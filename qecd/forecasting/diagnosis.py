"""What can be wrong with a record, and the warning that names it."""

import numpy as np

from qecd._util.messages import warn_user
from qecd.errors import PoorFitWarning
from qecd.forecasting.analogues import Library
from qecd.forecasting.forecaster import Forecaster
from qecd.forecasting.hindcast import Hindcast, recency_of
from qecd.forecasting.loop import Loop, comes_back
from qecd.forecasting.scores import pooled, standard_error
from qecd.forecasting.skill import NO_SKILL, Skill
from qecd.forecasting.trajectory import Trajectory

_BEST = 4  # analogues of each start, whose ages are looked at
_RECENT, _SIGNIFICANT = 0.525, 4  # a share of the way to the start; standard errors above a half
_REGULAR = 0.3  # motion whose error stays below this returns at fixed lags, which may be recent
_BLOCKS, _TREND, _STEADY = 16, 0.05, 5  # a change in standard deviations, and in standard errors
_FEW_MEMORIES, _VERY_FEW_MEMORIES = 500, 150
_ROUGH, _SHARE_ROUGH = 0.05, 0.125  # standard errors of an error; both must be passed
_VERY_ROUGH, _SOON = 0.2, 16  # a standard error, within so many memories
_TOO_SURE, _FAR_TOO_SURE = 0.62, 0.55  # a coverage: on average, and at one lead
_WELL_BEFORE = 0.7  # an error. Nearer the horizon, few forecasts are independent


def warn_of_poor_record(forecaster: Forecaster, *, may_drift: bool = True) -> None:
    """Warn if a record has a trend, drifts, is mere noise, or is too short to be sure of."""
    faults = [
        _change(forecaster, may_drift=may_drift),
        _lack_of_skill(forecaster),
        _shortness(forecaster),
    ]
    if any(faults):
        warn_user(" ".join(filter(None, faults)), PoorFitWarning)
    else:
        advice = "The record may be too short, or drift. Give a longer one."
        warn_of_narrow_band(forecaster.skill, "The forecasts are", advice)


def warn_of_narrow_band(
    skill: Skill, subject: str, advice: str, *, each_lead: bool = False
) -> None:
    """Warn if the 80% band held far less than that up to the horizon, or at a lead well before."""
    # A forecast that is all but exact has a band so thin that the least error leaves it.
    names = [name for name, errors in skill.by_coordinate.items() if errors.max() > _ROUGH]
    if not names:
        return
    coverage = np.mean([skill.coverage[name] for name in names], axis=0)
    errors = pooled(np.transpose([skill.by_coordinate[name] for name in names]))
    is_live = np.append(True, np.maximum.accumulate(errors)[:-1] < NO_SKILL)
    early = np.where(is_live & (errors < _WELL_BEFORE), coverage, 1)
    if each_lead and early.min() < _FAR_TOO_SURE:
        held = f"{early.min():.0%} of the time at a lead of {skill.leads[early.argmin()]:.3g}"
    elif coverage[is_live].mean() < _TOO_SURE:
        held = f"{coverage[is_live].mean():.0%} of the time"
    else:
        return
    warn_user(
        f"{subject} too sure: the 80% band held the truth only {held}, on rows that were held out. "
        f"{advice}",
        PoorFitWarning,
    )


def _change(forecaster: Forecaster, *, may_drift: bool) -> str | None:
    trajectory = forecaster.trajectory
    loop = trajectory.scaled_loop
    if not comes_back(Loop(loop.rows[:, trajectory.scored], loop.lengths)):
        return (
            "The record does not come back to where it has been: its late rows differ from its "
            "early ones, as in a decay, a drift or a trend. Its past may not show its future. Drop "
            "the transient, take off the trend, or give a longer record."
        )
    if not may_drift or forecaster.skill.errors.max() < _REGULAR:
        return None
    if _has_trend(trajectory):
        sign = "its mean or its spread changes steadily"
    elif _prefers_recent_rows(forecaster.late, forecaster.library):
        sign = "its recent rows forecast better than its old ones"
    else:
        return None
    return (
        f"The record drifts: {sign}, so the future may not get the skill that is stated. Take off "
        "any trend, add what changes as a column, or keep only the recent rows."
    )


def _lack_of_skill(forecaster: Forecaster) -> str | None:
    if forecaster.skill.errors[0] < NO_SKILL:
        return None
    return (
        "The record looks like noise: its analogues forecast the next row no better than its "
        "mean does, so every forecast is the climate. Sample it more often, or leave out the "
        "columns that are noise."
    )


def _shortness(forecaster: Forecaster) -> str | None:
    skill, memories = forecaster.skill, _memories(forecaster.trajectory)
    if skill.errors.max() < _ROUGH:
        return None
    is_live = skill.leads <= skill.horizon
    is_soon = (
        skill.leads <= _SOON * forecaster.trajectory.dt * forecaster.trajectory.scaled_loop.memory
    )
    uncertainty = is_live * pooled(np.transpose(list(skill.uncertainty.values())))
    is_rough = (uncertainty > np.maximum(_ROUGH, _SHARE_ROUGH * skill.errors)).any()
    if memories < (_FEW_MEMORIES if is_rough else _VERY_FEW_MEMORIES):
        reason = f"it is {memories:.0f} times as long as it takes to forget a state"
    elif (uncertainty[is_soon] > _VERY_ROUGH).any():
        reason = "its errors rest on a few large events"
    else:
        return None
    return (
        f"The record is short, so its skill is rough: {reason}. The future's errors may differ "
        f"from the stated ones by {2 * uncertainty.max():.1g} or more, as the skill's uncertainty "
        "shows, and its 80% band may hold more or less. Give a longer record if you can."
    )


def _has_trend(trajectory: Trajectory) -> bool:
    """Fit a line to each column's mean in blocks of time, and to the spread of all."""
    if _memories(trajectory) < _VERY_FEW_MEMORIES:  # the blocks would not be independent
        return False
    blocks = np.array_split(trajectory.scaled_loop.rows[:, trajectory.scored], _BLOCKS)
    moments = [np.append(block.mean(axis=0), np.sqrt(block.var(axis=0).mean())) for block in blocks]
    (changes, _), covariance = np.polyfit(np.linspace(0, 1, _BLOCKS), moments, 1, cov=True)
    return bool((np.abs(changes) > np.maximum(_TREND, _STEADY * np.sqrt(covariance[0, 0]))).any())


def _prefers_recent_rows(late: Hindcast, library: Library) -> bool:
    """Tell whether the analogues that forecast best are recent. With no drift, any age does."""
    lead = late.record.memory if late.reaches(late.record.memory).any() else 1
    (members, weights, truth), is_kept = late.forecasts(lead), late.reaches(lead)
    misses = np.where(weights > 0, np.linalg.norm(members - truth[:, None], axis=-1), np.inf)
    best = np.take_along_axis(late.positions[is_kept], misses.argsort()[:, :_BEST], -1)
    recency = recency_of(best, late.starts[is_kept], library).mean(axis=-1)
    # Where many states tie, as among counts, the same few rows serve every start.
    scatter = max(standard_error(recency), 1 / np.sqrt(12 * len(np.unique(best))))
    return bool(recency.mean() > max(_RECENT, 0.5 + _SIGNIFICANT * scatter))


def _memories(trajectory: Trajectory) -> float:
    return len(trajectory.loop) / trajectory.scaled_loop.memory
