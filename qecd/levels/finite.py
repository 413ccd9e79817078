"""What every level of matrix mechanics provides, whatever its basis functions."""

from __future__ import annotations

import abc
from typing import Any

from qecd.algebra.walsh import WalshExpansion
from qecd.levels.classical import ClassicalSystem
from qecd.levels.quantum import QuantumLevel


class MatrixLevel(QuantumLevel):
    """A quantum system on 2ⁿ eigenfunctions of its own dynamics, which qubits can hold.

    A subclass gives ``system``, ``widths``, :meth:`conjugate` and :meth:`walsh_terms`.

    Attributes:
        widths: The number of qubits in each register.
    """

    widths: tuple[int, ...]

    @property
    @abc.abstractmethod
    def system(self) -> ClassicalSystem:
        """The classical system."""

    @abc.abstractmethod
    def walsh_terms(self) -> WalshExpansion:
        """Return the Hamiltonian on the qubits: each basis function's frequency, by position."""

    def settings(self) -> dict[str, Any]:
        """Return what a run records of this level, as JSON data."""
        return {}

    @property
    def n_qubits(self) -> int:
        """The total number of qubits."""
        return sum(self.widths)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of basis functions in each register."""
        return tuple(2**width for width in self.widths)
