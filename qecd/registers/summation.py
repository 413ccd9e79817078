"""Sums over registers that are too wide to visit term by term.

The summands of the construction are smooth except near a few labels, the *cuts*: index 0, the two
ends of a register and, along a diagonal of a matrix, the columns whose row is one of those. From
each cut a *ray* leads away on either side. Its first terms are added one by one, and each later
octave by a quadrature rule on 16 of its integers. A sum over 2**m labels then costs O(m) terms.
The rule estimates its own error, and a rough summand is refused.
"""

import cmath
import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

import attrs
import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from qecd._util.arrays import Booleans, Complexes, Floats, Labels
from qecd.errors import TooLargeError
from qecd.registers.labels import DIRECT_SIZE, as_labels

LogTerms: TypeAlias = Callable[[Labels], Floats | Complexes]

_Ray: TypeAlias = tuple[int, int, int]  # the first label, the direction, and the length

_FALLBACK_SIZE = 2**20
_NODES = 16
_LEAST_HEAD = 2**6
_MOST_HEAD = 2**18
_NEAR_OFFSET = 2**7  # up to here a longer head costs less than cuts of its own
_CONTINUUM = 2**56  # from here on, the integers of an octave are as dense as floats
_ROUGHNESS = 1e-10
_NEGLIGIBLE_LOG = 50


@attrs.frozen(eq=False)
class _Rule:
    """The labels that are added one by one, and then a row for each octave."""

    heads: Labels
    nodes: Labels
    log_weights: Floats
    null_rules: Floats  # gives zero on smooth weighted terms


@functools.lru_cache(maxsize=1024)
def _octave(length: int) -> tuple[list[int], Floats, Floats]:
    """Return nodes, weights and a null rule for the mean over the integers 0 to length - 1."""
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


@functools.lru_cache(maxsize=64)
def _rule(rays: tuple[_Ray, ...], head: int) -> _Rule:
    """Return the rule that adds the first ``head`` terms of each ray one by one."""
    singles: list[int] = []
    nodes: list[int] = []
    log_weights, null_rules = [], []
    for first, direction, length in rays:
        doublings = [head << k for k in range(length.bit_length()) if head << k < length]
        for start, stop in itertools.pairwise([0, *doublings, length]):
            count = stop - start
            if start == 0 or count < _LEAST_HEAD:
                singles += range(first + direction * start, first + direction * stop, direction)
                continue
            dense = min(count, _CONTINUUM)
            steps, weights, null_rule = _octave(dense)
            nodes += [first + direction * (start + step * count // dense) for step in steps]
            log_weights.append(np.log(weights) + math.log(count))
            null_rules.append(null_rule)
    labels = as_labels(singles + nodes)
    return _Rule(
        labels[: len(singles)],
        labels[len(singles) :].reshape(-1, _NODES),
        np.reshape(log_weights, (-1, _NODES)),
        np.reshape(null_rules, (-1, _NODES)),
    )


def _rays_between(cuts: Iterable[int]) -> list[_Ray]:
    """Cover the labels from the first cut up to the last, each from the cut nearest to it."""
    rays = []
    for start, stop in itertools.pairwise(sorted(cuts)):
        middle = (start + stop) // 2
        rays += [(start, 1, middle - start), (stop - 1, -1, stop - middle)]
    return rays


def log_total(logs: Floats | Complexes) -> complex:
    """Return log Σ exp(logs), without overflow or underflow."""
    peak = float(logs.real.max(initial=-math.inf))
    total = complex(np.exp(logs - peak).sum()) if peak != -math.inf else 0
    return peak + cmath.log(total) if total else complex(-math.inf)


def _apply(rule: _Rule, log_terms: LogTerms) -> complex | None:
    """Return the log of the sum, or ``None`` if the terms are too rough for the rule."""
    kept = _weighty_octaves(rule, log_terms)
    logs = log_terms(np.concatenate([rule.heads, rule.nodes[kept].ravel()]))
    logs = logs + np.concatenate([np.zeros(len(rule.heads)), rule.log_weights[kept].ravel()])
    log_size = log_total(logs.real).real
    if log_size == -math.inf:
        return complex(-math.inf)
    terms = np.exp(logs - log_size)
    octaves = terms[len(rule.heads) :].reshape(-1, _NODES)
    if not np.abs((octaves * rule.null_rules[kept]).sum(axis=1)).sum() <= _ROUGHNESS:
        return None
    total = complex(terms.sum())
    return log_size + cmath.log(total) if total else complex(-math.inf)


def _weighty_octaves(rule: _Rule, log_terms: LogTerms) -> Booleans:
    """Tell which octaves matter, from one term of each. Python integers are too slow for all."""
    if rule.nodes.dtype != object or not len(rule.nodes):
        return np.ones(len(rule.nodes), dtype=bool)
    sizes = log_terms(rule.nodes[:, 0]).real + rule.log_weights[:, 0]
    weighty = sizes >= sizes.max() - _NEGLIGIBLE_LOG
    return np.asarray(weighty | np.roll(weighty, 1) | np.roll(weighty, -1))


def _head_and_cut(margin: int, is_diagonal: bool) -> tuple[int, int]:
    """Return how many terms of a ray to add one by one, and the offset that needs cuts, or 0."""
    if is_diagonal and margin >= _NEAR_OFFSET:
        return _LEAST_HEAD, margin
    head = max(_LEAST_HEAD, 2 ** (4 * margin).bit_length())
    if head > _MOST_HEAD:
        raise TooLargeError(
            f"A margin of {margin} is too wide for a sum over this many basis vectors. "
            f"Keep it below {_MOST_HEAD // 4}, or use a smaller n_qubits."
        )
    return head, 0


def _too_rough() -> TooLargeError:
    return TooLargeError(
        f"A sum over more than 2**{_FALLBACK_SIZE.bit_length() - 1} basis vectors needs terms "
        "that vary smoothly, and these do not. Use a smaller n_qubits."
    )


def log_sum_over_register(
    log_terms: LogTerms, size: int, *, margin: int = 0, is_diagonal: bool = False
) -> complex:
    """Return log Σ exp(log_terms(a)) over a = 0, …, size - 1, for a power of two ``size``.

    The terms may be irregular within ``margin`` of the ends and of the middle. Along a diagonal
    they are so only at those labels, and at that very distance from them.
    """
    if size > DIRECT_SIZE and (is_diagonal or size > 32 * margin):
        head, cut = _head_and_cut(margin, is_diagonal)
        cuts = {(anchor + shift) % size for anchor in (0, size // 2) for shift in (-cut, 0, cut)}
        total = _apply(_rule(tuple(_rays_between({*cuts, size})), head), log_terms)
        if total is not None:
            return total
    if size > _FALLBACK_SIZE:
        raise _too_rough()
    return log_total(log_terms(np.arange(size)))


def log_sum_over_integers(
    log_terms: LogTerms, reach_bits: int, *, margin: int = 0, is_diagonal: bool = False
) -> complex:
    """Return log Σ exp(log_terms(j)) over all integers j.

    The terms may be irregular within ``margin`` of 0; along a diagonal, only at 0 and ±``margin``.
    They must be negligible 2**reach_bits past those.
    """
    head, cut = _head_and_cut(margin, is_diagonal)
    reach = 2 * max(2**reach_bits, head)
    rays = ((-cut - 1, -1, reach), *_rays_between({-cut, 0, cut}), (cut, 1, reach))
    total = _apply(_rule(rays, head), log_terms)
    if total is not None:
        return total
    if 2 * (cut + reach) > _FALLBACK_SIZE:
        raise _too_rough()
    return log_total(log_terms(np.arange(-cut - reach, cut + reach)))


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
