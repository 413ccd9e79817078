"""The distance between two states or two operators, at any width."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd.errors import TooLargeError
from qecd.registers.factor import EVERYWHERE, Entries, Factor, total_size
from qecd.registers.labels import EXHAUSTIVE_SIZE, as_labels, far_pairs
from qecd.registers.tensors import State, TensorSum

_Place: TypeAlias = tuple[tuple[int, int], ...]  # a row and a column for each register
_Choice: TypeAlias = Callable[[Factor], tuple[Labels, Labels]]


def is_compared_whole(shape: tuple[int | None, ...]) -> bool:
    """Tell whether states and operators on these registers are compared at every entry."""
    size = total_size(shape)
    return size is not None and size <= EXHAUSTIVE_SIZE


def tensor_distance(first: TensorSum[Any], second: TensorSum[Any]) -> float:
    """Return the largest difference between entries, relative to their size.

    It is 0 for equal matrices and about 1 for unrelated ones. It must be relative, since on 100
    qubits every entry of a state is negligible. Past 8 qubits it sees a sample of the entries.
    """
    if is_compared_whole(first.shape):
        return float(_gaps(_every_entry(first), _every_entry(second)).max())
    if first.is_joined != second.is_joined:
        first, second = first.joined(), second.joined()
    near = _places([first, second], lambda factor: factor.probe_entries())
    if not near:
        raise TooLargeError("Both sides are 0 at every entry that was sampled.")
    far = _places([first, second], lambda f: far_pairs(f.size)) if isinstance(first, State) else []
    labels = [
        (as_labels([row for row, _ in pairs]), as_labels([column for _, column in pairs]))
        for pairs in zip(*near, *far, strict=True)
    ]
    gaps = _gaps(_sample(first, labels), _sample(second, labels))
    # The rounding of a point enters a state's entry once for each step from its row to its column.
    # Far entries are scaled to count it twice, as the near ones do.
    gaps[len(near) :] /= [max(1, sum(abs(a - b) for a, b in place) / 2) for place in far]
    return float(gaps.max())


def _gaps(left: Entries, right: Entries) -> Floats:
    both = np.isfinite(left.log_scales) & np.isfinite(right.log_scales)
    left_scales, right_scales = (np.where(both, side.log_scales, 0) for side in (left, right))
    # A logarithm of size 1e20 is itself rounded, so scales are compared relative to their size.
    drift = np.abs(left_scales - right_scales) / np.maximum(1, np.abs(left_scales))
    return np.asarray(np.abs(left.values * np.exp(-drift) - right.values))


def _every_entry(tensor: TensorSum[Any]) -> Entries:
    terms = tensor.joined().terms
    size = terms[0][1][0].size
    return _weighted_sum([(weight, factor.every_entry()) for weight, (factor,) in terms], size**2)


def _sample(tensor: TensorSum[Any], labels: list[tuple[Labels, Labels]]) -> Entries:
    """Return the entries at these rows and columns of each register."""

    @functools.cache
    def read(register: int, factor: Factor) -> Entries:
        logs = factor.log_entries(*labels[register])
        scales = factor.log_scales(logs)
        return Entries(EVERYWHERE, np.exp(logs - _finite(scales)), scales)

    def product(factors: Sequence[Factor]) -> Entries:
        _, values, scales = zip(*(read(*item) for item in enumerate(factors)), strict=True)
        return Entries(EVERYWHERE, np.prod(values, axis=0), np.sum(scales, axis=0))

    terms = [(weight, product(factors)) for weight, factors in tensor.terms]
    return _weighted_sum(terms, len(labels[0][0]))


def _weighted_sum(terms: list[tuple[complex, Entries]], count: int) -> Entries:
    """Add up matrices. The scale of an entry of the sum is that of its terms, added up."""
    weight, term = terms[0]
    if len(terms) == 1 and weight == 1 and term.where is EVERYWHERE:  # a pure state, most often
        return term._replace(values=np.where(np.isneginf(term.log_scales), 0, term.values))
    peaks = np.full(count, -np.inf)
    for _, term in terms:
        peaks[term.where] = np.maximum(peaks[term.where], term.log_scales)
    peaks = _finite(peaks)
    values, sizes = np.zeros(count, dtype=complex), np.zeros(count)
    for weight, term in terms:
        shares = np.exp(term.log_scales - peaks[term.where])
        values[term.where] += term.values * shares * weight
        sizes[term.where] += abs(weight) * shares
    with np.errstate(divide="ignore"):
        values *= 1 / np.where(sizes > 0, sizes, 1)
        return Entries(EVERYWHERE, values, peaks + np.log(sizes))


def _finite(log_scales: Floats) -> Floats:
    """Give the scale 1 to entries that are 0."""
    return np.where(np.isneginf(log_scales), 0, log_scales)


def _places(tensors: list[TensorSum[Any]], choose: _Choice) -> list[_Place]:
    """Return places in each term that together cover those chosen in each of its factors."""
    chosen = functools.cache(functools.partial(_nonzero, choose))
    places: list[_Place] = []
    for tensor in tensors:
        for _, factors in tensor.terms:
            lists = [chosen(register, factor) for register, factor in enumerate(factors)]
            if all(lists):
                places += _side_by_side(lists)
    return list(dict.fromkeys(places))


def _side_by_side(lists: list[list[tuple[int, int]]]) -> list[_Place]:
    """Zip the lists, and repeat the shorter ones."""
    return list(
        itertools.islice(zip(*map(itertools.cycle, lists), strict=True), max(map(len, lists)))
    )


def _nonzero(choose: _Choice, register: int, factor: Factor) -> list[tuple[int, int]]:
    """Return a factor's chosen entries that are not 0, in an order that differs between registers.

    In one order for all, opposite errors in two registers could cancel. Entries that stand well
    above their rounding tend to come first, so that they meet those of the other registers.
    """
    rows, columns = choose(factor)
    logs = factor.log_entries(rows, columns)
    kept = ~np.isneginf(logs.real)
    clarity = logs.real[kept] - factor.log_scales(logs[kept])
    order = np.argsort(-clarity - _gumbel(register, len(clarity)))
    return list(zip(rows[kept][order].tolist(), columns[kept][order].tolist(), strict=True))


@functools.lru_cache(maxsize=256)
def _gumbel(seed: int, count: int) -> Floats:
    return np.random.default_rng(seed).gumbel(size=count)
