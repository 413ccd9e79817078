"""Faults that only far times show are found, and a solver's error is not taken for one."""

import math

import numpy as np
import pytest
from scipy.integrate import odeint, solve_ivp

import qecd
from qecd.levels import ClassicalSystem, TorusRotation
from qecd.systems import HarmonicOscillator, Pendulum, Product


class Circle(ClassicalSystem):
    coordinates = ("theta",)
    to_angles = from_angles = TorusRotation.to_angles


class Kicked(Circle):
    """Arnold's circle map, with a rotation between its steps."""

    def __init__(self, radians_a_step=5.0, step=1.0, kick=0.9, tolerance=0.0):
        self.frequencies, self.tolerance = (radians_a_step / step,), tolerance
        self.step, self.kick = step, kick

    def flow(self, state, t):
        steps, rest = divmod(t, self.step)
        for _ in range(int(steps)):
            state = state + self.frequencies[0] * self.step + self.kick * np.sin(state)
        return state + self.frequencies[0] * rest


def with_flow(base, flow, *parameters, **members):
    return type("Mine", (base,), {"flow": flow, **members})(*parameters)


def by_runge_kutta(steps):
    def flow(self, x, t):
        def rate(y):
            return np.array(self.vector_field(y))

        h = t / steps(t)
        for _ in range(steps(t)):
            a = rate(x)
            b = rate(x + h / 2 * a)
            c = rate(x + h / 2 * b)
            x = x + h / 6 * (a + 2 * b + 2 * c + rate(x + h * c))
        return x

    return flow


def by_solve_ivp(tolerance, method="DOP853"):
    def flow(self, x, t):
        options = {"method": method, "rtol": tolerance, "atol": tolerance}
        return solve_ivp(lambda _, y: self.vector_field(y), (0, t), x, **options).y[:, -1]

    return flow


def by_odeint(self, x, t):
    """It gives up after 500 steps, with a warning."""
    return odeint(lambda y, _: self.vector_field(y), x, [0, t], rtol=1e-12, atol=1e-12)[-1]


def by_taylor_series(self, x, t):
    z = (x[0] + 1j * x[1]) * sum((-1j * t) ** k / math.factorial(k) for k in range(32))
    return z.real, z.imag


def by_table(self, x, t):
    return x + np.interp(t, [0, 20], [0, 20])


def only_until_ten(self, x, t):
    assert t < 10
    return x + t


@pytest.fixture
def unhurried(monkeypatch):
    """Climb to the farthest time, as a fast machine would."""
    monkeypatch.setattr("qecd.levels.far_times._DEAR", math.inf)


@pytest.mark.parametrize("step", [1e-9, 1.0, 86400.0])
@pytest.mark.parametrize(
    "options", [{}, {"radians_a_step": 300}, {"kick": 1e-6}, {"tolerance": 0.01}], ids=str
)
def test_a_step_past_the_first_turn_is_found(step, options):
    with pytest.raises(qecd.CommutationError, match="first step") as caught:
        qecd.embed(Kicked(step=step, **options), 3)
    assert f"at t = {step:.3g}. " in str(caught.value)


def test_a_step_is_found_in_a_product_with_a_far_quicker_part():
    report = qecd.check_system(Product(TorusRotation([1e6]), Product(Pendulum(), Kicked(50))))
    assert "flow of Kicked jumps" in report[-1].reason


def test_a_step_is_found_in_the_turns_of_the_slowest_angle():
    def flow(self, x, t):
        return x + t * np.array(self.frequencies) + [0, 0.1 * (t // 1)]

    system = with_flow(Circle, flow, coordinates=("a", "b"), frequencies=(1e4, 5.0))
    assert "first step" in qecd.check_system(system)[-1].reason


def test_a_step_that_is_right_within_the_tolerance_passes():
    assert qecd.check_system(Kicked(kick=0)).ok
    assert qecd.check_system(Kicked(kick=1e-3, tolerance=1e-3)).ok


@pytest.mark.parametrize("rate", [1e-7, 1.3, 1e9])
@pytest.mark.parametrize(("size", "power"), [(1e-11, 2), (-1e-12, 3), (1e-14, 4)])
def test_a_slow_drift_is_refused_unless_a_tolerance_is_stated(rate, size, power):
    def flow(self, x, t):
        return x + rate * t + size * (rate * t) ** power

    assert "drifts" in qecd.check_system(with_flow(Circle, flow, frequencies=(rate,)))[-1].reason
    assert qecd.check_system(with_flow(Circle, flow, frequencies=(rate,), tolerance=1e-9)).ok


@pytest.mark.parametrize(
    ("flow", "quiet", "loud"),
    [
        (lambda self, x, t: x + t * (1 + 1e-10), 1e3, 1e5),
        (lambda self, x, t: x + t + 1e-5 * max(0, t - 30), 29, 60),
    ],
    ids=["a frequency of ten digits", "a drift that sets in late"],
)
def test_a_drift_that_may_be_harmless_warns_only_the_runs_that_it_harms(flow, quiet, loud):
    model = qecd.embed(with_flow(Circle, flow, frequencies=(1.0,)), 2)
    model.run(1, [quiet], backend="analytic")
    with pytest.warns(qecd.HorizonWarning, match="apart"):
        model.run(1, [loud], backend="analytic")


def test_a_drift_that_the_rounding_of_the_start_explains_passes():
    def flow(self, x, t):
        radius = np.hypot(*x)
        z = (x[0] + 1j * x[1]) * np.exp(-1j * t * (1 + 2e5 * (radius - 1 + 2e-16)))
        return z.real, z.imag

    assert qecd.check_system(with_flow(HarmonicOscillator, flow)).ok


def test_probe_times_of_ones_own_are_the_only_ones():
    system = with_flow(Kicked, Kicked.flow, probe_times=lambda self: [0.1, 0.9])
    assert qecd.check_system(system).ok


@pytest.mark.usefixtures("unhurried")
@pytest.mark.parametrize(
    "system",
    [
        pytest.param(with_flow(Pendulum, by_solve_ivp(1e-11), 2.0), marks=pytest.mark.slow),
        with_flow(Pendulum, by_solve_ivp(1e-4, "RK45"), 2.0, tolerance=0.01),
        with_flow(Pendulum, by_odeint),
        with_flow(Pendulum, by_runge_kutta(lambda t: 50), tolerance=1e-4),
        pytest.param(
            with_flow(HarmonicOscillator, by_runge_kutta(lambda t: 1 + int(t / 0.01))),
            marks=pytest.mark.slow,
        ),
        with_flow(HarmonicOscillator, by_taylor_series),
        with_flow(Circle, by_table, frequencies=(1.0,)),
        with_flow(Circle, only_until_ten, frequencies=(1.0,)),
    ],
    ids=["tight", "loose", "odeint", "50 steps", "steps of 0.01", "series", "table", "raises"],
)
def test_a_flow_that_is_inexact_at_far_times_passes(system):
    report = qecd.check_system(system)
    assert report.ok, report


def test_a_dear_flow_is_not_followed_far(monkeypatch):
    spent = [0.0]

    def flow(self, x, t):
        spent.append(t)
        return x + t

    monkeypatch.setattr("time.thread_time", lambda: sum(spent))
    assert qecd.check_system(with_flow(Circle, flow, frequencies=(1.0,))).ok
    assert max(spent) == 9.8


@pytest.mark.parametrize("tolerance", [0, 1e-3])
def test_a_run_past_a_step_that_no_check_reached_warns(tolerance):
    late = Kicked(radians_a_step=5000, tolerance=tolerance)
    for system, x in [(late, [1]), (Product(TorusRotation([1]), late), [0, 1])]:
        model = qecd.embed(system, 2)
        model.run(x, [0.99], backend="analytic")
        with pytest.warns(qecd.HorizonWarning, match="flow of Kicked .* 0.[78] apart") as caught:
            model.run(x, [0, 1], backend="analytic")
        assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("system", "t"),
    [
        (with_flow(Circle, lambda self, x, t: x + 0.1 * t * 13, frequencies=(1.3,)), 1e14),
        (with_flow(Circle, only_until_ten, frequencies=(1.0,)), 1e3),
        (with_flow(Pendulum, by_runge_kutta(lambda t: 400)), 50),
    ],
    ids=["rounding", "raises", "400 steps"],
)
def test_a_run_of_a_right_flow_is_quiet(system, t):
    qecd.embed(system, 2).run(system.from_angles(np.ones(1)), [t], backend="analytic")
