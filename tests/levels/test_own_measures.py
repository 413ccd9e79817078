"""Measures go down a whole chain, and a user's own is stored without its class."""

import attrs
import dense
import numpy as np
import pytest
from diagram import CIRCLE, TORUS, model
from scipy.special import iv

import qecd
from qecd.levels import Measure, Mixture, VonMises


class Opposite(Measure):
    def __init__(self, x):
        self.x = np.array(x)

    def bumps(self, system):
        (bump,) = qecd.levels.PointMass(self.x).bumps(system)
        return [attrs.evolve(bump, weight=0.5, angles=bump.angles + k * np.pi) for k in (0, 1)]

    def moved(self, move):
        return Opposite(move(self.x))


class Ring(VonMises):
    """Sharp in the first angle only."""

    def bumps(self, system):
        (bump,) = super().bumps(system)
        return [attrs.evolve(bump, concentrations=np.array([np.inf, self.concentration[0]]))]


def test_a_chain_takes_a_measure_if_it_passes_the_statistical_level():
    states, cloud = qecd.embed(CIRCLE, 3).states, VonMises(1.0, 4.0)
    j, vector = dense.indices([3]), dense.feature_vector([3], 1.0)
    expected = np.outer(vector, vector.conj()) * iv(np.abs(j - j.T), 4) / iv(0, 4)
    assert states[:-1](cloud).to_matrix() == pytest.approx(expected, abs=1e-12)
    with pytest.raises(qecd.InputError, match="does not pass through the statistical level"):
        model(3).states(cloud)
    with pytest.raises(qecd.InputError, match="a measure already"):
        states[0](cloud)


@pytest.mark.parametrize(
    ("system", "start", "f", "truth"),
    [
        (CIRCLE, Opposite(0.3), "cos(2 theta) + sin(theta)", np.cos(0.6)),
        (CIRCLE, Mixture([Opposite(0.3), 1.0]), "sin(theta)", np.sin(1) / 2),
        (TORUS, Ring([1, 2], 3), "cos(theta1 - theta2)", np.cos(1) * iv(1, 3) / iv(0, 3)),
    ],
)
def test_a_run_from_an_own_measure_saves_and_resumes(system, start, f, truth, tmp_path):
    embedding = qecd.embed(system, [3] * system.dimension)
    options = {"readout": "debiased", "checkpoint": tmp_path / "kept", "backend": "analytic"}
    run = embedding.run(start, [0], seed=1, **options)
    run.save(tmp_path / "run.json")
    for other in (qecd.load(tmp_path / "run.json"), embedding.run(start, [0], **options)):
        estimate = other.estimate(f)
        assert estimate.exact == pytest.approx(truth)
        assert estimate.mean == run.estimate(f).mean
        assert abs(estimate.mean - truth) < 4 * estimate.stderr
