"""A checkpoint of the release f771234 goes on, though the same rows now give another method.

Each was stopped after the first of its two times, and none is ever regenerated. "noisy" began at
near(NOISY[610:650]), with 4 delays on 14 qubits. "counts" began at initial_state, with 1 delay on
15 qubits, and is the automatic checkpoint of a call with no seed. "stacked" began at initial_state,
with 1 delay on 14 qubits, and took its three runs for one record.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import qecd_, read_csv
from diagram import all_counts
from paths import FIXTURES
from stored_records import COUNTS, NOISY, STACKED, logistic

import qecd
from qecd.levels import Haar, Mixture
from qecd.systems.attractor import attractor_from_json

pytestmark = pytest.mark.usefixtures("scratch_folder")

GAVE = json.loads((FIXTURES / "forecasts-f771234.json").read_text("utf-8"))
HISTORY = NOISY[610:650]


def stored(name):
    return qecd.load_system(FIXTURES / f"system-1-attractor-{name}.json")


def changed(name, delays, errors=1, **fields):
    """Return what a later release might make of the rows. Its errors set n_qubits and horizon."""
    table = json.loads((FIXTURES / f"system-1-attractor-{name}.json").read_text("utf-8"))
    table["method"] |= {"delays": delays, "count": 20}
    table["errors"] = (errors * np.array(table["errors"])).tolist()
    return attractor_from_json(table | {"reach": 1.0} | fields)


def model_of(attractor, n_qubits=None, **options):
    with qecd.unchecked():
        return qecd.embed(attractor, n_qubits or attractor.n_qubits, **options)


def copy_of(name, path="run.checkpoint"):
    return shutil.copy(FIXTURES / f"checkpoint-2-{name}.sqlite", path)


def resume_noisy(attractor, start, n_qubits=None):
    model = model_of(attractor, n_qubits)
    return model.run(start, [0.06, 0.18], shots=600, checkpoint=copy_of("noisy"))


def assert_is_the_releases(run, name):
    estimate, gave = run.estimate("y1"), GAVE[name]["finished"]
    assert repr(run.system) == repr(stored(name))
    assert estimate.exact == pytest.approx(gave["exact"], abs=1e-8)
    assert estimate.mean[0] == pytest.approx(gave["mean"][0], abs=1e-8)
    assert estimate.mean[1] == pytest.approx(gave["mean"][1], abs=6 * estimate.stderr[1])


@pytest.mark.filterwarnings("ignore::qecd.PoorFitWarning")
@pytest.mark.parametrize("delays", [None, 2, 8])
def test_the_same_program_goes_on(delays):
    noisy = qecd.from_trajectory(NOISY[:600], dt=0.06, delays=delays)
    assert_is_the_releases(resume_noisy(noisy, noisy.near(HISTORY)), "noisy")
    counts = qecd.from_trajectory(COUNTS[:300], dt=1, delays=delays)
    options = {"shots": 600, "checkpoint": copy_of("counts")}
    assert_is_the_releases(model_of(counts).run(counts.initial_state, [1, 2], **options), "counts")


@pytest.mark.filterwarnings("ignore::qecd.PoorFitWarning")
@pytest.mark.parametrize("delays", [None, 4])
def test_the_same_program_goes_on_though_joins_and_an_early_end_are_now_found(delays):
    with pytest.warns(qecd.PoorFitWarning, match="at row 200, row 400"):
        attractor = qecd.from_trajectory(STACKED, dt=0.02, delays=delays)
    with pytest.warns(qecd.HorizonWarning, match="stands for row 597"):
        start = attractor.initial_state
    run = model_of(attractor).run(start, [0.02, 0.06], shots=600, checkpoint=copy_of("stacked"))
    assert "in 3 record(s)" in repr(attractor)
    assert "in 1 record(s), with delays=1" in repr(run.system)
    estimate = run.estimate("y1")  # against what the release gave
    assert estimate.exact == pytest.approx([0.210614556231, 1.182711606094], abs=1e-8)
    assert estimate.mean[0] == pytest.approx(0.215945247128, abs=1e-8)


def test_times_from_another_horizon_are_another_run_and_the_checkpoint_tells_its_own():
    attractor, path = changed("noisy", 2, errors=0.25), copy_of("noisy")
    with pytest.raises(qecd.InputError, match="different experiment: its times "):
        model_of(attractor).run(attractor.near(HISTORY), [0.06, 0.12], shots=600, checkpoint=path)
    assert qecd.attach(path).result(partial=True).system.skill.horizon == GAVE["noisy"]["horizon"]


@pytest.mark.parametrize("names_horizon", [False, True])
def test_other_qubits_seams_and_horizon_give_way_to_the_stored_ones(names_horizon, capsys):
    attractor = changed("noisy", 2, errors=0.25, lengths=[67, 533])
    assert attractor.n_qubits != 14
    assert attractor.skill.horizon != stored("noisy").skill.horizon
    start = attractor.near(HISTORY, horizon=attractor.skill.horizon if names_horizon else None)
    assert_is_the_releases(resume_noisy(attractor, start), "noisy")
    assert "another method of forecasting" in capsys.readouterr().err
    assert_is_the_releases(resume_noisy(attractor, start, n_qubits=14), "noisy")


def test_the_stored_attractor_itself_goes_on_without_a_word(capsys):
    attractor = stored("noisy")
    assert resume_noisy(attractor, attractor.near(HISTORY)).system is attractor
    assert not capsys.readouterr().err


def test_weights_may_be_rounded_otherwise_but_not_changed():
    attractor = stored("noisy")
    start = attractor.near(HISTORY)
    rounded, other = (Mixture(start.components, np.add(start.weights, d)) for d in (1e-13, 1e-6))
    assert_is_the_releases(resume_noisy(attractor, rounded), "noisy")
    with pytest.raises(qecd.InputError, match="its x differ"):
        resume_noisy(attractor, other)


def test_another_start_or_width_is_another_run():
    attractor = changed("noisy", 2, errors=0.25)
    others = NOISY[610:651], HISTORY + 0.01, NOISY[700:702]
    starts = [*map(attractor.near, others), attractor.near(HISTORY, horizon=15)]
    for start in *starts, attractor.initial_state, Haar():
        with pytest.raises(qecd.InputError, match="different experiment: its x "):
            resume_noisy(attractor, start)
    with pytest.raises(qecd.InputError, match="different experiment: its model "):
        resume_noisy(attractor, attractor.near(HISTORY), attractor.n_qubits + 1)
    assert Path("run.checkpoint").read_bytes() == Path(copy_of("noisy", "other")).read_bytes()


@pytest.mark.filterwarnings("ignore::qecd.PoorFitWarning")
@pytest.mark.parametrize("rows", [NOISY[1:601], NOISY[:599], NOISY[:600] + (np.arange(600) == 9)])
def test_other_rows_are_another_run(rows):
    attractor = qecd.from_trajectory(rows, dt=0.06, delays=2)
    with pytest.raises(qecd.InputError, match="different experiment: its system "):
        resume_noisy(attractor, attractor.near(HISTORY))


def test_a_history_that_is_cut_to_the_new_delays_goes_on_with_a_warning():
    attractor = changed("noisy", 2)
    with pytest.warns(UserWarning, match="came from 4 rows, and x from 2"):
        run = resume_noisy(attractor, attractor.near(HISTORY[-attractor.delays :]))
    assert_is_the_releases(run, "noisy")


@pytest.mark.parametrize("basis", ["fourier", "kernel"])
@pytest.mark.parametrize(
    "start",
    [
        lambda attractor: Haar(),
        lambda attractor: attractor.initial_state,
        lambda attractor: Mixture([attractor.near(HISTORY), attractor.initial_state], [0.3, 0.7]),
    ],
    ids=["Haar", "initial_state", "two forecasts"],
)
def test_within_a_release_another_method_gets_a_warning(start, basis):
    def run_on(attractor):
        model = model_of(attractor, 3 if basis == "kernel" else None, basis=basis)
        return model.run(start(attractor), [0], shots=100, checkpoint="c")

    first = run_on(stored("noisy"))
    with pytest.warns(UserWarning, match="another method of forecasting"):
        again = run_on(changed("noisy", 1, errors=0.25))
    assert all_counts(again) == all_counts(first)
    assert again.estimate("y1").exact == pytest.approx(first.estimate("y1").exact, abs=1e-12)


@pytest.mark.filterwarnings("ignore:The learned basis is too sure")
def test_a_kernel_basis_is_learned_again_on_the_stored_attractor():
    def resume(attractor, last, sharpness=None):
        with qecd.unchecked():
            basis = qecd.koopman.learn_basis(attractor, 3, sharpness=sharpness)
            computer = qecd.levels.QuantumComputer(matrices := qecd.koopman.KoopmanMatrices(basis))
            model = qecd.Embedding(
                qecd.koopman.BumpMap(attractor, matrices)
                >> qecd.maps.QubitEncoding(matrices, computer)
                >> qecd.koopman.ChangeOfBasis(computer)
            )
        options = {"shots": 4000, "backend": "aer", "checkpoint": copy_of("kernel")}
        return model.run(rows[last - 9 : last + 1], [0, 1], **options)

    rows, attractor = logistic(400), changed("logistic", 3)
    assert all_counts(resume(attractor, 350)) == all_counts(resume(stored("logistic"), 350))
    with pytest.raises(qecd.InputError, match="different experiment: its state and x "):
        resume(attractor, 351)
    with pytest.raises(qecd.InputError, match="different experiment: its model "):
        resume(attractor, 350, sharpness=5)


def test_an_automatic_checkpoint_is_found_under_the_name_that_it_had(monkeypatch):
    """Otherwise the same call would buy its jobs again."""
    monkeypatch.setenv("QECD_CHECKPOINTS", str(Path.cwd()))
    path = Path.cwd() / copy_of("counts", "qecd-4b87df6d1caf3a2f.checkpoint")
    Path("qecd-0.checkpoint").write_text("no database")
    attractor = changed("counts", 2, errors=4)
    model, start = model_of(attractor), attractor.initial_state
    seed = qecd.attach(path).result(partial=True).seed
    assert model.submit(start, [1, 2], shots=600, seed=seed).checkpoint != path
    assert model.submit(attractor.near(COUNTS[:350, None]), [1, 2], shots=600).checkpoint != path
    job = model.submit(start, [1, 2], shots=600)
    assert job.checkpoint == path
    assert_is_the_releases(job.result(), "counts")
    assert not path.exists()


def test_the_command_line_goes_on():
    changed("counts", 2, errors=4).save("system.json")
    options = f"--times 1,2 --shots 600 --checkpoint {copy_of('counts')} --observable y1 --csv -"
    table = read_csv(qecd_(f"run --system system.json {options}").stdout)
    assert table["exact(y1)"] == pytest.approx(GAVE["counts"]["finished"]["exact"])
    qecd_("attach run.checkpoint --system system.json --save run.json")
    assert_is_the_releases(qecd.load("run.json"), "counts")
