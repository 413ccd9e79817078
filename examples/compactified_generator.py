"""Another unitary group on a learned basis: the one that the paper's last section names.

Das, Giannakis and Slawinska (arXiv 1808.01515) smooth the Koopman generator V with the kernel. The
result is compact and skew-adjoint, so it has a discrete spectrum and generates a unitary group.
This compares it with the default, the polar factor of the Koopman matrix, on Lorenz 63.
"""

import numpy as np

import qecd
from qecd import koopman, levels, maps


class CompactifiedGenerator(koopman.KoopmanMatrices):
    """The group of Λ^½ V Λ^½, where Λ damps each kernel eigenfunction by exp(τ(1 − 1/λ))."""

    tau = 1e-5
    margin = 0.4  # it is fitted to one row, so it follows a whole shift less well

    def diagonalize(self):
        step = self.basis.koopman_matrix(1)
        generator = (step - step.T) / (2 * self.system.dt)  # a central difference, which is skew
        eigenvalues, eigenfunctions = self.basis.kernel_spectrum
        root = eigenfunctions * np.exp(self.tau * (1 - 1 / eigenvalues) / 2) @ eigenfunctions.T
        return np.linalg.eigh(-1j * root @ generator @ root)


def ladder(matrices):
    """Compose the chain by hand. Each >> checks its squares."""
    computer = levels.QuantumComputer(matrices)
    return qecd.Embedding(
        koopman.BumpMap(matrices.system, matrices)
        >> maps.QubitEncoding(matrices, computer)
        >> koopman.ChangeOfBasis(computer)
    )


if __name__ == "__main__":
    attractor = qecd.systems.Lorenz63()
    # A derivative needs smoother bumps than those that suit the polar factor.
    for group, sharpness in (koopman.KoopmanMatrices, None), (CompactifiedGenerator, 3):
        matrices = ladder(group(koopman.learn_basis(attractor, 8, sharpness=sharpness))).matrices
        errors = np.interp([0.25, 0.5, 1], matrices.skill.leads, matrices.skill.errors)
        print(f"{group.__name__}: errors {errors.round(2)} at the leads 0.25, 0.5 and 1")
        print(f"  frequency {matrices.frequencies[1]:.3f}, residual {matrices.residuals[1]:.2f}")
