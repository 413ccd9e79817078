"""The checks can fail: each mistake here is caught, and the identity that it breaks is named."""

import attrs
import dense
import numpy as np
import pytest
from diagram import (
    CIRCLE,
    TORUS,
    GrayEncoding,
    Oscillator,
    ShiftedFeatureMap,
    chains,
    circle_hamiltonian,
    model,
    torus,
)
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit.synthesis import synth_qft_full

import qecd
from qecd.circuits.program import Program
from qecd.levels import (
    Band,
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
from qecd.maps import (
    QFT,
    Dirac,
    FeatureMap,
    HadamardPreparation,
    MeasureEmbedding,
    ObservableMap,
    ObservableProjection,
    QubitEncoding,
    StateProjection,
)

every_width = pytest.mark.parametrize("n", [3, 8, 40])


class ReversedFeatureMap(FeatureMap):
    def apply(self, x):
        return super().apply(-x)


class Uninflated(ObservableMap):
    def apply(self, f):
        return super().apply(self.target.kernel.contract(f))


class PrintedApply(QFT):
    def apply(self, value):
        return value.fourier(inverse=True)


class PrintedGates(QFT):
    def gates(self):
        return super().gates().inverse()


class PrintedQFT(PrintedApply, PrintedGates):
    pass


def failures(build):
    """Return the failed checks of the error that `build` must raise, by equation."""
    with pytest.raises(qecd.CommutationError) as caught:
        build()
    failed = [check for check in caught.value.report if check.status == "failed"]
    for check in failed:
        assert check.error > check.tolerance
        assert check.name in str(caught.value)
        assert f"Eq. {check.equation}" in str(caught.value)
    return {check.equation: check for check in failed}


@every_width
def test_feature_map_of_minus_x(n):
    failed = failures(lambda: chains(n, feature=ReversedFeatureMap))
    assert list(failed) == ["(37)"]
    assert "ReversedFeatureMap" in failed["(37)"].name


@every_width
def test_feature_map_of_a_shifted_point_commutes_but_changes_expectations(n):
    states, observables = chains(n, feature=ShiftedFeatureMap)
    assert states.check().ok
    assert {"(22)", "(33)"} <= failures(lambda: qecd.Embedding(states, observables)).keys()


@every_width
def test_t_without_the_inverse_of_l(n):
    failed = failures(lambda: model(n, observable=Uninflated))
    assert 1e-6 < failed["(33)"].error < 1e-4


@every_width
@pytest.mark.parametrize("tau", [0.25, 10])
def test_qft_with_the_printed_sign(n, tau):
    assert "(68)" in failures(lambda: chains(n, qft=PrintedQFT, tau=tau))


@every_width
@pytest.mark.parametrize("qft", [PrintedApply, PrintedGates])
def test_gates_that_disagree_with_apply(n, qft):
    with pytest.raises(qecd.CommutationError, match=f"the gates of {qft.__name__}"):
        chains(n, qft=qft)


@every_width
@pytest.mark.parametrize("mistake", ["stray phase", "no swaps", "truncated rotations"])
def test_gates_that_are_nearly_a_qft(n, mistake):
    class Nearly(QFT):
        def gates(self):
            circuit = QuantumCircuit(n)
            if mistake == "stray phase":  # this changes no basis state
                circuit.s(1)
            degree = max(1, n - 20) if mistake == "truncated rotations" else 0
            swaps = mistake != "no swaps"
            return circuit.compose(synth_qft_full(n, swaps, approximation_degree=degree))

    assert "the gates of Nearly" in failures(lambda: chains(n, qft=Nearly))["(70)"].name


@every_width
def test_gray_code_with_the_default_hamiltonian(n):
    assert list(failures(lambda: chains(n, encoding=GrayEncoding))) == ["(48)"]


@every_width
def test_gray_code_is_caught_in_the_column_of_observables_too(n):
    rkhs = RKHSQuantumSystem(CIRCLE)
    matrices = MatrixMechanics(rkhs, n)
    gray = GrayEncoding(matrices, QuantumComputer(matrices))
    failed = failures(lambda: ObservableProjection(rkhs, matrices) >> gray)
    assert "observables" in failed["(48)"].name


@every_width
def test_gray_code_commutes_with_its_own_hamiltonian(n):
    for chain in chains(n, encoding=GrayEncoding, hamiltonian=circle_hamiltonian(n, gray=True)):
        assert [c.status for c in chain.check() if c.equation == "(48)"] == ["passed"]


@pytest.mark.parametrize("n", [3, 8])
def test_but_the_qft_cannot_read_a_gray_code(n):
    parts = {"encoding": GrayEncoding, "hamiltonian": circle_hamiltonian(n, gray=True)}
    assert "(72)" in failures(lambda: model(n, **parts))


@every_width
def test_top_coefficient_without_its_half(n):
    assert list(failures(lambda: chains(n, hamiltonian=circle_hamiltonian(n, half=0)))) == ["(48)"]


@pytest.mark.slow
@every_width
def test_the_correct_hamiltonian_is_accepted_the_same_way(n):
    report = model(n, hamiltonian=circle_hamiltonian(n)).check()
    assert [check.status for check in report if check.equation == "(48)"] == ["passed"] * 2


def test_a_hamiltonian_that_floats_cannot_hold_is_unverified():
    report = model(70, hamiltonian=circle_hamiltonian(70)).check()
    squares = [check for check in report if check.equation == "(48)"]
    assert [check.status for check in squares] == ["unverified"] * 2
    assert "too loose" in squares[0].reason


@pytest.mark.parametrize("n", [6, 60])
def test_registers_in_the_wrong_order(n):
    swapped = qecd.algebra.WalshExpansion.for_torus(TORUS.frequencies[::-1], n)
    assert "(48)" in failures(lambda: chains(n, system=TORUS, hamiltonian=swapped))


def test_a_slow_frequency_is_probed_on_its_own_time_scale():
    wrong = qecd.algebra.WalshExpansion.for_torus([1e6, 1.001e-6], 6)
    system = TorusRotation([1e6, 1e-6])
    assert "(48)" in failures(lambda: chains(6, system=system, hamiltonian=wrong))


@pytest.mark.parametrize("n", [8, 40])
def test_a_projection_that_moves_the_point(n):
    class Drifting(StateProjection):
        def apply(self, state):
            return self.target.evolve(super().apply(state), 0.02)

    assert {"(45)", "(74)"} <= failures(lambda: model(n, projection=Drifting)).keys()


@every_width
def test_a_preparation_that_moves_the_point(n):
    class Drifting(HadamardPreparation):
        def apply(self, state):
            return self.target.evolve(super().apply(state), 0.3)

    assert list(failures(lambda: model(n, preparation=Drifting))) == ["(74)"]


def test_a_dirac_map_of_minus_x():
    class Reversed(Dirac):
        def apply(self, x):
            return PointMass(-x)

    (check,) = Reversed(CIRCLE, StatisticalLevel(CIRCLE)).check()
    assert (check.status, check.equation) == ("failed", "(2)")


def test_a_measure_embedding_that_forgets_the_spread():
    class Sharp(MeasureEmbedding):
        def apply(self, measure):
            if isinstance(measure, Mixture):
                parts = [c.x if isinstance(c, VonMises) else c for c in measure.components]
                measure = Mixture(parts, measure.weights)
            return super().apply(measure)

    statistical, rkhs = StatisticalLevel(CIRCLE), RKHSQuantumSystem(CIRCLE)
    states = Dirac(CIRCLE, statistical) >> Sharp(statistical, rkhs)
    failed = failures(lambda: qecd.Embedding(states, ObservableMap(CIRCLE, rkhs)))
    assert "mixture" in failed["(33)"].reason


def test_a_map_written_with_dense_matrices():
    class Transposing(StateProjection):
        def apply(self, state):
            return State.from_matrix(super().apply(state).to_matrix().T, shape=self.target.shape)

    assert "(42)" in failures(lambda: chains(4, system=TORUS, projection=Transposing))


def test_a_system_whose_frequency_disagrees_with_its_flow():
    system = Oscillator(1.3, claimed=1.30013)
    statistical, rkhs = StatisticalLevel(system), RKHSQuantumSystem(system)
    assert "(5)" in failures(lambda: qecd.embed(system, 3))
    assert "(2)" in failures(
        lambda: Dirac(system, statistical) >> MeasureEmbedding(statistical, rkhs)
    )


@pytest.mark.parametrize("n", [3, 40])
def test_a_circuit_that_does_not_follow_the_chain(n, monkeypatch):
    angles = Program.angles
    monkeypatch.setattr(Program, "angles", lambda self, t: angles(self, -t))
    failed = failures(lambda: qecd.embed(CIRCLE, n, preparation="hadamard"))
    assert [check.name for check in failed.values()] == [
        "the circuit gives the chain's distribution"
    ]


@pytest.mark.parametrize("preparation", [None, HadamardPreparation])
def test_unchecked_a_shifted_feature_map_moves_the_outcomes(preparation):
    with qecd.unchecked():
        shifted = model(7, feature=ShiftedFeatureMap, preparation=preparation)
    circuit = shifted.circuit(2.5, 0.1).remove_final_measurements(inplace=False)
    outcomes = Statevector(circuit).probabilities()
    moved = 2.5 + 0.2 * np.pi + 0.3
    assert outcomes == pytest.approx(dense.probabilities([7], moved, flat=bool(preparation)))
    assert np.angle(outcomes @ np.exp(1j * dense.grid([7])[0])) % (2 * np.pi) == pytest.approx(
        moved, abs=0.02
    )
    assert not shifted.check().ok


def test_chains_composed_unchecked_are_checked_when_they_are_used():
    with qecd.unchecked():
        states, observables = chains(3, feature=ReversedFeatureMap)
    assert not states.check().ok
    assert "(37)" in failures(lambda: qecd.Embedding(states, observables))
    assert "(37)" in failures(lambda: states[:-1] >> states[-1])


def spoiled_at(row, column, change):
    """An encoding that changes one entry, and its mirror image, by a fixed share of its size."""

    class Spoiled(QubitEncoding):
        def apply(self, value):
            matrix = value.to_matrix()
            matrix[row, column] += change * abs(matrix[row, column])
            matrix[column, row] += change * abs(matrix[column, row])
            return type(value).from_matrix(matrix, shape=value.shape)

    return Spoiled


@pytest.mark.parametrize(
    ("widths", "row", "column"), [([4], 2, 9), ([8], 37, 201), ([8], 0, 255), ([3, 2], 5, 26)]
)
def test_one_wrong_entry_anywhere(widths, row, column):
    matrices = MatrixMechanics(RKHSQuantumSystem(torus(len(widths))), widths)
    states, _ = spoiled_at(row, column, 0.01)(matrices, QuantumComputer(matrices)).check()
    assert states.status == "failed"
    assert 1e-3 < states.error < 0.1
    assert spoiled_at(row, column, 0)(matrices, QuantumComputer(matrices)).check().ok


@pytest.mark.parametrize(("n", "row", "column"), [(4, 2, 9), (8, 37, 201), (8, 100, 150)])
def test_one_wrong_entry_of_an_operator(n, row, column):
    matrices = MatrixMechanics(RKHSQuantumSystem(CIRCLE), n)
    _, observables = spoiled_at(row, column, 0.01)(matrices, QuantumComputer(matrices)).check()
    assert observables.status == "failed"


@pytest.mark.parametrize("distance", [3, 10, 13])
def test_a_projection_that_conjugates_one_diagonal_of_operators(distance):
    class Conjugating(ObservableProjection):
        def apply(self, operator):
            matrix = super().apply(operator).to_matrix()
            on_it = np.eye(16, k=distance, dtype=bool)
            return Operator.from_matrix(np.where(on_it, matrix.conj(), matrix))

    rkhs = RKHSQuantumSystem(CIRCLE)
    assert not Conjugating(rkhs, MatrixMechanics(rkhs, 4)).check().ok


@pytest.mark.parametrize("n", [12, 40])
@pytest.mark.parametrize("distances", [(5, 6), (512, 1024)])
def test_a_wide_state_that_is_wrong_far_from_the_diagonal(n, distances):
    class Stiff(StateProjection):
        def apply(self, state):
            def freeze(_, factor):
                def coherence(a, b):
                    is_far = (distances[0] <= abs(a - b)) & (abs(a - b) < distances[1])
                    return np.where(is_far, np.exp(1j * (factor.phase(b) - factor.phase(a))), 1)

                return attrs.evolve(factor, coherence=coherence) if factor.is_pure else factor

            return super().apply(state).map_registers(freeze)

    rkhs = RKHSQuantumSystem(CIRCLE)
    assert not Stiff(rkhs, MatrixMechanics(rkhs, n)).check().ok


def test_opposite_errors_in_two_high_qubits():
    """They cancel in the middle and at the ends, where all bits flip. Only a carry shows them."""
    walsh = qecd.algebra.WalshExpansion.for_torus(CIRCLE.frequencies, 60)
    errors = {2**40: 1, 2**50: -1}
    wrong = attrs.evolve(walsh, terms=tuple((m, h + errors.get(m, 0)) for m, h in walsh.terms))
    matrices = MatrixMechanics(RKHSQuantumSystem(CIRCLE), 60)
    states, _ = QubitEncoding(matrices, QuantumComputer(matrices, hamiltonian=wrong)).check()
    assert states.status == "failed"


@every_width
def test_an_exact_identity_that_is_off_by_a_hundred_millionth(n):
    class Scaled(ObservableMap):
        def apply(self, f):
            return super().apply(f * (1 + 1e-8))

    assert 1e-9 < failures(lambda: model(n, observable=Scaled))["(33)"].error < 3e-8


def test_sides_that_are_0_wherever_they_are_sampled_are_not_called_equal():
    class Vanishing(ObservableProjection):
        def apply(self, operator):
            return Operator([(1, [Band(2**40, lambda a: (a, np.full(len(a), -np.inf)))])])

    rkhs = RKHSQuantumSystem(CIRCLE)
    (check,) = Vanishing(rkhs, MatrixMechanics(rkhs, 40)).check()
    assert check.status == "unverified"
    assert np.isnan(check.error)


def wrong_at(is_wrong, factor):
    """An observable map that multiplies some modes by a factor."""

    class WrongModes(ObservableMap):
        def apply(self, f):
            return super().apply(f.scale_modes(lambda k: np.where(is_wrong(k), factor, 1.0)))

    return WrongModes


@pytest.mark.parametrize(("n", "k"), [(3, 4), (5, 7), (5, -13), (7, 64), (8, 101)])
def test_one_wrong_wavenumber_on_a_small_register(n, k):
    wrong = wrong_at(lambda modes: modes[:, 0] == k, 1.001)
    assert "every wavenumber" in failures(lambda: model(n, observable=wrong))["(33)"].reason


def test_one_wrong_wavenumber_in_the_second_angle():
    wrong = wrong_at(lambda modes: abs(modes[:, 1]) == 11, 0)
    assert "(33)" in failures(lambda: model([30, 5], system=TORUS, observable=wrong))


@pytest.mark.slow
@pytest.mark.parametrize(("n", "least"), [(9, 256), (16, 20_000), (40, 2**30), (100, 10**6)])
def test_wrong_high_wavenumbers_on_a_wide_register(n, least):
    wrong = wrong_at(lambda modes: abs(modes[:, 0]) >= least, 0.99)
    assert "(33)" in failures(lambda: model(n, observable=wrong))


def test_a_projection_that_weakens_one_diagonal_by_far_less_than_the_bound():
    class Weakening(ObservableProjection):
        def apply(self, operator):
            matrix = super().apply(operator).to_matrix()
            return Operator.from_matrix(matrix * (1 - 1e-4 * np.eye(32, k=9)))

    states, observables = chains(5)
    weak = observables[0] >> Weakening(states[1].source, states[1].target) >> observables[2:]
    assert "(45)" in failures(lambda: qecd.Embedding(states, weak))


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_users_own_observable_finds_what_no_probe_has(unit):
    blind = model([3, 3], system=TORUS, observable=wrong_at(lambda k: (k == [3, 2]).all(axis=1), 2))
    assert blind.check(f"{unit} * cos(3*theta1 - 2*theta2)").ok
    report = blind.check(f"{unit} * cos(3*theta1 + 2*theta2)")
    failed = [check for check in report if check.status == "failed"]
    assert failed[0].equation == "(33)"
    assert "cos(3*theta1 + 2*theta2)" in failed[0].name
    assert 0.01 < failed[0].error <= 0.5
    assert [check.status for check in report[: len(blind.check())]].count("failed") == 0
