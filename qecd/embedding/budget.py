"""The three sources of error in an estimate, and the moments of the outcomes that give them."""

from __future__ import annotations

import functools
import math
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats, Values
from qecd._util.tables import format_table, html_table, series_cells
from qecd.algebra.observable import Observable
from qecd.circuits.route import Route
from qecd.embedding.idealized import MatrixModel, mean_and_spread
from qecd.limits import DENSE_CHECK_QUBITS
from qecd.maps import Chain
from qecd.maps.qft import QFT
from qecd.registers.register_operator import Band
from qecd.registers.tensors import Operator, State

_DENSE_QUBITS = 14


@attrs.frozen(eq=False, repr=False)
class ErrorBudget:
    """The error of a run at each time, split by its cause.

    Without noise, a run's mean is off by ``projection + bias``, give or take ``monte_carlo``.

    Attributes:
        times: The times.
        projection: f_n - f, from keeping finitely many basis functions, Eq. (45).
        bias: The circuit's mean minus f_n, from measuring in the Fourier basis and not in the
            eigenbasis, and from any preparation.
        monte_carlo: The standard deviation of a mean over this many shots.
    """

    times: Floats
    projection: Values
    bias: Values
    monte_carlo: Values

    def __repr__(self) -> str:
        return f"Error budget\n{format_table(*self._cells())}"

    def _repr_html_(self) -> str:
        return html_table(*self._cells(), caption="Error budget")

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        columns = attrs.asdict(self)
        return series_cells({"t": columns.pop("times"), **columns})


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
        mean, unit = self.mean(state), self.f.series.unit
        square = self._shifts_of_square.expectation(state).real
        return mean, unit * math.sqrt(max(0.0, square - (mean / unit) ** 2))

    def _uses_grid(self, state: State) -> bool:
        first, *others = self.route.to_outcomes
        if others or not isinstance(first, QFT) or first.approximate:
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
        f = self.f * (1 / self.f.series.unit)
        return self._as_shifts(f * f)

    def _as_shifts(self, f: Observable) -> Operator:
        shape, shift = self.route.computer.shape, functools.cache(Band.cyclic_shift)
        return Operator((c, map(shift, shape, mode)) for mode, c in f.modes.items())


def predictions(states: Chain, observables: Chain, f: Observable, x: Any, times: Floats) -> Floats:
    """Return three rows for a real f: f_n, the circuit's mean, and the spread of one shot."""
    upper, route = MatrixModel.of(states, observables), Route(states)
    moments = OutcomeMoments(route, f)
    operator, projected, prepared = upper.operator(f), upper.state(x), route.state(x)
    rows = [
        (
            upper.level.expectation(operator, upper.level.evolve(projected, t)).real,
            *moments.mean_and_spread(route.computer.evolve(prepared, t)),
        )
        for t in times
    ]
    return np.transpose(rows)
