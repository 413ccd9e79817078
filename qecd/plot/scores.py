"""The plot of how well forecasts did, by lead."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qecd._util.arrays import Floats
from qecd._util.validation import choice, require_type, shown
from qecd.errors import InputError
from qecd.forecasting.scores import BAND
from qecd.forecasting.skill import Skill, has_end, of_coordinate, pooled_scores
from qecd.plot import style
from qecd.plot.curves import Curve

_STANDARD_ERRORS = 2
_LOOKS: dict[str, dict[str, Any]] = {
    "error": {"part": f"error ± {_STANDARD_ERRORS} standard errors", "marker": "o"},
    "persistence": {"part": "persistence", "marker": "x", "linestyle": "--", "linewidth": 1},
    "crps": {"part": "CRPS", "marker": "s", "linestyle": "-.", "accent": style.ORANGE},
    "coverage": {"part": "coverage", "marker": "^", "linestyle": ":", "accent": style.GREEN},
}
_CROWDED = 4  # the longest lead over the median, which is 2 if they are evenly spaced


def skill(
    skill: Skill,
    coordinate: str | None = None,
    *,
    scores: str | Sequence[str] = ("error", "persistence", "crps", "coverage"),
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the scores of forecasts against the lead.

    Grey lines mark the error of a forecast with no skill, and the coverage of a band that is right.

    Args:
        skill: What :func:`~qecd.hindcast` gave, or an attractor's own ``skill``.
        coordinate: The name of one. By default the scores of all are pooled.
        scores: Which to draw. Those that a stored attractor lacks are left out.
        label: Its name in the legend.
        ax: Where to draw.
    """
    require_type("skill", skill, Skill)
    own = skill if coordinate is None else of_coordinate(skill, coordinate)
    order = np.argsort(own.leads)
    leads, known = own.leads[order], {k: v[order] for k, v in pooled_scores(own).items()}
    names, ax = _chosen(scores, known), style.axes(ax)
    whose = "all coordinates" if len(own.by_coordinate) > 1 else next(iter(own.by_coordinate))
    curve = Curve(ax, label, facts={"coordinate": whose}, noun="skill")
    for name in names:
        if name == "error":
            _draw_error(curve, leads, known["error"], known.get("uncertainty"))
        else:  # two models that are scored on the same rows have the same persistence
            draw = curve.plot_reference if name == "persistence" else curve.plot
            draw(leads, known[name], markersize=4, **_LOOKS[name])
    if "error" in names and has_end(own):
        curve.add(ax.axvline(own.horizon, linewidth=0.8), "horizon", accent=style.GREY)
    if "coverage" in names:
        _mark_level(ax, BAND, f"{BAND:.0%}")
    _fit_axes(curve)
    curve.finish()
    return ax


def _chosen(scores: str | Sequence[str], known: dict[str, Floats]) -> list[str]:
    """Return the scores that were asked for and measured."""
    asked = list(scores) if isinstance(scores, list | tuple) else [scores]
    wanted = {choice("scores", name, _LOOKS) for name in asked}
    if not (names := [name for name in _LOOKS if name in wanted and name in known]):
        raise InputError(
            f"This skill has none of the scores {shown(asked)}. Ask for 'error', or measure them "
            "with qecd.hindcast."
        )
    return names


def _draw_error(curve: Curve, leads: Floats, errors: Floats, uncertainty: Floats | None) -> None:
    _mark_level(curve.ax, 1, "no skill")
    part = {"part": "error"} if uncertainty is None else {}
    curve.plot(leads, errors, markersize=4, **_LOOKS["error"] | part)
    if uncertainty is not None:
        low, high = (errors + sign * _STANDARD_ERRORS * uncertainty for sign in (-1, 1))
        width = 0 if np.ptp(leads) else 8  # a band with no length shows only by its edge
        curve.add(curve.ax.fill_between(leads, low.clip(0), high, alpha=0.25, lw=width), None)


def _mark_level(ax: Axes, height: float, text: str) -> None:
    """Draw a level line with its name in the margin, unless the axes have it."""
    if text not in (given.get_text() for given in ax.texts):
        ax.axhline(height, color="0.7", linewidth=1, zorder=1)
        place = ax.get_yaxis_transform()
        ax.text(1.01, height, text, transform=place, va="center", color=style.GREY, size="small")


def _scale_leads(ax: Axes, leads: Floats) -> None:
    """Spread out leads that crowd near 0, as an attractor's own do. A lead of 0 stays in view."""
    if ax.get_xscale() == "linear" and leads.max() <= _CROWDED * np.median(leads):
        return
    if leads.all():
        ax.set_xscale("log")
    else:
        decade = math.floor(math.log10(min(leads[leads > 0], default=1)))
        ax.set_xscale("symlog", linthresh=10.0**decade, linscale=0.3)


def _fit_axes(curve: Curve) -> None:
    """Scale and label the axes for all the skills that are on them."""
    ax, parts = curve.ax, {k: v for c in (*curve.earlier, curve) for k, v in c.parts.items()}
    _scale_leads(ax, np.unique(np.hstack([line.get_xdata() for line in parts])))
    ax.autoscale()
    ax.set(xlabel="lead time", ylim=(0, None))
    units = ["standard deviations"] if set(parts.values()) != {"coverage"} else []
    units += ["coverage"] if "coverage" in parts.values() else []
    style.label(ax.yaxis, f"{curve.all_of('coordinate')}: {', or '.join(units)}")
