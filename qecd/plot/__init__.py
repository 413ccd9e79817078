"""Pictures of every level, and of results.

Each function draws on ``ax``, or on a new figure if none is given, and returns the axes. None
changes a global setting of matplotlib.

Call a function again with the same ``ax`` to add a curve. Each has its own colour, and is named by
what sets it apart from the others, or else by a number. ``label`` gives it your own name, as plain
text.
"""

from qecd.plot.construction import eigenfunctions, kernel, matrix, spectrum, structure_constants
from qecd.plot.forecasts import analysis, cloud, fan, observable
from qecd.plot.ladder import diagram
from qecd.plot.results import convergence, distribution, error_budget, estimate, outcomes, residuals
from qecd.plot.scores import skill
from qecd.plot.states import levels, orbit

__all__ = [
    "analysis",
    "cloud",
    "convergence",
    "diagram",
    "distribution",
    "eigenfunctions",
    "error_budget",
    "estimate",
    "fan",
    "kernel",
    "levels",
    "matrix",
    "observable",
    "orbit",
    "outcomes",
    "residuals",
    "skill",
    "spectrum",
    "structure_constants",
]
