"""Every backend gives the right distribution, with honest error bars."""

import math

import dense
import mpmath
import numpy as np
import pytest
from diagram import CIRCLE, TORUS, ShiftedFeatureMap, all_counts, fits, histogram, model, torus
from qiskit import transpile
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeJakartaV2
from qiskit_ibm_runtime.utils import validate_isa_circuits

import qecd
from qecd.circuits.size import operations
from qecd.execution.chips.chip import Chip, _without_dead_couplers, compile_for
from qecd.execution.counts import draw_from_distributions
from qecd.maps import QFT

X = np.array([1.0, 2.5])


def noisy_statevector():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
    return AerSimulator(method="statevector", noise_model=noise, seed_simulator=5)


@pytest.mark.slow
@pytest.mark.parametrize("qft", ["unitary", "dynamic"])
@pytest.mark.parametrize("preparation", ["exact", "hadamard"])
@pytest.mark.parametrize("backend", ["aer", "analytic", AerSimulator()], ids=str)
def test_backends_agree_on_an_asymmetric_torus(backend, preparation, qft):
    embedding = qecd.embed(TORUS, (3, 2), preparation=preparation, qft=qft)
    sampled, limit = (
        embedding.run(X, [0.3, -0.1], shots=shots, backend=backend, seed=1)
        for shots in (8000, None)
    )
    values = np.sin(dense.grid((3, 2))[0] - 2 * dense.grid((3, 2))[1])
    for i, t in enumerate(sampled.times):
        point = X + t * np.array(TORUS.frequencies)
        expected = dense.probabilities((3, 2), point, flat=preparation == "hadamard")
        assert fits(histogram(sampled, i), expected)
        mean = limit.estimate("sin(θ1 - 2θ2)").mean[i]
        assert mean == pytest.approx((expected * values).sum(), abs=1e-12)


@pytest.mark.parametrize(
    "backend", [BasicSimulator(), GenericBackendV2(4, noise_info=False)], ids=lambda b: b.name
)
@pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
def test_any_qiskit_backend(backend):
    first, second = (qecd.embed(CIRCLE, 3).run(2.5, 0, backend=backend, seed=1) for _ in range(2))
    assert fits(histogram(first), dense.probabilities([3], 2.5))
    assert first.counts(0) == second.counts(0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "qft", "shots"),
    [
        ("aer", "unitary", 10**4),
        ("analytic", "unitary", 10**4),
        ("fake_jakarta", "unitary", 10**4),
        ("fake_jakarta", "dynamic", 10**4),
        (AerSimulator(), "unitary", 500),
        (AerSimulator(), "dynamic", 500),
        (noisy_statevector(), "unitary", 300),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:stderr leaves out:qecd.NoiseWarning")
def test_error_bars_are_honest_and_noise_is_independent(backend, qft, shots):
    embedding = qecd.embed(CIRCLE, 2, preparation="hadamard", qft=qft)
    first, second = (
        embedding.run(2.5, np.zeros(150), shots=shots, backend=backend, seed=seed).estimate(np.cos)
        for seed in (1, 2)
    )
    means = np.concatenate([first.mean, second.mean])
    assert means.std(ddof=1) == pytest.approx(first.stderr.mean(), rel=0.15)
    assert abs(np.corrcoef(means[1:], means[:-1])[0, 1]) < 0.2
    assert abs(np.corrcoef(first.mean, second.mean)[0, 1]) < 0.25


def test_shot_by_shot_runs_share_no_random_numbers():
    """In one Aer run, set i + 1 replays set i from shot 2113 on, and seed s + 1 replays seed s."""
    simulator, seeds = AerSimulator(), []
    run = simulator.run
    simulator.run = lambda *a, **options: (
        seeds.append(options["seed_simulator"]) or run(*a, **options)
    )
    for seed in (1, 2):
        qecd.embed(CIRCLE, 1).run(0, [0, 0, 1], shots=2**18 + 1, backend=simulator, seed=seed)
    assert len(seeds) == 12
    assert np.diff(sorted(seeds)).min() > 10**9
    assert max(seeds) < 2**62


def test_readout_errors_survive_shot_branching_and_runtime_binding_does_not_abort():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.8, 0.2], [0.2, 0.8]]))
    embedding = qecd.embed(CIRCLE, 2, preparation="hadamard", qft="dynamic")

    def counts(**options):
        simulator = AerSimulator(method="statevector", noise_model=noise, **options)
        return embedding.run(0, 0, shots=4000, backend=simulator, seed=1).counts(0)

    risky = counts(shot_branching_enable=True, runtime_parameter_bind_enable=True)
    assert risky == counts()
    assert risky[0,] + risky[2,] == pytest.approx(0.8 * 4000, abs=100)


def test_a_failure_that_aer_does_not_raise_is_raised():
    simulator = AerSimulator(method="statevector", max_memory_mb=1)
    with pytest.raises(qecd.QECDError, match=r"could not run.*memory"):
        qecd.embed(CIRCLE, 18, preparation="hadamard").run(0, 0, backend=simulator)


@pytest.fixture(scope="module")
def wide():
    with qecd.unchecked():
        return qecd.embed(CIRCLE, 100, preparation="hadamard")


def wide_law(t, offsets):
    """Return the outcomes round the true angle and their probabilities, in 200-digit arithmetic."""
    with mpmath.workdps(200):
        size, y = 2**100, mpmath.mpf(2.5) + mpmath.mpf(2 * math.pi) * mpmath.mpf(t)
        outcomes = [int(y / (2 * mpmath.pi) * size) % size + offset for offset in offsets]
        probabilities = []
        for b in outcomes:
            z = mpmath.expj(2 * mpmath.pi * b / size - y)
            half = (z ** (size // 2) - 1) / (z - 1)  # two geometric sums, either side of index 0
            probabilities.append(
                float(abs(half * (1 + z ** (size // 2) * mpmath.expj(-y)) / size) ** 2)
            )
    return outcomes, np.array(probabilities)


def test_analytic_gets_the_last_of_100_bits_right(wide):
    counts = wide.run(2.5, [0.37], shots=10**7, backend="analytic", seed=1).counts(0)
    outcomes, probabilities = wide_law(0.37, range(-30, 30))
    near = np.array([counts.get((b,), 0) for b in outcomes])
    assert sum(counts.values()) == 10**7
    assert all(type(b) is int for (b,) in counts)
    assert fits(
        np.append(near, 10**7 - near.sum()), np.append(probabilities, 1 - probabilities.sum())
    )


def test_a_matrix_product_simulator_runs_past_63_qubits():
    with qecd.unchecked():
        embedding = qecd.embed(CIRCLE, 100, preparation="hadamard", qft="dynamic")
    simulator = AerSimulator(method="matrix_product_state")
    counts = embedding.run(2.5, 0, shots=20, backend=simulator, seed=1).counts(0)
    with mpmath.workdps(50):
        true = int(2.5 / (2 * mpmath.pi) * 2**100)
    assert np.median([abs(b - true) for (b,), count in counts.items() for _ in range(count)]) <= 3
    assert simulator.num_qubits == 63


@pytest.mark.parametrize("backend", ["aer", "analytic"])
def test_a_grid_too_large_to_list_is_sampled_bit_by_bit(backend):
    widths, x = (5, 4, 5), [1.0, 2.5, 4.0]
    run = qecd.embed(torus(3), widths).run(x, 0, shots=10**9, backend=backend, seed=1)
    registers = [dense.probabilities([m], angle) for m, angle in zip(widths, x, strict=True)]
    assert fits(histogram(run), np.einsum("a,b,c", *registers))


def test_outcomes_without_probability_are_never_drawn(rng):
    spike = np.eye(128)[5]
    tally = draw_from_distributions([spike, spike[::-1]], (128, 128), 1000, rng)
    assert (tally.outcomes.tolist(), tally.weights.tolist()) == ([[5, 122]], [1000])


@pytest.mark.parametrize("backend", ["aer", "analytic"])
def test_backends_follow_the_chain(backend):
    coupled = SparsePauliOp.from_list([("ZIZ", 0.7), ("IZZ", -1.9), ("IIZ", 0.2), ("III", 5)])
    with qecd.unchecked():
        embedding = model((2, 1), system=TORUS, feature=ShiftedFeatureMap, hamiltonian=coupled)
    run = embedding.run(X, 0.8, shots=10**8, backend=backend, seed=1)
    assert fits(histogram(run), embedding.probabilities(X, 0.8))


def test_a_hamiltonian_with_no_terms():
    still = qecd.levels.TorusRotation([0.0])
    embedding = model(2, system=still, hamiltonian=SparsePauliOp("II"))
    for backend in ("aer", "analytic", AerSimulator(), "fake_jakarta"):
        run = embedding.run(0.0, [0, 1], shots=100, backend=backend, seed=1)
        assert histogram(run, 1).argmax() == 0


def test_analytic_refuses_a_readout_that_it_does_not_know():
    class Inverse(QFT):
        def gates(self):
            return super().gates().inverse()

    with qecd.unchecked():
        embedding = model(3, qft=Inverse)
    with pytest.raises(qecd.InputError, match='backend="aer"'):
        embedding.run(2.5, 0, backend="analytic")
    mirrored = np.roll(dense.probabilities([3], 2.5)[::-1], 1)
    assert fits(histogram(embedding.run(2.5, 0, seed=1)), mirrored)


def test_a_fake_device_may_be_an_object():
    embedding = qecd.embed(CIRCLE, 2)
    runs = [embedding.run(1, 0, backend=b, seed=1) for b in (FakeJakartaV2(), "Fake_Jakarta")]
    assert all_counts(runs[0]) == all_counts(runs[1])
    assert "simulated noise" in runs[0].provenance["backend_kind"]


def test_dead_couplers_are_avoided():
    ring = [[k, (k + 1) % 5] for k in range(5)]
    device = GenericBackendV2(5, coupling_map=ring + [pair[::-1] for pair in ring], seed=1)
    embedding = qecd.embed(CIRCLE, 5, preparation="hadamard")
    for pair in ((0, 1), (1, 0)):
        device.target.update_instruction_properties("cx", pair, InstructionProperties(1e-7, 1))

    def pairs(circuit):
        return {frozenset(qubits) for _, qubits in operations(circuit)}

    assert {0, 1} in pairs(transpile(embedding.circuit(1, 0), device, seed_transpiler=0))
    assert {0, 1} not in pairs(embedding.plan(1, 0, backend=device).pubs[0][0])


def test_compiling_again_round_a_dead_coupler_gives_no_illegal_angle():
    device, circuit = FakeFractionalBackend(), qecd.embed(CIRCLE, 4).circuit(1, 0)
    living = _without_dead_couplers(Chip(device.target))
    first, second = (
        compile_for(device, circuit),
        transpile(circuit, target=living, seed_transpiler=0),
    )
    assert "rzz" in first.count_ops()
    validate_isa_circuits([first, second], device.target)
    assert all(
        0 <= s.params[0] <= np.pi / 2 for s in [*first.data, *second.data] if s.name == "rzz"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, 'backend="analytic"'),
        ({"backend": AerSimulator()}, "matrix_product_state"),
        ({"backend": "fake_jakarta"}, 'has 7 qubits.*backend="analytic"'),
        ({"backend": "analytic", "shots": None}, "a number of shots"),
        ({"backend": "analytic", "shots": 10**15}, "fewer shots"),
        ({"backend": "analytic", "times": range(10**5), "shots": 10**6}, "fewer times"),
    ],
)
def test_what_cannot_fit_is_refused_with_a_remedy(wide, options, message):
    with pytest.raises(qecd.TooLargeError, match=message):
        wide.run(2.5, **{"times": 0, **options})


def test_other_refusals():
    with qecd.unchecked():
        exact, entangled = qecd.embed(CIRCLE, 40), qecd.embed(CIRCLE, 22, preparation="hadamard")
    with pytest.raises(qecd.TooLargeError, match='preparation="hadamard"'):
        exact.run(0, 0, backend="analytic")
    with pytest.raises(qecd.TooLargeError, match='qft="dynamic"'):
        entangled.run(0, 0, backend="fake_algiers")
    with pytest.raises(qecd.InputError, match="Try fake_torino"):
        exact.run(0, 0, backend="fake_turino")
    for noisy in ("fake_jakarta", noisy_statevector(), "ibm_fez"):
        with pytest.raises(qecd.InputError, match="shots=None needs a backend without noise"):
            entangled.run(0, 0, backend=noisy, shots=None)
    with pytest.raises(qecd.InputError, match=r'no if_else. Use qft="unitary"'):
        qecd.embed(CIRCLE, 2, qft="dynamic").run(0, 0, backend="fake_lima")
