"""The filter on an attractor's loop: particles that follow the record, and hop between passages.

The truth is on no passage of the record. It runs beside some for a while, and then beside others.
``docs/explanation/assimilation.md`` gives the reason for each part.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from qecd._util.arrays import Floats
from qecd.assimilation.filters import DRAWS, Seen, Tracker
from qecd.assimilation.observations import Innovations, Sensor, log_fit, size_of
from qecd.forecasting.passages import RANKS
from qecd.levels import Measure, Mixture
from qecd.levels.conjugacy import Point, states_at
from qecd.levels.posterior import systematic_draws
from qecd.registers.summation import log_total
from qecd.runs.schedule import PointSource
from qecd.systems.attractor import Attractor, forecaster_of

_PARTICLES = 2048
_HOPS = 0.55  # of a particle, in the time in which near passages move twice as far apart
_LEAST_RANKS, _REACH = 6, 0.12  # a hop may go so many passages away, or this share of the spread
_SCOUTS, _SCOUT_HOPS, _SCOUT_SHARE = 8, 4, 0.01  # one particle in 8 sends a light copy far out
_LOST = 1e-3  # the chance that the truth is anywhere else; and that an observation is an outlier
_WORTH_A_SEARCH = 0.01  # the least weight that the rest of the attractor could then get
_NEVER = 1e-13  # the fit of an outlier that lies beyond the record's range
_JUST_OUTSIDE = 0.25  # of an observable's spread. The truth itself may stray so far from the record
_TEMPERING = 0.6  # drawing by this power of the weights keeps unlikely particles alive
_MOST_STEPS, _MOST_PLACES = 256, 2**17


class Cloud(NamedTuple):
    """Weighted positions on the loop, and how many passages away each may hop."""

    positions: Floats
    weights: Floats
    ranks: int = _LEAST_RANKS


class _Profile(NamedTuple):
    """An observable at even places all round the loop, and its RMS change from one to the next."""

    values: Floats
    spread: float
    step: float
    blur: float


class _View(NamedTuple):
    """One observed value, and the noise that is allowed for it."""

    sensor: Sensor
    value: float
    noise: float
    profile: _Profile

    def misses(self, values: Floats) -> Floats:
        return self.sensor.gaps(self.value, values)

    def coarse_fits(self, every: int = 1) -> Floats:
        """Return the log fit of tabulated places, with noise that reaches from one to the next."""
        noise = math.hypot(self.noise, self.profile.step / 2)
        return log_fit(self.misses(self.profile.values[::every]), noise)


Belief: TypeAlias = Cloud | None  # None is the invariant measure


class LoopTracker(Tracker[Belief]):
    """Steps on the loop of an attractor."""

    def __init__(self, attractor: Attractor) -> None:
        self._attractor, self._passages = attractor, forecaster_of(attractor).passages
        self._loop, self._profiles = self._passages.loop, dict[Sensor, _Profile]()
        self._doubling = self._passages.doubling_rows
        self._has_between = self._passages.method.interpolates
        count = min(4 * len(self._loop), _MOST_PLACES) if self._has_between else len(self._loop)
        self._places: Floats = np.linspace(0, len(self._loop), count, endpoint=False)

    def belief_of(self, start: Measure) -> Cloud:
        """Return particles that stand for a measure."""
        source, rng = PointSource(start.bumps(self._attractor)), np.random.default_rng(0)
        positions = source.draw(1, _PARTICLES, rng)[:, 0] * (len(self._loop) / math.tau)
        return Cloud(positions, np.full(_PARTICLES, 1 / _PARTICLES))

    def blur(self, sensor: Sensor) -> float:  # noqa: D102
        return self._profile(sensor).blur

    def noise(self, sensor: Sensor) -> float:  # noqa: D102
        return math.hypot(sensor.noise, self.blur(sensor))

    def moved(self, belief: Belief, t: float, rng: np.random.Generator) -> Belief:  # noqa: D102
        rows = t / self._attractor.dt
        if belief is None or (doublings := rows / self._doubling) * 2 * _HOPS > _MOST_STEPS:
            return None
        scouts, beside = belief.positions[::_SCOUTS], self._passages.beside
        for _ in range(_SCOUT_HOPS):
            scouts = beside(scouts, rng.integers(RANKS, size=len(scouts)))
        shares = belief.weights[::_SCOUTS] * (_SCOUTS * _SCOUT_SHARE * min(1, doublings))
        positions, weights = np.append(belief.positions, scouts), np.append(belief.weights, shares)
        for _ in range(steps := math.ceil(2 * _HOPS * doublings)):
            hops = rng.random(len(positions)) < _HOPS * doublings / steps
            positions[hops] = beside(positions[hops], rng.integers(belief.ranks, size=hops.sum()))
            positions = (self._with_room(positions, rows / steps) + rows / steps) % len(self._loop)
        return Cloud(positions, weights / weights.sum(), belief.ranks)

    def conditioned(  # noqa: D102
        self, belief: Belief, seen: Seen, record: Innovations, row: int, rng: np.random.Generator
    ) -> tuple[Belief, Floats]:
        views = [self._view(sensor, value) for _, sensor, value in seen]
        if belief is None:
            everywhere = np.full(len(self._places), 1 / len(self._places))
            for (column, _, _), view in zip(seen, views, strict=True):
                record.note(row, column, everywhere, view.misses(view.profile.values), view.noise)
            positions, logs = self._anywhere(views, rng)
            record.log_fits[row] = record.log_evidences[row] = log_total(logs).real
            return self._resampled(positions, logs, rng)

        positions, prior = belief.positions, np.log(belief.weights)
        misses = [view.misses(view.sensor.at(self._angles(positions))) for view in views]
        for (column, _, _), view, each in zip(seen, views, misses, strict=True):
            record.note(row, column, belief.weights, each, view.noise)
        fits = np.asarray(sum(map(log_fit, misses, (view.noise for view in views))))
        record.log_fits[row] = record.log_evidences[row] = fit = log_total(prior + fits).real
        glance = np.exp(
            sum(view.coarse_fits(1 + len(self._places) // _PARTICLES) for view in views)
        )
        if fit >= math.log(max(_LOST * np.mean(glance) / _WORTH_A_SEARCH, _LOST**2)):
            return self._resampled(positions, prior + fits, rng)

        # Either the track is lost, or the observation is an outlier, whose parts need not agree.
        others, of_others = self._anywhere(views, rng)
        record.log_evidences[row] = np.logaddexp(fit, math.log(_LOST) + log_total(of_others).real)
        if (widening := _widening(views)) > 1:
            views = [view._replace(noise=widening * view.noise) for view in views]
            (others, of_others), fits = self._anywhere(views, rng), fits / widening**2
        outlier = math.log(
            _LOST * math.prod(np.exp(v.coarse_fits()).mean() for v in views) + _NEVER
        )
        logs = np.append(prior + np.logaddexp(fits, outlier), math.log(_LOST) + of_others)
        return self._resampled(np.append(positions, others), logs, rng)

    def state(self, belief: Belief, draws: Floats) -> Mixture:  # noqa: D102
        horizon = self._attractor.skill.horizon / self._attractor.dt
        positions = self._with_room(draws * (len(self._loop) / math.tau), horizon)
        distinct, counts = np.unique(positions, return_counts=True)
        angles = self._angles(distinct)
        return Mixture(map(Point.of, states_at(self._attractor, angles), angles), counts)

    def _angles(self, positions: Floats) -> Floats:
        return np.asarray(positions[:, None] * (math.tau / len(self._loop)))

    def _with_room(self, positions: Floats, rows: float) -> Floats:
        """Move those that would reach a seam to the nearest passage that goes on for so long."""
        if not len(short := np.flatnonzero(self._loop.room(positions)[1] < rows)):
            return positions
        others = self._passages.beside(positions[short, None], np.arange(RANKS))
        goes_on, positions = self._loop.room(others)[1] >= rows, positions.copy()
        nearest = others[np.arange(len(short)), goes_on.argmax(axis=1)]
        positions[short] = np.where(goes_on.any(axis=1), nearest, positions[short])
        return positions

    def _anywhere(self, views: list[_View], rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return particles for the invariant measure, and the logs of weight times fit."""
        coarse = sum((view.coarse_fits() for view in views), start=np.zeros(len(self._places)))
        drawn = systematic_draws(np.exp(coarse - coarse.max()), _PARTICLES, rng.random())
        jitter = rng.uniform(-0.5, 0.5, _PARTICLES) * self._places[1] * self._has_between
        positions = (self._places[drawn] + jitter) % len(self._loop)
        logs = log_total(coarse).real - coarse[drawn] - math.log(len(coarse) * _PARTICLES)
        for view in views:
            logs += log_fit(view.misses(view.sensor.at(self._angles(positions))), view.noise)
        return positions, logs

    def _resampled(
        self, positions: Floats, logs: Floats, rng: np.random.Generator
    ) -> tuple[Cloud, Floats]:
        order = np.argsort(positions)  # so that evenly spaced quantiles miss no passage
        positions, logs = positions[order], logs[order] - logs.max()
        draws = positions[systematic_draws(np.exp(logs), DRAWS, rng.random())]
        spread = math.sqrt(self._passages.points(draws).var(axis=0).sum())
        ranks = max(_LEAST_RANKS, int(np.sum(self._passages.gaps < _REACH * spread)))
        drawn = systematic_draws(np.exp(_TEMPERING * logs), _PARTICLES, rng.random())
        weights = np.exp((1 - _TEMPERING) * logs[drawn])
        return Cloud(positions[drawn], weights / weights.sum(), ranks), self._angles(draws)[:, 0]

    def _view(self, sensor: Sensor, value: float) -> _View:
        return _View(sensor, value, self.noise(sensor), self._profile(sensor))

    def _profile(self, sensor: Sensor) -> _Profile:
        if sensor not in self._profiles:
            values, here = sensor.at(self._angles(self._places)), self._passages.sample()
            pair = (sensor.at(self._angles(at)) for at in (here, self._passages.beside(here, 0)))
            self._profiles[sensor] = _Profile(
                values=values,
                spread=size_of(values - values.mean()),
                step=size_of(sensor.gaps(values[1:], values[:-1])) * self._has_between,
                blur=math.sqrt(2) * size_of(sensor.gaps(*pair)),
            )
        return self._profiles[sensor]


def _widening(views: list[_View]) -> float:
    """Return the factor on the noise that reaches the record, from a state just outside it."""
    fits = np.sum([view.coarse_fits() for view in views], axis=0)
    nearest = fits.argmax()
    if any(
        abs(v.misses(v.profile.values[nearest])) > _JUST_OUTSIDE * v.profile.spread for v in views
    ):
        return 1.0
    return math.sqrt(max(1, -2 * fits[nearest] / len(views)))
