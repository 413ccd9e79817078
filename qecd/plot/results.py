"""Plots of estimates and of their errors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.patches import StepPatch
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats, Values
from qecd._util.validation import choice, real_vector, require_type, roughly, whole_number
from qecd.algebra import Kernel
from qecd.checks.report import unchecked
from qecd.embedding.budget import ErrorBudget
from qecd.embedding.embed import embed
from qecd.embedding.model import ReadoutName
from qecd.errors import InputError
from qecd.levels import ClassicalSystem
from qecd.levels.classical import ObservableLike
from qecd.levels.conjugacy import frequencies_of
from qecd.plot import style
from qecd.plot.curves import Curve, facts_of, kernel_in_words, shots_in_words, start_in_words
from qecd.readouts.measurements import Grid
from qecd.runs.run import Estimate, Run, outcomes_of, pooled_counts, shows_spread

_STANDARD_ERRORS = 2
_BAND = f"± {_STANDARD_ERRORS} standard errors"
_VARIED = {"n_qubits": "qubits n", "tau": "τ", "shots": "shots for each time"}

_MOST_BINS = 256


def estimate(
    estimate: Estimate,
    *,
    part: Literal["real", "imag"] = "real",
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw an estimate with its error band, against its classical value.

    If the run started from a measure, dashed lines show the spread.
    """
    require_type("estimate", estimate, Estimate)
    ax = style.axes(ax)
    times, mean, stderr, exact, spread = _ordered(
        estimate.times, part, estimate.mean, estimate.stderr, estimate.exact, estimate.spread
    )
    curve = Curve(ax, label, facts={"f": _name(estimate, part)}, noun="curve")
    marker = "_" if len(times) == 1 else ""
    curve.plot_reference(times, exact, "exact", linewidth=1.2, marker=marker, ms=20)
    _draw_band(curve, times, mean, stderr, f"estimate {_BAND}")
    if shows_spread(estimate):
        for sign, name in (-1, "± spread"), (1, None):
            curve.plot(times, mean + sign * spread, f"--{marker}", part=name, accent=style.ORANGE)
    style.label(ax.yaxis, curve.all_of("f"))
    curve.finish()
    return ax


def residuals(
    estimate: Estimate,
    *,
    part: Literal["real", "imag"] = "real",
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw an estimate's error. Where its band misses zero, the error is bias and not chance."""
    require_type("estimate", estimate, Estimate)
    ax = style.axes(ax)
    times, errors, stderr = _ordered(
        estimate.times, part, estimate.mean - estimate.exact, estimate.stderr
    )
    ax.axhline(0, color="0.7", linewidth=1)
    curve = Curve(ax, label, facts={"f": _name(estimate, part)}, noun="curve")
    _draw_band(curve, times, errors, stderr, f"error {_BAND}")
    ax.set_ylabel("estimate − exact")
    curve.finish()
    return ax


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


def distribution(run: Run, i: int = 0, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the outcomes at ``run.times[i]``: of the first two registers, with their marginals."""
    _require_grid(run)
    if len(run.shape) == 1:
        shares = _shares(run, i, [0])
        ax = style.axes(ax)
        curve = Curve(ax, label, facts={"t": f"t = {run.times[i]:.4g}", **facts_of(run)})
        bars = draw_bars(ax, shares)
        if curve.earlier:  # an outline hides none of the others
            bars.set(fill=False, linewidth=1.5, linestyle=curve.dashes)
        curve.add(bars)
        curve.finish(legend_if_alone=False)
        ax.set(xlabel=_measured(run, 0), ylabel="share of the shots")
        return ax
    shares, ax = _shares(run, i, [0, 1]), style.axes(ax, 5, 4.4)
    across, up = map(_edges, shares.shape)
    _draw_shares(ax, across, up, shares.T, gap=0.24, label=label)
    style.angle_ticks(ax.xaxis)
    ax.set(xlabel=_measured(run, 0), ylabel=_measured(run, 1), xlim=across[[0, -1]])
    top, side = ax.inset_axes((0, 1.02, 1, 0.18)), ax.inset_axes((1.02, 0, 0.18, 1))
    top.stairs(shares.sum(axis=1), across, fill=True, color=style.BLUE)
    side.stairs(shares.sum(axis=0), up, fill=True, color=style.BLUE, orientation="horizontal")
    top.set(xlim=across[[0, -1]], ylim=(0, 1), xticks=[], yticks=[], frame_on=False)
    side.set(ylim=up[[0, -1]], xlim=(0, 1), xticks=[], yticks=[], frame_on=False)
    return ax


def draw_bars(ax: Axes, shares: Floats) -> StepPatch:
    """Draw one register's distribution against the angle."""
    bars = ax.stairs(shares, _edges(len(shares)), fill=True, color=style.BLUE)
    style.angle_ticks(ax.xaxis)
    return bars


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


def _draw_shares(
    ax: Axes,
    across: Floats,
    up: Floats,
    shares: Floats,
    gap: float = 0.03,
    label: str | None = None,
) -> None:
    # The square root brings out the tails, which cause the bias.
    mesh = ax.pcolormesh(across, up, shares, cmap=style.SEQUENTIAL, norm=PowerNorm(0.5, 0, 1))
    text = f"{label}: share of the shots" if label else "share of the shots"
    style.colour_bar(ax, mesh, text, gap=gap, ticks=[0, 0.1, 0.5, 1])
    style.angle_ticks(ax.yaxis)
    ax.set_ylim(up[0], up[-1])


def _measured(run: Run, register: int) -> str:
    return f"measured angle θ{register + 1}" if len(run.shape) > 1 else "measured angle θ"


def error_budget(
    budget: ErrorBudget,
    *,
    part: Literal["real", "imag"] = "real",
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the three errors over time, and the sum of the two that more shots do not remove."""
    require_type("budget", budget, ErrorBudget)
    ax = style.axes(ax)
    times, projection, bias, noise = _ordered(
        budget.times, part, budget.projection, budget.bias, budget.monte_carlo
    )
    total = projection + bias
    facts: dict[str, str] = {"part": part} if np.iscomplexobj(budget.bias) else {}
    curve = Curve(ax, label, facts=facts, noun="budget")
    curve.plot(times, projection, "--", part="projection", accent=style.ORANGE)
    curve.plot(times, bias, "-.", part="bias", accent=style.GREEN)
    curve.plot(times, total, part="projection + bias")
    band = ax.fill_between(times, total - noise, total + noise, alpha=0.25, linewidth=0)
    curve.add(band, "shot noise")
    ax.set(xlabel="time t", ylabel="error")
    curve.finish()
    return ax


def convergence(
    system: ClassicalSystem,
    f: ObservableLike,
    x: ArrayLike,
    times: ArrayLike,
    *,
    n_qubits: int | Sequence[int],
    tau: float | Sequence[float] = 0.25,
    shots: int | Sequence[int] | None = None,
    readout: ReadoutName = "plain",
    p: float = 0.25,
    kernel: Kernel | None = None,
    preparation: Literal["exact", "hadamard"] = "exact",
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the RMS error over time against the one of n_qubits, tau and shots that is a list.

    Each point is a run on the backend ``"analytic"``. Call this again to add another curve.
    ``p``, ``tau``, ``kernel`` and ``preparation`` are those of :func:`qecd.embed`.
    """
    settings: dict[str, Any] = {"n_qubits": n_qubits, "tau": tau, "shots": shots}
    lists = [name for name, value in settings.items() if np.ndim(value)]
    if len(lists) != 1:
        raise InputError("Give a list of values for exactly one of n_qubits, tau and shots.")
    (varied,) = lists
    values, errors = real_vector(varied, settings[varied]), []
    for value in values.tolist():
        now = settings | {varied: value}
        with unchecked():
            model = embed(
                system, now["n_qubits"], p=p, tau=now["tau"], kernel=kernel, preparation=preparation
            )
        run = model.run(x, times, shots=now["shots"], backend="analytic", readout=readout, seed=0)
        result = run.estimate(f)
        errors.append(np.sqrt(np.mean(np.abs(result.mean - result.exact) ** 2)))

    ax = style.axes(ax)
    name = f"{readout} readout, Hadamards" if preparation == "hadamard" else f"{readout} readout"
    facts = {
        "f": result.name,
        "system": str(system),
        "frequencies": f"α = {roughly(np.array(frequencies_of(system)))}",
        "x": start_in_words(x),
        "kernel": f"p = {p:g}" if kernel is None else kernel_in_words(kernel),
    }
    fixed = {
        "n_qubits": f"n = {model.computer.n_qubits}",
        "tau": f"τ = {now['tau']:g}",
        "shots": shots_in_words(run.shots),
    }
    del fixed[varied]
    if kernel is not None:
        fixed.pop("tau", None)
    curve = Curve(ax, label, name=name, facts=facts | fixed)
    curve.plot(values, errors, curve.dashes, marker=curve.marker)
    scale = "linear" if varied == "n_qubits" else "log"
    ax.set(xscale=scale, yscale="log", xlabel=_VARIED[varied], ylabel="RMS error")
    if varied == "n_qubits":
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    curve.finish()
    return ax


def _ordered(times: Values, part: str, *series: Values) -> list[Values]:
    order, take = np.argsort(times), getattr(np, choice("part", part, ("real", "imag")))
    return [times[order], *(take(values)[order] for values in series)]


def _name(estimate: Estimate, part: str) -> str:
    return f"{part[:2]}({estimate.name})" if np.iscomplexobj(estimate.mean) else estimate.name


def _draw_band(curve: Curve, times: Values, values: Floats, stderr: Floats, name: str) -> None:
    ax, size = curve.ax, 3 if len(times) < 200 else 1.5
    low, high = (values + sign * _STANDARD_ERRORS * stderr for sign in (-1, 1))
    if len(times) == 1:
        ax.vlines(times, low, high, color=curve.colour)
    ax.fill_between(times, low, high, color=curve.colour, alpha=0.3, linewidth=0)
    curve.plot(times, values, curve.marker, markersize=size, part=name)
    ax.set_xlabel("time t")
