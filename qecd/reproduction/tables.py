"""The numbers of the paper, beside the library's."""

import itertools
from collections.abc import Sequence

import attrs
import numpy as np
from qiskit import transpile

from qecd._util.tables import format_table
from qecd.algebra import WalshExpansion
from qecd.execution.backends.fake import fake_device
from qecd.levels import MatrixMechanics, QuantumComputer, RKHSQuantumSystem, TorusRotation
from qecd.reproduction import experiments
from qecd.reproduction.experiments import CIRCLE, DEVICE, SHOTS, TIMES

# What the paper prints.
_TABLE_II_INDICES = list(itertools.product((-2, -1, 1, 2), repeat=2))
_WALSH = {3: "-5/2, -1, -1/2", 4: "-9/2, -2, -1, -1/2", 7: "-65/2, -16, -8, -4, -2, -1, -1/2"}
_GATES = {("exact", 0): 84, ("exact", 2): 52, ("hadamard", 0): 33, ("hadamard", 2): 30}


@attrs.frozen
class CaptionedTable:
    """A table with a title and a note. The first ``left`` columns are text."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str
    left: int = 1

    def __str__(self) -> str:
        table = format_table(self.header, self.rows, left=self.left)
        return f"{self.title}\n\n{table}\n\n{self.note}"


def all_tables() -> list[CaptionedTable]:
    """Return the tables, the errors last, so that a terminal ends on them."""
    return [_table_ii(), _walsh_coefficients(), _gate_counts(), _readouts(), _errors()]


def _table_ii() -> CaptionedTable:
    def eigenvalues(frequencies: list[float]) -> list[float]:
        matrices = MatrixMechanics(RKHSQuantumSystem(TorusRotation(frequencies)), 4)
        return list(QuantumComputer(matrices).walsh.diagonal())

    # The Hamiltonian is linear in the frequencies, so unit ones give the factor of each.
    ours = zip(eigenvalues([1, 0]), eigenvalues([0, 1]), strict=True)
    rows = [
        (str(b), f"{b >> 2:02b} {b & 3:02b}", *(f"{j[0]:+g} α1 {j[1]:+g} α2" for j in pair))
        for b, pair in enumerate(zip(ours, _TABLE_II_INDICES, strict=True))
    ]
    note = "The eigenvalue of the qubits' Hamiltonian on each basis state b, for d = 2 and n = 4."
    return CaptionedTable("Table II", ("b", "bits", "qecd", "paper"), rows, note, left=0)


def _walsh_coefficients() -> CaptionedTable:
    rows = [
        (str(m), ", ".join(str(h) for _, h in WalshExpansion.for_torus([1], m).terms), printed)
        for m, printed in _WALSH.items()
    ]
    note = "The coefficient of Z on each qubit, over α, the most significant qubit first."
    return CaptionedTable("Walsh coefficients", ("qubits", "qecd", "paper"), rows, note, left=3)


def _gate_counts() -> CaptionedTable:
    rows = []
    for (preparation, level), printed in _GATES.items():
        circuit = experiments.model_of(CIRCLE, 3, preparation).circuit(0, 0.94)
        compiled = transpile(
            circuit, fake_device(DEVICE), optimization_level=level, seed_transpiler=0
        )
        counts = (compiled.size(), compiled.num_nonlocal_gates(), compiled.depth(), printed)
        rows.append((preparation, str(level), *map(str, counts)))
    header = ("preparation", "level", "gates", "two-qubit", "depth", "paper")
    note = (
        f"The circle on 3 qubits, transpiled for {DEVICE}. The paper's counts are for a device of\n"
        "2021, with other native gates and another transpiler, so they cannot match."
    )
    return CaptionedTable("Gate counts", header, rows, note)


def _readouts() -> CaptionedTable:
    rows = []
    for readout, experiment in experiments.ON_DEVICE.items():
        errors = experiment.estimate.mean - experiment.estimate.exact
        rows.append((readout, f"{np.abs(errors).max():.4f}", f"{np.sqrt(np.mean(errors**2)):.4f}"))
    note = f"The paper's device experiment, on {DEVICE}. The noise is simulated."
    return CaptionedTable("Readouts", ("readout", "largest error", "RMS error"), rows, note)


def _errors() -> CaptionedTable:
    rows = []
    for space, experiment in (
        ("circle", experiments.SMALL_CIRCLE),
        ("circle", experiments.LARGE_CIRCLE),
        ("2-torus", experiments.TWO_TORUS),
    ):
        estimate, budget = experiment.estimate, experiment.budget
        series = (
            estimate.mean - estimate.exact,
            budget.projection + budget.bias,
            budget.projection,
            budget.bias,
            estimate.stderr,
        )
        largest = [f"{np.abs(values).max():.4f}" for values in series]
        rows.append([space, experiment.observable, str(experiment.n_qubits), *largest])
    header = ("system", "observable", "n", "error", "predicted", "projection", "bias", "stderr")
    note = (
        f"On Aer, without noise: {SHOTS:,} shots at each of {len(TIMES)} times. Each figure is the "
        "largest\nover the times. 'predicted' is the error with infinitely many shots: the "
        "projection's error\nplus the bias of measuring in the Fourier basis."
    )
    return CaptionedTable("The paper's experiments", header, rows, note, left=2)
