"""The debiased and calibrated readouts, and the dynamic QFT."""

import itertools
import re
import runpy

import dense
import numpy as np
import pytest
from commands import qecd_
from diagram import CIRCLE, TORUS, chains, fits, histogram, model, torus
from matplotlib.figure import Figure
from paths import ROOT
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeTorino
from scipy import special

import qecd
from qecd import Observable, ResolutionWarning
from qecd.levels import MatrixMechanics, VonMises
from qecd.maps import QFT, HadamardPreparation

TIMES = np.linspace(0, 1, 51)
EXAMPLE = runpy.run_path(str(ROOT / "examples/sine_window.py"))


def quickly(system, n_qubits, **options):
    with qecd.unchecked():
        return qecd.embed(system, n_qubits, **options)


def largest_error(estimate):
    return np.abs(estimate.mean - estimate.exact).max()


@pytest.mark.parametrize("readout", ["debiased", "calibrated"])
@pytest.mark.parametrize("backend", ["aer", "analytic"])
@pytest.mark.parametrize(
    ("widths", "options"),
    [
        ((5,), {}),
        ((5,), {"preparation": "hadamard", "qft": "dynamic"}),
        ((4,), {"p": 0.5, "tau": 2}),
        ((3, 2), {}),
        ((2, 1, 2), {"preparation": "hadamard"}),
    ],
)
def test_every_mode_below_half_the_register_is_exact(widths, options, backend, readout):
    system, x = torus(len(widths)), np.array([1.0, 2.5, 4.2])[: len(widths)]
    run = quickly(system, widths, **options).run(
        x, [0.7], shots=None, readout=readout, backend=backend
    )
    modes = list(itertools.product(*(range(1 - 2**m // 2, 2**m // 2) for m in widths)))
    if readout == "calibrated":  # its estimates are slower, and linear all the same
        modes = [modes[0], modes[len(modes) // 3]]
    for k in modes:
        estimate = run.estimate(Observable.from_modes({k: 1}))
        true = np.exp(1j * np.dot(k, x + 0.7 * np.array(system.frequencies)))
        assert estimate.mean == pytest.approx([true], abs=1e-10, rel=0)
        assert estimate.stderr == pytest.approx([0], abs=1e-10)


def test_the_papers_experiments_become_exact():
    circle = qecd.embed(CIRCLE, 3).run(2.5, TIMES, shots=None, readout="debiased")
    two_torus = qecd.embed(TORUS, 8).run((1, 2.5), TIMES, shots=None, readout="debiased")
    assert largest_error(circle.estimate(np.sin)) < 1e-14
    assert largest_error(two_torus.estimate("sin(θ1) cos(θ2)")) < 1e-13


@pytest.mark.parametrize("readout", ["debiased", "calibrated"])
def test_a_measure_becomes_exact(readout):
    run = quickly(CIRCLE, 3).run(VonMises(2.5, 3), [0.1], shots=None, readout=readout)
    expected = special.iv(2, 3) / special.iv(0, 3) * np.sin(2 * (2.5 + 0.2 * np.pi))
    assert run.estimate("sin(2θ)").mean == pytest.approx([expected], abs=1e-12)


def test_half_a_turn_is_exact_on_100_qubits():
    embedding = quickly(CIRCLE, 100, preparation="hadamard")
    run = embedding.run(2.5, [0.3], readout="debiased", backend="analytic", seed=1)
    (still,), (turned,) = (max(c, key=c.get) for c in (run.counts(0, shift=k) for k in (0, 1)))
    assert abs((turned - still) % 2**100 - 2**99) <= 2
    assert largest_error(run.estimate("cos(1000θ)")) < 1e-10


def test_the_error_falls_with_the_shots_and_has_no_floor():
    for shots in (10**3, 10**7, 10**11):
        run = quickly(CIRCLE, 3).run(2.5, TIMES, shots=shots, readout="debiased", seed=1)
        estimate = run.estimate(np.sin)
        rms = np.sqrt(np.mean((estimate.mean - estimate.exact) ** 2))
        assert 0.4 < rms * shots**0.5 < 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("readout", "widths", "shots"),
    [("debiased", (3, 2), 1001), ("calibrated", (2,), 2000), ("calibrated", (6,), 2000)],
    ids=["debiased", "even shifts", "random shifts"],
)
def test_error_bars_match_the_scatter_of_repeated_runs(readout, widths, shots):
    embedding, x = quickly(torus(len(widths)), widths), [1.0, 2.5][: len(widths)]
    estimates = [
        embedding.run(x, 0.4, shots=shots, readout=readout, backend="analytic", seed=seed).estimate(
            "cos(θ1)"
        )
        for seed in range(120)
    ]
    errors = np.array([estimate.mean - estimate.exact for estimate in estimates])
    assert errors.std() == pytest.approx(np.mean([e.stderr for e in estimates]), rel=0.15)
    assert abs(errors.mean()) < 3 * errors.std() / 120**0.5


@pytest.mark.parametrize("qft", ["unitary", "dynamic"])
def test_calibration_undoes_a_fake_devices_noise(qft):
    embedding = quickly(CIRCLE, 3, preparation="hadamard", qft=qft)
    debiased, calibrated = (
        embedding.run(0, TIMES[::5], shots=2**22, backend="fake_fez", readout=readout, seed=1)
        for readout in ("debiased", "calibrated")
    )
    with pytest.warns(
        qecd.NoiseWarning, match='stderr leaves out the bias.*fake_fez.*"calibrated"'
    ):
        assert largest_error(debiased.estimate(np.sin)) > 0.01
    calibrated = calibrated.estimate(np.sin)
    assert largest_error(calibrated) < 4 * calibrated.stderr.max() < 0.003


def test_calibration_never_looks_at_the_trajectory():
    """A Hamiltonian that runs at the wrong speed must show, and not be calibrated away."""
    faster = qecd.algebra.WalshExpansion.for_torus([7.0], 3)
    with qecd.unchecked():
        run = model(3, hamiltonian=faster).run(2.5, TIMES, shots=None, readout="calibrated")
    assert run.estimate(np.sin).mean == pytest.approx(np.sin(2.5 + 7 * TIMES), abs=1e-10)


def test_many_dimensions():
    embedding = quickly(qecd.levels.TorusRotation(range(13)), 39, preparation="hadamard")
    with pytest.raises(qecd.TooLargeError, match='readout="calibrated"'):
        embedding.run(range(13), 0, readout="debiased")
    run = embedding.run(range(13), 0.3, readout="calibrated", backend="analytic", seed=1)
    estimate = run.estimate(Observable.from_modes({(1, -1, *[0] * 11): 1}).real)
    assert largest_error(estimate) < 3 * estimate.stderr[0] < 0.1


def test_raw_counts_for_each_shift():
    run = quickly(TORUS, (3, 2)).run((1, 2.5), [0], shots=40_003, readout="debiased", seed=1)
    assert (run.shifts / np.pi).tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    moved_back = 0
    for k, shift in enumerate(run.shifts):
        counts = histogram(run, shift=k)
        assert fits(counts, dense.probabilities((3, 2), np.add((1, 2.5), shift)))
        moved_back += np.roll(counts, (shift / np.pi * (4, 2)).astype(int), axis=(0, 1))
    assert (histogram(run) == moved_back).all()
    assert moved_back.sum() == 40_003
    with pytest.raises(qecd.InputError, match="shift must be a position in shifts, from 0 to 3"):
        run.counts(0, shift=4)
    with pytest.raises(qecd.InputError, match="shots must be at least 4"):
        quickly(TORUS, 4).run((1, 2), 0, shots=3, readout="debiased")


@pytest.mark.parametrize("readout", ["debiased", "calibrated"])
def test_modes_past_the_register_are_left_out_with_a_warning(readout):
    run = quickly(TORUS, (3, 2)).run((1, 2.5), [0], shots=None, readout=readout, backend="analytic")
    with pytest.warns(
        ResolutionWarning, match=r"off by 0\.35.*wavenumber 9.*need 5,3 qubits"
    ) as caught:
        estimate = run.estimate("sin(θ1) + cos(9θ1) / 4 + sin(2θ2) / 10")
    assert estimate.mean == pytest.approx([np.sin(1)])
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(ResolutionWarning, match="off by 1"):
        assert run.estimate("cos(4θ1)").mean == pytest.approx([0], abs=1e-12)


def test_modes_that_are_too_faint_are_left_out_with_a_warning():
    run = quickly(CIRCLE, 5, p=0.9, tau=4).run(2.5, 0, shots=None, readout="debiased")
    with pytest.warns(ResolutionWarning, match='off by 1.*damps.*preparation="hadamard"'):
        run.estimate("cos(12θ)")
    run = quickly(CIRCLE, 5).run(
        2.5, 0, shots=500, readout="calibrated", backend="fake_jakarta", seed=1
    )
    with pytest.warns(ResolutionWarning, match="off by 1.*noise has wiped out.*more shots"):
        run.estimate("cos(14θ)")


@pytest.mark.usefixtures("scratch_folder")
def test_the_command_line_warns_on_standard_error():
    line = "run --frequencies 1 --qubits 3 --x0 1 --times 0 --readout debiased --shots inf"
    result = qecd_(f"{line} --qft dynamic --observable sin(θ) --observable sin(4θ)")
    assert re.fullmatch(r"Warning: The estimate of 'sin\(4θ\)' .* 4 qubits\.\n", result.stderr)
    assert result.stdout.split()[8] == f"{np.sin(1):.6g}"


def test_the_gains_come_from_the_chains_own_indices():
    class WideGap(MatrixMechanics):
        def indices(self, register):
            return [-6, -5, -4, -3, 1, 2, 3, 4]

    embedding = model(3, matrix_level=WideGap, preparation=HadamardPreparation)
    run = embedding.run(2.5, TIMES, shots=None, readout="debiased")
    assert largest_error(run.estimate("sin(θ) + cos(3θ)")) < 1e-12


@pytest.mark.parametrize(("n", "error"), [(3, "0.0806"), (5, "0.00490"), (7, "0.000305")])
def test_the_sine_window(n, error):
    embedding = EXAMPLE["sine_window_model"](CIRCLE, n)
    assert embedding.check().ok
    plain = embedding.run(2.5, TIMES, shots=None)
    assert f"{largest_error(plain.estimate(np.sin)):#.3g}" == error
    with pytest.raises(qecd.InputError, match=r'even frequency.*readout="calibrated"'):
        embedding.run(2.5, TIMES, readout="debiased")
    calibrated = embedding.run(2.5, TIMES[:3], shots=None, readout="calibrated")
    assert largest_error(calibrated.estimate(np.sin)) < 1e-10


def test_the_dynamic_circuit_has_no_two_qubit_gate_and_keeps_to_ibms_rules():
    circuit = qecd.embed(TORUS, (7, 5), preparation="hadamard", qft="dynamic").circuit((1, 2), 0.3)
    compiled = transpile(circuit, FakeTorino(), seed_transpiler=1)
    assert set(compiled.count_ops()) == {"rz", "sx", "measure", "if_else", "barrier"}
    branches = [step.operation for step in compiled.data if step.name == "if_else"]
    assert len(branches) == 6 + 4
    for branch in branches:
        (body,) = branch.blocks
        assert (set(body.count_ops()), body.num_parameters) == ({"rz"}, 0)


@pytest.mark.parametrize("preparation", ["exact", "hadamard"])
def test_the_dynamic_circuit_samples_the_unitary_ones_distribution(preparation):
    circuit = qecd.embed(TORUS, (3, 2), preparation=preparation, qft="dynamic").circuit((1, 2.5), 0)
    circuit = transpile(qasm3.loads(qasm3.dumps(circuit, disable_constants=True)), AerSimulator())
    counts = AerSimulator().run(circuit, shots=8000, seed_simulator=1).result().get_counts()
    seen = np.array([counts.int_outcomes().get(b, 0) for b in range(32)])
    assert fits(seen, dense.probabilities((3, 2), (1, 2.5), flat=preparation == "hadamard"))


@pytest.mark.parametrize("n", [3, 40])
def test_the_gates_of_a_dynamic_qft_are_checked(n):
    class Forgetful(QFT):
        def gates(self):
            circuit = super().gates()
            del circuit.data[2]  # the first branch
            return circuit

    assert qecd.embed(CIRCLE, n, preparation="hadamard", qft="dynamic").check().ok
    with pytest.raises(qecd.CommutationError, match="the gates of Forgetful"):
        chains(n, qft=lambda computer: Forgetful(computer, dynamic=True))


def test_the_dynamic_circuit_can_be_drawn():
    circuit = quickly(TORUS, (3, 2), qft="dynamic").circuit((1, 2), 0.3)
    assert str(circuit.draw("text", fold=-1)).count("If-0") == 3
    ax = Figure().add_subplot()
    circuit.draw("mpl", ax=ax)
    assert sum(text.get_text().strip() == "H" for text in ax.texts) == 5


def test_gates_that_measure_must_keep_to_the_rules():
    class Meddling(QFT):
        def gates(self):
            circuit = QuantumCircuit(1, 1)
            circuit.measure(0, 0)
            circuit.h(0)
            return circuit

    with pytest.raises(qecd.CommutationError, match="leave a qubit alone"):
        chains(1, qft=Meddling)
