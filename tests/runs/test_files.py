"""Saved runs."""

import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import qecd_, read_csv
from diagram import CIRCLE, TORUS, Oscillator, all_counts
from hypothesis import given
from hypothesis import strategies as st
from paths import FIXTURES
from scipy import special

import qecd
from qecd.execution.counts import Counts
from qecd.levels import Haar, Mixture, TorusRotation, VonMises

pytestmark = pytest.mark.usefixtures("scratch_folder")


def assert_same(first, second, f):
    for name in ("shots", "seed", "shape", "readout", "provenance", "system"):
        assert getattr(first, name) == getattr(second, name)
    assert first.shifts.tolist() == second.shifts.tolist()
    assert not first.shots or all_counts(first) == all_counts(second)
    for name in ("times", "mean", "stderr", "exact"):
        assert getattr(first.estimate(f), name) == pytest.approx(getattr(second.estimate(f), name))


@pytest.mark.parametrize("readout", ["plain", "debiased", "calibrated"])
@pytest.mark.parametrize("shots", [2000, None])
@pytest.mark.parametrize("x", [(1, 2.5), Mixture([VonMises((1, 2), 3), Mixture([Haar(), (0, 1)])])])
def test_a_run_comes_back_whole(x, shots, readout):
    with qecd.unchecked():
        model = qecd.embed(TORUS, (3, 2))
    run = model.run(x, [0.3, -0.0], shots=shots, readout=readout, backend="analytic")
    run.save("run.json")
    assert_same(qecd.load("run.json"), run, "exp(i θ1) cos(θ2)")


@pytest.mark.parametrize("widths", [(62, 3), (64, 2), (130, 70)])
def test_wide_outcomes_stay_exact(widths):
    with qecd.unchecked():
        model = qecd.embed(TORUS, widths, preparation="hadamard")
    run = model.run((3.0, 6.0), [0, 0.1], shots=50, readout="debiased", backend="analytic")
    run.save(Path("run"))
    assert_same(qecd.load(Path("run")), run, "sin(θ1)")


def test_provenance():
    qecd.embed(CIRCLE, 3, tau=1, qft="dynamic").run(1, 0, seed=4).save("run.json")
    fields = json.loads(Path("run.json").read_text())
    provenance = fields["provenance"]
    assert (fields["version"], fields["seed"], provenance["backend"]) == (3, 4, "aer")
    assert (provenance["model"]["tau"], provenance["model"]["maps"][-1]) == (1, "QFT(dynamic)")
    assert provenance["versions"]["numpy"] == np.__version__


def test_a_run_of_ones_own_system_needs_that_system():
    run = qecd.embed(Oscillator(), 4).run((2, 0), [0, 1])
    run.save("run.json")
    assert qecd.load("run.json", Oscillator()).estimate("q p").mean.tolist() == (
        run.estimate("q p").mean.tolist()
    )
    for system, message in [
        (None, "'Oscillator'.*system="),
        (Oscillator(1.4), "its frequencies are"),
        (Oscillator(1.4, claimed=1.3), "other states"),
        (TorusRotation([1.3]), "its coordinates"),
        (Oscillator, "must be a ClassicalSystem"),
    ]:
        with pytest.raises(qecd.InputError, match=message):
            qecd.load("run.json", system=system)


def test_the_command_line_saves_and_estimates_with_ones_own_system():
    Path("mine.py").write_text("from diagram import Oscillator\nslow = Oscillator(0.5)\n")
    line = "run --system mine.py:Oscillator --qubits 4 --x0 2,0 --times 0:1:0.5 --seed 1"
    assert qecd_(f"{line} --save run.json").stdout == ""
    direct = qecd_(f"{line} --observable q^2 --csv -").stdout
    estimate = "estimate run.json --observable q^2 --csv -"
    assert qecd_(f"{estimate} --system mine.py:Oscillator --plot q.png").stdout == direct
    assert read_csv(direct)["exact(q^2)"] == pytest.approx(4 * np.cos([0, 0.65, 1.3]) ** 2)
    assert Path("q.png").exists()

    Path("broken.py").write_text("\n1 / 0\n")
    for options, message in [
        ("", "--system FILE.py:NAME"),
        ("--system mine.py:slow", "its frequencies"),
        ("--system mine.py:Other", "defines no Other"),
        ("--system mine.py", "Give FILE.py:NAME, or one of"),
        ("--system gone.py:A", "no file"),
        ("--system broken.py:A", "line 2: ZeroDivisionError"),
        ("--csv run.json", "same file"),
    ]:
        assert message in qecd_(f"{estimate} {options}", status=2).stderr


def test_the_run_is_saved_even_if_an_observable_then_fails():
    qecd_("run --frequencies 1 --qubits 2 --x0 1 --times 0 --observable 1/θ --save run.json", 2)
    assert sum(qecd.load("run.json").counts(0).values()) == 10_000


def test_a_failed_save_leaves_the_old_file_and_no_litter(monkeypatch):
    run = qecd.embed(CIRCLE, 2).run(1, [0, 1])
    Path("run.json").write_text("earlier")
    monkeypatch.setattr(Counts, "to_json", lambda tally: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run.save("run.json")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"run.json": "earlier"}
    for path, message in [("no/run.json", "does not exist"), (".", "a folder"), (3, "name of a")]:
        with pytest.raises(qecd.InputError, match=message):
            run.save(path)


def test_saving_keeps_a_link_and_the_files_mode():
    Path("real").touch(0o600)
    Path("link").symlink_to("real")
    qecd.embed(CIRCLE, 2).run(1, 0).save("link")
    assert (Path("link").is_symlink(), Path("real").stat().st_mode & 0o777) == (True, 0o600)
    assert qecd.load("real").shots == 10_000


def test_files_of_format_1_open():
    """Never regenerate these files: they stand for what users have stored."""
    plain = qecd.load(FIXTURES / "run-1-plain.json")
    stored = json.loads((FIXTURES / "run-1-plain.json").read_text())["tallies"][1]
    assert plain.counts(1) == dict(
        zip(zip(*stored["outcomes"], strict=True), stored["weights"], strict=True)
    )
    by_hand = np.average(
        np.sin(np.pi / 4 * np.array(stored["outcomes"][0])), weights=stored["weights"]
    )
    assert plain.estimate("sin(θ1)").mean[1] == pytest.approx(by_hand)
    assert (plain.system, plain.times.tolist(), plain.shots) == (TORUS, [0, 0.3], 1000)

    for name, system, f in [
        ("debiased-own-system", Oscillator(), "q"),
        ("debiased-wide", None, "sin(θ)"),
        ("calibrated", None, "sin(θ)"),
        ("measure", None, "sin(θ)"),
    ]:
        estimate = qecd.load(FIXTURES / f"run-1-{name}.json", system).estimate(f)
        assert estimate.mean == pytest.approx(estimate.exact, abs=3 * estimate.stderr.max() + 1e-9)
        assert estimate.stderr.max() < 0.05


@pytest.mark.parametrize("name", ["measure", "debiased-wide", "calibrated-exact", "calibrations"])
def test_files_of_format_2_open(name):
    estimate = qecd.load(FIXTURES / f"run-2-{name}.json").estimate("sin(θ1)")
    damping = special.i1(4) / special.i0(4) if name == "measure" else 1
    truth = damping * np.sin(2.5 + 2 * np.pi * estimate.times)
    assert estimate.mean == pytest.approx(truth, abs=3 * estimate.stderr.max() + 1e-9)
    assert estimate.stderr.max() < 0.05


TEXT = (FIXTURES / "run-1-plain.json").read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["run-1-plain.json", "run-2-measure.json"])
def test_a_file_that_another_program_reformatted_opens(name, encoding):
    text = json.dumps(json.loads((FIXTURES / name).read_text()), indent=4, sort_keys=True)
    Path("run.json").write_text(re.sub(r"\.0(?=,?\n)", "", text), encoding, newline="\r\n")
    assert_same(qecd.load("run.json"), qecd.load(FIXTURES / name), "sin(θ1)")


def changed(**fields):
    return json.dumps(json.loads(TEXT) | fields)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not a qecd run"),
        ("t,x\n1,2\n", "not a qecd run"),
        ('{"format": "other"}', "not a qecd run"),
        ('["qecd run"]', "not a qecd run"),
        ("SQLite format 3", "If it is a checkpoint"),
        (TEXT[: len(TEXT) // 2], "damaged"),
        (TEXT.replace('"weights":[', '"weights":[1', 1), "checksum"),
        ('["qecd run",' + "[" * 10**5, "damaged"),
        (changed(version=4), "newer qecd.*Upgrade"),
        (changed(version="1"), "damaged"),
        (changed(times=[0, 0.4]), "checksum"),
        (changed(shifts=[[0, 0.1]]), "checksum"),
        (changed(start={"kind": "point", "x": [3, 3]}), "checksum"),
        (changed(system={"kind": "torus rotation", "frequencies": [1, 2]}), "checksum"),
        (changed(times=[0]), "number of tallies"),
        (changed(qubits=[1, 1]), "outside its register"),
        (changed(qubits=[3, 4]), "not those of its model"),
        (changed(shots=None), "no number of shots"),
        (changed(slots=10**30), "number of tallies"),
        (changed(readout="debiased"), "damaged"),
        (changed(start={"kind": "os.system"}), "no kind of measure"),
        (TEXT.replace('"seed"', '"sead"'), "lacks 'seed'"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_gets_a_clear_error(content, message):
    Path("run.json").write_text(content)
    with pytest.raises(qecd.InputError, match=f"'run.json'.*{message}"):
        qecd.load("run.json")


def test_a_changed_digit_of_a_gain_is_noticed():
    qecd.embed(CIRCLE, 3).run(1, 0, readout="debiased").save("run.json")
    fields = json.loads(Path("run.json").read_text())
    fields["gains"][0]["table"][1] += 0.1
    Path("run.json").write_text(json.dumps(fields))
    with pytest.raises(qecd.InputError, match="checksum"):
        qecd.load("run.json")


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("2-measure", {"qubits": [4]}),
        ("2-measure", {"shots": None}),
        ("2-measure", {"shots": 10_001}),
        ("2-measure", {"rounds": 16}),
        ("2-measure", {"rounds": None}),
        ("2-measure", {"version": 1}),
        ("2-calibrations", {"calibrations": [1, 3]}),
        ("2-calibrations", {"calibrations": [4]}),
        ("2-debiased-wide", {"readout": "plain"}),
        ("1-measure", {"rounds": 16}),
        ("1-measure", {"rounds": None}),
        ("1-debiased-wide", {"readout": "plain"}),
    ],
    ids=str,
)
def test_a_changed_setting_is_noticed(name, change):
    fields = json.loads((FIXTURES / f"run-{name}.json").read_text())
    Path("run.json").write_text(json.dumps(fields | change))
    with pytest.raises(qecd.InputError, match="damaged"):
        qecd.load("run.json")


def test_a_changed_high_bit_of_a_wide_outcome_is_noticed():
    fields = json.loads((FIXTURES / "run-2-debiased-wide.json").read_text())
    fields["tallies"][0]["outcomes"][0][0] ^= 2**68
    Path("run.json").write_text(json.dumps(fields))
    with pytest.raises(qecd.InputError, match="checksum"):
        qecd.load("run.json")


def test_notes_may_be_added_to_the_provenance():
    fields = json.loads((FIXTURES / "run-2-measure.json").read_text())
    fields["provenance"]["note"] = "for the thesis"
    Path("run.json").write_text(json.dumps(fields))
    assert qecd.load("run.json").provenance["note"] == "for the thesis"


def test_a_missing_or_huge_file():
    assert "no file" in qecd_("estimate gone.json --observable θ", status=2).stderr
    shutil.copy(FIXTURES / "run-1-plain.json", "huge")
    os.truncate("huge", 2**32 + 1)
    with pytest.raises(qecd.TooLargeError, match="too large"):
        qecd.load("huge")
    Path("huge").unlink()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("field", json.loads(TEXT))
def test_no_value_of_any_field_gives_another_kind_of_error(field, version):
    leaves = st.sampled_from([None, True, -1, 0, 1, 2.5, 10**400, "", "point", float("nan")])
    keys = st.sampled_from(["kind", "x", "outcomes", "weights", "frequencies"])

    @given(
        st.recursive(
            leaves,
            lambda c: st.lists(c, max_size=2) | st.dictionaries(keys, c, max_size=2),
            max_leaves=4,
        )
    )
    def attempt(value):
        Path("run.json").write_text(changed(**{"version": version, field: value}))
        try:
            run = qecd.load("run.json")
        except qecd.InputError:
            return
        assert run.estimate("sin(θ1)").mean.shape == (2,)

    attempt()
