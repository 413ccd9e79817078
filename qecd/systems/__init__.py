"""Ready-made systems, and attractors. Each has an ``initial_state``."""

from qecd.forecasting.scores import Skill
from qecd.systems.attractor import Attractor
from qecd.systems.flows import Lorenz63, Rossler
from qecd.systems.kepler import Kepler
from qecd.systems.oscillators import CoupledOscillators, HarmonicOscillator
from qecd.systems.pendulum import Pendulum
from qecd.systems.product import Product
from qecd.systems.samples import Samples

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
