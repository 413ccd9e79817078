"""The ladders that ``embed`` builds."""

from collections.abc import Sequence
from typing import Any, Literal

from qecd import levels, maps
from qecd._util.validation import Default, choice
from qecd.checks.report import unchecked
from qecd.embedding.model import Embedding
from qecd.levels.classical import as_system
from qecd.levels.hooks import preferred

PREPARATIONS = ("exact", "hadamard")
QFTS = ("unitary", "dynamic")
_EXACT: Any = Default("exact")


def embed(
    system: levels.ClassicalSystem,
    n_qubits: int | Sequence[int],
    *,
    p: float = 0.25,
    tau: float = 0.25,
    preparation: Literal["exact", "hadamard"] = _EXACT,
    qft: Literal["unitary", "dynamic"] = "unitary",
) -> Embedding:
    """Build the paper's five levels and both chains of maps for a system, and check them.

    Args:
        system: The classical system.
        n_qubits: A total that the torus dimension divides, or one count for each dimension.
        p: The kernel's exponent, between 0 and 1.
        tau: The kernel's locality parameter, above 0.
        preparation: ``"exact"`` prepares the projected feature vector, with about 2**m CNOTs for a
            register of m qubits. ``"hadamard"`` flattens its magnitudes, and needs none. An
            attractor takes ``"hadamard"`` unless you name the other.
        qft: ``"unitary"``: a ``QFTGate`` on each register. ``"dynamic"``: the same outcomes from
            measurements that are fed forward, with no two-qubit gate.

    Examples:
        >>> model = embed(levels.TorusRotation([2 * np.pi]), n_qubits=7)
        >>> estimate = model.run(2.5, [0.0, 0.25], shots=None).estimate(np.sin)
        >>> estimate.mean.round(2).tolist(), estimate.exact.round(2).tolist()
        ([0.58, -0.77], [0.6, -0.8])
    """
    preparation = preferred(as_system(system), "preparation", preparation)
    choice("preparation", preparation, PREPARATIONS)
    choice("qft", qft, QFTS)
    statistical = levels.StatisticalLevel(system)
    rkhs = levels.RKHSQuantumSystem(system, p=p, tau=tau)
    matrices = levels.MatrixMechanics(rkhs, n_qubits)
    computer = levels.QuantumComputer(matrices)
    encoding = maps.QubitEncoding(matrices, computer)
    fourier = maps.QFT(computer, dynamic=qft == "dynamic")

    with unchecked():  # Embedding checks the whole diagram, and gives one report of it
        states = (
            maps.Dirac(system, statistical)
            >> maps.MeasureEmbedding(statistical, rkhs)
            >> maps.StateProjection(rkhs, matrices)
            >> encoding
        )
        if preparation == "hadamard":
            states >>= maps.HadamardPreparation(computer)
        observables = maps.ObservableMap(system, rkhs) >> maps.ObservableProjection(rkhs, matrices)
        states, observables = states >> fourier, observables >> encoding >> fourier
    return Embedding(states, observables)
