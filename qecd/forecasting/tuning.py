"""Choose a method of analogues, by the CRPS of its hindcasts among a record's early rows."""

import functools
import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd.forecasting.analogues import Method
from qecd.forecasting.hindcast import Hindcast, early_analogues, longest_lead
from qecd.forecasting.loop import Loop
from qecd.forecasting.scores import BAND, Forecasts
from qecd.forecasting.trajectory import Trajectory

_STARTS = 192
_COLUMNS_A_START = 2
_LEADS = (0.25, 1, 2, 4, 8, 16, 32)  # in memories
_SPACINGS_A_MEMORY = 4
_MOST_DELAYS, _MOST_MEMORIES = 1024, 32
_JUMPY = 1.3  # a stride at which rows are all but uncorrelated, so that nothing lies between them
_BLURRED = 0.35  # a CRPS after one row, in strides, beside which a part of a row does not matter
_MOST_PASSAGES, _MOST_ROWS = 48, 128

# A count, a sharpness, and whether to centre: from what suits a clean record to a noisy one.
_WEIGHINGS = (
    (6, 0.5, True), (12, 2, True), (12, 1, True), (12, 1, False), (24, 1, True), (24, 1, False),
    (48, 0.5, True), (48, 0, False), (128, 1, True), (128, 0, False),
)  # fmt: skip
_QUICK_WEIGHINGS = ((8, 1, False), (48, 1, False))

_WORTH_A_DELAY, _SHARE_WORTH_A_DELAY = 0.008, 0.25  # a fall in the CRPS; either will do
_CLEAR_GAIN = 0.1  # in the loss, which is about a share of the CRPS
_HAS_SKILL = 0.52  # a CRPS; that of climatology is about 0.56
_CHANCE, _PENALTY = 0.06, 20  # how far a coverage may stray, and the loss for a square of more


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
            trials = self._trials(self._on_rows(delays, _MOST_PASSAGES), _QUICK_WEIGHINGS)
            return min(float(self._scores(trial, _LEADS[1:5])[0].mean()) for trial in trials)

        def beats(more: int, fewer: int) -> bool:
            return (
                crps(fewer) - crps(more)
                > min(_WORTH_A_DELAY, _SHARE_WORTH_A_DELAY * crps(fewer)) + 1e-4
            )

        most = min(_MOST_MEMORIES * self._loop.memory, longest_lead(self._loop), _MOST_DELAYS)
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
        loss, on_rows = self._best_weighing(self._on_rows(delays, _MOST_ROWS, is_flow=is_flow))
        is_discrete = not is_flow and (self.trajectory.has_counts or self._loop.stride > _JUMPY)
        if is_discrete or self._scores(on_rows, (0,))[0, 0] > _BLURRED * self._loop.stride:
            return on_rows.method
        passages = Method(delays=delays, between_rows=True, count=_MOST_PASSAGES)
        loss_between, between = self._best_weighing(passages)
        margin = 0 if on_rows.method.interpolates else _CLEAR_GAIN
        return (between if loss_between < loss - margin else on_rows).method

    @property
    def _loop(self) -> Loop:
        return self.trajectory.scaled_loop

    def _on_rows(self, delays: int, count: int, *, is_flow: bool = False) -> Method:
        is_smooth = self._loop.is_smooth and not self.trajectory.has_counts
        return Method(
            delays=delays,
            between_rows=False,
            spacing=max(1, self._loop.memory // _SPACINGS_A_MEMORY),
            interpolates=is_flow or is_smooth,
            count=count,
        )

    def _trials(
        self, widest: Method, weighings: Sequence[tuple[int, float, bool]]
    ) -> list[Hindcast]:
        """Search once for a method's analogues, and weigh the nearest of them in several ways."""
        starts, found = early_analogues(widest.library(self._loop), _STARTS)
        self.advance()
        methods = (
            attrs.evolve(widest, count=count, sharpness=sharpness, is_centred=is_centred)
            for count, sharpness, is_centred in weighings
            if count <= widest.count
        )
        return [Hindcast.of(method, self._loop, self._loop, starts, found) for method in methods]

    def _best_weighing(self, widest: Method) -> tuple[float, Hindcast]:
        trials = self._trials(widest, _WEIGHINGS)
        losses = list(map(self._loss, trials))
        return min(losses), trials[np.argmin(losses)]

    def _loss(self, trial: Hindcast) -> float:
        """Return the mean logarithm of the CRPS, and more if the band is wrong while skill lasts.

        The CRPS alone is too flat near its best to keep out a band that holds 55% or 95%.
        """
        crps, coverage = self._scores(trial, _LEADS)
        strays = np.maximum(0, np.abs(coverage - BAND) - _CHANCE)
        is_live = np.append(True, crps[:-1] < _HAS_SKILL)
        return float(np.log(crps + 1e-9).mean() + _PENALTY * np.mean(strays[is_live] ** 2))

    def _scores(self, trial: Hindcast, memories: tuple[float, ...]) -> Floats:
        """Return the CRPS and the coverage at each lead. The starts take turns at the columns."""
        scored, scores = np.flatnonzero(self.trajectory.scored), []
        turns = np.arange(min(len(scored), _COLUMNS_A_START))
        leads = np.multiply(memories, self._loop.memory).clip(1, longest_lead(self._loop))
        for lead in np.unique(leads.astype(int)).tolist():
            if (is_kept := trial.reaches(lead)).any():
                members, weights, truth = trial.forecasts(lead)
                own = scored[(trial.starts[is_kept, None] + turns) % len(scored)]
                members = np.take_along_axis(members, own[:, None], axis=-1)
                forecasts = Forecasts(members, weights, np.take_along_axis(truth, own, axis=-1))
                scores.append((forecasts.crps.mean(), forecasts.is_covered.mean()))
        return np.transpose(scores)
