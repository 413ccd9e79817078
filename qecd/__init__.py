"""Embed classical dynamics in a quantum computer.

Equation numbers refer to D. Giannakis, A. Ourmazd, P. Pfeffer, J. Schumacher and J. Slawinska,
"Embedding classical dynamics in a quantum computer".
"""

import importlib
from types import ModuleType

from qecd import algebra, koopman, levels, maps, systems, testing
from qecd.algebra.observable import Observable
from qecd.assimilation.analysis import Analysis, assimilate
from qecd.checks.report import Check, CommutationError, Report, unchecked
from qecd.checks.systems import check_system
from qecd.data.reading import read_series
from qecd.data.series import Series
from qecd.embedding.budget import ErrorBudget
from qecd.embedding.embed import embed
from qecd.embedding.idealized import Spectrum
from qecd.embedding.model import Embedding
from qecd.embedding.resources import Requirement, Resources, resources
from qecd.embedding.scoring import hindcast
from qecd.errors import (
    CompositionError,
    CostWarning,
    HorizonWarning,
    InputError,
    NoiseWarning,
    NotQuasiperiodicError,
    PoorFitWarning,
    QECDError,
    ResolutionWarning,
    TooLargeError,
)
from qecd.learning.ode.finding import from_ode
from qecd.learning.signal.fitted import Fit
from qecd.learning.signal.fitting import fit
from qecd.learning.trajectory import from_trajectory
from qecd.readouts.readout import Readout
from qecd.runs.job import Job, attach
from qecd.runs.plan import Plan, load_plan
from qecd.runs.run import Estimate, Run, load
from qecd.systems.storage import load_system

__version__ = "0.1.0"


def __getattr__(name: str) -> ModuleType:
    if name == "plot":  # loaded on first use, since matplotlib is slow to load
        return importlib.import_module("qecd.plot")
    raise AttributeError(f"module 'qecd' has no attribute {name!r}")


__all__ = [
    "Analysis",
    "Check",
    "CommutationError",
    "CompositionError",
    "CostWarning",
    "Embedding",
    "ErrorBudget",
    "Estimate",
    "Fit",
    "HorizonWarning",
    "InputError",
    "Job",
    "NoiseWarning",
    "NotQuasiperiodicError",
    "Observable",
    "Plan",
    "PoorFitWarning",
    "QECDError",
    "Readout",
    "Report",
    "Requirement",
    "ResolutionWarning",
    "Resources",
    "Run",
    "Series",
    "Spectrum",
    "TooLargeError",
    "algebra",
    "assimilate",
    "attach",
    "check_system",
    "embed",
    "fit",
    "from_ode",
    "from_trajectory",
    "hindcast",
    "koopman",
    "levels",
    "load",
    "load_plan",
    "load_system",
    "maps",
    "read_series",
    "resources",
    "systems",
    "testing",
    "unchecked",
]
