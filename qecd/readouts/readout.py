"""Readouts of plain counts: the sample that one gets, the class that users extend, and ours."""

from __future__ import annotations

import abc
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats, Labels
from qecd._util.validation import shown
from qecd.algebra.observable import Observable
from qecd.errors import InputError
from qecd.readouts.measurements import CountsBatch, Measurements, root_sum_of_squares

_RESAMPLES = 100  # which gives a standard error that is itself good to 7%

FINEST_GRID = 2**48
"""The most outcomes whose angles floats tell well apart."""

Likelihood: TypeAlias = Callable[[ArrayLike, ArrayLike], Floats]
"""The chance of a register's outcome without noise, given its angle and the point's true one."""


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
        has_noise: Whether the backend has noise, real or simulated.
        likelihoods: For each register, a function ``likelihood(outcome, angle)``: the chance of
            an outcome without noise, from a point at that angle. ``None`` where it is not known.
        rounds: If the starts were drawn from a measure, the independent samples that this pools.
            The shots within one of them are not independent. Otherwise empty.
    """

    angles: Floats = attrs.field(converter=_read_only)
    weights: Floats = attrs.field(converter=_read_only)
    shots: int | None
    shape: tuple[int, ...]
    is_point: bool
    has_noise: bool
    likelihoods: tuple[Likelihood | None, ...] = attrs.field(repr=False)
    rounds: tuple[Sample, ...] = attrs.field(default=(), repr=False)
    # An observable and its values here, which are cheaper to find for many samples at once.
    _known: tuple[Observable, Floats] = attrs.field(repr=False)
    # For a round, the place of each outcome among those of the whole sample.
    _places: Labels | None = attrs.field(default=None, repr=False)

    def values(self, f: Observable) -> Floats:
        """Return f at each outcome: the same as ``f(*angles.T)``, and faster."""
        known, values = self._known
        return values.copy() if f is known else f.at(self.angles)


def _drawn_again(sample: Sample, draws: int, rng: np.random.Generator) -> Sample:
    """Draw from a sample's rounds, or else from its shots, with replacement."""
    if not sample.rounds:
        weights = rng.multinomial(draws, sample.weights) / draws
    else:
        weights = np.zeros(len(sample.weights))
        for part in map(sample.rounds.__getitem__, rng.integers(draws, size=draws)):
            weights[part._places] += part.weights / draws
    kept, (f, values) = weights > 0, sample._known
    angles, known = sample.angles[kept], (f, values[kept])
    return attrs.evolve(sample, angles=angles, weights=weights[kept], rounds=(), known=known)


def samples_of(
    data: Measurements, f: Observable, likelihoods: tuple[Likelihood | None, ...]
) -> Iterator[tuple[int, int, Sample]]:
    """Yield each sample of plain counts, after its row and the number of its point."""

    def by_slot(batch: CountsBatch, values: Floats) -> Iterator[Sample]:
        edges = itertools.pairwise([*batch.starts.tolist(), len(batch.shares)])
        for (start, stop), total in zip(edges, batch.totals.tolist(), strict=True):
            places = batch.positions[start:stop]
            yield Sample(
                angles=batch.angles[places],
                weights=batch.shares[start:stop],
                shots=None if data.is_exact else round(total),
                shape=data.shape,
                is_point=data.are_points,
                has_noise=data.has_noise,
                likelihoods=likelihoods,
                known=(f, values[places]),
                places=places,
            )

    if data.slots.rounds is None:
        for batch in data.batches(range(data.n_times)):
            samples = by_slot(batch, f.at(batch.angles))
            yield from zip(batch.rows.tolist(), batch.slots.tolist(), samples, strict=True)
        return
    for row in range(data.n_times):
        batch = data.one_batch(row)
        values = f.at(batch.angles)
        rounds = tuple(by_slot(batch, values))
        whole = attrs.evolve(
            rounds[0],
            angles=batch.angles,
            weights=np.bincount(batch.positions, batch.shares) / len(rounds),
            shots=round(batch.totals.sum()),
            rounds=rounds,
            known=(f, values),
        )
        yield row, 0, whole


class Readout(abc.ABC):
    """A way to estimate an observable from the outcomes of one start at one time.

    A subclass gives :meth:`estimate`. It is called for each point of a finite mixture, and once
    for all the outcomes of any other start. A complex observable comes in its two real parts.

    In each method ``f`` is a real :class:`Observable`, and ``f(*sample.angles.T)`` gives its value
    at each outcome. ``sample`` holds the k distinct outcomes: their ``angles``, of shape (k, d),
    and their ``weights``, which add up to 1. It also has ``shots`` (``None`` for infinitely many),
    ``shape``, ``is_point``, ``has_noise``, ``likelihoods``, ``rounds`` and ``values(f)``, which the
    page on readouts describes.

    Attributes:
        shots_per_point: Set it if the readout can read only points. A run then refuses any start
            but a point or a finite mixture, and warns if a point gets fewer shots than this.
        covers_bias: Set it if :meth:`stderr` covers the bias of the grid and of noise. It is then
            called for infinitely many shots too, and no warning says that it leaves out noise.

    Examples:
        >>> import qecd
        >>> class CircularMean(qecd.Readout):
        ...     def estimate(self, f, sample):
        ...         return f(*np.angle(sample.weights @ np.exp(1j * sample.angles)))
        >>> run = qecd.embed(qecd.levels.TorusRotation([1.0]), 6).run(2.5, [0], shots=None)
        >>> run.estimate("sin(theta)", readout=CircularMean()).mean.round(2).tolist()
        [0.58]
    """

    shots_per_point: int | None = None
    covers_bias: bool = False

    @abc.abstractmethod
    def estimate(self, f: Observable, sample: Sample) -> float:
        """Return the estimate of f."""

    def stderr(self, f: Observable, sample: Sample) -> float:
        """Return its standard error, for a finite number of shots. By default, by resampling."""
        if (draws := len(sample.rounds) or sample.shots or 0) < 2:
            return math.nan
        rng = np.random.default_rng(draws)  # the same counts always give the same error
        again = [self.estimate(f, _drawn_again(sample, draws, rng)) for _ in range(_RESAMPLES)]
        gaps = np.ravel(again) - np.mean(again)
        spread = root_sum_of_squares(gaps) / math.sqrt(_RESAMPLES - 1)
        return float(spread) * math.sqrt(draws / (draws - 1))

    def spread(self, f: Observable, sample: Sample) -> float:
        """Return the standard deviation of f itself. By default: 0 for a point, or else NaN."""
        return 0.0 if sample.is_point else math.nan

    def doubt(self, sample: Sample) -> str | None:
        """Return why a sample cannot be trusted, or ``None``. The run then warns, once for all."""
        return None


class PlainReadout(Readout):
    """The mean of f over the measured points, Eq. (74). On the grid it is biased by about 4/N."""

    def estimate(self, f: Observable, sample: Sample) -> float:  # noqa: D102
        return float(sample.weights @ sample.values(f))

    def stderr(self, f: Observable, sample: Sample) -> float:
        """Return the spread of independent draws, over the root of their number less one."""
        if sample.rounds:
            means = np.array([self.estimate(f, part) for part in sample.rounds])
            draws, spread = len(means), spread_of(means, np.full(len(means), 1 / len(means)))
        else:
            draws, spread = sample.shots or 0, self.spread(f, sample)
        return spread / math.sqrt(draws - 1) if draws > 1 else math.nan

    def spread(self, f: Observable, sample: Sample) -> float:
        """Return that of the outcomes, with their blur."""
        return spread_of(sample.values(f), sample.weights)


@attrs.frozen
class AbsentReadout(Readout):
    """Stands for a user's readout in a run that was read from a file, which holds no class."""

    name: str

    def estimate(self, f: Observable, sample: Sample) -> float:  # noqa: D102
        raise InputError(
            f"This run was made with a readout of your own, {shown(self.name)}, and a file holds "
            "no class. Give it again, as run.estimate(f, readout=...). For the plain mean, give "
            'readout="plain", or --readout plain to qecd estimate.'
        )


def spread_of(values: Floats, weights: Floats) -> float:
    """Return the standard deviation of values whose weights add up to 1."""
    return float(root_sum_of_squares(np.sqrt(np.abs(weights)) * (values - weights @ values)))


def answers(readout: Readout, f: Observable, sample: Sample) -> tuple[float, float, float]:
    """Return a readout's estimate of a real f, its error, and f's spread."""
    has_error = sample.shots or readout.covers_bias
    return (
        _number(readout, "estimate", readout.estimate(f, sample)),
        _number(readout, "stderr", readout.stderr(f, sample)) if has_error else 0.0,
        _number(readout, "spread", readout.spread(f, sample)),
    )


def doubt_of(readout: Readout, sample: Sample) -> str | None:
    """Return a readout's reason not to trust a sample, if it has one."""
    if not isinstance(reason := readout.doubt(sample), str | None):
        raise InputError(
            f"{type(readout).__name__}.doubt must return a reason as text, or None, got "
            f"{shown(reason)}."
        )
    return reason and reason.rstrip(".")


def _number(readout: Readout, method: str, answer: Any) -> float:
    if not isinstance(answer, float):
        array = np.asarray(answer)
        if array.size != 1 or array.dtype.kind not in "iuf":
            raise InputError(
                f"{type(readout).__name__}.{method} must return one real number, got "
                f"{shown(answer)}."
            )
        return float(array.item())
    return answer
