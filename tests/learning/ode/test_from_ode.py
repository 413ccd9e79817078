"""From an ODE to a torus."""

import math

import numpy as np
import odes
import pytest
from odes import roessler, van_der_pol

import qecd

pytestmark = pytest.mark.filterwarnings("ignore::qecd.ResolutionWarning")


def period(system):
    (frequency,) = system.frequencies
    return 2 * np.pi / frequency


def follows_its_ode(system, fun, turns=3, within=1e-7):
    times = np.linspace(0, turns * 2 * np.pi / max(system.frequencies), 17)
    angles = system.to_angles(system.initial_state) + np.outer(times, system.frequencies)
    truth = odes.solution(fun, system.initial_state, times).T
    return np.abs(system.from_angles(angles) - truth).max() < within * np.abs(truth).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fun", "y0", "expected", "digits", "n", "names", "most"),
    [
        (van_der_pol(1), [0.1, 0], 6.66328686, 8, 6, None, 1e-6),
        (van_der_pol(5), [0.1, 0], 11.61223067, 8, 8, ["y1"], 1e-4),
        (odes.brusselator, odes.BRUSSELATOR_START, 6.855483, 6, 7, ["y1", "y16", "y48"], 1e-4),
    ],
    ids=["Van der Pol 1", "Van der Pol 5", "Brusselator"],
)
def test_limit_cycles_through_the_circuits(fun, y0, expected, digits, n, names, most):
    system = qecd.from_ode(fun, y0)
    assert round(period(system), digits) == expected
    assert odes.circuit_error(system, fun, n, names) < most


@pytest.mark.slow
def test_an_attracting_two_torus_through_the_circuits():
    system = qecd.from_ode(odes.coupled_van_der_pol, [1, 0, 1, 0], coordinates=("x", "u", "y", "v"))
    assert system.frequencies == pytest.approx((1.0319321, 1.6345684), abs=6e-8)
    assert odes.circuit_error(system, odes.coupled_van_der_pol, 10, ["x"]) < 1e-3


def three_oscillators(t, state):
    x, u, y, v, z, w = state
    return u, 0.1 * (1 - x**2) * u - x, v, 0.01 * x - 2.6 * y, w, 0.01 * x * y - 5.9 * z


def henon_heiles(t, y):
    return y[2], y[3], -y[0] - 2 * y[0] * y[1], -y[1] - y[0] ** 2 + y[1] ** 2


def forced(t, y):
    return y[1], 0.5 * (1 - y[0] ** 2) * y[1] - y[0] + 0.5 * y[2], -2.3 * y[3], 2.3 * y[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fun", "y0", "dimension"),
    [
        (three_oscillators, [2, 0, 1, 0, 1, 0], 3),
        (henon_heiles, [0.1, 0.1, 0.1, 0.15], 2),
        (forced, [1, 0, 1, 0], 2),
    ],
)
def test_tori(fun, y0, dimension):
    system = qecd.from_ode(fun, y0, dimension=dimension)
    assert follows_its_ode(system, fun, turns=10, within=1e-5)
    qecd.testing.assert_valid_system(system)


@pytest.mark.slow
def test_a_torus_with_far_harmonics():
    def double_pendulum(t, y):
        a, b, u, v = y
        sine, cosine = math.sin(a - b), math.cos(a - b)
        upper, lower = -sine * v * v - 2 * math.sin(a), sine * u * u - math.sin(b)
        inertia = 2 - cosine**2
        return u, v, (upper - cosine * lower) / inertia, (2 * lower - cosine * upper) / inertia

    system = qecd.from_ode(double_pendulum, [1.5, 1.2, 0, 0], max_evaluations=10**6)
    assert system.dimension == 2
    assert follows_its_ode(system, double_pendulum, turns=10, within=1e-6)


def test_a_sharp_cycle():
    system = qecd.from_ode(van_der_pol(20), [2, 0])
    assert follows_its_ode(system, van_der_pol(20), turns=1)
    assert system.tolerance < 1e-6
    qecd.testing.assert_valid_system(system)


def test_a_basic_frequency_that_no_strong_line_has():
    """The strong lines are at 2 and 3 times one frequency, and at another."""

    def fun(t, y):
        return y[1], -4 * y[0], y[3], -9 * y[2], y[5], -2 * y[4]

    assert qecd.from_ode(fun, [1, 0, 1, 0, 1, 0]).frequencies == pytest.approx((1, 2**0.5))


def test_a_fundamental_that_is_weaker_than_its_harmonics():
    def fun(t, y):
        c, s, a, b = y
        pull = 1 - c**2 - s**2
        return pull * c - s, pull * s + c, 100 * (c**2 - s**2) - a, 100 * (c**3 - 3 * c * s**2) - b

    assert period(qecd.from_ode(fun, [1, 0, 0, 0])) == pytest.approx(2 * np.pi, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("c", "loops"), [pytest.param(2.82, 1, marks=pytest.mark.slow), (2.84, 2), (4.1, 4)]
)
def test_period_doubling(c, loops):
    """The first doubling is at c = 2.832."""
    system = qecd.from_ode(roessler(c), [1, 1, 1])
    assert period(system) == pytest.approx(5.78 * loops, rel=0.005)
    assert follows_its_ode(system, roessler(c))


@pytest.mark.slow
@pytest.mark.parametrize(("mu", "y0"), [(1e-3, [0.5, 0]), (1e-4, [3, 0])])
def test_slow_attraction(mu, y0):
    system = qecd.from_ode(van_der_pol(mu), y0, max_evaluations=200_000)
    assert period(system) == pytest.approx(2 * np.pi * (1 + mu**2 / 16), rel=1e-10)
    assert np.hypot(*system.initial_state) == pytest.approx(2, abs=mu)


@pytest.mark.slow
def test_slow_attraction_keeps_to_its_basin():
    def fun(t, y):  # stable circles of radius 1 and 3, and an unstable one of 2
        radius = math.hypot(*y)
        growth = -1e-3 * (radius - 1) * (radius - 2) * (radius - 3)
        return growth * y[0] - y[1], growth * y[1] + y[0]

    radii = [np.hypot(*qecd.from_ode(fun, [start, 0]).initial_state) for start in (1.9, 2.1)]
    assert radii == pytest.approx([1, 3])


@pytest.mark.parametrize(("speed", "size"), [(1e6, 1e-9), (1e-6, 1e7)])
def test_scales_far_from_one(speed, size):
    system = qecd.from_ode(van_der_pol(1, speed, size), [size / 10, 0])
    assert period(system) * speed == pytest.approx(6.66328686, abs=1e-8)
    qecd.testing.assert_valid_system(system)


def test_a_function_that_overwrites_its_argument():
    def fun(t, y):
        y[:] = y[1], -4 * y[0]
        return y

    assert period(qecd.from_ode(fun, [1, 0])) == pytest.approx(np.pi)


def test_a_stiff_system():
    def fun(t, y):
        return *van_der_pol(1)(t, y), 1e6 * (y[0] ** 2 - y[2])

    system = qecd.from_ode(fun, [1, 0, 0], max_evaluations=200_000)
    assert period(system) == pytest.approx(6.66328686, abs=1e-8)


def test_a_conservative_orbit_keeps_its_start():
    system = qecd.from_ode(lambda t, y: (y[1], -math.sin(y[0])), [3, 0], ["q", "p"])
    assert round(period(system), 8) == 16.15553937
    assert (system.initial_state.tolist(), system.coordinates) == ([3, 0], ("q", "p"))


def test_the_checks_use_the_measured_error_and_a_start_off_the_torus_is_refused():
    system = qecd.from_ode(van_der_pol(1), [0.1, 0])
    assert 0 < system.tolerance < 1e-8
    assert follows_its_ode(system, van_der_pol(1), within=system.tolerance)
    with pytest.raises(qecd.InputError, match="not on the torus"):
        qecd.embed(system, 3).run([0.1, 0], 0)


@pytest.mark.parametrize(
    ("fun", "y0", "message"),
    [
        (odes.lorenz, [1, 1, 1], "is chaotic"),
        (lambda t, y: (y[1], -y[0] - 0.1 * y[1]), [1, 0], r"fixed point, near \(0, 0\)"),
        (lambda t, y: (y[1], 3 - y[0] - 1e-4 * y[1]), [1, 0], r"fixed point, near \(3, "),
        (lambda t, y: 1 - y, [0], r"fixed point, near \(1\)"),
        (van_der_pol(1), [0, 0], "fixed point"),
        (lambda t, y: y**2, [1], "blows up"),
        (lambda t, y: [1], [0], "grows without bound"),
        (lambda t, y: [-1 / math.sqrt(y[0])], [1], "blows up"),
        (lambda t, y: (y[1], 0.5 * y[1] - y[0]), [1, 0], "grows without bound"),
    ],
)
def test_what_is_not_quasiperiodic_is_refused_with_the_reason(fun, y0, message):
    with pytest.raises(qecd.NotQuasiperiodicError, match=message):
        qecd.from_ode(fun, y0)


def test_the_work_is_bounded():
    calls = []

    def four_frequencies(t, y):
        calls.append(t)
        return np.append(y[4:], -np.array([1, 2, 3, 5]) * y[:4])

    with pytest.raises(qecd.NotQuasiperiodicError, match="more than three frequencies"):
        qecd.from_ode(four_frequencies, np.ones(8), max_evaluations=60_000)
    assert len(calls) < 66_000
    with pytest.raises(qecd.NotQuasiperiodicError, match="cosine and its sine"):
        qecd.from_ode(lambda t, y: (y[1], -math.sin(y[0])), [0, 3], max_evaluations=60_000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((3, [1, 0]), "fun must be a function"),
        ((lambda y: y, [1, 0]), "take the time first"),
        ((lambda t, y: y[:1], [1, 0]), "must have length 2"),
        ((lambda t, y: y * 1j, [1, 0]), "real numbers"),
        ((van_der_pol(1), [1, math.nan]), "y0 must be finite"),
        ((van_der_pol(1), np.ones(2000)), "at most 1,000"),
        ((van_der_pol(1), [1, 0], ["x"]), "a name for each"),
        ((van_der_pol(1), [1, 0], ["x", "x"]), "distinct names"),
        ((van_der_pol(1), [1, 0], None, 4), "at most 3"),
        ((van_der_pol(1), [1, 0], None, 2), "the orbit has 1"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(qecd.InputError, match=message):
        qecd.from_ode(*arguments)
