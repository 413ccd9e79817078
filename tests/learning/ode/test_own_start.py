"""A function as `solve_ivp` takes it gives what `solve_ivp` gives, from the user's own start."""

import functools
import math

import numpy as np
import odes
import pytest
from commands import qecd_, read_csv
from odes import duffing, forecast, solution, van_der_pol
from scipy.integrate import solve_ivp

import qecd

pytestmark = pytest.mark.filterwarnings("ignore::qecd.ResolutionWarning")
DUFFING_TIMES = 40 * math.tau / 1.2 + np.arange(4)


@pytest.fixture(scope="module")
def cycle():
    return qecd.from_ode(van_der_pol(1), [0.1, 0])


def rewritten_duffing(t, y):
    return y[1], -0.2 * y[1] - y[0] - y[0] ** 3 + 0.3 * y[2], -1.2 * y[3], 1.2 * y[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fun", "y0", "options"),
    [(duffing, [0, 0], {"period": math.tau / 1.2}), (rewritten_duffing, [0, 0, 1, 0], {})],
)
def test_a_forced_oscillator_keeps_the_phase_of_its_force(fun, y0, options):
    mean = forecast(qecd.from_ode(fun, y0, **options), 6, DUFFING_TIMES, "y1").mean
    assert mean.round(4).tolist() == [0.6048, 0.8736, 0.0092, -0.8688]
    assert mean == pytest.approx(solution(duffing, [0, 0], DUFFING_TIMES)[0], abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("y0", [[0.1, 0], [2, 0], [-4, 3]])
def test_a_cycle_starts_at_the_asymptotic_phase(cycle, y0):
    times = 50 + np.arange(7.0)
    truth = solution(van_der_pol(1), y0, times)[0]
    own = qecd.from_ode(lambda t, y, mu: van_der_pol(mu)(t, y), y0, args=(1.0,))
    assert forecast(own, 7, times, "y1").mean == pytest.approx(truth, abs=1e-7)
    assert forecast(cycle, 7, times, "y1", cycle.near(y0)).mean == pytest.approx(truth, abs=1e-7)


def test_a_rotating_pendulum():
    system, times = qecd.from_ode(odes.pendulum, [0, 2.5], angles=["y1"]), np.arange(9.0)
    angle, speed = solution(odes.pendulum, [0, 2.5], times)
    assert round(math.tau / system.frequencies[0], 8) == 3.19248444
    assert forecast(system, 6, times, "sin(y1)").mean == pytest.approx(np.sin(angle), abs=1e-7)
    assert forecast(system, 6, times, "y2").mean == pytest.approx(speed, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("force", "periods"), [(0.9, 1), (1.07, 2), (1.35, 1)])
def test_a_driven_damped_pendulum_swings_doubles_its_period_or_winds(force, periods):
    fun, times = functools.partial(odes.driven_pendulum, force=force), 1500 + np.arange(0, 20, 3.0)
    system = qecd.from_ode(fun, [0.2, 0], period=3 * math.pi, angles=["y1"])
    assert system.frequencies == pytest.approx([2 / 3 / periods])
    truth = np.sin(solution(fun, [0.2, 0], times)[0])
    assert forecast(system, 8, times, "sin(y1)").mean == pytest.approx(truth, abs=1e-6)


@pytest.mark.slow
def test_a_forced_response_on_a_two_torus():
    def fun(t, y):
        return y[1], (1 - y[0] ** 2) * y[1] / 2 - y[0] + 0.3 * np.cos(1.7 * t)

    system, times = qecd.from_ode(fun, [1, 0], period=math.tau / 1.7), 80 + np.arange(5.0)
    assert system.dimension == 2
    assert forecast(system, 12, times, "y1").mean == pytest.approx(
        solution(fun, [1, 0], times)[0], abs=1e-5
    )


def test_a_complex_state():
    def stuart_landau(t, z):
        return (1 + 2j) * z - (1 + 0.5j) * abs(z) ** 2 * z

    z0, times = 0.1 + 0.2j, np.arange(5.0)
    system = qecd.from_ode(stuart_landau, [z0], ["z"])
    phase = np.angle(z0) - 0.5 * np.log(abs(z0)) + 1.5 * times  # its isochrons are spirals
    assert forecast(system, 4, times, "z_re").mean == pytest.approx(np.cos(phase), abs=1e-7)
    assert system.near([z0]) == pytest.approx(system.initial_state, abs=1e-7)


@pytest.mark.parametrize(
    ("fun", "y0", "options", "message"),
    [
        (duffing, [0, 0], {}, "give period="),
        (duffing, [0, 0], {"period": 5.0}, "period"),
        (odes.pendulum, [0, 2.5], {}, r"winds. Give angles=\['y1'\]"),
        (lambda t, y: (y[1], -np.sin(np.radians(y[0]))), [0, 20], {"angles": ["y1"]}, "radians"),
        (odes.pendulum, [0, 2.5], {"angles": ["q"]}, "angles must be"),
        (odes.driven_pendulum, [0, 0], {"args": 0.9}, r"args=\(0.9,\)"),
    ],
)
def test_a_missing_option_is_named_at_once(fun, y0, options, message):
    with pytest.raises(qecd.QECDError, match=message):
        qecd.from_ode(fun, y0, max_evaluations=50_000, **options)


@pytest.mark.slow
def test_four_frequencies_are_refused_with_that_reason():
    springs = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)
    with pytest.raises(qecd.NotQuasiperiodicError, match="has 4 frequencies"):
        qecd.from_ode(
            lambda t, y: np.append(y[4:], -springs @ y[:4]),
            [0.3] + [0] * 7,
            max_evaluations=300_000,
        )


def test_a_search_can_show_its_progress(capsys):
    qecd.from_ode(van_der_pol(1), [0.1, 0], progress=True)
    assert "Following the orbit" in capsys.readouterr().err


def test_a_rounded_start_is_refused_and_near_mends_it(cycle):
    typed = np.round(cycle.initial_state, 7)
    with pytest.raises(qecd.InputError, match=r"system\.near\(x\)"):
        qecd.embed(cycle, 3).run(typed, [0])
    assert forecast(cycle, 7, [0], "y1", cycle.near(typed)).mean == pytest.approx(typed[0], 2e-7)


def test_near_refuses_a_start_whose_orbit_never_comes():
    with pytest.raises(qecd.InputError, match="own orbit"):
        qecd.systems.Pendulum(1.0).near([2.0, 0])


def test_times_past_the_horizon_warn(cycle):
    model = qecd.embed(cycle, 3)
    model.run(cycle.initial_state, [0, 1000])
    with pytest.warns(qecd.HorizonWarning, match="covers times up to") as caught:
        model.run(cycle.initial_state, [0, -1e9])
    assert caught[0].filename == __file__


def test_the_horizon_of_a_subclass_is_where_its_flow_parts_from_it():
    class Detuned(qecd.levels.ClassicalSystem):
        coordinates, frequencies, tolerance = ("q", "p"), (1.0,), 1e-3

        def to_angles(self, state):
            return np.arctan2(state[..., 1:], state[..., :1])

        def from_angles(self, angles):
            return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)

        def vector_field(self, state):
            return 1.00001 * np.array([-state[1], state[0]])

    model = qecd.embed(Detuned(), 3)
    model.run([1, 0], [90])
    with pytest.warns(qecd.HorizonWarning, match=r"about 1e\+02.*off by 0.1 radians"):
        model.run([1, 0], [1e4])


class CircleMap(qecd.levels.ClassicalSystem):
    step = (5**0.5 - 1) / 2
    coordinates, frequencies = ("x",), (math.tau * step,)

    def __init__(self, count):
        self.count = count

    def to_angles(self, state):
        return math.tau * state

    def from_angles(self, angles):
        return angles / math.tau % 1

    def flow(self, state, t):
        for _ in range(self.count(t)):
            state = (state + self.step) % 1
        return state


@pytest.mark.parametrize("count", [int, round, lambda t: t])
def test_a_discrete_map_is_refused_with_a_recipe_that_works(count):
    class Mended(CircleMap):
        def flow(self, state, t):
            n = max(0, int(t))
            return super(CircleMap, self).flow(super().flow(state, n), t - n)

    with pytest.raises(qecd.CommutationError, match="discrete-time map"):
        qecd.embed(CircleMap(count), 5)
    steps = np.arange(8)
    mean = forecast(Mended(count), 5, steps, "cos(2 pi x)", [0.1]).mean
    assert mean == pytest.approx(np.cos(math.tau * (0.1 + steps * CircleMap.step)))


def test_a_bare_right_hand_side_is_refused_with_a_recipe_that_works(scratch_folder):
    file = scratch_folder / "mine.py"
    file.write_text("import qecd\ndef fun(t, y): return y[1], (1 - y[0]**2) * y[1] - y[0]\n")
    run = "run --qubits 7 --times 50,51 --observable y1 --shots inf --readout debiased --csv -"
    assert "qecd.from_ode(fun, y0)" in qecd_(f"{run} --system mine.py:fun", status=2).stderr

    file.write_text(file.read_text() + "system = qecd.from_ode(fun, [0.1, 0])\n")
    assert "Add --near" in qecd_(f"{run} --system mine.py:system --x0 3,1", status=2).stderr
    table = read_csv(qecd_(f"{run} --system mine.py:system --x0 3,1 --near").stdout)
    truth = solution(van_der_pol(1), [3, 1], [50, 51])[0]
    assert list(table.values())[1] == pytest.approx(truth, abs=1e-6)


@pytest.mark.slow
def test_a_sharp_cycle_is_followed_as_far_as_it_goes_and_its_warning_is_true():
    def oregonator(t, y):
        a, b, c = y
        return 77.27 * (b + a * (1 - 8.375e-6 * a - b)), (c - (1 + a) * b) / 77.27, 0.161 * (a - c)

    system = qecd.from_ode(oregonator, [1, 2, 3])
    times = np.linspace(0, math.tau / system.frequencies[0], 7)
    options = {"method": "Radau", "t_eval": times, "rtol": 1e-10, "atol": 1e-12}
    truth = solve_ivp(oregonator, times[[0, -1]], system.initial_state, **options).y[0]
    with pytest.warns(qecd.ResolutionWarning, match="They need 17 qubits") as caught:
        error = np.abs(forecast(system, 13, times, "y1").mean - truth).max()
    (warning,) = caught
    assert 1 < error < float(str(warning.message).split("off by ")[1].split(". ")[0])
    assert forecast(system, 17, times, "y1").mean == pytest.approx(truth, abs=1e-3)
