"""Embed quasiperiodic classical dynamics in a quantum computer.

Equation numbers refer to D. Giannakis, A. Ourmazd, P. Pfeffer, J. Schumacher and J. Slawinska,
"Embedding classical dynamics in a quantum computer".
"""

from qecd import algebra, levels, maps, systems, testing
from qecd.algebra.observable import Observable
from qecd.embedding.budget import ErrorBudget
from qecd.embedding.costs import Requirement, Resources, resources
from qecd.embedding.idealized import Spectrum
from qecd.embedding.model import Embedding, embed
from qecd.errors import (
    CompositionError,
    InputError,
    NotQuasiperiodicError,
    QECDError,
    ResolutionWarning,
    TooLargeError,
)
from qecd.execution.estimate import Estimate
from qecd.execution.plan import Plan
from qecd.execution.run import Run, load
from qecd.maps.system_checks import check_system
from qecd.report import Check, CommutationError, Report, unchecked
from qecd.systems.ode.search import from_ode

__version__ = "0.1.0"

__all__ = [
    "Check",
    "CommutationError",
    "CompositionError",
    "Embedding",
    "ErrorBudget",
    "Estimate",
    "InputError",
    "NotQuasiperiodicError",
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
    "check_system",
    "embed",
    "from_ode",
    "levels",
    "load",
    "maps",
    "resources",
    "systems",
    "testing",
    "unchecked",
]
