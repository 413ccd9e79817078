"""A model from its chain of states alone."""

import dense
import numpy as np
import pytest
from diagram import CIRCLE, TORUS, ShiftedFeatureMap, chains

import qecd
from qecd import maps


@pytest.mark.parametrize("preparation", [None, maps.HadamardPreparation])
def test_the_observables_follow_from_the_states(preparation):
    states, by_hand = chains((2, 3), system=TORUS, preparation=preparation)
    embedding = qecd.Embedding(states)
    assert embedding.observables == by_hand
    modes = {(1, 2): 0.5, (-1, -2): 0.5}
    qft = dense.qft((2, 3))
    expected = qft @ dense.self_adjoint((2, 3), modes) @ qft.conj().T
    assert embedding.observables("cos(theta1 + 2 theta2)").to_matrix() == pytest.approx(expected)


def test_a_chain_may_stop_at_any_quantum_level():
    states = qecd.embed(CIRCLE, 3).states
    for stop in range(2, len(states) + 1):
        assert qecd.Embedding(states[:stop]).observables.target == states[stop - 1].target
    with pytest.raises(qecd.CompositionError, match="reaches no quantum level"):
        qecd.Embedding(states[:1])


def test_a_subclass_has_its_parents_partner_and_is_checked_against_it():
    states, _ = chains(3, feature=ShiftedFeatureMap)
    with pytest.raises(qecd.CommutationError, match="ShiftedFeatureMap and ObservableMap keep"):
        qecd.Embedding(states)


@pytest.mark.parametrize("columns", [("states",), ("states", "observables")])
def test_a_map_with_no_partner_is_named(columns):
    usual = qecd.embed(CIRCLE, 3)

    class Mine(maps.Map):
        source, target = CIRCLE, usual.rkhs

        def apply(self, value):
            return usual.states[:2](value)

    Mine.columns = columns
    states = Mine() >> usual.states[2:]
    with pytest.raises(qecd.CompositionError, match="Mine has no partner"):
        qecd.Embedding(states)
    run = qecd.Embedding(states, usual.observables).run(2.5, [0], shots=None, readout="debiased")
    assert run.estimate(np.sin).mean == pytest.approx(np.sin(2.5))
