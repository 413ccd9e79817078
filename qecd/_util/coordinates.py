"""What a distance between states needs: each coordinate's scale, and which ones are angles."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd._util.validation import choice

PHASE = "phase"  # the name of a force's phase, which is the last coordinate

_JIGGLE = 2.0**-46  # so little that rounding shows in the response, beside the derivative
_SAMPLES = 8
_LEAST = 1e-300

# Each of these is a share of what drives a coordinate.
_ZERO = 1e-10  # a coordinate that stays below this stays at zero
_NOISE = 1e-12  # integrating the others can move it by this much
_RESOLVABLE = 1e-4  # a solver that is held to a smaller scale chases rounding errors


@attrs.frozen(eq=False)
class Scales:
    """Two magnitudes for each coordinate, both in its own unit.

    Attributes:
        sizes: The largest value that it takes.
        drives: How far it would move if all that acts on it changed by its own size.
    """

    sizes: Floats
    drives: Floats

    @property
    def own(self) -> Floats:
        """Each coordinate's size, or its drive if it stays at zero. With neither, it is 0."""
        return np.where(self.sizes > _ZERO * self.drives, self.sizes, self.drives)

    @property
    def resolvable(self) -> Floats:
        """The scales that an integrator can keep its errors to."""
        return np.maximum(self.own, _RESOLVABLE * self.drives)

    def relative(self, gaps: Floats) -> Floats:
        """Return the largest gap along the last axis, with each in its coordinate's scale."""
        beyond_noise = np.maximum(np.abs(gaps) - _NOISE * self.drives, 0)
        with np.errstate(all="ignore"):
            return np.asarray(np.where(beyond_noise == 0, 0, beyond_noise / self.own).max(axis=-1))

    def with_drives(self, drives: Floats) -> Self:
        """Return the scales with these drives, where they are the stronger."""
        return attrs.evolve(self, drives=np.maximum(self.drives, drives))

    def driven_by(self, field: Callable[[Floats], Any], states: Floats, rate: float) -> Self:
        """Add what a vector field drives, at these states of a motion with this frequency."""
        scales = self
        for _ in self.sizes:  # a coordinate at zero may be driven only through others at zero
            known = scales.own
            pushes = response(field, states, known)
            drives = pushes / rate
            for k in np.flatnonzero(known < _RESOLVABLE * drives):  # damping may hold it back
                nudge = _JIGGLE * drives[k] * (np.arange(len(known)) == k)
                change = np.subtract(field(states[-1] + nudge), field(states[-1].copy()))[k]
                drives[k] /= max(1, abs(change) / (_JIGGLE * pushes[k]))
            is_settled = scales.own > scales.sizes
            scales = scales.with_drives(np.where(is_settled, 0, drives))
            if (scales.own == known).all():
                break
        return scales


@attrs.frozen(eq=False)
class Circles:
    """Turns a *state*, in the user's coordinates, into a *point* with no angle in it, and back.

    In a point, each angle's cosine has the angle's place, and the sines come last.

    Attributes:
        places: The positions of the angles among the coordinates.
        centres: For each, the middle of the turn in which it is given.
    """

    places: Labels
    centres: Floats

    @classmethod
    def named(cls, names: Sequence[str], angles: Sequence[str], *, is_forced: bool) -> Self:
        """Return the circles of a user's ``angles``, and of a force's phase."""
        listed = [angles] if isinstance(angles, str) or not isinstance(angles, Iterable) else angles
        chosen = {choice("Each of angles", name, names) for name in listed}
        places = [
            k for k, name in enumerate(names) if name in chosen or (is_forced and name == PHASE)
        ]
        return cls(np.array(places, dtype=int), np.zeros(len(places)))

    def lift(self, states: Floats) -> Floats:
        """Return the points for states of shape (..., coordinates)."""
        angles = states[..., self.places]
        points = np.concatenate([states, np.sin(angles)], axis=-1)
        points[..., self.places] = np.cos(angles)
        return points

    def lower(self, points: Floats) -> Floats:
        """Undo :meth:`lift`, up to whole turns."""
        states, sines = np.split(points.copy(), [points.shape[-1] - len(self.places)], axis=-1)
        angles = np.arctan2(sines, states[..., self.places])
        states[..., self.places] = angles + math.tau * np.round((self.centres - angles) / math.tau)
        return states

    def lower_sizes(self, sizes: Floats) -> Floats:
        """Return a size for each coordinate of a state. An angle has that of its sine."""
        lowered, of_sines = np.split(sizes.copy(), [len(sizes) - len(self.places)])
        lowered[self.places] = of_sines
        return lowered

    def as_given_in(self, states: Floats) -> Self:
        """Give each angle in the turn that these states have it in; if it winds, from 0 to 2π."""
        low, high = states[:, self.places].min(axis=0), states[:, self.places].max(axis=0)
        middles = (low + high) / 2
        return attrs.evolve(self, centres=np.where(high - low > 1.5 * math.tau, math.pi, middles))

    def centred_on(self, path: Floats, start: Floats) -> Self:
        """Give an angle that goes round from 0 to 2π, and one that swings with no jump."""
        angles = np.unwrap(self.lower(path)[:, self.places], axis=0)
        middles = (angles.min(axis=0) + angles.max(axis=0)) / 2
        middles += math.tau * np.round((start[self.places] - middles) / math.tau)
        goes_round = np.ptp(angles, axis=0) >= math.tau
        return attrs.evolve(self, centres=np.where(goes_round, math.pi, middles))


@attrs.frozen(eq=False)
class Chart(Circles):
    """Circles, and logarithms for the coordinates that fall by many orders of magnitude.

    Attributes:
        logs: The positions of those coordinates. A point holds log(x / peak) in their place.
        peaks: For each, about the largest value that it takes, with its sign.
    """

    logs: Labels = attrs.Factory(lambda: np.zeros(0, dtype=int))
    peaks: Floats = attrs.Factory(lambda: np.zeros(0))

    @property
    def circles(self) -> "Chart":
        """The chart without its logarithms."""
        return Chart(self.places, self.centres)

    def lift(self, states: Floats) -> Floats:
        return self.to_logs(super().lift(states))

    def lower(self, points: Floats) -> Floats:
        return super().lower(self.from_logs(points))

    def lower_sizes(self, sizes: Floats) -> Floats:
        lowered = super().lower_sizes(sizes)
        lowered[self.logs] *= np.abs(self.peaks)
        return lowered

    def to_logs(self, points: Floats) -> Floats:
        """Take the logarithms in the points of :attr:`circles`. A wrong sign lands far below."""
        points = points.copy()
        points[..., self.logs] = np.log(np.maximum(points[..., self.logs] / self.peaks, _LEAST))
        return points

    def from_logs(self, points: Floats) -> Floats:
        """Undo :meth:`to_logs`."""
        points = points.copy()
        points[..., self.logs] = self.peaks * np.exp(points[..., self.logs])
        return points

    def for_errors(self, scales: Scales) -> Scales:
        """Give each logarithm the scale 1, since a gap in it is a relative error already."""
        is_log = np.isin(np.arange(len(scales.sizes)), self.logs)
        return Scales(np.where(is_log, 1.0, scales.sizes), np.where(is_log, 0.0, scales.drives))


def response(function: Callable[[Floats], Any], points: Floats, sizes: Floats) -> Floats:
    """Return how much each result would change, if the arguments changed by these sizes."""
    chosen = points[np.linspace(0, len(points) - 1, _SAMPLES).astype(int)]
    jiggled = chosen + _JIGGLE * sizes * np.random.default_rng(0).normal(size=chosen.shape)
    with np.errstate(all="ignore"):
        before, after = ([np.array(function(x), float) for x in xs] for xs in (chosen, jiggled))
        changes = np.nan_to_num(np.abs(np.subtract(after, before)), posinf=0)
    # Not the largest change, since one point may lie on a jump of the function.
    return np.asarray(np.sort(changes, axis=0)[-3] / _JIGGLE)


def without_zeros(scale: Floats) -> Floats:
    """Lend the smallest scale to coordinates that have none, for code that must divide by it."""
    return np.where(scale > 0, scale, scale[scale > 0].min() if scale.any() else 1.0)
