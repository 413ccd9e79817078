"""The rows of model.check() for Bayes's rule."""

import dense
import flows
import numpy as np
import pytest
from diagram import chains, torus

import qecd
from qecd import koopman, maps
from qecd.levels import (
    MatrixMechanics,
    Mixture,
    QuantumComputer,
    RKHSQuantumSystem,
    StatisticalLevel,
)


def rows(model):
    found = [check for check in model.check() if check.name.startswith("conditioning on")]
    return {check.name.split()[2]: check for check in found}


def ladder(n_qubits, dimension=1, wrong=None, **options):
    """The usual chain, with one level's class replaced by a subclass of it."""
    system = torus(dimension)

    def kind(usual):
        return wrong if wrong and issubclass(wrong, usual) else usual

    statistical, rkhs = kind(StatisticalLevel)(system), kind(RKHSQuantumSystem)(system, **options)
    matrices = kind(MatrixMechanics)(rkhs, n_qubits)
    computer = kind(QuantumComputer)(matrices)
    with qecd.unchecked():
        return qecd.Embedding(
            maps.Dirac(system, statistical)
            >> maps.MeasureEmbedding(statistical, rkhs)
            >> maps.StateProjection(rkhs, matrices)
            >> maps.QubitEncoding(matrices, computer)
            >> maps.QFT(computer)
        )


def planted(level, fault):
    class Wrong(level):
        def condition(self, state, likelihood):
            return super().condition(state, fault(self.system.as_observable(likelihood)))

    return Wrong


FAULTS = {
    "no update": lambda f: f**0,
    "no root": lambda f: f * f,
    "mirrored": lambda f: qecd.Observable(lambda angles: f.at(-angles), f.dimension),
}


def test_the_square_is_exact_on_the_whole_algebra():
    row = rows(ladder(4, 2, whole_algebra=True))["RKHSQuantumSystem"]
    assert (row.status, row.tolerance < 2e-9) == ("passed", True)


def test_the_bound_falls_with_the_width_but_for_the_missing_index():
    found = [rows(ladder(n, p=0.5, tau=1)) for n in (3, 6, 30)]
    assert {row.status for each in found[:2] for row in each.values()} == {"passed"}
    bounds = [each["MatrixMechanics"].tolerance for each in found]
    assert bounds[0] > 1.4 * bounds[2]
    assert bounds[2] == pytest.approx(found[2]["RKHSQuantumSystem"].tolerance)
    assert found[1]["MatrixMechanics"].error > bounds[1] / 2 > 0.05


def test_the_gap_is_that_of_dense_matrices():
    model, prior = ladder(4), Mixture([1.0, 3.0])
    j = dense.indices([4])
    modes = model.system.as_observable("exp(cos(theta))").modes
    k = dense.multiplication(j, modes, inflate=False).conj().T
    vectors = [dense.feature_vector([4], x) for x in (1.0, 3.0)]
    updated = sum(np.outer(k @ v, (k @ v).conj()) for v in vectors)
    after = model.matrices.condition(model.states[1:3](prior), "exp(2 cos(theta))")
    assert np.abs(after.to_matrix() - updated / updated.trace()).max() < 1e-12


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
@pytest.mark.parametrize(
    "level", [StatisticalLevel, RKHSQuantumSystem, MatrixMechanics, QuantumComputer]
)
def test_a_planted_wrong_update_fails(level, fault):
    model = ladder(4, wrong=planted(level, fault))
    failed = [check for check in model.check() if check.status == "failed"]
    assert failed
    assert all(check.name.startswith("conditioning") for check in failed)
    assert "Wrong" in failed[0].name


def test_an_update_of_ones_own_is_checked_when_the_model_is_made():
    right = ladder(3, wrong=planted(MatrixMechanics, lambda f: 7 * f))
    assert qecd.Embedding(right.states).check().ok
    with pytest.raises(qecd.CommutationError, match="conditioning on Wrong"):
        qecd.Embedding(ladder(40, wrong=planted(MatrixMechanics, FAULTS["no root"])).states)


def test_a_bound_too_loose_to_see_the_update_is_unverified():
    model = ladder(2, wrong=planted(MatrixMechanics, FAULTS["no update"]))
    assert rows(model)["Wrong"].status == "unverified"


def test_an_update_that_returns_nothing_fails():
    class Forgetful(MatrixMechanics):
        def condition(self, state, likelihood):
            super().condition(state, likelihood)

    assert "got None" in rows(ladder(3, wrong=Forgetful))["Forgetful"].reason


def test_making_a_usual_model_conditions_nothing(monkeypatch):
    monkeypatch.setattr("qecd.embedding.model.conditioning_checks", None)
    assert qecd.embed(torus(1), 3).computer.n_qubits == 3


def test_a_level_with_no_update_adds_no_row():
    class Conditioned(MatrixMechanics):
        def condition(self):  # a condition number, say
            return 1.0

    assert list(rows(qecd.Embedding(*chains(3, matrix_level=Conditioned)))) == ["RKHSQuantumSystem"]
    for base in qecd.levels.Level, qecd.levels.MatrixLevel, qecd.levels.MeasuredBasis:
        assert not hasattr(base, "condition")


def test_qubits_with_another_hamiltonian_refuse_the_usual_update():
    matrices = ladder(2).matrices
    computer = QuantumComputer(
        matrices, hamiltonian=qecd.algebra.WalshExpansion.from_diagonal([1, 2, 3, 5])
    )
    with pytest.raises(qecd.QECDError, match="another Hamiltonian"):
        computer.condition(qecd.levels.State.from_vector([1, 0, 0, 0]), "2 + cos(theta)")


@pytest.mark.slow
@pytest.mark.parametrize("fault", [None, FAULTS["no update"], FAULTS["no root"]])
def test_the_square_of_a_kernel_basis(fault):
    attractor = qecd.from_trajectory(flows.orbit("Lorenz")[:12_000], 0.01)
    kind = planted(koopman.KoopmanMatrices, fault) if fault else koopman.KoopmanMatrices
    matrices = kind(koopman.learn_basis(attractor, 5, sharpness=8))
    computer = QuantumComputer(matrices)
    with qecd.unchecked():
        model = qecd.Embedding(
            koopman.BumpMap(attractor, matrices)
            >> maps.QubitEncoding(matrices, computer)
            >> koopman.ChangeOfBasis(computer)
        )
    assert [row.status for row in rows(model).values()] == ["failed" if fault else "passed"] * 2
