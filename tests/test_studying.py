"""What a student types while exploring a model."""

import pytest
from diagram import CIRCLE, chains

import qecd
from qecd import levels

MODEL = qecd.embed(CIRCLE, 3, tau=0.5)


def test_the_levels_by_name():
    names = ("statistical", "rkhs", "matrices", "computer")
    for name, step in zip(names, MODEL.states, strict=False):
        assert getattr(MODEL, name) is step.target
    assert MODEL.kernel == qecd.algebra.Kernel(1, tau=0.5)


def test_levels_that_a_chain_skips_or_does_not_reach():
    states, observables = chains(3)
    short = qecd.Embedding(states[:2], observables[:2])
    assert short.statistical == levels.StatisticalLevel(CIRCLE)
    assert short.matrices is states[1].target
    with pytest.raises(qecd.CompositionError, match="no QuantumComputer"):
        short.computer  # noqa: B018
