"""Follow an orbit over ever longer stretches, until it is clear what it does."""

import itertools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.integration import IntegrationError, Integrator, OutOfEvaluationsError
from qecd.errors import NotQuasiperiodicError
from qecd.learning.ode import cycles, tori
from qecd.learning.ode.field import Field
from qecd.learning.ode.refusals import Watch
from qecd.learning.ode.settings import SETTINGS
from qecd.learning.ode.stretch import Candidate, Stretch
from qecd.levels.geometry import Visit
from qecd.limits import MAX_SYSTEM_TOLERANCE
from qecd.registers.angles import separation


@attrs.frozen(kw_only=True)
class Finding:
    """A torus that has passed its test.

    Attributes:
        candidate: The torus.
        stretch: The orbit that it was fitted to.
        error: The largest error in the test.
        drift: How fast the angles parted from the orbit's, in radians per unit of time.
        latest: The last point that the solution from y0 was followed to.
    """

    candidate: Candidate
    stretch: Stretch
    error: float
    drift: float
    latest: Visit


class Search:
    """The state of one search."""

    def __init__(self, field: Field, integrator: Integrator, names: Sequence[str]) -> None:
        self.field, self.integrator, self.watch = field, integrator, Watch(field, names)
        self.samples_per_turn = 64
        self.misfit = math.inf  # the least of any torus so far
        self.best: Finding | None = None
        self.is_repeat = False  # whether the last stretch was no longer than the one before
        self.latest: Visit
        self.stretch: Stretch  # the latest

    def run(self, start: Floats) -> Finding:
        """Return the torus that the orbit of this point comes to, or raise."""
        try:
            for stretch in self._stretches(start):
                self.stretch = stretch
                if found := self._examine(stretch):
                    return found
        except IntegrationError:
            raise NotQuasiperiodicError(
                "The solution blows up, or meets a point where fun is not finite. Check the signs "
                "in fun, or start elsewhere."
            ) from None
        except OutOfEvaluationsError:
            pass
        return self.best or self.watch.give_up(self.integrator.most_evaluations)

    def _stretches(self, start: Floats) -> Iterator[Stretch]:
        """Yield stretches that follow each other, as a rule each twice as long as the last."""
        quickest, scales = self.field.first_scales(start)
        self.latest, duration, turns, peaks = Visit(start, 0.0), quickest, 0.0, scales.sizes
        while True:
            samples = 2 ** math.ceil(math.log2(1 + turns * self.samples_per_turn))
            samples = max(SETTINGS.least_samples, samples)
            samples = min(samples, SETTINGS.most_numbers // len(start) // 2 * 2)
            state, elapsed = self.latest
            stretch = Stretch.follow(self.integrator, state, duration, samples, scales)
            self.field.require_timing(stretch.states[::16], elapsed + stretch.times[::16])
            self.watch.require_angles(stretch)
            peaks = np.maximum(peaks, np.abs(stretch.states).max(axis=0))
            stretch = stretch.rescaled(self.field, peaks)
            self.watch.look_at(stretch, is_endless=duration > 1e9 * quickest)
            self.latest = Visit(stretch.end, elapsed + duration)
            yield stretch
            # A torus that just misses is more likely short of settling than of resolution.
            has_just_missed = self.best is not None and self.best.error < SETTINGS.nearly_enough
            self.is_repeat = has_just_missed and not self.is_repeat
            growth = 1 if self.is_repeat else 2
            scales, turns, duration = stretch.scales, growth * stretch.turns, growth * duration

    def _examine(self, stretch: Stretch) -> Finding | None:
        if stretch.turns < 4:
            return None
        # A hard orbit may never close to the last digits, so patience ends as the stretches grow.
        closed = max(SETTINGS.closed * (100 if stretch.turns > 200 else 1), 1000 * stretch.noise)
        returns = cycles.near_returns(stretch, self.field(stretch.end))
        if found := self._closed_cycle(stretch, returns, closed):
            return found
        if stretch.turns < SETTINGS.turns_for_spectra:
            return None

        earlier, earlier_misfit = self.best, self.misfit
        self._fit_tori(stretch)
        if self.best:  # go on while longer stretches improve it
            has_stalled = earlier and not self.is_repeat and self.best.error > earlier.error / 3
            return self.best if self.best.error < SETTINGS.good_enough or has_stalled else None
        if not self.watch.divergences and (found := self._slow_cycle(stretch, returns[:2], closed)):
            return found
        self.watch.count_frequencies(stretch)
        if not self.misfit < min(earlier_misfit / 2, SETTINGS.promising):
            self.watch.look_for_chaos(self.integrator, stretch)
        return None

    def _closed_cycle(
        self, stretch: Stretch, returns: Sequence[cycles.Return], closed: float
    ) -> Finding | None:
        normal = cycles.section_normal(self.integrator, stretch, stretch.end)
        # Once a torus fits, a long return is one of its own, and costly to follow.
        longest = stretch.duration / (16 if self.best else 2)
        for time, _ in [near for near in returns if near.time < longest][:4]:
            try:
                state, period = cycles.poincare_return(
                    self.integrator, stretch, stretch.end, time, normal
                )
            except IntegrationError:  # a false return may lead far backwards, off the attractor
                continue
            if stretch.distance(state, stretch.end) < closed and (
                found := self._cycle(stretch, state, period)
            ):
                return found
        return None

    def _fit_tori(self, stretch: Stretch) -> None:
        if tori.is_undersampled(stretch):
            self.samples_per_turn = min(2 * self.samples_per_turn, 1024)
        for frequencies in tori.likely_bases(stretch):
            candidate, misfit = tori.fit_settled_torus(stretch, frequencies)
            self.misfit = min(self.misfit, misfit)
            if misfit < MAX_SYSTEM_TOLERANCE:
                self._test(candidate, stretch, stretch.end, stretch.duration / 8)
            if self.best and self.best.error < SETTINGS.good_enough:
                return

    def _cycle(self, stretch: Stretch, state: Floats, period: float) -> Finding | None:
        candidate = cycles.fit_cycle(self.integrator, stretch, state, period)
        return self._test(candidate, stretch, state, 3.3 * period)

    def _slow_cycle(
        self, stretch: Stretch, returns: Sequence[cycles.Return], closed: float
    ) -> Finding | None:
        for time, _ in returns:
            if time * len(stretch.end) > stretch.duration / 2:  # that is the cost of one jump
                break
            # The attempt may be in vain, so it gets no more than the search has had so far.
            spent = self.integrator.evaluations
            share = min(self.integrator.most_evaluations - spent, 2 * spent)
            helper = Integrator(self.field, share, self.integrator.report)
            try:
                cycle = cycles.shoot_for_cycle(helper, stretch, time, closed / 100)
            except (OutOfEvaluationsError, IntegrationError, np.linalg.LinAlgError):
                cycle = None
            self.integrator.evaluations += helper.evaluations
            if cycle is not None:
                state, period = cycle
                turns = Stretch.follow(
                    self.integrator, state, 4 * period, SETTINGS.least_samples, stretch.scales
                )
                if turns.motion.max() < 1e-4 * stretch.motion.max():
                    self.watch.refuse_fixed_point(turns)
                if found := self._cycle(
                    turns.rescaled(self.field, stretch.scales.sizes), state, period
                ):
                    return found
        return None

    def _test(
        self, candidate: Candidate, stretch: Stretch, state: Floats, duration: float
    ) -> Finding | None:
        """Measure the error on the orbit that follows, and on short ones all over the torus."""
        surface, frequencies = candidate.surface, candidate.frequencies
        rng, slips, error = np.random.default_rng(0), [], 0.0
        spread = rng.uniform(0, math.tau, (4, len(frequencies)))
        turn = math.tau / frequencies.max()
        trials = [(state, 0 * frequencies, duration, 64)]
        trials += zip(surface.at(spread), spread, itertools.repeat(turn), itertools.repeat(16))
        for start, origin, length, count in trials:
            times = np.sort(rng.uniform(0, length, count))
            states = self.integrator(start, times, scale=stretch.scale)
            angles = origin + np.outer(times, frequencies)
            slips.append(separation(surface.nearest(states), angles).max())
            error = max(
                error, slips[-1], stretch.scales.relative(states - surface.at(angles)).max()
            )
        if not SETTINGS.margin * error <= MAX_SYSTEM_TOLERANCE:
            return None
        found = Finding(
            candidate=candidate,
            stretch=stretch,
            error=float(error),
            drift=float(slips[0] / duration),
            latest=self.latest,
        )
        if self.best is None or found.error < self.best.error:
            self.best = found
        return found
