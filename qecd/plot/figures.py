"""The figures that the command line draws. They use no global state of matplotlib."""

import io
import warnings
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import attrs
import numpy as np
from matplotlib import dates as calendar
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qecd.algebra.observable import Observable
from qecd.assimilation.analysis import Analysis
from qecd.data.series import Series, cells_of, names_of
from qecd.forecasting.skill import Skill
from qecd.learning.signal.fitted import Fit, signal_at
from qecd.plot import forecasts, results, scores, style
from qecd.runs.run import Estimate, Run, asked_dates

_MOST_POINTS = 20_000
_MOST_COLUMNS = 8


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that no window or backend knows of."""
    return Figure(figsize=(width, height), layout="constrained")


def estimates_figure(estimates: Sequence[Estimate], fit: Fit | None = None) -> Figure:
    """Draw real estimates against `exact`, one above another, in a fit's own times if given."""
    shown = estimates[:_MOST_COLUMNS] if fit else estimates
    figure = new_figure(8, 0.6 + 2.6 * len(shown))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for ax, estimate in zip(panels, shown, strict=True):
        times = _positions(fit, estimate.times)
        if dates := asked_dates(estimate):
            times = style.date_numbers(dates)
        results.estimate(attrs.evolve(estimate, times=times), ax=ax)
        if dates:
            style.label_dates(ax, dates[0])
        if fit:
            ax.lines[0].set_label("the fit")
            style.legend(ax)
            _label_time(ax, fit)
        ax.label_outer()
    _say_if_cut(figure, len(shown), len(estimates))
    return figure


def analysis_figure(
    analysis: Analysis, observables: Sequence[Observable], forecast: Run | None
) -> Figure:
    """Draw the analysis of real observables, one above another."""
    shown = observables[:_MOST_COLUMNS]
    figure = new_figure(9, 0.6 + 2.4 * len(shown))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for ax, f in zip(panels, shown, strict=True):
        forecasts.analysis(analysis, f, forecast=forecast, ax=ax).label_outer()
    _say_if_cut(figure, len(shown), len(observables))
    return figure


def fit_figure(fit: Fit, series: Series) -> Figure:
    """Draw a record with its fit: all of it, its end with the forecast, and what is left over.

    Several columns have a row of panels each.
    """
    names = names_of(series)[:_MOST_COLUMNS]
    if len(names) == 1:
        figure = new_figure(9, 7.5)
        panels = figure.subplots(3)[None]
    else:
        figure = new_figure(14, 0.8 + 1.7 * len(names))
        panels = figure.subplots(len(names), 3, sharex="col")
    first, last = fit.span
    reach = min(8 * fit.main_period, (last - first) / 2)
    fine = np.linspace(last - reach, last + reach / 2, 1500)
    sparse, recent = (
        series[:: 1 + len(series) // _MOST_POINTS],
        series[series.times >= last - reach],
    )
    signals, misfits = signal_at(fit, fine), cells_of(sparse) - signal_at(fit, sparse.times)
    dots: dict[str, Any] = {"color": style.BLUE, "markersize": 3 if len(sparse) < 1000 else 1}

    for k, (name, (whole, end, misfit)) in enumerate(zip(names, panels, strict=True)):
        whole.plot(_positions(fit, sparse.times), cells_of(sparse)[:, k], ".", **dots)
        misfit.plot(_positions(fit, sparse.times), misfits[:, k], ".", **dots)
        end.plot(_positions(fit, fine), signals[:, k], color=style.ORANGE, label="fit and forecast")
        end.plot(
            _positions(fit, recent.times),
            cells_of(recent)[:, k],
            ".",
            color=style.BLUE,
            markersize=6 if len(recent) < 200 else 2,
            label="record",
        )
        for ax, text in ((whole, name), (end, name), (misfit, "record − fit")):
            style.label(ax.yaxis, text)
            _label_time(ax, fit)
            if k < len(names) - 1:
                ax.set_xlabel("")
    style.legend(panels[0, 1])
    _say_if_cut(figure, len(names), len(names_of(series)))
    return figure


def skill_figure(skill: Skill) -> Figure:
    """Draw the errors of forecasts, and beneath them the coverage."""
    figure = new_figure(7, 5.4)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    scores.skill(skill, scores=("error", "persistence", "crps"), ax=top).label_outer()
    scores.skill(skill, scores="coverage", ax=bottom).set(ylim=(0, 1.05), ylabel="coverage")
    return figure


def _say_if_cut(figure: Figure, shown: int, count: int) -> None:
    if shown < count:
        figure.suptitle(f"The first {shown} of {count:,} columns")


def render(figure: Figure, file_format: str) -> bytes:
    """Return the content of an image file."""
    content = io.BytesIO()
    with warnings.catch_warnings():  # a user's text may be in a script that the font lacks
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=file_format, dpi=110)
    return content.getvalue()


def _positions(fit: Fit | None, times: Any) -> Any:
    """Return times as matplotlib's own numbers for dates, if they are dates."""
    origin: datetime | None = fit.origin if fit else None
    return times if origin is None else times + calendar.date2num(origin.replace(tzinfo=None))


def _label_time(ax: Axes, fit: Fit) -> None:
    if fit.origin is None:
        style.label(ax.xaxis, "time" if fit.time_unit == "unit" else f"time ({fit.time_unit})")
    else:
        style.label_dates(ax, fit.origin)
