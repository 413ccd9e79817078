"""The quantum computational level: the qubits, and the basis in which they are measured."""

from __future__ import annotations

import abc
import functools
import math
import sys
from fractions import Fraction
from typing import Any

import attrs
import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qecd._util.arrays import Floats
from qecd._util.validation import require_dense_check, require_dense_vector, require_type
from qecd.algebra.kernel import weights_of
from qecd.algebra.likelihood import Likelihood
from qecd.algebra.observable import Observable
from qecd.algebra.series import FourierSeries
from qecd.algebra.walsh import WalshExpansion
from qecd.errors import CompositionError, InputError, MissingHookError, TooLargeError
from qecd.levels.base import Level, Probes
from qecd.levels.classical import ClassicalSystem, ObservableLike
from qecd.levels.conjugacy import takes
from qecd.levels.matrices import MatrixMechanics
from qecd.levels.quantum import MatrixLevel, QuantumLevel
from qecd.limits import EXACT_TOLERANCE
from qecd.registers.angles import grid_angles, reduce_angle
from qecd.registers.factor import RealFunction, safe_log, tabulated
from qecd.registers.summation import log_total
from qecd.registers.tensors import State, TensorT

_ROUNDING = 1e-14  # of a sum of floats, relative to its largest terms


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

    def condition(self, state: State, likelihood: ObservableLike) -> State:
        """Apply the measurement's update of the level above, whose positions the qubits hold."""
        matrices: Any = self.matrices
        if not _has_known_update(self):
            cause = "has another Hamiltonian than" if has_condition(matrices) else "lies below"
            raise MissingHookError(
                f"{self} {cause} {matrices}, so it does not know how a measurement acts on its "
                "qubits. Give it, or that level, a method condition(state, likelihood)."
            )
        above = matrices.condition(attrs.evolve(self.as_state(state), level=None), likelihood)
        return self.as_state(attrs.evolve(matrices.as_state(above), level=None))

    @functools.cached_property
    def _register_terms(self) -> list[WalshExpansion] | None:
        return self.walsh.split(self.widths)


def has_condition(level: Level) -> bool:
    """Tell whether a level can condition its states. Ours on the qubits may need the one above."""
    method = getattr(type(level), "condition", None)
    if isinstance(level, QuantumComputer) and method is QuantumComputer.condition:
        return _has_known_update(level)
    if isinstance(level, FourierBasis) and method is FourierBasis.condition:
        return has_condition(level.computer)
    return callable(method) and takes(method, 3)


def _has_known_update(computer: QuantumComputer) -> bool:
    """Another Hamiltonian stands for another encoding, which only its map knows."""
    return has_condition(computer.matrices) and computer.walsh == computer.matrices.walsh_terms()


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


@attrs.frozen
class FourierBasis(MeasuredBasis):
    r"""The same qubits in the Fourier basis, where they are measured.

    Outcome b of a register of size N stands for the angle 2πb/N, Eq. (71). The evolution is the
    conjugated one, :math:`\mathfrak F \hat U^t \mathfrak F^*`, which is not diagonal, so it needs
    dense arrays for each register.
    """

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        torus_matrices(self.computer)

    @property
    def matrices(self) -> MatrixMechanics:
        """The matrix mechanical level."""
        return torus_matrices(self.computer)

    def outcome_angles(self) -> Floats:
        """Return the whole grid of Eq. (71). A run works out only the points that it measures."""
        require_dense_vector(math.prod(self.shape))
        axes = [grid_angles(np.arange(size), size) for size in self.shape]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))

    def _facts(self) -> dict[str, str]:
        return {
            "states": "those of the qubits, after the QFT",
            "observables": "nearly diagonal operators, Eq. (72)",
            "dynamics": "exp(−iHt), conjugated by the QFT",
        }

    def conjugate(self, value: TensorT, t: float) -> TensorT:  # noqa: D102
        return self.computer.conjugate(value.fourier(inverse=True), t).fourier()

    def condition(self, state: State, likelihood: ObservableLike) -> State:
        """Apply the computer's update, conjugated by the QFT."""
        before = self.as_state(state).fourier(inverse=True)
        f = self.system.as_observable(likelihood)
        # A QFT spreads the rounding of the largest entry over all, and K's entries magnify it.
        gain = self._log_largest_entry(Likelihood(f).root())
        if gain * (1 if before.is_pure else 2) > math.log(EXACT_TOLERANCE / _ROUNDING):
            raise TooLargeError(
                "With this kernel the update's entries are too unequal for floats after a QFT. "
                "Condition on a level above."
            )
        return self.as_state(self.computer.condition(before, f).fourier())

    def probe_states(self) -> Probes:  # noqa: D102
        self._require_small_registers()
        return super().probe_states()

    def probe_observables(self) -> Probes:  # noqa: D102
        self._require_small_registers()
        return super().probe_observables()

    def probe_distance(self, first: Any, second: Any) -> float:  # noqa: D102
        self._require_small_registers(is_joined=first.is_joined or second.is_joined)
        return super().probe_distance(first, second)

    def evolution_error(self, value: Any, t: float) -> float:  # noqa: D102
        return self.computer.evolution_error(value, t)

    def expectation_error(self, above: Level, f: Observable) -> float:
        """Bound the rounding: a QFT spreads that of the largest entry over all the others."""
        self._require_small_registers()
        log_rounding = math.log(_ROUNDING) + self._log_largest_entry(f.series)
        if log_rounding > 0:
            raise TooLargeError(
                "With this kernel the operator's entries are too unequal for floats."
            )
        return math.exp(log_rounding)

    def _log_largest_entry(self, series: FourierSeries) -> float:
        """Bound it for multiplication by a series. The band of the mode l reaches |ψ_0 / ψ_l|."""
        weights = weights_of(self.matrices.rkhs.kernel)
        gains = (weights.log_at_zero - weights.log(series.wavevectors)).sum(axis=1)
        return log_total(safe_log(series.coefficients).real + gains).real

    def _require_small_registers(self, *, is_joined: bool = False) -> None:
        """Give up on a check if evolving in this basis needs large matrices."""
        computer = self.computer
        is_joined = is_joined or computer.walsh.split(computer.widths) is None
        require_dense_check(computer.n_qubits if is_joined else max(computer.widths))
