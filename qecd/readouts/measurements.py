"""All the outcomes of a run, and averages over them."""

import itertools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels, Values
from qecd.algebra.observable import Observable
from qecd.execution.tally import Tally, distinct_outcomes
from qecd.readouts.design import Design
from qecd.registers.angles import grid_angles
from qecd.registers.labels import WIDE

_BLOCK_OUTCOMES = 2**20


@attrs.frozen(eq=False)
class Block:
    """Tallies laid end to end so that NumPy can average them all at once.

    Attributes:
        slots: The slot of each tally.
        rows: Its row.
        angles: The distinct measured angles, each with its shift taken off.
        positions: For each outcome of each tally, its row of ``angles``.
        shares: For each, its share of its tally.
        starts: Where each tally begins.
        totals: The shots in each tally.
    """

    slots: Labels
    rows: Labels
    angles: Floats
    positions: Labels
    shares: Floats
    starts: Labels
    totals: Floats

    def for_each_outcome(self, values: Values) -> Values:
        """Repeat a value for each tally, along the last axis, once for each of its outcomes."""
        return np.repeat(values, np.diff(self.starts, append=len(self.shares)), axis=-1)

    def moments(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each tally's mean of values given at ``angles``, and that mean's variance."""
        values = values[..., self.positions]
        means = np.add.reduceat(self.shares * values, self.starts, axis=-1)
        squares = (values - self.for_each_outcome(means)) ** 2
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

    def blocks(self, rows: range) -> Iterator[Block]:
        """Yield these rows' tallies, slot after slot, in blocks that fit in memory."""
        cells = np.array(list(itertools.product(range(self.design.slots), rows)))
        lengths = np.array([len(self.tally(row, slot).weights) for slot, row in cells.tolist()])
        cuts = 1 + np.flatnonzero(np.diff(lengths.cumsum() // _BLOCK_OUTCOMES))
        yield from map(self._block, np.split(cells, cuts), np.split(lengths, cuts))

    def slot_moments(self, f: Observable) -> tuple[Floats, Floats]:
        """Return the mean of a real f at each time in each slot, and the variance of that mean."""
        blocks = self.blocks(range(self.n_times))
        moments = np.hstack([block.moments(f.at(block.angles)) for block in blocks])
        means, variances = moments.reshape(2, self.design.slots, self.n_times)
        return means.T, variances.T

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

    def _block(self, cells: Labels, lengths: Labels) -> Block:
        tallies = [self.tally(row, slot) for slot, row in cells.tolist()]
        weights = np.concatenate([tally.weights for tally in tallies]).astype(float)
        starts = np.cumsum(lengths) - lengths
        totals = np.add.reduceat(weights, starts)

        shifts = self.design.shifts
        outcomes = np.column_stack(
            [
                np.repeat(cells[:, 0] % len(shifts), lengths),
                np.concatenate([tally.outcomes for tally in tallies]),
            ]
        )
        positions = np.arange(len(outcomes))
        if len(shifts) * math.prod(self.shape) < WIDE:  # Python integers would be slow to sort
            outcomes, positions = distinct_outcomes(outcomes, (len(shifts), *self.shape))
        angles = np.stack(list(map(grid_angles, outcomes.T[1:], self.shape)), axis=-1)
        angles -= math.tau * shifts[outcomes[:, 0].astype(int)]
        shares = weights / np.repeat(totals, lengths)
        return Block(cells[:, 0], cells[:, 1], angles, positions, shares, starts, totals)
