"""Curves that share their axes differ in name and in look."""

import dense
import matplotlib
import numpy as np
import pytest
from diagram import CIRCLE, TORUS, Oscillator
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from parts import Sobolev

import qecd
from qecd import plot
from qecd.algebra import Kernel
from qecd.levels import Mixture
from qecd.plot import figures

TIMES = np.linspace(0, 1, 6)
BAND = "estimate ± 2 standard errors"


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def model():
    with qecd.unchecked():
        return qecd.embed(Oscillator(), 3)


@pytest.fixture(scope="module")
def run(model):
    return model.run((2, 0), TIMES, seed=1, backend="analytic")


def entries(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def look(handle):
    if isinstance(handle, Line2D):
        return to_hex(handle.get_color()), handle.get_linestyle(), handle.get_marker()
    return to_hex(handle.get_facecolor() if handle.get_fill() else handle.get_edgecolor(), True)


ARGUMENTS = {
    "cloud": lambda model, run: [run],
    "convergence": lambda model, run: [CIRCLE, np.sin, 2.5, 0],
    "distribution": lambda model, run: [run],
    "eigenfunctions": lambda model, run: [model.spectrum("q")],
    "error_budget": lambda model, run: [model.error_budget("q", (2, 0), TIMES)],
    "estimate": lambda model, run: [run.estimate("q")],
    "fan": lambda model, run: [run, "q"],
    "kernel": lambda model, run: [Kernel(1)],
    "orbit": lambda model, run: [Oscillator(), Mixture([(2, 0), (-2, 0)]), TIMES],
    "residuals": lambda model, run: [run.estimate("q")],
    "spectrum": lambda model, run: [model.spectrum("q")],
}
OPTIONS = {"convergence": {"n_qubits": [2]}, "eigenfunctions": {"which": [0, 1]}}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_the_same_call_again_gives_another_name_and_look(ax, model, run, name):
    arguments = ARGUMENTS[name](model, run)
    for label in (None, None, "mine"):
        getattr(plot, name)(*arguments, label=label, ax=ax, **OPTIONS.get(name, {}))
    names, looks = entries(ax), [look(handle) for handle in ax.get_legend().legend_handles]
    assert len(set(names)) == len(names) == len(set(looks)) >= 3
    assert names[-1].startswith("mine")


def test_curves_are_named_by_what_differs(ax):
    for options in ({"tau": 0.5}, {"tau": 1}, {"tau": 1, "shots": 1000, "readout": "debiased"}):
        plot.convergence(CIRCLE, np.sin, 2.5, 0, n_qubits=[3], ax=ax, **options)
    assert entries(ax) == [
        "plain readout, τ = 0.5, ∞ shots",
        "plain readout, τ = 1, ∞ shots",
        "debiased readout, τ = 1, 1,000 shots",
    ]


def test_convergence_takes_a_users_kernel(ax):
    for kernel in (None, Sobolev(1, 2)):
        plot.convergence(CIRCLE, np.sin, 2.5, 0, n_qubits=[3], kernel=kernel, ax=ax)
    assert entries(ax) == ["plain readout, p = 0.25", "plain readout, Sobolev(order=2)"]
    j = dense.indices([3])[:, 0]
    vector = np.exp(-2.5j * j) / (1 + j**2)
    shares = np.abs(dense.qft([3]) @ vector / np.linalg.norm(vector)) ** 2
    error = shares @ np.sin(dense.grid([3])[0]) - np.sin(2.5)
    assert ax.lines[1].get_ydata() == pytest.approx([abs(error)])


def test_runs_are_named_by_their_kernels(ax, run):
    with qecd.unchecked():
        other = qecd.embed(Oscillator(), 3, kernel=Sobolev(1))
    plot.distribution(run, ax=ax)
    plot.distribution(other.run((2, 0), TIMES, seed=1, backend="analytic"), ax=ax)
    assert entries(ax) == ["p = 0.25, τ = 0.25", "Sobolev"]


def test_runs_of_one_observable_share_its_exact_curve(ax, run):
    assert entries(plot.estimate(run.estimate("q"), ax=ax)) == ["exact", BAND]
    plot.estimate(run.estimate("q"), ax=ax)
    assert entries(ax) == ["exact", f"curve 1: {BAND}", f"curve 2: {BAND}"]
    assert to_hex(ax.lines[0].get_color()) == "#000000"


def test_each_observable_has_one_colour_and_a_place_on_the_axis(ax, run):
    for f in "qp":
        plot.estimate(run.estimate(f), ax=ax)
    assert entries(ax) == ["q: exact", f"q: {BAND}", "p: exact", f"p: {BAND}"]
    first, second, third, fourth = (line.get_color() for line in ax.lines)
    assert first == second != third == fourth
    assert ax.get_ylabel() == "q, p"


def test_a_lone_orbit_needs_no_legend_and_two_on_a_torus_do():
    ax = Figure().add_subplot(projection="3d")
    assert plot.orbit(TORUS, (0, 0), TIMES, ax=ax).get_legend() is None
    plot.orbit(TORUS, (0, 1), TIMES, ax=ax)
    assert entries(ax) == ["from [0.0, 0.0]", "from [0.0, 1.0]"]


def test_what_the_user_renames_or_clears_stays_so(ax):
    plot.kernel(Kernel(1), ax=ax).lines[0].set_label("$k_0$")
    assert entries(plot.kernel(Kernel(1, tau=1), ax=ax)) == ["$k_0$", "p = 0.25, τ = 1"]
    ax.clear()
    assert entries(plot.kernel(Kernel(1, tau=1), ax=ax)) == ["p = 0.25, τ = 1"]


@pytest.mark.parametrize("text", [r"$\bad{$", "_hidden", r"a \$ and $5"])
def test_a_label_stays_text_even_in_the_users_own_legend(ax, text):
    plot.kernel(Kernel(1), label=text, ax=ax)
    plot.residuals(qecd.Estimate(text, *[TIMES] * 4), ax=ax)
    plot.residuals(qecd.Estimate("other", *[TIMES] * 4), ax=ax)
    ax.legend()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        drawing = figures.render(ax.figure, "svg").decode()
    assert f"{text}</text>" in drawing
    assert f"{text}: error" in drawing


def test_a_label_must_be_a_string(ax):
    with pytest.raises(qecd.InputError, match="label must be a str"):
        plot.kernel(Kernel(1), label=3, ax=ax)


def test_a_legend_is_no_wider_than_its_axes(model):
    ax = Figure(figsize=(3.5, 3), layout="constrained").add_subplot()
    plot.error_budget(model.error_budget("q", (2, 0), TIMES), ax=ax)
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().width <= ax.bbox.width
