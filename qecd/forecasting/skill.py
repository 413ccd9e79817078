"""The skill of forecasts at each lead, and the warning for a lead at which they have none."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.messages import warn_user
from qecd._util.tables import format_table, html_table
from qecd._util.validation import choice, shown
from qecd.errors import HorizonWarning
from qecd.forecasting.scores import Scores, pooled

if TYPE_CHECKING:
    import pandas as pd

NO_SKILL = 0.95
_CLEARLY_LESS = 0.9
_SHOWN_LEADS = 12
_ROUNDING = 1e-6
_SHOWN_AS = {  # a heading and a format
    "lead": ("lead", ".4g"),
    "error": ("error", "#.2g"),
    "uncertainty": ("±", ".1g"),
    "crps": ("CRPS", "#.2g"),
    "coverage": ("coverage", ".0%"),
    "persistence": ("persistence", "#.2g"),
}


def _unmeasured(skill: Skill) -> dict[str, Floats]:
    return {name: np.full(len(skill.leads), np.nan) for name in skill.by_coordinate}


@attrs.frozen(eq=False, repr=False)
class Skill:
    """How well forecasts did on rows that they had not seen, at each lead.

    Each dict has an array for each coordinate that varies, with a number for each lead. All but the
    coverage are in standard deviations of that coordinate in the attractor's record. An angle is
    scored by its sine, if that varies. A score that a stored attractor lacks is NaN.

    Attributes:
        leads: The lead times.
        by_coordinate: The RMS error of the forecast's mean. 0 is perfect, and 1 is no skill.
        uncertainty: The standard error of that figure, which says how rough it is.
        crps: The continuous ranked probability score, which judges the whole distribution. 0 is
            perfect, and a forecast with no skill has about 0.56.
        coverage: How often the truth lay between the 10% and 90% quantiles. 0.8 is right.
        persistence: The RMS error of the forecast that nothing changes.
    """

    leads: Floats
    by_coordinate: dict[str, Floats]
    uncertainty: dict[str, Floats] = attrs.Factory(_unmeasured, takes_self=True)
    crps: dict[str, Floats] = attrs.Factory(_unmeasured, takes_self=True)
    coverage: dict[str, Floats] = attrs.Factory(_unmeasured, takes_self=True)
    persistence: dict[str, Floats] = attrs.Factory(_unmeasured, takes_self=True)

    @property
    def errors(self) -> Floats:
        """The error at each lead, as the RMS over the coordinates."""
        return pooled(_columns(self.by_coordinate))

    @property
    def horizon(self) -> float:
        """The first lead with an error of 0.95 or more; or else the longest that was measured."""
        return _horizon(self.leads, self.errors)

    @property
    def horizons(self) -> dict[str, float]:
        """The same for each coordinate's own error."""
        return {name: _horizon(self.leads, errors) for name, errors in self.by_coordinate.items()}

    def to_pandas(self) -> pd.DataFrame:
        """Return a table of the five scores, indexed by ``lead`` and ``coordinate``."""
        import pandas as pd  # here, since it is slow to load

        levels = [self.leads, list(self.by_coordinate)]
        index = pd.MultiIndex.from_product(levels, names=["lead", "coordinate"])
        return pd.DataFrame({k: _columns(v).ravel() for k, v in scores_of(self).items()}, index)

    def __repr__(self) -> str:
        return described(self, _SHOWN_LEADS)

    def _repr_html_(self) -> str:
        return html_table(*self._cells(), note=" ".join([self._title, *self._notes(_SHOWN_LEADS)]))

    @property
    def _title(self) -> str:
        end = "ends at" if has_end(self) else "lasts at least to"
        return f"Skill {end} a lead of {self.horizon:.3g}. An error of 1 is that of the mean."

    def _notes(self, most: int) -> list[str]:
        """Say what a table of so many leads leaves out, and where persistence is better."""
        notes = [self._persistence_note] if self._persistence_note else []
        if len(self.by_coordinate) > 1:
            notes.append(f"The scores are pooled over {len(self.by_coordinate)} coordinates.")
        if len(self.leads) > most:
            notes.append(f"These are {most} of {len(self.leads)} leads; to_pandas() has all.")
        return notes

    @property
    def _persistence_note(self) -> str:
        """Say where persistence is better: for all the coordinates, or clearly so for some."""
        errors, persistence = _columns(self.by_coordinate), _columns(self.persistence)
        # At 0, persistence is the truth itself. Where it has no skill, it can win only by chance.
        is_ahead = (self.leads > 0) & (persistence.min(axis=1) < NO_SKILL)
        leads, errors, persistence = self.leads[is_ahead], errors[is_ahead], persistence[is_ahead]
        is_better, whom = pooled(persistence) < pooled(errors), ""
        if not is_better.any():
            each = persistence < _CLEARLY_LESS * errors
            names = [
                name for name, own in zip(self.by_coordinate, each.T, strict=True) if own.any()
            ]
            is_better, whom = np.asarray(each.any(axis=1)), f" for {shown(names)}"
        if not len(leads := leads[is_better]):
            return ""
        where = f"{len(leads)} leads from {leads.min():.3g} to" if len(leads) > 1 else "a lead of"
        return f"Persistence is better{whom} at {where} {leads.max():.3g}."

    def _cells(self, most: int = _SHOWN_LEADS) -> tuple[list[str], list[list[str]]]:
        """Show every lead of a few; and of many, a few up to the horizon."""
        rows = np.argsort(self.leads)
        if len(rows) > most:
            last = max(most - 1, int((self.leads < self.horizon).sum()))
            rows = rows[np.linspace(0, last, most).round().astype(int)]
        columns = {"lead": self.leads, **pooled_scores(self)}
        cells = [[format(x[k], _SHOWN_AS[name][1]) for name, x in columns.items()] for k in rows]
        return [_SHOWN_AS[name][0] for name in columns], cells


def described(skill: Skill, most: int) -> str:
    """Return the horizon, a table of at most so many leads, and the notes."""
    return "\n".join([skill._title, format_table(*skill._cells(most)), *skill._notes(most)])


def scores_of(skill: Skill) -> dict[str, dict[str, Floats]]:
    """Return the five scores by their names in tables, each by coordinate."""
    others = {name: getattr(skill, name) for name in Scores._fields[1:]}
    return {"error": skill.by_coordinate, **others}


def pooled_scores(skill: Skill) -> dict[str, Floats]:
    """Return each score that was measured, over all the coordinates. Errors pool as an RMS."""
    scores = {name: _columns(each) for name, each in scores_of(skill).items()}
    return {
        name: each.mean(axis=1) if name in ("crps", "coverage") else pooled(each)
        for name, each in scores.items()
        if not np.isnan(each).all()
    }


def of_coordinate(skill: Skill, name: str) -> Skill:
    """Return the skill for one coordinate alone."""
    name = choice("coordinate", name, skill.by_coordinate)
    return Skill(skill.leads, *({name: each[name]} for each in scores_of(skill).values()))


def skill_from(leads: Floats, scores: Scores, columns: Mapping[str, int]) -> Skill:
    """Name the columns of scores that have a row for each lead."""
    named = ({name: score[:, k].copy() for name, k in columns.items()} for score in scores)
    return Skill(leads, *named)


def has_end(skill: Skill) -> bool:
    """Tell whether the skill was seen to end."""
    return bool(skill.errors.max() >= NO_SKILL)


def is_past(horizon: float, times: Floats) -> bool:
    """Tell whether any of the times lies past a horizon."""
    return bool(times.max() > horizon * (1 + _ROUNDING))


def warn_of_lead(skill: Skill, times: Floats, owner: str) -> None:
    """Warn of times at which a forecast has no skill, or none that was measured."""
    if is_past(skill.horizon, times):
        verdict = (
            "ends at a lead of {:.3g}"
            if has_end(skill)
            else "was measured only up to a lead of {:.3g}. Later it may be giving the climate"
        )
        verdict = verdict.format(skill.horizon)
        lasting = [name for name, end in skill.horizons.items() if not is_past(end, times)]
        if lasting:
            verdict += f", over all its coordinates. That of {shown(lasting)} lasts so long"
        warn_of_climate(times, owner, verdict, is_sure=has_end(skill) and not lasting)
    if times.min() < 0:
        warn_user(
            f"The skill of {owner} was measured only forwards in time. States that are alike now "
            "may have had unlike pasts, so negative times may be giving the climate.",
            HorizonWarning,
        )


def warn_of_coordinates(skill: Skill, times: Floats, owner: str) -> None:
    """Warn of coordinates that have lost their skill by these times, while the rest have not."""
    ended = {name: end for name, end in skill.horizons.items() if is_past(end, times)}
    if ended and not is_past(skill.horizon, times):
        verdict = f"for {shown(list(ended))} ends at a lead of {min(ended.values()):.3g}"
        warn_of_climate(times, owner, verdict)


def warn_of_climate(times: Floats, owner: str, verdict: str, *, is_sure: bool = True) -> None:
    """Say that a run outlasts some skill."""
    outcome = (
        " Later the run is giving the climate at best: the attractor's own mean and spread, "
        "whatever the start."
    )
    warn_user(
        f"The run goes on to t = {times.max():.3g}, but the skill of {owner} {verdict}."
        f"{outcome if is_sure else ''} Times count from the start.",
        HorizonWarning,
    )


def _columns(by_coordinate: dict[str, Floats]) -> Floats:
    return np.transpose(list(by_coordinate.values()))


def _horizon(leads: Floats, errors: Floats) -> float:
    return float(leads[errors >= NO_SKILL].min(initial=leads.max()))
