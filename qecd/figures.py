"""The figures that the command line draws. They use no global state of matplotlib."""

import io
import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from qecd.arrays import Floats
from qecd.execution.estimate import Estimate
from qecd.execution.run import Run
from qecd.paper import Result

# From the Okabe–Ito palette, which colour-blind readers can tell apart.
_BLUE, _ORANGE = "#0072B2", "#D55E00"
_STANDARD_ERRORS = 2


def estimates_figure(estimates: Sequence[Estimate]) -> Figure:
    """Draw real estimates against the truth, one above another."""
    figure = Figure(figsize=(8, 0.6 + 2.6 * len(estimates)), layout="constrained")
    panels = figure.subplots(len(estimates), sharex=True, squeeze=False)[:, 0]
    for ax, estimate in zip(panels, estimates, strict=True):
        _draw_estimate(ax, estimate)
    _legend_above(panels[0])
    panels[-1].set_xlabel("time t")
    return figure


def experiment_figure(result: Result) -> Figure:
    """Draw an experiment: each register's outcomes, the estimate, and its error."""
    experiment, run, estimate = result.experiment, result.run, result.estimate
    figure = Figure(figsize=(8, 5.6 + 2.2 * len(run.shape)), layout="constrained")
    *outcome_panels, estimate_panel, error_panel = figure.subplots(len(run.shape) + 2, sharex=True)
    figure.suptitle(
        f"Rotation of the {experiment.space} on {experiment.n_qubits} qubits, simulated on Aer "
        f"(the paper's Fig. {experiment.figure})"
    )
    for register, ax in enumerate(outcome_panels):
        _draw_outcomes(figure, ax, run, register)
    _draw_estimate(estimate_panel, estimate)
    _legend_above(estimate_panel)

    predicted = result.budget.projection + result.budget.bias
    error_panel.axhline(0, color="0.8", linewidth=1)
    error_panel.plot(run.times, predicted, color=_ORANGE, label="with infinitely many shots")
    _draw_points(error_panel, run.times, estimate.mean - estimate.exact, estimate.stderr)
    error_panel.set(xlabel="time t", ylabel="mean − exact")
    _legend_above(error_panel)
    return figure


def render(figure: Figure, file_format: str) -> bytes:
    """Return the content of an image file."""
    content = io.BytesIO()
    figure.savefig(content, format=file_format, dpi=130)
    return content.getvalue()


def _draw_estimate(ax: Axes, estimate: Estimate) -> None:
    order = np.argsort(estimate.times)
    marker = "_" if len(order) == 1 else None  # a line needs two points
    ax.plot(estimate.times[order], estimate.exact[order], "k", marker=marker, ms=20, label="exact")
    _draw_points(ax, estimate.times, estimate.mean, estimate.stderr)
    label = textwrap.fill(estimate.name, 26, max_lines=3, placeholder=" …")
    ax.set_ylabel(label, parse_math=False)  # the name is the user's text


def _draw_points(ax: Axes, times: Floats, values: Floats, stderr: Floats) -> None:
    label = f"circuit mean ± {_STANDARD_ERRORS} standard errors"
    ax.errorbar(times, values, _STANDARD_ERRORS * stderr, fmt="o", ms=3.5, color=_BLUE, label=label)


def _draw_outcomes(figure: Figure, ax: Axes, run: Run, register: int) -> None:
    size = run.shape[register]
    counts = np.zeros((size, len(run.times)))
    for i in range(len(run.times)):
        for outcome, count in run.counts(i).items():
            counts[outcome[register], i] += count
    angles = math.tau * np.arange(size) / size
    # The square root brings out the tails, which cause the bias.
    mesh = ax.pcolormesh(run.times, angles, counts / counts.sum(axis=0), norm=PowerNorm(0.5, 0, 1))
    figure.colorbar(mesh, ax=ax, label="share of the shots", ticks=[0, 0.1, 0.5, 1], pad=0.02)
    ax.set_ylabel(f"measured {run.system.coordinates[register]}", parse_math=False)
    ax.set_yticks(np.arange(4) * math.pi / 2, ["0", "π/2", "π", "3π/2"])


def _legend_above(ax: Axes) -> None:
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
