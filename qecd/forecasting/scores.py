"""Scores of forecasts, and the skill that they show at each lead.

*Climatology* is the forecast that ignores the start, and gives the record's own mean.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.messages import warn_user
from qecd._util.tables import format_table, html_table
from qecd.errors import HorizonWarning

_NO_SKILL = 0.95
_SHOWN_LEADS = 10
_ROUNDING = 1e-6


class Forecasts(NamedTuple):
    """A weighted ensemble from each of several starts, and what came true.

    Every column is centred on its mean, and has its standard deviation as its unit.

    Attributes:
        members: Of shape (starts, members, columns), or (members, columns) if they are shared.
        weights: Of shape (starts, members). They need not add up to 1.
        truth: Of shape (starts, columns).
    """

    members: Floats
    weights: Floats
    truth: Floats

    @property
    def misses(self) -> Floats:
        """Each ensemble's mean, less the truth."""
        sums = (self.weights[:, None] @ self.members)[:, 0]
        return np.asarray(sums / self.weights.sum(axis=-1, keepdims=True) - self.truth)


Score: TypeAlias = Callable[[Forecasts], Floats]
"""Gives a number for each column. Lower is better."""


def rms_error(forecasts: Forecasts) -> Floats:
    """Return the RMS error of the mean, in standard deviations of the whole record."""
    return np.asarray(np.sqrt(np.mean(forecasts.misses**2, axis=0)))


def relative_error(forecasts: Forecasts) -> Floats:
    """Return the RMS error of the mean, over that of climatology on the same rows."""
    error, climatology = (np.linalg.norm(x, axis=0) for x in (forecasts.misses, forecasts.truth))
    return np.asarray(np.divide(error, climatology, out=np.ones_like(error), where=climatology > 0))


def pooled(errors: Floats) -> Floats:
    """Return the RMS over the columns."""
    return np.asarray(np.sqrt(np.mean(errors**2, axis=-1)))


@attrs.frozen(eq=False, repr=False)
class Skill:
    """The error of forecasts of an attractor's own rows, each from the rest of its record.

    An error is the RMS error of the forecast's mean, over that of the attractor's mean. So 0 is
    perfect, and 1 is no skill.

    Attributes:
        leads: The lead times.
        by_coordinate: The error at each, for each coordinate that varies.
    """

    leads: Floats
    by_coordinate: dict[str, Floats]

    @property
    def errors(self) -> Floats:
        """The error at each lead, as the RMS over the coordinates."""
        return pooled(np.transpose(list(self.by_coordinate.values())))

    @property
    def horizon(self) -> float:
        """The first lead with an error of 0.95 or more; or else the longest that was measured."""
        return float(self.leads[self._last])

    def __repr__(self) -> str:
        return f"{self._title}\n{format_table(*self._cells())}"

    def _repr_html_(self) -> str:
        return html_table(*self._cells(), note=self._title)

    @property
    def _last(self) -> int:
        return int(np.append(self.errors[:-1] >= _NO_SKILL, True).argmax())

    @property
    def _title(self) -> str:
        end = "ends at" if has_end(self) else "lasts at least to"
        return f"Skill {end} a lead of {self.horizon:.3g}. An error of 1 is that of the mean."

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        shown = np.unique(np.linspace(0, self._last, _SHOWN_LEADS).round().astype(int))
        errors = self.errors
        return ["lead", "error"], [[f"{self.leads[k]:.4g}", f"{errors[k]:.2g}"] for k in shown]


def has_end(skill: Skill) -> bool:
    """Tell whether the skill was seen to end."""
    return bool(skill.errors.max() >= _NO_SKILL)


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
