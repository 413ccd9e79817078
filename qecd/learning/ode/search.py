"""Examine ever longer stretches of an orbit, until it is clear what it does."""

import contextlib
import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.integration import TIGHT, IntegrationError, OutOfEvaluationsError
from qecd.learning.ode import confirmation, corners, cycles, tori
from qecd.learning.ode.field import Field
from qecd.learning.ode.orbit import Orbit
from qecd.learning.ode.settings import SETTINGS
from qecd.learning.ode.stretch import Candidate, Stretch
from qecd.levels.geometry import Visit
from qecd.limits import MAX_SYSTEM_TOLERANCE
from qecd.registers.angles import separation

_STUCK = 0.02  # of all evaluations: no sound stretch costs so much more than those before it
_WORST_ERROR = MAX_SYSTEM_TOLERANCE / SETTINGS.margin


@attrs.frozen(kw_only=True)
class Finding:
    """A torus that has passed its test.

    Attributes:
        candidate: The torus.
        field: The ODE, with the chart of the torus's points.
        stretch: The orbit that it was fitted to.
        error: The largest error in the test.
        drift: How fast the angles parted from the orbit's, in radians per unit of time.
        latest: The last state that the solution from y0 was followed to.
    """

    candidate: Candidate
    field: Field
    stretch: Stretch
    error: float
    drift: float
    latest: Visit


class Search:
    """The state of one search."""

    def __init__(self, orbit: Orbit) -> None:
        self.orbit, self.solver = orbit, orbit.solver
        self.samples_per_turn = 64
        self.misfit = math.inf  # the least of any torus so far
        self.best: Finding | None = None
        self.is_repeat = False  # whether the last stretch was no longer than the one before
        self.stretch: Stretch  # the latest

    @property
    def field(self) -> Field:
        """The ODE, with all that has been learned of it."""
        return self.solver.field

    def run(self) -> Finding:
        """Return the torus that the orbit comes to, once a second integration agrees; or raise."""
        found = self._first_finding()
        self.solver.field = found.field
        second = confirmation.second_error(self.solver, found.candidate, found.stretch, found.error)
        return attrs.evolve(found, error=min(max(found.error, second), _WORST_ERROR))

    def _first_finding(self) -> Finding:
        """Examine stretches that follow each other, as a rule each twice as long as the last."""
        budget, followed = self.solver.most_evaluations, 0
        with contextlib.suppress(OutOfEvaluationsError):
            while True:
                growth = 1 if self.is_repeat else 2
                self.stretch = self.orbit.next_stretch(growth, self.samples_per_turn)
                followed = self.solver.evaluations
                with contextlib.suppress(IntegrationError):  # only the orbit's own is a blow-up
                    if found := self._examine(self.stretch):
                        return found
                # A torus that just misses is more likely short of settling than of resolution.
                has_just_missed = self.best is not None and self.best.error < SETTINGS.nearly_enough
                self.is_repeat = has_just_missed and not self.is_repeat
        return self.best or self.orbit.watch.give_up(self.misfit, followed < _STUCK * budget)

    def _examine(self, stretch: Stretch) -> Finding | None:
        if stretch.turns < 4:
            return None
        # A hard orbit may never close to the last digits, so patience ends as the stretches grow.
        closed = max(SETTINGS.closed * (100 if stretch.turns > 200 else 1), 1000 * stretch.noise)
        returns = cycles.near_returns(stretch, self.field.heading(stretch.end))
        if found := self._closed_cycle(stretch, returns, closed):
            return found
        if stretch.turns < SETTINGS.turns_for_spectra:
            return None

        earlier, earlier_misfit = self.best, self.misfit
        self._fit_tori(stretch.without(self.orbit.dying))
        if self.best:  # go on while longer stretches improve it
            has_stalled = earlier and not self.is_repeat and self.best.error > earlier.error / 3
            return self.best if self.best.error < SETTINGS.good_enough or has_stalled else None
        if not self.orbit.watch.divergences and (
            found := self._slow_cycle(stretch, returns[:2], closed)
        ):
            return found
        if not self.field.has_stops:  # corners have more harmonics than a count could sort out
            self.orbit.watch.count_frequencies(stretch)
        if not self.misfit < min(earlier_misfit / 2, SETTINGS.promising):
            self.orbit.watch.look_for_chaos(stretch)
        return None

    def _closed_cycle(
        self, stretch: Stretch, returns: Sequence[cycles.Return], closed: float
    ) -> Finding | None:
        # Once a torus fits, a long return is one of its own, and costly to follow.
        longest = stretch.duration / (16 if self.best else 2)
        for time, _ in [near for near in returns if near.time < longest][:4]:
            try:
                start = cycles.settled(self.solver, stretch, time, closed)
                normal = cycles.section_normal(self.solver, stretch, start)
                state, period = cycles.poincare_return(self.solver, stretch, start, time, normal)
            except IntegrationError:  # a false return may lead far backwards, off the attractor
                continue
            if stretch.distance(state, start) < closed and (
                found := self._cycle(stretch, cycles.Cycle(state, period))
            ):
                return found
        return None

    def _fit_tori(self, stretch: Stretch) -> None:
        if self.field.has_stops:
            candidate, misfit = corners.fit_torus(self.solver, stretch)
            self.misfit = min(self.misfit, misfit)
            if candidate:
                self._test(candidate, stretch, stretch.end, stretch.duration / 8)
            if self.misfit < SETTINGS.promising:
                return
        elif tori.is_undersampled(stretch):
            self.samples_per_turn = min(2 * self.samples_per_turn, 1024)
        for frequencies in tori.likely_bases(stretch):
            candidate, misfit = tori.fit_settled_torus(stretch, frequencies)
            self.misfit = min(self.misfit, misfit)
            if misfit < MAX_SYSTEM_TOLERANCE:
                self._test(candidate, stretch, stretch.end, stretch.duration / 8)
            if self.best and self.best.error < SETTINGS.good_enough:
                return

    def _cycle(self, stretch: Stretch, cycle: cycles.Cycle) -> Finding | None:
        state = cycle.state.copy()
        state[self.orbit.dying] = 0
        candidate = cycles.fit_cycle(self.solver, stretch, state, cycle.period)
        # What is left of a slow transient shows only over many turns.
        duration = max(3.3 * cycle.period, stretch.duration / 16)
        return self._test(candidate, stretch, state, duration, cycle.slack)

    def _slow_cycle(
        self, stretch: Stretch, returns: Sequence[cycles.Return], closed: float
    ) -> Finding | None:
        for time, _ in returns:
            if time * len(stretch.end) > stretch.duration / 2:  # that is the cost of one jump
                break
            # The attempt may be in vain, so it gets no more than the search has had so far.
            spent = self.solver.evaluations
            share = min(self.solver.most_evaluations - spent, 2 * spent)
            helper = self.solver.with_budget(share)
            try:
                cycle = cycles.shoot_for_cycle(helper, stretch, time, closed / 100)
            except (OutOfEvaluationsError, IntegrationError, np.linalg.LinAlgError):
                cycle = None
            self.solver.evaluations += helper.evaluations
            if cycle is not None:
                state, period, _ = cycle
                scales = stretch.scaled_up_to(state).scales
                turns = Stretch.follow(
                    self.solver, state, 4 * period, SETTINGS.least_samples, scales
                )
                if turns.motion.max() < 1e-4 * stretch.motion.max():
                    self.orbit.watch.refuse_fixed_point(turns)
                if found := self._cycle(turns.rescaled(self.field, stretch.scales.sizes), cycle):
                    return found
        return None

    def _test(
        self,
        candidate: Candidate,
        stretch: Stretch,
        state: Floats,
        duration: float,
        slack: float = 0.0,
    ) -> Finding | None:
        """Measure the error on the orbit that follows, and on short ones all over the torus."""
        surface, frequencies = candidate.surface, candidate.frequencies
        rng, slips, error = np.random.default_rng(0), [], slack
        if self.field.force:  # its phase is exact, so no slip shows the integrator's own error
            error = max(error, 1000 * TIGHT)
        field, scales = self.field, self.field.chart.for_errors(stretch.scales)
        spread = rng.uniform(0, math.tau, (2 if len(frequencies) == 1 else 4, len(frequencies)))
        turn = math.tau / frequencies.max()
        trials = [(state, 0 * frequencies, duration, 64)]
        trials += zip(surface.at(spread), spread, itertools.repeat(turn), itertools.repeat(16))
        for start, origin, length, count in trials:
            times = rng.uniform(0, length, count)
            if field.force:  # no random time would fall into a short pulse
                stops = field.force.stops_between(field.time_of(start), 0, min(length, turn))
                times = np.append(times, stops[1:] - np.diff(stops) / math.e)
            times.sort()
            states = self.solver(start, times, scale=stretch.scale)
            angles = origin + np.outer(times, frequencies)
            slips.append(separation(surface.nearest(states), angles).max())
            error = max(error, slips[-1], scales.relative(states - surface.at(angles)).max())
        if not error <= _WORST_ERROR:
            return None
        found = Finding(
            candidate=candidate,
            field=field,
            stretch=stretch,
            error=float(error),
            drift=float(slips[0] / duration),
            latest=self.orbit.ends[-1],
        )
        if self.best is None or found.error < self.best.error:
            self.best = found
        return found
