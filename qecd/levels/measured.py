"""The last level: the qubits in the basis in which they are measured, such as the Fourier basis."""

from __future__ import annotations

import abc
import math
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.validation import require_dense_check, require_dense_vector, require_type
from qecd.algebra.kernel import weights_of
from qecd.algebra.observable import Observable
from qecd.errors import TooLargeError
from qecd.levels.base import Level, Probes
from qecd.levels.classical import ClassicalSystem
from qecd.levels.computer import QuantumComputer, torus_matrices
from qecd.levels.matrices import MatrixMechanics
from qecd.levels.quantum import QuantumLevel
from qecd.registers.angles import grid_angles
from qecd.registers.factor import safe_log
from qecd.registers.summation import log_total
from qecd.registers.tensors import TensorT

_ROUNDING = 1e-14  # of a sum of floats, relative to its largest terms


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
        weights, series = weights_of(self.matrices.rkhs.kernel), f.series
        # The band of the mode l has entries of up to |ψ_0 / ψ_l|.
        gains = (weights.log_at_zero - weights.log(series.wavevectors)).sum(axis=1)
        logs = safe_log(series.coefficients).real + gains
        log_rounding = math.log(_ROUNDING) + log_total(logs).real
        if log_rounding > 0:
            raise TooLargeError(
                "With this kernel the operator's entries are too unequal for floats."
            )
        return math.exp(log_rounding)

    def _require_small_registers(self, *, is_joined: bool = False) -> None:
        """Give up on a check if evolving in this basis needs large matrices."""
        computer = self.computer
        is_joined = is_joined or computer.walsh.split(computer.widths) is None
        require_dense_check(computer.n_qubits if is_joined else max(computer.widths))
