"""Arrays of integers that stay exact at any width."""

import functools
import math
import operator
import random
from collections.abc import Sequence
from typing import Any

import numpy as np

from qecd._util.arrays import Floats, Labels, Values
from qecd._util.validation import shown
from qecd.errors import InputError

WIDE = 2**61
"""From here on labels are Python integers. Two smaller ones add up within ``int64``."""

_EXHAUSTIVE_SIZE = 256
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
    if size is not None and size <= _EXHAUSTIVE_SIZE:
        return np.arange(size)
    rng = random.Random(size or 0)  # None would seed it from the system
    if size is None:
        far = [sign * rng.getrandbits(bits) for bits in range(6, 60, 6) for sign in (-1, 1)]
        return as_labels([*range(-8, 9), *far])
    width = (size - 1).bit_length()
    carries = [rng.getrandbits(width) >> bit + 1 << bit + 1 | 2**bit - 1 for bit in range(width)]
    edges = [(anchor + step) % size for anchor in (0, size // 2) for step in range(-3, 3)]
    anywhere = [rng.randrange(size) for _ in range(_RANDOM_PROBES)]
    return as_labels(sorted({*carries, *edges, *anywhere}), size)
