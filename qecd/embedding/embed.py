"""The ladders that ``embed`` builds."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from qecd import koopman, levels, maps
from qecd._util.validation import Default, choice
from qecd.algebra.kernel import Kernel
from qecd.checks.report import unchecked
from qecd.embedding.model import Embedding
from qecd.errors import InputError
from qecd.levels.classical import as_system, geometry_of

PREPARATIONS = ("exact", "hadamard")
BASES = ("fourier", "kernel")
QFTS = ("unitary", "dynamic")
_EXACT: Any = Default("exact")
_FOURIER_ONLY: dict[str, tuple[Any, str]] = {
    "p": (0.25, "its kernel is tuned on the samples"),
    "tau": (0.25, "its kernel is tuned on the samples"),
    "kernel": (None, "its kernel is tuned on the samples"),
    "preparation": ("exact", "its states are in their magnitudes as much as in their phases"),
    "qft": ("unitary", "its change of basis is no QFT"),
}


def embed(
    system: levels.ClassicalSystem,
    n_qubits: int | Sequence[int],
    *,
    p: float = 0.25,
    tau: float = 0.25,
    kernel: Kernel | None = None,
    preparation: Literal["exact", "hadamard"] = _EXACT,
    qft: Literal["unitary", "dynamic"] = "unitary",
    basis: Literal["fourier", "kernel"] = "fourier",
) -> Embedding:
    """Build the levels and both chains of maps for a system, and check them.

    Args:
        system: The classical system.
        n_qubits: A total that the torus dimension divides, or one count for each dimension.
        p: The kernel's exponent, between 0 and 1.
        tau: The kernel's locality parameter, above 0.
        kernel: A kernel of your own, in place of the paper's with its p and tau.
        preparation: ``"exact"`` prepares the projected feature vector, with about 2**m CNOTs for a
            register of m qubits. ``"hadamard"`` flattens its magnitudes, and needs none. An
            attractor takes ``"hadamard"`` unless you name the other.
        qft: ``"unitary"``: a ``QFTGate`` on each register. ``"dynamic"``: the same outcomes from
            measurements that are fed forward, with no two-qubit gate.
        basis: ``"fourier"`` gives the paper's five levels. ``"kernel"`` learns 2**n_qubits
            functions from an attractor's samples, as :mod:`qecd.koopman` does. The five options
            above belong to the first.

    Examples:
        >>> model = embed(levels.TorusRotation([2 * np.pi]), n_qubits=7)
        >>> estimate = model.run(2.5, [0.0, 0.25], shots=None).estimate(np.sin)
        >>> estimate.mean.round(2).tolist(), estimate.exact.round(2).tolist()
        ([0.58, -0.77], [0.6, -0.8])
    """
    options = {"p": p, "tau": tau, "kernel": kernel, "preparation": preparation, "qft": qft}
    with unchecked():  # Embedding checks the whole diagram, and gives one report of it
        if choice("basis", basis, BASES) == "fourier":
            states = _fourier_ladder(as_system(system), n_qubits, **options)
        else:
            states = _kernel_ladder(system, n_qubits, options)
    return Embedding(states)


def _fourier_ladder(
    system: levels.ClassicalSystem,
    n_qubits: Any,
    *,
    p: Any,
    tau: Any,
    kernel: Any,
    preparation: Any,
    qft: Any,
) -> maps.Chain:
    preparation = geometry_of(system).preferred("preparation", preparation)
    choice("preparation", preparation, PREPARATIONS)
    choice("qft", qft, QFTS)
    statistical = levels.StatisticalLevel(system)
    rkhs = levels.RKHSQuantumSystem(system, p=p, tau=tau, kernel=kernel)
    matrices = levels.MatrixMechanics(rkhs, n_qubits)
    computer = levels.QuantumComputer(matrices)
    states = (
        maps.Dirac(system, statistical)
        >> maps.MeasureEmbedding(statistical, rkhs)
        >> maps.StateProjection(rkhs, matrices)
        >> maps.QubitEncoding(matrices, computer)
    )
    if preparation == "hadamard":
        states >>= maps.HadamardPreparation(computer)
    return states >> maps.QFT(computer, dynamic=qft == "dynamic")


def _kernel_ladder(attractor: Any, n_qubits: Any, options: dict[str, Any]) -> maps.Chain:
    for name, (default, reason) in _FOURIER_ONLY.items():
        if not np.array_equal(options[name], default):
            raise InputError(f'{name} does not go with basis="kernel": {reason}. Leave it out.')
    matrices = koopman.KoopmanMatrices(koopman.learn_basis(attractor, n_qubits))
    computer = levels.QuantumComputer(matrices)
    return (
        koopman.BumpMap(attractor, matrices)
        >> maps.QubitEncoding(matrices, computer)
        >> koopman.ChangeOfBasis(computer)
    )
