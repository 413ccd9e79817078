"""Find when ``fun`` first differs from how it is at t = 0, or in its first period."""

import functools
import itertools
import math
from collections.abc import Iterable

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.integration import Rates
from qecd._util.messages import warn_user
from qecd.errors import HorizonWarning, InputError
from qecd.learning.ode.forcing import Force
from qecd.learning.ode.settings import SETTINGS
from qecd.learning.ode.tracing import trace

_STATES = 7  # at which rates are compared; a prime, so that each meets every phase in turn
_GENERATIONS, _MOST_TRACES = 3, 1000
_NEAR = 1e-9  # of the time
_DRIFT = 1e-11  # of a phase: no more than any found torus allows for
_SHARES = (0.001, 0.2137, 0.618, 0.999)  # of a piece, clear of round times
_MOST_PROBES = 20_000

_TURNS = np.union1d(np.geomspace(1e-9, 1e12, 2500), np.arange(1, 2**11) / math.e**2)
_LATE_PERIODS = np.geomspace(1, 1e9, 100).round()


@attrs.frozen(eq=False)
class Timing:
    """Compares ``fun`` at later times with ``fun`` as the search takes it.

    Attributes:
        fun: The function.
        force: Its stated period, if it has one.
        ys: A few states at which it reads t. With none, it is known not to depend on t.
    """

    fun: Rates
    force: Force | None
    ys: Floats

    @classmethod
    def along(cls, fun: Rates, force: Force | None, ys: Floats) -> "Timing":
        """Keep the first few of these states at which ``fun`` may read t."""
        reading = (y for y in ys if force or trace(fun, 0.0, y).is_read)
        return cls(fun, force, np.array(list(itertools.islice(reading, _STATES))))

    def first_change(self, turn: float, until: float = math.inf) -> float | None:
        """Return the first time at which ``fun`` is seen to change. ``turn`` is its time scale."""
        if not len(self.ys):
            return None
        if self.force:
            in_a_row = min(1000, _MOST_PROBES // len(self._phases)) if self.force.has_stops else 32
            probes = self._in_periods(np.union1d(np.arange(1, 1 + in_a_row), _LATE_PERIODS))
        else:
            probes = turn * _TURNS
        leads = self._leads(until)
        states = itertools.cycle(self.ys[:, None])  # one for each probe, to save evaluations
        for t in np.union1d(probes[probes <= until], leads).tolist():
            if self._differs(t, self.ys if t in leads else next(states)):
                return self._narrowed(t, probes, turn)
        return None

    def refusal(self, change: float) -> InputError:
        """Return the error for a change that leaves nothing to forecast."""
        if self.force is None:
            return InputError(
                f"fun depends on t: it gives another rate at t = {change:.3g} than at 0. If it "
                "repeats in t, give period=. Make any further force part of the state: for "
                "cos(ωt), add coordinates c and s with c' = -ωs and s' = ωc, and start them at 1 "
                "and 0. If it changes only once, start from the state at that time."
            )
        return InputError(
            f"fun does not repeat in t with period={self.force.period!r}: see t = {change:.3g}. "
            "If the start is unlike the rest, as with a loading dose or a late first one, start "
            "from the state at which it becomes regular. Else give the period in full, as in "
            "2 * np.pi / omega. Give a second force a coordinate of its own, with the rate ω, and "
            "name it in angles=."
        )

    def warn(self, change: float | None, transient: float) -> None:
        """Say that ``fun`` changes later, with what is left of the transient; or that it may."""
        if change is not None:
            how = f"stops keeping to period={self.force.period!r}" if self.force else "changes"
            unsettled = (
                f" But even then the solution from y0 has not settled: it is {transient:.1g} of a "
                "coordinate's scale away, and forecasts are off by that or more. Use solve_ivp."
            )
            warn_user(
                f"fun {how} at t = {change:.6g}. The system is the settled motion before that "
                "change, and a run past that time is refused. If the change repeats, give its own "
                f"period as period=.{unsettled if transient else ''}",
                HorizonWarning,
            )
        elif self.force is None and len(self.ys):
            warn_user(
                "fun reads t, but was not seen to change with it, so it is taken as it is at "
                "t = 0. If it does change, a run past that time is wrong. If it repeats in t, give "
                "period=. If not, pass it a constant: lambda t, y: fun(0.0, y).",
                HorizonWarning,
            )

    @functools.cached_property
    def _phases(self) -> Floats:
        assert self.force
        shares = _SHARES if self.force.has_stops else _SHARES[1:-1]
        return np.sort(np.ravel([self.force.within(share) for share in shares]))

    def _in_periods(self, counts: Floats) -> Floats:
        assert self.force
        return np.add.outer(counts * self.force.period, self._phases).ravel()

    def _leads(self, until: float) -> Floats:
        """Return a time on either side of each switch that traces show, and one between two."""
        first = self.force.period if self.force else 0.0
        switches, traced = {first}, set[float]()
        times = self._phases if self.force else np.zeros(1)
        for _ in range(_GENERATIONS):  # one comparison may guard another
            for t in sorted(set(times.tolist()) - traced)[:_MOST_TRACES]:
                traced.add(t)
                found = set().union(*(trace(self.fun, t, y).switches for y in self.ys))
                switches |= {switch for switch in found if first < switch < until}
            ordered = np.array(sorted(switches))
            middles = (ordered[:-1] + ordered[1:]) / 2
            times = np.union1d(np.outer(ordered, [1 - _NEAR, 1 + _NEAR]), middles)
            if self.force:
                times = np.union1d(times, self._in_periods(np.unique(ordered // first + 1)))
        return np.asarray(times[(first < times) & (times <= until)])

    def _narrowed(self, late: float, probes: Floats, turn: float) -> float:
        """Return the earliest change that can be found before a time at which there is one."""
        count = _STATES * (len(self._phases) if self.force else 2)
        earlier = probes[probes < late][-count:]  # each was tried at only one state
        early = float(earlier[0]) if len(earlier) > 1 else 0.0
        while late - early > _NEAR / 1000 * max(late, turn * _NEAR):
            times = np.linspace(early, late, 17)
            if self.force and late - early > self.force.period:
                times = np.union1d(times, self._in_periods(np.unique(times // self.force.period)))
            times = times[(early < times) & (times < late)]
            count = next((k for k, t in enumerate(times) if self._differs(t, self.ys)), len(times))
            bounds = [early, *times.tolist(), late][count : count + 2]
            if bounds == [early, late]:
                break
            early, late = bounds
        return late

    def _differs(self, t: float, ys: Iterable[Floats]) -> bool:
        allowed, same = SETTINGS.same_rate, 0.0
        if self.force:
            same = t % self.force.period
            allowed += _DRIFT * math.tau * t / self.force.period
            if np.abs(self.force.edges - same).min() < _DRIFT * t:  # on either side of a jump
                return False
        for y in ys:
            expected = self._rates(same, y)
            size = np.maximum(self._size, np.abs(expected))
            is_same = np.abs(self._rates(t, y) - expected) <= allowed * size
            if not is_same[np.isfinite(size)].all():
                return True
        return False

    @functools.cached_property
    def _size(self) -> Floats:
        times = self._phases if self.force else [0.0]
        rates = [self._rates(t, y) for t in times for y in self.ys]
        return np.asarray(np.abs(np.nan_to_num(rates)).max(axis=0))

    def _rates(self, t: float, y: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                return np.array(self.fun(float(t), y), dtype=float, ndmin=1)
        except Exception:  # as when a table of values ends: that is a change too
            return np.full(len(y), np.nan)
