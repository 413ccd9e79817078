"""A kernel's weights along one angle, and the infinite sums over them.

The weight of index j is w_j = |ψ_j|, and λ_j = w_j² is the kernel's Fourier coefficient.
``docs/explanation/checks.md`` says when they make an algebra.
"""

import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from qecd._util.arrays import Floats, Labels
from qecd._util.validation import shown
from qecd.errors import InputError, TooLargeError
from qecd.registers.summation import log_sum_over_integers, log_total

LARGEST_LOG = 690.0  # exp of this, and sums of many such, still fit in a float

_NO_WEIGHT = -math.exp(LARGEST_LOG) / 2  # a log that stands for -inf, and can be subtracted
_HEAD = 2**12
_OCTAVES = 1000
_NEGLIGIBLE_LOG = 40
_CLEAR_LOG = 1e12  # logs up to this size are rounded by less than 0.001
_NODES_AN_OCTAVE = 4
_TAPER = 6  # erfc of this is below the rounding of 1
_MAX_KERNEL_NODES = 2**22


class Weights:
    """Any weights that are positive, even, and smooth far from index 0.

    Args:
        log_weight: Gives log w_j for an array of indices.
        name: What messages call the kernel.
    """

    def __init__(self, log_weight: Callable[[Any], Any], name: str) -> None:
        self._log_weight, self.name = log_weight, name

    def log(self, j: Labels | Floats) -> Floats:
        """Return log w_j. The function is given floats, in which j**2 cannot wrap round."""
        largest = sys.float_info.max
        indices = np.clip(j, -largest, largest) if j.dtype == object else j
        with np.errstate(all="ignore"):
            logs = np.asarray(self._log_weight(np.array(indices, dtype=float)))
        if logs.dtype.kind not in "iuf" or logs.shape not in (j.shape, ()):
            raise InputError(
                f"{self.name}.log_weight must return one real number for each index, got "
                f"{shown(logs)} for an array of shape {j.shape}."
            )
        logs = np.broadcast_to(logs, j.shape)
        # Far out, a formula may overflow. Near 0 there is no such excuse.
        is_wrong = ~np.isfinite(logs) & (np.abs(indices) < _HEAD) | np.isposinf(logs)
        if is_wrong.any():
            raise InputError(
                f"{self.name}.log_weight must be finite at every index, 0 included, but gives "
                f"{logs[is_wrong][0]} at {shown(j[is_wrong][0])}. Use a formula such as "
                "-np.log1p(j**2) / 2."
            )
        return np.asarray(np.fmax(logs, _NO_WEIGHT))

    def log_ratio(self, j: Labels, offset: int) -> Floats:
        """Return log(w_j / w_(j + offset))."""
        return self.log(j) - self.log(j + offset)

    @functools.cached_property
    def log_at_zero(self) -> float:
        """The log of w_0."""
        return float(self.log(np.zeros(1, dtype=int))[0])

    @functools.cached_property
    def log_kappa(self) -> float:
        """The log of the sum of λ_j over all j but 0."""

        def log_terms(j: Labels) -> Floats:
            return np.where(j == 0, -np.inf, 2 * self.log(j))

        return log_sum_over_integers(log_terms, self._reach_bits(), margin=_HEAD // 4).real

    def on_circle(self, gap: float) -> float:
        """Return Σ λ_j cos(j·gap), for a distance in (0, π].

        The series may converge slowly. But terms that are smooth over many of their periods cancel,
        so it is faded out there. Past the first few thousand terms, the sum is an integral.
        """
        self._reach_bits()  # which refuses a series that diverges

        def terms(x: Floats) -> Floats:
            return np.asarray(2 * np.exp(2 * self.log(x)) * np.cos(gap * x))

        def taper(x: Floats, middle: float) -> Floats:
            return np.asarray(special.erfc(_TAPER * (x / middle - 1)) / 2)

        j = np.arange(1.0, 2 * _HEAD)
        total = math.exp(2 * self.log_at_zero) + terms(j) @ taper(j, _HEAD)
        if (end := min(2 * _TAPER**2 / gap, 2.0**_OCTAVES)) > _HEAD:
            step = 1 / (6 * _TAPER**2)  # in log x: several nodes in the last period
            x = np.exp(np.arange(0, math.log(2 * end), step))
            total += step * (x * terms(x)) @ (taper(x, end) - taper(x, _HEAD))
        return float(total)

    def convolution_growth(self) -> tuple[float, float]:
        """Return how much log((λ∗λ)_j / λ_j) still grows in its last octave, and that octave's j.

        The weights make an algebra if that ratio is bounded. It may rise for a long way first, so
        it is followed for as long as floats can tell the logs apart. Each sum is a rough
        quadrature, whose error is the same from one octave to the next.

        Raises:
            InputError: If the weights are not even, or their squares do not add up.
        """
        self._reach_bits()
        powers = 2.0 ** np.arange(_OCTAVES)
        is_clear = np.abs(2 * self.log(2 * powers)) < _CLEAR_LOG
        octaves = max(2, int(np.logical_and.accumulate(is_clear).sum()))
        far = 2 ** np.arange(6, octaves + 1e-9, 1 / _NODES_AN_OCTAVE)
        nodes = np.concatenate([np.arange(64.0), far])
        nodes = np.concatenate([-nodes[:0:-1], nodes])
        log_masses = 2 * self.log(nodes) + np.log(np.gradient(nodes))

        def log_ratio(j: float) -> float:
            near = nodes <= j / 2  # the other half is its mirror image
            logs = 2 * (self.log(j - nodes[near]) - self.log(np.array([j])))
            return log_total(log_masses[near] + logs).real

        *earlier, last = map(log_ratio, powers[:octaves][-16:])
        return last - max(earlier), float(powers[octaves - 1])

    def _reach_bits(self) -> int:
        """Return k such that the λ_j past 2**k are negligible, or refuse the weights."""
        powers = 2.0 ** np.arange(_OCTAVES)
        sample = np.concatenate([np.arange(1.0, _HEAD), powers])
        if (is_odd := ~np.isclose(self.log(sample), self.log(-sample), 1e-12, 1e-12)).any():
            j = sample[is_odd][0]
            raise InputError(
                f"The weights of {self.name} differ at the indices {j:g} and {-j:g}, so its "
                "functions' conjugates are not in its space. Let log_weight depend on abs(j)."
            )
        logs = self.log(powers)
        masses = (2 * logs + np.log(powers))[logs > _NO_WEIGHT]  # of each octave
        last = int(np.flatnonzero(masses >= masses.max() - _NEGLIGIBLE_LOG)[-1])
        if last == len(masses) - 1:
            raise InputError(
                f"The weights of {self.name} are not summable: their squares still add to κ at the "
                f"index 2**{last}, past which floats fail. Let the weights fall faster than "
                "|j|^-0.55, and return their logarithms."
            )
        return last + 1


class StretchedExponential(Weights):
    """The paper's weights, λ_j = exp(-τ|j|^p). Closed forms serve where no sum would reach."""

    def __init__(self, log_weight: Callable[[Any], Any], name: str, p: float, tau: float) -> None:
        super().__init__(log_weight, name)
        self.p, self.tau = p, tau

    def log(self, j: Labels | Floats) -> Floats:
        """Pass the indices as they are, since this function takes them past the largest float."""
        return np.asarray(self._log_weight(j))

    def log_ratio(self, j: Labels, offset: int) -> Floats:
        """Return the same, with no cancellation at large j."""
        ratio, far = self.log(j), np.abs(j) > 2 * abs(offset)
        ratio[~far] -= self.log(j[~far] + offset)
        ratio[far] *= -np.expm1(self.p * np.log1p(np.asarray(offset / j[far], dtype=float)))
        return ratio

    @functools.cached_property
    def log_kappa(self) -> float:
        """A head sum, and the tail by Euler–Maclaurin.

        The series alone is hopeless: at the paper's parameters a million terms are 4% short.
        """
        head = log_total(2 * self.log(np.arange(1, _HEAD))).real
        decay = -2 * float(self.log(np.array(_HEAD)))
        ends = -decay + math.log(1 / 2 + self.p * decay / (12 * _HEAD))
        with np.errstate(divide="ignore"):
            share = np.log(special.gammaincc(1 / self.p, decay))
        integral = special.gammaln(1 + 1 / self.p) - math.log(self.tau) / self.p + share
        return math.log(2) + log_total(np.array([head, ends, integral])).real

    def on_circle(self, gap: float) -> float:
        """Sum the series through the Abel–Plana formula.

        Its terms decay slowly and oscillate. On the imaginary axis j = iy the oscillation turns
        into decay, and the trapezoidal rule in log y converges exponentially.
        """
        step = min(0.1, (1 / self.p - 1) / 5)
        start, stop = (-40 - max(0, math.log(self.tau))) / self.p, math.log(45) - math.log(gap)
        if (stop - start) / step > _MAX_KERNEL_NODES:
            raise TooLargeError("Values of the kernel need p between 0.0002 and 0.9999.")
        log_y = start + step * np.arange((stop - start) / step)
        y = np.exp(np.minimum(log_y, LARGEST_LOG))
        weight = np.exp(-self.tau * np.exp(self.p * (log_y + 1j * math.pi / 2)))
        images = (np.exp(-gap * y) + np.exp((gap - math.tau) * y)) / special.exprel(-math.tau * y)
        return float(-step / math.pi * (weight.imag @ images))
