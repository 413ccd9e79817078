"""The paper's nine figures, and two that go beyond it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qecd import plot
from qecd.algebra import Kernel
from qecd.embedding.embed import embed
from qecd.levels import RKHSQuantumSystem, TorusRotation
from qecd.maps import ObservableMap
from qecd.plot import style
from qecd.plot.figures import new_figure
from qecd.reproduction import experiments
from qecd.reproduction.experiments import CIRCLE, DEVICE, TIMES, TORUS, PaperExperiment
from qecd.systems import Lorenz63, Pendulum


class Picture(NamedTuple):
    """A figure, with the name of its file and the words and the formula that go with it."""

    name: str
    title: str
    draw: Callable[[], Figure]
    formula: str
    caption: str


def _titled(ax: Axes, title: str) -> None:
    ax.set_title(title, loc="left", size=11)


def _draw_estimate(ax: Axes, experiment: PaperExperiment) -> None:
    """Draw the estimate. Its band is too thin to see, so the legend leaves that out."""
    plot.estimate(experiment.estimate, ax=ax).lines[1].set_label("mean over the shots")
    ax.set_ylabel(experiment.observable.replace("theta", "θ"))
    _legend_inside(ax)


def _draw_budget(ax: Axes, experiment: PaperExperiment) -> None:
    """Draw the errors, but for the shot noise, which is too small to see."""
    plot.error_budget(experiment.budget, ax=ax).collections[0].remove()
    _legend_inside(ax)


def _legend_inside(ax: Axes) -> None:
    """Make room for the legend within the frame. Between two panels it could belong to either."""
    low, high = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set_ylim(low, high + 0.22 * (high - low))
    ax.legend(loc="upper center", ncols=3, frameon=False, columnspacing=1, handletextpad=0.4)


def _flow_and_koopman() -> Figure:
    figure, system, t = new_figure(10, 3.7), Pendulum(2.8), 3.0
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    start = system.initial_state
    plot.orbit(system, start, np.linspace(0, math.tau / system.frequencies[0], 400), ax=left)
    moved = system.evolve(start, t)
    left.plot(*moved, "s", color=style.GREEN)
    left.annotate("x", tuple(start), (-16, -3), textcoords="offset points", size=12)
    left.annotate(r"$\Phi^t(x)$", tuple(moved), (-32, 10), textcoords="offset points", size=12)
    _titled(left, "The flow moves points, and is not linear")
    f, angles = system.as_observable("q"), np.linspace(0, math.tau, 400)
    right.plot(angles, f(angles), color=style.BLUE, label="f = q")
    later = system.evolve_observable(f, t)
    right.plot(angles, later(angles), "--", color=style.ORANGE, label=r"$U^t f$")
    equal = r"$(U^t f)(x) = f(\Phi^t(x))$"
    right.plot([0, t * system.frequencies[0]], [moved[0]] * 2, "s:", color=style.GREEN, label=equal)
    right.set(xlabel="angle θ along the orbit", ylabel="value")
    style.angle_ticks(right.xaxis)
    _legend_inside(right)
    _titled(right, "The Koopman operator is linear")
    return figure


def _diagram() -> Figure:
    figure = new_figure(10.8, 6.2)
    plot.diagram(experiments.LARGE_CIRCLE.model, ax=figure.add_subplot())
    return figure


def _orbits() -> Figure:
    figure = new_figure(10, 3.9)
    closed = TorusRotation([3 * math.pi, 4 * math.pi])
    for k, (system, title) in enumerate(
        [(TORUS, "α = (3√2 π, 2π): the orbit fills the torus"), (closed, "α = (3π, 4π): it closes")]
    ):
        ax: Any = figure.add_subplot(1, 2, k + 1, projection="3d")
        plot.orbit(system, (0, 0), np.linspace(0, 14, 3000), ax=ax)
        ax.set_title(title, size=11)
        ax.set_axis_off()  # x, y and z are no coordinates of the system
        ax.set_box_aspect((1.4, 1.4, 0.4), zoom=1.5)
    return figure


def _structure_constants() -> Figure:
    figure = new_figure(10, 4)
    for ax, dimension in zip(figure.subplots(1, 2), (1, 2), strict=True):
        plot.structure_constants(Kernel(dimension), bandwidth=4 * dimension, ax=ax)
        _titled(ax, f"d = {dimension}")
    ax.set(xlabel="place of l = (l₁, l₂) in order", ylabel="place of j = (j₁, j₂) in order")
    return figure


def _multiplication() -> Figure:
    figure, algebra = new_figure(10, 4), RKHSQuantumSystem(CIRCLE, whole_algebra=True)
    titles = ("Multiplication by ψ₁", "Its self-adjoint part")
    for ax, self_adjoint, title in zip(figure.subplots(1, 2), (False, True), titles, strict=True):
        represent = ObservableMap(CIRCLE, algebra, self_adjoint=self_adjoint)
        plot.matrix(represent(algebra.kernel.basis(1)), bandwidth=4, ax=ax)
        _titled(ax, title)
    return figure


def _bands(figure: Figure, *heights: float) -> Any:
    return figure.subfigures(len(heights), height_ratios=heights)


def _draw_circuit(ax: Axes, experiment: PaperExperiment, t: float) -> None:
    circuit = experiment.model.circuit(experiment.x, t)
    # By default the angles are too small to read, and the QFT's name runs into its wires' numbers.
    look = {"name": "bw", "subfontsize": 11, "displaytext": {"qft": "   QFT   "}}
    circuit.draw("mpl", ax=ax, fold=-1, style=look, cregbundle=True)
    _titled(ax, f"The circuit for n = {experiment.n_qubits} at t = {t}")


def _circle() -> Figure:
    figure, small = new_figure(11, 10.5), experiments.SMALL_CIRCLE
    top, rest = _bands(figure, 1, 3)
    left, right = top.subplots(1, 2, width_ratios=(3, 1))
    _draw_circuit(left, small, 0.94)
    _titled(
        plot.distribution(small.run, int(np.abs(TIMES - 0.94).argmin()), ax=right), "Its outcomes"
    )
    for panels, experiment in zip(
        rest.subplots(3, 2, sharex=True).T, (small, experiments.LARGE_CIRCLE), strict=True
    ):
        plot.outcomes(experiment.run, ax=panels[0])
        _draw_estimate(panels[1], experiment)
        _draw_budget(panels[2], experiment)
        for ax, title in zip(panels, ("Outcomes", "Estimate", "Error"), strict=True):
            _titled(ax, f"{title} for n = {experiment.n_qubits}")
            ax.set_xlabel("time t" if ax is panels[-1] else "")
    return figure


def _spectra() -> Figure:
    figure = new_figure(11, 6)
    pairs = zip(
        figure.subplots(2, 2, width_ratios=(2, 3)),
        (experiments.SMALL_CIRCLE, experiments.LARGE_CIRCLE),
        strict=True,
    )
    for (left, right), experiment in pairs:
        spectrum = experiment.model.spectrum(experiment.observable)
        _titled(plot.spectrum(spectrum, ax=left), f"Eigenvalues for n = {experiment.n_qubits}")
        left.set_ylabel("eigenvalue s")
        _legend_inside(plot.eigenfunctions(spectrum, ax=right))
        _titled(right, "Three of the eigenfunctions")
    return figure


def _torus() -> Figure:
    figure, experiment = new_figure(11, 13), experiments.TWO_TORUS
    top, snapshots, marginals, bottom = _bands(figure, 1.6, 1.1, 0.85, 1)
    _draw_circuit(top.add_subplot(), experiment, 0.3)
    for ax, i in zip(snapshots.subplots(1, 3), (0, 15, 30), strict=True):
        plot.distribution(experiment.run, i, ax=ax).set_title(f"t = {TIMES[i]:g}", y=1.17, size=11)
        if not ax.get_subplotspec().is_last_col():  # one colour bar serves all three
            ax.child_axes[0].set_visible(False)
    for register, ax in enumerate(marginals.subplots(1, 2)):
        plot.outcomes(experiment.run, register=register, ax=ax)
        _titled(ax, f"Outcomes of register {register + 1}")
    left, right = bottom.subplots(1, 2)
    _draw_estimate(left, experiment)
    _draw_budget(right, experiment)
    _titled(left, "Estimate")
    _titled(right, "Error")
    return figure


def _device() -> Figure:
    figure = new_figure(11, 6)
    runs = {
        "Aer, without noise": experiments.IDEAL_DEVICE,
        f"{DEVICE}: simulated noise, not hardware": experiments.ON_DEVICE["plain"],
    }
    columns: Any = figure.subplots(2, 2).T
    for (above, below), (title, experiment) in zip(columns, runs.items(), strict=True):
        _titled(plot.outcomes(experiment.run, ax=above), title)
        _draw_estimate(below, experiment)
    return figure


def _readouts() -> Figure:
    figure = new_figure(11, 7.5)
    axes = figure.subplot_mosaic([["mean", "by width"], ["error", "by width"]])
    exact = experiments.ON_DEVICE["plain"].estimate.exact
    axes["mean"].plot(TIMES, exact, "k", linewidth=1, label="exact")
    looks = zip((style.ORANGE, style.GREEN, style.BLUE, style.PINK), "s^oD", strict=True)
    for (readout, experiment), (colour, marker) in zip(
        experiments.ON_DEVICE.items(), looks, strict=True
    ):
        estimate = experiment.estimate
        look: dict[str, Any] = {"color": colour, "markersize": 4}
        axes["mean"].plot(TIMES, estimate.mean, marker, label=readout, **look)
        axes["error"].semilogy(TIMES, np.abs(estimate.mean - exact), marker, **look)
        shots = experiments.FEW_SHOTS if readout == "peak" else experiments.MANY_SHOTS
        errors, label = experiments.errors_by_width(readout, shots), f"{readout}, {shots:,} shots"
        axes["by width"].semilogy(experiments.WIDTHS, errors, f"{marker}-", label=label, **look)
    axes["mean"].set(xlabel="time t", ylabel="sin(θ)")
    axes["error"].set(xlabel="time t", ylabel="size of the error")
    axes["by width"].set(xlabel="qubits n", ylabel="RMS error", xticks=experiments.WIDTHS)
    _titled(axes["mean"], f"3 qubits, {experiments.DEVICE_SHOTS:,} shots a time")
    _titled(axes["by width"], "More qubits, with the dynamic QFT")
    axes["mean"].legend(loc="lower left", frameon=False)
    axes["by width"].legend(loc="lower left", frameon=False)
    figure.suptitle(f"Four readouts on {DEVICE}, with simulated noise", size=11)
    return figure


def _butterfly() -> Figure:
    lorenz, times = Lorenz63(), np.linspace(0, 5.5, 276)
    x = lorenz.evolve([-6, -7, 22], 4.75)
    run, truth = (
        embed(lorenz, lorenz.n_qubits).run(lorenz.near(x), times, seed=1),
        lorenz.evolve(x, times),
    )
    figure = new_figure(11, 5.8)
    top, bottom = _bands(figure, 1.1, 1)
    for ax, i in zip(top.subplots(1, 4, sharey=True), (0, 100, 200, 275), strict=True):
        plot.cloud(run, i, truth=truth[i], ax=ax).label_outer()
    handles, names = ax.get_legend_handles_labels()
    attractor = Line2D([], [], linestyle="", marker=".", color="0.6")
    key = top.legend(
        [attractor, *handles],
        ["attractor", *names],
        loc="outside upper right",
        ncols=3,
        frameon=False,
    )
    key.legend_handles[1].set_alpha(1)
    plot.fan(run, "x", truth=truth[:, 0], ax=bottom.add_subplot())
    return figure


PICTURES = (
    Picture(
        "figure-1",
        "Fig. 1: the flow and the Koopman operator",
        _flow_and_koopman,
        r"(U^t f)(x) = f(\Phi^t(x))",
        "A pendulum's flow bends its states round an orbit. The same motion only shifts a function "
        "along that orbit, which is a linear operation. So the two green squares are level.",
    ),
    Picture(
        "figure-2",
        "Fig. 2: the five levels",
        _diagram,
        r"f(\Phi^t(x)) = \mathrm{tr}\,(\Psi^t(\rho_x)\, T f)",
        "The diagram of the circle on 7 qubits, drawn from the model's own chains. Each square "
        "shows the measured gap between its two paths.",
    ),
    Picture(
        "figure-3",
        "Fig. 3: rotations of the torus",
        _orbits,
        r"\Phi^t(\theta) = \theta + \alpha t \ \ \mathrm{mod}\ 2\pi",
        "The orbit closes only if the ratio of the frequencies is rational.",
    ),
    Picture(
        "figure-4",
        "Fig. 4: structure constants",
        _structure_constants,
        r"\psi_j \psi_l = c_{jl}\, \psi_{j+l}",
        "A product of two basis functions is a multiple of a third. For the 2-torus the matrix is "
        "a Kronecker square of the circle's. Here and below, p = τ = 1/4.",
    ),
    Picture(
        "figure-5",
        "Fig. 5: multiplication operators",
        _multiplication,
        r"A_f\, g = f g, \qquad S_f = (A_f + A_f^*) / 2",
        "Multiplying by a basis function moves each index by one, so its matrix is one diagonal.",
    ),
    Picture(
        "figure-6",
        "Fig. 6: the circle",
        _circle,
        r"\hat f_n(t) = \frac{1}{K} \sum_{k=1}^{K} f(2\pi b_k / N)",
        "The outcomes follow the angle as it turns, from x = 2.5. With a million shots, nearly all "
        "of the error comes from the projection and the bias, which the last row shows. The "
        "shot noise is thinner than the lines.",
    ),
    Picture(
        "figure-7",
        "Fig. 7: spectra",
        _spectra,
        r"S_n u = s\, u, \qquad S_n = \Pi_n (T \sin)\, \Pi_n",
        "As n grows, the eigenvalues fill the range of the sine, and each eigenfunction gathers "
        "where the sine takes its eigenvalue s.",
    ),
    Picture(
        "figure-8",
        "Fig. 8: the 2-torus",
        _torus,
        r"H = \sum_q h_q Z_q",
        "Each angle has a register of 4 qubits, and no gate joins the two. Time enters through one "
        "Rz gate on each qubit.",
    ),
    Picture(
        "figure-9",
        "Fig. 9: with noise",
        _device,
        r"|\Omega\rangle = \mathsf{H}^{\otimes n} |0\rangle",
        f"The paper ran this on a real device. Here it runs on {DEVICE}, a simulation with the "
        "recorded noise of one, and starts from Hadamard gates. The standard error leaves out the "
        "noise's bias.",
    ),
    Picture(
        "readouts",
        "Beyond the paper: four readouts",
        _readouts,
        r"e^{iky} = (m_k(y) + e^{-ik\pi}\, m_k(y + \pi))\, /\, (2 r_k)",
        "The debiased readout removes the method's own error, and leaves the noise's. The "
        "calibrated one removes that too. The peak readout finds where the outcomes pile up, so "
        "its error halves with each qubit. That is no advantage: the circuit is given the angle "
        "that it reads back.",
    ),
    Picture(
        "butterfly",
        "Chaos: Lorenz's butterfly",
        _butterfly,
        r"\nu = \sum_k w_k\, \delta_{x_k}, \qquad \theta \mapsto \theta + 2\pi t / T",
        "Beyond the paper, the same circuit turns one long orbit, closed into a loop. A new state "
        "starts as a mixture of the loop's points that resemble it. Its outcomes, in blue, then "
        "spread over the attractor, while the true state, the cross, goes its own way.",
    ),
)
