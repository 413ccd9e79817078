"""The mean and the variance of an observable over the circuit's outcomes, with no sampling."""

import functools
import math

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.validation import require_dense_vector
from qecd.algebra.observable import Observable
from qecd.checks.probes import DENSE_CHECK_QUBITS
from qecd.circuits import route
from qecd.errors import CompositionError
from qecd.levels.fourier import FourierBasis
from qecd.maps.base import Chain
from qecd.maps.qft import QFT
from qecd.readouts.estimate import mean_and_variance
from qecd.registers.angles import grid_angles
from qecd.registers.register_operator import Band
from qecd.registers.tensors import Operator, State

_DENSE_QUBITS = 14


def require_readout(states: Chain) -> FourierBasis:
    """Return the chain's last level, whose outcomes must stand for grid points."""
    if not isinstance(states.target, FourierBasis):
        raise CompositionError(
            f"The chain {states} does not end in the Fourier basis, so its outcomes are not "
            "angles. End both chains with QFT."
        )
    return states.target


def values_on_grid(f: Observable, shape: tuple[int, ...]) -> Floats:
    """Return f at the grid point of each outcome, Eq. (71), in Qiskit's order."""
    require_dense_vector(math.prod(shape))
    axes = [grid_angles(np.arange(size), size) for size in shape]
    return f.at(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)).ravel()


@attrs.frozen(eq=False)
class OutcomeMoments:
    """Moments of a real observable at the measured grid point.

    Small models sum over the grid. Wide ones use that exp(ikθ_b) is, before the QFT, the cyclic
    shift by k, whose expectation is a sum along one band.
    """

    states: Chain
    f: Observable

    def mean(self, state: State) -> float:
        """Return the mean, for a state just before the change of basis."""
        if self._uses_grid(state):
            return self._on_grid(state)[0]
        return self._shifts.expectation(state).real

    def mean_and_variance(self, state: State) -> tuple[float, float]:
        """Return the mean and the variance, for a state just before the change of basis."""
        if self._uses_grid(state):
            return self._on_grid(state)
        mean = self.mean(state)
        return mean, max(0.0, self._shifts_of_square.expectation(state).real - mean**2)

    def _uses_grid(self, state: State) -> bool:
        stop, computer = route.change_of_basis(self.states)
        if stop < len(self.states) - 1 or not isinstance(self.states[-1], QFT):
            return True  # the shortcut knows only the QFT
        needs_matrices = any(not f.is_pure for _, factors in state.terms for f in factors)
        return computer.n_qubits <= (DENSE_CHECK_QUBITS if needs_matrices else _DENSE_QUBITS)

    def _on_grid(self, state: State) -> tuple[float, float]:
        probabilities = route.measured_state(self.states, state).probabilities()
        return mean_and_variance(self._grid_values, probabilities.ravel())

    @functools.cached_property
    def _grid_values(self) -> Floats:
        return values_on_grid(self.f, require_readout(self.states).shape)

    @functools.cached_property
    def _shifts(self) -> Operator:
        return self._as_shifts(self.f)

    @functools.cached_property
    def _shifts_of_square(self) -> Operator:
        return self._as_shifts(self.f * self.f)

    def _as_shifts(self, f: Observable) -> Operator:
        shape, shift = require_readout(self.states).shape, functools.cache(Band.cyclic_shift)
        return Operator((c, map(shift, shape, mode)) for mode, c in f.modes.items())
