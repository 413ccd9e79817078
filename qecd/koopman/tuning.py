"""Choose a basis's bandwidth, by forecasting samples that it was not fitted to."""

from __future__ import annotations

import math

import numpy as np

from qecd._util.arrays import Labels
from qecd._util.validation import real_number, register_widths, shown
from qecd.errors import InputError, TooLargeError
from qecd.forecasting.scores import rms_error
from qecd.koopman.basis import KernelBasis, polar_factor
from qecd.koopman.landmarks import Landmarks
from qecd.koopman.split import Split
from qecd.limits import MAX_KERNEL_QUBITS, MIN_SAMPLES_A_LANDMARK
from qecd.systems import Attractor

_SHARPNESSES = (4.0, 8.0, 16.0)
_SCORED_SHIFTS = (1, 2, 4, 8)  # of the longest among the candidates
_STARTS = 512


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
        errors.append(np.linalg.norm(rms_error(basis.forecasts(waves**2, rows + steps))))
        waves = waves @ unitary
    return float(np.log(np.interp(leads, ends, errors) + 1e-9).mean())
