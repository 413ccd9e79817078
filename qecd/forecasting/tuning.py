"""Choose a method of analogues, by the CRPS of its hindcasts among a record's early rows."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Booleans, Floats
from qecd.forecasting.analogues import Method
from qecd.forecasting.hindcast import Hindcast, early_analogues, longest_lead
from qecd.forecasting.loop import SHORTEST_RECORD, Loop
from qecd.forecasting.scores import Forecasts
from qecd.forecasting.trajectory import Trajectory

_FEWEST_STARTS, _MOST_STARTS, _MOST_DISTANCES = 112, 192, 6_000_000  # in one search
_ENOUGH_ROWS = 100_000
_COLUMNS_A_START = 2
_LEADS, _LONGEST_LEAD, _QUICK_LEADS = 10, 256, (1, 2, 4, 8)  # a number of leads; then in memories
_SPACINGS_A_MEMORY = 4
_MOST_DELAYS, _MOST_MEMORIES = 1024, 32
_JUMPY = 1.3  # a stride at which rows are all but uncorrelated, so that nothing lies between them
_BLURRED = 0.35  # a CRPS after one row, in strides, beside which a part of a row does not matter
_UNLIKE = 0.3  # a range of the columns' slowness

_Weighing = tuple[int, float, bool]  # a count, a sharpness, and whether to centre

# From what suits a clean record to what suits a noisy one.
_WEIGHINGS = (
    (12, 1.5, True), (12, 1, True), (24, 1, True), (24, 1, False), (48, 0.5, True),
    (48, 0, False), (128, 1, True), (128, 0, False),
)  # fmt: skip
_WEIGHINGS_OF_PASSAGES = _WEIGHINGS[:-2]
_QUICK_WEIGHINGS = ((8, 1, False), (48, 1, False), (48, 0, False))

_WORTH_A_DELAY, _SHARE_WORTH_A_DELAY = 0.008, 0.25  # a fall in the CRPS; either will do
_CLEAR_GAIN = 0.1  # in the loss, which is about a share of the CRPS
_HAS_SKILL = 0.52  # a CRPS; that of climatology is about 0.56
_FAIR_COVERAGE = 0.7, 0.91  # a band that is too wide does less harm
_PENALTY = 4  # on what a coverage lies outside that


class _Contender(NamedTuple):
    """A method, and its scores at each of some leads."""

    method: Method
    crps: Floats
    coverage: Floats

    @property
    def loss(self) -> float:
        """The mean logarithm of the CRPS, and more if the band is wrong while skill lasts.

        The CRPS alone is too flat near its best to keep out a band that holds 55% or 95%.
        """
        strays = np.abs(self.coverage - self.coverage.clip(*_FAIR_COVERAGE))
        is_live = np.append(True, self.crps[:-1] < _HAS_SKILL)
        return float(np.log(self.crps + 1e-9).mean() + _PENALTY * strays[is_live].mean())


@attrs.frozen(eq=False)
class Tuning:
    """The trials of one record's methods.

    Attributes:
        trajectory: The record.
        advance: Is called after each search for analogues.
    """

    trajectory: Trajectory
    advance: Callable[[], object]

    def best_delays(self) -> tuple[int, float]:
        """Return the fewest delays that are about the best, and their CRPS over that of one row."""

        @functools.cache
        def crps(delays: int) -> float:
            leads = np.multiply(_QUICK_LEADS, self._loop.memory)
            trials = self._trials(self._on_rows(delays), _QUICK_WEIGHINGS, leads)
            return min(float(trial.crps.mean()) for trial in trials)

        def beats(more: int, fewer: int) -> bool:
            return (
                crps(fewer) - crps(more)
                > min(_WORTH_A_DELAY, _SHARE_WORTH_A_DELAY * crps(fewer)) + 1e-4
            )

        allowed = min(longest_lead(self._loop), longest_lead(self.trajectory.scaled_loop))
        most = min(_MOST_MEMORIES * self._loop.memory, allowed, _MOST_DELAYS)
        best = 1 << min(round(math.log2(2 * self._loop.memory)), most.bit_length() - 1)
        if not beats(best, 1):
            return 1, 1.0
        while 2 * best <= most and beats(2 * best, best):
            best *= 2
        fewest = best
        while not beats(best, fewest // 2):
            fewest //= 2
        return fewest, crps(fewest) / crps(1)

    def best_method(self, delays: int, *, is_flow: bool) -> Method:
        """Return the kind of analogue, the count and the weights that do best with these delays."""
        on_rows = self._best(self._on_rows(delays, is_flow=is_flow), _WEIGHINGS)
        is_discrete = not is_flow and (self.trajectory.has_counts or self._loop.stride > _JUMPY)
        if is_discrete or on_rows.crps[0] > _BLURRED * self._loop.stride:
            return self._with_best_distance(on_rows)
        between = self._best(Method(delays=delays, between_rows=True), _WEIGHINGS_OF_PASSAGES)
        margin = 0 if on_rows.method.interpolates else _CLEAR_GAIN
        if between.loss < on_rows.loss - margin:
            return between.method
        return self._with_best_distance(on_rows)

    @functools.cached_property
    def _loop(self) -> Loop:
        """The record, or enough of its beginning."""
        loop = self.trajectory.scaled_loop
        if len(loop) <= _ENOUGH_ROWS:
            return loop
        lengths = np.diff(np.cumsum(loop.lengths).clip(max=_ENOUGH_ROWS), prepend=0)
        lengths = lengths[lengths >= SHORTEST_RECORD]
        return Loop(loop.rows[: lengths.sum()], lengths)

    def _on_rows(self, delays: int, *, is_flow: bool = False) -> Method:
        is_smooth = self._loop.is_smooth and not self.trajectory.has_counts
        return Method(
            delays=delays,
            between_rows=False,
            spacing=max(1, self._loop.memory // _SPACINGS_A_MEMORY),
            interpolates=is_flow or is_smooth,
        )

    def _with_best_distance(self, plain: _Contender) -> Method:
        """Let the slow columns count for more, if some are slow and that does better."""
        if np.ptp(self._loop.slowness) < _UNLIKE:
            return plain.method
        method = attrs.evolve(plain.method, favours_slow=True)
        slow = self._best(method, [(method.count, method.sharpness, method.is_centred)])
        return method if slow.loss < plain.loss else plain.method

    def _best(self, kind: Method, weighings: Sequence[_Weighing]) -> _Contender:
        leads = np.geomspace(1, _LONGEST_LEAD * self._loop.memory, _LEADS)
        return min(self._trials(kind, weighings, leads), key=lambda trial: trial.loss)

    def _trials(
        self, kind: Method, weighings: Sequence[_Weighing], leads: ArrayLike
    ) -> list[_Contender]:
        """Find and follow one kind of analogue once, and weigh the nearest in several ways."""
        widest = attrs.evolve(kind, count=max(weighings)[0], is_centred=False)
        wanted = int(np.clip(_MOST_DISTANCES // len(self._loop), _FEWEST_STARTS, _MOST_STARTS))
        starts, found = early_analogues(widest.library(self._loop), wanted)
        self.advance()
        hindcast = Hindcast.of(widest, self._loop, self._loop, starts, found)
        rows_ahead = np.unique(np.rint(leads).clip(1, longest_lead(self._loop))).astype(int)
        futures = [
            self._future(hindcast, lead)
            for lead in rows_ahead.tolist()
            if hindcast.reaches(lead).any()
        ]
        trials = []
        for count, sharpness, is_centred in weighings:
            method = attrs.evolve(kind, count=count, sharpness=sharpness, is_centred=is_centred)
            weights = method.weights(found.first(count))
            by_lead = [forecasts.reweighed(weights[is_kept]) for is_kept, forecasts in futures]
            scores = [(each.crps.mean(), each.is_covered.mean()) for each in by_lead]
            trials.append(_Contender(method, *np.transpose(scores)))
        return trials

    def _future(self, hindcast: Hindcast, lead: int) -> tuple[Booleans, Forecasts]:
        """Return which starts reach a lead, and their forecasts. They take turns at the columns."""
        is_kept, (members, weights, truth) = hindcast.reaches(lead), hindcast.forecasts(lead)
        scored = np.flatnonzero(self.trajectory.scored)
        turns = hindcast.starts[is_kept, None] + np.arange(min(len(scored), _COLUMNS_A_START))
        own = scored[turns % len(scored)]
        members = np.take_along_axis(members, own[:, None], axis=-1)
        return is_kept, Forecasts(members, weights, np.take_along_axis(truth, own, axis=-1))
