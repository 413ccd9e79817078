"""Embed quasiperiodic classical dynamics in a quantum computer.

Equation numbers refer to D. Giannakis, A. Ourmazd, P. Pfeffer, J. Schumacher and J. Slawinska,
"Embedding classical dynamics in a quantum computer".
"""

from qecd import algebra, levels, maps
from qecd.algebra.observable import Observable
from qecd.embedding.budget import ErrorBudget
from qecd.embedding.costs import Requirement, Resources, resources
from qecd.embedding.idealized import Spectrum
from qecd.embedding.model import Embedding, embed
from qecd.errors import CompositionError, InputError, QECDError, ResolutionWarning, TooLargeError
from qecd.execution.estimate import Estimate
from qecd.execution.plan import Plan
from qecd.execution.run import Run, load
from qecd.report import Check, CommutationError, Report, unchecked

__version__ = "0.1.0"

__all__ = [
    "Check",
    "CommutationError",
    "CompositionError",
    "Embedding",
    "ErrorBudget",
    "Estimate",
    "InputError",
    "Observable",
    "Plan",
    "QECDError",
    "Report",
    "Requirement",
    "ResolutionWarning",
    "Resources",
    "Run",
    "Spectrum",
    "TooLargeError",
    "algebra",
    "embed",
    "levels",
    "load",
    "maps",
    "resources",
    "unchecked",
]
