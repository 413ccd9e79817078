"""Ready-made systems, and attractors. Each has an ``initial_state``."""

from qecd.systems.chaos.attractor import Attractor
from qecd.systems.chaos.flows import Lorenz63, Rossler
from qecd.systems.chaos.samples import Samples
from qecd.systems.chaos.skill import Skill
from qecd.systems.kepler import Kepler
from qecd.systems.oscillators import CoupledOscillators, HarmonicOscillator
from qecd.systems.pendulum import Pendulum
from qecd.systems.product import Product

__all__ = [
    "Attractor",
    "CoupledOscillators",
    "HarmonicOscillator",
    "Kepler",
    "Lorenz63",
    "Pendulum",
    "Product",
    "Rossler",
    "Samples",
    "Skill",
]
