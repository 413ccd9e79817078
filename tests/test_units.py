"""No verdict, and no relative error, depends on the unit of any coordinate or of time."""

import math

import numpy as np
import odes
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from odes import forecast, solution, van_der_pol

import qecd
from qecd.systems import CoupledOscillators, HarmonicOscillator, Kepler, Pendulum

pytestmark = pytest.mark.filterwarnings("ignore::qecd.ResolutionWarning")
FACTOR = st.floats(-20, 20).map(lambda exponent: 10.0**exponent)
FACTORS = st.lists(FACTOR, min_size=4, max_size=4).map(np.array)
GM = 1.32712440018e20


def is_accepted(system, x):
    try:
        system.as_state(x)
    except qecd.InputError:
        return False
    return True


def tells_its_orbit_from_others(system):
    x = system.from_angles(0.9 * np.arange(1, system.dimension + 1))
    nudged = x * (1 + 1e-4 * np.eye(len(x)))
    return is_accepted(system, x * (1 + 1e-13)) and not any(is_accepted(system, y) for y in nudged)


READY_MADE = {
    "oscillator": lambda a, b, time: HarmonicOscillator(1 / time, a),
    "pendulum": lambda a, b, time: Pendulum(2.0, 1 / time),
    "Kepler": lambda a, b, time: Kepler(0.3, a, a**3 / time**2),
    "chain": lambda a, b, time: CoupledOscillators(
        masses=[b, 2 * b], stiffness=np.array([[2, -1], [-1, 2]]) * b / time**2, positions=[a, 0]
    ),
}


@pytest.mark.parametrize("name", READY_MADE)
@settings(max_examples=8)
@given(FACTOR, FACTOR, FACTOR)
def test_a_ready_made_system(name, a, b, time):
    plain, system = READY_MADE[name](1, 1, 1), READY_MADE[name](a, b, time)
    assert qecd.check_system(system).ok
    assert tells_its_orbit_from_others(system)
    ours = system.evolve(system.initial_state, time * np.arange(1, 4))
    theirs = plain.evolve(plain.initial_state, np.arange(1, 4))
    assert ours / ours[0] == pytest.approx(theirs / theirs[0], rel=1e-9)


class Ellipse(qecd.levels.ClassicalSystem):
    """q and p turn, w is their product, and z stays at zero, though they drive it."""

    coordinates = ("q", "p", "w", "z")

    def __init__(self, units, time, slip=0.0):
        self.units, self.frequencies, self.slip = units, (1 / time,), slip

    def to_angles(self, state):
        return np.arctan2(state[..., 1:2] / self.units[1], state[..., :1] / self.units[0])

    def from_angles(self, angles):
        q, p = np.cos(angles), np.sin(angles)
        return np.concatenate([q, p, q * p, 0 * q], axis=-1) * self.units

    def vector_field(self, state):
        q, p, w, z = state / self.units
        rates = -p, q, (q * q - p * p) * (1 + self.slip), q * p - w - z
        return np.array(rates) * self.units * self.frequencies[0]


@pytest.mark.slow
@settings(max_examples=12)
@given(FACTORS, FACTOR)
def test_a_subclass(units, time):
    system = Ellipse(units, time)
    assert qecd.check_system(system).ok
    assert not qecd.check_system(Ellipse(units, time, slip=1e-4)).ok
    assert is_accepted(system, units * [1, 0, 1e-14, 1e-14])
    assert not any(is_accepted(system, units * ([1, 0, 0, 0] + 1e-5 * e)) for e in np.eye(4)[2:])
    mean = forecast(system, 4, time * np.arange(3), "w", units * [1, 0, 0, 0]).mean
    assert mean / units[2] == pytest.approx(np.sin(2 * np.arange(3)) / 2, abs=1e-9)


def rescaled(fun, y0, units, time, period=None, angles=(), **options):
    units = np.array([1 if f"y{k + 1}" in angles else u for k, u in enumerate(units[: len(y0)])])
    system = qecd.from_ode(
        lambda t, y: np.multiply(fun(t / time, y / units), units / time),
        y0 * units,
        period=period and period * time,
        angles=angles,
        **options,
    )
    return system, units


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fun", "y0", "options"),
    [
        (van_der_pol(1), [0.1, 0], {}),
        (odes.pendulum, [2, 0], {}),
        (odes.pendulum, [0, 2.5], {"angles": ["y1"]}),
        (odes.duffing, [0, 0], {"period": math.tau / 1.2}),
        pytest.param(odes.coupled_van_der_pol, [1, 0, 1, 0], {}, marks=pytest.mark.slow),
    ],
    ids=["cycle", "conservative", "winding", "forced", "torus"],
)
@settings(max_examples=5)
@given(FACTORS, FACTOR)
def test_a_found_system(fun, y0, options, units, time):
    system, units = rescaled(fun, y0, units, time, **options)
    times = 250 + np.arange(3.0)
    truth = solution(fun, y0, times)[1]
    mean = forecast(system, [7] * system.dimension, time * times, "y2").mean / units[1]
    assert system.tolerance < 1e-5
    assert mean == pytest.approx(truth, abs=np.abs(truth).max() * (1e-8 + system.tolerance))
    assert tells_its_orbit_from_others(system)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fun", "y0", "verdict"),
    [
        (odes.lorenz, [1, 1, 1], "chaotic"),
        (lambda t, y: (y[1], -y[0] - y[1]), [1, 0], "fixed point"),
        (lambda t, y: (y[1], -y[0] + y[1]), [1, 0], "blows up"),
    ],
)
@settings(max_examples=3)
@given(FACTORS, FACTOR)
def test_a_refusal(fun, y0, verdict, units, time):
    with pytest.raises(qecd.NotQuasiperiodicError, match=verdict):
        rescaled(fun, y0, units, time)


def kepler(t, y):
    return *y[2:], *(-GM * y[:2] / np.hypot(*y[:2]) ** 3)


@pytest.mark.parametrize(
    "make",
    [lambda: Kepler(0.0167, 1.496e11, GM), lambda: qecd.from_ode(kepler, [1.471e11, 0, 0, 30290])],
)
def test_a_start_on_another_orbit_is_refused_in_si_units(make):
    system = make()
    assert is_accepted(system, system.initial_state)
    assert not is_accepted(system, np.add(system.initial_state, [0, 0, 0, 0.01]))


def test_a_gigahertz_circuit_keeps_its_own_start():
    rate, charge = math.tau * 1e9, 2.5330295910584442e-11
    system = qecd.from_ode(lambda t, y: (y[1], -(rate**2) * y[0]), [charge, 0])
    assert system.initial_state.tolist() == [charge, 0]
    mean = forecast(system, 4, [0, 0.25e-9, 0.5e-9], "y1").mean
    assert mean / charge == pytest.approx([1, 0, -1], abs=1e-9)


@pytest.mark.parametrize("total", [1e9, 1e16])
def test_a_large_constant_hides_no_motion(total):
    system = qecd.from_ode(lambda t, y: (*van_der_pol(1)(t, y), 0), [0.1, 0, total])
    truth = solution(van_der_pol(1), [0.1, 0], [50])[1]
    assert forecast(system, 7, [50], "y2").mean == pytest.approx(truth, abs=1e-7)
