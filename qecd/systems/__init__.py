"""Ready-made systems, and those that are found in ODEs and records. Each has ``initial_state``."""

from qecd.forecasting.scores import Skill
from qecd.systems.attractor import Attractor
from qecd.systems.flows import Lorenz63, Rossler
from qecd.systems.found_torus import FoundTorus
from qecd.systems.kepler import Kepler
from qecd.systems.oscillators import CoupledOscillators, HarmonicOscillator
from qecd.systems.pendulum import Pendulum
from qecd.systems.product import Product
from qecd.systems.samples import Samples

__all__ = [
    "Attractor",
    "CoupledOscillators",
    "FoundTorus",
    "HarmonicOscillator",
    "Kepler",
    "Lorenz63",
    "Pendulum",
    "Product",
    "Rossler",
    "Samples",
    "Skill",
]
