"""The readout that finds where a point's outcomes pile up. It uses only the hooks that users get.

``docs/explanation/readouts.md`` gives the method.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import attrs
import numpy as np
from scipy import special

from qecd._util.arrays import Booleans, Floats
from qecd.algebra.observable import Observable
from qecd.readouts.measurements import root_sum_of_squares
from qecd.readouts.readout import FINEST_GRID, Likelihood, Readout, Sample
from qecd.registers.angles import wrapped

_NARROWEST = 3  # outcomes. Near θ = π the missing index 0 splits the peak, a step to each side
_BULK = 0.75  # of a peak's shots, which an arc of its width holds
_BLUR = 4  # how many times wider than that noise may make it
_WIDEST_UNKNOWN = math.tau / 16
_LEAD, _CHANCE = 2, 0.05  # a clear arc has that many times any other's shots, and not by chance
_VAGUE = 1.0  # radians of error, which leave no place to speak of

_CELLS, _KEPT, _SPLIT = 32, 16, 4  # cells in a width; and the best, each of which is split in turn
_TRUSTED = 3  # wrong shots, after which more shots add no certainty
_LEAST_BACKGROUND = 0.03  # on a device, where some noise passes for a shift of the peak
_MOST_SHOTS = 1e13  # more would magnify the rounding of the logarithms
_ROUNDING = 2 * math.ulp(math.tau)

_LEVELS = (np.arange(128) + 0.5) / 128
_NORMAL = special.ndtri(_LEVELS)


class Place(NamedTuple):
    """Where one register's peak is, with evenly spaced quantiles of that angle's error."""

    angle: float
    errors: Floats
    is_clear: bool


class PeakReadout(Readout):
    """f at the place of the peak, as phase estimation reads it."""

    shots_per_point = 16
    covers_bias = True

    def estimate(self, f: Observable, sample: Sample) -> float:  # noqa: D102
        return float(f.at(np.array([[place.angle for place in _places(sample)]]))[0])

    def stderr(self, f: Observable, sample: Sample) -> float:
        """Return the RMS change of f over the errors, which serves an f with jumps too."""
        places, rng = _places(sample), np.random.default_rng(0)
        angles = np.transpose([place.angle + rng.permutation(place.errors) for place in places])
        changes = f.at(angles % math.tau) - self.estimate(f, sample)
        return float(root_sum_of_squares(changes)) / math.sqrt(len(changes))

    def doubt(self, sample: Sample) -> str | None:  # noqa: D102
        unclear = [r for r, place in enumerate(_places(sample)) if not place.is_clear]
        if not unclear:
            return None
        if sample.shape[unclear[0]] < 8:
            return "a register is too small to show a clear peak. Give each 3 qubits or more"
        remedy = 'preparation="hadamard", whose peak is the narrowest'
        if sample.has_noise:
            remedy = 'less noise: another device, or qft="dynamic" if the QFT is the unitary one'
        return f"the outcomes have no clear peak. Use more shots, or {remedy}"


@functools.lru_cache(maxsize=1)  # the three methods are called in turn for one sample
def _places(sample: Sample) -> list[Place]:
    """Read each register by itself, since a point's angles are measured independently."""
    return [_place(sample, register) for register in range(len(sample.shape))]


def _place(sample: Sample, register: int) -> Place:
    seen, likelihood = Histogram.of(sample, register), sample.likelihoods[register]
    width = _NARROWEST * seen.step if likelihood is None else _width(likelihood, seen.size)
    if likelihood and _BLUR * width >= math.tau:  # too few outcomes for arcs to tell much
        return _fitted(seen, likelihood, math.pi, math.pi, has_noise=sample.has_noise)

    arc = seen.clear_arc(width)
    errors = (arc / 3 - seen.step / 2) * _NORMAL  # for the narrowest arc, half a step
    if not likelihood and arc <= min(max(_BLUR * width, _WIDEST_UNKNOWN), math.pi):
        return Place(seen.centre(arc, arc), errors, is_clear=True)
    if not likelihood or arc > _BLUR * width:
        return Place(seen.centre(arc, width), errors, is_clear=False)
    return _fitted(seen, likelihood, seen.centre(arc, width), arc, has_noise=sample.has_noise)


@functools.lru_cache(maxsize=32)
def _width(likelihood: Likelihood, size: int) -> float:
    """Return an arc that holds the bulk of the peak where it is widest, which is at θ = π."""
    step, reach = math.tau / size, _NARROWEST // 2
    while likelihood(math.pi + step * np.arange(-reach, reach + 1), math.pi).sum() < _BULK:
        reach = 2 * reach + 1
    return (2 * reach + 1) * step


@attrs.frozen(eq=False)
class Histogram:
    """The distinct angles of a register with ``size`` outcomes, rising, and the shots at each."""

    angles: Floats
    shots: Floats
    size: int

    @classmethod
    def of(cls, sample: Sample, register: int) -> Self:
        """Count a sample's shots."""
        angles, positions = np.unique(sample.angles[:, register], return_inverse=True)
        shots = np.bincount(positions, sample.weights) * min(sample.shots or math.inf, _MOST_SHOTS)
        return cls(angles, np.asarray(shots), min(sample.shape[register], FINEST_GRID))

    @property
    def step(self) -> float:
        """The angle from one outcome to the next."""
        return math.tau / self.size

    def clear_arc(self, arc: float) -> float:
        """Double an arc until one of its length clearly beats all others. It may be the circle."""
        while arc <= math.pi:
            fullest, others = self._split(arc)
            lead = fullest.shots.sum()
            rival = others._split(arc)[0].shots.sum() if len(others.shots) else 0
            # The sign test: the chance of so uneven a split, if the two were equally likely.
            if lead >= _LEAD * rival and special.betainc(lead, rival + 1, 0.5) <= _CHANCE:
                return arc
            arc *= 2
        return math.tau

    def centre(self, arc: float, width: float) -> float:
        """Keep the fullest half of the fullest arc until it has this width, and return its mean."""
        kept, _ = self._split(arc)
        while arc > width:
            kept, _ = kept._split(arc := max(arc / 2, width))
        top = kept.angles[kept.shots.argmax()]
        return float(top + np.average(wrapped(kept.angles - top), weights=kept.shots)) % math.tau

    def around(self, centre: float, reach: float) -> tuple[Floats, Floats]:
        """Return the angle of every outcome within reach, seen or not, and the shots at each."""
        count = min(2 * round(reach / self.step) + 1, self.size)
        first = round(centre / self.step) - count // 2
        places = (np.rint(self.angles / self.step).astype(np.int64) - first) % self.size
        shots = np.bincount(places[places < count], self.shots[places < count], count)
        return np.asarray((first + np.arange(count)) * self.step), np.asarray(shots)

    def _split(self, arc: float) -> tuple[Self, Self]:
        """Return the outcomes in the arc of this length that has the most shots, and the rest."""
        angles, count = self.angles, len(self.angles)
        totals = np.append(0, np.tile(self.shots, 2).cumsum())
        stops = np.searchsorted(np.append(angles, angles + math.tau), angles + arc - self.step / 2)
        first = np.argmax(totals[stops] - totals[:count])
        inside = (np.arange(count) - first) % count < stops[first] - first
        return self._only(inside), self._only(~inside)

    def _only(self, chosen: Booleans) -> Self:
        return type(self)(self.angles[chosen], self.shots[chosen], self.size)


def _fitted(
    seen: Histogram, likelihood: Likelihood, centre: float, reach: float, *, has_noise: bool
) -> Place:
    """Fit the peak's shape over a flat background, for an angle within reach of the centre."""
    outcomes, shots = seen.around(centre, 2 * reach)
    total, width = shots.sum(), min(reach, _width(likelihood, seen.size))
    backgrounds = 0.9 / 2 ** np.arange(math.log2(10 * total))

    def log_likelihoods(angles: Floats) -> Floats:
        """Return a row for each share of background, and a column for each angle."""
        chances = likelihood(outcomes, angles[:, None])
        chances = chances[:, shots > 0] / chances.sum(axis=1, keepdims=True)
        mixed = chances + backgrounds[:, None, None] * (1 / len(outcomes) - chances)
        return np.asarray(np.log(mixed) @ shots[shots > 0])

    first_cells = np.linspace(centre - reach, centre + reach, round(2 * _CELLS * reach / width) + 1)
    finest = max(width / (_CELLS / 2 * math.sqrt(total)), _ROUNDING)
    angles, lengths, logs = _refined(log_likelihoods, first_cells, finest)

    background = max(backgrounds[logs.max(axis=1).argmax()], has_noise * _LEAST_BACKGROUND)
    # Noise is not really flat, and more shots do not average away what that does to the fit.
    trust = min(1, _TRUSTED * (1 - background) / (total * background))
    posterior = lengths * np.exp(trust * (logs - logs.max())).sum(axis=0)
    return _summary(angles, posterior / posterior.sum(), finest / 2)


def _refined(
    log_likelihoods: Callable[[Floats], Floats], edges: Floats, finest: float
) -> tuple[Floats, Floats, Floats]:
    """Split the likeliest cells until they are fine. Return each one's middle, length and logs."""
    length, middles, done = edges[1] - edges[0], (edges[:-1] + edges[1:]) / 2, []
    while True:
        logs = log_likelihoods(middles)
        n_split = _KEPT if length > finest else 0
        best, rest = np.split(np.argsort(-logs.max(axis=0)), [n_split])
        done.append((middles[rest], np.full(len(rest), length), logs[:, rest]))
        if not n_split:
            angles, lengths, all_logs = map(np.hstack, zip(*done, strict=True))
            return angles, lengths, all_logs
        length /= _SPLIT
        middles = np.ravel(middles[best, None] + length * (np.arange(_SPLIT) - (_SPLIT - 1) / 2))


def _summary(angles: Floats, posterior: Floats, least_error: float) -> Place:
    """Return the mean of a posterior on the circle, and its quantiles."""
    top = angles[posterior.argmax()]
    gaps = wrapped(angles - top)
    order, mean = gaps.argsort(), gaps @ posterior
    errors = gaps[order][np.searchsorted(posterior[order].cumsum(), _LEVELS)] - mean
    if errors.std() < least_error:
        errors = least_error * _NORMAL
    return Place(float(top + mean) % math.tau, errors, bool(errors.std() <= _VAGUE))
