"""The paper's formulas as dense NumPy arrays. Nothing here uses qecd."""

import functools
import itertools

import mpmath
import numpy as np


@functools.cache
def kappa(p, tau):
    """κ on the circle: 200 terms, and mpmath's Euler–Maclaurin sum for the rest."""
    with mpmath.workdps(30):
        p, tau = mpmath.mpf(p), mpmath.mpf(tau)

        def term(j):
            return mpmath.exp(-tau * j**p)

        integral = mpmath.gammainc(1 / p, tau * 200**p) / (p * tau ** (1 / p))
        tail = mpmath.sumem(term, [200, mpmath.inf], integral=integral)
        return float(2 * (mpmath.fsum(term(j) for j in range(1, 200)) + tail))


def indices(widths):
    """The multi-indices of (40), in the order of Table II."""
    axes = [[j for j in range(-(2**m) // 2, 2**m // 2 + 1) if j] for m in widths]
    return np.array(list(itertools.product(*axes)))


def weights(j, p=0.25, tau=0.25):
    return np.exp(-tau * (np.abs(j) ** p).sum(axis=-1) / 2)


def feature_vector(widths, x, p=0.25, tau=0.25, flat=False):
    j = indices(widths)
    vector = (1 if flat else weights(j, p, tau)) * np.exp(-1j * (j @ np.atleast_1d(x)))
    return vector / np.linalg.norm(vector)


def qft(widths):
    def one(size):
        return np.exp(2j * np.pi * np.outer(range(size), range(size)) / size) / np.sqrt(size)

    return functools.reduce(np.kron, [one(2**m) for m in widths])


def probabilities(widths, x, **options):
    amplitudes = qft(widths) @ feature_vector(widths, x, **options)
    return (np.abs(amplitudes) ** 2).reshape([2**m for m in widths])


def grid(widths):
    """One array of grid angles for each dimension."""
    return np.meshgrid(*[2 * np.pi * np.arange(2**m) / 2**m for m in widths], indexing="ij")


def multiplication(j, modes, p=0.25, tau=0.25, inflate=True):
    """The matrix (26) on the multi-indices j, with L⁻¹ applied to f first."""
    matrix = np.zeros((len(j), len(j)), dtype=complex)
    for mode, coefficient in modes.items():
        mode = np.array(mode)
        eta_over_kappa = [1 - np.exp(-tau * abs(k) ** p) / kappa(p, tau) for k in mode if k]
        in_basis = coefficient / weights(mode, p, tau) / (np.prod(eta_over_kappa) if inflate else 1)
        for row, column in np.argwhere((j[:, None] - j == mode).all(axis=-1)):
            structure = weights(j[column], p, tau) * weights(mode, p, tau) / weights(j[row], p, tau)
            matrix[row, column] = structure * in_basis
    return matrix


def self_adjoint(widths, modes, **options):
    matrix = multiplication(indices(widths), modes, **options)
    return (matrix + matrix.conj().T) / 2
