"""Qubits that wait: when they do, how the dynamic QFT avoids it, and where it is placed."""

import dense
import numpy as np
import pytest
from diagram import CIRCLE, TORUS, fits, histogram, torus
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import IfElseOp
from qiskit.quantum_info import Statevector
from qiskit.transpiler import InstructionProperties, QubitProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeJakartaV2

import qecd
from qecd.circuits.late_preparation import prepared_late
from qecd.circuits.parts import without_measurements
from qecd.circuits.size import timeline
from qecd.execution.backends import fake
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
def test_a_qubit_that_is_prepared_late_waits_three_steps_at_most(n):
    circuit, seconds = timed(prepared_late(dynamic(CIRCLE, n).circuit(1, 0)))
    steps = np.minimum(np.arange(n)[::-1], 3)
    assert waits(circuit) == pytest.approx(np.maximum(0, 2.1e-6 * steps - 1.5e-6))
    assert seconds == pytest.approx((n - 1) * 2.1e-6 + 1.5e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("widths", "most"), [((4, 3), 1e-12), ((9, 2), 0.04), ((2, 11), 0.048)])
def test_late_preparation_is_exact_up_to_four_qubits_and_close_beyond(widths, most, rng):
    model = dynamic(TORUS, widths)
    for x in rng.uniform(0, 2 * np.pi, (3, 2)):
        gates = without_measurements(prepared_late(model.circuit(x, 0)))
        ours = Statevector(gates).probabilities()
        exact = dense.probabilities(widths, x, flat=True).ravel()
        assert np.abs(ours - exact).sum() / 2 < 2 * most
        assert 1 - np.sqrt(ours * exact).sum() ** 2 < most


def test_other_circuits_are_left_as_they_are():
    otherwise = QuantumCircuit(2, 2)
    otherwise.measure(0, 0)
    with otherwise.if_test((0, 0)):
        otherwise.p(0.01, 1)
    entangled = qecd.embed(CIRCLE, 3, qft="dynamic").circuit(1, 0)
    for circuit in (otherwise, entangled):
        assert prepared_late(circuit) is circuit


def test_the_top_bits_get_the_qubits_that_dephase_least_and_the_models_circuit_stays():
    model, device = dynamic(CIRCLE, 12), FakeFez()
    before = model.circuit(1, 0)
    circuit = model.plan(1, 0, backend=device).pubs[0][0]
    measured = [step for step in circuit.data if step.name == "measure"]
    qubits = {
        circuit.find_bit(s.clbits[0]).index: circuit.find_bit(s.qubits[0]).index for s in measured
    }
    t2 = np.array([properties.t2 for properties in device.target.qubit_properties])
    assert min(t2[qubits[bit]] for bit in range(4, 12)) > np.quantile(t2, 0.75)
    assert model.circuit(1, 0) == before
    assert max(len(step.qubits) for step in before.data if step.name == "if_else") == 11


@pytest.mark.parametrize(("stated", "effective"), [(0.4e-6, 0.4e-6), (1e-3, 0.6e-6)])
def test_a_waiting_qubit_dephases_with_a_t2_of_at_most_twice_its_t1(stated, effective):
    """The device's only noise is the top bit's wait of 0.6 µs, which may turn it into a coin."""
    device = FakeJakartaV2()
    device.target.qubit_properties = [QubitProperties(t1=0.3e-6, t2=stated)] * device.num_qubits
    for name in ("sx", "x", "rz", "measure"):
        for qubits in device.target[name]:
            device.target.update_instruction_properties(name, qubits, InstructionProperties(0, 0))
    run = dynamic(CIRCLE, 2).run(0.3, 0, shots=100_000, backend=device, seed=1)
    ideal, coherence = dense.probabilities([2], 0.3, flat=True), np.exp(-0.6e-6 / effective)
    tossed = (ideal + np.roll(ideal, 2)) / 2
    assert fits(histogram(run), coherence * ideal + (1 - coherence) * tossed)


def with_waits_by_hand(circuit, device):
    """Qiskit schedules no branch. Each holds its qubits for a measurement and 0.6 µs."""
    if not circuit.has_control_flow_op():
        return transpile(circuit, device, optimization_level=0, scheduling_method="alap")
    timed, waiting = circuit.copy_empty_like(), set()
    measuring = device.target["measure"][0,].duration
    for step in circuit.data:
        if step.name == "if_else":
            for qubit in step.qubits:
                seconds = 0.6e-6 + measuring * (qubit in waiting)
                error = thermal_relaxation_error(*lifetimes(device, circuit, qubit), seconds)
                timed.append(error.to_instruction(), [qubit])
            waiting.update(step.qubits)
        timed.append(step)
    return timed


def lifetimes(device, circuit, qubit):
    properties = device.target.qubit_properties[circuit.find_bit(qubit).index]
    return properties.t1, min(properties.t2, 2 * properties.t1)


def counts_on_aer(circuit, device, shots):
    whole = AerSimulator.from_backend(device, seed_simulator=1)
    counts = whole.run(circuit, shots=shots).result().get_counts().int_outcomes()
    return np.array([counts.get(b, 0) for b in range(2**circuit.num_clbits)])


@pytest.mark.parametrize(
    ("widths", "qft"),
    [
        ((3,), "dynamic"),
        pytest.param((7,), "dynamic", marks=pytest.mark.slow),
        pytest.param((3, 2), "dynamic", marks=pytest.mark.slow),
        pytest.param((4,), "unitary", marks=pytest.mark.slow),
        pytest.param((2, 2), "unitary", marks=pytest.mark.slow),
    ],
)
def test_a_fake_device_agrees_with_aer_on_the_whole_device_with_the_waits(widths, qft):
    model = qecd.embed(torus(len(widths)), widths, preparation="hadamard", qft=qft)
    x, device = [1.0, 2.5][: len(widths)], FakeJakartaV2()
    ours = histogram(model.run(x, 0.4, shots=10**9, backend=device, seed=1)).ravel() / 10**9
    ((circuit, values, _),) = model.plan(x, 0.4, backend=device).pubs
    bound = circuit.assign_parameters(values[0])
    assert fits(counts_on_aer(with_waits_by_hand(bound, device), device, 20_000), ours)
    if widths != (2, 2):  # where there is too little waiting to tell
        assert not fits(counts_on_aer(bound, device, 20_000), ours)


@pytest.mark.slow
@pytest.mark.parametrize("preparation", ["hadamard", "exact"])
def test_the_three_ways_to_simulate_noise_agree(preparation, monkeypatch):
    model = qecd.embed(CIRCLE, 4, preparation=preparation, qft="dynamic")

    def counts(shots):
        return histogram(model.run(2.5, 0.4, shots=shots, backend="fake_jakarta", seed=1))

    usual = counts(10**12) / 10**12
    monkeypatch.setattr(fake.BlochSampler, "serves", lambda circuit: False)
    assert counts(10**12) / 10**12 == pytest.approx(usual, abs=3e-6)
    monkeypatch.setattr(fake, "_DENSITY_MATRIX_QUBITS", 0)  # as for a wide circuit
    assert fits(counts(10_000), usual)
    assert not fits(counts(10_000), model.probabilities(2.5, 0.4))


def test_each_of_70_bits_is_right_when_the_noise_is_taken_away():
    device = FakeFez()
    for name in ("sx", "x", "measure"):
        for site in device.target[name]:
            device.target.update_instruction_properties(name, site, InstructionProperties(0.0, 0.0))
    device.target.qubit_properties = [QubitProperties(t1=1e9, t2=1e9)] * device.num_qubits
    model = dynamic(TORUS, (70, 3))
    noisy, ideal = (
        model.run((1, 2.5), [0.3, 7], shots=500, backend=b, seed=1) for b in (device, "analytic")
    )
    for i in (0, 1):
        assert max(noisy.counts(i), key=noisy.counts(i).get) == max(
            ideal.counts(i), key=ideal.counts(i).get
        )


@pytest.mark.parametrize("n", [5, 20, pytest.param(100, marks=pytest.mark.slow)])
def test_the_calibrated_error_stays_small_with_the_waits(n):
    options = {"shots": 2**14, "backend": "fake_fez", "readout": "calibrated", "seed": 1}
    times = np.linspace(0, 1, 51)
    estimate = dynamic(CIRCLE, n).run(0, times, **options).estimate(np.sin)
    errors = estimate.mean - np.sin(2 * np.pi * times)
    assert np.sqrt(np.mean(errors**2)) < 0.01
    assert np.abs(errors / estimate.stderr).max() < 4


def test_a_hopeless_circuit_is_warned_of_and_a_wide_dynamic_one_is_not():
    with qecd.unchecked():
        exact, flat = qecd.embed(CIRCLE, 9), qecd.embed(CIRCLE, 24, preparation="hadamard")
    with pytest.warns(
        qecd.NoiseWarning, match='Use preparation="hadamard" with qft="dynamic", or'
    ) as caught:
        exact.plan(0, 0, backend="fake_fez")
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(qecd.NoiseWarning, match=r'chance of 0\.000.*Use qft="dynamic", or'):
        flat.plan(0, 0, backend="fake_fez")
    dynamic(CIRCLE, 100).plan(0, 0, backend="fake_fez")
