import builtins

import numpy as np
import pytest
from diagram import CIRCLE, TORUS
from scipy import stats

import qecd
from qecd.algebra.expression import parse_number

X, Y = 0.7, 2.1


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sin(theta1) * cos(theta2)", np.sin(X) * np.cos(Y)),
        ("  sin( θ1 )cos (θ2)\n", np.sin(X) * np.cos(Y)),
        ("θ₁ + θ_2 + theta_1", 2 * X + Y),
        ("1 + 2 * theta1^2", 1 + 2 * X**2),
        ("-theta1^2", -(X**2)),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("sin(θ1)²", np.sin(X) ** 2),
        ("2π", 2 * np.pi),
        ("2πθ2", 2 * np.pi * Y),
        ("3√2 π", 3 * np.sqrt(2) * np.pi),
        ("√(θ1 + 1)", np.sqrt(X + 1)),
        ("2 (1 + θ1)(θ2 − 1)", 2 * (1 + X) * (Y - 1)),
        ("1/2 + 3θ1", 0.5 + 3 * X),
        ("2 × 3 · 4 ÷ 8", 3),
        ("2e3 + 2e", 2000 + 2 * np.e),
        ("010 + .5 + 1.", 11.5),
        ("np.sin(theta1) + math.pi", np.sin(X) + np.pi),
        ("exp(i θ1) + exp(2j*θ2)", np.exp(1j * X) + np.exp(2j * Y)),
        ("im(exp(i θ1))", np.sin(X)),
        ("atan2(θ1, θ2) + max(θ1, 1) + ln(θ2)", np.arctan2(X, Y) + 1 + np.log(Y)),
        ("(" * 100 + "θ1" + ")" * 100, X),
    ],
)
def test_what_people_type(text, value):
    assert TORUS.expectation(text, (X, Y)) == pytest.approx(value)


def test_theta_alone_names_the_circles_angle():
    assert CIRCLE.expectation("θ + theta + theta1", X) == pytest.approx(3 * X)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sin(x)", "'x' is unknown.*theta1, theta2"),
        ("sin(theta)", "Did you mean theta"),
        ("Sin(theta1)", "Did you mean sin"),
        ("theta3", "unknown"),
        ("9**9**9", "too large"),
        ("theta1 + 1/0", "not finite"),
        ("1e999", "not finite"),
        ("sqrt(-1)", "not finite"),
        ("nan", "unknown"),
        ("(" * 1000 + "1" + ")" * 1000, "nested"),
        ("sin(" * 1000 + "1" + ")" * 1000, "nested"),
        ("-" * 1000 + "1", "nested"),
        ("-" * 4900 + "1", "nested"),
        ("1" + "+1" * 2400, "nested"),
        ("2" + "^2" * 1000, "nested"),
        ("1" * 10**6, "too long"),
        ("", "empty"),
        ("1 +", "missing"),
        ("sin(theta1", "missing"),
        ("1)", "missing"),
        ("()", "misplaced"),
        ("1,5", "Decimals take a point"),
        ("1 000", "write the operator"),
        ("1/2π", "write the operator"),
        ("e^2θ1", "write the operator"),
        ("sin θ1", r"sin\(...\)"),
        ("sin^2(θ1)", "needs brackets"),
        ("θ²", "ambiguous"),
        ("sin(1, 2)", "takes 1"),
        ("sin(*theta1)", "misplaced"),
        ("sin(**theta1)", "misplaced"),
        ("atan2(i, theta1)", "real arguments"),
        ("__import__('os')", "unknown"),
        ("theta1.real", "not allowed"),
        ("theta1[0]", "not allowed"),
        ("lambda: 1", "unknown"),
        ("'text'", "not allowed"),
        ("1\x00", "not allowed"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_bad_expressions_get_a_short_clear_error(text, message):
    with pytest.raises(qecd.InputError, match=message) as caught:
        TORUS.as_observable(text)
    assert len(str(caught.value)) < 500


def test_text_never_reaches_eval(monkeypatch):
    for name in ("eval", "exec"):
        monkeypatch.setattr(builtins, name, None)
    value = parse_number("3*sqrt(2)*pi")
    monkeypatch.undo()
    assert value == 3 * np.sqrt(2) * np.pi


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("θ1 < θ2", 1),
        ("θ1>θ2", 0),
        ("θ1 < 0.7", 0),
        ("θ1 ≤ 0.7", 1),
        ("θ1 >= 0.7", 1),
        ("θ1 == 0.7", 1),
        ("θ1 ≠ 0.7", 0),
        ("θ2 == 3θ1", 1),  # though not in floats
        ("1e-20 θ1 == 1e-20 θ2", 0),
        ("0 < θ1 < 1 < θ2", 1),
        ("0 < θ2 < 2", 0),  # from left to right, (0 < θ2) < 2 would hold
        ("θ1 + 1 > θ2 - 1", 1),
        ("θ1<-1", 0),
        ("1/2 < 2θ1", 1),
        ("(θ1 > 0) + (θ2 > 0)", 2),
        ("-(θ1 > 0) - (θ2 > 0)(θ2 > 1)", -2),
        ("max(θ1 > 1, θ2 > 1) θ2", Y),
    ],
)
def test_a_comparison_is_1_or_0(text, value):
    assert TORUS.expectation(text, (X, Y)) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("θ1 = 1", "Compare with =="),
        ("θ1 > 0 and θ2 > 0", "multiply them"),
        ("(θ1 > 0) | (θ2 > 0)", "max"),
        ("θ1 <> 1", "misplaced"),
        ("θ1 << 1", "misplaced"),
        ("exp(i θ1) > 0", "comparison needs real"),
        ("sqrt(θ1 - 1) > 0", "not finite"),
    ],
)
def test_a_comparison_with_no_meaning_is_refused(text, message):
    with pytest.raises(qecd.InputError, match=message):
        TORUS.expectation(text, (X, Y))


@pytest.mark.parametrize("text", ["sin(θ) > 0", "1 < θ < 1.000001"])
def test_the_modes_of_an_event_come_with_a_warning_however_rare_it_is(text):
    with pytest.warns(qecd.ResolutionWarning, match='readout="plain"'):
        assert CIRCLE.as_observable(text).modes


def test_the_probability_of_an_event_under_a_measure_needs_no_modes():
    model, times = qecd.embed(TORUS, 4), np.array([0.0, 0.2])
    event = "(cos(θ1) > cos(1)) (cos(θ2) > cos(0.5))"

    def exact(start):
        return model.run(start, times, seed=1, backend="analytic").estimate(event).exact

    assert exact(qecd.levels.Haar()) == pytest.approx(0.5 / np.pi**2, abs=3e-4)
    law = stats.vonmises(4, loc=np.outer(times, TORUS.frequencies))
    chances = (law.cdf([1, 0.5]) - law.cdf([-1, -0.5])).prod(axis=1)
    assert exact(qecd.levels.VonMises([0, 0], 4)) == pytest.approx(chances, abs=3e-4)
