"""What a user's gates do to states and operators, and how far that is from the QFT."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np
from qiskit import QuantumCircuit, quantum_info

from qecd._util.arrays import Complexes
from qecd._util.validation import require_dense_matrix
from qecd.circuits.parts import independent_parts, without_measurements
from qecd.circuits.simulation import run_dense
from qecd.errors import TooLargeError
from qecd.limits import EXACT_TOLERANCE, MAX_APPROXIMATE_QFT_QUBITS
from qecd.registers.factor import fourier_columns
from qecd.registers.register_operator import DenseOperator
from qecd.registers.register_state import RegisterState
from qecd.registers.tensors import TensorT, with_fewer_factors


@attrs.frozen(eq=False)
class Unitary:
    """Gates on registers, kept register by register if no gate joins two.

    Attributes:
        parts: The gates of each register, or one circuit for all.
        shape: The size of each register.
    """

    parts: tuple[QuantumCircuit, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, gates: QuantumCircuit, widths: Sequence[int]) -> Self:
        """Split gates that measure nothing."""
        parts = independent_parts(gates.measure_all(inplace=False), widths)
        return cls(tuple(map(without_measurements, parts)), tuple(2**m for m in widths))

    def apply(self, value: TensorT) -> TensorT:
        """Return U value U*. Nothing is worked out until its entries are asked for."""
        if value.is_joined or len(self.parts) < len(self.shape):
            return self._whole._on_factors(value.joined())
        return self._on_factors(value)

    @functools.cached_property
    def distance_from_qft(self) -> float:
        """The operator norm of U minus the QFT, with the global phase that makes it least."""
        arc = sum(map(_arc, self._after_undoing(inverse=False)))
        return 2 * math.sin(min(arc, math.tau) / 4)

    @property
    def is_nearer_the_inverse_qft(self) -> bool:
        """Whether any part is, by the overlap of the matrices."""
        pairs = zip(*(self._after_undoing(inverse=k) for k in (False, True)), strict=True)
        return any(abs(b.trace()) > abs(a.trace()) + EXACT_TOLERANCE for a, b in pairs)

    def _after_undoing(self, *, inverse: bool) -> list[Complexes]:
        """Return each part's matrix, followed by the adjoint of the QFT or of its inverse."""
        if (width := max(part.num_qubits for part in self.parts)) > MAX_APPROXIMATE_QFT_QUBITS:
            raise TooLargeError(
                f"The distance from the QFT is measured on up to {MAX_APPROXIMATE_QFT_QUBITS} "
                f"qubits that gates join, and here there are {width}."
            )
        shapes = [self.shape] if len(self.parts) == 1 else [(size,) for size in self.shape]
        return [
            fourier_columns(matrix, shape, inverse=not inverse)
            for matrix, shape in zip(self._matrices, shapes, strict=True)
        ]

    @functools.cached_property
    def _whole(self) -> "Unitary":
        return Unitary((functools.reduce(QuantumCircuit.tensor, self.parts),), self.shape)

    @functools.cached_property
    def _matrices(self) -> list[Complexes]:
        require_dense_matrix(2 ** max(part.num_qubits for part in self.parts))
        return [quantum_info.Operator(part).data for part in self.parts]

    def _on_factors(self, value: TensorT) -> TensorT:
        def transform(register: int, factor: Any) -> Any:
            gates = self.parts[register]
            size = 2**gates.num_qubits

            def conjugated() -> Complexes:
                matrix = self._matrices[register]
                return np.asarray(matrix @ factor.to_matrix() @ matrix.conj().T)

            if not isinstance(factor, RegisterState):
                return DenseOperator(size, conjugated)
            if not factor.is_pure:
                return factor.from_matrix(size, conjugated)
            return factor.from_vector(size, lambda: run_dense(gates, factor.to_vector()))

        return with_fewer_factors(value).map_registers(transform)


def _arc(unitary: Complexes) -> float:
    """Return the length of the shortest arc of the unit circle that holds all the eigenvalues."""
    phases = np.sort(np.angle(np.linalg.eigvals(unitary)))
    return float(math.tau - np.diff(phases, append=phases[0] + math.tau).max())
