"""The learned ladder: its mathematics, its checks, its circuits, and its runs."""

import json
import pickle

import numpy as np
import pytest
from commands import qecd_, read_csv
from diagram import fits, histogram, measured_distribution
from flows import orbit
from matplotlib.figure import Figure
from qiskit import qasm2, qasm3, transpile
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeJakartaV2
from scipy import linalg, spatial

import qecd
from qecd import koopman, levels, maps, plot

DT, TIMES = 0.01, [0.0, 0.13, 0.2]
ROWS = orbit("Lorenz", 12_000)
X = ROWS[11_000]


def learned(rows, dt, n_qubits, **options):
    return qecd.embed(qecd.from_trajectory(rows, dt, **options), n_qubits, basis="kernel")


@pytest.fixture(scope="module")
def attractor():
    return qecd.from_trajectory(ROWS[:10_000], DT, coordinates=["x", "y", "z"])


@pytest.fixture(scope="module")
def basis(attractor):
    return koopman.learn_basis(attractor, 6)


@pytest.fixture(scope="module")
def model(attractor):
    return qecd.embed(attractor, 4, basis="kernel")


def by_hand(
    matrices,
    hamiltonian=None,
    bump=koopman.BumpMap,
    projection=koopman.LandmarkProjection,
    change=koopman.ChangeOfBasis,
):
    computer = levels.QuantumComputer(matrices, hamiltonian=hamiltonian)
    below = maps.QubitEncoding(matrices, computer) >> change(computer)
    states = bump(matrices.system, matrices) >> below
    return qecd.Embedding(states, projection(matrices.system, matrices) >> below)


def failures(*arguments, **parts):
    with pytest.raises(qecd.CommutationError) as caught:
        by_hand(*arguments, **parts)
    return " | ".join(check.name for check in caught.value.report if check.status == "failed")


def test_the_checks_hold_out_rows_that_neither_fitting_nor_tuning_saw(attractor, model):
    """An observable that is 0 at every landmark is forecast as 0, so a gap is its true value."""
    landmarks = koopman.LandmarkBasis(model.computer).landmarks
    record = spatial.KDTree(ROWS[:10_000])

    def row_number(*state):
        rows = record.query(np.stack(state, axis=-1))[1]
        return np.where(np.isin(rows, record.query(landmarks)[1]), 0.0, rows)

    projection = koopman.LandmarkProjection(attractor, model.matrices)
    gaps = projection.gaps(attractor.as_observable(row_number))
    one_row = np.diff(np.unique(np.hstack(gaps).round(9))).min()
    tuning, held_out = (set((each / one_row).round()) - {0} for each in gaps)
    assert min(len(tuning), len(held_out)) > 100
    assert max(tuning | held_out) <= 10_000 / 5 + model.matrices.basis.shift / DT
    assert not tuning & held_out


def test_the_eigenfunctions_are_orthonormal_on_the_samples_and_the_first_is_constant(basis):
    matrices, rows = koopman.KoopmanMatrices(basis), ROWS[2000:10_000]
    values = np.transpose([matrices.eigenfunction(k)(rows) for k in range(64)])
    assert values.conj().T @ values / len(rows) == pytest.approx(np.eye(64), abs=1e-9)
    assert values[:, 0] == pytest.approx(1)
    assert (np.diff(matrices.residuals) > -1e-6).all()
    assert matrices.eigenfunction(5)(*rows.T) == pytest.approx(values[:, 5])


def test_the_group_is_the_polar_factor_of_the_shift(basis):
    matrices, rows, steps = koopman.KoopmanMatrices(basis), ROWS[2000:10_000], basis.steps
    values = np.transpose([matrices.eigenfunction(k)(rows) for k in range(1, 64)])
    shift = values[:-steps].conj().T @ values[steps:] / (len(rows) - steps)
    phases = np.exp(1j * matrices.frequencies[1:] * steps * DT)
    assert linalg.polar(shift)[0] == pytest.approx(np.diag(phases), abs=1e-8)


def test_a_residual_is_what_later_rows_show(basis):
    matrices, rows, steps = koopman.KoopmanMatrices(basis), ROWS[10_000:], basis.steps
    for k in 1, 20, 40:
        phi = matrices.eigenfunction(k)
        gaps = phi(rows[steps:]) - np.exp(1j * phi.frequency * steps * DT) * phi(rows[:-steps])
        residual = np.linalg.norm(gaps) / np.linalg.norm(phi(rows))
        assert residual == pytest.approx(matrices.residuals[k], abs=0.25)


def test_a_rotation_gives_its_harmonics_and_is_forecast_in_any_units():
    rate, t = 3e5, 1e-6 * np.arange(1400) / 3
    rows = np.transpose([1e-30 * np.cos(rate * t), 5 + np.sin(rate * t), np.zeros(1400)])
    model = learned(rows[:1200], t[1], 5)
    harmonics = model.matrices.frequencies[:7] / rate
    assert harmonics == pytest.approx(harmonics.round(), abs=1e-3)
    assert {-1, 0, 1} <= set(harmonics.round())
    assert len(set(harmonics.round())) == 7
    estimate = model.run(rows[1250], t[:150:7], shots=None).estimate("y2")
    assert estimate.mean == pytest.approx(rows[1250::7, 1], abs=0.1)


def test_units_change_nothing(model):
    units = np.array([1e-150, 1e100, 3])
    other = learned(ROWS[:10_000] * units + [0, 0, 50], 1e-7, 4)
    assert other.matrices.frequencies * 1e-5 == pytest.approx(model.matrices.frequencies, abs=1e-6)
    probabilities = other.probabilities(X * units + [0, 0, 50], 3e-6)
    assert probabilities == pytest.approx(model.probabilities(X, 0.3), abs=1e-6)


def test_with_delays_and_gaps_a_state_is_a_history():
    record = np.sin(0.1 * np.arange(2300))
    parts = [record[:700, None], record[900:2000, None]]
    model = learned(parts, 0.1, 4, delays=8)
    phi = model.matrices.eigenfunction(np.abs(model.matrices.frequencies - 1).argmin())
    windows = np.lib.stride_tricks.sliding_window_view(record[2000:2100], 8)
    assert np.diff(np.unwrap(np.angle(phi(windows)))).mean() == pytest.approx(0.1, rel=0.01)
    run = model.run(record[:2201], [0, 1, 2], shots=None)
    assert run.estimate("y1").mean == pytest.approx(record[2200:2221:10], abs=0.15)
    assert run.estimate(phi).mean[0] == pytest.approx(phi(record[2193:2201]), abs=0.2)
    with pytest.raises(qecd.InputError, match=r"shape \(..., 8, 1\)"):
        phi(record[:50])


def test_composed_by_hand_it_is_the_same_model_and_reports_its_gaps(model):
    again = by_hand(koopman.KoopmanMatrices(koopman.learn_basis(model.system, 4)))
    assert again.probabilities(X, 0.3) == pytest.approx(model.probabilities(X, 0.3))
    report = again.check("x + y")
    statistical = [check for check in report if "held-out" in check.name]
    assert [check.status for check in statistical] == ["passed"] * 3
    assert all(f"gap is {c.error:.2f} on held-out rows, and learn" in c.reason for c in statistical)
    exact = [c for c in report if c.status == "passed" and c not in statistical and c.error >= 0]
    exact = [c for c in exact if not c.name.startswith("conditioning on KoopmanMatrices")]
    assert len(exact) == 10
    assert max(check.tolerance for check in exact) < 2e-9


@pytest.mark.parametrize(
    "spoil", [np.negative, np.random.default_rng(0).permutation, np.zeros_like, lambda w: w / 2]
)
@pytest.mark.filterwarnings("ignore:The learned basis is too sure")
def test_wrong_frequencies_are_caught_on_held_out_rows(basis, spoil):
    class Spoiled(koopman.KoopmanMatrices):
        def diagonalize(self):
            frequencies, vectors = super().diagonalize()
            return spoil(frequencies), vectors

    assert "BumpMap commutes" in failures(Spoiled(basis))


@pytest.mark.parametrize("spoil", [np.negative, np.random.default_rng(0).permutation])
def test_a_wrong_hamiltonian_is_caught_exactly(model, spoil):
    wrong = qecd.algebra.WalshExpansion.from_diagonal(spoil(model.matrices.frequencies))
    assert "QubitEncoding commutes" in failures(model.matrices, wrong)


def test_a_transposed_change_of_basis_is_caught(model):
    class Transposed(koopman.ChangeOfBasis):
        def apply(self, value):
            return value.transformed(self.target.matrices.vectors.T)

    class InverseGates(koopman.ChangeOfBasis):
        def gates(self):
            return super().gates().inverse()

    assert "Transposed commutes" in failures(model.matrices, change=Transposed)
    assert "gates of InverseGates" in failures(model.matrices, change=InverseGates)


def test_wrong_learned_maps_are_caught(basis):
    class Forgetful(koopman.BumpMap):
        def apply(self, value):
            return levels.State.from_vector(np.eye(64)[0])  # the constant, which is at rest

    class Negated(koopman.LandmarkProjection):
        def apply(self, value):
            return -super().apply(value)

    class SlightlyOff(koopman.LandmarkProjection):
        def apply(self, value):
            return 1.001 * super().apply(value)

    matrices = koopman.KoopmanMatrices(basis)
    assert "Forgetful commutes" in failures(matrices, bump=Forgetful)
    assert "Negated commutes" in failures(matrices, projection=Negated)
    assert "diagonalizes" in failures(matrices, projection=SlightlyOff)


def test_a_record_of_noise_leaves_the_learned_square_unverified():
    with pytest.warns(qecd.PoorFitWarning, match="noise"):
        model = learned(np.random.default_rng(0).normal(size=(2000, 2)), 1, 5, delays=1)
    (check,) = model.states[0].check()
    assert check.status == "unverified"
    assert "too loose" in check.reason


@pytest.mark.parametrize(
    "n_qubits", [1, 2, 3, *(pytest.param(n, marks=pytest.mark.slow) for n in (4, 5, 6))]
)
@pytest.mark.filterwarnings("ignore:The learned basis is too sure")
def test_the_transpiled_circuit_gives_the_models_distribution(attractor, n_qubits):
    with qecd.unchecked():
        model = qecd.embed(attractor, n_qubits, basis="kernel")
    circuit, expected = model.circuit(X, 0.37), model.probabilities(X, 0.37)
    assert circuit.count_ops().get("cx", 0) <= 2**n_qubits  # those of the evolution
    # Higher levels round off gates that are nearly the identity, by up to 1e-5.
    compiled = transpile(circuit, FakeJakartaV2(), optimization_level=1, seed_transpiler=0)
    assert set(compiled.count_ops()) <= {"rz", "sx", "x", "cx", "measure", "barrier"}
    texts = (
        qasm3.loads(qasm3.dumps(circuit)),
        qasm2.loads(qasm2.dumps(circuit), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS),
    )
    for version in compiled, *texts:
        assert measured_distribution(version) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("backend", ["analytic", "aer"])
def test_a_run_gives_the_moments_of_the_landmarks(model, backend):
    run, z = model.run(X, TIMES, shots=None, backend=backend), model.states.target.landmarks[:, 2]
    assert all((np.abs(ROWS[:, 2] - value) < 1e-9).any() for value in z)
    shares = np.array([model.probabilities(X, t) for t in TIMES])
    estimate = run.estimate("z")
    assert estimate.mean == pytest.approx(shares @ z) == estimate.exact
    assert estimate.spread == pytest.approx(np.sqrt(shares @ z**2 - (shares @ z) ** 2))
    medians = [np.quantile(z, 0.5, weights=row, method="inverted_cdf") for row in shares]
    assert run.quantiles("z", [0.5])[0] == pytest.approx(np.array(medians))


def test_shots_on_a_users_simulator_and_on_the_stand_in_for_ibm(model, servers):
    for backend in AerSimulator(), "ibm_jakarta":
        run = model.run(X, TIMES, shots=3000, backend=backend, seed=1)
        assert all(fits(histogram(run, i), model.probabilities(X, t)) for i, t in enumerate(TIMES))


@pytest.mark.filterwarnings("ignore:stderr leaves out:qecd.NoiseWarning")
def test_a_job_is_decoded_without_its_model(model, servers, tmp_path):
    model.submit(X, TIMES, shots=3000, backend="ibm_jakarta", checkpoint=tmp_path / "job")
    estimate = qecd.attach(tmp_path / "job").result().estimate("x")
    assert estimate.exact == pytest.approx(model.run(X, TIMES, shots=None).estimate("x").mean)
    assert (np.abs(estimate.mean - estimate.exact) < 5 * estimate.stderr).all()
    with pytest.raises(qecd.InputError, match="differ"):
        model.run(
            ROWS[11_500], TIMES, shots=3000, backend="ibm_jakarta", checkpoint=tmp_path / "job"
        )


@pytest.mark.filterwarnings("ignore:The learned basis is too sure")
def test_a_small_model_survives_the_simulated_noise_of_a_device(attractor):
    model = qecd.embed(attractor, 3, basis="kernel")
    run = model.run(X, 0.1, backend="fake_fez", seed=1)
    shares, ideal = histogram(run, 0) / run.shots, model.probabilities(X, 0.1)
    assert 0.01 < np.abs(shares - ideal).sum() / 2 < 0.5 * np.abs(1 / 8 - ideal).sum() / 2


@pytest.mark.parametrize("start", [X, levels.PointMass(X), levels.Haar()], ids=type)
def test_a_run_is_saved_and_loaded(model, start, tmp_path):
    run = model.run(start, TIMES, seed=1)
    run.save(tmp_path / "run.json")
    for again in qecd.load(tmp_path / "run.json"), pickle.loads(pickle.dumps(run)):
        assert repr(again.estimate("x * z")) == repr(run.estimate("x * z"))
        assert (again.quantiles("y", [0.1, 0.9]) == run.quantiles("y", [0.1, 0.9])).all()


def test_a_damaged_table_of_outcomes_is_refused(model, tmp_path):
    model.run(X, TIMES, seed=1).save(path := tmp_path / "run.json")
    fields = json.loads(path.read_text())
    table = fields.pop("outcomes")
    for change in {}, {"angles": table["angles"][::-1]}, {"angles": table["angles"][1:]}:
        path.write_text(json.dumps(fields | ({"outcomes": table | change} if change else {})))
        with pytest.raises(qecd.InputError, match="is damaged"):
            qecd.load(path)


def test_a_measure_is_a_start_too(model):
    from_state, from_analogues = (model.probabilities(x, 0.2) for x in (X, model.system.near(X)))
    assert from_analogues == pytest.approx(from_state, abs=0.02)
    climate = model.run(levels.Haar(), TIMES, shots=None).estimate("z")
    assert climate.mean == pytest.approx(ROWS[:, 2].mean(), abs=0.1 * ROWS[:, 2].std())


def test_it_warns_of_times_that_it_cannot_vouch_for(model):
    with pytest.warns(qecd.HorizonWarning, match="skill of the learned basis ends"):
        model.run(X, 1.1 * model.matrices.skill.horizon)
    angles = 2.1 * np.arange(1000)
    coarse = learned(np.transpose([np.cos(angles), np.sin(angles)]), 1, 5)
    estimate = coarse.run([1, 0], [1, 2], shots=None).estimate("y2")
    assert estimate.mean == pytest.approx(np.sin([2.1, 4.2]), abs=0.1)
    with pytest.warns(qecd.ResolutionWarning, match="between rows"):
        coarse.run([1, 0], 0.5)


def test_a_start_that_only_the_held_out_rows_came_near_is_not_moved_in_silence():
    t = 0.1 * np.arange(3000)
    rows = (1 + np.exp(-t / 5))[:, None] * np.transpose([np.cos(t), np.sin(t)])
    model = learned(rows, 0.1, 4, delays=1)
    model.probabilities(rows[1000])
    with pytest.warns(qecd.PoorFitWarning, match="far from every landmark"):
        model.probabilities(rows[10])


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda m: m.run(X, 0, readout="debiased"), "lie on no grid"),
        (lambda m: m.plan(X, 0, readout="calibrated"), "lie on no grid"),
        (lambda m: m.run(5 * X, 0), "far from the attractor"),
        (lambda m: m.probabilities(5 * X), "far from the attractor"),
        (lambda m: m.error_budget("x", X, 0), "kernel basis"),
        (lambda m: m.ideal_measurement("x", X, 0), "kernel basis"),
        (lambda m: maps.QFT(m.computer), "Fourier functions"),
        (lambda m: plot.outcomes(m.run(X, 0)), "landmarks"),
        (lambda m: m.matrices.eigenfunction(16), "at most 15"),
        (lambda m: m.matrices.eigenfunction(1)([1, 2], [1, 2, 3], 0), "shape"),
        (lambda m: qecd.embed(m.system, 10, basis="kernel"), "10,000. Use n_qubits=9"),
        (lambda m: qecd.embed(m.system, 4, basis="kernel", tau=1), "tau does not go"),
        (lambda m: qecd.embed(m.system, 4, basis="kernel", qft="dynamic"), "no QFT"),
        (lambda m: qecd.embed(m.system, 4, basis="kernel", preparation="hadamard"), "magnitudes"),
        (lambda m: qecd.embed(m.system, 4, basis="wavelets"), "'fourier' or 'kernel'"),
        (lambda m: qecd.embed(levels.TorusRotation([1]), 4, basis="kernel"), "from_trajectory"),
        (lambda m: koopman.learn_basis(m.system, 4, sharpness=0), "above 0"),
        (lambda m: learned(np.tile([1.0, 2, 4, 3], 50), 1, 3), "only 4 distinct states"),
    ],
)
def test_what_does_not_carry_over_is_refused_with_the_reason(model, call, reason):
    with pytest.raises(qecd.QECDError, match=reason):
        call(model)


def test_an_eigenfunction_is_drawn_on_the_attractor(model):
    phi, ax = model.matrices.eigenfunction(1), Figure().add_subplot()
    plot.observable(model.system, lambda x, y, z: x + 1j * z, part="imag", ax=ax)
    (dots,) = ax.collections
    assert np.asarray(dots.get_array()) == pytest.approx(np.asarray(dots.get_offsets())[:, 1])
    colours = plot.observable(model.system, phi, part="phase", ax=ax).collections[1].get_array()
    assert np.ptp(colours) > 6


def test_the_command_line_learns_a_basis_too(model, tmp_path):
    model.system.save(path := tmp_path / "lorenz.json")
    line = f"run --system {path} --basis kernel --x0={','.join(map(str, X))} --times 0,0.2 --seed 1"
    assert "--qubits" in qecd_(f"{line} --observable z", status=2).output
    table = read_csv(qecd_(f"{line} --qubits 4 --observable z --csv -").stdout)
    means = next(values for name, values in table.items() if name != "t")
    assert means == pytest.approx(model.run(X, [0, 0.2], seed=1).estimate("z").mean)
