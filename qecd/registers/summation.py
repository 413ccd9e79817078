"""Sums over registers that are too wide to visit term by term.

The summands of the construction are smooth except near a few labels: index 0, and the two ends of
a register. From each such label a *ray* leads away. Its first terms are added one by one, and
each later octave by a quadrature rule on 16 of its integers. A sum over 2**m labels then costs
O(m) terms. The rule estimates its own error, and a rough summand is refused.
"""

import functools
import math
from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from qecd._util.arrays import Booleans, Complexes, Floats, Labels
from qecd.errors import TooLargeError
from qecd.registers.labels import DIRECT_SIZE, as_labels

LogTerms: TypeAlias = Callable[[Labels], Floats | Complexes]


_FALLBACK_SIZE = 2**20
_NODES = 16
_LEAST_HEAD_BITS = 6
_MOST_HEAD_BITS = 18
_CONTINUUM_BITS = 56  # from here on, the integers of an octave are as dense as floats
_ROUGHNESS = 1e-10
_NEGLIGIBLE_LOG = 50


@attrs.frozen(eq=False)
class _Rule:
    """The labels that are added one by one, and then a row for each octave."""

    heads: Labels
    nodes: Labels
    log_weights: Floats
    null_rules: Floats  # gives zero on smooth weighted terms


@functools.cache
def _octave(bits: int) -> tuple[list[int], Floats, Floats]:
    """Return nodes, weights and a null rule for the mean over the integers 0 to 2**bits - 1."""
    length = 2**bits
    # Recurrence of the polynomials that are orthonormal on these integers, scaled into [-1, 1].
    degree = np.arange(1.0, _NODES)
    coupling = degree * np.sqrt((1 - (degree / length) ** 2) / (4 * degree**2 - 1))
    gauss_nodes = eigvalsh_tridiagonal(np.zeros(_NODES), coupling)
    nodes = [round((float(x) + 1) * length / 2 - 0.5) for x in gauss_nodes]

    # Rounding moved the nodes, so solve for the weights afresh.
    x = np.array([(2 * node + 1 - length) / length for node in nodes])
    polynomials = [np.ones(_NODES), x / coupling[0]]
    for k in range(1, _NODES - 1):
        polynomials.append(
            (x * polynomials[k] - coupling[k - 1] * polynomials[k - 1]) / coupling[k]
        )
    to_coefficients = np.linalg.inv(np.transpose(polynomials))
    weights = to_coefficients[0]
    return nodes, weights, (to_coefficients[-1] + to_coefficients[-2]) / weights


@functools.lru_cache(maxsize=16)
def _rule(rays: tuple[tuple[int, int], ...], ray_bits: int, head_bits: int) -> _Rule:
    """Return the rule for rays of 2**ray_bits labels, each given as (first label, direction)."""
    steps: list[int] = []
    log_weights, null_rules = [], []
    for bits in range(head_bits, ray_bits):
        nodes, weights, null_rule = _octave(min(bits, _CONTINUUM_BITS))
        steps += [2**bits + (node << max(0, bits - _CONTINUUM_BITS)) for node in nodes]
        log_weights.append(np.log(weights) + bits * math.log(2))
        null_rules.append(null_rule)
    heads = [first + direction * k for first, direction in rays for k in range(2**head_bits)]
    tails = [first + direction * k for first, direction in rays for k in steps]
    labels = as_labels(heads + tails)
    return _Rule(
        labels[: len(heads)],
        labels[len(heads) :].reshape(-1, _NODES),
        np.reshape(log_weights * len(rays), (-1, _NODES)),
        np.reshape(null_rules * len(rays), (-1, _NODES)),
    )


def log_total(logs: Floats | Complexes) -> complex:
    """Return log Σ exp(logs), without overflow or underflow."""
    peak = float(np.max(logs.real, initial=-math.inf))
    total = complex(np.exp(logs - peak).sum()) if peak != -math.inf else 0
    return peak + complex(np.log(total)) if total else complex(-math.inf)


def _apply(rule: _Rule, log_terms: LogTerms) -> complex | None:
    """Return the log of the sum, or ``None`` if the terms are too rough for the rule."""
    kept = _weighty_octaves(rule, log_terms)
    logs = log_terms(np.concatenate([rule.heads, rule.nodes[kept].ravel()]))
    logs = logs + np.concatenate([np.zeros(len(rule.heads)), rule.log_weights[kept].ravel()])
    log_size = log_total(logs.real).real
    if log_size == -math.inf:
        return complex(-math.inf)
    octaves = np.exp(logs[len(rule.heads) :] - log_size).reshape(-1, _NODES)
    roughness = np.abs((octaves * rule.null_rules[kept]).sum(axis=1)).sum()
    return log_total(logs) if roughness <= _ROUGHNESS else None


def _weighty_octaves(rule: _Rule, log_terms: LogTerms) -> Booleans:
    """Tell which octaves matter, from one term of each. Python integers are too slow for all."""
    if rule.nodes.dtype != object or not len(rule.nodes):
        return np.ones(len(rule.nodes), dtype=bool)
    sizes = log_terms(rule.nodes[:, 0]).real + rule.log_weights[:, 0]
    weighty = sizes >= sizes.max() - _NEGLIGIBLE_LOG
    return np.asarray(weighty | np.roll(weighty, 1) | np.roll(weighty, -1))


def _head_bits(margin: int) -> int:
    bits = max(_LEAST_HEAD_BITS, (4 * margin).bit_length())
    if bits > _MOST_HEAD_BITS:
        raise TooLargeError(
            f"A wavenumber of {margin} is too high for a sum over this many basis vectors. "
            f"Keep wavenumbers below {2 ** (_MOST_HEAD_BITS - 2)}."
        )
    return bits


def _too_rough() -> TooLargeError:
    return TooLargeError(
        f"A sum over more than 2**{_FALLBACK_SIZE.bit_length() - 1} basis vectors needs terms "
        "that vary smoothly, and these do not. Use a smaller n_qubits."
    )


def log_sum_over_register(log_terms: LogTerms, size: int, *, margin: int = 0) -> complex:
    """Return log Σ exp(log_terms(a)) over a = 0, …, size - 1, for a power of two ``size``.

    The terms may be irregular within ``margin`` of the ends and of the middle.
    """
    if size > max(DIRECT_SIZE, 32 * margin):
        rays = ((0, 1), (size // 2 - 1, -1), (size // 2, 1), (size - 1, -1))
        total = _apply(_rule(rays, size.bit_length() - 3, _head_bits(margin)), log_terms)
        if total is not None:
            return total
    if size > _FALLBACK_SIZE:
        raise _too_rough()
    return log_total(log_terms(np.arange(size)))


def log_sum_over_integers(log_terms: LogTerms, reach_bits: int, *, margin: int = 0) -> complex:
    """Return log Σ exp(log_terms(j)) over all integers j.

    The terms must be negligible past 2**reach_bits, and may be irregular within ``margin`` of 0.
    """
    head_bits = _head_bits(margin)
    ray_bits = max(reach_bits, head_bits) + 1
    total = _apply(_rule(((0, 1), (-1, -1)), ray_bits, head_bits), log_terms)
    if total is not None:
        return total
    if 2 ** (ray_bits + 1) > _FALLBACK_SIZE:
        raise _too_rough()
    return log_total(log_terms(np.arange(-(2**ray_bits), 2**ray_bits)))


def reach_bits(log_terms: Callable[[Labels], Floats]) -> int:
    """Return k such that a decaying series over the integers is negligible past ±2**k."""
    for octaves in (60, 2048):
        powers = as_labels([2**k for k in range(octaves)])
        mass = np.maximum(log_terms(powers), log_terms(-powers)) + math.log(2) * np.arange(octaves)
        last = int(np.flatnonzero(mass >= mass.max() - 40)[-1])
        if last < octaves - 1:
            return last + 1
    raise TooLargeError(
        "The state has weight at indices past 2**2048, too far out to sum. Use a larger p or tau."
    )
