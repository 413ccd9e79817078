"""Ready-made systems, and those that are found in ODEs and records. Each has ``initial_state``."""

from qecd.forecasting.skill import Skill
from qecd.systems.attractor import Attractor
from qecd.systems.flows import Lorenz63, Rossler
from qecd.systems.found_torus import FoundTorus
from qecd.systems.loop_geometry import Samples
from qecd.systems.oscillators import CoupledOscillators
from qecd.systems.product import Product
from qecd.systems.ready_made import HarmonicOscillator, Kepler, Pendulum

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
