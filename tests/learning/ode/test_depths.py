"""A coordinate that falls by many orders of magnitude keeps its sign and its relative accuracy."""

import math

import numpy as np
import odes
import populations
import pytest
from odes import daily_dose, daily_dose_solution, on_torus, piecewise_solution
from populations import lotka_volterra, predator_and_prey

import qecd

SLOW = pytest.mark.slow


def with_capacity(capacity):
    return lambda t, y: y * predator_and_prey(capacity)(*y)


@pytest.mark.parametrize(
    ("growth", "y0", "least"),
    [
        (predator_and_prey(2.5), [1, 1], 1e-3),
        (predator_and_prey(8), [1, 1], 1e-17),
        pytest.param(predator_and_prey(13), [5, 1e-5], 1e-33, marks=SLOW),
        pytest.param(lotka_volterra, [1, 12], 1e-6, marks=SLOW),
        pytest.param(lotka_volterra, [1e-30, 1], 1e-30, marks=SLOW),
    ],
)
def test_a_cycle_agrees_with_its_logarithms(growth, y0, least):
    prey, period, phase, logarithm = populations.errors(growth, y0, (1e9, -1e-13), 1e-5)
    assert round(math.log10(prey / least)) == 0
    assert period < 1e-9
    assert phase < 1e-7
    assert logarithm < 1e-5


def test_a_start_counts_by_its_logarithm_and_no_prey_stays_none():
    system = qecd.from_ode(with_capacity(6), [1, 1])
    lowest = min(on_torus(system, np.arange(80)).T, key=lambda state: state[0])
    assert lowest[0] < 1e-10
    qecd.testing.assert_valid_system(system)
    with pytest.raises(qecd.InputError, match="not on the torus"):
        system.as_state(lowest * [2, 1])
    assert system.evolve(lowest, 5)[0] == pytest.approx(
        np.exp(populations.in_logarithms(predator_and_prey(6), lowest, np.array([5])).y[0, 0])
    )
    with pytest.raises(qecd.InputError, match="not seen to come"):
        system.near([0, 1])


def test_a_drug_that_is_all_but_gone_between_doses():
    system, times = qecd.from_ode(daily_dose, [0], args=(3,), period=24), np.arange(0.1, 24, 0.7)
    truth = daily_dose_solution(times, 3)
    assert truth.min() < 1e-28
    assert on_torus(system, times)[0] == pytest.approx(truth, rel=1e-8, abs=0)


@pytest.mark.slow
def test_the_exposed_and_the_ill_fall_together():
    def fun(t, y):
        infections = 700 * (1.3 if t % 1 < 0.7 else 0.7) * y[0] * y[2]
        return 0.02 * (1 - y[0]) - infections, infections - 45.02 * y[1], 45 * y[1] - 73 * y[2]

    system = qecd.from_ode(fun, [0.1, 0, 1e-3], period=1)
    times, stops = np.arange(0.5, 14), np.add.outer(np.arange(14), [0, 0.7]).ravel()
    truth = piecewise_solution(fun, system.initial_state[:3], stops, times, atol=1e-60)
    assert truth.min() < 1e-15
    assert on_torus(system, times)[:3] == pytest.approx(truth, rel=1e-6, abs=0)


@pytest.mark.slow
def test_a_trickle_of_immigrants_sets_the_floor():
    def fun(t, y):
        return with_capacity(12)(t, y) + np.array([1e-20, 0])

    system, times = qecd.from_ode(fun, [1, 1]), 700 + np.arange(0, 100, 9.0)
    truth = piecewise_solution(fun, [1, 1], [], times, atol=1e-60)
    assert on_torus(system, times) == pytest.approx(truth, rel=1e-6, abs=0)


def test_a_species_that_dies_out_leaves_the_rest_its_cycle():
    def fun(t, y):
        return *odes.van_der_pol(1)(t, y), y[2] * (3 * y[0] - 0.5)

    system = qecd.from_ode(fun, [2, 0, 1])
    assert math.tau / system.frequencies[0] == pytest.approx(6.66328686)
    assert not on_torus(system, np.arange(7))[2].any()


@pytest.mark.slow
def test_a_synapse_that_the_state_switches_on():
    def fun(t, y):
        return *odes.van_der_pol(1)(t, y), 5 * (y[0] > 1.9) - 20 * y[2]

    system = qecd.from_ode(fun, [2, 0, 1])
    assert math.tau / system.frequencies[0] == pytest.approx(6.66328686)
    assert on_torus(system, np.linspace(0, 7, 500))[2].max() == pytest.approx(0.25, abs=1e-4)


def test_a_fall_past_the_limit_is_refused_by_name():
    with pytest.raises(qecd.TooLargeError, match=r"prey falls below 1e-100.*logarithm"):
        qecd.from_ode(with_capacity(60), [1, 1], ["prey", "predators"])


@pytest.mark.slow
def test_a_switch_that_fades_past_the_limit_is_fed_and_so_no_fault():
    def thermostat(t, y):
        is_on = y[0] < 19 or (y[0] < 21 and y[1] > 0.5)
        return (10 - y[0]) / 3600 + 0.006 * y[1], is_on - y[1]

    system = qecd.from_ode(thermostat, [15, 1])
    heating, cooling = 3600 * math.log(12.6 / 10.6), 3600 * math.log(11 / 9)
    assert math.tau / system.frequencies[0] == pytest.approx(heating + cooling, rel=0.01)


@pytest.mark.slow
def test_a_species_that_dies_out_beside_a_two_torus():
    def fun(t, y):
        return y[1], -y[0], y[3], -2 * y[2], y[4] * (y[0] - 0.1)

    system = qecd.from_ode(fun, [1, 0, 1, 0, 1])
    assert system.frequencies == pytest.approx((1, 2**0.5))
    assert not on_torus(system, np.arange(7))[4].any()
