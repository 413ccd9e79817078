"""Angles reduced modulo one turn in exact arithmetic.

A float cannot hold the product of an angle and a 100-bit index. So products are formed from
exact fractions, reduced with as many digits of π as they need, and only then rounded.
"""

import functools
import math
from collections.abc import Iterable
from fractions import Fraction

import mpmath
import numpy as np

from qecd._util.arrays import Floats, Labels

_WORD = 64
_RADIANS_PER_UNIT = math.ldexp(math.tau, -_WORD)


@functools.cache
def _two_pi(bits: int) -> int:
    """Return 2π in fixed point, with ``bits`` binary places."""
    context = mpmath.MPContext()  # leaves the precision of the user's own mpmath alone
    context.prec = bits + _WORD
    return int(context.ldexp(context.pi, bits + 1))


def _turns(angle: Fraction, bits: int) -> int:
    """Return the fractional part of angle / 2π in fixed point, with ``bits`` binary places."""
    whole_bits = (abs(angle.numerator) // angle.denominator).bit_length()
    precision = 256 * ((bits + whole_bits) // 256 + 2)  # in steps, so that the cache is used
    scaled = (angle.numerator << (bits + precision)) // (angle.denominator * _two_pi(precision))
    return scaled % (1 << bits)


def reduce_angle(angle: Fraction) -> float:
    """Return an exact angle modulo 2π, in [0, 2π).

    Examples:
        >>> math.isclose(math.sin(reduce_angle(Fraction(10**22))), math.sin(1e22))
        True
    """
    if 0 <= angle < math.tau:
        return float(angle) % math.tau
    return _turns(angle, _WORD) * _RADIANS_PER_UNIT % math.tau


def multiples(angle: Fraction, labels: Labels) -> Floats:
    """Return ``labels * angle`` modulo 2π, to about 1e-15 however large the labels are."""
    if labels.dtype == object:
        excess = max(map(int.bit_length, labels.flat), default=0)
        turns, mask = _turns(angle, excess + _WORD), 2 ** (excess + _WORD) - 1
        words = [(label * turns & mask) >> excess for label in labels.flat]
        return np.asarray(np.array(words, dtype=float).reshape(labels.shape) * _RADIANS_PER_UNIT)
    high, low = divmod(_turns(angle, 2 * _WORD), 2**_WORD)
    # Unsigned products wrap round at 2**64, which is the reduction modulo one turn.
    wrapped = np.multiply(labels.astype(np.uint64), np.uint64(high))
    return np.asarray((wrapped + labels * (low / 2**_WORD)) * _RADIANS_PER_UNIT)


def rotate(angles: Iterable[float], frequencies: Iterable[float], t: float) -> Floats:
    """Return the angles after time ``t`` of the rotation (5), with no loss at large ``t``."""
    return np.array(
        [
            reduce_angle(Fraction(angle) + Fraction(frequency) * Fraction(t))
            for angle, frequency in zip(angles, frequencies, strict=True)
        ]
    )


def grid_angles(outcomes: Labels, size: int) -> Floats:
    """Return the angles 2πb/N of Eq. (71), for outcomes b of a register of size N."""
    return np.asarray(math.tau * (outcomes / size), dtype=float)


def separation(first: Floats, second: Floats) -> Floats:
    """Return the distance between angles round the circle, in [0, π]."""
    gap = np.abs(first - second) % math.tau
    return np.asarray(np.minimum(gap, math.tau - gap))


def wrapped(gaps: Floats) -> Floats:
    """Return differences of angles in [-π, π]. Small ones keep all their digits."""
    return np.asarray(gaps - math.tau * np.rint(gaps / math.tau))
