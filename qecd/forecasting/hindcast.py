"""Choose how to forecast, by forecasting some of a loop's own rows from the others."""

import functools
import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels
from qecd.forecasting.analogues import Analogues, Library, weights_of
from qecd.forecasting.loop import Loop

_STARTS = 256
_COUNTS = (12, 24, 48)
_SCORED_TURNS = (0.25, 0.5, 1, 2, 4)
_LEADS_AN_OCTAVE = 4
_SHARE_AHEAD = 4  # leads and windows reach over this part of a record
_MOST_DELAYS = 1024
_JAGGED = 0.5  # a stride at which the rows may be those of a map
_NOTHING_TO_GAIN = 0.02  # an error after a quarter turn
_CLEARLY_BETTER, _AS_GOOD = 0.75, 1.1  # ratios of errors


@attrs.frozen(kw_only=True)
class Method:
    """Which :class:`Library` to search, and how many analogues to take from it."""

    delays: int
    between_rows: bool
    count: int = _COUNTS[1]


@attrs.frozen(eq=False, kw_only=True)
class Validation:
    """A method, and how it did on rows that were hidden from it.

    Attributes:
        method: The method.
        leads: Numbers of rows ahead.
        errors: The RMS error at each lead in each column, over that of the column's mean.
        reach: The largest distance from a hidden row to its nearest analogue.
    """

    method: Method
    leads: Labels
    errors: Floats
    reach: float


def longest_lead(loop: Loop) -> int:
    """Return the most rows that a lead or a window may span: a part of a typical row's record."""
    typical = np.quantile(loop.lengths, 0.5, weights=loop.lengths, method="inverted_cdf")
    return max(1, int(typical) // _SHARE_AHEAD)


def leads_up_to(last: int) -> Labels:
    """Return numbers of rows from 1 to the last, a few in each octave."""
    count = 1 + math.ceil(_LEADS_AN_OCTAVE * math.log2(last))
    return np.unique(np.geomspace(1, last, count).round().astype(int))


def rows_a_turn(loop: Loop) -> float:
    """Return the period of a sine with the loop's own spread and stride."""
    return math.tau * math.sqrt(np.mean(loop.rows**2)) / max(loop.stride, 1 / len(loop))


def validate(loop: Loop, scored: Booleans, delays: int | None) -> Validation:
    """Return the best method for a loop whose columns are centred, and each in its own unit."""

    @functools.cache
    def trial(delays: int) -> _Hindcast:
        kinds = (True, False) if loop.stride > _JAGGED else (True,)
        trials = [_Hindcast.of(Library(loop, delays, kind), scored) for kind in kinds]
        return min(trials, key=lambda trial: trial.usual_score)

    return trial(delays or _best_delays(loop, trial)).best()


def _best_delays(loop: Loop, trial: Callable[[int], "_Hindcast"]) -> int:
    """Return 1 if the rows are whole states, or else the shortest window that is about the best."""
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
class _Hindcast:
    """Some rows of a loop, with the analogues that each has away from its own stretch."""

    loop: Loop
    scored: Booleans
    method: Method
    starts: Labels
    analogues: Analogues

    @classmethod
    def of(cls, library: Library, scored: Booleans) -> "_Hindcast":
        loop, usable = library.loop, library.usable(1)
        # The same rows for every window, as far as it allows, so that chance does not choose.
        shuffled = np.random.default_rng(0).permutation(len(loop))
        starts = np.sort(shuffled[usable[shuffled]][:_STARTS])
        own = min(math.ceil(rows_a_turn(loop)) + library.delays, usable.sum() // 8)
        found = []
        for start in starts.tolist():
            others = usable.copy()
            others[max(0, start - own) : start + own + 1] = False
            found.append(library.nearest(library.window_at(start), others, max(_COUNTS)))
        count = min(len(analogues.positions) for analogues in found)
        width = min(analogues.gaps.shape[-1] for analogues in found)
        analogues = Analogues(
            np.array([positions[:count] for positions, _ in found]),
            np.array([gaps[:count, :width] for _, gaps in found]),
        )
        method = Method(delays=library.delays, between_rows=library.between_rows)
        return cls(loop, scored, method, starts, analogues)

    def best(self) -> Validation:
        """Choose the number of analogues, and measure their skill."""
        method = min((attrs.evolve(self.method, count=k) for k in _COUNTS), key=self.score)
        leads = leads_up_to(longest_lead(self.loop))
        return Validation(
            method=method,
            leads=leads,
            errors=self._errors(method, leads),
            reach=float(self.analogues.distances[:, 0].max()),
        )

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
        """Forecast with the analogues that reach no seam, from the starts that reach none."""
        loop, nearest = self.loop, self.analogues.first(method.count)
        positions, all_weights = nearest.positions, weights_of(nearest)
        room, room_of_starts = loop.room(positions)[1], loop.room(self.starts * 1.0)[1]
        errors = np.ones((len(leads), len(self.scored)))
        for row, lead in enumerate(leads.tolist()):
            weights = np.where(room >= lead, all_weights, 0)
            known = (room_of_starts >= lead) & weights.any(axis=-1)
            sums = weights[known, None] @ loop.at(positions[known] + lead)
            means = sums[:, 0] / weights[known].sum(axis=-1, keepdims=True)
            truth = loop.at(self.starts[known] + lead)
            misses, climate = (np.linalg.norm(gaps, axis=0) for gaps in (means - truth, truth))
            np.divide(misses, climate, out=errors[row], where=climate > 0)
        return errors


def pooled(errors: Floats) -> Floats:
    """Return the RMS over the columns."""
    return np.asarray(np.sqrt(np.mean(errors**2, axis=-1)))
