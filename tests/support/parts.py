"""A student's own parts, written as the manual says. Only public names are used."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.synthesis import synth_qft_full

import qecd


class Sobolev(qecd.algebra.Kernel):
    def __init__(self, dimension, order=1):
        super().__init__(dimension)
        self.order = order

    def log_weight(self, j):
        return -self.order * np.log1p(j**2) / 2


class RoughQFT(qecd.maps.QFT):
    approximate = True

    def __init__(self, computer, degree=1, inverse=False):
        super().__init__(computer)
        self.degree, self.inverse = degree, inverse

    def gates(self):
        circuit = QuantumCircuit(0)
        for width in self.source.widths:
            register = synth_qft_full(width, approximation_degree=self.degree, inverse=self.inverse)
            circuit = circuit.tensor(register)
        return circuit


class ByRotations(qecd.maps.HadamardPreparation):
    def __init__(self, computer, angle=np.pi / 2):
        super().__init__(computer)
        self.angle = angle

    def magnitude_gates(self, indices):
        circuit = QuantumCircuit(indices.size.bit_length() - 1)
        circuit.ry(self.angle, circuit.qubits)
        return circuit


class CircularMean(qecd.Readout):
    def estimate(self, f, sample):
        return f(*np.angle(sample.weights @ np.exp(1j * sample.angles)))
