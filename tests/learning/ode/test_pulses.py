"""Forces that jump or come in pulses, against closed forms and integration from stop to stop."""

import math

import numpy as np
import odes
import pytest
from odes import daily_dose, daily_dose_solution, on_torus, piecewise_solution
from pulses import Pulsed
from scipy import signal

import qecd
from qecd.learning.ode.forcing import Force, find_force

TIMES = 720 + np.array([0, 0.1, 0.25, 1, 6, 23.9])


@pytest.fixture(scope="module")
def dosed():
    return qecd.from_ode(daily_dose, [0], period=24)


def stops(period, *offsets, count=200):
    return np.add.outer(period * np.arange(count), offsets).ravel()


def test_a_daily_dose_has_a_true_tolerance_and_passes_its_checks(dosed):
    truth = daily_dose_solution(TIMES)
    assert dosed.tolerance < 1e-8
    assert on_torus(dosed, TIMES)[0] == pytest.approx(truth, abs=dosed.tolerance * truth.max())
    qecd.testing.assert_valid_system(dosed)


def test_its_flow_stops_at_the_doses_in_both_directions(dosed):
    times = np.array([-0.1, -24, 0, 0.1, 240.2])
    orbit = dosed.evolve(dosed.initial_state, times)
    assert orbit[:, 0] == pytest.approx(daily_dose_solution(times), rel=1e-8)
    assert orbit[:, 1] == pytest.approx(math.tau * times / 24)
    assert dosed.near([7, 1])[0] == pytest.approx(daily_dose_solution(24 / math.tau))


def test_its_check_can_fail():
    clearance = [0.2]
    system = qecd.from_ode(lambda t, y: daily_dose(t, y, *clearance), [0], period=24)
    clearance[0] += 1e-6
    assert not qecd.check_system(system).ok


def test_its_readouts_work_or_warn_truly(dosed):
    model, truth = qecd.embed(dosed, 12, preparation="hadamard"), daily_dose_solution(TIMES)

    def error(readout, which=slice(None)):
        run = model.run(dosed.initial_state, TIMES, shots=None, readout=readout, backend="analytic")
        return np.abs(run.estimate("y1").mean - truth)[which].max()

    assert error("plain", slice(3, None)) < 0.001 * truth.max()
    assert error("peak") < 1e-4
    with pytest.warns(qecd.ResolutionWarning) as caught:
        found = error("debiased")
    assert found < 1.1 * float(
        str(caught[-1].message).split("off by ")[1].split(". ")[0].split()[0]
    )


@pytest.mark.parametrize(
    ("force", "expected", "within"),
    [
        (lambda t: 2 < t % 5 < 2 + 1e-9, [2, 2 + 1e-9], 1e-14),
        (lambda t: (t - 4.9) % 5 < 0.2, [0.1, 4.9], 1e-14),
        (lambda t: 2 < math.fmod(t, 5) < 2.005, [2, 2.005], 1e-13),
        (lambda t: signal.square(math.tau * t / 5, 0.3), [1.5], 1e-13),
        (lambda t: math.fmod(t, 5), [], 1e-13),
        (lambda t: abs(math.sin(math.pi * (t - 1) / 5)), [1], 1e-6),
        (lambda t: np.interp(t, [0, 1, 3, 5], [0, 2, 2, 0]), [1, 3], 1e-6),
        (lambda t: math.exp(-(((math.fmod(t, 5) - 3) / 0.002) ** 2)), [3], 0.002),
    ],
    ids=["traced", "over 0", "sampled", "square", "sawtooth", "corner", "table", "bell"],
)
def test_the_stops_are_where_the_force_jumps(force, expected, within):
    found = find_force(lambda t, y: force(t) - y, Force.with_stops(5), np.ones(1), math.inf)
    inner = found.edges[(found.edges > within) & (found.edges < 5 - within)]
    assert found.has_stops
    assert inner == pytest.approx(expected, abs=within, rel=0)


def test_a_smooth_force_has_no_stops():
    def fun(t, y):
        return np.cos(math.tau * t) + 0.1 * math.sin(7 * math.tau * t) * y

    assert not find_force(fun, Force.with_stops(1), np.ones(1), math.inf).has_stops


@pytest.mark.parametrize(
    ("fun", "y0", "period", "offsets", "options"),
    [
        (lambda t, y: [0.1 - 0.3 * y[0] + 100 * (2 < t % 5 < 2.01)], [0.3], 5, [2, 2.01], {}),
        (
            lambda t, y: [100 * (8 < t % 24 < 8.5) - y[0], y[0] - 0.1 * y[1]],
            [0, 0],
            24,
            [8, 8.5],
            {},
        ),
        (
            lambda t, y: [1 - 0.3 * y[0] - (3e3 if y[0] > 1 and 1 < t % 5 < 1.0001 else 0)],
            [0],
            5,
            [1, 1.0001],
            {},
        ),
        (
            lambda t, y: [
                100 * (2.001 < math.fmod(t, 5) < 2.002) + math.sin(math.tau * t / 5) - y[0]
            ],
            [0],
            5,
            [2.001, 2.002],
            {"max_step": 9e-4},
        ),
    ],
    ids=["short pulse", "through the gut", "only above a level", "max_step"],
)
def test_a_pulsed_cycle(fun, y0, period, offsets, options):
    system = qecd.from_ode(fun, y0, period=period, **options)
    times = 30 * period + np.array([0, np.mean(offsets), 0.7 * period])
    truth = piecewise_solution(fun, y0, stops(period, *offsets), times)
    assert on_torus(system, times)[:-1] == pytest.approx(truth, rel=1e-7, abs=1e-9)


def test_a_two_torus_with_corners():
    system, times = qecd.from_ode(odes.kicked_spring, [0, 0], period=1), np.linspace(0, 20, 12)
    assert system.frequencies == pytest.approx((math.tau, 3**0.5))
    truth = piecewise_solution(odes.kicked_spring, [0, 0], stops(1, 0, 0.3), times)
    assert on_torus(system, times)[:2] == pytest.approx(truth, abs=1e-8)
    other = system.in_angles(np.zeros(2), np.array([[1, 1], [0, -1]]))
    assert on_torus(other, times)[:2] == pytest.approx(truth, abs=1e-8)
    qecd.testing.assert_valid_system(other)


@pytest.mark.slow
def test_a_kicked_oscillator_that_does_not_lock():
    def fun(t, y):
        return y[1], (1 - y[0] ** 2) * y[1] - y[0] + 5 * (t % 2.7 < 0.05)

    system, times = qecd.from_ode(fun, [2, 0], period=2.7), 100 + np.arange(7.0)
    truth = piecewise_solution(fun, [2, 0], stops(2.7, 0, 0.05), times)
    assert system.dimension == 2
    assert on_torus(system, times)[:2] == pytest.approx(truth, abs=3 * system.tolerance)


@pytest.mark.slow
def test_a_kicked_rotor_whose_period_is_six_kicks_after_a_spell_of_chaos():
    def fun(t, y):
        return y[1], -0.5 * y[1] - (80 * math.sin(y[0]) if t % 1 < 0.1 else 0)

    with pytest.warns(qecd.HorizonWarning, match="second integration takes y0 elsewhere"):
        settled = qecd.from_ode(fun, [1, 0], period=1, angles=["y1"]).initial_state[:2]
    system, times = qecd.from_ode(fun, settled, period=1, angles=["y1"]), np.arange(0, 12, 0.7)
    truth = piecewise_solution(fun, settled, stops(1, 0, 0.1), times)
    assert system.frequencies == pytest.approx([math.tau / 6])
    assert on_torus(system, times)[1] == pytest.approx(truth[1], abs=1e-6)
    qecd.testing.assert_valid_system(system)


@pytest.mark.parametrize("clearance", [1e-4, 5e-7])
def test_slow_clearance_is_skipped_and_has_a_true_tolerance(clearance):
    system = qecd.from_ode(daily_dose, [0], args=(clearance,), period=24, max_evaluations=10**5)
    truth = daily_dose_solution(TIMES, clearance)
    assert on_torus(system, TIMES)[0] == pytest.approx(truth, rel=system.tolerance)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qecd.ResolutionWarning")
@pytest.mark.parametrize("seed", range(21))
def test_a_seeded_family(seed):
    case = Pulsed.drawn(seed)
    in_tolerance, between_pulses = case.errors(qecd.from_ode(case.fun, case.y0, period=case.period))
    assert in_tolerance < 1
    assert between_pulses < 0.01


def test_a_force_that_no_sample_finds_is_warned_of():
    def fun(t, y):
        return [1e7 * (2 < math.fmod(t, 5) < 2 + 1e-7) + 1 - y[0]]

    with pytest.warns(UserWarning, match="no force was found.*max_step"):
        qecd.from_ode(fun, [1], period=5)


@pytest.mark.parametrize(
    ("max_step", "message"),
    [(0, "above 0"), ("short", "max_step"), (math.nan, "finite"), (1e-9, "Raise max_step")],
)
def test_a_bad_max_step(max_step, message):
    with pytest.raises(qecd.InputError, match=message):
        qecd.from_ode(daily_dose, [0], period=24, max_step=max_step)


@pytest.mark.slow
def test_a_staircase_whose_steps_all_lie_on_samples():
    def fun(t, y):
        return [math.floor(64 * t) % 64 * 37 % 11 - y[0]]

    system, times = qecd.from_ode(fun, [0], period=1), np.array([0.3, 0.9])
    truth = piecewise_solution(
        fun, system.initial_state[:1], np.arange(64) / 64, np.append(times, 1)
    )
    assert truth[0, -1] == pytest.approx(system.initial_state[0], rel=1e-8)
    assert on_torus(system, times)[0] == pytest.approx(truth[0, :2], rel=1e-8)
    with pytest.raises(qecd.InputError, match="not on the torus"):
        system.as_state(system.initial_state * 1.000001)
