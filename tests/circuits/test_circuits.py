"""The emitted circuits, run by Qiskit's own simulators."""

import dense
import mpmath
import numpy as np
import pytest
from diagram import (
    CIRCLE,
    TORUS,
    GrayEncoding,
    chains,
    circle_hamiltonian,
    from_gray,
    measured_distribution,
    to_gray,
    torus,
)
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.utils import validate_isa_circuits

import qecd
from qecd.algebra import WalshExpansion
from qecd.maps import HadamardPreparation, QubitEncoding

X = np.array([1.0, 2.5, 4.2])


def before(circuit, stop):
    """Return the gates before the first instruction with this name, without barriers."""
    names = [step.name for step in circuit.data]
    steps = [step for step in circuit.data[: names.index(stop)] if step.name != "barrier"]
    return QuantumCircuit.from_instructions(steps, qubits=circuit.qubits)


@pytest.mark.parametrize("widths", [(1,), (4,), (3, 2), (1, 4), (2, 1, 3)], ids=str)
@pytest.mark.parametrize("preparation", ["exact", "hadamard"])
def test_distribution_at_every_transpiler_level(widths, preparation):
    system, x, n = torus(len(widths)), X[: len(widths)], sum(widths)
    model = qecd.embed(system, widths, preparation=preparation)
    later = x + 0.94 * np.array(system.frequencies)
    probabilities = model.probabilities(x, 0.94)
    flat = preparation == "hadamard"
    assert probabilities == pytest.approx(dense.probabilities(widths, later, flat=flat), abs=1e-13)

    line = GenericBackendV2(n + 1, coupling_map=CouplingMap.from_line(n + 1), seed=1)
    for level in range(4):
        compiled = transpile(
            model.circuit(x, 0.94), line, optimization_level=level, seed_transpiler=1
        )
        assert measured_distribution(compiled) == pytest.approx(probabilities.ravel(), abs=1e-9)


def test_sampled_bit_strings_put_the_first_dimension_first():
    model = qecd.embed(TORUS, (4, 3))
    simulator = AerSimulator(seed_simulator=1)
    counts = simulator.run(transpile(model.circuit(X[:2], 0.3), simulator)).result().get_counts()
    bits, probabilities = max(counts, key=counts.get), model.probabilities(X[:2], 0.3)
    assert probabilities[int(bits[:4], 2), int(bits[4:], 2)] == probabilities.max()


def test_transpiles_for_an_ibm_device():
    model, device = qecd.embed(CIRCLE, 3), FakeManilaV2()
    compiled = transpile(model.circuit(2.5, 0.94), device, seed_transpiler=1)
    validate_isa_circuits([compiled], device.target)
    assert measured_distribution(compiled) == pytest.approx(
        model.probabilities(2.5, 0.94), abs=1e-9
    )


@pytest.mark.parametrize("n", [(1, 1), (5, 3), (30, 30)], ids=str)
def test_a_hadamard_circuit_is_shallow_before_the_qft(n):
    circuit = qecd.embed(TORUS, n, preparation="hadamard").circuit(X[:2], 0.3)
    gates = before(circuit, "qft")
    assert gates.depth() == 3
    assert gates.count_ops() == {"h": sum(n), "rz": 2 * sum(n)}
    assert circuit.count_ops()["qft"] == 2


def test_the_stages_are_visible():
    drawing = str(qecd.embed(CIRCLE, 3).circuit(2.5, 0.94).draw("text", fold=-1))
    positions = [min(line.find(word) for line in drawing.splitlines() if word in line)
                 for word in ("magnitudes", "prepared", "evolved", "Qft", "M")]  # fmt: skip
    assert positions == sorted(positions)


@pytest.mark.parametrize(
    ("m", "p", "tau"),
    [(m, p, tau) for m in (2, 7) for p in (0.1, 0.5, 0.9) for tau in (1e-9, 0.001, 1, 1000)]
    + [(12, 0.25, 0.25), (12, 0.9, 10), (12, 0.1, 0.001)],
)
def test_exact_preparation_synthesizes(m, p, tau):
    with qecd.unchecked():
        circuit = qecd.embed(CIRCLE, m, p=p, tau=tau).circuit(2.5, 0)
    gates = transpile(
        before(circuit, "barrier"), basis_gates=["cx", "rz", "sx"], optimization_level=1
    )
    assert gates.count_ops().get("cx", 0) <= 2**m - 2
    gates.save_statevector()
    vector = AerSimulator().run(gates).result().get_statevector().data
    j = dense.indices([m])[:, 0]
    expected = np.exp(-tau * (np.abs(j) ** p - 1) / 2 - 2.5j * j)
    assert abs(np.vdot(vector, expected)) / np.linalg.norm(expected) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("preparation", ["exact", "hadamard"])
def test_openqasm_round_trip(preparation):
    model = qecd.embed(torus(3), (3, 2, 3), preparation=preparation)
    expected = model.probabilities(X, 0.3).ravel()
    bound = qasm3.loads(qasm3.dumps(model.circuit(X, 0.3)))
    assert measured_distribution(bound) == pytest.approx(expected, abs=1e-9)
    free = qasm3.loads(qasm3.dumps(model.circuit(X, Parameter("time"))))
    assert measured_distribution(free.assign_parameters([0.3])) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("frequencies", [[1.3, -0.7], [0.0, 0.0]], ids=str)
def test_time_as_a_parameter(frequencies):
    model, t = qecd.embed(qecd.levels.TorusRotation(frequencies), 4), Parameter("t")
    circuit = model.circuit(X[:2], t).assign_parameters({t: 1.7})
    assert measured_distribution(circuit) == pytest.approx(model.probabilities(X[:2], 1.7).ravel())


@pytest.mark.parametrize("preparation", [None, HadamardPreparation])
def test_a_gray_code_gives_cnots_and_a_tree_of_phases(preparation):
    parts = {"encoding": GrayEncoding, "hamiltonian": circle_hamiltonian(4, gray=True)}
    states, _ = chains(4, preparation=preparation, **parts)
    circuit = states.circuit(2.5, t=0.2)
    assert circuit.count_ops()["cx"] == 2 * 3  # Z3, Z3 Z2, ... differ by one qubit each
    assert ("h" in circuit.count_ops()) == bool(preparation)
    vector = dense.feature_vector([4], 2.5 + 0.4 * np.pi, flat=bool(preparation))
    expected = np.abs(dense.qft([4]) @ vector[from_gray(np.arange(16))]) ** 2
    assert measured_distribution(circuit) == pytest.approx(expected)
    assert measured_distribution(qasm3.loads(qasm3.dumps(circuit))) == pytest.approx(expected)


@pytest.mark.parametrize("n_qubits", [1, 2, 3, 6, 10])
@pytest.mark.parametrize("share_of_terms", [1, 0.3])
def test_any_diagonal_evolution_takes_fewer_cnots_than_it_has_entries(n_qubits, share_of_terms):
    rng = np.random.default_rng(n_qubits)
    terms = WalshExpansion.from_diagonal(rng.normal(size=2**n_qubits)).terms
    walsh = WalshExpansion(n_qubits, tuple(t for t in terms if rng.random() < share_of_terms))
    with qecd.unchecked():
        states, _ = chains(n_qubits, hamiltonian=walsh, preparation=HadamardPreparation)
    circuit = states[:-1].circuit(2.5, t=0.7).remove_final_measurements(inplace=False)
    assert circuit.count_ops().get("cx", 0) <= 2**n_qubits - 2
    energies = walsh.to_operator().to_matrix(sparse=True).diagonal() if walsh.terms else 0
    expected = np.exp(-0.7j * energies) * dense.feature_vector([n_qubits], 2.5, flat=True)
    assert abs(np.vdot(expected, Statevector(circuit).data)) == pytest.approx(1, abs=1e-12)


def test_an_encoding_that_mixes_the_registers():
    class GlobalGray(QubitEncoding):
        def apply(self, value):
            return value.joined().map_registers(lambda _, f: f.relabel(to_gray, from_gray))

    order = from_gray(np.arange(32))
    energies = WalshExpansion.from_diagonal((dense.indices([2, 3]) @ TORUS.frequencies)[order])
    parts = {"system": TORUS, "encoding": GlobalGray, "hamiltonian": energies.to_operator()}
    states, observables = chains((2, 3), **parts)
    assert qecd.Embedding(states[:-1], observables[:-1]).check().ok

    vector = dense.feature_vector([2, 3], X[:2] + 0.2 * np.array(TORUS.frequencies))[order]
    expected = np.abs(dense.qft([2, 3]) @ vector) ** 2
    assert measured_distribution(states.circuit(X[:2], t=0.2)) == pytest.approx(expected)
    with qecd.unchecked():
        run = qecd.Embedding(states, observables).run(X[:2], [0.2], shots=None)
    assert run.estimate("theta1").mean == pytest.approx([expected @ dense.grid([2, 3])[0].ravel()])


@pytest.fixture(scope="module")
def hundred_qubits():
    return qecd.embed(CIRCLE, 100, preparation="hadamard")


def test_every_angle_of_a_hundred_qubits_against_mpmath(hundred_qubits):
    phases = np.zeros(100)
    circuit = hundred_qubits.circuit(2.5, 0.94)
    for step in circuit.data:
        if step.name == "rz":
            phases[circuit.find_bit(step.qubits[0]).index] += step.params[0]
    with mpmath.workprec(400):
        y = mpmath.mpf(2.5) + mpmath.mpf(2 * np.pi) * mpmath.mpf(0.94)
        expected = [complex(mpmath.expj(-y * (2**q + (q == 99)))) for q in range(100)]
    assert np.exp(1j * phases) == pytest.approx(expected, abs=1e-13)


def test_a_hundred_qubits_are_checked_where_no_dense_array_is_needed(hundred_qubits):
    passed = {check.equation for check in hundred_qubits.check() if check.status == "passed"}
    assert passed - {""} == {f"({n})" for n in (12, 33, 35, 37, 42, 45, 48, 68, 70, 73, 74, 78)}


def test_a_wide_matrix_of_ones_own_is_still_broken_up(monkeypatch):
    class AsMatrix(qecd.maps.QFT):
        def gates(self):
            circuit = QuantumCircuit(3)
            circuit.unitary(dense.qft([3]), range(3))
            return circuit

    monkeypatch.setattr("qecd.circuits.parts.MAX_SYNTHESIS_QUBITS", 2)
    ((circuit, *_),) = qecd.Embedding(*chains(3, qft=AsMatrix)).plan(2.5, [0.1]).pubs
    assert "unitary" not in circuit.count_ops()
