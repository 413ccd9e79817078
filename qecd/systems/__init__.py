"""Ready-made systems. Each has its conjugacy in closed form, and an ``initial_state``."""

from qecd.systems.kepler import Kepler
from qecd.systems.oscillators import CoupledOscillators, HarmonicOscillator
from qecd.systems.pendulum import Pendulum
from qecd.systems.product import Product

__all__ = ["CoupledOscillators", "HarmonicOscillator", "Kepler", "Pendulum", "Product"]
