"""Recognize the coordinates that fall by many orders of magnitude and keep their sign.

A population that is down to 1e-30 of its peak comes back when its logarithm says so. An integrator
that holds it only to a share of that peak makes up the time, and often the sign.
"""

import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats
from qecd._util.coordinates import Chart
from qecd.errors import TooLargeError
from qecd.learning.ode.field import Field
from qecd.learning.ode.settings import SETTINGS
from qecd.limits import DEEPEST_FALL

_SHARES = np.linspace(0.001, 0.999, 8)  # of a piece, and of a stretch
_NOISE = 1e-8  # of the peak: a change of sign below this is the integrator's
_NEARLY_ZERO, _NO_SOURCE = 1e-60, 1e-40  # of the peak
_WEAK_SOURCE = 1e-3  # of the peak, in a turn
_JIGGLE, _CANCELLING = 1e-9, 1e3
_GONE, _STILL_FALLING = 1e-10, 0.99
_FADING = 1e3  # from one half of a stretch to the next


@attrs.frozen(eq=False)
class Depths:
    """What the orbit so far shows of each part of y.

    Attributes:
        peaks: Its largest size.
        crosses: Whether it has passed through 0, or is an angle.
        heights: The peak from which it first fell deep, with its sign, or else 0.
        sank: Whether it has been below what an integrator holds.
    """

    peaks: Floats
    crosses: Booleans
    heights: Floats
    sank: Booleans

    @classmethod
    def at(cls, field: Field, start: Floats) -> Self:
        """Begin at a point."""
        y = field.ys(start)
        is_angle = np.isin(np.arange(len(y)), field.chart.places)
        return cls(np.abs(y), is_angle, np.zeros(len(y)), np.zeros(len(y), dtype=bool))

    def after(self, ys: Floats) -> Self:
        """Take in a stretch."""
        sizes, columns = np.abs(ys), np.arange(ys.shape[1])
        peaks = np.maximum(np.maximum.accumulate(sizes), self.peaks)
        signs = np.sign(ys) * (sizes > _NOISE * peaks)
        crosses = self.crosses | (signs[1:] * signs[:-1] < 0).any(axis=0)
        is_low = sizes < SETTINGS.deep * peaks
        first = is_low.argmax(axis=0)
        heights = peaks[first, columns] * np.sign(ys[np.maximum(first - 1, 0), columns])
        heights *= is_low.any(axis=0)
        began_low = (heights == 0) & (sizes[0] < SETTINGS.deep * peaks[-1])  # as an invader does
        heights = np.where(began_low, np.sign(ys[0]) * peaks[-1], heights)
        heights = np.where(self.heights != 0, self.heights, heights) * ~crosses
        sank = self.sank | (sizes < DEEPEST_FALL / 1000 * np.abs(heights)).any(axis=0)
        return attrs.evolve(self, peaks=peaks[-1], crosses=crosses, heights=heights, sank=sank)

    def floors(self, field: Field, ys: Floats, turn: float) -> Floats:
        """Return a field's ``floors``: hold what has fallen deep, wherever nothing feeds it."""
        force, sizes = field.force, np.abs(ys)
        times = np.transpose([force.within(s) for s in _SHARES]) if force else [0 * _SHARES]
        held = np.zeros((len(times), ys.shape[1]), dtype=bool)
        for place in np.flatnonzero(self.heights):
            if held[:, place].all():
                continue
            # Coordinates that are low together may feed each other, as the exposed and the ill do.
            group = sizes[sizes[:, place].argmin()] < SETTINGS.deep * np.abs(self.heights)
            group[place], rise = True, np.diff(sizes[:, place]).argmax()
            probes = ys[[*(_SHARES[2:] * (len(ys) - 1)).astype(int), rise, rise + 1]]
            held |= [self._unfed(field, group, ts, probes, turn) for ts in times]
        return np.where(held, np.maximum(DEEPEST_FALL * np.abs(self.heights), 1e-290), np.inf)

    def require_within_reach(self, field: Field, ys: Floats, names: Sequence[str]) -> None:
        """Refuse a coordinate that grows back from where its value was the integrator's error."""
        for place in _always_held(field):
            shares = np.abs(ys[:, place] / self.heights[place])
            is_between = (shares > DEEPEST_FALL * 1e10) & (shares < DEEPEST_FALL * 1e50)
            is_rising = is_between[1:] & is_between[:-1] & (np.diff(shares) > 0)
            if self.sank[place] and is_rising.sum() > 1:
                name = names[place]
                raise TooLargeError(
                    f"{name} falls below {DEEPEST_FALL:g} of its peak and comes back, which is "
                    "deeper than from_ode follows. Write the equation for its logarithm, whose "
                    f"rate is that of {name} divided by {name}."
                )

    def chart(self, field: Field, ys: Floats) -> Chart:
        """Return a chart with logarithms for the held coordinates that come back by themselves."""
        logs = [
            place
            for place in _always_held(field)
            if not self.sank[place] and _comes_back(ys[:, place] / self.heights[place])
        ]
        if logs == field.chart.logs.tolist():
            return field.chart
        peaks = (np.abs(ys).max(axis=0) * np.sign(self.heights))[logs]
        return attrs.evolve(field.chart, logs=np.array(logs, dtype=int), peaks=peaks)

    def dying(self, field: Field, ys: Floats) -> list[int]:
        """Return the held coordinates that are all but gone, and still fall from turn to turn."""
        *_, third, fourth = (np.abs(part).max(axis=0) for part in np.array_split(ys, 4))
        is_gone = third < _GONE * np.abs(self.heights)
        falls = (fourth < _STILL_FALLING * third) | (fourth < DEEPEST_FALL * np.abs(self.heights))
        return [
            k for k in _always_held(field) if is_gone[k] and falls[k] and k not in field.chart.logs
        ]

    def _unfed(
        self, field: Field, group: Booleans, times: Floats, ys: Floats, turn: float
    ) -> Booleans:
        """Return the largest part of a group that would stay at 0 together, at these probes."""
        unfed = group

        def sources(states: Floats) -> Floats:
            low = np.where(unfed, _NEARLY_ZERO * self.heights, states)
            rates = [np.array(field.fun(t, y), float) for t, y in zip(times, low, strict=True)]
            return np.asarray(np.reshape(rates, ys.shape) * turn / self.heights)

        while unfed.any():
            jiggles = 1 + _JIGGLE * np.random.default_rng(0).normal(size=ys.shape)
            try:
                with np.errstate(all="ignore"):
                    source = sources(ys)
                    wobble = np.abs(sources(ys * jiggles) - source)
            except (ArithmeticError, ValueError):  # 0 is outside the domain of fun
                return np.zeros(len(unfed), dtype=bool)
            # A weak source, such as immigration, does no harm, unless it is mere rounding.
            is_weak = (source > 0) & (source < _WEAK_SOURCE)
            is_weak &= wobble < _CANCELLING * _JIGGLE * source
            stays = np.asarray((is_weak | (np.abs(source) < _NO_SOURCE)).all(axis=0))
            if stays[unfed].all():
                break
            unfed = unfed & stays
        return np.asarray(unfed)


def _always_held(field: Field) -> list[int]:
    assert field.floors is not None
    return [int(place) for place in np.flatnonzero(np.isfinite(field.floors).all(axis=0))]


def _comes_back(values: Floats) -> bool:
    """Tell whether positive values fall deep and then rise gradually, and do not fade for good."""
    if values.min() <= 0:
        return False
    logs = np.log(values)
    before, after = np.maximum.accumulate(logs), np.maximum.accumulate(logs[::-1])[::-1]
    depth = (np.minimum(before, after) - logs).max()
    fades = after[len(logs) // 2] < logs.max() - math.log(_FADING)
    return bool(depth > max(-math.log(SETTINGS.deep), 2 * np.diff(logs).max()) and not fades)
