"""Dates as the times of a run, from a start that came from dated rows."""

import functools

import numpy as np
import pandas as pd
import pytest

import qecd

pytestmark = pytest.mark.usefixtures("unchecked")

ROWS = 900
TURNS = np.arange(ROWS + 100) * 0.1 * np.sqrt(2)
WAVES = np.c_[np.cos(TURNS), np.sin(TURNS)]


def table(freq="D", first="1950-01-01", tz=None):
    return pd.DataFrame(WAVES, pd.date_range(first, periods=len(WAVES), freq=freq, tz=tz), [*"xy"])


@functools.cache
def daily():
    attractor = qecd.from_trajectory(table()[:ROWS], delays=1)
    return qecd.embed(attractor, attractor.n_qubits)


@pytest.mark.parametrize(
    ("rows", "dt"),
    [
        (table(), None),
        (table(), 0.02),
        (table("MS"), None),
        (table("ME"), 1),
        (table("QS", tz="Europe/Berlin"), None),
        (table(pd.DateOffset(months=1), "1950-01-15"), None),
        (table(pd.DateOffset(months=1), "1950-03-28"), None),  # it ends on 28 February
        (table("D", "2020-05-10", "Europe/Berlin"), None),  # summer time ends just after it
        (table("100us"), None),
        (table("h", "2021-02-18", "Europe/Berlin"), None),  # the clocks change after row 913
    ],
)
def test_the_date_of_a_later_row_gives_that_row(rows, dt):
    attractor = qecd.from_trajectory(rows[:ROWS], dt, delays=1)
    model, steps = qecd.embed(attractor, attractor.n_qubits), np.array([0, 1, 2, 15])
    for start, last in ((attractor.initial_state, ROWS - 1), (attractor.near(rows[:950]), 949)):
        later = rows.iloc[last + steps]
        run = model.run(start, later.index, shots=100, seed=0)
        assert run.times == pytest.approx(steps * attractor.dt, rel=1e-12)
        result = run.estimate("x").to_pandas()
        assert list(result.index) == run.dates == list(later.index)
        assert result["exact"].to_numpy() == pytest.approx(later["x"].to_numpy(), abs=0.02)


def test_numbers_stay_the_index_and_have_dates_too():
    estimate = daily().run(daily().system.near(table().iloc[920]), [0, 1.5], seed=0).estimate("x")
    assert list(estimate.to_pandas().index) == [0, 1.5]
    assert estimate.dates == list(table().index[920] + pd.to_timedelta([0, 36], "h"))


def test_files_keep_the_dates(tmp_path):
    daily().system.save(tmp_path / "system.json")
    attractor, dates = qecd.load_system(tmp_path / "system.json"), ["1952-06-19", "1952-06-21"]
    model = qecd.embed(attractor, attractor.n_qubits)
    run = model.run(attractor.initial_state, dates, seed=0, checkpoint=tmp_path / "kept")
    run.save(tmp_path / "run.json")
    for copy in (qecd.load(tmp_path / "run.json"), qecd.attach(tmp_path / "kept").result()):
        assert copy.times.tolist() == [1, 3]
        assert list(copy.estimate("x").to_pandas().index) == list(pd.to_datetime(dates))
        assert "1952-06-21" in repr(copy.estimate("x"))


def test_a_kernel_basis_takes_dates():
    attractor, rows = daily().system, table()
    model = qecd.embed(attractor, 4, basis="kernel")
    for start in (attractor.near(rows[:950]), rows[:950], rows.iloc[949]):
        run = model.run(start, rows.index[951:953], seed=0)
        assert run.times.tolist() == [2, 3]
        assert run.estimate("x").dates == list(rows.index[951:953])


def test_any_other_start_refuses_dates():
    circle, dates = qecd.embed(qecd.levels.TorusRotation([1.0]), 3), table().index[:2]
    bare = daily().system.near(WAVES[920])
    for model, start in ((daily(), bare), (daily(), qecd.levels.Haar()), (circle, 0.0)):
        with pytest.raises(qecd.InputError, match="the start has none"):
            model.run(start, dates)
    assert daily().run(bare, [1], seed=0).dates is None


@pytest.mark.filterwarnings("ignore::qecd.HorizonWarning")
def test_a_time_past_the_calendar_has_no_date_but_still_an_estimate():
    run = daily().run(daily().system.initial_state, [1e7], seed=1)
    assert "10000000" in repr(run.estimate("x"))
    with pytest.raises(qecd.InputError, match="no date"):
        _ = run.dates
