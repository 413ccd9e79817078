"""Estimates of an observable over time, with their standard errors."""

from __future__ import annotations

import math

import attrs

from qecd._util.arrays import Floats, Values
from qecd._util.tables import format_table, html_table, series_cells


@attrs.frozen(eq=False, repr=False)
class Estimate:
    """The mean of an observable at each time, beside its classical value.

    A complex observable is two real ones, so its ``stderr`` is complex too: each part is the
    standard error of that part of the mean.

    Attributes:
        name: The observable's name.
        times: The times.
        mean: The mean over the shots.
        stderr: Its standard error. This covers all that is random in the run, and not the method's
            bias. It is 0 for infinitely many shots, and NaN for too few to show a spread.
        exact: The value for the same system, computed classically. It shows the error of the
            circuits, and none of the system itself.
    """

    name: str
    times: Floats
    mean: Values
    stderr: Values
    exact: Values

    def __repr__(self) -> str:
        return f"Estimate of {self.name}\n{format_table(*self._cells())}"

    def _repr_html_(self) -> str:
        return html_table(*self._cells(), caption=f"Estimate of {self.name}")

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        return series_cells(
            {"t": self.times, "mean": self.mean, "stderr": self.stderr, "exact": self.exact}
        )


def mean_and_variance(values: Floats, weights: Values) -> tuple[float, float]:
    """Return the moments of real values that have these counts or probabilities."""
    shares = weights / weights.sum()
    mean = float(shares @ values)
    return mean, float(shares @ (values - mean) ** 2)


def mean_and_stderr(values: Floats, weights: Values, shots: int | None) -> tuple[float, float]:
    """Return the sample mean, Eq. (66), and its standard error."""
    mean, variance = mean_and_variance(values, weights)
    if shots is None:
        return mean, 0.0
    return mean, math.sqrt(variance / (shots - 1)) if shots > 1 else math.nan
