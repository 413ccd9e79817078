"""Integrate a user's ODE: from stop to stop of its force, and with its deep coordinates held."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.coordinates import without_zeros
from qecd._util.integration import TIGHT, Integrator, Rates
from qecd.learning.ode.field import Field
from qecd.limits import MAX_FLOW_EVALUATIONS


class Solver(Integrator):
    """An integrator for the points of a :class:`Field`.

    A force's phase is not integrated, but taken from the time, which is exact.

    Attributes:
        field: The ODE. The search replaces it as it learns more.
        fun: What to call in place of the field's own function.
    """

    field: Field

    def __init__(
        self,
        field: Field,
        most_evaluations: int,
        report: Callable[[int], object] | None = None,
        fun: Rates | None = None,
    ) -> None:
        super().__init__(field, most_evaluations, report)
        self.fun = fun or field.fun

    def with_budget(self, most_evaluations: int) -> "Solver":
        """Return a solver of the same ODE that counts by itself."""
        return Solver(self.field, most_evaluations, self.report, self.fun)

    def __call__(
        self,
        start: Floats,
        times: Floats,
        *,
        scale: Floats,
        rtol: float = TIGHT,
        max_step: float = math.inf,
    ) -> Floats:
        """Return the point at each of the times, which lead away from 0."""
        field, chart = self.field, self.field.chart
        scale = scale.copy()
        scale[chart.logs] = np.abs(chart.peaks)
        t, own = field.time_of(start), field.without_phase(chart.from_logs(start))
        rates, scale = field.point_rates(self.fun), field.without_phase(scale)
        points = self._follow(rates, t, own, times, scale, rtol, max_step)
        return chart.to_logs(field.with_phase(points, t + times))

    def states(self, start: Floats, times: Floats, *, scale: Floats, rtol: float = TIGHT) -> Floats:
        """Do the same for a state. Its angles and its phase are free to grow."""
        if (force := self.field.force) is None:
            return self._follow(self.fun, 0.0, start, times, scale, rtol, math.inf)
        t = start[-1] / math.tau % 1 * force.period
        ys = self._follow(self.fun, t, start[:-1], times, scale[:-1], rtol, math.inf)
        return np.column_stack([ys, start[-1] + math.tau * times / force.period])

    def _follow(
        self,
        rates: Rates,
        t: float,
        start: Floats,
        times: Floats,
        scale: Floats,
        rtol: float,
        max_step: float,
    ) -> Floats:
        force, sign, ahead = self.field.force, math.copysign(1, times[-1]), np.abs(times)
        legs = force.legs(t, sign) if force else iter([(0, math.inf, None)])
        scale, max_step = np.maximum(scale, np.abs(start)), min(max_step, self.field.max_step)
        rows, elapsed = [], 0.0
        while len(ahead):
            piece, length, clock = next(legs)
            count = int(np.searchsorted(ahead, elapsed + length, side="right"))
            own_times = np.clip(ahead[:count] - elapsed, 0, length)
            ends = np.append(own_times, length) if count < len(ahead) else own_times
            options: dict[str, Any] = {"rtol": rtol, "hmax": max_step if max_step < math.inf else 0}
            if force and force.has_stops:
                options["tcrit"] = [length]
            options["atol"] = rtol * self.field.held_scale(without_zeros(scale), piece)
            if ends[-1]:
                ys = self.solve(_in_own_time(rates, clock, sign), start, ends, **options)
            else:
                ys = np.tile(start, (len(ends), 1))
            rows.append(ys[:count])
            start, ahead, elapsed = ys[-1], ahead[count:], elapsed + length
        return np.vstack(rows)


def integrator_of(field: Field) -> Callable[[], Callable[..., Floats]]:
    """Return the ``integrator`` of a found system's equations."""
    return lambda: Solver(field, MAX_FLOW_EVALUATIONS).states


def _in_own_time(rates: Rates, clock: Callable[[float], float] | None, sign: float) -> Rates:
    """Return the rates as a function of the time since a leg began, which always grows."""
    if sign < 0:
        forwards = _in_own_time(rates, clock, 1)
        return lambda since, y: np.negative(forwards(since, y))
    if clock is None:
        return lambda since, y: rates(0.0, y)
    return lambda since, y: rates(clock(since), y)
