"""The outcomes of one start at one time, as a readout gets them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd.algebra.observable import Observable
from qecd.readouts.measurements import CountsBatch, Measurements, root_sum_of_squares


def _read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


@attrs.frozen(eq=False, kw_only=True)
class Sample:
    """The k distinct outcomes of one start at one time.

    Attributes:
        angles: The system's angles that each stands for, of shape (k, d).
        weights: Each one's share of the shots. They add up to 1.
        shots: The number of shots, or ``None`` for infinitely many.
        shape: The number of outcomes N of each register.
        is_point: Whether all the shots started at one point.
        rounds: If the starts were drawn from a measure, the independent samples that this pools.
            The shots within one of them are not independent. Otherwise empty.
    """

    angles: Floats = attrs.field(converter=_read_only)
    weights: Floats = attrs.field(converter=_read_only)
    shots: int | None
    shape: tuple[int, ...]
    is_point: bool
    rounds: tuple[Sample, ...] = attrs.field(default=(), repr=False)
    # An observable and its values here, which are cheaper to find for many samples at once.
    _known: tuple[Observable, Floats] = attrs.field(repr=False)
    # For a round, the place of each outcome among those of the whole sample.
    _places: Labels | None = attrs.field(default=None, repr=False)

    def values(self, f: Observable) -> Floats:
        """Return f at each outcome: the same as ``f(*angles.T)``, and faster."""
        known, values = self._known
        return values.copy() if f is known else f.at(self.angles)

    def bootstrap_error(self, statistic: Callable[[Sample], float], repeats: int) -> float:
        """Return the standard deviation of a statistic over samples drawn again from this one."""
        if (draws := len(self.rounds) or self.shots or 0) < 2:
            return math.nan
        rng = np.random.default_rng(draws)  # the same counts always give the same error
        results = np.array([statistic(self._drawn_again(draws, rng)) for _ in range(repeats)])
        spread = root_sum_of_squares((results - results.mean()).ravel()) / math.sqrt(repeats - 1)
        return float(spread) * math.sqrt(draws / (draws - 1))

    def _drawn_again(self, draws: int, rng: np.random.Generator) -> Sample:
        if not self.rounds:
            weights = rng.multinomial(draws, self.weights) / draws
        else:
            weights = np.zeros(len(self.weights))
            for part in map(self.rounds.__getitem__, rng.integers(draws, size=draws)):
                weights[part._places] += part.weights / draws
        kept, (f, values) = weights > 0, self._known
        angles, known = self.angles[kept], (f, values[kept])
        return attrs.evolve(self, angles=angles, weights=weights[kept], rounds=(), known=known)


def samples_of(data: Measurements, f: Observable) -> Iterator[tuple[int, int, Sample]]:
    """Yield each sample of plain counts, after its row and the number of its point."""
    if data.slots.rounds is None:
        for batch in data.batches(range(data.n_times)):
            samples = _by_slot(data, batch, f, f.at(batch.angles))
            yield from zip(batch.rows.tolist(), batch.slots.tolist(), samples, strict=True)
        return
    for row in range(data.n_times):
        batch = data.one_batch(row)
        values = f.at(batch.angles)
        rounds = tuple(_by_slot(data, batch, f, values))
        whole = attrs.evolve(
            rounds[0],
            angles=batch.angles,
            weights=np.bincount(batch.positions, batch.shares) / len(rounds),
            shots=round(batch.totals.sum()),
            rounds=rounds,
            known=(f, values),
        )
        yield row, 0, whole


def _by_slot(
    data: Measurements, batch: CountsBatch, f: Observable, values: Floats
) -> Iterator[Sample]:
    stops = [*batch.starts[1:].tolist(), len(batch.shares)]
    for start, stop, total in zip(batch.starts.tolist(), stops, batch.totals.tolist(), strict=True):
        places = batch.positions[start:stop]
        yield Sample(
            angles=batch.angles[places],
            weights=batch.shares[start:stop],
            shots=None if data.is_exact else round(total),
            shape=data.shape,
            is_point=data.are_points,
            known=(f, values[places]),
            places=places,
        )
