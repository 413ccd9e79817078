"""Plots of a forecast's own uncertainty, and of a function over all the states."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats
from qecd._util.validation import choice, real_vector, require_type
from qecd.assimilation.analysis import Analysis, clock_of_analysis, observed
from qecd.data.clock import Clock
from qecd.errors import InputError
from qecd.levels.classical import ClassicalSystem, ObservableLike, as_system
from qecd.levels.conjugacy import states_at
from qecd.plot import style
from qecd.plot.curves import Curve, facts_of
from qecd.runs.run import Run, measured_angles

_BACKGROUND_POINTS = 50_000
_MOST_DOTS = 3000
_PARTS: dict[str, Callable[[Any], Any]] = {"real": np.real, "imag": np.imag, "phase": np.angle}


def fan(
    run: Run,
    f: ObservableLike,
    *,
    truth: ArrayLike | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forecast's mean and its quantiles. These bands are no standard error.

    Args:
        run: A run from a measure, such as an attractor's ``near(x)``.
        f: A real observable.
        truth: What happened, at each of the run's times.
        label: Its name in the legend.
        ax: Where to draw.
    """
    require_type("run", run, Run)
    order = np.argsort(run.times)
    bands, estimate = run.quantiles(f, [0.1, 0.9, 0.25, 0.75])[:, order], run.estimate(f)
    ax, times = style.axes(ax), run.times[order]
    curve = Curve(ax, label, facts={"f": estimate.name, **facts_of(run)})
    for band, alpha, name in (bands[:2], 0.2, "10% to 90%"), (bands[2:], 0.4, "25% to 75%"):
        width = 0 if len(times) > 1 else 8  # a band with no length shows only by its edge
        shade = ax.fill_between(times, *band, alpha=alpha, linewidth=width)
        curve.add(shade, name, accent=style.GREEN)
    marker = "" if len(times) > 1 else "o"
    curve.plot(times, estimate.mean[order], marker=marker, part="mean")
    if truth is not None:
        values = real_vector("truth", truth, len(times))[order]
        curve.plot_reference(times, values, "truth", linestyle="--", linewidth=1.2, marker=marker)
    ax.set_xlabel("time t")
    style.label(ax.yaxis, curve.all_of("f"))
    curve.finish()
    return ax


def analysis(
    analysis: Analysis,
    f: ObservableLike,
    *,
    forecast: Run | None = None,
    truth: ArrayLike | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the observations of f, if it has any, its analysis, and a forecast from the last time.

    Args:
        analysis: What :func:`qecd.assimilate` gave.
        f: A real observable.
        forecast: A run from ``analysis.state``.
        truth: What happened, with one value for each of the analysis's times. One for each of
            the forecast's may follow.
        label: Its name in the legend.
        ax: Where to draw.
    """
    require_type("analysis", analysis, Analysis)
    function, times = analysis.system.as_observable(f), analysis.times
    clock = clock_of_analysis(analysis)
    parts: list[tuple[str, str | None, Floats, Analysis | Run]] = [
        ("analysis", None, times, analysis)
    ]
    if forecast is not None:
        require_type("forecast", forecast, Run)
        later = (
            clock.leads(forecast.dates) if clock and forecast.dates else times[-1] + forecast.times
        )
        parts.append(("forecast", style.ORANGE, later, forecast))
    bands = [source.quantiles(function, [0.1, 0.9]) for *_, source in parts]
    ax = style.axes(ax)
    curve = Curve(ax, label, facts={"f": function.name}, noun="analysis")
    place = _on_calendar(ax, clock)
    if (values := observed(analysis, function)) is not None:
        dots = {"linestyle": "", "marker": ".", "ms": 5 if len(times) < 300 else 2, "zorder": 3}
        curve.plot_reference(place(times), values, "observations", accent="0.35", **dots)
    for (name, accent, at, source), band in zip(parts, bands, strict=True):
        order, is_lone = np.argsort(at, kind="stable"), len(at) == 1
        along, mean = place(at[order]), source.estimate(function).mean[order]
        shade = ax.fill_between(along, *band[:, order], alpha=0.25, linewidth=8 * is_lone)
        curve.plot(along, mean, marker="o" * is_lone, part=name, accent=accent)
        curve.add(shade, "10% to 90%" if source is analysis else None, accent=accent)
    if truth is not None:
        known = real_vector("truth", truth)
        at = np.hstack([at for _, _, at, _ in parts]) if len(known) > len(times) else times
        order = np.argsort(at, kind="stable")
        known = real_vector("truth", known, len(at))[order]
        curve.plot_reference(place(at[order]), known, "truth", linestyle="--", linewidth=1)
    style.label(ax.yaxis, curve.all_of("f"))
    curve.finish()
    return ax


def _on_calendar(ax: Axes, clock: Clock | None) -> Callable[[Floats], Floats]:
    """Label the axis of time, and return what places times on it."""
    if clock is None:
        ax.set_xlabel("time t")
        return np.asarray
    style.label_dates(ax, clock.dates(np.zeros(1))[0])
    return lambda times: style.date_numbers(clock.dates(times))


def cloud(
    run: Run,
    i: int = -1,
    *,
    coordinates: Sequence[str] | None = None,
    truth: ArrayLike | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the outcomes at ``run.times[i]`` as states, over all the states of the system.

    Args:
        run: The run.
        i: A position in its times.
        coordinates: The names of two coordinates, by default the first and the last.
        truth: The true state at that time, with all its coordinates.
        label: Its name in the legend.
        ax: Where to draw.
    """
    require_type("run", run, Run)
    system, (angles, shares) = run.system, measured_angles(run, i)
    ax, columns = _plane(system, coordinates, ax)
    rng = np.random.default_rng(0)
    background = states_at(system, everywhere(system)).T[columns]
    ax.plot(*background, ".", color="0.7", ms=1, mew=0, rasterized=True, zorder=1)
    shots = rng.choice(angles, min(_MOST_DOTS, run.shots or _MOST_DOTS), p=shares / shares.sum())
    dots = states_at(system, shots).T[columns]
    curve = Curve(ax, label, facts={"t": f"t = {run.times[i]:.4g}", **facts_of(run)})
    curve.plot(*dots, curve.marker, ms=5, mew=0, alpha=0.15, rasterized=True, part="outcomes")
    if truth is not None:
        across, up = real_vector("truth", truth, len(system.coordinates))[columns, None]
        look = {"linestyle": "", "marker": "x", "ms": 11, "mew": 2, "zorder": 3}
        curve.plot_reference(across, up, "truth", accent=style.ORANGE, **look)
    curve.finish(legend_if_alone=False)
    style.title(ax, curve.all_of("t"))
    return ax


def observable(
    system: ClassicalSystem,
    f: ObservableLike,
    *,
    part: Literal["real", "imag", "phase"] = "real",
    coordinates: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Colour all the states of a system by a function, such as a learned eigenfunction.

    Args:
        system: The system.
        f: An observable.
        part: What to show of a complex one.
        coordinates: The names of two coordinates, by default the first and the last.
        ax: Where to draw.
    """
    function, angles = as_system(system).as_observable(f), everywhere(system)
    values = _PARTS[choice("part", part, _PARTS)](function.at(angles))
    ax, columns = _plane(system, coordinates, ax)
    colours: dict[str, Any] = {"cmap": style.SEQUENTIAL}
    if part == "phase":
        colours = {"cmap": style.CYCLIC, "vmin": -math.pi, "vmax": math.pi}
    across, up = states_at(system, angles).T[columns]
    dots = ax.scatter(across, up, c=values, s=2, linewidths=0, rasterized=True, **colours)
    is_whole = function.is_real and part == "real"
    style.colour_bar(ax, dots, function.name if is_whole else f"{part}({function.name})")
    return ax


def _plane(
    system: ClassicalSystem, coordinates: Sequence[str] | None, ax: Axes | None
) -> tuple[Axes, list[int]]:
    """Return axes that are labelled for two coordinates, and the positions of those."""
    known = list(system.coordinates)
    names = [known[0], known[-1]] if coordinates is None else list(coordinates)
    if len(names) != 2 or len(known) < 2:
        raise InputError("This plot needs two of the system's coordinates. For one, use plot.fan.")
    columns = [known.index(choice("coordinates", name, known)) for name in names]
    ax = style.axes(ax, 4.4, 4)
    for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=True):
        style.label(axis, name)
    return ax, columns


def everywhere(system: ClassicalSystem) -> Floats:
    """Return angles from all over the system's torus, the same each time."""
    return np.random.default_rng(0).uniform(0, math.tau, (_BACKGROUND_POINTS, system.dimension))
