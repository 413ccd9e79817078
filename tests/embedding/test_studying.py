"""What a student types while exploring a model."""

import pydoc
import re

import dense
import numpy as np
import pytest
from diagram import CIRCLE, Oscillator, chains, torus

import qecd
from qecd import levels

MODEL = qecd.embed(CIRCLE, 3, tau=0.5)


def test_the_levels_by_name():
    names = ("statistical", "rkhs", "matrices", "computer")
    for name, step in zip(names, MODEL.states, strict=False):
        assert getattr(MODEL, name) is step.target
    assert MODEL.kernel == qecd.algebra.Kernel(1, tau=0.5)


def test_levels_that_a_chain_skips_or_does_not_reach():
    states, observables = chains(3)
    short = qecd.Embedding(states[:2], observables[:2])
    assert short.statistical == levels.StatisticalLevel(CIRCLE)
    assert short.matrices is states[1].target
    with pytest.raises(qecd.CompositionError, match="no QuantumComputer"):
        short.computer  # noqa: B018


@pytest.fixture(scope="module", params=[[3], [2, 3]], ids=str)
def finite(request):
    """A level, a state and two operators, each with its matrix from the dense reference."""
    widths, d = request.param, len(request.param)
    model = qecd.embed(torus(d), widths)
    x, xi = [2.5] * d, dense.feature_vector(widths, [2.5] * d)
    pairs = [(model.states[:3](x), np.outer(xi, xi.conj()))]
    for k, c in ((1, 0.5j), (2, 0.3)):
        modes = {(k,) * d: c, (-k,) * d: np.conj(c)}
        operator = model.observables[:2](qecd.Observable.from_modes(modes))
        pairs.append((operator, dense.self_adjoint(widths, modes)))
    return model.matrices, pairs


@pytest.mark.parametrize(
    "formula",
    [
        lambda rho, a, b: rho,
        lambda rho, a, b: a + b,
        lambda rho, a, b: np.float64(2) * a - b / 4j,
        lambda rho, a, b: sum([a, -b, a]),
        lambda rho, a, b: a @ b - b @ a + a,
        lambda rho, a, b: np.trace(rho @ a),
        lambda rho, a, b: rho @ rho,
        lambda rho, a, b: np.linalg.eigvalsh(a),
        lambda rho, a, b: np.asarray(b) @ a - np.asarray(a) - b + a @ np.asarray(rho),
    ],
)
def test_finite_states_and_operators_act_as_their_matrices(finite, formula):
    lazy, matrices = zip(*finite[1], strict=True)
    assert np.asarray(formula(*lazy)) == pytest.approx(formula(*matrices), abs=1e-12)


def test_a_variance_from_products_that_stay_on_their_level(finite):
    level, ((rho, density), (a, matrix), _) = finite
    assert isinstance(np.float64(2) * a, levels.Operator)
    assert level.expectation(a**2, rho) == pytest.approx(np.trace(density @ matrix @ matrix))


def test_sums_stay_lazy_on_the_rkhs():
    sine, cosine = MODEL.observables[0]("sin(theta)"), MODEL.observables[0]("cos(theta)")
    mean = MODEL.rkhs.expectation(2 * sine - cosine, MODEL.states[:2](0.4))
    assert mean == pytest.approx(2 * np.sin(0.4) - np.cos(0.4))


def test_arithmetic_that_means_nothing_is_refused():
    infinite, matrix, on_qubits = (MODEL.observables[:k](np.sin) for k in (1, 2, 3))
    for attempt, message in [
        (lambda: matrix * matrix, "A @ B"),
        (lambda: matrix + on_qubits, "same space"),
        (lambda: matrix @ infinite, "same space"),
        (lambda: np.asarray(infinite), "infinite"),
        (lambda: matrix**0.5, "whole number"),
    ]:
        with pytest.raises(qecd.InputError, match=message):
            attempt()


@pytest.mark.parametrize(
    "f",
    [
        CIRCLE.as_observable("sin(theta)"),
        qecd.Observable.from_modes({1: -0.5j, -1: 0.5j}),
        qecd.Observable(np.sin, 1),
    ],
)
@pytest.mark.parametrize(
    "formula",
    [
        lambda f: f / 2,
        lambda f: f / 2j + f**2,
        lambda f: f**0 + f**7,
        lambda f: 1 / (2 + f),
        lambda f: f / (3 - f) ** 0.5,
        lambda f: (2 + f) ** -2,
    ],
)
def test_observables_divide_and_take_powers_pointwise(f, formula):
    angles = np.linspace(0, 6, 7)
    assert formula(f)(angles) == pytest.approx(formula(np.sin(angles)))


def test_a_series_stays_exact_at_any_wavenumber():
    wave = qecd.Observable.from_modes({10**6: 1, -(10**6): 1})
    assert (wave**2 / 4).modes == {(-2 * 10**6,): 0.25, (0,): 0.5, (2 * 10**6,): 0.25}


def test_the_norm_of_a_function_given_directly():
    kernel = qecd.algebra.Kernel(1)
    assert kernel.norm(qecd.Observable(np.sin, 1)) == pytest.approx(np.exp(1 / 8) / np.sqrt(2))
    with pytest.raises(qecd.InputError, match="one number for each point"):
        qecd.Observable(np.sin, 2)(0, 1)


@pytest.mark.parametrize("formula", [lambda f: f / 0, lambda f: (f**0.5)(4), lambda f: (1 / f)(0)])
def test_a_quotient_or_power_that_is_not_finite_is_refused(formula):
    with pytest.raises(qecd.InputError, match="finite"):
        formula(CIRCLE.as_observable("sin(theta)"))


class Integrated(Oscillator):
    flow = levels.ClassicalSystem.flow

    def vector_field(self, state):
        return state[1], -(self.omega**2) * state[0]


@pytest.mark.parametrize("system", [Oscillator(), Integrated()], ids=["flow", "vector field"])
@pytest.mark.parametrize("times", [0.3, [0.3], [2, -1, 0, 2, -30, 0.5], [[0, 1], [2, 3]], []])
def test_an_orbit_from_an_array_of_times(system, times):
    phase = 1.3 * np.array(times)
    truth = np.stack([2 * np.cos(phase), -2.6 * np.sin(phase)], axis=-1)
    assert system.evolve([2, 0], times) == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize(
    ("mistake", "hint"),
    [
        (lambda: MODEL.states[2] >> MODEL.states[1], "write MeasureEmbedding >> StateProjection"),
        (lambda: MODEL.states[2:4] >> MODEL.states[:2], "reverse order"),
        (lambda: MODEL.states[1] >> MODEL.states[3], "Put a map between"),
        (lambda: MODEL.states[2] @ MODEL.states[1], "write MeasureEmbedding >> StateProjection"),
        (lambda: MODEL.states[0] @ 2.5, "Call it"),
        (lambda: MODEL.rkhs.evolve(MODEL.observables[0](np.sin), 1), "Use evolve_observable"),
        (lambda: MODEL.computer.evolve(MODEL.observables[:3](np.sin), 1), "Use evolve_observable"),
        (lambda: MODEL.statistical.evolve(np.sin, 1), "Use evolve_observable"),
        (lambda: MODEL.system.evolve("sin(theta)", 1), "Use evolve_observable"),
        (lambda: MODEL.rkhs.evolve_observable(MODEL.states[:2](2.5), 1), r"Use evolve\."),
    ],
)
def test_a_common_mistake_gets_the_hint_that_fits(mistake, hint):
    with pytest.raises(qecd.QECDError, match=hint):
        mistake()


def test_walsh_coefficients_can_be_read():
    assert repr(MODEL.computer.walsh).endswith(
        ": -15.708 Z2 - 6.28319 Z1 - 3.14159 Z0 = pi (-5 Z2 - 2 Z1 - 1 Z0)>"
    )
    expansion = qecd.algebra.WalshExpansion
    assert repr(expansion.from_diagonal([4, -2, -2, 4])).endswith(": 3 Z0 Z1 + 1>")
    assert repr(expansion.from_diagonal([0, 0])).endswith(": 0>")
    wide = repr(expansion.for_torus([1e10], 1024))
    assert ": -4.49423e+317 Z1023 - " in wide
    assert wide.endswith(" + 1012 more>")


def test_help_shows_annotations_as_they_were_written():
    modules = [
        qecd,
        qecd.algebra,
        qecd.koopman,
        levels,
        qecd.maps,
        qecd.systems,
        qecd.plot,
        qecd.testing,
    ]
    public = [getattr(module, name) for module in modules for name in module.__all__]
    pages = {x.__name__: pydoc.plain(pydoc.render_doc(x)) for x in public if callable(x)}
    assert "times: 'ArrayLike'" in pages["Embedding"]
    assert [name for name, page in pages.items() if re.search(r"numpy\.(_typ|dtype)", page)] == []
