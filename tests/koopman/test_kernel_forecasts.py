"""What a learned basis reaches. The page of benchmarks has the figures that this prints."""

import runpy
import warnings

import numpy as np
import pytest
from flows import FLOWS, STARTS, TRAINING, orbit
from paths import MEASURED, ROOT
from records import needs_measured

import qecd
from qecd import koopman

pytestmark = pytest.mark.slow
EXAMPLE = ROOT / "examples" / "compactified_generator.py"
LEADS = np.array([25, 50, 100, 300, 2000])


def attractor_of(name):
    return qecd.from_trajectory(orbit(name)[:TRAINING], FLOWS[name][2])


def errors_of(model):
    """Forecast Lorenz 63 from each start, with 10⁴ shots."""
    rows, means = orbit("Lorenz"), []
    with warnings.catch_warnings(action="ignore", category=qecd.HorizonWarning):
        for start in STARTS.tolist():
            run = model.run(rows[start], LEADS * model.system.dt, seed=start)
            means.append([run.estimate(name).mean for name in model.system.coordinates])
    misses = np.transpose(means, (0, 2, 1)) - rows[STARTS[:, None] + LEADS]
    errors = np.sqrt(np.mean((misses / rows[:TRAINING].std(axis=0)) ** 2, axis=(0, 2)))
    gap = model.states[0].check()[0].error
    print(f"{model.matrices!r}: {errors.round(3)}, gap {gap:.2f}")
    return errors


def leading(model, pairs=6):
    frequencies, residuals = (
        v[1 : 2 * pairs + 1] for v in (model.matrices.frequencies, model.matrices.residuals)
    )
    print(frequencies[frequencies > 0].round(5), residuals[frequencies > 0].round(3))
    return frequencies[frequencies > 0]


def test_lorenz_is_forecast_better_with_more_qubits():
    attractor = attractor_of("Lorenz")
    models = [qecd.embed(attractor, n, basis="kernel") for n in (6, 8, 10)]
    errors = np.array(list(map(errors_of, models)))
    assert (errors[-1, :3] <= [0.16, 0.47, 0.65]).all()
    assert (np.diff(errors[:, :3], axis=0) < 0).all()
    assert (errors[:, 3:] < 1.1).all()
    clocks = [leading(model)[0] for model in models]
    assert clocks[-1] == pytest.approx(8.34, rel=0.02)  # the rate of the maxima of z

    skill, widest = models[-1].matrices.skill, models[-1]
    measured = np.interp(LEADS[:4] * attractor.dt, skill.leads, skill.errors)
    assert measured == pytest.approx(errors[-1, :4], abs=0.1)
    x = orbit("Lorenz")[STARTS[0]]
    on_aer = widest.run(x, [0.3], shots=None, backend="aer").estimate("y1")
    assert on_aer.mean == pytest.approx(on_aer.exact, abs=1e-8)
    assert [check.status for check in widest.check()].count("unverified") == 2
    with pytest.raises(qecd.TooLargeError, match="524,288 CNOTs"):
        widest.run(x, 0.3, backend="fake_fez")
    with pytest.raises(qecd.TooLargeError, match="524,288 CNOTs"):
        len(widest.plan(x, 0.3).pubs)


def test_the_compactified_generator_forecasts_less_well():
    example, attractor = runpy.run_path(str(EXAMPLE)), attractor_of("Lorenz")
    basis = koopman.learn_basis(attractor, 8, sharpness=3)
    groups = (
        koopman.KoopmanMatrices(koopman.learn_basis(attractor, 8)),
        example["CompactifiedGenerator"](basis),
    )
    polar, generator = (errors_of(example["ladder"](group)) for group in groups)
    assert (polar[:3] < generator[:3]).all()
    assert generator[2] < 0.95


def test_rosslers_rate_of_turning():
    x, y, _ = orbit("Rössler")[:TRAINING].T
    rate = np.ptp(np.unwrap(np.arctan2(y, x))) / (0.08 * TRAINING)
    assert rate == pytest.approx(1.073, abs=0.001)
    found = leading(qecd.embed(attractor_of("Rössler"), 8, basis="kernel"))
    assert found[0] == pytest.approx(rate, rel=0.01)


@needs_measured
@pytest.mark.parametrize("first", [1500, 1523, 2000])
def test_the_wake_of_a_cylinder(first):
    modes = np.loadtxt(MEASURED / "cylinder_modes.dat")[first:, 1:]
    found = leading(qecd.embed(qecd.from_trajectory(modes, 0.1), 4, basis="kernel"), pairs=2)
    assert sorted(found) == pytest.approx([1.125, 2.25], rel=1e-3)


@pytest.mark.parametrize(("seed", "noise", "n_qubits"), [(0, 0, 8), (1, 0.1, 6)])
def test_a_torus_behind_500_mixed_coordinates(seed, noise, n_qubits):
    rng, rates = np.random.default_rng(seed), np.array([1, np.sqrt(2 + seed)])
    angles = np.outer(0.2 * np.arange(6000), rates)
    rows = np.tanh(np.hstack([np.cos(angles), np.sin(angles)]) @ rng.normal(0, 0.5, (4, 500)))
    rows += noise * rng.normal(size=rows.shape)
    found = leading(qecd.embed(qecd.from_trajectory(rows, 0.2), n_qubits, basis="kernel"))
    assert all(np.abs(found / rate - 1).min() < 0.01 for rate in rates)


@pytest.mark.parametrize("name", FLOWS)
@pytest.mark.filterwarnings("ignore:The learned basis is too sure")
def test_no_stretch_of_a_flow_raises_a_false_alarm(name):
    for first, count, n_qubits in (0, 3000, 7), (20_000, 8000, 3), (50_000, 20_000, 6):
        with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):
            attractor = qecd.from_trajectory(orbit(name)[first:][:count], FLOWS[name][2])
        matrices = koopman.KoopmanMatrices(koopman.learn_basis(attractor, n_qubits))
        for arrow in koopman.BumpMap, koopman.LandmarkProjection:
            assert arrow(attractor, matrices).check().ok
