"""Plots of what was measured."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from qecd._util.arrays import Floats
from qecd._util.validation import require_type, whole_number
from qecd.errors import InputError
from qecd.plot import style
from qecd.readouts.outcomes import Grid
from qecd.runs.run import Run, outcomes_of, pooled_counts

_MOST_BINS = 256


def outcomes(run: Run, *, register: int = 0, ax: Axes | None = None) -> Axes:
    """Draw how one register's outcomes, its marginal distribution, change over time."""
    _require_grid(run)
    register = whole_number("register", register, least=0, most=len(run.shape) - 1)
    ax, order = style.axes(ax), np.argsort(run.times)
    shares = np.transpose([_shares(run, i, [register]) for i in order])
    times = run.times[order]
    steps = np.diff(times) if len(times) > 1 else np.ones(1)
    edges = np.concatenate(
        [[times[0] - steps[0] / 2], times + np.append(steps, steps[-1])[: len(times)] / 2]
    )
    _draw_shares(ax, edges, _edges(len(shares)), shares)
    ax.set(xlabel="time t", ylabel=_measured(run, register))
    return ax


def distribution(run: Run, i: int = 0, *, ax: Axes | None = None) -> Axes:
    """Draw the outcomes at ``run.times[i]``: of the first two registers, with their marginals."""
    _require_grid(run)
    if len(run.shape) == 1:
        shares = _shares(run, i, [0])
        draw_bars(ax := style.axes(ax), shares)
        ax.set(xlabel=_measured(run, 0), ylabel="share of the shots")
        return ax
    shares, ax = _shares(run, i, [0, 1]), style.axes(ax, 5, 4.4)
    across, up = map(_edges, shares.shape)
    _draw_shares(ax, across, up, shares.T, gap=0.24)
    style.angle_ticks(ax.xaxis)
    ax.set(xlabel=_measured(run, 0), ylabel=_measured(run, 1), xlim=across[[0, -1]])
    top, side = ax.inset_axes((0, 1.02, 1, 0.18)), ax.inset_axes((1.02, 0, 0.18, 1))
    top.stairs(shares.sum(axis=1), across, fill=True, color=style.BLUE)
    side.stairs(shares.sum(axis=0), up, fill=True, color=style.BLUE, orientation="horizontal")
    top.set(xlim=across[[0, -1]], ylim=(0, 1), xticks=[], yticks=[], frame_on=False)
    side.set(ylim=up[[0, -1]], xlim=(0, 1), xticks=[], yticks=[], frame_on=False)
    return ax


def draw_bars(ax: Axes, shares: Floats) -> None:
    """Draw one register's distribution against the angle."""
    ax.stairs(shares, _edges(len(shares)), fill=True, color=style.BLUE)
    style.angle_ticks(ax.xaxis)


def _require_grid(run: Run) -> None:
    require_type("run", run, Run)
    if not isinstance(outcomes_of(run), Grid):
        raise InputError(
            "This run's outcomes are landmarks, and no angles. Use plot.cloud or plot.fan."
        )


def _shares(run: Run, i: int, registers: list[int]) -> Floats:
    """Return the joint distribution of some registers, in at most 256 bins for each."""
    counts = pooled_counts(run, i)
    shares = np.zeros([min(run.shape[r], _MOST_BINS) for r in registers])
    bins = [
        counts.outcomes[:, r] // (run.shape[r] // n)
        for r, n in zip(registers, shares.shape, strict=True)
    ]
    np.add.at(shares, tuple(column.astype(int) for column in bins), counts.weights)
    return np.asarray(shares / shares.sum())


def _edges(count: int) -> Floats:
    return np.asarray(math.tau * (np.arange(count + 1) - 0.5) / count)


def _draw_shares(ax: Axes, across: Floats, up: Floats, shares: Floats, gap: float = 0.03) -> None:
    # The square root brings out the tails, which cause the bias.
    mesh = ax.pcolormesh(across, up, shares, cmap=style.SEQUENTIAL, norm=PowerNorm(0.5, 0, 1))
    style.colour_bar(ax, mesh, "share of the shots", gap=gap, ticks=[0, 0.1, 0.5, 1])
    style.angle_ticks(ax.yaxis)
    ax.set_ylim(up[0], up[-1])


def _measured(run: Run, register: int) -> str:
    return f"measured angle θ{register + 1}" if len(run.shape) > 1 else "measured angle θ"
