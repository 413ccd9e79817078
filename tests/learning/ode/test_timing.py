"""A function's dependence on t is known: a later change is named, and no run goes past it."""

import math
import pickle

import numpy as np
import odes
import pytest
from odes import forecast, solution, van_der_pol
from populations import predator_and_prey
from scipy.interpolate import interp1d

import qecd
from qecd.systems import Pendulum, Product

DOSES = np.arange(0, 720, 24.0)


def with_damping(mu):
    return lambda t, y: van_der_pol(mu(t))(t, y)


def named_time(caught):
    (warning,) = caught
    return float(str(warning.message).split("at t = ")[1].split(". ")[0])


@pytest.fixture(scope="module")
def stepped():
    with pytest.warns(qecd.HorizonWarning, match="changes at t = 50"):
        return qecd.from_ode(with_damping(lambda t: 1 if t < 50 else 3), [2, 0])


def test_a_run_is_right_before_a_late_step(stepped):
    times = np.array([40.0, 50])
    truth = solution(van_der_pol(1), [2, 0], times)[0]
    assert forecast(stepped, 7, times, "y1").mean == pytest.approx(truth, abs=1e-7)


@pytest.mark.slow
def test_no_copy_of_the_system_goes_past_the_step(stepped, tmp_path):
    stepped.save(tmp_path / "system.json")
    qecd.embed(stepped, 3).run(stepped.initial_state, [1]).save(tmp_path / "run.json")
    for system in (
        stepped,
        qecd.load_system(tmp_path / "system.json"),
        qecd.load(tmp_path / "run.json").system,
        pickle.loads(pickle.dumps(stepped)),
        Product(Pendulum(), stepped),
    ):
        with pytest.raises(qecd.InputError, match=r"changes at t = 50.*t = 80"):
            qecd.embed(system, 4).run(system.initial_state, [0, 80])
        with pytest.raises(qecd.InputError, match="changes at t = 50"):
            system.evolve(system.initial_state, 80)


def test_nothing_else_goes_past_it(stepped):
    model, x = qecd.embed(stepped, 3), stepped.initial_state
    for call in (
        lambda: model.run(qecd.levels.Haar(), [51]),
        lambda: model.ideal_measurement("y1", x, [51]),
        lambda: qecd.assimilate(model, [49, 51], {"y1": [0, 1]}, noise=1),
    ):
        with pytest.raises(qecd.InputError, match="changes at t = 50"):
            call()


@pytest.mark.parametrize(
    ("mu", "time"),
    [
        (lambda t: 1 + float(t > 1e7), 1e7),
        (lambda t: 3 if 500 < t < 500.001 else 1, 500),
        (lambda t: 1 + (int(t) == 400), 400),
        (lambda t: 1 + np.heaviside(t / 60 - 2, 1), 120),
        (lambda t: 1 + math.exp(-(((t - 3000) / 0.001) ** 2)), 3000),
        (interp1d([0, 300, 301, 1000], [1, 1, 2, 2]), 300),
        (interp1d([0, 700], [1, 1]), 700),
    ],
    ids=["far", "brief", "rounded", "in minutes", "smooth", "table", "end of a table"],
)
def test_the_time_of_a_change_is_named(mu, time):
    with pytest.warns(qecd.HorizonWarning, match="fun changes") as caught:
        qecd.from_ode(with_damping(mu), [2, 0])
    assert named_time(caught) == pytest.approx(time, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_in_any_unit_of_time(unit):
    def fun(t, y):
        return van_der_pol(1 if t < 50 * unit else 3, speed=1 / unit)(t, y)

    with pytest.warns(qecd.HorizonWarning) as caught:
        qecd.from_ode(fun, [2, 0])
    assert named_time(caught) / unit == pytest.approx(50)


@pytest.mark.parametrize(
    ("force", "time"),
    [
        (lambda t: 8 < t % 24 < 8.5 and t < 240, 248),
        (lambda t: np.any((t >= DOSES) & (t < DOSES + 0.5)), 720),
        (lambda t: t % 24 < 0.5 and int(t // 24) != 400, 9600),
        (lambda t: t % 24 < 0.5 and t % 168 < 120, 120),
        (lambda t: t % 24 < (0.5 if t < 5000 else 0.51), 5016.5),
        (lambda t: math.cos(math.tau * t / 24) + (900 < t < 900.01), 900),
    ],
    ids=["course", "list", "missed dose", "weekend", "longer dose", "blip"],
)
def test_a_force_that_stops_keeping_to_its_period(force, time):
    with pytest.warns(qecd.HorizonWarning, match="stops keeping to period=24") as caught:
        system = qecd.from_ode(lambda t, y: [force(t) - 0.2 * y[0]], [0], period=24)
    assert named_time(caught) == pytest.approx(time)
    with pytest.raises(qecd.InputError, match="changes at"):
        system.evolve(system.initial_state, time + 1)


def test_a_function_that_reads_t_and_shows_no_change_works_with_a_warning():
    with pytest.warns(qecd.HorizonWarning, match="reads t, but was not seen to change"):
        system = qecd.from_ode(with_damping(lambda t: 1 + 0 * math.sin(t)), [0.1, 0])
    truth = solution(van_der_pol(1), [0.1, 0], [60])[0]
    assert forecast(system, 7, [60], "y1").mean == pytest.approx(truth, abs=1e-7)


def test_logging_t_or_passing_it_on_is_no_reading():
    times, lines = [], []

    def fun(t, y):
        times.append(t)
        lines.append(f"{t:.1f}")
        return van_der_pol(1)(t / 60 - 1, y)

    qecd.from_ode(fun, [0.1, 0])
    assert (np.array(times).max(), max(times), set(lines)) == (0, 0, {"0.0"})


@pytest.mark.parametrize("force", [math.sin, lambda t: 1e-9 * t, lambda t: float(2 < t < 3)])
def test_a_change_within_the_first_turn_is_refused_with_a_recipe(force):
    with pytest.raises(qecd.InputError, match=r"depends on t.*c' = -ωs"):
        qecd.from_ode(lambda t, y: (y[1], force(t) - y[0]), [1, 0])


def test_a_dose_with_no_period_is_not_called_a_fixed_point():
    with pytest.raises(qecd.InputError, match=r"t = 8 than at 0.*give period="):
        qecd.from_ode(lambda t, y: [(8 < t % 24 < 8.5) - y[0]], [0])


@pytest.mark.slow
def test_a_chaotic_orbit_ends_at_a_change_too(tmp_path):
    def fun(t, y):
        return np.add(odes.lorenz(t, y), t > 30)

    with pytest.warns(qecd.HorizonWarning, match="changes at t = 30"):
        qecd.from_ode(fun, [1, 1, 1], chaos=True, duration=100).save(tmp_path / "system.json")
    attractor = qecd.load_system(tmp_path / "system.json")
    with pytest.raises(qecd.InputError, match="changes at t = 30"):
        qecd.embed(attractor, attractor.n_qubits).run(qecd.levels.Haar(), [31])


def test_a_change_that_shows_only_at_a_peak():
    def fun(t, y):
        return y * predator_and_prey(13 if t < 1000 else 14)(*y)

    with pytest.warns(qecd.HorizonWarning, match="changes at t = 1000"):
        qecd.from_ode(fun, [1, 1])


@pytest.mark.parametrize(("clearance", "has_settled"), [(0.004, False), (0.1, True)])
def test_a_course_that_ends_before_the_steady_state_says_so(clearance, has_settled):
    def fun(t, y):
        return [(200 if t % 12 < 0.5 and t < 336 else 0) - clearance * y[0]]

    with pytest.warns(qecd.HorizonWarning, match="at t = 336") as caught:
        qecd.from_ode(fun, [0], period=12)
    assert ("has not settled: it is 0.2 of" not in str(caught[0].message)) == has_settled


def test_a_lasting_change_in_a_table_after_millions_of_periods():
    def fun(t, y):
        return 1e4 * (5 * (t % 1e-5 < 1e-6) - y * np.interp(t, [0, 20, 20.001], [1, 1, 2]))

    with pytest.warns(qecd.HorizonWarning) as caught:
        qecd.from_ode(fun, [0], period=1e-5)
    assert named_time(caught) == pytest.approx(20, rel=1e-5)
