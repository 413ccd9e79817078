"""Many columns on one torus."""

import json
from unittest.mock import ANY

import numpy as np
import pytest
from commands import qecd_, read_csv
from matplotlib.image import imread
from paths import FIXTURES, MEASURED
from records import error_of, heard, needs_measured

import qecd

FIXTURE = FIXTURES / "fit-2.json"
T, LATER = np.arange(400) * 0.3, 120 + np.arange(100) * 0.3


def columns(t):
    """No one of them shows both frequencies."""
    return np.transpose(
        [np.sin(t) + 0.3 * np.cos(2 * t), np.cos(2**0.5 * t), np.sin(t - 2**0.5 * t)]
    )


def ring(t, points):
    x = np.linspace(0, 2 * np.pi, points, endpoint=False)
    return np.sin(x - t[:, None]) * (1 + 0.5 * np.cos(2 * x + 2**0.5 * t[:, None]))


@pytest.mark.parametrize("units", [[1, 1, 1, 1], [1e-150, 1e9, 3, 1e200]])
def test_columns_share_their_frequencies_whatever_their_units(units):
    fit = qecd.fit(T, np.insert(columns(T), 1, 7.5, axis=1) * units)
    assert fit.system.frequencies == pytest.approx([1, 2**0.5], rel=1e-9)
    assert fit.predict(LATER) / units == pytest.approx(
        np.insert(columns(LATER), 1, 7.5, axis=1), abs=1e-7
    )
    assert (fit.predict(3.0).shape, fit.predict([[1, 2]]).shape) == ((4,), (1, 2, 4))
    with pytest.raises(qecd.InputError, match=r"fit.observables\['value1'\]"):
        fit.observable  # noqa: B018


def test_one_run_of_the_circuits_forecasts_every_column():
    fit = qecd.fit(T, np.insert(columns(T), 3, 2, axis=1))
    model = qecd.embed(fit.system, fit.n_qubits)
    run = model.run(fit.initial_state, LATER, shots=None, readout="debiased")
    means = np.transpose([run.estimate(f).mean for f in fit.observables.values()])
    assert means == pytest.approx(np.insert(columns(LATER), 3, 2, axis=1), abs=1e-7)


@pytest.mark.slow
def test_a_bad_column_is_named_and_spoils_no_other(rng):
    values = np.column_stack([columns(T), rng.normal(size=400), rng.normal(size=400).cumsum()])
    fit, said = heard(qecd.fit, T, values)
    assert all(name in said for name in ("2 of the columns", "'value4'", "'value5'"))
    assert fit.predict(LATER)[:, :3] == pytest.approx(columns(LATER), abs=1e-5)


def test_a_fault_is_named_beside_noisier_columns(rng):
    values = ring(T, 12) + 0.4 * rng.normal(size=(400, 12))
    values[:, 4], values[:, 9] = np.sin(T) + T / 200, np.sin(T) * np.exp(-T / 250)
    _, said = heard(qecd.fit, T, values)
    assert "'value5' has a trend" in said
    assert "'value10' has a line, of period 6.283 (unit), that decays" in said


def test_close_lines_in_different_columns():
    t = np.arange(250.0)
    values = np.sin(np.outer(t, [0.5, 0.512]))
    assert qecd.fit(t[:200], values[:200]).predict(t[200:]) == pytest.approx(values[200:], abs=1e-6)


@pytest.mark.parametrize("points", [5, 300])
def test_a_field_with_noise_gaps_and_a_spike(points, rng):
    values = ring(T, points) + 0.05 * rng.normal(size=(400, points))
    values[rng.random(values.shape) < 0.01], values[100:220, 1], values[7, 3] = np.nan, np.nan, 99
    with pytest.warns(qecd.PoorFitWarning, match="1 outlier.*in 'value4': row 7 "):
        fit = qecd.fit(T, values)
    assert (fit.system.dimension, fit.rows) == (2, 400)
    assert np.sqrt(np.mean((fit.predict(LATER) - ring(LATER, points)) ** 2, axis=0)).max() < 0.04


def test_a_line_that_one_of_many_columns_has(rng):
    values = np.sin(np.add.outer(T, rng.uniform(0, 6, 200))) + 0.01 * rng.normal(size=(400, 200))
    values[:, 150] = np.cos(2**0.5 * T)
    assert qecd.fit(T, values).predict(LATER)[:, 150] == pytest.approx(
        np.cos(2**0.5 * LATER), abs=0.02
    )


def test_columns_that_are_too_empty_or_too_many():
    values = columns(T)
    values[10:, 2] = np.nan
    with pytest.raises(qecd.InputError, match=r"fewer than 20 times: 'value3'\. Leave"):
        qecd.fit(T, values)
    with pytest.raises(qecd.TooLargeError, match="columns must be at most 10,000"):
        qecd.fit(T[:20], np.ones((20, 10_001)))


@pytest.mark.slow
@needs_measured
@pytest.mark.parametrize(
    ("name", "first", "most"), [("cylinder_modes.dat", 1500, 1e-4), ("plasma_modes.txt", 0, 0.3)]
)
def test_measured_modes(name, first, most):
    rows = np.loadtxt(MEASURED / name)[first:]
    early, late = np.split(rows, [3 * len(rows) // 4])
    fit, said = heard(qecd.fit, early[:, 0], early[:, 1:])
    assert error_of(fit.predict(late[:, 0]), late[:, 1:]) < most
    if "cylinder" in name:
        assert (fit.system.frequencies, said) == (pytest.approx([1.12502], rel=1e-5), "")


def test_a_file_of_format_2_opens_and_means_what_the_manual_says(tmp_path):
    """Never regenerate this file: it stands for what users have stored."""
    fit, fields, t = qecd.Fit.load(FIXTURE), json.loads(FIXTURE.read_text()), 45.5
    total = np.array(fields["mean"])
    for line in fields["lines"]:
        phase = np.dot(line["index"], fields["frequencies"]) * (t - fields["epoch"])
        total += np.multiply(line["cos"], np.cos(phase)) + np.multiply(line["sin"], np.sin(phase))
    assert fit.predict("2024-04-15T13:00") == pytest.approx(total)  # an hour on, in summer time
    assert total == pytest.approx(columns(t), abs=0.01)
    assert list(fit.observables) == ["east (m)", "north (m)", "up (m)"]
    with pytest.warns(qecd.PoorFitWarning, match="never saw"):
        fit.predict(45)
    fit.save(tmp_path / "again.json")
    again = qecd.Fit.load(tmp_path / "again.json")
    assert again.to_dict() == fields | {"version": 3, "checksum": ANY}


@pytest.mark.parametrize(
    "change",
    [
        {"columns": ["a", "b"]},
        {"columns": "abc"},
        {"mean": 1},
        {"zone": {"name": "", "offsets": [[0, 99]]}},
        {"doubts": None},
        {"doubts": {"faults": [], "unseen": [{"period": 0, "start": 0, "length": 1}]}},
    ],
)
def test_a_damaged_file_of_format_2(change, tmp_path):
    (tmp_path / "fit.json").write_text(json.dumps(json.loads(FIXTURE.read_text()) | change))
    with pytest.raises(qecd.InputError, match="damaged"):
        qecd.Fit.load(tmp_path / "fit.json")


@pytest.mark.slow
@pytest.mark.usefixtures("scratch_folder")
def test_several_columns_on_the_command_line():
    np.savetxt("data.csv", columns(T), delimiter=",", header="a,b $,c", comments="")
    line = "fit data.csv --step 0.3 --value c --value 'b $' --out fit.json --plot fit.png"
    suggested = qecd_(line).stdout.splitlines()[-1].removeprefix("qecd ")
    table = read_csv(qecd_(f"{suggested} --csv - --save run.json").stdout)
    assert table["mean(c)"] == pytest.approx(columns(table["t"])[:, 2], abs=0.05)
    assert all(imread(name).std() > 0.05 for name in ("fit.png", "forecast.png"))
    one = read_csv(qecd_("estimate run.json --fit fit.json --observable 'b $' --csv -").stdout)
    assert (len(one), one["mean(b $)"].tolist()) == (4, table["mean(b $)"].tolist())
    assert "Name one with --observable" in qecd_("resources --fit fit.json", status=2).stderr
