"""Preparations: other magnitudes for the state on the qubits."""

from __future__ import annotations

import abc
import functools
import math
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit

from qecd._util.arrays import Floats, Labels
from qecd._util.subclassing import extensible
from qecd._util.validation import overrides, real_array, require_type
from qecd.checks.gates import preparation_error
from qecd.checks.report import Check, Kind, Residual, verify
from qecd.circuits.route import magnitude_gates_of
from qecd.errors import InputError
from qecd.levels.base import STATES
from qecd.levels.computer import QuantumComputer, torus_matrices
from qecd.maps.base import Map
from qecd.registers.factor import RealFunction, safe_log
from qecd.registers.labels import Indices, split_labels
from qecd.registers.register_state import RegisterState
from qecd.registers.tensors import State

_NO_GATES = (
    "A preparation is no unitary, so it has no gates(). Give it magnitude_gates(self, indices), "
    "for one register that starts in |0…0⟩."
)


@extensible
@attrs.frozen
class Preparation(Map):
    r"""Give the state other magnitudes, and keep its phases.

    .. math:: \rho \mapsto D \rho D, \qquad D_{aa} = \text{new magnitude} / \text{old magnitude}

    D is diagonal, so this commutes with the dynamics. It does not keep expectations, but the phases
    still carry the point, so the readout after it stays within a bound. A subclass gives
    :meth:`magnitudes`, and may give :meth:`magnitude_gates`.
    """

    source: QuantumComputer = attrs.field(alias="computer")
    target: QuantumComputer = attrs.field(init=False, repr=False)

    columns = (STATES,)
    equation = "(78)"
    formula = "ρ ↦ DρD, with D the new magnitudes over the old, Eq. (78)"

    @target.default
    def _same_level(self) -> QuantumComputer:
        require_type("computer", self.source, QuantumComputer)
        return self.source

    @abc.abstractmethod
    def magnitudes(self, indices: Indices) -> ArrayLike:
        """Return the new magnitude for each of a register's indices. They need not be normalized.

        ``indices`` holds all N indices of the register, in order, and acts as an array of integers.
        Return N numbers, or one number for flat magnitudes, which works at any width.
        """

    def magnitude_gates(self, indices: Indices) -> QuantumCircuit | None:
        """Return gates that take one register from all zeros to its magnitudes, with one phase.

        The register has log₂ N qubits, and qubit 0 is the lowest bit of a position. The Rz gates
        that carry the point follow them. ``None`` leaves the gates to the library: Hadamards for
        flat magnitudes, and otherwise about N CNOTs.
        """
        return None

    def run_checks(self, columns: tuple[str, ...]) -> Iterator[Check]:
        """Check the square, and hold any gates to the magnitudes."""
        for check in super().run_checks(columns):
            is_mistaken = check.kind is Kind.GATES and check.status == "failed"
            yield (
                attrs.evolve(check, reason=f"{check.reason} {_NO_GATES}") if is_mistaken else check
            )
        if overrides(self, Preparation, "magnitude_gates"):
            name = f"the gates of {self.display_name()} prepare its magnitudes"
            yield verify(
                name, "(78)", self._gate_residuals, kind=Kind.GATES, subject=self.display_name()
            )

    def apply(self, value: State) -> State:
        """Return the state with the new magnitudes."""
        if any(weight.real < 0 for weight, _ in value.terms):  # its terms mean nothing apart
            value = State.from_matrix(value.to_matrix(), shape=self.source.shape)
        logs = [self._joint_log_magnitude] if value.is_joined else self._log_magnitudes
        return value.map_registers(lambda r, factor: factor.with_magnitudes(logs[r]))

    def _gate_residuals(self) -> Iterator[Residual]:
        for register, gates in enumerate(magnitude_gates_of(self)):
            if gates is not None:
                wanted = RegisterState(2**gates.num_qubits, self._log_magnitudes[register])
                where = f"on register {register + 1}, whose qubit 0 is a position's lowest bit"
                yield Residual(preparation_error(gates, wanted), where)

    @functools.cached_property
    def _log_magnitudes(self) -> list[RealFunction]:
        return [self._log_magnitude(indices) for indices in torus_matrices(self.source).index_sets]

    def _joint_log_magnitude(self, labels: Labels) -> Floats:
        parts = zip(self._log_magnitudes, split_labels(labels, self.source.shape), strict=True)
        return np.asarray(sum(log_magnitude(part) for log_magnitude, part in parts))

    def _log_magnitude(self, indices: Indices) -> RealFunction:
        name = f"The result of {self.display_name()}.magnitudes"
        given = real_array(name, self.magnitudes(indices))
        # A window that ends at zero may end a rounding error below it.
        if given.shape not in ((), (indices.size,)) or not 0 < given.max() > -1e12 * given.min():
            raise InputError(
                f"{name} must be one number or {indices.size}, none negative and not all zero."
            )
        if not given.ndim:
            return lambda labels: np.full(len(labels), -math.log(indices.size) / 2)
        shape = given / given.max()
        logs = safe_log(shape / np.linalg.norm(shape)).real
        return lambda labels: logs[labels]


class HadamardPreparation(Preparation):
    r"""Make the magnitudes flat, so that Hadamards and Rz gates prepare the state, Eq. (78).

    .. math:: |\check\xi_{x,n}\rangle = \hat S_n^{-x} \, \mathsf H^{\otimes n} |0\rangle

    Examples:
        >>> import qecd
        >>> model = qecd.embed(qecd.levels.TorusRotation([1.0]), 2, preparation="hadamard")
        >>> abs(model.states[:-1](2.5).to_vector()).round(12).tolist()
        [0.5, 0.5, 0.5, 0.5]
    """

    formula = "ρ ↦ DρD, where D makes the magnitudes flat, Eq. (78)"

    def magnitudes(self, indices: Indices) -> float:
        """Return one magnitude for all indices."""
        return 1.0
