"""Hindcasts: forecasts of rows that are already known, which measure skill."""

import functools
import math
from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels
from qecd.forecasting.analogues import Analogues, Library, Method
from qecd.forecasting.loop import Loop
from qecd.forecasting.scores import Forecasts, Scores, rms
from qecd.forecasting.skill import NO_SKILL

_LATE = 0.3  # of a record, which is scored and has no say in the method
_THEILER_WINDOW = 1 / 32  # of a record. One in turns would shrink with noise, and leak
_TINY = 1e-300
_CALMEST = 0.1  # of a column's standard deviation
_LEADS_AN_OCTAVE = 4
_SHARE_AHEAD = 4  # leads and delays span at most one part in so many of a record


@attrs.frozen(eq=False, kw_only=True)
class Hindcast:
    """Starts whose future is known, and their weighted analogues.

    Attributes:
        method: How the analogues were found and weighed.
        record: The loop that holds the analogues.
        known: The loop that holds the starts. It may be the same.
        starts: Rows of that, in order.
        positions: Those of each start's analogues.
        weights: Theirs.
        room: For how many rows each of them may be followed.
        distances: From each start to its nearest analogue.
    """

    method: Method
    record: Loop
    known: Loop
    starts: Labels
    positions: Floats
    weights: Floats
    room: Floats
    distances: Floats

    @classmethod
    def of(
        cls, method: Method, record: Loop, known: Loop, starts: Labels, found: Analogues
    ) -> Self:
        """Weigh as many of the analogues that were found as the method takes."""
        nearest = found.first(method.count)
        return cls(
            method=method,
            record=record,
            known=known,
            starts=starts,
            positions=nearest.positions,
            weights=method.weights(nearest),
            room=record.room(nearest.positions)[1],
            distances=found.first(1).distances[:, 0],
        )

    def reaches(self, lead: int) -> Booleans:
        """Return which starts have so many rows ahead, and an analogue that has too."""
        return np.asarray(self._longest_leads >= lead)

    def moved(self, lead: int) -> tuple[Floats | Labels, Floats, Labels]:
        """Return where the analogues are so many rows on, their weights, and the true rows."""
        kept = self.reaches(lead)
        weights = np.where(self.room[kept] >= lead, self.weights[kept] + _TINY, 0)
        positions = self.positions[kept] + lead
        if not self.method.between_rows:
            positions = positions.astype(int)
        return positions, weights / weights.sum(axis=-1, keepdims=True), self.starts[kept] + lead

    def forecasts(self, lead: int) -> Forecasts:
        """Return the forecasts for so many rows ahead."""
        positions, weights, rows = self.moved(lead)
        return Forecasts(self.record.at(positions), weights, self.known.at(rows))

    def scores(self, lead: int) -> Scores:
        """Score the forecasts for so many rows ahead."""
        return Scores.of(self.forecasts(lead), self.known.at(self.starts[self.reaches(lead)]))

    def scores_by_lead(self, scored: Booleans) -> tuple[Labels, Scores]:
        """Return leads and their scores. Once every column's skill has ended, few will do."""
        leads = [
            lead
            for lead in leads_up_to(longest_lead(self.record)).tolist()
            if self.reaches(lead).any()
        ]
        scores, has_ended = {}, ~scored
        for place, lead in enumerate(leads):
            if not has_ended.all() or (len(leads) - 1 - place) % _LEADS_AN_OCTAVE == 0:
                scores[lead] = self._usual_scores(lead)
                has_ended |= scores[lead].errors >= NO_SKILL
        return np.array(list(scores)), Scores.stacked(scores.values())

    def _usual_scores(self, lead: int) -> Scores:
        """Scale the scores up where the rows are calmer than usual, which would pass for skill."""
        truth = self.known.at(self.starts[self.reaches(lead)] + lead)
        scores, calm = self.scores(lead), rms(truth).clip(_CALMEST, 1)
        return Scores(*(score / calm for score in scores))._replace(coverage=scores.coverage)

    @functools.cached_property
    def _longest_leads(self) -> Floats:
        return np.asarray(np.minimum(self.known.room(self.starts)[1], self.room.max(axis=-1)))


def early_analogues(library: Library, count: int) -> tuple[Labels, Analogues]:
    """Return some early rows, and their analogues among the others but for their neighbours."""
    usable, window = library.embedding.usable(1), _theiler_window(library)
    usable[_first_late_row(library.embedding.loop) :] = False
    starts = some_of(usable, count)
    hidden = [slice(max(0, start - window), start + window + 1) for start in starts.tolist()]
    states = library.embedding.vectors.at(starts)
    return starts, library.nearest(states, usable, library.method.count, hidden)


def late_hindcast(library: Library, count: int) -> Hindcast:
    """Forecast some late rows, each from the rows well before it, as the future will be."""
    usable, window = library.embedding.usable(1), _theiler_window(library)
    loop, method = library.embedding.loop, library.method
    starts = some_of(usable & (np.arange(len(loop)) >= _first_late_row(loop)), count)
    hidden = [slice(start - window, None) for start in starts.tolist()]
    found = library.nearest(library.embedding.vectors.at(starts), usable, method.count, hidden)
    hindcast = Hindcast.of(method, loop, loop, starts, found)
    # An analogue that was followed past its start would know some of that start's future.
    return attrs.evolve(hindcast, room=hindcast.room.clip(max=starts[:, None] - hindcast.positions))


def recency_of(positions: Floats, starts: Labels, library: Library) -> Floats:
    """Return the share of the rows open to each late start that are older than its analogues."""
    older, window = library.embedding.usable(1).cumsum(), _theiler_window(library)
    return np.asarray(older[positions.round().astype(int)] / older[starts - window, None])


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


def some_of(is_chosen: Booleans, most: int) -> Labels:
    """Return up to so many of the chosen rows, at random and in order.

    Like choices give the same rows as far as they can, so that chance does not decide between two
    methods. Even steps could fall in with a period of the record.
    """
    shuffled = np.random.default_rng(0).permutation(len(is_chosen))
    return np.sort(shuffled[is_chosen[shuffled]][:most])


def _theiler_window(library: Library) -> int:
    """Return how many rows beside a start know too much of its future to be its analogues."""
    loop = library.embedding.loop
    early = int(library.embedding.usable(1)[: _first_late_row(loop)].sum())
    return min(math.ceil(_THEILER_WINDOW * len(loop)) + library.method.delays, early // 4)


def _first_late_row(loop: Loop) -> int:
    """Split the rows of those records that are long enough for any delays."""
    rows = np.flatnonzero(np.repeat(loop.lengths > longest_lead(loop) + 2, loop.lengths))
    return int(rows[round((1 - _LATE) * len(rows))])
