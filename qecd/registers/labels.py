"""Integers that name basis vectors, as arrays or lazy sequences that stay exact at any width."""

import functools
import itertools
import math
import operator
import random
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from qecd._util.arrays import Booleans, Floats, Labels, Values
from qecd._util.validation import require_dense_vector, shown
from qecd.errors import InputError
from qecd.limits import DENSE_CHECK_QUBITS

WIDE = 2**61
"""From here on labels are Python integers. Two smaller ones add up within ``int64``."""

DIRECT_SIZE = 2**12
"""Registers up to this size are always summed term by term."""

EXHAUSTIVE_SIZE = 2**DENSE_CHECK_QUBITS
"""Up to this size, checks visit every label and every entry."""

_FARTHEST_PAIR_BITS = 20
_RANDOM_PROBES = 8


def as_labels(values: Any, bound: int | None = None) -> Labels:
    """Return integers as an array that can be combined with numbers as large as ``bound``."""
    if not (isinstance(values, np.ndarray) and values.dtype.kind in "iO"):
        given = np.asarray(values, dtype=object)
        try:
            exact = [operator.index(value) for value in given.flat]
        except TypeError:
            raise InputError(f"Indices must be integers, got {shown(values)}.") from None
        bound = max([bound or 0, *map(abs, exact)])
        values = np.array(exact, dtype=object).reshape(given.shape)
    elif bound is None and values.dtype == object:
        return values
    labels: Labels = values.astype(object if (bound or 0) >= WIDE else np.int64, copy=False)
    return labels


def log_abs(labels: Labels) -> Floats:
    """Return log|j|, also where j is too large for a float."""
    try:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.abs(labels.astype(float))))
    except OverflowError:
        logs = [math.log(abs(label)) if label else -math.inf for label in labels.flat]
        return np.reshape(logs, labels.shape)


def parity_sign(labels: Labels) -> Labels:
    """Return -1 where a non-negative label has an odd number of ones, and 1 elsewhere."""
    return np.where(np.bitwise_count(labels) & 1, -1, 1)


def sum_over_bits(labels: Labels, values: Values) -> Values:
    """Return the sum over k of ``values[k, bit k of the label]``, for a vector of labels."""
    n_bytes = (len(values) + 7) // 8
    if labels.dtype == object:
        raw = b"".join(label.to_bytes(n_bytes, "little") for label in labels)
        octets = np.frombuffer(raw, dtype=np.uint8).reshape(-1, n_bytes)
    else:
        octets = labels.astype("<i8").view(np.uint8).reshape(-1, 8)
    total = np.zeros(len(labels), dtype=values.dtype)
    for byte in range(n_bytes):
        table = functools.reduce(np.add.outer, values[8 * byte : 8 * byte + 8][::-1]).ravel()
        total += table[octets[:, byte]]
    return total


def split_labels(labels: Labels, sizes: Sequence[int]) -> list[Labels]:
    """Split labels of the whole space into one for each register, the most significant first."""
    labels = as_labels(labels, math.prod(sizes))
    parts = []
    for size in reversed(sizes):
        parts.append(as_labels(labels % size, size))
        labels = labels // size
    return parts[::-1]


def join_labels(parts: Sequence[Labels], sizes: Sequence[int]) -> Labels:
    """Undo :func:`split_labels`."""
    total = as_labels(parts[0], math.prod(sizes))
    for part, size in zip(parts[1:], sizes[1:], strict=True):
        total = total * size + as_labels(part, math.prod(sizes))
    return total


@functools.lru_cache(maxsize=64)
def probe_labels(size: int | None) -> Labels:
    """Return every label of a small register, or a seeded sample of a large one.

    For each bit the sample has a label whose successor carries into that bit, since an error in
    one qubit's phase shows nowhere else between neighbours. ``None`` stands for all integers.
    """
    if size is not None and size <= EXHAUSTIVE_SIZE:
        return np.arange(size)
    rng = random.Random(size or 0)  # None would seed it from the system
    if size is None:
        far = [sign * rng.getrandbits(bits) for bits in range(6, 60, 6) for sign in (-1, 1)]
        return as_labels([*range(-8, 9), *far])
    width = (size - 1).bit_length()
    carries = [_before_carry(rng.getrandbits(width), bit) for bit in range(width)]
    edges = [(anchor + step) % size for anchor in (0, size // 2) for step in range(-3, 3)]
    anywhere = [rng.randrange(size) for _ in range(_RANDOM_PROBES)]
    return as_labels(sorted({*carries, *edges, *anywhere}), size)


def _before_carry(label: int, bit: int) -> int:
    """Clear one bit and set all those below it, so that adding 1 carries into that bit."""
    higher_bits = label - label % (2 << bit)
    return higher_bits + (1 << bit) - 1


@functools.lru_cache(maxsize=64)
def far_pairs(size: int | None) -> tuple[Labels, Labels]:
    """Return seeded rows and columns 1 to 16 apart, and at one distance in each later octave."""
    rng = random.Random(size or 0)
    octaves = [2**bits + rng.getrandbits(bits) for bits in range(4, _FARTHEST_PAIR_BITS)]
    distances = [gap for gap in [*range(1, 17), *octaves] if size is None or gap < size]
    middle = (size or 0) // 2
    pairs = [
        (row, row + gap)
        for gap in distances
        for row in (middle - (gap + 1) // 2, rng.randrange((size or 2 * gap) - gap))
    ]
    return as_labels([row for row, _ in pairs], size), as_labels([col for _, col in pairs], size)


class Indices(NDArrayOperatorsMixin, Sequence[int]):
    """The index j at each position 0, …, N - 1 of a register.

    It is a lazy sequence. Arithmetic and NumPy functions treat it as an array of integers, which
    is built only then.
    """

    def __init__(self, size: int, *pieces: Sequence[int]) -> None:
        """Join ``pieces`` of equal length, and of equal step if ranges, into one sequence."""
        self.size = size
        self._pieces = pieces
        self._piece_size = size // len(pieces)

    @classmethod
    def around_zero(cls, size: int) -> "Indices":
        """Return the paper's index set -N/2, …, -1, 1, …, N/2, Eq. (40)."""
        return cls(size, range(-size // 2, 0), range(1, size // 2 + 1))

    @classmethod
    def checked(cls, sequence: Sequence[int], size: int) -> "Indices":
        """Wrap a user's sequence, which must hold ``size`` distinct integers."""
        if not (_has_item(sequence, size - 1) and not _has_item(sequence, size)):
            raise InputError(
                f"indices() must return a sequence of {size} integers, one for each basis state "
                f"of the register, got {shown(sequence)}."
            )
        indices = sequence if isinstance(sequence, Indices) else cls(size, sequence)
        sample = indices.at(indices.sample_positions()).tolist()
        if len(set(sample)) < len(sample):
            raise InputError(f"indices() must not repeat an index, got {shown(sequence)}.")
        return indices

    def __repr__(self) -> str:
        return f"<Indices {' and '.join(map(shown, self._pieces))}>"

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> Iterator[int]:
        return itertools.chain(*self._pieces)

    def __contains__(self, index: Any) -> bool:
        return bool(self.locate(as_labels([index]))[1][0])

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return [self[k] for k in range(self.size)[position]]
        piece, offset = divmod(range(self.size)[position], self._piece_size)
        return self._pieces[piece][offset]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Labels:
        return np.asarray(self.at(np.arange(require_dense_vector(self.size))), dtype=dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return getattr(ufunc, method)(*map(np.asarray, inputs), **options)

    @property
    def is_regular(self) -> bool:
        """Whether the indices rise or fall in equal steps, but for a jump in the middle."""
        return self._ranges is not None

    @property
    def stride(self) -> int:
        """The size of those steps, or 0 if the indices are not regular."""
        return abs(self._step)

    def breaks(self) -> list[int]:
        """Return the positions whose index is not one more than the index before."""
        if self._ranges is not None and self._step == 1:
            return [first for first, _ in self._ranges[1:] if self[first] != self[first - 1] + 1]
        return [int(position) + 1 for position in np.flatnonzero(np.diff(self) != 1)]

    def sample_positions(self) -> Labels:
        """Return all positions of a small register, or probes of a large one."""
        return np.arange(self.size) if self.size <= DIRECT_SIZE else probe_labels(self.size)

    def at(self, positions: Labels) -> Labels:
        """Return the index at each position."""
        if self._ranges is None:
            return as_labels([self[position] for position in positions.tolist()])
        positions = as_labels(positions, self._bound)
        # Each operation on Python integers is slow, so this does as few as it can.
        piece = np.zeros(len(positions), dtype=int)
        for first, _ in self._ranges[1:]:
            piece += positions >= first
        return (positions if self._step == 1 else positions * self._step) + self._intercepts[piece]

    def locate(self, indices: Labels) -> tuple[Labels, Booleans]:
        """Return the position of each index (0 if it is absent), and whether it is present."""
        if self._ranges is None:
            positions = np.array([self._positions.get(j, -1) for j in indices.tolist()], dtype=int)
            return np.maximum(positions, 0), positions >= 0
        indices = as_labels(indices, self._bound)
        positions, present = np.zeros_like(indices), np.zeros(len(indices), dtype=bool)
        for (_, piece), intercept in zip(self._ranges, self._intercepts, strict=True):
            lowest, highest = sorted((piece[0], piece[-1]))
            inside = (indices >= lowest) & (indices <= highest)
            if self._step == 1:
                positions[inside] = indices[inside] - intercept
            else:
                inside &= (indices - intercept) % self._step == 0
                positions[inside] = (indices[inside] - intercept) // self._step
            present |= inside
        return as_labels(positions, self.size), present

    @functools.cached_property
    def _ranges(self) -> list[tuple[int, range]] | None:
        """Each piece with its first position, if all are ranges."""
        ranges = [piece for piece in self._pieces if isinstance(piece, range)]
        if len(ranges) < len(self._pieces):
            return None
        return [(k * self._piece_size, piece) for k, piece in enumerate(ranges)]

    @functools.cached_property
    def _step(self) -> int:
        return self._ranges[0][1].step if self._ranges else 0

    @functools.cached_property
    def _intercepts(self) -> Labels:
        """For each range, the index that it would have at position 0."""
        starts = [piece.start - first * piece.step for first, piece in self._ranges or []]
        return as_labels(starts, self._bound)

    @functools.cached_property
    def _bound(self) -> int:
        return max(self.size, *(abs(piece[end]) for piece in self._pieces for end in (0, -1)))

    @functools.cached_property
    def _positions(self) -> dict[int, int]:
        return {index: position for position, index in enumerate(np.asarray(self).tolist())}


def _has_item(sequence: Sequence[int], position: int) -> bool:
    """Test the length by indexing, since ``len`` stops at 2**63."""
    try:
        sequence[position]
    except (IndexError, TypeError):
        return False
    return True
