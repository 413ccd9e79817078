"""The entries that a notebook shows of a state or an operator: a few, at any width."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from qecd._util.arrays import Complexes
from qecd.limits import MAX_KERNEL_QUBITS
from qecd.registers.factor import Factor, total_size
from qecd.registers.labels import DIRECT_SIZE, as_labels, split_labels
from qecd.registers.register_operator import DenseOperator
from qecd.registers.register_state import RegisterState

_Terms: TypeAlias = Sequence[tuple[complex, tuple[Any, ...]]]
_Shape: TypeAlias = tuple[int | None, ...]
Cells: TypeAlias = tuple[list[str], list[list[str]], str]

_MOST_AMPLITUDES, _MOST_ROWS = 16, 8
# What a display may cost: factors, entries in the tables of small ones, entries of dense arrays.
_MOST_FACTORS, _MOST_TABULATED, _MOST_COMPUTED = 10_000, 2**22, 2**18
_ROUNDING = 1e-13  # relative to the largest entry shown


def cells(terms: _Terms, shape: _Shape, is_from_array: bool) -> Cells:
    """Return the header and the rows of a table, and a note on what it leaves out."""
    factors = {id(factor): factor for _, factors in terms for factor in factors}.values()
    tabulated = sum(f.size for f in factors if f.size is not None and f.size <= DIRECT_SIZE)
    if len(factors) > _MOST_FACTORS or tabulated > _MOST_TABULATED:
        return [], [], "Entries are not shown: there are too many terms to add up quickly."
    if sum(map(_array_size, factors)) > (4**MAX_KERNEL_QUBITS if is_from_array else _MOST_COMPUTED):
        remedy = "to_vector() or to_matrix() builds it, if the limits allow."
        return [], [], f"Entries are not shown: they need a large array, as after a QFT. {remedy}"
    try:
        with np.errstate(all="ignore"):
            return _cells(terms, shape)
    except Exception as error:  # entries come from functions, which may be a user's
        return [], [], f"Entries are not shown: {type(error).__name__}: {error}"


def _cells(terms: _Terms, shape: _Shape) -> Cells:
    first = terms[0][1]
    is_state = isinstance(first[0], RegisterState)
    is_pure = is_state and len(terms) == 1 and all(factor.is_pure for factor in first)
    window = _window(terms, _MOST_AMPLITUDES if is_pure else _MOST_ROWS)
    labels = [
        as_labels(own, f.size) for own, f in zip(zip(*window, strict=True), first, strict=True)
    ]

    @functools.cache
    def block(register: int, factor: Factor) -> Complexes:
        own, count = labels[register], len(window)
        return factor.log_entries(np.repeat(own, count), np.tile(own, count)).reshape(count, count)

    matrix = sum(w * np.exp(sum(itertools.starmap(block, enumerate(fs)))) for w, fs in terms)
    shares = np.diagonal(matrix).real
    parts = labels if len(first) == len(shape) else split_labels(labels[0], [n or 0 for n in shape])
    names = [", ".join(_short(int(a)) for a in row) for row in zip(*parts, strict=True)]
    if is_pure:
        vector = math.prod(f.amplitudes(own) for f, own in zip(first, labels, strict=True))
        header = ["basis state", "amplitude", "probability"]
        table, sides = np.column_stack([vector, shares]), [f"|{name}⟩" for name in names]
        rows = np.column_stack([sides, *map(_written, table.T)])
    else:
        header = ["", *(f"|{name}⟩" for name in names)]
        rows = np.column_stack([[f"⟨{name}|" for name in names], _written(np.asarray(matrix))])

    size, note = total_size(shape), ""
    if size != len(window):
        total = _short(size) if size else "infinitely many"
        note = f"{len(window)} of {total} basis states are shown."
        note += f" They hold {100 * shares.sum():.3g}% of the probability." if is_state else ""
    return header, rows.tolist(), note


def _array_size(factor: Factor) -> int:
    """Return the size of the array that a factor needs before it can give any one entry."""
    if isinstance(factor, RegisterState) and factor._tabulated:
        return int((factor.size or 0) ** (1 if factor.is_pure else 2))
    return factor.size**2 if isinstance(factor, DenseOperator) else 0


def _window(terms: _Terms, count: int) -> list[tuple[int, ...]]:
    """Return the basis states that score best, in order. Each has a label for each factor."""
    best: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    for register in range(len(terms[0][1])):
        choices = _best_labels([(weight, factors[register]) for weight, factors in terms], count)
        pairs = [(total + score, (*row, a)) for total, row in best for score, a in choices]
        best = sorted(pairs, key=lambda pair: -pair[0])[:count]
    return sorted(row for _, row in best)


def _best_labels(parts: list[tuple[complex, Any]], count: int) -> list[tuple[float, int]]:
    """Score a register's labels: a state's by probability, an operator's by nearness to index 2."""
    factor, size = parts[0][1], parts[0][1].size
    middle = (size or 0) // 2  # where the paper's index set has its smallest indices
    near = [a for a in range(middle - count, middle + count) if size is None or 0 <= a < size]
    if not isinstance(factor, RegisterState):
        # Index 0 is missing, which breaks the bands: a narrow window there would show only zeros.
        centre = middle + 1 if size else 2
        return [(-((a - centre) ** 2), a) for a in near]
    if size is not None and (size <= DIRECT_SIZE or all(_array_size(f) for _, f in parts)):
        labels = np.arange(size)
    else:
        labels = as_labels(sorted({*near, *(a for _, f in parts for a in f.support or ())}), size)
    shares = sum(abs(w) * np.exp(f._log_probabilities(labels)) for w, f in parts)
    scores = np.log(shares).round(9)  # so that rounding does not break ties
    return [(scores[k], int(labels[k])) for k in np.argsort(-scores, kind="stable")[:count]]


def _short(label: int) -> str:
    """Write a long label from the nearest power of two, if one is near."""
    power = round(math.log2(max(label, 1)))
    rest = label - 2**power
    return f"2^{power}{rest:+}".removesuffix("+0") if power > 16 and abs(rest) < 100 else str(label)


def _written(values: Complexes) -> Any:
    """Write numbers to three digits, without the parts that are only rounding."""
    if not np.isfinite(values).all():
        raise OverflowError("some are not finite as floats.")
    noise = _ROUNDING * np.abs(values).max()

    def write(z: complex) -> str:
        real, imag = (part if abs(part) > noise else 0 for part in (z.real, z.imag))
        if real and imag:
            return f"{complex(real, imag):.3g}"
        return f"{imag:.3g}j" if imag else f"{real:.3g}"

    return np.vectorize(write)(values)
