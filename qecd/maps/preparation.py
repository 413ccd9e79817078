"""Preparations: other magnitudes for the state on the qubits."""

from __future__ import annotations

import abc
import functools
import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats, Labels
from qecd._util.validation import real_array, require_type
from qecd.errors import InputError
from qecd.levels.base import STATES
from qecd.levels.computer import QuantumComputer, torus_matrices
from qecd.maps.base import Map
from qecd.registers.factor import RealFunction, safe_log
from qecd.registers.labels import Indices, split_labels
from qecd.registers.tensors import State


@attrs.frozen
class Preparation(Map):
    r"""Give the state other magnitudes, and keep its phases.

    .. math:: \rho \mapsto D \rho D, \qquad D_{aa} = \text{new magnitude} / \text{old magnitude}

    D is diagonal, so this commutes with the dynamics. It does not keep expectations, but the phases
    still carry the point, so the readout after it stays within a bound. A subclass gives
    :meth:`magnitudes`.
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

    def apply(self, value: State) -> State:
        """Return the state with the new magnitudes."""
        logs = [self._joint_log_magnitude] if value.is_joined else self._log_magnitudes
        return value.map_registers(lambda r, factor: factor.with_magnitudes(logs[r]))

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


@attrs.frozen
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
