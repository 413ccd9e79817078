"""Examine a user's function before and after the search, for all that an ODE must not do."""

from collections.abc import Callable, Sequence
from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.coordinates import Chart, Circles
from qecd._util.integration import Rates
from qecd._util.messages import warn_user
from qecd._util.validation import real_vector
from qecd.errors import InputError
from qecd.learning.ode.field import Field
from qecd.learning.ode.forcing import Force, find_force, traced_stops
from qecd.learning.ode.orbit import Orbit
from qecd.learning.ode.purity import Purity
from qecd.learning.ode.solver import Solver
from qecd.learning.ode.stretch import Stretch
from qecd.learning.ode.timing import Timing
from qecd.learning.ode.tracing import trace

_SHIFT = 0.03  # of y0, to leave any special value at which a force has no effect
_PEAKS, _STATES = 4, 48
_CLOSER_LOOK = 50_000  # parts of a period


@attrs.frozen(eq=False)
class Ode:
    """A function that has passed the first tests.

    Attributes:
        field: The function, with the stops of any force.
        purity: Watches it for resets and for a memory.
        quickest: The shortest time in which anything changes much, near the start.
        path: The start and a few points near it.
    """

    field: Field
    purity: Purity
    quickest: float
    path: Floats

    @classmethod
    def examined(
        cls,
        fun: Rates,
        start: Floats,
        names: Sequence[str],
        circles: Circles,
        period: float | None,
        max_step: float,
    ) -> Self:
        """Refuse a function that fails at the start or changes at once, and find its stops."""
        y0 = start[:-1] if period else start
        _require_rates(fun, y0)
        purity, force = Purity(fun, names, y0), Force.with_stops(period) if period else None
        chart = Chart(circles.places, circles.centres)
        field = Field(lambda t, y: fun(t, y.copy()), chart, force, max_step)
        ode = cls(field, purity, *field.first_steps(chart.lift(start)))
        purity.require_no_memory(field.ys(ode.path[:: 1 + len(ode.path) // 8]))
        ode = ode._with_stops() if period else ode
        ys = np.vstack([ode._typical_y(), field.ys(ode.path[-1]), y0])
        ode._require_timing(ys, until=2 * period if period else ode.quickest)
        return ode

    def orbit(self, most_evaluations: int, report: Callable[[int], object]) -> Orbit:
        """Return the solution from y0, to be followed by a solver that watches the function."""
        solver = Solver(self.field, most_evaluations, report, self.purity)
        return Orbit(solver, self.purity.names, self.quickest, self.path)

    def with_stops_along(self, orbit: Orbit) -> Self | None:
        """Return the function with any further stops, of pulses that only some states get."""
        if (force := self.field.force) is None:
            return None
        for y in _varied(np.vstack(orbit.visited)):
            force = force.with_more(traced_stops(self.field.fun, force.period, y))
        return None if force is self.field.force else self._with_force(force)

    def require_no_deeper_cause(self, orbit: Orbit) -> None:
        """After a search that refused the orbit, raise if the fault lies in the function."""
        if self.purity.wrapped:
            raise self.purity.refusal(self.purity.wrapped) from None
        ys = np.vstack([self._typical_y(), _varied(np.vstack(orbit.visited))])
        self._require_timing(ys, until=np.inf)
        self.purity.warn_of_changes(ys[1:])

    def last_time(
        self, orbit: Orbit, stretch: Stretch, transient: Callable[[float], float]
    ) -> float | None:
        """After a search that succeeded, return when the function changes, if it does, and warn.

        ``transient`` gives how far the solution from y0 is from what was found, at a time.
        """
        field = orbit.solver.field
        ys, turn = _varied(field.ys(stretch.extremes)), stretch.turn
        on_the_way = _varied(np.vstack(orbit.visited))
        timing = Timing.along(field.fun, field.force, np.vstack([ys, on_the_way]))
        change = timing.first_change(turn)
        self.purity.require_no_memory()
        if change is not None and change < (2 * field.force.period if field.force else turn):
            raise timing.refusal(change)
        timing.warn(change, transient(change) if change else 0.0)
        if field.force and not field.has_stops and all(map(self._hides_its_force, ys[:4])):
            warn_user(
                "fun reads t, but no force was found in its period. If it has none, leave out "
                f"period. If it has a pulse shorter than {field.force.period / _CLOSER_LOOK:.1g}, "
                "give a max_step below its length."
            )
        self.purity.warn_of_changes(ys)
        return change

    def _require_timing(self, ys: Floats, until: float) -> None:
        timing = Timing.along(self.field.fun, self.field.force, ys)
        change = timing.first_change(self.quickest, until)
        self.purity.require_no_memory()  # which would look like a dependence on t
        if change is not None:
            raise timing.refusal(change) from None

    def _with_stops(self) -> Self:
        """Look for stops; and again if a pulse moves a coordinate from 0, where it hid a force."""
        assert self.field.force
        y = self._typical_y()
        force = find_force(self.field.fun, self.field.force, y, self.field.max_step)
        if not force.has_stops and self._hides_its_force(y):
            step = min(self.field.max_step, force.period / _CLOSER_LOOK)
            force = find_force(self.field.fun, force, y, step)
        if not force.has_stops:
            return self
        ode = self._with_force(force)
        has_woken = np.count_nonzero(ode._typical_y()) > np.count_nonzero(y)
        return ode._with_stops() if has_woken else ode

    def _with_force(self, force: Force) -> Self:
        field = attrs.evolve(self.field, force=force)
        return type(self)(field, self.purity, *field.first_steps(self.path[0]))

    def _hides_its_force(self, y: Floats) -> bool:
        """Tell whether the function reads t, and yet seems the same all through the period."""
        assert self.field.force
        fun, times = self.field.fun, self.field.force.period * (np.arange(_STATES) + 0.37) / _STATES
        first = np.array(fun(times[0], y), dtype=float, ndmin=1)
        is_steady = all((fun(t, y) == first).all() for t in times[1:].tolist())
        return is_steady and trace(fun, times[0], y).is_read

    def _typical_y(self) -> Floats:
        """Return a y near y0 in which as few coordinates as possible are 0."""
        ys = self.field.ys(self.path)
        farthest = ys[np.abs(ys).argmax(axis=0), np.arange(ys.shape[1])]
        shifts = 1 - _SHIFT * np.random.default_rng(0).uniform(0.5, 1, ys.shape[1])
        y = np.where(ys[0] != 0, ys[0], farthest) * shifts
        try:
            with np.errstate(all="ignore"):
                return np.asarray(y if np.isfinite(self.field.fun(0.0, y)).all() else ys[0])
        except Exception:  # it is outside the domain of the user's code
            return np.asarray(ys[0])


def _varied(ys: Floats) -> Floats:
    """Return some of these states: first the peaks of a few coordinates, where small terms show."""
    peaks = np.abs(ys).argmax(axis=0)[:: 1 + ys.shape[1] // (_PEAKS + 1)]
    others = np.random.default_rng(0).permutation(len(ys))[:_STATES]
    return np.asarray(ys[np.append(peaks, others)])


def _require_rates(fun: Rates, y0: Floats) -> None:
    try:
        rates = fun(0.0, y0.copy())
    except (TypeError, ValueError, IndexError, ArithmeticError) as error:
        raise InputError(
            f"fun(0, y0) raised {type(error).__name__}: {error}. It must take the time first, "
            "then all of y0 as one array, and then any args=(...)."
        ) from error
    if np.iscomplexobj(rates):
        raise InputError("fun must give real numbers for a real y0. Give y0 as complex ones.")
    real_vector("The result of fun(0, y0)", rates, len(y0))
