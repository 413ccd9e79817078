"""Find where a periodic force jumps, has a corner or is a short pulse, so as to stop there."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qecd._util.arrays import Floats
from qecd._util.integration import Rates
from qecd.learning.ode.tracing import trace
from qecd.limits import MAX_STOPS

_MARGIN = 2.0**-43  # of a period: rounding cannot carry a time this far, across a stop
_PERIODS_AT_ONCE = 32  # after many more, the integrator's own time would have lost digits

_SAMPLES = 1500  # in a period, so that one falls well inside a pulse of a thousandth
_ZOOM, _LEAST_SAMPLES, _MOST_SAMPLES = 4, 64, 2**17
_ORDER = 8  # of the differences that show roughness
_ROUGH = 1e-8  # of the force's range
_ROUNDING = 2.0 ** (_ORDER - 50)  # as it shows in such a difference


@attrs.frozen(eq=False)
class Force:
    """How ``fun`` depends on t.

    Attributes:
        period: Its period.
        edges: The ends of its *pieces*, in which it is smooth, from 0 to the period.
        has_stops: Whether the integrator must stop at the edges. If not, there is one piece.
    """

    period: float
    edges: Floats
    has_stops: bool

    @classmethod
    def with_stops(cls, period: float, stops: Iterable[float] = ()) -> "Force":
        """Return the force that has these stops, of which those that differ by rounding are one."""
        times, close = np.sort([0, *(stop % period for stop in stops)]), 4 * _MARGIN * period
        is_apart = (np.diff(times, prepend=-period) > close) & (times < period - close)
        return cls(period, np.append(times[is_apart], period), len(times) > 1)

    def with_more(self, stops: Iterable[float]) -> "Force":
        """Return the force with these stops too. If none is new, that is this one."""
        more = self.with_stops(self.period, [*(self.edges if self.has_stops else ()), *stops])
        is_same = more.has_stops == self.has_stops and len(more.edges) == len(self.edges)
        return self if is_same else more

    def within(self, share: float) -> Floats:
        """Return a time in each piece, this share of the way through it."""
        return np.asarray(self.edges[:-1] + share * np.diff(self.edges))

    def legs(
        self, start: float, sign: float
    ) -> Iterator[tuple[int, float, Callable[[float], float]]]:
        """Yield the legs of an integration from a time, forwards or backwards, without end.

        Each is its piece, its length, and what turns a time since its start into a t for ``fun``.
        """
        period, edges = self.period, self.edges.tolist()
        if not self.has_stops:
            yield from itertools.repeat(
                (0, _PERIODS_AT_ONCE * period, lambda since: (start + sign * since) % period)
            )
        first = int(np.searchsorted(self.edges[1:-1], start, side="right"))
        for count in itertools.count():
            piece = (first + count * int(sign)) % (len(edges) - 1)
            low, high = edges[piece : piece + 2]
            begin, end = (low, high) if sign > 0 else (high, low)
            begin = begin if count else start
            inside = low + _MARGIN * period, high - _MARGIN * period
            yield piece, abs(end - begin), _clock(begin, sign, *inside)

    def stops_between(self, start: float, early: float, late: float) -> Floats:
        """Return how long after a start the stops come, as far as that is between two bounds."""
        if not self.has_stops:
            return np.zeros(0)
        laps = np.arange((start + early) // self.period, (start + late) // self.period + 1)
        times = np.add.outer(laps * self.period - start, self.edges[:-1]).ravel()
        return np.asarray(times[(early < times) & (times < late)])


def _clock(begin: float, sign: float, low: float, high: float) -> Callable[[float], float]:
    """Keep t inside a piece, where ``fun`` does not have the value from across a jump."""
    return lambda since: min(max(begin + sign * since, low), high)


def find_force(fun: Rates, force: Force, y: Floats, max_step: float) -> Force:
    """Add the stops that ``fun`` shows at the state y, unless they are too many."""
    period, spacing = force.period, min(force.period / _SAMPLES, max_step / 2)
    known = force.with_more(traced_stops(fun, period, y))
    if known.has_stops:
        spans = sliding_window_view(known.edges, 2) + np.array([1, -1]) * _MARGIN * period
    else:  # the force may jump at 0
        spans = np.array([[-2 * _ORDER * spacing, period + 2 * _ORDER * spacing]])
    scan = _Scan(lambda t: fun(t % period, y), period)
    stops: list[float] = []
    try:
        for early, late in spans:
            count = max(2 * _ORDER, math.ceil((late - early) / spacing))
            stops += scan.rough_places(early, late, count)
    except _TooRoughError:
        return known
    return known.with_more(stops)


def traced_stops(fun: Rates, period: float, y: Floats) -> set[float]:
    """Return the switches within a period. Each piece is traced, until no new one shows."""
    stops: set[float] = set()
    traced: set[float] = set()
    while times := set(Force.with_stops(period, stops).within(1 / math.e).tolist()) - traced:
        if len(traced := traced | times) > 8 * MAX_STOPS or len(times) > MAX_STOPS:
            return set()
        known = Force.with_stops(period, stops).edges
        switches = set().union(*(trace(fun, t, y).switches for t in times))
        for t in switches:
            is_new = not stops or np.abs(known - t).min() > 4 * _MARGIN * period
            if is_new and -_MARGIN <= t / period <= 1 + _MARGIN:
                stops.add(t)
    return stops


class _TooRoughError(Exception):
    """A force is rough in more places than an integrator should stop at."""


class _Scan:
    """Samples the rates, and zooms in wherever their high differences are large."""

    def __init__(self, rates: Callable[[float], object], period: float) -> None:
        self._rates, self._period = rates, period
        self._range: Floats | float = 0.0
        self._found = 0

    def rough_places(self, early: float, late: float, count: int) -> Iterator[float]:
        """Yield each jump and corner between two times, and a time in each narrow smooth pulse."""
        times = np.linspace(early, late, count)
        rates = np.nan_to_num(np.array([self._rates(t) for t in times.tolist()], dtype=float))
        rates = rates.reshape(count, -1)
        self._range = np.maximum(self._range, np.ptp(rates, axis=0))
        steps, spacing = np.abs(np.diff(rates, axis=0)), times[1] - times[0]
        slopes = np.median(sliding_window_view(steps, _ORDER, axis=0), axis=-1) / spacing
        rounding = _ROUNDING * (np.abs(rates).max(axis=0) + slopes * self._period)
        allowed = np.maximum(_ROUGH * self._range + rounding, 1e-300)
        roughness = (np.abs(np.diff(rates, _ORDER, axis=0)) / allowed).max(axis=1)

        is_rough = np.convolve(roughness > 1, np.ones(_ORDER)) > 0  # for each step
        for first, last in np.flatnonzero(np.diff(is_rough, prepend=0, append=0)).reshape(-1, 2):
            if spacing < _MARGIN * self._period / 64:  # a jump, to the last digits
                sizes = (steps[first:last] / np.maximum(self._range, 1e-300)).max(axis=1)
                yield self._counted(times[first + sizes.argmax()] + spacing / 2)
                continue
            if (finer := max(_LEAST_SAMPLES, _ZOOM * (last - first))) > _MOST_SAMPLES:
                raise _TooRoughError
            roughest = first + roughness[first : last - _ORDER + 1].argmax() + _ORDER // 2
            inner = list(self.rough_places(times[first], times[last], finer))
            yield from inner or [self._counted(times[roughest])]

    def _counted(self, time: float) -> float:
        self._found += 1
        if self._found > MAX_STOPS:
            raise _TooRoughError
        return float(time)
