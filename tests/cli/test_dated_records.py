"""Attractors of records with angles, a period and dates, on the command line."""

import numpy as np
import pandas as pd
import pytest
from commands import qecd_

import qecd

MONTHS = pd.date_range("1960-01", periods=730, freq="MS")
TURNS = np.arange(len(MONTHS)) * 0.1 * np.sqrt(2)
LEVELS = np.cos(TURNS) + np.cos(2 * np.pi * MONTHS.month / 12)
RUN = "run --system a.json --observable level --shots 200 --seed 0 --csv - --times "


@pytest.fixture(autouse=True)
def attractor(tmp_path, monkeypatch, unchecked):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"date": MONTHS, "level": LEVELS, "q": TURNS % (2 * np.pi)})
    table[:720].to_csv("record.csv", index=False)
    columns = "--time date --value level --value q"
    qecd_(f"fit record.csv {columns} --trajectory --delays 1 --angle q --period year --out a.json")


@pytest.mark.parametrize(
    ("times", "rows"),
    [
        ("2020-01..2020-03", [720, 721, 722]),
        ("2020-01-01..2020-08-01..3months", [720, 723, 726]),
        ("2020-02-01,2020-05-01", [721, 724]),
        ("2020-01-01..2020-02-01..31d", [720, 721]),
    ],
)
def test_dates_are_times(times, rows):
    qecd_(f"{RUN}{times} --csv out.csv --save run.json")
    table = pd.read_csv("out.csv", parse_dates=["t"])
    assert list(table["t"]) == list(MONTHS[rows])
    assert table["exact(level)"].to_numpy() == pytest.approx(LEVELS[rows], abs=0.15)
    assert str(MONTHS[rows[0]].date()) in qecd_("estimate run.json").stdout


def test_what_cannot_work_is_refused():
    assert qecd.load_system("a.json").coordinates == ("level", "q", "phase")
    assert "--trajectory" in qecd_("fit record.csv --period year", status=2).stderr
    assert "year, day" in qecd_("fit record.csv --trajectory --period week", status=2).stderr
    assert "phase" in qecd_(f"{RUN}0 --x0 2,0", status=2).stderr
    assert "no --x0" in qecd_(f"{RUN}2020-01-01 --x0 1.87,0,0.53", status=2).stderr
    assert "no --x0" in qecd_(f"{RUN}2020-01 --x0 1.87,0,0.53", status=2).stderr
