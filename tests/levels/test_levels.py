"""Each level's dynamics and expectations, against dense NumPy, quadrature and an ODE solver."""

import dense
import numpy as np
import pytest
from diagram import CIRCLE, TORUS, Oscillator, torus
from qiskit.quantum_info import SparsePauliOp
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import qecd
from qecd.levels import (
    FourierBasis,
    Haar,
    MatrixMechanics,
    Mixture,
    Operator,
    PointMass,
    QuantumComputer,
    RKHSQuantumSystem,
    State,
    StatisticalLevel,
    TorusRotation,
    VonMises,
)

WIDTHS = (2, 3)
MATRICES = MatrixMechanics(RKHSQuantumSystem(TORUS), WIDTHS)
ENERGIES = np.diag(dense.indices(WIDTHS) @ TORUS.frequencies)
SPANNING = SparsePauliOp(["ZIIZI", "IZZII", "IIIIZ", "IIIII"], [0.7, -1.1, 0.4, 2.0])
QFT = dense.qft(WIDTHS)


def test_rotation_is_exact_at_huge_times():
    (angle,) = TorusRotation([1.0]).evolve(0.0, 1e22)
    assert np.sin(angle) == pytest.approx(np.sin(1e22), abs=1e-15)


def test_koopman_operator_composes_with_the_flow():
    f = TORUS.evolve_observable("sin(theta1) + theta2", 0.1)
    x = np.array([1.0, 2.5]) + 0.1 * np.array(TORUS.frequencies)
    assert TORUS.expectation(f, (1.0, 2.5)) == pytest.approx(np.sin(x[0]) + x[1])


def test_a_system_of_ones_own_against_its_integrated_equations():
    times, x = np.linspace(0, 5, 6), 2 * np.array([np.cos(1), -1.3 * np.sin(1)])
    truth = solve_ivp(
        lambda t, y: [y[1], -(1.3**2) * y[0]], (0, 5), x, t_eval=times, rtol=1e-11, atol=1e-11
    ).y
    run = qecd.embed(Oscillator(), 12, preparation="hadamard").run(x, times, shots=None)
    for f in ("q p", lambda q, p: q * p):
        estimate = run.estimate(f)
        assert estimate.exact == pytest.approx(truth[0] * truth[1], abs=1e-8)
        assert estimate.mean == pytest.approx(estimate.exact, abs=2.6 * 8 / 2**12)


def test_a_state_off_the_torus_is_refused():
    with pytest.raises(qecd.InputError, match=r"not on the torus.*\[2\.0, "):
        qecd.embed(Oscillator(), 2).circuit((1.0, 0.0), 0)


def test_statistical_level_against_quadrature():
    def f(x, y):
        return np.exp(np.sin(x + 2 * y)) + 1j * np.cos(x)

    t, level = 0.3, StatisticalLevel(TORUS)
    x, y = dense.grid([7, 7])
    density = np.exp(2.0 * np.cos(x - 1.0) + 5.0 * np.cos(y - 2.5))
    dx, dy = t * np.array(TORUS.frequencies)
    expected = (
        0.5 * np.average(f(x + dx, y + dy), weights=density)
        + 0.25 * f(0.2 + dx, 4.0 + dy)
        + 0.25 * f(x, y).mean()
    )
    measure = Mixture([VonMises((1.0, 2.5), (2.0, 5.0)), Mixture([(0.2, 4.0), Haar()])], [7, 7])
    assert level.expectation(f, level.evolve(measure, t)) == pytest.approx(expected)
    assert level.expectation(level.evolve_observable(f, t), measure) == pytest.approx(expected)


@pytest.mark.parametrize("concentration", [0, 1e3, 0.99e9, 1e9, 1e300])
def test_von_mises_from_uniform_to_a_point(concentration):
    mean = StatisticalLevel(CIRCLE).expectation("cos(10 (theta - 1))", VonMises(1, concentration))
    gaussian = np.exp(-50 / concentration) if concentration else 0
    assert 1 - mean == pytest.approx(1 - gaussian, rel=1e-3, abs=1e-14)


@pytest.mark.parametrize(
    ("level", "hamiltonian"),
    [
        (MATRICES, ENERGIES),
        (QuantumComputer(MATRICES), ENERGIES),
        (QuantumComputer(MATRICES, hamiltonian=SPANNING), SPANNING.to_matrix()),
        (FourierBasis(QuantumComputer(MATRICES)), QFT @ ENERGIES @ QFT.conj().T),
    ],
    ids=["matrices", "qubits", "terms that span registers", "Fourier basis"],
)
@pytest.mark.parametrize("form", ["lazy", "dense"])
def test_finite_levels_against_the_matrix_exponential(level, hamiltonian, form, rng):
    if form == "dense":
        root, matrix = rng.normal(size=(2, 32, 32)) + 1j * rng.normal(size=(2, 32, 32))
        state = State.from_matrix(root @ root.conj().T / np.vdot(root, root), shape=(4, 8))
        operator = Operator.from_matrix(matrix, shape=(4, 8))
    else:
        model = qecd.embed(TORUS, WIDTHS)
        state = State(model.states[1:3](Mixture([(1, 2), VonMises((3, 4), 2)])).terms)
        operator = Operator(model.observables[:2]("sin(theta1 - 2 theta2) + cos(theta2)").terms)
    rho, a, u = state.to_matrix(), operator.to_matrix(), expm(0.37j * hamiltonian)

    evolved, heisenberg = level.evolve(state, 0.37), level.evolve_observable(operator, 0.37)
    assert evolved.to_matrix() == pytest.approx(u.conj().T @ rho @ u)
    assert heisenberg.to_matrix() == pytest.approx(u @ a @ u.conj().T)
    expected = np.trace(rho @ u @ a @ u.conj().T)
    assert level.expectation(operator, evolved) == pytest.approx(expected)
    assert level.expectation(heisenberg, state) == pytest.approx(expected)


def test_the_hamiltonian_follows_the_indices():
    class Squares(MatrixMechanics):
        def indices(self, register):
            return [a**2 for a in range(1, 9)] if register else range(10, 2, -2)

    computer = QuantumComputer(Squares(RKHSQuantumSystem(torus(2)), (2, 3)))
    expected = np.add.outer(1.3 * np.array([10, 8, 6, 4]), -0.7 * np.arange(1, 9) ** 2).ravel()
    assert computer.hamiltonian.to_matrix() == pytest.approx(np.diag(expected))


def test_indices_are_lazy_and_act_as_an_array():
    wide = MatrixMechanics(RKHSQuantumSystem(CIRCLE), 100).indices(0)
    assert (wide[0], wide[2**99 - 1], wide[2**99], wide[-1]) == (-(2**99), -1, 1, 2**99)
    assert (0 in wide, 2**99 in wide, 2**99 + 1 in wide) == (False, True, False)
    assert (2 * abs(MATRICES.indices(0))).tolist() == [4, 2, 2, 4]


def test_built_in_levels_are_frozen_values_and_subclasses_are_equal_by_identity():
    again = MatrixMechanics(RKHSQuantumSystem(TorusRotation(TORUS.frequencies)), [2, 3])
    assert len({QuantumComputer(again), QuantumComputer(MATRICES)}) == 1
    assert Oscillator() != Oscillator()
    assert PointMass(2.5) == PointMass([2.5])
    with pytest.raises(AttributeError):
        again.rkhs.p = 0.5


def test_the_centre_of_a_measure_is_a_plain_tuple():
    assert type(PointMass([1, 2]).x) is type(VonMises([1, 2], 3).x) is tuple
