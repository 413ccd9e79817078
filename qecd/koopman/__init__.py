"""A second ladder, on a kernel basis that is learned from an attractor's samples.

``embed(attractor, n_qubits, basis="kernel")`` composes these levels and maps. They join the
diagram through the same hooks as a user's own.
"""

from qecd.koopman.basis import KernelBasis, learn_basis
from qecd.koopman.levels import KoopmanMatrices, LandmarkBasis
from qecd.koopman.maps import BumpMap, ChangeOfBasis, LandmarkProjection
from qecd.koopman.spectrum import Eigenfunction

__all__ = [
    "BumpMap",
    "ChangeOfBasis",
    "Eigenfunction",
    "KernelBasis",
    "KoopmanMatrices",
    "LandmarkBasis",
    "LandmarkProjection",
    "learn_basis",
]
