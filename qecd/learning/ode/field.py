"""A user's right-hand side, as a vector field that does not depend on time."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.coordinates import Circles, Scales
from qecd._util.validation import real_vector
from qecd.errors import InputError
from qecd.learning.ode.settings import SETTINGS

_NUDGE = 1e-7
_CLIMB = np.geomspace(1, 1e200, 51)
_EULER_STEPS = 8


@attrs.frozen(eq=False)
class Field:
    """The rate of change of a point, in the sense of :class:`Circles`.

    Attributes:
        fun: The function ``fun(t, y)``, with real y.
        circles: The coordinates that are angles.
        period: The period of ``fun`` in t, if it has one. Its phase is then the last coordinate.
    """

    fun: Callable[[float, Floats], Any]
    circles: Circles
    period: float | None

    def __call__(self, point: Floats) -> Any:
        """Return the rate of change of one point."""
        places = self.circles.places
        if not len(places):
            return self.fun(0.0, point.copy())  # the solver needs its own array back unchanged
        state, cosines, sines = point[: -len(places)].copy(), point[places], point[-len(places) :]
        state[places] = np.arctan2(sines, cosines)
        rates = self.of_state(state)
        turning = rates[places]
        pull = np.abs(turning) * (1 - cosines**2 - sines**2)  # or the radius would be free to drift
        rates[places] = pull * cosines - turning * sines
        return np.concatenate([rates, pull * sines + turning * cosines])

    def of_state(self, state: Floats) -> Floats:
        """Return the rate of change of one state."""
        if self.period is None:
            return np.array(self.fun(0.0, state.copy()), dtype=float, ndmin=1)
        rates = np.full(len(state), math.tau / self.period)
        rates[:-1] = self.fun(state[-1] / math.tau % 1 * self.period, state[:-1].copy())
        return rates

    def require_usable(self, y0: Floats) -> None:
        """Refuse a function that fails at the start, or whose dependence on t is not as stated."""
        try:
            rate = self.fun(0.0, y0.copy())
        except (TypeError, ValueError, IndexError, ArithmeticError) as error:
            raise InputError(
                f"fun(0, y0) raised {type(error).__name__}: {error}. It must take the time first, "
                "then all of y0 as one array, and then any args=(...)."
            ) from error
        if np.iscomplexobj(rate):
            raise InputError("fun must give real numbers for a real y0. Give y0 as complex ones.")
        real_vector("The result of fun(0, y0)", rate, len(y0))
        if self.period is None:
            times = np.geomspace(1.37e-9, 1.37e9, 55)
        else:
            times = self.period * np.geomspace(1.37, 137, 55)
        self._require_timing(np.tile(y0, (len(times), 1)), times)

    def require_timing(self, points: Floats, times: Floats) -> None:
        """Refuse a function that depends on t, or does so with another period, along an orbit."""
        states = self.circles.lower(points)
        if self.period is None:
            self._require_timing(states, times)
        else:  # keep clear of round times, at which a force may jump
            self._require_timing(states[:, :-1], times + self.period / math.e)

    def repeats_in(self, place: int, points: Floats, turns: int = 1) -> bool:
        """Tell whether the rates stay the same when a coordinate gains whole turns of 2π."""
        states = self.circles.lower(points)
        shift = math.tau * turns * (np.arange(states.shape[1]) == place)
        rates, shifted = (np.array(list(map(self.of_state, states + s))) for s in (0, shift))
        return bool(_agree(rates, shifted, np.abs(states[:, place]).max() + shift[place]).all())

    def first_scales(self, point: Floats) -> tuple[float, Scales]:
        """Return the shortest time in which anything changes much near a point, and the scales."""
        rates = np.array(self(point), dtype=float)
        with np.errstate(all="ignore"):
            slopes = [self._slopes(point, rates, place) for place in range(len(point))]
            quickest = np.abs(np.linalg.eigvals(np.nan_to_num(slopes))).max()
            quickest = quickest or np.abs(rates / point)[point != 0].max(initial=0) or 1.0
            path = np.nan_to_num(list(self._euler_steps(point, 1 / quickest / _EULER_STEPS)))
        scales = Scales(np.abs(path).max(axis=0), np.zeros(len(point)))
        return float(1 / quickest), scales.driven_by(self, path, quickest)

    def _require_timing(self, ys: Floats, times: Floats) -> None:
        same_times = times % self.period if self.period else 0 * times
        rates, expected = (
            np.array([self.fun(t, y.copy()) for t, y in zip(ts.tolist(), ys, strict=True)], float)
            for ts in (times, same_times)
        )
        if self.period is None:
            is_same = (rates == expected) | np.isnan(expected)
            fault = (
                "fun depends on t: it gives another rate at t = {:.3g} than at 0. If it repeats in "
                "t, give period=. Make any further force part of the state: for cos(ωt), add "
                "coordinates c and s with c' = -ωs and s' = ωc, and start them at 1 and 0."
            )
        else:
            is_same = _agree(expected, rates, math.tau * times.max() / self.period)
            fault = (
                f"fun does not repeat in t with period={self.period!r}: see t = {{:.3g}}. Give the "
                "period in full, as in 2 * np.pi / omega. Give a second force a coordinate of its "
                "own, with the rate ω, and name it in angles=."
            )
        if not is_same.all():
            raise InputError(fault.format(times[np.nonzero(~is_same)[0][0]]))

    def _slopes(self, point: Floats, rates: Floats, place: int) -> Floats:
        """Differentiate by one coordinate. Its unit is unknown, so nudge it until that shows."""
        nudges = (_NUDGE * abs(point[place]) or 1e-100) * _CLIMB
        direction, first = np.arange(len(point)) == place, None
        for nudge in nudges[nudges < 1e100]:
            try:
                change = np.asarray(self(point + nudge * direction) - rates)
            except Exception:  # the nudge has left the domain of the user's code
                break
            first = change / nudge if first is None else first
            if ((np.abs(change) > _NUDGE / 100 * np.abs(rates)) & (rates != 0)).any():
                return np.asarray(change / nudge)
        return np.zeros(len(point)) if first is None else first

    def _euler_steps(self, point: Floats, step: float) -> Iterator[Floats]:
        """Take rough steps, at least until no more coordinates leave 0."""
        for done in range(len(point) + _EULER_STEPS):
            try:
                earlier, point = point, point + step * np.asarray(self(point), dtype=float)
            except (ArithmeticError, ValueError):  # integrating will tell whether that is real
                return
            yield earlier
            if done >= _EULER_STEPS and np.count_nonzero(point) <= np.count_nonzero(earlier):
                return


def _agree(rates: Floats, others: Floats, radians: float) -> Any:
    """Compare rates, allowing for the rounding of a phase of this size."""
    allowed = SETTINGS.same_rate + 1e-14 * radians
    return ~(np.abs(rates - others) > allowed * np.abs(rates).max(axis=0))
