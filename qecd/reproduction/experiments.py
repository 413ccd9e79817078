"""The paper's simulated experiments, and two that compare the readouts."""

import functools
import math
import warnings
from typing import Any

import attrs
import numpy as np

from qecd.embedding.budget import ErrorBudget
from qecd.embedding.embed import embed
from qecd.embedding.model import Embedding
from qecd.errors import NoiseWarning
from qecd.levels import TorusRotation
from qecd.readouts import NAMES
from qecd.runs.run import Estimate, Run

CIRCLE = TorusRotation([math.tau])
TORUS = TorusRotation([3 * math.sqrt(2) * math.pi, math.tau])
TIMES = np.linspace(0, 1, 51)
SHOTS, DEVICE_SHOTS, SEED = 10**6, 2**18, 1
DEVICE = "fake_fez"
WIDTHS, FEW_SHOTS, MANY_SHOTS = (3, 5, 8, 12, 16, 20), 64, 2**12


@functools.cache
def model_of(
    system: TorusRotation, n_qubits: int, preparation: Any = "exact", qft: Any = "unitary"
) -> Embedding:
    """Return a checked model. Experiments share them."""
    return embed(system, n_qubits, preparation=preparation, qft=qft)


@attrs.frozen(eq=False)
class PaperExperiment:
    """A run, which is made when it is first looked at."""

    system: TorusRotation
    n_qubits: int
    x: tuple[float, ...]
    observable: str = "sin(theta)"
    preparation: str = "exact"
    options: dict[str, Any] = attrs.field(factory=dict)

    @property
    def model(self) -> Embedding:
        """The model."""
        return model_of(self.system, self.n_qubits, self.preparation)

    @functools.cached_property
    def run(self) -> Run:
        """The outcomes."""
        options: dict[str, Any] = {"shots": SHOTS, "seed": SEED, "progress": False, **self.options}
        return self.model.run(self.x, TIMES, **options)

    @functools.cached_property
    def estimate(self) -> Estimate:
        """The estimate of the observable. The noise's bias is what the page sets out to show."""
        with warnings.catch_warnings(action="ignore", category=NoiseWarning):
            return self.run.estimate(self.observable)

    @functools.cached_property
    def budget(self) -> ErrorBudget:
        """What the error should be."""
        return self.model.error_budget(self.observable, self.x, TIMES, shots=SHOTS)


def _on_device(readout: str) -> PaperExperiment:
    options = {"shots": DEVICE_SHOTS, "backend": DEVICE, "readout": readout}
    return PaperExperiment(CIRCLE, 3, (0.0,), preparation="hadamard", options=options)


def errors_by_width(readout: str, shots: int) -> list[float]:
    """Return the RMS error of sin θ on the device with the dynamic QFT, for each of ``WIDTHS``."""
    options: dict[str, Any] = {"backend": DEVICE, "readout": readout, "progress": False}
    errors = []
    for n_qubits in WIDTHS:
        model = model_of(CIRCLE, n_qubits, "hadamard", "dynamic")
        run = model.run(2.5, TIMES[:-1:3], shots=shots, seed=SEED, **options)
        with warnings.catch_warnings(action="ignore", category=NoiseWarning):
            estimate = run.estimate("sin(theta)")
        errors.append(math.sqrt(np.mean((estimate.mean - estimate.exact) ** 2)))
    return errors


SMALL_CIRCLE, LARGE_CIRCLE = (PaperExperiment(CIRCLE, n, (2.5,)) for n in (3, 7))
TWO_TORUS = PaperExperiment(TORUS, 8, (1.0, 2.5), "sin(theta1) cos(theta2)")
IDEAL_DEVICE = PaperExperiment(CIRCLE, 3, (0.0,), options={"shots": DEVICE_SHOTS})
ON_DEVICE = {readout: _on_device(readout) for readout in NAMES}
ALL = (SMALL_CIRCLE, LARGE_CIRCLE, TWO_TORUS, IDEAL_DEVICE, *ON_DEVICE.values())
