"""The peak readout, against the true angles of a rotation and the chain's own distribution."""

import math

import numpy as np
import pytest
from commands import qecd_, read_csv
from diagram import CIRCLE, TORUS
from parts import RoughQFT
from paths import FIXTURES
from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

import qecd
from qecd.levels import Mixture, VonMises
from qecd.readouts.peak import PeakReadout

TIMES = np.linspace(0, 1, 51)
SCATTERED = np.random.default_rng(0).uniform(0, 1, 100)
IDEAL = {"readout": "peak", "backend": "analytic", "seed": 1}
ON_FEZ = {"readout": "peak", "backend": "fake_fez", "seed": 1}
POINTS, WEIGHTS = np.array([0.4, 2.5, 4.0]), np.array([0.98, 0.015, 0.005])


def model_of(n, system=CIRCLE, **options):
    with qecd.unchecked():
        return qecd.embed(system, n, **({"preparation": "hadamard", "qft": "dynamic"} | options))


def phase(theta):
    return np.exp(1j * theta)


def truth(x, times):
    return phase(x + math.tau * np.asarray(times))


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def misreading(confusion, qubits):
    noise = NoiseModel()
    for qubit in qubits:
        noise.add_readout_error(ReadoutError(confusion), [qubit])
    return AerSimulator(noise_model=noise)


@pytest.mark.parametrize(
    "options",
    [{}, {"preparation": "exact"}, {"preparation": "exact", "tau": 2.0, "p": 0.5}],
    ids=["flat", "exact", "wide"],
)
def test_the_likelihood_is_the_chains_distribution(options):
    class Spy(qecd.Readout):
        def estimate(self, f, sample):
            self.sample = sample
            return 0

    model, spy, x = model_of((4, 2), TORUS, **options), Spy(), [3.1, 0.7]
    model.run(x, [0], shots=None, readout=spy).estimate("cos(theta1)")
    first, second = (
        likelihood(math.tau * np.arange(size) / size, angle)
        for likelihood, size, angle in zip(spy.sample.likelihoods, (16, 4), x, strict=True)
    )
    assert np.outer(first, second) == pytest.approx(model.probabilities(x), abs=1e-10)


@pytest.mark.parametrize("preparation", ["exact", "hadamard"])
def test_a_small_register_loses_the_grids_bias_as_shots_grow(preparation):
    model = model_of(3, preparation=preparation)
    for shots, times, most in (10**4, TIMES, 0.01), (None, TIMES[::5], 1e-5):
        estimate = model.run(2.5, times, shots=shots, **IDEAL).estimate(np.sin)
        assert rms(estimate.mean - truth(2.5, times).imag) < most


@pytest.mark.parametrize(("n", "most"), [(20, 1e-5), (40, 1e-10)])
def test_64_noisy_shots_give_every_bit(n, most):
    estimate = model_of(n).run(0, TIMES, shots=64, **ON_FEZ).estimate(np.sin)
    assert rms(estimate.mean - truth(0, TIMES).imag) < most


def test_a_register_past_the_digits_of_a_float():
    estimate = model_of(70).run(2.5, TIMES[:9], shots=64, **IDEAL).estimate(phase)
    assert abs(estimate.mean - truth(2.5, TIMES[:9])).max() < abs(estimate.stderr).min() < 1e-13


@pytest.mark.parametrize(
    ("n", "shots", "where"), [(4, 64, IDEAL), (30, 900, IDEAL), (6, 64, ON_FEZ)]
)
def test_stderr_is_the_size_of_the_errors(n, shots, where):
    estimate = model_of(n).run(0.3, SCATTERED, shots=shots, **where).estimate(phase)
    assert 0.6 < rms((estimate.mean - truth(0.3, SCATTERED)) / abs(estimate.stderr)) < 1.4


def test_a_peak_that_is_split_or_lies_across_0():
    angles = np.add.outer([0, math.pi], [-0.01, -1e-9, 0, 0.01]).ravel()
    estimate = model_of(7).run(0, angles / math.tau, shots=4000, **IDEAL).estimate(phase)
    assert abs(estimate.mean - phase(angles)).max() < 0.1 * math.tau / 2**7


def test_a_peak_that_is_many_outcomes_wide():
    model = model_of(8, preparation="exact", tau=1.0, p=0.5)
    estimate = model.run(2.5, TIMES[::6], shots=2000, **IDEAL).estimate(phase)
    errors = abs(estimate.mean - truth(2.5, TIMES[::6]))
    assert errors.max() < math.tau / 2**8
    assert (errors < 4 * abs(estimate.stderr)).all()


def test_any_observable_on_a_torus():
    def rough(a, b):
        return np.sign(np.sin(a)) + np.abs(np.cos(3 * b))

    run = model_of((12, 14), TORUS).run([1.0, 2.5], TIMES[:9], shots=64, **ON_FEZ)
    angles = np.outer(TIMES[:9], TORUS.frequencies) + np.array([1.0, 2.5])
    assert run.estimate(rough).mean == pytest.approx(rough(*angles.T), abs=1e-3)


def test_stderr_knows_that_a_jump_may_go_either_way():
    run = model_of(8).run(1.0, [0, 0.25], shots=64, **IDEAL)
    edge = run.estimate(lambda theta: theta % math.tau).mean[0]
    stderr = run.estimate(lambda theta: 1.0 * (np.sin(theta - edge) > 0)).stderr
    assert stderr == pytest.approx([0.7, 0], abs=0.1)


def test_each_point_of_a_mixture_is_read_whatever_its_weight():
    run = model_of(16).run(Mixture(POINTS, WEIGHTS), TIMES[:5], shots=3 * 48, **ON_FEZ)
    values = truth(POINTS, TIMES[:5, None]).imag
    estimate = run.estimate(np.sin)
    assert estimate.mean == pytest.approx(values @ WEIGHTS, abs=1e-4)
    variance = values**2 @ WEIGHTS - (values @ WEIGHTS) ** 2
    assert estimate.spread == pytest.approx(np.sqrt(variance), abs=1e-4)
    extremes = [values.min(axis=1), values[:, 0], values.max(axis=1)]
    assert run.quantiles(np.sin, [0, 0.5, 1]) == pytest.approx(np.array(extremes), abs=1e-4)


@pytest.mark.parametrize("shots", [None, 64])
def test_a_mixture_of_one_point_is_that_point(shots):
    estimate = model_of(8).run(Mixture([2.5]), [0], shots=shots, **IDEAL).estimate(np.sin)
    assert estimate.mean == pytest.approx(math.sin(2.5), abs=0.01)


def test_what_has_no_peak_is_refused_before_any_shot():
    model = model_of(4)
    state = model.states[:-1](2.5)
    for x, shots, message in [
        (VonMises(1.0, 50.0), 64, "x is spread out"),
        (Mixture([1.0, VonMises(2.0, 3.0)]), None, "x is spread out"),
        (state, 64, "a State stands for no point"),
        (Mixture(POINTS), 5, "pools the outcomes of its 3 points.*at least 48 shots"),
        (Mixture(np.linspace(0, 6, 1025)), 10**6, "at most 1,024 points"),
    ]:
        with pytest.raises(qecd.InputError, match=message):
            model.plan(x, [0], shots=shots, readout="peak")
    with pytest.raises(qecd.InputError, match="x is spread out"):
        model.run(VonMises(1.0, 50.0), [0], shots=64).estimate(np.sin, readout="peak")
    with pytest.warns(qecd.ResolutionWarning, match="16 shots for each point.*shots=48"):
        model.plan(Mixture(POINTS), [0], shots=30, readout="peak")


@pytest.mark.parametrize("n", [3, 6])
@pytest.mark.parametrize("drowned", ["all", "highest"])
def test_a_drowned_peak_warns_and_has_a_wide_error(n, drowned):
    backend = misreading([[0.5, 0.5]] * 2, range(n) if drowned == "all" else [0])
    run = model_of(n).run(2.5, TIMES[:4], shots=500, backend=backend, readout="peak", seed=1)
    with pytest.warns(qecd.ResolutionWarning, match=r"of 4 time.*no clear peak"):
        estimate = run.estimate(phase)
    assert abs(estimate.stderr).min() > 0.5


def test_a_stuck_qubit_cannot_give_a_wrong_place_in_silence():
    backend = misreading([[1, 0], [1, 0]], [0])
    run = model_of(6).run(1.0, [0, 0.5], shots=200, backend=backend, readout="peak", seed=1)
    with pytest.warns(qecd.ResolutionWarning, match=r"1 of 2 time.*t = 0.5.*stuck"):
        run.estimate(np.sin)
    with pytest.warns(qecd.ResolutionWarning, match="stuck"):
        run.quantiles(np.sin, [0.5])


@pytest.mark.parametrize("step", [2, -1])
def test_a_wide_register_of_other_indices_runs_with_no_known_shape(step, tmp_path):
    class Strided(qecd.levels.MatrixMechanics):
        def indices(self, register):
            return range(1, 1 + abs(step) * self.shape[register])[::step]

    with qecd.unchecked():
        rkhs = qecd.levels.RKHSQuantumSystem(CIRCLE)
        computer = qecd.levels.QuantumComputer(matrices := Strided(rkhs, 30))
        model = qecd.Embedding(
            qecd.maps.FeatureMap(CIRCLE, rkhs)
            >> qecd.maps.StateProjection(rkhs, matrices)
            >> qecd.maps.QubitEncoding(matrices, computer)
            >> qecd.maps.HadamardPreparation(computer)
            >> qecd.maps.QFT(computer)
        )
    run = model.run(1.0, [0], shots=64, backend="analytic", seed=1)
    assert run.estimate(np.sin).mean == pytest.approx(math.sin(step), abs=1e-6)
    run.save(path := tmp_path / "run.json")
    assert '"peaks"' not in path.read_text("utf-8")


def test_a_doubt_must_be_text():
    class Vague(PeakReadout):
        def doubt(self, sample):
            return True

    with pytest.raises(qecd.InputError, match=r"Vague\.doubt must return a reason"):
        model_of(3).run(1.0, [0], readout=Vague()).estimate(np.sin)


def test_one_qubit_shows_no_peak():
    with pytest.warns(qecd.ResolutionWarning, match="3 qubits or more"):
        model_of(1).run(1.0, [0], shots=1000, **IDEAL).estimate(np.sin)


@pytest.mark.parametrize("shots", [None, 10**5])
def test_stderr_covers_the_grid_after_an_approximate_qft(shots):
    exact = model_of(6, qft="unitary")
    with qecd.unchecked():
        model = qecd.Embedding(exact.states[:-1] >> RoughQFT(exact.computer))
    estimate = model.run(2.5, TIMES, shots=shots, readout="peak", seed=1).estimate(phase)
    assert abs(estimate.stderr) == pytest.approx(np.full(51, math.pi / 2**6), rel=0.05)
    assert (abs(estimate.mean - truth(2.5, TIMES)) < abs(estimate.stderr)).all()


def test_files_keep_the_shape_and_the_readout(tmp_path):
    model, path = model_of(3, preparation="exact", qft="unitary"), tmp_path / "run.json"
    options = {"shots": 2000, "seed": 1, "checkpoint": tmp_path / "kept"}
    first = model.run(2.5, TIMES[:5], readout="peak", **options)
    expected = first.estimate(np.sin).mean
    first.save(path)
    plain = model.run(2.5, TIMES[:5], **options)  # which buys no shot again
    for run in qecd.load(path), qecd.attach(tmp_path / "kept").result():
        assert (run.readout, run.estimate(np.sin).mean.tolist()) == ("peak", expected.tolist())
    plain.save(path)
    printed = qecd_(f"estimate {path} --observable sin(theta) --readout peak --csv -").stdout
    assert read_csv(printed)["mean(sin(theta))"] == pytest.approx(expected)

    model.plan(2.5, [0], shots=2000, readout="peak").save(path)
    plan = qecd.load_plan(path)
    sampler = StatevectorSampler(seed=1)
    estimate = plan.decode(sampler.run(plan.pubs).result()).estimate(np.sin)
    assert estimate.mean == pytest.approx(math.sin(2.5), abs=0.02)


def test_a_stored_run_of_the_peak_readout():
    run = qecd.load(FIXTURES / "run-3-peak.json")
    expected = truth(np.array([1.0, 2.5]), run.times[:, None]).imag @ [0.75, 0.25]
    assert (run.readout, run.shape) == ("peak", (8,))
    assert run.estimate(np.sin).mean == pytest.approx(expected, abs=0.01)


def test_the_warnings_of_noise_name_it_where_it_would_serve():
    options = {"shots": 64, "backend": "fake_fez", "seed": 1}
    run = model_of(8).run(2.5, [0], **options)
    with pytest.warns(qecd.NoiseWarning, match=r'estimate\(f, readout="peak"\)'):
        run.estimate(np.sin)
    assert run.estimate(np.sin, readout="peak").mean == pytest.approx(math.sin(2.5), abs=0.01)
    with pytest.warns(qecd.NoiseWarning, match='readout="peak"'):
        run.quantiles(np.sin, [0.5])
    assert run.quantiles(np.sin, [0], readout="peak") == pytest.approx(math.sin(2.5), abs=0.01)
    with pytest.warns(qecd.NoiseWarning) as caught:
        model_of(8).run(VonMises(2.5, 4.0), [0], **options).estimate(np.sin)
    assert "peak" not in str(caught[0].message)


def test_it_uses_only_the_hooks_that_users_get():
    class Copy(qecd.Readout):
        shots_per_point, covers_bias = PeakReadout.shots_per_point, True
        estimate, stderr, doubt = PeakReadout.estimate, PeakReadout.stderr, PeakReadout.doubt

    results = []
    for readout in Copy(), "peak":
        run = model_of(9).run(Mixture(POINTS), [0.2], shots=150, **ON_FEZ | {"readout": readout})
        estimate = run.estimate(np.sin)
        results.append([*estimate.mean, *estimate.stderr, *run.quantiles(np.sin, [0.5])[0]])
    assert results[0] == results[1]


@pytest.mark.slow
def test_lorenz_on_a_noisy_device():
    lorenz = qecd.systems.Lorenz63()
    start, times = lorenz.near(lorenz.evolve([-6, -7, 22], 4.75)), np.linspace(0, 2, 51)
    model, shots = model_of(lorenz.n_qubits, lorenz), 32 * len(start.weights)
    run = model.run(start, times, shots=shots, **ON_FEZ)
    sizes = lorenz.from_angles(np.linspace(0, math.tau, 10**4)[:, None]).std(axis=0)
    for name, size in zip(lorenz.coordinates, sizes, strict=True):
        estimate = run.estimate(name)
        assert abs(estimate.mean - estimate.exact).max() < 0.005 * size


def test_stderr_covers_the_grid_in_an_old_file():
    run = qecd.load(FIXTURES / "run-2-plain.json")
    estimate = run.estimate(lambda *x: phase(x[0]), readout="peak")
    assert abs(estimate.stderr) == pytest.approx(math.pi / run.shape[0], rel=0.1)
    assert (abs(estimate.mean - estimate.exact) < abs(estimate.stderr)).all()


def test_advice_on_cost_names_it_where_it_would_serve():
    def summary(x, shots, readout="plain"):
        return repr(model_of(5).plan(x, TIMES, shots=shots, backend="fake_fez", readout=readout))

    assert 'readout="peak" needs only about 192 shots' in summary(Mixture(POINTS), 10**4)
    assert "peak" not in summary(VonMises(1.0, 2.0), 10**4) + summary(2.5, 1000)
    assert "only about 64 shots" in summary(2.5, 10**4, "peak")


def test_the_command_line_runs_it():
    line = "run --frequencies 1 --qubits 12 --preparation hadamard --x0 1 --times 0,1 --shots 64"
    printed = qecd_(f"{line} --seed 1 --readout peak --observable sin(theta) --csv -").stdout
    assert read_csv(printed)["mean(sin(theta))"] == pytest.approx(np.sin([1, 2]), abs=3e-4)
