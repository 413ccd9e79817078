"""A user's own level is checked through the same hooks as the library's."""

import numpy as np
import pytest
from diagram import CIRCLE, chains
from qiskit import QuantumCircuit
from scipy.linalg import expm

import qecd
from qecd.levels import Level
from qecd.maps import Map
from qecd.testing import assert_valid_map

H = np.array([[1.0, 0.3 - 0.2j], [0.3 + 0.2j, -0.4]])
ENERGIES, BASIS = np.linalg.eigh(H)


class Spin(Level):
    """State vectors and matrices of two levels, with no word on how to check them."""

    def __init__(self, hamiltonian):
        self.hamiltonian = hamiltonian

    def evolve(self, state, t):
        return expm(-1j * t * self.hamiltonian) @ state

    def evolve_observable(self, observable, t):
        return expm(1j * t * self.hamiltonian) @ observable @ expm(-1j * t * self.hamiltonian)

    def expectation(self, observable, state):
        return np.vdot(state, observable @ state).real

    def as_state(self, value):
        if np.shape(value) != (2,):
            raise qecd.InputError("A state is a vector.")
        return value


class Timeless(Spin):
    def probe_states(self):
        return {"a tilted spin": np.array([0.6, 0.8j])}

    def probe_observables(self):
        return [np.array([[0.2, 1 + 1j], [1 - 1j, 0.7]])]


class Probed(Timeless):
    def probe_times(self):
        return [0.4, 3.0]


class Diagonalize(Map):
    def __init__(self, kind, basis=BASIS, target=Spin):
        self.source, self.target, self.basis = kind(H), target(np.diag(ENERGIES)), basis

    def apply(self, value):
        image = self.basis.conj().T @ value
        return image if value.ndim == 1 else image @ self.basis


def test_a_right_map_passes_in_both_columns():
    assert_valid_map(Diagonalize(Probed), allow_unverified=False)
    assert_valid_map(Diagonalize(Timeless, target=Probed), allow_unverified=False)


def test_a_wrong_map_fails_and_the_probe_is_named():
    states, observables = Diagonalize(Probed, BASIS.conj()).check()
    assert (states.status, observables.status) == ("failed", "failed")
    assert "for a tilted spin" in states.reason


@pytest.mark.parametrize(("kind", "hook"), [(Spin, "probe_states"), (Timeless, "probe_times")])
def test_a_level_without_its_hooks_is_unverified_and_no_test_passes(kind, hook):
    report = Diagonalize(kind).check()
    assert {check.status for check in report} == {"unverified"}
    assert np.isnan(report[0].error)
    with pytest.raises(AssertionError, match=hook):
        assert_valid_map(Diagonalize(kind))


def test_values_that_are_no_arrays_need_a_distance():
    class Labelled(Level):
        system = CIRCLE

        def evolve(self, state, t):
            return {"angle": state["angle"] + 2 * np.pi * t}

        evolve_observable = expectation = None

    class Measured(Labelled):
        def probe_distance(self, first, second):
            return abs(np.exp(1j * first["angle"]) - np.exp(1j * second["angle"]))

    def label(level, sign):
        body = {"source": CIRCLE, "target": level, "columns": ("states",)}
        return type("Label", (Map,), body | {"apply": lambda _, x: {"angle": sign * x[0]}})()

    with pytest.raises(AssertionError, match="probe_distance"):
        assert_valid_map(label(Labelled(), 1))
    assert [label(Measured(), sign).check().ok for sign in (1, -1)] == [True, False]


@pytest.mark.parametrize(
    ("error", "is_right"),
    [(lambda t: 1e-6 * (t // 20), False), (lambda t: 1e-10 * t**8, True)],
    ids=["a step after 20 turns", "a solver's error"],
)
def test_a_level_is_followed_for_tens_of_turns(error, is_right):
    class Phase(Level):
        system, evolve_observable, expectation = CIRCLE, None, None

        def evolve(self, state, t):
            return state * np.exp(2j * np.pi * t + 1j * error(t))

    class ToPhase(Map):
        source, target, columns = CIRCLE, Phase(), ("states",)

        def apply(self, x):
            return np.exp(1j * x)

    (check,) = ToPhase().check()
    assert check.status == ("passed" if is_right else "failed")
    assert is_right or "at t = 20." in check.reason


@pytest.mark.parametrize(("allowed", "status"), [(1e-3, "passed"), (1e-5, "failed")])
def test_a_map_is_held_to_the_bound_that_it_states(allowed, status):
    class Approximate(Diagonalize):
        def square_bound(self, value, t):
            return allowed * abs(t)

    arrow = Approximate(Probed)
    arrow.target.hamiltonian = arrow.target.hamiltonian + np.diag([1e-4, 0])
    assert {check.status for check in arrow.check()} == {status}


def test_checks_that_hold_by_definition_or_are_too_large_still_pass():
    states, _ = chains(30)
    assert "unverified" in {check.status for check in states.check()}
    assert_valid_map(states)
    assert_valid_map(qecd.embed(CIRCLE, 3))


class Harmonics(qecd.levels.MatrixLevel):
    """exp(ijθ₂) for j = 0 to 7: one register, on a torus with two angles."""

    system, widths = qecd.levels.TorusRotation([0.0, 1.3]), (3,)

    def conjugate(self, value, t):
        return value.map_registers(lambda _, factor: factor.rotate(lambda j: 1.3 * j * t))

    def walsh_terms(self):
        return qecd.algebra.WalshExpansion.from_diagonal(1.3 * np.arange(8))


DIAL = 0.2 + 2 * np.pi * np.arange(8) / 8
TO_DIAL = np.exp(1j * np.outer(DIAL, np.arange(8))) / np.sqrt(8)


class Dial(qecd.levels.MeasuredBasis):
    def conjugate(self, value, t):
        return self.computer.conjugate(value.transformed(TO_DIAL.conj().T), t).transformed(TO_DIAL)

    def outcome_angles(self):
        return np.transpose([np.ones(8), DIAL])


class ToHarmonics(qecd.maps.Map):
    columns, target = ("states",), Harmonics()
    source = target.system

    def apply(self, x):
        return qecd.levels.State.from_vector(np.exp(-1j * np.arange(8) * x[1]) / np.sqrt(8))


class ToOperators(ToHarmonics):
    columns = ("observables",)

    def apply(self, f):
        return qecd.levels.Operator.from_matrix(np.diag(f(1, DIAL))).transformed(TO_DIAL.conj().T)


class ToDial(qecd.maps.Map):
    def __init__(self, computer):
        self.source, self.target = computer, Dial(computer)

    def apply(self, value):
        return value.transformed(TO_DIAL)

    def gates(self):
        circuit = QuantumCircuit(3)
        circuit.unitary(TO_DIAL, range(3))
        return circuit


@pytest.mark.parametrize("backend", ["aer", "analytic"])
def test_a_ladder_of_ones_own_reaches_a_saved_run(backend, tmp_path):
    computer = qecd.levels.QuantumComputer(ToHarmonics.target)
    below = qecd.maps.QubitEncoding(ToHarmonics.target, computer) >> ToDial(computer)
    states = ToHarmonics() >> below
    with qecd.unchecked():  # the operators commute with the dynamics only roughly
        model = qecd.Embedding(states, ToOperators() >> below)
    times = np.array([0, 0.4, 2.0])
    model.run([1, 2.5], times, shots=None, backend=backend).save(tmp_path / "run.json")
    gaps = DIAL - 2.5 - 1.3 * times[:, None]
    fejer = (np.sin(4 * gaps) / np.sin(gaps / 2) / 8) ** 2
    estimate = qecd.load(tmp_path / "run.json").estimate("theta1 sin(theta2)")
    assert estimate.mean == pytest.approx(fejer @ np.sin(DIAL))
    assert estimate.exact == pytest.approx(np.sin(2.5 + 1.3 * times))
    from_state = model.run(states[:-1]([1, 2.5]), times, backend=backend).estimate("sin(theta2)")
    assert from_state.exact == pytest.approx(fejer @ np.sin(DIAL))
