"""Qubits that wait: when they do, how the dynamic QFT avoids it, and where it is placed."""

import dense
import numpy as np
import pytest
from diagram import CIRCLE, TORUS
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import IfElseOp
from qiskit.quantum_info import Statevector
from qiskit.transpiler import InstructionProperties, Target
from qiskit_ibm_runtime.fake_provider import FakeJakartaV2

import qecd
from qecd.circuits.late_preparation import prepared_late
from qecd.circuits.parts import without_measurements
from qecd.circuits.timeline import timeline
from qecd.execution.chips.chip import Chip

SECONDS = {"measure": 1.5e-6, "if_else": 0.6e-6}


def dynamic(system, n_qubits):
    with qecd.unchecked():
        return qecd.embed(system, n_qubits, preparation="hadamard", qft="dynamic")


def waits(circuit, unit=1.0):
    """Each qubit's total delay between its first gate and its measurement."""
    totals, active = np.zeros(circuit.num_qubits), set()
    for step in circuit.data:
        qubit = circuit.find_bit(step.qubits[0]).index
        if step.name == "delay":
            totals[qubit] += unit * step.params[0] * (qubit in active)
        elif step.name == "measure":
            active.discard(qubit)
        elif step.name != "barrier":
            active.update(circuit.find_bit(q).index for q in step.qubits)
    return totals


def timed(circuit):
    return timeline(circuit, lambda name, qubits: SECONDS.get(name, 0.0))


def test_the_waits_of_a_static_circuit_are_those_of_qiskits_scheduler():
    device = FakeJakartaV2()
    compiled = transpile(qecd.embed(CIRCLE, 4).circuit(1, 0.3), device, seed_transpiler=1)
    ours = timeline(compiled, Chip(device.target).duration)
    theirs = transpile(compiled, device, optimization_level=0, scheduling_method="alap")
    assert waits(ours.circuit) == pytest.approx(waits(theirs, device.dt), abs=1e-12)
    assert waits(ours.circuit).max() > 1e-6
    assert ours.seconds == pytest.approx(compiled.estimate_duration(device.target))


def test_each_branch_costs_a_measurement_and_its_feed_forward():
    circuit, seconds = timed(dynamic(CIRCLE, 8).circuit(1, 0))
    assert waits(circuit) == pytest.approx(2.1e-6 * np.arange(8)[::-1])
    assert seconds == pytest.approx(7 * 2.1e-6 + 1.5e-6)


def test_a_device_may_state_its_own_feed_forward():
    silent, stating = Target(), Target()
    silent.add_instruction(IfElseOp, name="if_else")
    stating.add_instruction(IfElseOp, name="if_else")
    stating.update_instruction_properties("if_else", None, InstructionProperties(duration=2e-7))
    assert [Chip(t).duration("if_else", ()) for t in (silent, stating)] == [0.6e-6, 2e-7]


@pytest.mark.parametrize("n", [5, 12, 70])
def test_a_qubit_that_is_prepared_late_waits_four_steps_at_most(n):
    circuit, seconds = timed(prepared_late(dynamic(CIRCLE, n).circuit(1, 0)))
    steps = np.minimum(np.arange(n)[::-1], 4)
    assert waits(circuit) == pytest.approx(np.maximum(0, 2.1e-6 * steps - 1.5e-6))
    assert seconds == pytest.approx((n - 1) * 2.1e-6 + 1.5e-6)


@pytest.mark.parametrize(("widths", "most"), [((5, 3), 1e-12), ((9, 2), 0.01), ((2, 11), 0.012)])
def test_late_preparation_is_exact_up_to_five_qubits_and_close_beyond(widths, most, rng):
    model = dynamic(TORUS, widths)
    for x in rng.uniform(0, 2 * np.pi, (3, 2)):
        gates = without_measurements(prepared_late(model.circuit(x, 0)))
        ours = Statevector(gates).probabilities()
        exact = dense.probabilities(widths, x, flat=True).ravel()
        assert np.abs(ours - exact).sum() / 2 < 4 * most
        assert 1 - np.sqrt(ours * exact).sum() ** 2 < most


def test_other_circuits_are_left_as_they_are():
    otherwise = QuantumCircuit(2, 2)
    otherwise.measure(0, 0)
    with otherwise.if_test((0, 0)):
        otherwise.p(0.01, 1)
    entangled = qecd.embed(CIRCLE, 3, qft="dynamic").circuit(1, 0)
    for circuit in (otherwise, entangled):
        assert prepared_late(circuit) is circuit
