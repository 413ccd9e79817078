"""Choose how to forecast, by forecasting some of a loop's own rows from the others."""

import functools
import itertools
import math

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels
from qecd.systems.chaos.analogues import Analogues, Library, weights_of
from qecd.systems.chaos.loop import Loop

_STARTS = 256
_COUNTS, _RIDGES = (12, 24, 48), (0.1, 0.01)
_MOST_CONCENTRATION = 0.25  # of Σw², which is the share of the climate's variance that is lost
_SCORED_TURNS = (0.25, 0.5, 1, 2, 4)
_LEADS_AN_OCTAVE = 4
_SHARE_AHEAD = 4  # leads and windows reach over this part of a record
_MOST_DELAYS = 1024
_JAGGED = 0.5  # a stride at which the rows may be those of a map
_CLEARLY_BETTER, _AS_GOOD = 0.75, 1.1  # ratios of errors


@attrs.frozen(kw_only=True)
class Method:
    """How analogues are found and weighed. :class:`Library` and :func:`weights_of` explain it."""

    delays: int
    between_rows: bool
    count: int = _COUNTS[1]
    ridge: float = _RIDGES[0]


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


def rows_a_turn(loop: Loop) -> float:
    """Return the period of a sine with the loop's own spread and stride."""
    return math.tau * math.sqrt(np.mean(loop.rows**2)) / max(loop.stride, 1 / len(loop))


def validate(loop: Loop, scored: Booleans, delays: int | None) -> Validation:
    """Return the best method for a loop whose columns are centred, and each in its own unit."""

    @functools.cache
    def trial(delays: int) -> _Trial:
        kinds = (True, False) if loop.stride > _JAGGED else (True,)
        trials = [_Trial.of(Library(loop, delays, kind), scored) for kind in kinds]
        return min(trials, key=lambda trial: trial.score(trial.method))

    def score(delays: int) -> float:
        return trial(delays).score(trial(delays).method)

    if delays is None:
        most = min(4 * rows_a_turn(loop), longest_lead(loop), _MOST_DELAYS)
        lengths = [2**k for k in range(int(math.log2(max(most, 1))) + 1)]
        # Rows that a window of half a turn does not improve on are whole states.
        probe = min(lengths[1:] or [1], key=lambda q: abs(math.log(2 * q / rows_a_turn(loop))))
        if score(probe) >= _CLEARLY_BETTER * score(1):
            lengths = [1]
        best = min(map(score, lengths))
        delays = next(q for q in lengths if score(q) <= _AS_GOOD * best)
    return trial(delays).best()


@attrs.frozen(eq=False)
class _Trial:
    """Some rows of a loop, with the analogues that each has away from its own stretch."""

    loop: Loop
    scored: Booleans
    method: Method
    starts: Labels
    analogues: Analogues

    @classmethod
    def of(cls, library: Library, scored: Booleans) -> "_Trial":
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
        """Choose among the weights that leave a forecast its spread, and measure their skill."""
        methods = [
            attrs.evolve(self.method, count=count, ridge=ridge)
            for count, ridge in itertools.product(_COUNTS, _RIDGES)
        ]
        concentrations = [(self._weights(method) ** 2).sum(axis=-1).mean() for method in methods]
        allowed = max(_MOST_CONCENTRATION, min(concentrations))
        method = min(
            (m for m, c in zip(methods, concentrations, strict=True) if c <= allowed),
            key=self.score,
        )
        last = longest_lead(self.loop)
        steps = 1 + math.ceil(_LEADS_AN_OCTAVE * math.log2(last))
        leads = np.unique(np.geomspace(1, last, steps).round().astype(int))
        return Validation(
            method=method,
            leads=leads,
            errors=self._errors(method, leads),
            reach=float(self.analogues.distances[:, 0].max()),
        )

    def score(self, method: Method) -> float:
        """Return the geometric mean of the errors over the first few turns."""
        leads = np.multiply(_SCORED_TURNS, rows_a_turn(self.loop)).round()
        errors = self._errors(method, np.unique(leads.clip(1, longest_lead(self.loop))))
        return float(np.exp(np.log(pooled(errors[:, self.scored]) + 1e-9).mean()))

    @functools.cached_property
    def _known_weights(self) -> dict[Method, Floats]:
        return {}

    def _weights(self, method: Method) -> Floats:
        if method not in self._known_weights:
            nearest = self.analogues.first(method.count)
            self._known_weights[method] = weights_of(nearest, method.ridge)
        return self._known_weights[method]

    def _errors(self, method: Method, leads: Labels) -> Floats:
        """Forecast with the analogues that reach no seam, from the starts that reach none."""
        loop, positions = self.loop, self.analogues.first(method.count).positions
        room, room_of_starts = loop.room(positions)[1], loop.room(self.starts * 1.0)[1]
        errors = np.ones((len(leads), len(self.scored)))
        for row, lead in enumerate(leads.tolist()):
            weights = np.where(room >= lead, self._weights(method), 0)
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
