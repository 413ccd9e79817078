"""Bad input gets an error that names the argument and the remedy."""

import functools
import math

import numpy as np
import pytest
from diagram import CIRCLE, TORUS, Oscillator, chains
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

import qecd
from qecd import Observable, embed
from qecd.algebra import Kernel, walsh_function, walsh_transform
from qecd.levels import (
    Haar,
    MatrixMechanics,
    Mixture,
    RegisterState,
    State,
    TorusRotation,
    VonMises,
)
from qecd.maps import Preparation

X = (1.0, 2.5)


@functools.cache
def model(n=4, preparation="exact"):
    with qecd.unchecked():
        return embed(TORUS, n, preparation=preparation)


def estimate(f):
    return model().run(X, 0, shots=None).estimate(f)


def with_indices(sequence):
    return chains(2, matrix_level=type("Own", (MatrixMechanics,), {"indices": lambda *_: sequence}))


def with_magnitudes(values):
    with qecd.unchecked():
        own = type("Own", (Preparation,), {"magnitudes": lambda *_: values})
        return chains(2, preparation=own)[0](1.0)


INVALID = [
    (lambda: embed(TORUS, 7), "n_qubits = 7 is not a multiple.*Use 8"),
    (lambda: embed(TORUS, [3, 3, 3]), "n_qubits lists 3.*one count for each"),
    (lambda: embed(TORUS, [3, 0]), "n_qubits.*at least 1"),
    (lambda: embed(CIRCLE, 2.5), "n_qubits must be a whole number"),
    (lambda: embed(CIRCLE, True), "n_qubits must be a whole number"),
    (lambda: embed(CIRCLE, "3"), "n_qubits must be a whole number"),
    (lambda: embed(CIRCLE, math.nan), "n_qubits must be a whole number"),
    (lambda: embed(CIRCLE, 3, p=0), "p must lie strictly between 0 and 1"),
    (lambda: embed(CIRCLE, 3, p=1), "p must lie strictly between 0 and 1"),
    (lambda: embed(CIRCLE, 3, p=math.nan), "p must be finite"),
    (lambda: embed(CIRCLE, 3, tau=0), "tau must be positive"),
    (lambda: embed(CIRCLE, 3, tau=-1), "tau must be positive"),
    (lambda: embed(CIRCLE, 3, tau=1e5), "tau .* at most 10,000"),
    (lambda: embed(CIRCLE, 3, tau=math.inf), "tau must be finite"),
    (lambda: embed(CIRCLE, 3, preparation="h"), "preparation must be 'exact' or 'hadamard'"),
    (lambda: embed(CIRCLE, 3, qft="fast"), "qft must be 'unitary' or 'dynamic'"),
    (lambda: embed([1.0], 3), "system must be a ClassicalSystem, such as TorusRotation"),
    (lambda: embed(Oscillator, 3), "system must be a ClassicalSystem"),
    (lambda: embed(Oscillator(math.nan), 3), "frequencies must be finite"),
    (lambda: TorusRotation([]), "frequencies is empty"),
    (lambda: TorusRotation([1, math.inf]), "frequencies must be finite"),
    (lambda: TorusRotation([1j]), "frequencies must be made of real numbers"),
    (lambda: TorusRotation(["1"]), "frequencies must be made of real numbers"),
    (lambda: TorusRotation([[1, 2], [3]]), "frequencies must be made of real numbers"),
    (lambda: model().circuit(1.0, 0), "x must have length 2.*theta1, theta2"),
    (lambda: model().run([1, 2, 3], [0]), "x must have length 2"),
    (lambda: model().probabilities([1, math.nan], 0), "x must be finite"),
    (lambda: model().probabilities(None, 0), "x must be made of real numbers"),
    (lambda: model().circuit("1,2", 0), "x must be made of real numbers"),
    (lambda: model().circuit(X, math.inf), "t must be finite"),
    (lambda: model().circuit(X, [0, 1]), "t must be a single number"),
    (lambda: model().circuit(Haar(), 0), "mixed state.*Give one point"),
    (lambda: model().run(X, []), "times is empty. Give at least one"),
    (lambda: model().run(X, [0, math.nan]), "times must be finite"),
    (lambda: model().run(X, [[0, 1]]), "times must be a flat list"),
    (lambda: model().run(X, 0, shots=0), "shots must be a whole number, at least 1"),
    (lambda: model().run(X, 0, shots=-5), "shots must be a whole number, at least 1"),
    (lambda: model().run(X, 0, shots=1.5), "shots must be a whole number"),
    (lambda: model().run(X, 0, shots=math.inf), "shots must be a whole number"),
    (lambda: model().run(X, 0, seed=-1), "seed must be a whole number, at least 0"),
    (lambda: model().run(X, 0, backend="qpu"), "backend must be 'aer'"),
    (lambda: model().run(X, 0, readout="best"), "readout must be 'plain'"),
    (lambda: model().run(X, 0).counts(1), "i must be a position in times"),
    (lambda: model().run(X, 0, shots=None).counts(0), "no counts. Use model.probabilities"),
    (lambda: model().ideal_measurement("theta1", X, []), "times is empty"),
    (lambda: model().error_budget("theta1", X, 0, shots=0), "shots must be"),
    (lambda: model().spectrum("exp(i theta1)"), r"f must be real.*re\(...\)"),
    (lambda: estimate("sin(phi)"), "'phi' is unknown.*Use theta1, theta2"),
    (lambda: estimate("1 / sin(theta1)"), r"not finite at the angles \[0.0, 0.0\]"),
    (lambda: estimate(np.sin), "one array for each coordinate: theta1, theta2"),
    (lambda: estimate(lambda x: x), "one array for each coordinate"),
    (lambda: estimate(lambda x, y: math.sin(x)), "cannot take arrays.*np.sin"),
    (lambda: estimate(lambda x, y: (x, y)), "one number for each point"),
    (lambda: estimate(lambda x, y: None), "one number for each point"),
    (lambda: estimate(3), "must be a formula in theta1, theta2"),
    (lambda: estimate(Observable.from_modes({1: 1})), r"1 angle\(s\), but the torus has 2"),
    (lambda: Observable.from_modes({}), "modes must map wavevectors"),
    (lambda: Observable.from_modes({0.5: 1}), "must hold integers"),
    (lambda: Observable.from_modes({(1, 0): 1, 1: 1}), "must have length 2"),
    (lambda: Observable.from_modes({1: math.nan}), "finite numbers"),
    (lambda: VonMises(X, -1), "concentration must not be negative"),
    (lambda: model().probabilities(VonMises(X, [1, 2, 3]), 0), "one for each of the 2 angles"),
    (lambda: Mixture([]), "components must list"),
    (lambda: Mixture([X, X], [1, -1]), "weights must not be negative"),
    (lambda: Mixture([X, X], [1]), "weights must have length 2"),
    (lambda: chains(3)[0].circuit(Haar(), 0), "Start it with Dirac >> MeasureEmbedding"),
    (lambda: chains(1, hamiltonian=SparsePauliOp("X")), "hamiltonian must be diagonal"),
    (lambda: chains(1, hamiltonian=SparsePauliOp("Z", 1j)), "real coefficients"),
    (lambda: chains(2, hamiltonian=SparsePauliOp("Z")), "all 2 qubits"),
    (lambda: chains(1, hamiltonian=np.eye(2)), "must be a SparsePauliOp"),
    (lambda: with_indices([1, 2, 3]), "sequence of 4 integers"),
    (lambda: with_indices([1, 2, 3, 3]), "must not repeat"),
    (lambda: with_indices([1, 2, 3, 4.5]), "must be integers"),
    (lambda: with_indices(range(4)), "leave out 0"),
    (lambda: with_magnitudes([1, 2]), "one number or 4"),
    (lambda: with_magnitudes([1, 1, 1, -1]), "none negative"),
    (lambda: with_magnitudes(0), "not all zero"),
    (lambda: RegisterState.basis(4, 0).relabel(lambda a: a // 2, lambda b: 2 * b), "permutation"),
    (lambda: State.from_matrix(np.eye(2)), "trace 1"),
    (lambda: model().states[1:](Haar()).to_vector(), "no state vector"),
    (lambda: walsh_transform([1, 2, 3]), "must be 2, 4, 8"),
    (lambda: Kernel(2)([1, 2, 3], [1, 2]), r"x must have shape \(..., 2\)"),
]

TOO_LARGE = [
    (lambda: embed(CIRCLE, 10**9), "n_qubits of a register must be at most 1,024"),
    (lambda: TorusRotation(np.ones(100)), "number of frequencies must be at most 32"),
    (lambda: model(80).circuit(X, 0), 'Exact preparation .* 40 qubits.*preparation="hadamard"'),
    (lambda: model(34).run(X, 0), "limit is 16 qubits a register"),
    (lambda: model(80, "hadamard").run(X, 0), '"aer" holds up to 24 .*backend="analytic"'),
    (
        lambda: model(40, "hadamard").run(X, 0, shots=None),
        "too many to keep. Use a number of shots",
    ),
    (lambda: model(42, "hadamard").circuit(X, Parameter("t")), "Give t as a number"),
    (lambda: model(26).probabilities(X, 0), "dense array on 26 qubits.*smaller n_qubits"),
    (lambda: model(14).states(X).to_matrix(), "dense matrix on 14 qubits.*smaller n_qubits"),
    (lambda: model(200).observables("sin(theta1)").to_matrix(), "dense matrix on 200 qubits"),
    (lambda: model(80).spectrum("sin(theta1)"), "dense matrix on 80 qubits"),
    (lambda: model(80).ideal_measurement("sin(theta1)", X, 0), "dense matrix on 80 qubits"),
    (lambda: model().states[:2](X).to_matrix(), "infinitely many dimensions.*Project first"),
    (lambda: model().run(X, range(10**12)), "times has more than 1,000,000"),
    (lambda: model().run(X, 0, shots=1e30), "shots must be at most"),
    (lambda: walsh_function(1, 40), "n_qubits must be at most 24"),
]


@pytest.mark.parametrize(("attempt", "message"), INVALID, ids=[text for _, text in INVALID])
def test_invalid(attempt, message):
    with pytest.raises(qecd.InputError, match=message) as caught:
        attempt()
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(("attempt", "message"), TOO_LARGE, ids=[text for _, text in TOO_LARGE])
def test_too_large(attempt, message):
    with pytest.raises(qecd.TooLargeError, match=message):
        attempt()
