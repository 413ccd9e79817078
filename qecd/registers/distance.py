"""The distance between two states or two operators, at any width."""

import functools
from typing import Any

import numpy as np

from qecd._util.arrays import Complexes, Floats, Labels
from qecd.registers.factor import Factor
from qecd.registers.labels import as_labels
from qecd.registers.tensors import TensorSum

_Entry = tuple[tuple[int, int], ...]  # a row and a column for each register


def tensor_distance(first: TensorSum[Any], second: TensorSum[Any]) -> float:
    """Return the largest difference between probed entries, relative to their size.

    It is 0 for equal matrices and about 1 for unrelated ones. It must be relative, since on 100
    qubits every entry of a state is negligible.
    """
    if first.is_joined != second.is_joined:
        first, second = first.joined(), second.joined()
    entries = list(dict.fromkeys(_entries(first) + _entries(second)))
    if not entries:
        return 0.0
    labels = [
        (as_labels([row for row, _ in pairs]), as_labels([column for _, column in pairs]))
        for pairs in zip(*entries, strict=True)
    ]
    (left, left_scale), (right, right_scale) = _evaluate(first, labels), _evaluate(second, labels)
    gaps = np.abs(left - right)
    both = np.isfinite(left_scale) & np.isfinite(right_scale)
    # A logarithm of size 1e20 is itself rounded, so scales are compared relative to their size.
    drift = np.abs(left_scale[both] - right_scale[both]) / np.maximum(1, np.abs(left_scale[both]))
    gaps[both] = np.abs(left[both] * np.exp(-drift) - right[both])
    return float(gaps.max())


def _entries(tensor: TensorSum[Any]) -> list[_Entry]:
    """Return entries of each term that together cover all the probes of all its factors."""
    probes = functools.cache(_probes)
    entries: list[_Entry] = []
    for _, factors in tensor.terms:
        lists = [probes(register, factor) for register, factor in enumerate(factors)]
        if all(lists):
            count = max(map(len, lists))
            entries += [tuple(pairs[k % len(pairs)] for pairs in lists) for k in range(count)]
    return entries


def _probes(register: int, factor: Factor) -> list[tuple[int, int]]:
    """Return a factor's non-zero probes, in an order that differs between registers.

    In one order for all, opposite errors in two registers could cancel. Entries that stand well
    above their rounding tend to come first, so that they meet those of the other registers.
    """
    rows, columns = factor.probe_entries()
    logs = factor.log_entries(rows, columns)
    kept = ~np.isneginf(logs.real)
    clarity = logs.real[kept] - factor.log_scales(logs[kept])
    order = np.argsort(-clarity - np.random.default_rng(register).gumbel(size=len(clarity)))
    return list(zip(rows[kept][order].tolist(), columns[kept][order].tolist(), strict=True))


def _evaluate(
    tensor: TensorSum[Any], labels: list[tuple[Labels, Labels]]
) -> tuple[Complexes, Floats]:
    """Return the entries divided by their scales, and the logs of the scales."""

    @functools.cache
    def read(register: int, factor: Factor) -> tuple[Complexes, Floats]:
        logs = factor.log_entries(*labels[register])
        return logs, factor.log_scales(logs)

    weights = np.array([weight for weight, _ in tensor.terms])
    readings = [[read(*item) for item in enumerate(factors)] for _, factors in tensor.terms]
    logs = np.array([sum(log for log, _ in term) for term in readings])
    scales = np.array([sum(scale for _, scale in term) for term in readings])
    peak = scales.max(axis=0)
    peak[np.isneginf(peak)] = 0
    sizes = np.abs(weights) @ np.exp(scales - peak)
    values = weights @ np.exp(logs - peak) / np.where(sizes > 0, sizes, 1)
    with np.errstate(divide="ignore"):
        return values, peak + np.log(sizes)
