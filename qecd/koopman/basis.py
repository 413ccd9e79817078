"""Orthonormal functions on an attractor, the Koopman matrix in them, and their tuning."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np
from scipy import linalg
from scipy.sparse import csr_array

from qecd._util.arrays import Floats, Labels
from qecd._util.validation import real_number, register_widths, shown
from qecd.errors import InputError, TooLargeError
from qecd.forecasting.hindcast import leads_up_to
from qecd.forecasting.scores import Forecasts, rms
from qecd.koopman.landmarks import Landmarks, Neighbours, Split
from qecd.limits import MAX_KERNEL_QUBITS, MIN_SAMPLES_A_LANDMARK
from qecd.systems import Attractor

_OVERLAP = 0.12  # of a bump with itself one shift later. With less, frequencies alias
_FAR = 1.5  # times the distance within which every sample for fitting has a landmark
_ROUNDING = 1e-6
_TRIED_ROWS = 1024
_COHERENT = 0.98  # the size of an eigenvalue whose eigenfunction keeps its shape over a shift
_SMALLEST_EIGENVALUE = 1e-8  # as a share of the largest

_SHARPNESSES = (4.0, 8.0, 16.0)
_SCORED_SHIFTS = (1, 2, 4, 8)  # of the longest among the candidates
_STARTS = 512


@attrs.frozen(eq=False, repr=False)
class KernelBasis:
    r"""2ⁿ functions that are orthonormal on an attractor's samples, and defined at every state.

    :func:`learn_basis` makes one. Each landmark has a *bump* :math:`g_k`, and the bumps add up to
    1. They span the eigenfunctions of the kernel :math:`\sum_k g_k(x) g_k(y)`. The basis is the
    orthonormal one of that span that lies nearest to them, so each function sits at a landmark.
    Every matrix here is in that basis.

    Attributes:
        attractor: The system.
        sharpness: The power to which a bump raises its nearness. More gives a smaller bandwidth.
    """

    attractor: Attractor
    _landmarks: Landmarks
    sharpness: float

    def __len__(self) -> int:
        return len(self._landmarks)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {len(self):,} functions with sharpness "
            f"{self.sharpness:g}, for a shift of {self.steps} row(s)>"
        )

    @property
    def split(self) -> Split:
        """The samples, and the use of each."""
        return self._landmarks.split

    @property
    def landmarks(self) -> Labels:
        """The sample at which each function sits."""
        return self._landmarks.rows

    @functools.cached_property
    def steps(self) -> int:
        """The shift, in rows."""
        longest = self.split.longest_step
        tried: list[int] = leads_up_to(longest).tolist()
        return next((steps for steps in tried if self.overlap(steps) <= _OVERLAP), longest)

    @property
    def shift(self) -> float:
        """The time over which the group is learned: a bump moves by about its width in it."""
        return self.steps * self.attractor.dt

    @functools.cached_property
    def kernel_spectrum(self) -> tuple[Floats, Floats]:
        """The kernel's eigenvalues, falling from 1, and its eigenfunctions as columns."""
        values, vectors = self._gram_spectrum
        return values[::-1] / values[-1], vectors[:, ::-1]

    def koopman_matrix(self, steps: int) -> Floats:
        r"""Return :math:`\langle b_j, b_k \circ \Phi^t \rangle`, for a time of so many rows."""
        rows = self.split.starts(self.split.fitting, steps)
        return np.asarray(self.from_bumps @ self._products(rows, rows + steps) @ self.from_bumps)

    @functools.cached_property
    def unitary(self) -> Floats:
        """The polar factor of the Koopman matrix over one shift: the nearest orthogonal matrix.

        The constant and the coherent eigenfunctions are first cut off from the rest. Otherwise any
        other that happens to have about the same frequency would mix with them.
        """
        along = np.outer(self.constant, self.constant)
        across = np.eye(len(self)) - along
        triangle, frame, kept = linalg.schur(
            along + across @ self.koopman_matrix(self.steps) @ across,
            sort=lambda re, im: math.hypot(re, im) > _COHERENT,
        )
        triangle[:kept, kept:] = 0
        return np.asarray(frame @ polar_factor(triangle) @ frame.T)

    @functools.cached_property
    def constant(self) -> Floats:
        """The constant function, which is the sum of the bumps, as a unit vector."""
        values, vectors = self._gram_spectrum
        vector = vectors @ (np.sqrt(values) * vectors.sum(axis=0))
        return np.asarray(vector / np.linalg.norm(vector))

    @functools.cached_property
    def from_bumps(self) -> Floats:
        """The symmetric matrix that turns the bumps into the basis."""
        values, vectors = self._gram_spectrum
        return np.asarray(vectors / np.sqrt(values) @ vectors.T)

    def bumps(self, points: Floats) -> csr_array:
        """Return the value of each bump at each of the points, in the sense of ``Samples``."""
        return self._sharpened(self._landmarks.around(points))

    def mean_bump(self, points: Floats, weights: Floats) -> tuple[Floats, float]:
        """Return each bump's weighted mean, and the weight that lies far from every landmark."""
        neighbours = self._landmarks.around(points)
        is_far = neighbours.distances > _FAR * self._landmarks.reach + _ROUNDING
        return np.asarray(weights @ self._sharpened(neighbours)), float(weights @ is_far)

    def wavefunctions(self, rows: Labels) -> Floats:
        """Return a unit vector for each of these samples: the square roots of its bumps."""
        return np.asarray(np.sqrt(self.bumps_of_samples[rows].toarray()))

    def errors(self, probabilities: Floats, rows: Labels) -> Floats:
        """Return each coordinate's RMS error, if distributions of landmarks forecast these rows."""
        return rms(forecasts_of(self, probabilities, rows).misses)

    def overlap(self, steps: int) -> float:
        """Return how alike wavefunctions are so many rows apart: 1 if equal, 0 by chance."""
        rows = self.split.starts(self.split.fitting, steps, _TRIED_ROWS)
        alike = np.vecdot(self.wavefunctions(rows), self.wavefunctions(rows + steps)).mean()
        return float(alike - self.chance_overlap) / (1 - self.chance_overlap)

    @functools.cached_property
    def chance_overlap(self) -> float:
        """The mean inner product of the wavefunctions of two unrelated samples."""
        mean = self.bumps_of_samples[self.split.fitting].sqrt().mean(axis=0)
        return float(mean @ mean)

    @functools.cached_property
    def bumps_of_samples(self) -> csr_array:
        """The value of each bump at every sample."""
        return self._sharpened(self._landmarks.around_samples)

    def _sharpened(self, neighbours: Neighbours) -> csr_array:
        powers = neighbours.nearness**self.sharpness
        powers /= powers.sum(axis=1, keepdims=True)
        entries = powers.ravel(), neighbours.landmarks.ravel()
        starts = powers.shape[1] * np.arange(len(powers) + 1)
        return csr_array((*entries, starts), shape=(len(powers), len(self)))

    def _products(self, first: Labels, second: Labels) -> Floats:
        """Return the mean of each bump at the first samples times each at the second."""
        bumps = self.bumps_of_samples
        return np.asarray((bumps[first].T @ bumps[second]).toarray() / len(first))

    @functools.cached_property
    def _gram_spectrum(self) -> tuple[Floats, Floats]:
        values, vectors = np.linalg.eigh(self._products(self.split.fitting, self.split.fitting))
        return np.maximum(values, _SMALLEST_EIGENVALUE * values[-1]), vectors


def polar_factor(matrix: Floats) -> Floats:
    """Return the nearest orthogonal matrix."""
    # NumPy's and SciPy's threads fight for the cores if their calls take turns.
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)


def forecasts_of(basis: KernelBasis, probabilities: Floats, rows: Labels) -> Forecasts:
    """Return distributions over the landmarks as forecasts of these samples' coordinates."""
    points, columns = basis.attractor.samples.points, list(basis.attractor.samples.columns.values())
    return Forecasts(points[basis.landmarks][:, columns], probabilities, points[rows][:, columns])


def learn_basis(
    attractor: Attractor, n_qubits: int, *, sharpness: float | None = None
) -> KernelBasis:
    """Learn 2ⁿ basis functions from an attractor's samples. The same samples give the same ones.

    Args:
        attractor: From :func:`~qecd.from_trajectory`, or from ``from_ode(..., chaos=True)``.
        n_qubits: n. The attractor needs 16 samples for each function, and many more is better.
        sharpness: Sets the bandwidth. By default it is the one of 4, 8 and 16 that forecasts best.
    """
    if not isinstance(attractor, Attractor):
        raise InputError(
            f"A kernel basis is learned from an Attractor, got {shown(attractor)}. Make one from "
            "an orbit, with qecd.from_trajectory(states, dt)."
        )
    if sharpness is not None and not real_number("sharpness", sharpness) > 0:
        raise InputError(f"sharpness must be above 0, got {shown(sharpness)}.")
    (width,) = register_widths(n_qubits, 1)
    _require_support(width, len(attractor.samples))
    split = Split.of(attractor.samples)
    landmarks = Landmarks.of(split, 2**width)
    if sharpness is not None:
        return KernelBasis(attractor, landmarks, float(sharpness))
    candidates = [KernelBasis(attractor, landmarks, power) for power in _SHARPNESSES]
    leads = np.multiply(_SCORED_SHIFTS, max(basis.steps for basis in candidates))
    return min(candidates, key=lambda basis: _score(basis, leads))


def _require_support(n_qubits: int, samples: int) -> None:
    supported = (samples // MIN_SAMPLES_A_LANDMARK).bit_length() - 1
    if n_qubits > (most := min(MAX_KERNEL_QUBITS, supported)):
        reason = (
            "has dense matrices"
            if most == MAX_KERNEL_QUBITS
            else f"needs {MIN_SAMPLES_A_LANDMARK} samples for each of its 2**n_qubits functions, "
            f"and this attractor has {samples:,}"
        )
        raise TooLargeError(
            f"n_qubits is {n_qubits}, but a kernel basis {reason}. Use n_qubits={most} or fewer."
        )


def _score(basis: KernelBasis, leads: Labels) -> float:
    """Return the mean logarithm of the error at these leads, interpolated between whole shifts."""
    shifts = min(math.ceil(leads[-1] / basis.steps), basis.split.longest_step // basis.steps)
    ends = basis.steps * np.arange(1 + shifts)
    rows = basis.split.starts(basis.split.tuning, ends[-1], _STARTS)
    unitary = polar_factor(basis.koopman_matrix(basis.steps))  # its own takes thrice as long
    waves, errors = basis.wavefunctions(rows), []
    for steps in ends.tolist():
        errors.append(np.linalg.norm(basis.errors(waves**2, rows + steps)))
        waves = waves @ unitary
    return float(np.log(np.interp(leads, ends, errors) + 1e-9).mean())
