"""The mean and the spread of an observable over the circuit's outcomes, with no sampling."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from qecd._util.arrays import Floats, Values, root_sum_of_squares
from qecd.algebra.observable import Observable
from qecd.circuits.route import Route
from qecd.limits import DENSE_CHECK_QUBITS
from qecd.maps.qft import QFT
from qecd.registers.register_operator import Band
from qecd.registers.tensors import Operator, State

_DENSE_QUBITS = 14


@attrs.frozen(eq=False)
class OutcomeMoments:
    """Moments of a real observable at the measured grid point.

    Small models sum over the grid. Wide ones use that exp(ikθ_b) is, before the QFT, the cyclic
    shift by k, whose expectation is a sum along one band.
    """

    route: Route
    f: Observable

    def mean(self, state: State) -> float:
        """Return the mean, for a state just before the change of basis."""
        if self._uses_grid(state):
            return self._on_grid(state)[0]
        return self._shifts.expectation(state).real

    def mean_and_spread(self, state: State) -> tuple[float, float]:
        """Return the mean and the standard deviation, for a state as :meth:`mean` takes it."""
        if self._uses_grid(state):
            return self._on_grid(state)
        mean = self.mean(state)
        square = self._shifts_of_square.expectation(state).real
        return mean, self._unit * math.sqrt(max(0.0, square - (mean / self._unit) ** 2))

    def _uses_grid(self, state: State) -> bool:
        first, *others = self.route.to_outcomes
        if others or not isinstance(first, QFT):
            return True  # the shortcut knows only the QFT
        needs_matrices = any(not f.is_pure for _, factors in state.terms for f in factors)
        most = DENSE_CHECK_QUBITS if needs_matrices else _DENSE_QUBITS
        return self.route.computer.n_qubits <= most

    def _on_grid(self, state: State) -> tuple[float, float]:
        probabilities = self.route.probabilities(state)
        return mean_and_spread(self._grid_values, probabilities.ravel())

    @functools.cached_property
    def _grid_values(self) -> Floats:
        return self.f.at(self.route.measured_basis().outcome_angles())

    @functools.cached_property
    def _shifts(self) -> Operator:
        return self._as_shifts(self.f)

    @functools.cached_property
    def _shifts_of_square(self) -> Operator:
        f = self.f * (1 / self._unit)
        return self._as_shifts(f * f)

    @functools.cached_property
    def _unit(self) -> float:
        """The size of f, in which its square cannot overflow."""
        return float(np.abs(self.f.series.coefficients).max()) or 1.0

    def _as_shifts(self, f: Observable) -> Operator:
        shape, shift = self.route.computer.shape, functools.cache(Band.cyclic_shift)
        return Operator((c, map(shift, shape, mode)) for mode, c in f.modes.items())


def mean_and_spread(values: Floats, weights: Values) -> tuple[float, float]:
    """Return the mean and standard deviation of values with these counts or probabilities."""
    shares = weights / weights.sum()
    mean = float(shares @ values)
    return mean, float(root_sum_of_squares(np.sqrt(np.abs(shares)) * (values - mean)))
