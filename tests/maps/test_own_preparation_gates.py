"""A preparation's own gates go into the circuit, and are held to its magnitudes."""

import dense
import numpy as np
import pytest
from diagram import CIRCLE, TORUS, measured_distribution, model
from parts import ByRotations
from qiskit import QuantumCircuit

import qecd
from qecd.maps import QFT, HadamardPreparation, Preparation


class Tilted(Preparation):
    """Each qubit is (2|0⟩ + |1⟩) / √5, but for the top one, which is |+⟩."""

    def magnitudes(self, indices):
        return [0.5 ** (a % (len(indices) // 2)).bit_count() for a in range(len(indices))]

    def magnitude_gates(self, indices):
        circuit = QuantumCircuit(len(indices).bit_length() - 1)
        circuit.ry(2 * np.arctan(0.5), circuit.qubits[:-1])
        circuit.h(-1)
        return circuit


def test_the_circuit_has_these_gates_on_each_register():
    embedding = model((3, 2), system=TORUS, preparation=Tilted)
    circuit = embedding.circuit([2.5, 1.0])
    assert (circuit.count_ops()["ry"], circuit.count_ops()["h"]) == (3, 2)
    magnitudes = np.kron([1, 0.5, 0.5, 0.25] * 2, [1, 0.5] * 2)
    vector = magnitudes * np.exp(-1j * dense.indices((3, 2)) @ [2.5, 1.0])
    expected = np.abs(dense.qft((3, 2)) @ vector / np.linalg.norm(vector)) ** 2
    assert measured_distribution(circuit) == pytest.approx(expected, abs=1e-12)
    run = embedding.run([2.5, 1.0], [0], shots=None, readout="debiased")
    assert run.estimate("sin(theta1 - theta2)").mean == pytest.approx(np.sin(1.5))


@pytest.mark.parametrize("n", [4, 30])
def test_gates_that_miss_by_a_hundredth_fail_at_any_width(n):
    with qecd.unchecked():
        computer = qecd.embed(CIRCLE, n, preparation="hadamard").computer
    verdicts = [ByRotations(computer, np.pi / 2 * k).check()[-1] for k in (1, 1.01, -1)]
    assert "prepare its magnitudes" in verdicts[0].name
    assert [check.status for check in verdicts] == ["passed", "failed", "failed"]


def _with(change, width=3, bits=0):
    circuit = QuantumCircuit(width, bits)
    change(circuit)
    return circuit


@pytest.mark.parametrize(
    ("gates", "message"),
    [
        (_with(lambda c: c.h(0), width=4), "that is 3 qubits"),
        (_with(lambda c: c.h(0), bits=3), "with no bits"),
        (_with(lambda c: c.initialize(np.ones(8), normalize=True)), "prepare_state in place of"),
        ("h", "must return a QuantumCircuit"),
    ],
)
def test_gates_that_cannot_serve_are_refused(gates, message):
    mine = type("Mine", (HadamardPreparation,), {"magnitude_gates": lambda *_: gates})
    with pytest.raises(qecd.CommutationError, match=message):
        model(3, preparation=mine)


def test_qiskits_own_preparation_serves():
    gates = _with(lambda c: c.prepare_state(np.ones(8), normalize=True))
    mine = type("Mine", (HadamardPreparation,), {"magnitude_gates": lambda *_: gates})
    run = model(3, preparation=mine).run(2.5, [0], shots=None, readout="debiased")
    assert run.estimate(np.sin).mean == pytest.approx(np.sin(2.5))


def test_gates_are_never_ignored():
    mine = type("Mine", (HadamardPreparation,), {"gates": lambda _: _with(lambda c: c.h(range(3)))})
    with pytest.raises(qecd.CommutationError, match=r"Give it magnitude_gates"):
        model(3, preparation=mine)
    usual = model(3, preparation=Tilted)
    buried = usual.states[:-1] >> HadamardPreparation(usual.computer) >> QFT(usual.computer)
    with pytest.raises(qecd.CommutationError, match="must come last"):
        qecd.Embedding(buried)
