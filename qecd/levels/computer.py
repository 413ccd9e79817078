"""The quantum computational level: qubits, and a diagonal Hamiltonian."""

import functools
import sys
from fractions import Fraction
from typing import Any

import attrs
from qiskit.quantum_info import SparsePauliOp

from qecd._util.validation import require_type
from qecd.algebra.walsh import WalshExpansion
from qecd.errors import CompositionError, InputError
from qecd.levels.classical import ClassicalSystem
from qecd.levels.matrices import MatrixMechanics
from qecd.levels.quantum import MatrixLevel, QuantumLevel
from qecd.registers.angles import reduce_angle
from qecd.registers.factor import RealFunction, tabulated
from qecd.registers.tensors import TensorT


@attrs.frozen(init=False, repr=False)
class QuantumComputer(QuantumLevel):
    r"""Qubits that evolve by :math:`e^{-iHt}`, where H is a sum of Z strings, Eq. (61).

    The first torus dimension has the most significant qubits, as in Table II.

    Args:
        matrices: The level above.
        hamiltonian: Another diagonal Hamiltonian, as a different encoding needs. Checks allow a
            ``SparsePauliOp`` the rounding of its floats; a ``WalshExpansion`` is exact.

    Attributes:
        walsh: The Hamiltonian, as exact Walsh terms.

    Examples:
        >>> from qecd.levels import RKHSQuantumSystem, TorusRotation
        >>> matrices = MatrixMechanics(RKHSQuantumSystem(TorusRotation([1.0])), n_qubits=2)
        >>> QuantumComputer(matrices).hamiltonian.to_list()
        [('ZI', (-1.5+0j)), ('IZ', (-0.5+0j))]
    """

    matrices: MatrixLevel
    walsh: WalshExpansion
    _is_rounded: bool

    def __init__(
        self,
        matrices: MatrixLevel,
        *,
        hamiltonian: SparsePauliOp | WalshExpansion | None = None,
    ) -> None:
        require_type("matrices", matrices, MatrixLevel)
        if hamiltonian is None:
            walsh = matrices.walsh_terms()
        elif isinstance(hamiltonian, WalshExpansion):
            walsh = hamiltonian
        else:
            walsh = WalshExpansion.from_operator(hamiltonian)
        if walsh.n_qubits != matrices.n_qubits:
            raise InputError(
                f"hamiltonian must act on all {matrices.n_qubits} qubits, not {walsh.n_qubits}."
            )
        self.__attrs_init__(matrices, walsh, isinstance(hamiltonian, SparsePauliOp))

    def __repr__(self) -> str:
        terms = len(self.walsh.terms)
        return f"{type(self).__name__}({self.matrices!r}, hamiltonian=<{terms} Z strings>)"

    def __str__(self) -> str:
        return f"{type(self).__name__} with {' + '.join(map(str, self.widths))} qubit(s)"

    def _facts(self) -> dict[str, str]:
        return {
            "states": "density operators of the qubits",
            "observables": "operators on the qubits",
            "dynamics": f"exp(−iHt), where H has {len(self.walsh.terms)} Z string(s), Eq. (61)",
        }

    @property
    def hamiltonian(self) -> SparsePauliOp:
        """The Hamiltonian, with coefficients rounded to floats."""
        return self.walsh.to_operator()

    @property
    def system(self) -> ClassicalSystem:
        """The classical system."""
        return self.matrices.system

    @property
    def n_qubits(self) -> int:
        """The total number of qubits."""
        return self.matrices.n_qubits

    @property
    def widths(self) -> tuple[int, ...]:
        """The number of qubits in each register."""
        return self.matrices.widths

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of basis states of each register."""
        return self.matrices.shape

    def evolution_error(self, value: Any, t: float) -> float:
        """Return how far the rounding of a given Hamiltonian can move a phase by time t."""
        if not self._is_rounded:
            return 0.0
        # Each float may be a few roundings off, and it enters a relative phase twice.
        size = sum(abs(h) for _, h in self.walsh.terms) * abs(Fraction(t))
        return float(min(Fraction(4 * sys.float_info.epsilon) * size, Fraction(4)))

    def conjugate(self, value: TensorT, t: float) -> TensorT:  # noqa: D102
        parts = self._register_terms
        if parts is None or value.is_joined:
            value, parts = value.joined(), [self.walsh]
        phases = [_phase(part, t) for part in parts]
        return value.map_registers(lambda register, factor: factor.rotate(phases[register]))

    @functools.cached_property
    def _register_terms(self) -> list[WalshExpansion] | None:
        return self.walsh.split(self.widths)


def torus_matrices(computer: QuantumComputer) -> MatrixMechanics:
    """Return the level above, for something that needs the qubits to hold Fourier functions."""
    if not isinstance(computer.matrices, MatrixMechanics):
        raise CompositionError(
            f"This works on the Fourier functions of a MatrixMechanics, but the qubits hold the "
            f"basis of {computer.matrices}. Use the maps that belong to that level."
        )
    return computer.matrices


def _phase(walsh: WalshExpansion, t: float) -> RealFunction:
    """Return the phase of exp(iHt) on each basis state."""
    angles = [reduce_angle(h * Fraction(t)) for _, h in walsh.terms]
    return tabulated(lambda labels: walsh.signed_sum(labels, angles), 2**walsh.n_qubits)
