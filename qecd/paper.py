"""The simulated experiments of the paper's Sec. IX."""

import math
from collections.abc import Iterable

import attrs
import numpy as np

from qecd.embedding.budget import ErrorBudget
from qecd.embedding.model import embed
from qecd.execution.estimate import Estimate
from qecd.execution.run import Run
from qecd.levels import TorusRotation
from qecd.tables import format_table

TIMES = np.linspace(0, 1, 51)
SHOTS = 10**6
SEED = 1


@attrs.frozen
class Experiment:
    """A system, a starting point and an observable, and the paper's figure that shows them."""

    space: str
    figure: int
    frequencies: tuple[float, ...]
    n_qubits: int
    x: tuple[float, ...]
    observable: str

    def perform(self) -> "Result":
        """Build and check the model, and run it on Aer."""
        model = embed(TorusRotation(self.frequencies), self.n_qubits)
        run = model.run(self.x, TIMES, shots=SHOTS, seed=SEED, progress=False)
        budget = model.error_budget(self.observable, self.x, TIMES, shots=SHOTS)
        return Result(self, run, run.estimate(self.observable), budget)


@attrs.frozen
class Result:
    """What an experiment gave, and what it should give."""

    experiment: Experiment
    run: Run
    estimate: Estimate
    budget: ErrorBudget


EXPERIMENTS = (
    Experiment("circle", 6, (math.tau,), 3, (2.5,), "sin(theta)"),
    Experiment("circle", 6, (math.tau,), 7, (2.5,), "sin(theta)"),
    Experiment(
        "2-torus",
        8,
        (3 * math.sqrt(2) * math.pi, math.tau),
        8,
        (1.0, 2.5),
        "sin(theta1) cos(theta2)",
    ),
)


def error_table(results: Iterable[Result]) -> str:
    """Tabulate each experiment's largest error over time, and its causes."""
    header = ("system", "observable", "n", "error", "predicted", "projection", "bias", "stderr")
    rows = []
    for result in results:
        experiment, estimate, budget = result.experiment, result.estimate, result.budget
        series = (
            estimate.mean - estimate.exact,
            budget.projection + budget.bias,
            budget.projection,
            budget.bias,
            estimate.stderr,
        )
        largest = [f"{np.abs(values).max():.4f}" for values in series]
        rows.append([experiment.space, experiment.observable, str(experiment.n_qubits), *largest])
    return (
        f"The paper's experiments on Aer, without noise: {SHOTS:,} shots at each of {len(TIMES)} "
        f"times.\n\n{format_table(header, rows, left=2)}\n\n"
        "Each figure is the largest over the times. 'predicted' is the error with infinitely many\n"
        "shots: the projection's error plus the bias of measuring in the Fourier basis."
    )
