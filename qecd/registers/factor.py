"""What states and operators on one register have in common."""

from __future__ import annotations

import abc
import functools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from qecd._util.arrays import Booleans, Complexes, Floats, Labels, Values
from qecd.errors import InputError
from qecd.registers.labels import EXHAUSTIVE_SIZE, Indices, as_labels, probe_labels

Relabelling: TypeAlias = Callable[[Labels], Labels]
Locator: TypeAlias = Callable[[Labels], tuple[Labels, Booleans]]
RealFunction: TypeAlias = Callable[[Labels], Floats]

EVERYWHERE = slice(None)


class Entries(NamedTuple):
    """Entries of a matrix, each as a number of size about 1 times exp(its log scale).

    Attributes:
        where: Their places in the flattened matrix; all other entries are 0.
        values: The entries over their scales.
        log_scales: The logs of the sizes to which their rounding is relative.
    """

    where: Labels | slice
    values: Values
    log_scales: Floats

    @classmethod
    def of_matrix(cls, matrix: Complexes) -> Entries:
        """Return the entries of a dense matrix, all on the scale of the largest."""
        peak = np.abs(matrix).max()
        return cls(
            EVERYWHERE, matrix.ravel() / (peak or 1), np.full(matrix.size, safe_log(peak).real)
        )


class Factor(abc.ABC):
    """A matrix on one register, whose entries are computed on demand.

    Rows and columns carry integer *labels*: the index j on the RKHS, and a position 0, …, N - 1 on
    a finite register. Entries are handled as complex logarithms, log|z| + i arg z, so that a
    magnitude far below the smallest float keeps its phase.

    Attributes:
        size: The number N of labels, or ``None`` if they are all the integers.
    """

    size: int | None

    @abc.abstractmethod
    def log_entries(self, rows: Labels, columns: Labels) -> Complexes:
        """Return the logs of the entries at the given rows and columns."""

    @abc.abstractmethod
    def to_matrix(self) -> Complexes:
        """Return the dense N by N matrix."""

    @abc.abstractmethod
    def rotate(self, phase: RealFunction) -> Self:
        """Conjugate by the diagonal unitary that multiplies basis vector a by exp(i phase(a))."""

    @abc.abstractmethod
    def transform(self, shape: tuple[int, ...], *, inverse: bool) -> Factor:
        """Conjugate by a QFT on each of the registers, of the given sizes, that this covers."""

    @abc.abstractmethod
    def every_entry(self) -> Entries:
        """Return the whole matrix, in a form that cannot underflow."""

    @abc.abstractmethod
    def probe_entries(self) -> tuple[Labels, Labels]:
        """Return rows and columns at which to compare this with another factor, if it is large."""

    @abc.abstractmethod
    def log_scales(self, log_entries: Complexes) -> Floats:
        """Return the logs of the sizes to which the rounding of these entries is relative."""

    @abc.abstractmethod
    def _reindex(self, size: int | None, old: Relabelling, new: Locator, *, stride: int) -> Self:
        """Move to new labels, whose neighbours were ``stride`` apart; 0 if that varies."""

    def relabel(self, forward: Relabelling, inverse: Relabelling) -> Self:
        """Permute the basis: what was at label a goes to ``forward(a)``.

        Both functions take and return arrays of integers, and ``inverse`` must undo ``forward``.
        """
        labels = probe_labels(self.size)
        images = forward(labels)
        stays_inside = self.size is None or ((images >= 0) & (images < self.size)).all()
        if not (stays_inside and (inverse(images) == labels).all()):
            raise InputError(
                "relabel needs a permutation of the register's labels, and then its inverse."
            )
        return self._reindex(
            self.size,
            inverse,
            lambda labels: (forward(labels), np.ones(len(labels), dtype=bool)),
            stride=0,
        )

    def restrict(self, indices: Indices) -> Self:
        """Keep the given labels only, and number them 0, 1, … in their order."""
        return self._reindex(indices.size, indices.at, indices.locate, stride=indices.stride)

    def _own(self, labels: Labels) -> Labels:
        """Return labels in the integer type that this register needs."""
        return as_labels(labels, self.size)


def tabulated(function: RealFunction, size: int) -> RealFunction:
    """Return the same function; on a small register, as a table for all its bands to share."""
    return function(np.arange(size)).__getitem__ if size <= EXHAUSTIVE_SIZE else function


def kronecker(factors: Iterable[Values]) -> Values:
    """Return the tensor product of vectors or matrices, the first being the most significant."""
    return np.asarray(functools.reduce(np.kron, factors))


def safe_log(values: Values) -> Complexes:
    """Return the complex logarithm, with real part -inf at zero."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.abs(values)) + 1j * np.angle(values))


def fourier_columns(matrix: Complexes, shape: tuple[int, ...], *, inverse: bool) -> Complexes:
    """Apply the QFT of each register to a vector, or to each column of a matrix."""
    # The QFT has exp(+2πi ab/N), which NumPy calls the inverse transform.
    fft = np.fft.fftn if inverse else np.fft.ifftn
    grid = matrix.reshape(*shape, -1)
    return fft(grid, axes=range(len(shape)), norm="ortho").reshape(matrix.shape)


def fourier_conjugate(matrix: Complexes, shape: tuple[int, ...], *, inverse: bool) -> Complexes:
    """Return F A F*, Eq. (70)."""
    left = fourier_columns(matrix, shape, inverse=inverse)
    return fourier_columns(left.T, shape, inverse=not inverse).T


def finite_sizes(factors: tuple[Factor, ...]) -> list[int]:
    """Return the size of each factor, all of which must be finite."""
    sizes = [factor.size for factor in factors if factor.size is not None]
    if len(sizes) < len(factors):
        raise InputError("This needs finite registers. Project from the RKHS first.")
    return sizes


def total_size(shape: tuple[int | None, ...]) -> int | None:
    """Return the dimension of a tensor product, or ``None`` if it is infinite."""
    return None if None in shape else math.prod(size or 1 for size in shape)
