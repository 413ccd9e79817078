"""The five levels and both chains, with any part replaced. Only public names are used."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy import stats

import qecd
from qecd.levels import (
    ClassicalSystem,
    MatrixMechanics,
    QuantumComputer,
    RKHSQuantumSystem,
    TorusRotation,
)
from qecd.maps import (
    QFT,
    FeatureMap,
    ObservableMap,
    ObservableProjection,
    QubitEncoding,
    StateProjection,
)

CIRCLE = TorusRotation([2 * np.pi])
TORUS = TorusRotation([3 * np.sqrt(2) * np.pi, 2 * np.pi])


def torus(dimension):
    return TorusRotation([1.3, -0.7, 2.9, 0.4][:dimension])


def chains(
    n_qubits,
    *,
    system=CIRCLE,
    feature=FeatureMap,
    observable=ObservableMap,
    projection=StateProjection,
    matrix_level=MatrixMechanics,
    hamiltonian=None,
    encoding=QubitEncoding,
    preparation=None,
    qft=QFT,
    **kernel,
):
    rkhs = RKHSQuantumSystem(system, **kernel)
    matrices = matrix_level(rkhs, n_qubits)
    computer = QuantumComputer(matrices, hamiltonian=hamiltonian)
    encode, transform = encoding(matrices, computer), qft(computer)
    states = feature(system, rkhs) >> projection(rkhs, matrices) >> encode
    if preparation:
        states >>= preparation(computer)
    observables = observable(system, rkhs) >> ObservableProjection(rkhs, matrices) >> encode
    return states >> transform, observables >> transform


def model(n_qubits, **parts):
    return qecd.Embedding(*chains(n_qubits, **parts))


def circle_hamiltonian(n, *, half=0.5, gray=False):
    """The closed form for CIRCLE. In a Gray code, a digit is the parity of the top qubits."""
    sizes = [2.0 ** (q - 1) + (half if q == n - 1 else 0) for q in range(n)]
    qubits = [list(range(q, n if gray else q + 1)) for q in range(n)]
    terms = [("Z" * len(on), on, -2 * np.pi * h) for on, h in zip(qubits, sizes, strict=True)]
    return SparsePauliOp.from_sparse_list(terms, n)


def to_gray(a):
    return a ^ (a >> 1)


def from_gray(b):
    return b ^ from_gray(b >> 1) if b.any() else b


class GrayEncoding(QubitEncoding):
    def apply(self, value):
        return value.map_registers(lambda _, factor: factor.relabel(to_gray, from_gray))


class ShiftedFeatureMap(FeatureMap):
    def apply(self, x):
        return super().apply(x + 0.3)


class Oscillator(ClassicalSystem):
    """q'' = -ω²q at amplitude 2, with a plain __init__."""

    coordinates = ("q", "p")

    def __init__(self, omega=1.3, claimed=None):
        self.omega = omega
        self.frequencies = [claimed or omega]

    def to_angles(self, state):
        return np.arctan2(-state[..., 1:] / self.omega, state[..., :1])

    def from_angles(self, angles):
        return 2 * np.concatenate([np.cos(angles), -self.omega * np.sin(angles)], axis=-1)

    def flow(self, state, t):
        c, s = np.cos(self.omega * t), np.sin(self.omega * t)
        return np.array([[c, s / self.omega], [-self.omega * s, c]]) @ state


def all_counts(run):
    shifts = range(len(run.shifts))
    return [run.counts(i, shift=k) for i in range(len(run.times)) for k in shifts]


def histogram(run, i=0, **shift):
    counts = np.zeros(run.shape)
    for outcome, count in run.counts(i, **shift).items():
        counts[outcome] = count
    return counts


def fits(counts, probabilities):
    """Tell whether counts could have come from this distribution. Rare outcomes are pooled."""
    seen, expected = counts.ravel(), counts.sum() * probabilities.ravel()
    rare = expected < max(5, 1.0001 * expected.min())
    seen, expected = ([*values[~rare], values[rare].sum()] for values in (seen, expected))
    return stats.chisquare(seen, expected).pvalue > 1e-3


def measured_distribution(circuit):
    """Return the exact distribution of the classical bits, wherever their qubits were routed."""
    measured = {
        circuit.find_bit(step.clbits[0]).index: circuit.find_bit(step.qubits[0]).index
        for step in circuit.data
        if step.name == "measure"
    }
    state = Statevector(circuit.remove_final_measurements(inplace=False))
    return state.probabilities([measured[bit] for bit in range(circuit.num_clbits)])
