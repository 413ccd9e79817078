"""A start on another torus of the same family is told from one that `near` can mend."""

import math

import numpy as np
import pytest
from diagram import Oscillator

import qecd
from qecd.levels import Mixture
from qecd.systems import CoupledOscillators, HarmonicOscillator, Kepler, Pendulum, Product


class OwnPendulum(Pendulum):
    """A subclass, whose orbits have to be followed."""


class Cycle(HarmonicOscillator):
    def vector_field(self, state):
        return np.array([state[1], -state[0]]) + self.growth(state @ state) * state


def cycle(growth):
    return type("Mine", (Cycle,), {"growth": staticmethod(growth)})()


def refusal(method, x):
    with pytest.raises(qecd.InputError) as caught:
        method(x)
    return str(caught.value)


def test_a_mixture_of_energies_is_told_how_to_average():
    with pytest.raises(qecd.InputError, match=r"each energy .* torus of its own.* weighted mean"):
        qecd.embed(Pendulum(), 2).run(Mixture([(q, 0) for q in (0.8, 1, 1.2)]), [0])


@pytest.mark.parametrize(
    ("system", "x"),
    [
        (Pendulum(), [0, 2.5]),
        (Kepler(), [0.5, 0, 0, 1.99]),
        (CoupledOscillators(), [1, 0.3, 0, 0]),
        (Product(Kepler(), HarmonicOscillator(1e9, 1e-9)), [*Kepler().initial_state, 2e-9, 0]),
        (OwnPendulum(1, 1e-8), [1.01, 0]),
        (OwnPendulum(1, 1e8), [3, 0]),
        (Oscillator(), [1, 0]),
    ],
    ids=str,
)
def test_another_torus_is_named_and_near_is_not(system, x):
    message = refusal(system.as_state, x)
    assert "another torus" in message
    assert "near" not in message


def test_a_torus_that_was_found_and_the_refusal_of_near():
    system = qecd.from_ode(lambda t, y: (y[1], -math.sin(y[0])), [1, 0])
    assert "another torus" in refusal(system.as_state, [1.2, 0])
    assert "another torus" in refusal(Oscillator().near, [1, 0])


@pytest.mark.parametrize(
    ("system", "x"),
    [
        (Pendulum(), [1.0005, 0]),
        (Pendulum(), [0, 0]),
        (Kepler(), [0.5, 0, 0, 2.01]),
        (cycle(lambda r2: 1 - r2), [2, 0]),
        (cycle(lambda r2: 1 - r2), [0, 0]),
        (cycle(lambda r2: 1e-3 * (1 - r2)), [1e-3, 0]),
        (cycle(lambda r2: 50 * (1 - r2) * (r2 - 0.25) * (r2 - 0.04)), [0.4, 0]),
    ],
    ids=["typed", "rest", "escapes", "attracted", "at its centre", "creeping", "to another cycle"],
)
def test_other_starts_are_sent_to_near(system, x):
    assert "system.near(x)" in refusal(system.as_state, x)
