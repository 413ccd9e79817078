"""The three sources of error in an estimate."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats, Values
from qecd._util.tables import format_table, html_table, series_cells
from qecd.algebra.observable import Observable
from qecd.circuits.route import Route
from qecd.embedding.idealized import MatrixModel
from qecd.embedding.moments import OutcomeMoments
from qecd.maps import Chain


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
