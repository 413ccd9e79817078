"""Plots show the library's numbers, and displays escape users' text."""

import html
from xml.etree import ElementTree

import dense
import matplotlib
import numpy as np
import pytest
from diagram import CIRCLE, TORUS, Oscillator, ShiftedFeatureMap, chains, model
from matplotlib import pyplot
from matplotlib.figure import Figure
from parts import Sobolev

import qecd
from qecd import plot
from qecd.algebra import Kernel
from qecd.levels import ClassicalSystem, Haar, Mixture, VonMises
from qecd.maps import FeatureMap, HadamardPreparation
from qecd.plot import figures
from qecd.systems import Kepler, Lorenz63, Pendulum, Product, Skill

HOSTILE = r"$\bad{$ <img src=x onerror=alert(1)>&"
TIMES = np.linspace(0, 1, 6)


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def circle():
    return qecd.embed(CIRCLE, 3)


def texts(ax):
    return [text.get_text() for text in ax.texts]


def test_each_plot_makes_its_own_labelled_axes_and_changes_no_setting(circle):
    before, run = dict(matplotlib.rcParams), circle.run(2.5, TIMES, seed=1)
    spectrum = circle.spectrum(np.sin)
    drawn = {
        "analysis": plot.analysis(qecd.assimilate(circle, 0, {np.sin: 0.5}, noise=1), np.sin),
        "cloud": plot.cloud(qecd.embed(Oscillator(), 3).run((2, 0), 0, seed=1)),
        "convergence": plot.convergence(CIRCLE, np.sin, 2.5, TIMES, n_qubits=[2, 3]),
        "diagram": plot.diagram(circle),
        "distribution": plot.distribution(run),
        "eigenfunctions": plot.eigenfunctions(spectrum),
        "error_budget": plot.error_budget(circle.error_budget(np.sin, 2.5, TIMES)),
        "estimate": plot.estimate(run.estimate(np.sin)),
        "fan": plot.fan(run, np.sin),
        "kernel": plot.kernel(Kernel(1)),
        "levels": plot.levels(circle, 2.5, 0.3),
        "matrix": plot.matrix(circle.observables(np.sin), part="abs"),
        "observable": plot.observable(Oscillator(), "q"),
        "orbit": plot.orbit(CIRCLE, 2.5, TIMES),
        "outcomes": plot.outcomes(run),
        "residuals": plot.residuals(run.estimate(np.sin)),
        "skill": plot.skill(Skill(TIMES, {"x": TIMES})),
        "spectrum": plot.spectrum(spectrum),
        "structure_constants": plot.structure_constants(Kernel(1)),
    }
    assert (list(drawn), len(pyplot.get_fignums())) == (plot.__all__, len(drawn))
    for name, panels in drawn.items():
        assert name == "diagram" or all(p.get_xlabel() and p.get_ylabel() for p in np.ravel(panels))
    pyplot.close("all")
    assert dict(matplotlib.rcParams) == before


def test_the_diagram_follows_the_chains_and_marks_failures(ax):
    class Reversed(FeatureMap):
        def apply(self, x):
            return super().apply(-x)

    with qecd.unchecked():
        broken = model(3, feature=Reversed, preparation=HadamardPreparation)
    shown = texts(plot.diagram(broken, ax=ax))
    failed = [check for check in broken.check() if check.status == "failed"]
    assert sum("FAILS" in text for text in shown) == len(failed) > 1
    assert shown[shown.index("Reversed") + 1] == f"✗ FAILS {failed[0].error:.1e}"
    assert shown[shown.index("Reversed") - 1] == r"$\mathcal{F}$"
    assert ("HadamardPreparation" in shown, "Dirac" in shown) == (True, False)
    assert not any("FAILS" in text for text in texts(plot.diagram(model(3), ax=Figure().gca())))


def test_the_diagram_has_the_papers_symbol_beside_each_class(circle, ax):
    places = {}
    for text in plot.diagram(circle, ax=ax).texts:
        places.setdefault(text.get_text(), text.get_position())
    for name, symbol in {
        "Dirac": r"\delta",
        "MeasureEmbedding": "P",
        "ObservableMap": "T",
        "StateProjection": r"\Pi_n^{\prime}",
        "ObservableProjection": r"\Pi_n",
        "QubitEncoding": r"\mathcal{W}_n",
        "QFT": r"\mathfrak{F}_{n,d}",
    }.items():
        assert places[name] == pytest.approx(np.add(places[f"${symbol}$"], (0.5, 0)), abs=0.15)
    assert {"TorusRotation", "StatisticalLevel", "RKHSQuantumSystem"} <= set(places)


def test_the_diagram_of_a_broken_system_says_so(ax):
    with qecd.unchecked():
        broken = qecd.embed(Oscillator(claimed=2), 2)
    assert any("✗ flow rotates the angles" in text for text in texts(plot.diagram(broken, ax=ax)))


def test_five_levels_of_one_register():
    panels = plot.levels(
        qecd.embed(TORUS, (2, 3)), (1, 2.5), 0.1, register=1, ax=Figure().subplots(1, 5)
    )
    angle = 2.5 + 0.2 * np.pi
    vector = dense.feature_vector([3], angle)
    assert panels[0].lines[1].get_xydata()[0] == pytest.approx(TORUS.evolve((1, 2.5), 0.1))
    assert np.array(panels[3].images[0].get_array()) == pytest.approx(
        np.outer(vector, vector.conj()).real
    )
    assert panels[4].patches[0].get_data().values == pytest.approx(dense.probabilities([3], angle))
    rkhs = panels[2].images[0].get_array()
    assert rkhs[10, 9] / rkhs[9, 9] == pytest.approx(np.cos(angle) * np.exp((1 - 2**0.25) / 8))


class Turns(ClassicalSystem):
    coordinates, frequencies = ("turns",), (1.0,)

    def to_angles(self, state):
        return 2 * np.pi * state

    def from_angles(self, angles):
        return angles / (2 * np.pi) % 1


def portrait(system, x, n_qubits=4, **options):
    with qecd.unchecked():
        embedding = qecd.embed(system, n_qubits)
    panel = plot.levels(embedding, x, ax=Figure().subplots(5), **options)[0]
    return (panel.get_xlabel(), panel.get_ylabel()), *(line.get_xydata() for line in panel.lines)


def test_the_classical_panel_is_the_pendulums_own_phase_portrait():
    names, orbit, point = portrait(pendulum := Pendulum(3.0), (3, 0), t=3)
    assert names == ("q", "p")
    assert orbit[:, 1] ** 2 / 2 - np.cos(orbit[:, 0]) == pytest.approx(-np.cos(3))
    assert point[0] == pytest.approx(pendulum.evolve((3, 0), 3), abs=1e-6)


@pytest.mark.parametrize(
    ("system", "x", "register", "names", "point"),
    [
        (CIRCLE, np.pi / 2, 0, ("cos θ", "sin θ"), (0, 1)),
        (Turns(), 0.25, 0, ("angle θ", "turns"), (np.pi / 2, 0.25)),
        (Kepler(), Kepler().initial_state, 0, ("x", "y"), Kepler().initial_state[:2]),
        (Product(Pendulum(1), Pendulum(2)), (1, 0, 2, 0), 1, ("q2", "p2"), (2, 0)),
    ],
)
def test_the_classical_panel_chooses_its_coordinates(system, x, register, names, point):
    labels, _, points = portrait(system, x, register=register)
    assert (labels, points[0]) == (names, pytest.approx(point, abs=1e-6))


@pytest.mark.filterwarnings("ignore:The record is short")
def test_five_levels_of_an_attractor_on_a_wide_register():
    lorenz = Lorenz63(duration=50)
    start = lorenz.near([-6, -7, 22])
    names, _, points = portrait(lorenz, start, n_qubits=14)
    assert names == ("x", "z")
    assert points == pytest.approx(np.array([c.x for c in start.components])[:, [0, 2]], abs=1e-6)


def test_five_levels_of_a_measure(circle):
    panels = plot.levels(circle, Mixture([VonMises(1, 5), Haar()]), ax=Figure().subplots(5))
    angles, density = panels[1].lines[0].get_data()
    assert (np.trapezoid(density, angles), angles[density.argmax()]) == pytest.approx(
        (1, 1), abs=0.01
    )


def test_outcomes_and_marginals():
    run = qecd.embed(TORUS, (3, 2)).run((1, 2.5), [0.3, 0], shots=None)
    expected = dense.probabilities((3, 2), (1, 2.5))
    over_time = plot.outcomes(run, register=1, ax=Figure().gca()).collections[0].get_array()
    assert np.array(over_time)[:, 0] == pytest.approx(expected.sum(axis=0))
    joint = plot.distribution(run, 1, ax=Figure().gca())
    assert np.array(joint.collections[0].get_array()) == pytest.approx(expected.T)
    assert joint.child_axes[1].patches[0].get_data().values == pytest.approx(expected.sum(axis=1))


def test_wide_outcomes_are_binned(ax):
    with qecd.unchecked():
        run = qecd.embed(CIRCLE, 80, preparation="hadamard").run(2.5, 0, backend="analytic")
    shares = plot.outcomes(run, ax=ax).collections[0].get_array()
    assert (shares.shape, shares.argmax()) == ((256, 1), int(256 * 2.5 / (2 * np.pi)))


def test_estimates_residuals_and_budgets(circle):
    estimate = circle.run(2.5, TIMES[::-1], shots=100, seed=1).estimate("exp(i θ)")
    drawn = plot.estimate(estimate, part="imag", ax=Figure().gca())
    assert drawn.lines[0].get_ydata() == pytest.approx(np.sin(2.5 + 2 * np.pi * TIMES))
    band = drawn.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((estimate.mean + 2 * estimate.stderr).imag.max())
    errors = plot.residuals(estimate, ax=Figure().gca()).lines[1].get_ydata()
    assert errors == pytest.approx((estimate.mean - estimate.exact).real[::-1])
    limit = circle.run(2.5, TIMES, shots=None).estimate(np.sin)
    total = plot.error_budget(circle.error_budget(np.sin, 2.5, TIMES), ax=Figure().gca()).lines[2]
    assert total.get_ydata() == pytest.approx(limit.mean - limit.exact)


def test_the_algebra(circle):
    kernel = Kernel(2)
    image = plot.structure_constants(kernel, bandwidth=1, ax=Figure().gca()).images[0].get_array()
    assert image[2, 7] == pytest.approx(kernel.structure_constant((-1, 1), (1, 0)))
    entries = plot.matrix(circle.observables[:2]("cos(θ)"), ax=Figure().gca()).images[0].get_array()
    assert np.array(entries) == pytest.approx(dense.self_adjoint([3], {(1,): 0.5, (-1,): 0.5}).real)
    heights = plot.kernel(Kernel(1, p=0.5, tau=1), ax=Figure().gca()).lines[0].get_ydata()
    j = np.arange(-3000, 3001)
    terms = np.exp(-np.sqrt(np.abs(j)))
    assert heights[-1] == pytest.approx(terms @ (-1.0) ** j / terms.sum())
    on_torus = plot.eigenfunctions(
        qecd.embed(TORUS, 6).spectrum("cos(θ1) - cos(θ2)"), ax=Figure().gca()
    )
    sizes = on_torus.collections[0].get_array()
    assert np.unravel_index(sizes[:-1, :-1].argmax(), (128, 128)) == (64, 0)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_users_kernel_is_drawn_with_its_own_weights_and_name(ax, dimension):
    (line,) = plot.kernel(Sobolev(dimension), ax=ax).lines
    gaps, heights = line.get_data()
    assert heights == pytest.approx(np.cosh(np.pi - gaps) / np.cosh(np.pi))
    assert line.get_label() == "Sobolev(order=1)"


def test_a_kernel_that_changes_sign_is_drawn_whole(ax):
    class Notched(Sobolev):
        def log_weight(self, j):
            return super().log_weight(j) - (j == 0)

    assert plot.kernel(Notched(1), ax=ax).lines[0].get_ydata()[-1] < 0
    assert plot.kernel(Kernel(1), ax=ax).get_yscale() == "linear"


def test_structure_constants_give_a_users_kernel_floats(ax):
    class Steep(Kernel):
        def log_weight(self, j):
            return -np.log1p(j**40)  # which integers cannot hold

    image = plot.structure_constants(Steep(1), bandwidth=2, ax=ax).images[0].get_array()
    assert image[4, 4] == pytest.approx((1 + 4**40) / (1 + 2**40) ** 2)


def test_orbits(ax):
    q, p = (
        plot.orbit(Oscillator(), (2, 0), TIMES, coordinates=("p", "q"), ax=ax)
        .lines[0]
        .get_data()[::-1]
    )
    assert (q, p) == (
        pytest.approx(2 * np.cos(1.3 * TIMES)),
        pytest.approx(-2.6 * np.sin(1.3 * TIMES)),
    )
    wrapped = plot.orbit(CIRCLE, 2.5, TIMES, ax=Figure().gca()).lines[0].get_ydata()
    assert np.isnan(wrapped).sum() == 1


@pytest.mark.parametrize(
    ("options", "slope"),
    [
        ({"n_qubits": [6, 8]}, 1 / 4),
        ({"n_qubits": 3, "shots": [10**4, 10**8], "readout": "debiased"}, 1 / 100),
    ],
)
def test_convergence(ax, options, slope):
    times = np.linspace(0, 1, 200)
    first, last = (
        plot.convergence(CIRCLE, np.sin, 2.5, times, ax=ax, **options).lines[0].get_ydata()
    )
    assert last / first == pytest.approx(slope, rel=0.25)


def test_bad_arguments(circle, ax):
    for attempt, message in [
        (lambda: plot.estimate(circle), "must be an Estimate"),
        (lambda: plot.kernel(Kernel(1), ax=3), "must be an Axes"),
        (lambda: plot.matrix(np.eye(2)), "State or an Operator"),
        (lambda: plot.levels(circle, 1, ax=ax), "five axes"),
        (lambda: plot.orbit(CIRCLE, 1, TIMES, coordinates=["x"], ax=ax), "must be 'theta1'"),
        (lambda: plot.structure_constants(Kernel(4), bandwidth=9), "smaller bandwidth"),
        (lambda: plot.convergence(CIRCLE, np.sin, 1, 0, n_qubits=3), "exactly one"),
    ]:
        with pytest.raises(qecd.InputError, match=message):
            attempt()


def test_users_text_stays_text_in_plots(ax):
    estimate = qecd.Estimate(HOSTILE, *[TIMES] * 4)
    system = type("Mine", (Oscillator,), {"coordinates": (HOSTILE, "$")})()
    with qecd.unchecked():
        named = model(2, feature=type(HOSTILE, (FeatureMap,), {}))
    for panel in (
        plot.estimate(estimate, ax=ax),
        plot.orbit(system, (2, 0), TIMES, ax=Figure().gca()),
        plot.diagram(named, ax=Figure().gca()),
    ):
        assert ElementTree.fromstring(figures.render(panel.figure, "svg")).tag.endswith("svg")
    assert ax.get_ylabel().split() == HOSTILE.split()


def test_users_text_stays_text_in_notebooks():
    system = type(HOSTILE, (Oscillator,), {"coordinates": (HOSTILE, "p")})()
    embedding = model(2, system=system, feature=type(HOSTILE, (FeatureMap,), {}))
    estimate = qecd.Estimate(HOSTILE, *[TIMES] * 4)
    for value in (
        system,
        embedding,
        embedding.states,
        embedding.states[0],
        embedding.check(),
        estimate,
    ):
        page = value._repr_html_()
        assert html.escape(HOSTILE) in page
        assert "<img" not in page


def test_maps_show_their_formula_and_levels_their_parts(circle):
    for step in (*circle.states, *circle.observables):
        for shown in (str(step), html.unescape(step._repr_html_())):
            assert all(text in shown for text in (step.display_name(), "↦", "Eq. ("))
        assert all(part in step.target._repr_html_() for part in ("states", "dynamics"))
    assert str(circle.states[2]) == (
        "StateProjection: RKHSQuantumSystem → MatrixMechanics; ρ ↦ Πₙ ρ Πₙ / tr(Πₙ ρ), Eq. (43)"
    )
    assert "in place of x ↦" in str(chains(3, feature=ShiftedFeatureMap)[0][0])
    assert len(repr(circle.states).splitlines()) == 2 + len(circle.states)
    assert circle.check()._repr_html_().count("<tr>") == 1 + len(circle.check())
