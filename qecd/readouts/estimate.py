"""Estimates of an observable over time, with their standard errors."""

from __future__ import annotations

import math

import attrs
import numpy as np

from qecd._util.arrays import Floats, Values
from qecd._util.tables import format_table, html_table, series_cells


@attrs.frozen(eq=False, repr=False)
class Estimate:
    """The mean of an observable at each time, beside its classical value.

    A complex observable is two real ones, so its ``stderr`` and ``spread`` are complex too: each
    part belongs to that part of the observable.

    Attributes:
        name: The observable's name.
        times: The times.
        mean: The mean over the shots.
        stderr: Its standard error. This covers all that is random in the run, and not the method's
            bias. It is 0 for infinitely many shots, and NaN for too few to show a spread.
        exact: The value for the same system, computed classically. It shows the error of the
            circuits, and none of the system itself.
        spread: The standard deviation of the observable itself, which says how uncertain a
            forecast from a measure is. More shots shrink ``stderr``, and not this. The plain
            readout takes it from the outcomes, with their blur. The others remove the blur, and
            give NaN if the observable's square has modes that they cannot resolve, or too many.
    """

    name: str
    times: Floats
    mean: Values
    stderr: Values
    exact: Values
    spread: Values = attrs.Factory(lambda self: np.full(len(self.times), np.nan), takes_self=True)
    _from_measure: bool = attrs.field(default=False, kw_only=True)

    def __repr__(self) -> str:
        return f"Estimate of {self.name}\n{format_table(*self._cells())}"

    def _repr_html_(self) -> str:
        return html_table(*self._cells(), caption=f"Estimate of {self.name}")

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        columns = {"t": self.times, "mean": self.mean, "stderr": self.stderr, "exact": self.exact}
        return series_cells(columns | ({"spread": self.spread} if self._from_measure else {}))


def shows_spread(estimate: Estimate) -> bool:
    """Tell whether the spread is worth showing. From a point it is only the readout's blur."""
    return estimate._from_measure


def mean_and_variance(values: Floats, weights: Values) -> tuple[float, float]:
    """Return the moments of real values that have these counts or probabilities."""
    shares = weights / weights.sum()
    mean = float(shares @ values)
    return mean, float(shares @ (values - mean) ** 2)


def sample_moments(values: Floats, weights: Values, shots: int | None) -> tuple[float, ...]:
    """Return the sample mean, Eq. (66), its standard error, and the spread."""
    mean, variance = mean_and_variance(values, weights)
    if shots is None:
        return mean, 0.0, math.sqrt(variance)
    return mean, math.sqrt(variance / (shots - 1)) if shots > 1 else math.nan, math.sqrt(variance)
