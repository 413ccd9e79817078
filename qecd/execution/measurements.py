"""All the outcomes of a run, and averages over them."""

import itertools
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from qecd.algebra.angles import grid_angles
from qecd.algebra.labels import WIDE
from qecd.algebra.observable import Observable
from qecd.arrays import Floats, Labels
from qecd.execution.design import Design
from qecd.execution.tally import Tally, distinct_outcomes

_BLOCK_OUTCOMES = 2**20


@attrs.frozen(eq=False)
class Block:
    """Tallies of one slot, laid end to end so that NumPy can average them all at once.

    Attributes:
        angles: The distinct measured angles, with the slot's shift taken off.
        positions: For each outcome of each tally, its row of ``angles``.
        shares: For each, its share of its tally.
        starts: Where each tally begins.
        totals: The shots in each tally.
    """

    angles: Floats
    positions: Labels
    shares: Floats
    starts: Labels
    totals: Floats

    def moments(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each tally's mean of values given at ``angles``, and that mean's variance."""
        values = values[..., self.positions]
        means = np.add.reduceat(self.shares * values, self.starts, axis=-1)
        lengths = np.diff(self.starts, append=len(self.shares))
        squares = (values - np.repeat(means, lengths, axis=-1)) ** 2
        spreads = np.add.reduceat(self.shares * squares, self.starts, axis=-1)
        return means, spreads / np.where(self.totals > 1, self.totals - 1, np.nan)


@attrs.frozen(eq=False)
class Measurements:
    """A tally for each slot of each row.

    Attributes:
        design: The slots.
        shape: The number of outcomes of each register.
        tallies: Row after row: one for each time, and then any calibration.
        is_exact: Whether the weights are probabilities, and not counts.
    """

    design: Design
    shape: tuple[int, ...]
    tallies: Sequence[Tally]
    is_exact: bool

    @property
    def n_times(self) -> int:
        """The number of rows that belong to times."""
        return len(self.tallies) // self.design.slots - self.design.calibrates

    def tally(self, row: int, slot: int) -> Tally:
        """Return one tally."""
        return self.tallies[row * self.design.slots + slot]

    def blocks(self, slot: int, rows: range) -> Iterator[Block]:
        """Yield one slot's tallies for these rows, in blocks that fit in memory."""
        tallies = [self.tally(row, slot) for row in rows]
        ends = np.cumsum([len(tally.weights) for tally in tallies]) // _BLOCK_OUTCOMES
        for _, group in itertools.groupby(
            zip(ends, tallies, strict=True), key=lambda pair: pair[0]
        ):
            yield self._block([tally for _, tally in group], self.design.shift(slot))

    def slot_moments(self, f: Observable) -> tuple[Floats, Floats]:
        """Return the mean of a real f in each slot at each time, and the variance of that mean."""
        times = range(self.n_times)
        moments = [
            np.hstack([block.moments(f.at(block.angles)) for block in self.blocks(slot, times)])
            for slot in range(self.design.slots)
        ]
        means, variances = np.transpose(moments, (1, 2, 0))
        return means, variances

    def variance_of_average(self, means: Floats, variances: Floats) -> Floats:
        """Return the variance of the average over the slots, which lie along the last axis."""
        rounds = self.design.rounds
        if rounds is None:
            total = np.zeros(means.shape[:-1]) if self.is_exact else variances.sum(axis=-1)
            return np.asarray(total / self.design.slots**2)
        if rounds == 1:
            return np.full(means.shape[:-1], np.nan)
        by_round = means.reshape(*means.shape[:-1], rounds, -1).mean(axis=-1)
        return np.asarray(by_round.var(axis=-1, ddof=1) / rounds)

    def _block(self, tallies: list[Tally], shift: Floats) -> Block:
        outcomes = np.concatenate([tally.outcomes for tally in tallies])
        weights = np.concatenate([tally.weights for tally in tallies]).astype(float)
        lengths = np.array([len(tally.weights) for tally in tallies])
        starts = np.cumsum(lengths) - lengths
        totals = np.add.reduceat(weights, starts)
        positions = np.arange(len(outcomes))
        if np.prod(self.shape, dtype=object) < WIDE:  # Python integers would be slow to sort
            outcomes, positions = distinct_outcomes(outcomes, self.shape)
        angles = np.stack(list(map(grid_angles, outcomes.T, self.shape)), axis=-1)
        shares = weights / np.repeat(totals, lengths)
        return Block(angles - 2 * np.pi * shift, positions, shares, starts, totals)
