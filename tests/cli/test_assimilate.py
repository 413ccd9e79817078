"""`qecd assimilate`, and the plot that it draws."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from commands import qecd_
from matplotlib.image import imread
from twins import model_of, observed

import qecd

TIMES, SEEN, TRUTH = observed("Lorenz", "xz", 8, 1.4, 40)
COMMAND = "assimilate seen.csv --system a.json "


@pytest.fixture(autouse=True)
def model(scratch_folder, unchecked):
    model = model_of("Lorenz", 16_000)
    model.system.save("a.json")
    pd.DataFrame({"t": TIMES, "station": 7, **SEEN}).to_csv("seen.csv", index=False)
    return model


def test_it_gives_the_librarys_analysis_and_a_forecast(model):
    options = (
        "--noise 1.4,2 --observable y --times 0,0.08 --csv out.csv --plot y.png --save run.json"
    )
    printed = qecd_(COMMAND + options).stdout
    table = pd.read_csv("out.csv")
    assert list(table) == ["t", "kind", "mean(y)", "spread(y)"]
    expected = qecd.assimilate(model, TIMES, SEEN, noise={"x": 1.4, "z": 2}).estimate("y")
    assert table["mean(y)"][:40].to_numpy() == pytest.approx(expected.mean, abs=0.2)
    assert table["t"][40:].tolist() == pytest.approx([3.12, 3.2])
    assert table["mean(y)"][40:].to_numpy() == pytest.approx(
        qecd.load("run.json").estimate("y").mean
    )
    assert (printed.count("analysis"), printed.count("forecast")) == (20, 2)
    assert imread("y.png").std() > 0


def test_columns_are_taken_in_the_files_order_and_in_any_case():
    pd.DataFrame({"t": TIMES, "Z": SEEN["z"], "x": SEEN["x"]}).to_csv("seen.csv", index=False)
    assert "Noise: 2 in z, 1.4 in x." in qecd_(COMMAND + "--noise 2,1.4").stderr


def test_a_dated_attractor_takes_dates():
    dates, turns = pd.date_range("2020-01-01", periods=900, name="date"), np.arange(900) / 7
    frame = pd.DataFrame({"u": np.cos(turns), "v": np.sin(turns)}, dates)
    qecd.from_trajectory(frame[:800], delays=1).save("a.json")
    frame["u"][dates[850:880:3]].to_csv("seen.csv")
    qecd_(COMMAND + f"--noise 0.05 --times {dates[890].date()} --csv out.csv --plot u.png")
    last = pd.read_csv("out.csv").iloc[-1]
    assert last["t"] == dates[890].isoformat()
    assert last["mean(v)"] == pytest.approx(np.sin(turns[890]), abs=0.02)


def test_observed_says_what_a_column_holds():
    pd.DataFrame({"=dial": 2 * SEEN["x"]}).to_csv("seen.csv", index=False)
    assert "--observed" in qecd_(COMMAND + "--noise 2.8 --step 0.08", status=2).stderr
    qecd_(COMMAND + "--noise 2.8 --step 0.08 --observed 2x --csv out.csv")
    assert np.abs(pd.read_csv("out.csv")["mean(z)"] - TRUTH[:, 2])[15:].mean() < 1.5


@pytest.mark.parametrize("unit", ["dates", "hours"])
def test_a_fit_reads_its_own_columns_and_times(unit):
    days = np.arange(500) / 8
    times = {"date": pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")}
    frame = pd.DataFrame({**(times if unit == "dates" else {"time (days)": days})})
    frame = frame.assign(level=np.sin(2.2 * days), flow=np.cos(2.2 * days))
    frame[:400].to_csv("record.csv", index=False)
    later = frame[400:].drop(columns="flow")
    if unit == "hours":
        later = pd.DataFrame({"time (hours)": 24 * days[400:], "level": later["level"]})
    later.to_csv("seen.csv", index=False)
    qecd_("fit record.csv --value level --value flow --out fit.json")
    then = "2024-03-04" if unit == "dates" else 63 - days[-1]
    options = f"--qubits 2 --noise 0.05 --times {then} --csv out.csv --seed 1 --save r.json"
    qecd_(f"assimilate seen.csv --fit fit.json {options}")
    table, forecast = (pd.read_csv("out.csv")[rows] for rows in (slice(-1), slice(-1, None)))
    assert forecast["mean(flow)"].item() == pytest.approx(np.cos(2.2 * 63), abs=0.06)
    assert ("too early" in qecd_("estimate r.json --fit fit.json").stderr) == (unit == "dates")
    assert table["mean(flow)"][5:].to_numpy() == pytest.approx(frame["flow"][405:], abs=0.01)
    assert table["t"][0] == ("2024-02-20T00:00:00" if unit == "dates" else 50)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "--noise"),
        ("--noise 1,2,3", "each of 2 columns"),
        ("--noise 1 --observed x", "once for each"),
        ("--noise 1 --save run.json", "--times"),
        ("--noise 1 --csv seen.csv", "same file"),
    ],
)
def test_bad_options(options, message):
    assert message in qecd_(COMMAND + options, status=2).stderr


def test_a_misfit_is_a_warning():
    assert "wrong column" in qecd_(COMMAND + "--noise 1.4 --value z --observed x").stderr


def test_the_plot_shows_the_observations_the_analysis_and_the_forecast(model):
    analysis = qecd.assimilate(model, TIMES, SEEN, noise=1.4)
    run = model.run(analysis.state, [0.1, 0], seed=1)
    ax = qecd.plot.analysis(analysis, "x", forecast=run, truth=TRUTH[:, 0])
    lines = {line.get_label(): line.get_data() for line in ax.lines}
    assert np.array_equal(lines["observations"], [TIMES, SEEN["x"]])
    assert np.array_equal(lines["analysis"], [TIMES, analysis.estimate("x").mean])
    assert np.allclose(lines["forecast"], [[3.12, 3.22], run.estimate("x").mean[::-1]])
    assert np.array_equal(lines["truth"][1], TRUTH[:, 0])
    unseen = qecd.plot.analysis(analysis, "y")
    assert [line.get_label() for line in unseen.lines] == ["analysis"]
    plt.close("all")
