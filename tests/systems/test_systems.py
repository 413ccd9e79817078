"""Ready-made systems, and the conformance check of one's own."""

import math
from pathlib import Path

import attrs
import numpy as np
import odes
import pytest
from commands import qecd_, read_csv
from diagram import CIRCLE, Oscillator, ShiftedFeatureMap, chains, model

import qecd
from qecd.levels import ClassicalSystem, RKHSQuantumSystem, TorusRotation
from qecd.systems import CoupledOscillators, HarmonicOscillator, Kepler, Pendulum, Product
from qecd.testing import assert_valid_map, assert_valid_system

STIFFNESS = np.array([[3.0, -1, 0], [-1, 2, -0.5], [0, -0.5, 4]])
CHAIN = CoupledOscillators(STIFFNESS, [1, 0, -0.4], velocities=[0, 0.3, 0], masses=[1, 2, 0.5])


def swing(t, y):
    return y[1], -math.sin(y[0])


def gravity(t, y, mu=1):
    return np.append(y[2:], -mu * y[:2] / np.hypot(*y[:2]) ** 3)


@pytest.mark.filterwarnings("ignore::qecd.ResolutionWarning")
@pytest.mark.parametrize(
    ("system", "fun", "start", "period", "n"),
    [
        (Pendulum(3.0), swing, (3, 0), 16.15553937, 6),
        (Kepler(0.6), gravity, (0.4, 0, 0, 2), 2 * np.pi, 7),
    ],
    ids=["pendulum", "Kepler"],
)
def test_closed_forms_through_the_circuits(system, fun, start, period, n):
    assert system.initial_state == pytest.approx(start)
    assert 2 * np.pi / system.frequencies[0] == pytest.approx(period, abs=5e-9)
    assert odes.circuit_error(system, fun, n) < 1e-7


@pytest.mark.parametrize(
    ("system", "fun"),
    [
        (HarmonicOscillator(1.3, 2), lambda t, y: (y[1], -1.69 * y[0])),
        (Pendulum(2.0, frequency=3), lambda t, y: (y[1], -9 * math.sin(y[0]))),
        (Kepler(0.9, 2, 5), lambda t, y: gravity(t, y, 5)),
        (CHAIN, lambda t, y: np.append(y[3:], -STIFFNESS @ y[:3] / [1, 2, 0.5])),
        (Product(Pendulum(), Kepler()), lambda t, y: (*swing(t, y), *gravity(t, y[2:]))),
    ],
)
def test_each_follows_its_equations(system, fun):
    times = np.linspace(0, 9, 10)
    angles = system.to_angles(system.initial_state) + np.outer(times, system.frequencies)
    truth = odes.solution(fun, system.initial_state, times).T
    assert system.from_angles(angles) == pytest.approx(truth, abs=1e-8)
    assert system.evolve(system.initial_state, 9) == pytest.approx(truth[-1], abs=1e-7)


@pytest.mark.parametrize(
    "system",
    [
        HarmonicOscillator(1e6, 1e-9),
        Pendulum(1e-6, 1e-6),
        Pendulum(3.14),
        Kepler(0),
        Kepler(0.99),
        Kepler(0.0167, 1.496e11, 1.327e20),
        CHAIN,
        CoupledOscillators(np.eye(2), [1, 2]),
        Product(TorusRotation([1, -2]), Oscillator(), Product(Pendulum(3), Kepler(0.99))),
    ],
    ids=str,
)
def test_no_false_alarm_at_the_ends_of_their_ranges(system):
    assert_valid_system(system)
    statistical = qecd.levels.StatisticalLevel(system)
    assert_valid_map(qecd.maps.Dirac(system, statistical), allow_unverified=False)


def test_a_mode_at_rest_has_no_angle():
    in_step = CoupledOscillators(positions=[1, 1])
    assert in_step.frequencies == pytest.approx([1])
    assert qecd.embed(in_step, 2).run([1, 1, 0, 0], 0.5).estimate("q2").exact == pytest.approx(
        np.cos(0.5)
    )


def test_names_in_a_product():
    assert Product(CIRCLE, CIRCLE).coordinates == ("theta1_1", "theta1_2")
    names = Product(Pendulum(), Pendulum(), CoupledOscillators()).coordinates
    assert names[:5] == ("q_1", "p_1", "q_2", "p_2", "q1_3")
    estimate = qecd.embed(Product(CIRCLE, CIRCLE), 4).run([1, 8], 0).estimate("sin(θ1_2)")
    assert estimate.exact == pytest.approx([np.sin(8)])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Pendulum(math.pi), "amplitude must be above 0 and at most 3.14"),
        (lambda: Kepler(1), "eccentricity must be at least 0 and at most 0.99"),
        (lambda: HarmonicOscillator(0), "frequency must be above 0"),
        (lambda: CoupledOscillators([[1, -1], [-1, 1]]), "positive definite"),
        (lambda: CoupledOscillators([[2, 1], [0, 2]]), "symmetric"),
        (lambda: CoupledOscillators(positions=[1]), "positions must have length 2"),
        (lambda: CoupledOscillators(positions=[0, 0]), "nothing moves"),
        (lambda: CoupledOscillators(masses=[1, 0]), "masses must be above 0"),
        (lambda: Product(), "at least one system"),
        (lambda: Product(Pendulum), "must be a ClassicalSystem"),
        (lambda: qecd.check_system(Pendulum), "must be a ClassicalSystem"),
        (lambda: qecd.embed(Pendulum(1), 2).run([1.001, 0], 0), "not on the torus"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(qecd.InputError, match=message):
        build()


@attrs.define
class ByField(ClassicalSystem):
    """The oscillator again, with attrs, which makes it unhashable, and with a vector field."""

    frequencies: tuple = (1.3,)
    omega = 1.3
    coordinates = ("q", "p")
    to_angles, from_angles = Oscillator.to_angles, Oscillator.from_angles

    def vector_field(self, state):
        return state[1], -1.69 * state[0]


def variant(base=Oscillator, **members):
    return type("Mine", (base,), members)()


def reversed_angle(base):
    return variant(
        base,
        to_angles=lambda self, x: -base.to_angles(self, x),
        from_angles=lambda self, a: base.from_angles(self, -a),
    )


def swapped(base):
    return variant(
        base,
        to_angles=lambda self, x: base.to_angles(self, x[..., ::-1]),
        from_angles=lambda self, a: base.from_angles(self, a)[..., ::-1],
    )


class TwoRotors(ClassicalSystem):
    coordinates, frequencies = ("a", "b"), (2.0, 1.0)
    to_angles, from_angles = TorusRotation.to_angles, TorusRotation.from_angles

    def flow(self, state, t):
        return (state + t * np.array([1.0, 2.0])) % math.tau


class Bare(ClassicalSystem):
    coordinates, frequencies, omega = ("q", "p"), (1.3,), 1.3
    from_angles = Oscillator.from_angles


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (Oscillator(1.3, claimed=1.3 / math.tau), "in cycles, not radians"),
        (ByField((1.3 / math.tau,)), "in cycles, not radians"),
        (ByField((math.tau / 1.3,)), "holds periods"),
        (Oscillator(1.3, claimed=1.3 * 1.0001), r"Check the frequencies.*turn at 1\.3\b"),
        (ByField((1.3 * 0.9999,)), "Check the frequencies"),
        (reversed_angle(Oscillator), "angle 1 is reversed"),
        (reversed_angle(ByField), "angle 1 is reversed"),
        (swapped(Oscillator), "q and p are swapped"),
        (swapped(ByField), "q and p are swapped"),
        (TwoRotors(), "frequencies, or the angles, are swapped"),
        (variant(to_angles=lambda s, x: -Oscillator.to_angles(s, x)), "reversed in one of the two"),
        (
            variant(to_angles=lambda s, x: Oscillator.to_angles(s, x[..., ::-1])),
            "q and p are swapped",
        ),
        (variant(to_angles=lambda s, x: np.degrees(Oscillator.to_angles(s, x))), "degrees"),
        (variant(to_angles=lambda s, x: np.arctan(-x[..., 1:] / 1.3 / x[..., :1])), "arctan2"),
        (
            variant(to_angles=lambda s, x: [math.atan2(-x[1] / 1.3, x[0])]),
            "to_angles is not vectorized",
        ),
        (
            variant(from_angles=lambda s, a: np.array([np.cos(a[0]), np.sin(a[0])])),
            "not vectorized",
        ),
        (variant(to_angles=lambda s, x: Oscillator.to_angles(s, x)[..., 0]), "keep the last axis"),
        (Bare(), "to_angles is missing"),
        (variant(flow=lambda s, x, t: 1.001**t * Oscillator.flow(s, x, t)), "leaves the torus"),
        (variant(flow=lambda s, x, t: x.nothing), "AttributeError"),
        (variant(flow=lambda s, x, t: x[:1]), "flow must have length 2"),
        (variant(vector_field=lambda s, x: (x[1], -x[0])), "leaves the torus"),
        (variant(ByField, vector_field=lambda s, t, x: x), "TypeError"),
        (variant(tolerance=0.5), "between 0 and 0.01"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_likely_mistake_is_named(system, message):
    assert not qecd.check_system(system).ok
    with pytest.raises(qecd.CommutationError, match=message):
        qecd.embed(system, 2 * system.dimension)
    with pytest.raises(AssertionError, match=message):
        assert_valid_system(system)


def test_missing_attributes_are_reported():
    assert (
        "has no coordinates" in qecd.check_system(type("Empty", (ClassicalSystem,), {})())[0].reason
    )
    assert "distinct names" in qecd.check_system(variant(coordinates="qp"))[0].reason


def test_the_group_law_can_fail():
    class Impatient(Oscillator):
        def flow(self, state, t):
            return super().flow(state, t or 1)

    (failed,) = (check for check in qecd.check_system(Impatient()) if check.status == "failed")
    assert "group law" in failed.name


def test_a_flow_that_is_right_from_the_probes_but_not_in_two_steps():
    starts = list(Oscillator().probe_states().values())

    class Forgetful(Oscillator):
        def flow(self, state, t):
            is_a_start = any(np.allclose(state, start) for start in starts)
            return super().flow(state, t if is_a_start else 1.01 * t)

    (failed,) = (check for check in qecd.check_system(Forgetful()) if check.status == "failed")
    assert "between one step and two" in failed.reason
    assert failed.error == pytest.approx(0.01 * 0.7 * 4.9)


def test_a_check_with_nothing_to_measure_reports_no_error():
    attributes, shapes, *measured = qecd.check_system(Oscillator())
    assert (attributes.status, shapes.status) == ("passed", "passed")
    assert np.isnan([attributes.error, shapes.error]).all()
    assert all(check.error < check.tolerance for check in measured)


def test_without_a_flow_the_conjugacy_is_unverified():
    system = variant(Bare, to_angles=Oscillator.to_angles)
    assert [check.status for check in qecd.check_system(system)] == ["passed"] * 3 + ["unverified"]
    assert_valid_system(system, allow_unverified=True)
    with pytest.raises(AssertionError, match="flow or a vector_field"):
        assert_valid_system(system)


def test_a_plain_init_may_set_the_dimension():
    system = Oscillator()
    system.dimension = 1
    assert qecd.check_system(system).ok
    assert repr(system) == "<Oscillator with the frequencies [1.3]>"


def test_a_stated_tolerance_is_allowed_and_only_forward_time_is_used():
    class Forward(Oscillator):
        tolerance = 1e-3

        def flow(self, state, t):
            assert t >= 0
            return super().flow(state, t)

    assert qecd.embed(Forward(1.3, claimed=1.3001), 3).check().ok
    assert qecd.embed(ByField(), 3).check().ok


def test_assertions_on_maps():
    class Reversed(qecd.maps.FeatureMap):
        def apply(self, x):
            return super().apply(-x)

    with pytest.raises(AssertionError, match="Reversed commutes"):
        assert_valid_map(Reversed(CIRCLE, RKHSQuantumSystem(CIRCLE)))
    assert_valid_map(chains(3, feature=ShiftedFeatureMap)[0])
    with qecd.unchecked(), pytest.raises(AssertionError, match="keep expectations"):
        assert_valid_map(model(3, feature=ShiftedFeatureMap))


@pytest.mark.usefixtures("scratch_folder")
@pytest.mark.parametrize(
    ("options", "system"),
    [
        ("pendulum --param amplitude=pi/2 --param 'frequency = 2'", Pendulum(math.pi / 2, 2)),
        ("Kepler --param semi-major-axis=2", Kepler(semi_major_axis=2)),
        ("coupled-oscillators --param stiffness=3,-1;-1,2", CoupledOscillators([[3, -1], [-1, 2]])),
        (
            "coupled_oscillators --param stiffness=[[4]] --param masses=2",
            CoupledOscillators(4, masses=2),
        ),
        (
            "harmonic-oscillator,torus-rotation --param 2.frequencies=3 --param 1.amplitude=2",
            Product(HarmonicOscillator(amplitude=2), TorusRotation([3])),
        ),
    ],
)
def test_the_command_line_names_them_and_their_runs_load_alone(options, system):
    name = system.coordinates[0]
    qecd_(f"run --system {options} --qubits 2 --times 0,1 --save run.json")
    assert qecd.load("run.json").system == system
    exact = read_csv(qecd_(f"estimate run.json --observable {name} --csv -").stdout)[
        f"exact({name})"
    ]
    assert exact == pytest.approx([system.evolve(system.initial_state, t)[0] for t in (0, 1)])


@pytest.mark.usefixtures("scratch_folder")
def test_the_command_line_with_a_file_and_with_mistakes():
    Path("mine.py").write_text("from diagram import Oscillator\nready = Oscillator()\n")
    wrong = "--system mine.py:Oscillator --param claimed=2 --qubits 2"
    assert "Check the frequencies" in qecd_(f"check {wrong}", status=1).stdout
    assert "Check the frequencies" in qecd_(f"circuit {wrong} --x0 2,0 --time 1", status=1).stderr
    for options, message in [
        ("--system swing", "one of harmonic-oscillator"),
        ("--system pendulum --param length=2", "It takes amplitude, frequency"),
        ("--system pendulum --param amplitude", "NAME=VALUE"),
        ("--system pendulum,kepler --param amplitude=1", "1.amplitude=1"),
        ("--system pendulum --x0 5,5", "not on the torus"),
        ("--system torus-rotation", "needs the parameter frequencies"),
        ("--system mine.py:ready", "Missing option '--x0'"),
        ("--system mine.py:ready --param omega=2", "class or a function"),
        ("--system pendulum --frequencies 1", "one of --frequencies"),
        ("--frequencies 1 --param a=1", "Give that too"),
    ]:
        assert message in qecd_(f"circuit {options} --qubits 2 --time 1", status=2).stderr
