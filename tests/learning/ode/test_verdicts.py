"""A refusal names the true cause: the function, the integration, or the orbit."""

import math

import numpy as np
import pytest
from odes import on_torus, van_der_pol
from populations import predator_and_prey
from scipy.optimize import fsolve

import qecd


def counted(fun):
    def wrapper(t, y):
        wrapper.calls += 1
        return fun(t, y)

    wrapper.calls = 0
    return wrapper


def neuron(t, y):
    if y[0] >= 30:
        y[0], y[1] = -65, y[1] + 8
    return 0.04 * y[0] ** 2 + 5 * y[0] + 150 - y[1], 0.02 * (0.2 * y[0] - y[1])


def timer(t, y):
    y[0] %= 1
    return [1.5]


def ball(t, y):
    if y[0] < 0 and y[1] < 0:
        y[1] *= -1
    return y[1], -9.8


def bolus(t, y):
    if abs(t % 24 - 8) < 0.01:
        y[0] += 10
    return -0.2 * y


@pytest.mark.parametrize(
    ("fun", "y0", "period"),
    [(neuron, [-65, -13], None), (timer, [0], None), (ball, [1, 0], None), (bolus, [0], 24)],
)
def test_a_reset_is_named_at_once(fun, y0, period):
    fun = counted(fun)
    with pytest.raises(qecd.InputError, match=r"changed its argument.*reset is no ODE"):
        qecd.from_ode(fun, y0, period=period)
    assert fun.calls < 6000


class Thermostat:
    is_on = True

    def __call__(self, t, y):
        self.is_on = y[0] < (21 if self.is_on else 19)
        return (30 if self.is_on else 10) - y


class Latch:
    mu = 1

    def __call__(self, t, y):
        self.mu = 3 if t > 50 else self.mu
        return van_der_pol(self.mu)(t, y)


class Noisy:
    rng = np.random.default_rng(0)

    def __call__(self, t, y):
        return y[1], 0.01 * self.rng.normal() - y[0]


@pytest.mark.parametrize(
    ("kind", "y0", "most"),
    [(Thermostat, [20], 1000), (Noisy, [1, 0], 100), (Latch, [2, 0], 40_000)],
)
def test_a_memory_is_named(kind, y0, most):
    fun = counted(kind())
    with pytest.raises(qecd.InputError, match="depends on its earlier calls"):
        qecd.from_ode(fun, y0)
    assert fun.calls < most


def wrapping(turn):
    def fun(t, y):
        y[0] %= turn
        return y[1], -np.sin(math.tau * y[0] / turn) * turn / math.tau

    return fun


def clipping(t, y):
    y[y < 0] = 0
    return y * predator_and_prey(8)(*y)


def never_firing(t, y):
    if y[0] > 30:
        y[0] = -65
    return van_der_pol(1)(t, y)


class WarmStart:
    root = 0.3

    def __call__(self, t, y):
        self.root = fsolve(
            lambda r: r**3 + r - y[0] ** 3 - y[0], self.root + 0.01, xtol=1e-12, full_output=True
        )[0][0]
        return y[1], -self.root


@pytest.mark.parametrize(
    ("fun", "y0", "angles", "period"),
    [
        (wrapping(math.tau), [0, 2.5], ["y1"], 3.19248444),
        (wrapping(math.tau), [3, 0], [], 16.15553937),
        (wrapping(360), [math.degrees(3), 0], [], 16.15553937),
        (clipping, [1, 1], [], 90.0830),
        (never_firing, [2, 0], [], 6.66328686),
        (WarmStart(), [0, 1], [], math.tau),
    ],
    ids=["winding", "swinging", "degrees", "clip", "reset out of reach", "warm start"],
)
def test_harmless_habits_go_on_working(fun, y0, angles, period):
    system = qecd.from_ode(counted(fun), y0, angles=angles)
    assert math.tau / system.frequencies[0] == pytest.approx(period, rel=1e-6)


def test_a_real_bound_on_the_argument_is_warned_of():
    def fun(t, y):
        y[0] = max(y[0], -1.5)
        return van_der_pol(1)(t, y)

    with pytest.warns(UserWarning, match="changes y1 in its argument"):
        qecd.from_ode(fun, [1, 0])


def kicked_by_its_angle(width):
    return lambda t, y: (1, 0.1 - 0.3 * y[1] + (2 < y[0] % math.tau < 2 + width) / width)


@pytest.mark.parametrize("width", [0.01, pytest.param(0.003, marks=pytest.mark.slow)])
def test_a_pulse_that_steps_miss_is_no_chaos_and_no_torus(width):
    with pytest.raises(
        qecd.NotQuasiperiodicError, match=r"integration cannot be trusted.*max_step"
    ):
        qecd.from_ode(kicked_by_its_angle(width), [0, 0.3], angles=["y1"], chaos=True)


@pytest.mark.slow
def test_with_max_step_it_is_a_cycle():
    system = qecd.from_ode(kicked_by_its_angle(0.01), [0, 0.3], angles=["y1"], max_step=0.005)
    kick = -math.expm1(-0.003) / 0.003 / -math.expm1(-0.3 * math.tau)
    assert on_torus(system, [3.01])[1] == pytest.approx(1 / 3 + kick * math.exp(-0.3), rel=1e-5)


def test_a_torus_whose_pulse_every_long_step_misses_is_not_given():
    def fun(t, y):
        return y[1], -y[0], 1 - y[2] + 100 * (0 < y[0] < 0.03 and y[1] > 0) * 0.01

    with pytest.raises(qecd.NotQuasiperiodicError, match="integration cannot be trusted"):
        qecd.from_ode(fun, [1, 0, 1], max_evaluations=10**6)


def test_a_blow_up_that_a_second_integration_does_not_meet():
    def fun(t, y):
        fun.calls += 1
        if fun.calls == 5000:  # as if one long step had left the domain
            raise OverflowError
        return van_der_pol(1)(t, y)

    fun.calls = 0
    with pytest.raises(qecd.NotQuasiperiodicError, match=r"integration.*does not blow up"):
        qecd.from_ode(fun, [2, 0])


def test_dry_friction_is_no_blow_up():
    with pytest.raises(qecd.NotQuasiperiodicError, match=r"cannot get past y = \[-0.2, .*slide"):
        qecd.from_ode(lambda t, y: (y[1], -y[0] - 0.3 * np.sign(y[1])), [2, 0])
