"""Hindcasts on the command line."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import qecd_, read_csv
from flows import orbit
from paths import FIXTURES

import qecd

DT = 0.1
ROWS = orbit("Lorenz", 18_000)[::10]
TABLE = pd.DataFrame(ROWS, pd.Index(DT * np.arange(len(ROWS)), name="t"), ["x", "=y", "z"])
EARLY, LATER = TABLE.iloc[:1500], TABLE.iloc[1500:]
SCORE = "hindcast later.csv --system a.json "


@pytest.fixture(scope="module")
def attractor():
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):  # it is short
        return qecd.from_trajectory(EARLY, delays=1)


@pytest.fixture(autouse=True)
def files(attractor, scratch_folder, unchecked):
    attractor.save("a.json")
    LATER[["z", "x", "=y"]].assign(other=1).to_csv("later.csv")


@pytest.mark.parametrize("basis", ["fourier", "kernel"])
def test_the_files_hold_the_scores_that_python_gives(attractor, basis):
    n_qubits = 5 if basis == "kernel" else attractor.n_qubits
    skill = qecd.hindcast(qecd.embed(attractor, n_qubits, basis=basis), LATER, [0.1, 0.5])
    options = f"--basis {basis} --qubits {n_qubits} --leads 0.1,0.5 --json --csv s.csv --plot s.svg"
    summary = json.loads(qecd_(SCORE + options).stdout)
    table = read_csv(Path("s.csv").read_text())
    assert summary["leads"] == table.pop("lead").tolist() == [0.1, 0.5]
    assert summary["errors"] == pytest.approx(skill.errors)
    for name, scores in skill.to_pandas().groupby("coordinate"):
        for score, values in scores.items():
            assert table.pop(f"{score}({name})") == pytest.approx(values.to_numpy())
            assert summary["by_coordinate"][name][score] == pytest.approx(values.to_numpy())
    assert not table
    assert "CRPS" in Path("s.svg").read_text()


def test_the_table_has_every_lead():
    _, header, *lines, _ = qecd_(SCORE + "--rows-ahead 1:14:1").stdout.splitlines()
    assert header.split() == ["lead", "error", "±", "CRPS", "coverage", "persistence"]
    assert [float(line.split()[0]) for line in lines] == pytest.approx(DT * np.arange(1, 15))


def test_columns_of_other_names_must_be_given():
    line = SCORE + "--leads 0.2 --csv -"
    expected = qecd_(line).stdout
    LATER.set_axis(["c", "b", "a"], axis=1).to_csv("later.csv")
    assert "--value" in qecd_(line, status=2).stderr
    assert qecd_(f"{line} --value c --value b --value a").stdout == expected


def test_a_table_of_years_by_months_with_a_period():
    months = np.arange(12 * 70)
    levels = np.cos(0.1 * np.sqrt(2) * months) + np.cos(2 * np.pi * months / 12)
    table = np.c_[1950:2020, levels.reshape(-1, 12)]
    np.savetxt("early.txt", table[:60], ["%d"] + ["%.4f"] * 12)
    np.savetxt("later.txt", table[60:], ["%d"] + ["%.4f"] * 12)
    qecd_("fit early.txt --trajectory --period 1 --out a.json")
    line = "hindcast later.txt --system a.json --rows-ahead 6 --json"
    assert json.loads(qecd_(line).stdout)["errors"][0] < 0.1


def test_an_attractor_of_an_earlier_release_gets_every_score():
    x = [0.123]
    for _ in range(300):
        x.append(3.9 * x[-1] * (1 - x[-1]))
    np.savetxt("x.txt", x)
    stored = FIXTURES / "system-1-attractor-logistic.json"
    table = read_csv(
        qecd_(f"hindcast x.txt --step 1 --value 1 --system '{stored}' --leads 1 --csv -").stdout
    )
    assert np.isfinite(list(table.values())).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "one of --leads and --rows-ahead"),
        ("--leads 1 --rows-ahead 1", "one of --leads and --rows-ahead"),
        ("--leads 0.15", "multiples"),
        ("--leads 100", "shorter leads"),
        ("--leads 1 --json --csv -", "both print"),
        ("--leads 1 --csv later.csv", "same file"),
        ("--leads 1 --system pendulum --qubits 3", "--trajectory"),
    ],
)
def test_refusals(options, message):
    assert message in qecd_(SCORE + options, status=2).stderr
