"""The five levels of the paper's Fig. 2, and the states and observables that live on them."""

from qecd.levels.base import Level
from qecd.levels.classical import ClassicalSystem, TorusRotation
from qecd.levels.computer import FourierBasis, MeasuredBasis, QuantumComputer
from qecd.levels.matrices import MatrixMechanics
from qecd.levels.quantum import MatrixLevel
from qecd.levels.rkhs import RKHSQuantumSystem
from qecd.levels.statistical import Haar, Measure, Mixture, PointMass, StatisticalLevel, VonMises
from qecd.registers.register_operator import Band
from qecd.registers.register_state import RegisterState
from qecd.registers.tensors import Operator, State

__all__ = [
    "Band",
    "ClassicalSystem",
    "FourierBasis",
    "Haar",
    "Level",
    "MatrixLevel",
    "MatrixMechanics",
    "Measure",
    "MeasuredBasis",
    "Mixture",
    "Operator",
    "PointMass",
    "QuantumComputer",
    "RKHSQuantumSystem",
    "RegisterState",
    "State",
    "StatisticalLevel",
    "TorusRotation",
    "VonMises",
]
