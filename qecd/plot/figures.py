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

from qecd.data.series import Series
from qecd.learning.signal.fitted import Fit
from qecd.plot import results, style
from qecd.readouts.estimate import Estimate

_MOST_POINTS = 20_000


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that no window or backend knows of."""
    return Figure(figsize=(width, height), layout="constrained")


def estimates_figure(estimates: Sequence[Estimate], fit: Fit | None = None) -> Figure:
    """Draw real estimates against `exact`, one above another, in a fit's own times if given."""
    figure = new_figure(8, 0.6 + 2.6 * len(estimates))
    panels = figure.subplots(len(estimates), sharex=True, squeeze=False)[:, 0]
    for ax, estimate in zip(panels, estimates, strict=True):
        results.estimate(attrs.evolve(estimate, times=_positions(fit, estimate.times)), ax=ax)
        if fit:
            ax.lines[0].set_label("the fit")
            style.legend(ax)
            _label_time(ax, fit)
        ax.label_outer()
    return figure


def fit_figure(fit: Fit, series: Series) -> Figure:
    """Draw a record with its fit: all of it, its end with the forecast, and what is left over."""
    figure = new_figure(9, 7.5)
    whole, end, misfit = figure.subplots(3)
    first, last = fit.span
    shown = slice(None, None, 1 + len(series) // _MOST_POINTS)
    times, values = series.times[shown], series.values[shown]
    dots: dict[str, Any] = {"color": style.BLUE, "markersize": 3 if len(times) < 1000 else 1}
    whole.plot(_positions(fit, times), values, ".", **dots)
    misfit.plot(_positions(fit, times), values - fit.predict(times), ".", **dots)

    reach = min(8 * fit.main_period, (last - first) / 2)
    fine, recent = np.linspace(last - reach, last + reach / 2, 1500), series.times >= last - reach
    end.plot(_positions(fit, fine), fit.predict(fine), color=style.ORANGE, label="fit and forecast")
    end.plot(
        _positions(fit, series.times[recent]),
        series.values[recent],
        ".",
        color=style.BLUE,
        label="record",
    )
    style.legend(end)
    for ax, name in ((whole, fit.name), (end, fit.name), (misfit, "record − fit")):
        style.label(ax.yaxis, name)
        _label_time(ax, fit)
    return figure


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
        return
    locator = calendar.AutoDateLocator()
    ax.xaxis.set(major_locator=locator, major_formatter=calendar.ConciseDateFormatter(locator))
    style.label(ax.xaxis, f"date {fit.origin:%Z}")
