"""The qubits in the basis in which they are measured."""

from __future__ import annotations

import abc

import attrs

from qecd._util.arrays import Floats
from qecd._util.validation import require_type
from qecd.algebra.observable import Observable
from qecd.levels.classical import ClassicalSystem
from qecd.levels.computer import QuantumComputer
from qecd.levels.quantum import QuantumLevel


@attrs.frozen
class MeasuredBasis(QuantumLevel):
    """The last level: a basis in which each outcome stands for a state of the classical system.

    A circuit evolves just before the first map that leads here, and then applies that map's gates.
    A subclass gives :meth:`conjugate` and :meth:`outcome_angles`.
    """

    computer: QuantumComputer

    def __attrs_post_init__(self) -> None:
        require_type("computer", self.computer, QuantumComputer)

    @abc.abstractmethod
    def outcome_angles(self) -> Floats:
        """Return the system's angles for each outcome in Qiskit's order, of shape (2ⁿ, d)."""

    def diagonal_error(self, f: Observable) -> float:
        """Bound how far a column of f's matrix here is from holding just f at that outcome."""
        return 0.0

    def check_times(self, times: Floats) -> None:
        """Warn of the times of a run for which the outcomes cannot be trusted."""

    @property
    def system(self) -> ClassicalSystem:
        """The classical system."""
        return self.computer.system

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of outcomes of each register."""
        return self.computer.shape

    def __str__(self) -> str:
        return f"{type(self).__name__} of {self.computer}"
