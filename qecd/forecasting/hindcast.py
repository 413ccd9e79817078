"""Hindcasts: forecasts of a record's own rows, which measure skill and choose the method."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels
from qecd.forecasting.analogues import Analogues, Library, weights_of
from qecd.forecasting.delays import DelayEmbedding
from qecd.forecasting.loop import Loop
from qecd.forecasting.scores import Forecasts, Score, pooled, relative_error

_STARTS = 256
_COUNTS = (12, 24, 48)
_SCORED_TURNS = (0.25, 0.5, 1, 2, 4)
_LEADS_AN_OCTAVE = 4
_SHARE_AHEAD = 4  # leads and delays span at most one part in so many of a record
_MOST_DELAYS = 1024
_JAGGED = 0.5  # a stride at which the rows may be those of a map
_NOTHING_TO_GAIN = 0.02  # an error after a quarter turn
_CLEARLY_BETTER, _AS_GOOD = 0.75, 1.1  # ratios of errors


def hindcast(forecast: Callable[[int], Forecasts], leads: Labels, score: Score) -> Floats:
    """Score a method's forecasts of known rows. The result has the shape (leads, columns).

    Args:
        forecast: Gives the forecasts from all the starts, for a number of rows ahead.
        leads: Those numbers.
        score: How to judge them.
    """
    return np.array([score(forecast(lead)) for lead in leads.tolist()])


@attrs.frozen(kw_only=True)
class Method:
    """Which :class:`Library` to search, and how many analogues to take from it."""

    delays: int
    between_rows: bool
    count: int = _COUNTS[1]

    def library(self, loop: Loop) -> Library:
        """Return the states of a loop, as this method searches them."""
        return Library(DelayEmbedding(loop, self.delays), self.between_rows)


@attrs.frozen(eq=False, kw_only=True)
class Hindcast:
    """A method of analogues, and how it did on rows that were hidden from it.

    Attributes:
        method: The method.
        leads: Numbers of rows ahead.
        errors: The RMS error at each lead in each column, over that of climatology.
        reach: The largest distance from a hidden row to its nearest analogue.
    """

    method: Method
    leads: Labels
    errors: Floats
    reach: float


def longest_lead(loop: Loop) -> int:
    """Return the most rows that a lead or the delays may span: a quarter of a typical record."""
    typical = np.quantile(loop.lengths, 0.5, weights=loop.lengths, method="inverted_cdf")
    return max(1, int(typical) // _SHARE_AHEAD)


def leads_up_to(last: int) -> Labels:
    """Return numbers of rows from 1 to the last, a few in each octave."""
    count = 1 + math.ceil(_LEADS_AN_OCTAVE * math.log2(last))
    return np.unique(np.geomspace(1, last, count).round().astype(int))


def rows_a_turn(loop: Loop) -> float:
    """Estimate the rows in one oscillation: the period of a sine with this spread and stride."""
    return math.tau * math.sqrt(np.mean(loop.rows**2)) / max(loop.stride, 1 / len(loop))


def best_hindcast(loop: Loop, scored: Booleans, delays: int | None) -> Hindcast:
    """Choose the method, and the delays too if they are ``None``.

    The loop's columns must be centred, and each in its own unit. Only the scored ones count.
    """

    @functools.cache
    def trial(delays: int) -> _MethodTrial:
        kinds = (True, False) if loop.stride > _JAGGED else (True,)
        methods = [Method(delays=delays, between_rows=kind) for kind in kinds]
        trials = [_MethodTrial.of(loop, scored, method) for method in methods]
        return min(trials, key=lambda trial: trial.usual_score)

    return trial(delays or _best_delays(loop, trial)).best()


def _best_delays(loop: Loop, trial: Callable[[int], "_MethodTrial"]) -> int:
    """Return 1 if the rows are whole states, or else the fewest delays that are about the best."""
    turn, single = rows_a_turn(loop), trial(1)
    most = min(4 * turn, longest_lead(loop), _MOST_DELAYS)
    lengths = [1 << k for k in range(1, int(math.log2(max(most, 1))) + 1)]
    if not lengths or single.score(single.method, _SCORED_TURNS[:1]) < _NOTHING_TO_GAIN:
        return 1
    half_turn = min(lengths, key=lambda length: abs(math.log(2 * length / turn)))
    if trial(half_turn).usual_score >= _CLEARLY_BETTER * single.usual_score:
        return 1
    best = min(trial(length).usual_score for length in lengths)
    return next(length for length in lengths if trial(length).usual_score <= _AS_GOOD * best)


@attrs.frozen(eq=False)
class _MethodTrial:
    """Starts among a loop's rows, and the analogues that one library has for each.

    A start's neighbours in time know its future. So the rows within its *Theiler window*, a turn
    and the delays on either side, may not be its analogues.
    """

    loop: Loop
    scored: Booleans
    method: Method
    starts: Labels
    analogues: Analogues

    @classmethod
    def of(cls, loop: Loop, scored: Booleans, method: Method) -> Self:
        library = method.library(loop)
        usable, states = library.embedding.usable(1), library.embedding.vectors.rows
        # All trials take the same starts, as far as they can, so that chance does not choose.
        shuffled = np.random.default_rng(0).permutation(len(loop))
        starts = np.sort(shuffled[usable[shuffled]][:_STARTS])
        theiler_window = min(math.ceil(rows_a_turn(loop)) + method.delays, usable.sum() // 8)
        found = []
        for start in starts.tolist():
            others = usable.copy()
            others[max(0, start - theiler_window) : start + theiler_window + 1] = False
            found.append(library.nearest(states[start], others, max(_COUNTS)))
        count = min(len(analogues.positions) for analogues in found)
        width = min(analogues.gaps.shape[-1] for analogues in found)
        analogues = Analogues(
            np.array([positions[:count] for positions, _ in found]),
            np.array([gaps[:count, :width] for _, gaps in found]),
        )
        return cls(loop, scored, method, starts, analogues)

    def best(self) -> Hindcast:
        """Choose the number of analogues, and measure their skill."""
        method = min((attrs.evolve(self.method, count=k) for k in _COUNTS), key=self.score)
        leads, reach = leads_up_to(longest_lead(self.loop)), self.analogues.distances[:, 0].max()
        errors = self._errors(method, leads)
        return Hindcast(method=method, leads=leads, errors=errors, reach=float(reach))

    @functools.cached_property
    def usual_score(self) -> float:
        """The score with a middling number of analogues."""
        return self.score(self.method)

    def score(self, method: Method, turns: Sequence[float] = _SCORED_TURNS) -> float:
        """Return the geometric mean of the errors after these numbers of turns."""
        leads = np.multiply(turns, rows_a_turn(self.loop)).round()
        errors = self._errors(method, np.unique(leads.clip(1, longest_lead(self.loop))))
        return float(np.exp(np.log(pooled(errors[:, self.scored]) + 1e-9).mean()))

    def _errors(self, method: Method, leads: Labels) -> Floats:
        loop, nearest = self.loop, self.analogues.first(method.count)
        positions, all_weights = nearest.positions, weights_of(nearest)
        room, room_of_starts = loop.room(positions)[1], loop.room(self.starts * 1.0)[1]

        def forecast(lead: int) -> Forecasts:
            """Use only the analogues, and the starts, whose record goes on for so long."""
            weights = np.where(room >= lead, all_weights, 0)
            known = (room_of_starts >= lead) & weights.any(axis=-1)
            members, truth = loop.at(positions[known] + lead), loop.at(self.starts[known] + lead)
            return Forecasts(members, weights[known], truth)

        return hindcast(forecast, leads, relative_error)
