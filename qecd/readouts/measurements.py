"""All the outcomes of a run: what they stand for, their counts, and averages over them."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol, Self

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels, Values
from qecd._util.formats import Json, require
from qecd._util.validation import real_array, real_vector, whole_number
from qecd.algebra.observable import Observable
from qecd.execution.counts import Counts, distinct_outcomes
from qecd.levels.classical import ClassicalSystem, geometry_of
from qecd.registers.angles import grid_angles
from qecd.registers.labels import WIDE, join_labels

_BATCH_OUTCOMES = 2**20
_TINY = np.finfo(float).tiny


class Outcomes(Protocol):
    """The meaning of the outcomes. A file keeps it, so that no model is needed to decode them."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of outcomes of each register."""

    @property
    def has_modes(self) -> bool:
        """Whether the readouts that work on Fourier modes could have served."""

    def angles(self, outcomes: Labels) -> Floats:
        """Return the system's angles, for outcomes with a column for each register."""

    def to_json(self) -> Json:
        """Return its part of the ``outcomes`` of a file."""


@attrs.frozen(eq=False)
class Grid:
    """Outcome b of a register of size N is the angle 2πb/N, Eq. (71)."""

    system: ClassicalSystem
    shape: tuple[int, ...]

    @property
    def has_modes(self) -> bool:  # noqa: D102
        return geometry_of(self.system).is_smooth

    def angles(self, outcomes: Labels) -> Floats:  # noqa: D102
        return np.stack(list(map(grid_angles, outcomes.T, self.shape)), axis=-1)

    def to_json(self) -> Json:  # noqa: D102
        return {}


@attrs.frozen(eq=False)
class PointTable:
    """Each outcome is a point that the measured basis names.

    Attributes:
        shape: The number of outcomes of each register.
        points: The angles of each outcome, in Qiskit's order.
    """

    shape: tuple[int, ...]
    points: Floats

    has_modes = False

    def angles(self, outcomes: Labels) -> Floats:  # noqa: D102
        return self.points[join_labels(list(outcomes.T), self.shape)]

    def to_json(self) -> Json:  # noqa: D102
        return {"angles": self.points.tolist()}


def outcomes_from_json(stored: Json, system: ClassicalSystem, shape: tuple[int, ...]) -> Outcomes:
    """Undo :meth:`Outcomes.to_json`."""
    if "angles" not in stored:
        require(len(shape) == system.dimension, "it must have a register for each angle")
        return Grid(system, shape)
    points = real_array("angles", stored["angles"])
    require(
        points.shape == (math.prod(shape), system.dimension), "its outcomes do not fit its qubits"
    )
    return PointTable(shape, points)


@attrs.frozen(eq=False, kw_only=True)
class Slots:
    """A *slot* is one share of a time's shots, and is counted apart.

    Each slot moves the point by a shift, which is taken off its outcomes again. On the circle the
    debiased readout has two, with shifts 0 and 1/2. A round has its shifts for one point of a
    finite mixture after another.

    Attributes:
        shifts: The shifts in turns, of shape (K, d). The slots of one point take them in turn.
        count: The number of slots.
        rounds: ``None`` if nothing but the shots is random. If points or shifts are random too,
            the slots form this many equal, independent groups, whose spread gives the error.
        weights: The weight of each point that has slots of its own, or just 1.
    """

    shifts: Floats
    count: int
    rounds: int | None
    weights: Floats = attrs.Factory(lambda: np.ones(1))

    def for_points(self, weights: Floats) -> Self:
        """Give each of several points all these slots."""
        return attrs.evolve(self, count=self.count * len(weights), weights=weights)

    @functools.cached_property
    def shift_numbers(self) -> Labels:
        """For each slot, its row of ``shifts``."""
        rounds, _, places = self._layout
        return np.asarray((rounds * (places.max() + 1) + places) % len(self.shifts))

    @property
    def point_numbers(self) -> Labels:
        """For each slot, the position of its point in ``weights``."""
        return np.asarray(self._layout[1])

    @functools.cached_property
    def shares(self) -> Floats:
        """What each slot counts for in an estimate. They add up to 1."""
        return np.asarray(self.weights[self.point_numbers] * len(self.weights) / self.count)

    def to_json(self) -> Json:
        """Return its fields of the run file."""
        fields = {"shifts": self.shifts.tolist(), "slots": self.count, "rounds": self.rounds}
        return fields | ({"weights": self.weights.tolist()} if len(self.weights) > 1 else {})

    @classmethod
    def from_json(cls, fields: Json, dimension: int) -> Self:
        """Undo :meth:`to_json`, for a torus of this dimension."""
        shifts = real_array("shifts", fields["shifts"])
        count, rounds = whole_number("slots", fields["slots"], least=1), fields["rounds"]
        rounds = None if rounds is None else whole_number("rounds", rounds, least=1)
        weights = real_vector("weights", fields.get("weights", 1))
        each, left_over = divmod(count, len(weights))
        require(
            shifts.shape[1:] == (dimension,)
            and each % len(shifts) == each % (rounds or 1) == left_over == 0,
            "shifts, slots and rounds do not fit together",
        )
        require(weights.min() >= 0 and np.isclose(weights.sum(), 1), "weights must add up to 1")
        return cls(shifts=shifts, count=count, rounds=rounds, weights=weights)

    @functools.cached_property
    def _layout(self) -> Labels:
        """Three rows: each slot's round, its point, and its place among that point's slots."""
        outer = self.rounds or 1, len(self.weights)
        return np.array(np.indices((*outer, self.count // (outer[0] * outer[1]))).reshape(3, -1))


class Moments(NamedTuple):
    """For each of several slots: the mean, and its standard error."""

    means: Floats
    errors: Floats


@attrs.frozen(eq=False)
class CountsBatch:
    """The counts of several slots, laid end to end so that NumPy can average them all at once.

    Attributes:
        slots: The number of each slot.
        rows: Its row.
        angles: The distinct measured angles, each with its shift taken off.
        positions: For each outcome of each slot, its row of ``angles``.
        shares: For each, its share of its slot's shots.
        starts: Where each slot's outcomes begin.
        totals: The shots in each slot.
    """

    slots: Labels
    rows: Labels
    angles: Floats
    positions: Labels
    shares: Floats
    starts: Labels
    totals: Floats

    def for_each_outcome(self, values: Values) -> Values:
        """Repeat a value for each slot, along the last axis, once for each of its outcomes."""
        return np.repeat(values, np.diff(self.starts, append=len(self.shares)), axis=-1)

    def moments(self, values: Floats) -> Moments:
        """Return each slot's moments, for values that are given at ``angles``."""
        values = values[..., self.positions]
        means = np.add.reduceat(self.shares * values, self.starts, axis=-1)
        gaps = np.abs(values - self.for_each_outcome(means))
        units = np.maximum(np.maximum.reduceat(gaps, self.starts, axis=-1), _TINY)
        squares = (gaps / self.for_each_outcome(units)) ** 2  # which can then not overflow
        spreads = units * np.sqrt(np.add.reduceat(self.shares * squares, self.starts, axis=-1))
        errors = spreads / np.sqrt(np.where(self.totals > 1, self.totals - 1, np.nan))
        return Moments(means, errors)


@attrs.frozen(eq=False, kw_only=True)
class Measurements:
    """The counts of each slot of each row.

    Attributes:
        slots: The slots of each row.
        outcomes: What the outcomes stand for.
        all_counts: Slot by slot: a row for each time, and then one for each calibration.
        n_times: The number of rows that belong to times.
        is_exact: Whether the weights are probabilities, and not counts.
        are_points: Whether all the shots of a slot started at one point.
        has_noise: Whether the backend's noise may bias the outcomes.
        calibrations: How many times in a row each calibration corrects; empty if there is none.
    """

    slots: Slots
    outcomes: Outcomes
    all_counts: Sequence[Counts]
    n_times: int
    is_exact: bool
    are_points: bool
    has_noise: bool
    calibrations: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of outcomes of each register."""
        return self.outcomes.shape

    def by_calibration(self) -> Iterator["Measurements"]:
        """Yield the times that share a calibration, each group with that one alone."""
        if not self.calibrations:
            yield self
        count, edges = self.slots.count, itertools.accumulate(self.calibrations, initial=0)
        for row, (first, stop) in enumerate(itertools.pairwise(edges), start=self.n_times):
            all_counts = [
                *self.all_counts[first * count : stop * count],
                *self.all_counts[row * count : (row + 1) * count],
            ]
            yield attrs.evolve(
                self, all_counts=all_counts, n_times=stop - first, calibrations=(stop - first,)
            )

    def counts(self, row: int, slot: int) -> Counts:
        """Return those of one slot."""
        return self.all_counts[row * self.slots.count + slot]

    def batches(self, rows: range) -> Iterator[CountsBatch]:
        """Yield these rows' counts, slot after slot, in batches that fit in memory."""
        places, lengths = self._places(rows)
        cuts = 1 + np.flatnonzero(np.diff(lengths.cumsum() // _BATCH_OUTCOMES))
        yield from map(self._batch, np.split(places, cuts), np.split(lengths, cuts))

    def one_batch(self, row: int) -> CountsBatch:
        """Return all the counts of one row."""
        return self._batch(*self._places(range(row, row + 1)))

    def slot_moments(self, f: Observable) -> Moments:
        """Return the moments of a real f, with a row for each time and a column for each slot."""
        batches = self.batches(range(self.n_times))
        moments = np.hstack([batch.moments(f.at(batch.angles)) for batch in batches])
        return Moments(*moments.reshape(-1, self.slots.count, self.n_times).transpose(0, 2, 1))

    def average(self, f: Observable) -> Floats:
        """Return two rows for a real f at the measured angles: its mean, and the mean's error."""
        means, errors = self.slot_moments(f)
        return np.array([means @ self.slots.shares, self.error_of_average(means, errors)])

    def distribution(self, row: int) -> tuple[Floats, Floats]:
        """Return the angles measured at one time, less their shifts, and the share of each."""
        batch = self.one_batch(row)
        shares = batch.shares * batch.for_each_outcome(self.slots.shares[batch.slots])
        return batch.angles[batch.positions], shares

    def error_of_average(self, means: Values, errors: Floats) -> Floats:
        """Return the standard error of the average over the slots, which lie along a last axis."""
        rounds, shares = self.slots.rounds, self.slots.shares
        if rounds is None:
            return root_sum_of_squares(np.where(self.is_exact, 0, errors * shares))
        if rounds == 1:
            return np.full(means.shape[:-1], np.nan)
        by_round = (means * shares).reshape(*means.shape[:-1], rounds, -1).sum(axis=-1)
        gaps = by_round - by_round.mean(axis=-1, keepdims=True)
        return root_sum_of_squares(gaps) * math.sqrt(rounds / (rounds - 1))

    def _places(self, rows: range) -> tuple[Labels, Labels]:
        """Return each pair of a slot and a row, and how many outcomes it has."""
        places = list(itertools.product(range(self.slots.count), rows))
        lengths = [len(self.counts(row, slot).weights) for slot, row in places]
        return np.array(places), np.array(lengths)

    def _batch(self, places: Labels, lengths: Labels) -> CountsBatch:
        all_counts = [self.counts(row, slot) for slot, row in places.tolist()]
        weights = np.concatenate([counts.weights for counts in all_counts]).astype(float)
        starts = np.cumsum(lengths) - lengths
        totals = np.add.reduceat(weights, starts)

        shifts = self.slots.shifts
        outcomes = np.column_stack(
            [
                np.repeat(self.slots.shift_numbers[places[:, 0]], lengths),
                np.concatenate([counts.outcomes for counts in all_counts]),
            ]
        )
        positions = np.arange(len(outcomes))
        if len(shifts) * math.prod(self.shape) < WIDE:  # Python integers would be slow to sort
            outcomes, positions = distinct_outcomes(outcomes, (len(shifts), *self.shape))
        angles = (
            self.outcomes.angles(outcomes[:, 1:]) - math.tau * shifts[outcomes[:, 0].astype(int)]
        )
        shares = weights / np.repeat(totals, lengths)
        return CountsBatch(places[:, 0], places[:, 1], angles, positions, shares, starts, totals)


def root_sum_of_squares(values: Values) -> Floats:
    """Return the length along the last axis. Squares would overflow past 1e154; this does not."""
    return np.asarray(np.hypot.reduce(np.abs(values), axis=-1))
