"""What from_trajectory makes of joins, wraps, misread shapes and gaps near the end."""

import numpy as np
import pandas as pd
import pytest

import qecd
from qecd.errors import HorizonWarning, PoorFitWarning
from qecd.learning.trajectory import stretches_for
from qecd.levels.statistical import query_of
from qecd.systems.attractor import trajectory_of
from tests.support.flows import orbit

pytestmark = pytest.mark.filterwarnings("ignore:The record (has gaps|does not come back|is short)")

DT = 0.03
DAYS = pd.date_range("2001-01-01", periods=600)


def lorenz(start=0, rows=600):
    return orbit("Lorenz", 20_000)[::3][start : start + rows].copy()


def with_nan(rows):
    cells = lorenz()
    cells[rows] = np.nan
    return cells


def test_joins_become_seams_and_do_not_move_the_phase():
    rows = np.vstack([lorenz(0, 300), lorenz(2000, 200), lorenz(4000, 250)])
    with pytest.warns(PoorFitWarning, match="2 time.*at row 300, row 500") as caught:
        attractor = qecd.from_trajectory(rows, DT, delays=1, period=1.0)
    assert not any("has gaps" in str(warning.message) for warning in caught)
    assert trajectory_of(attractor).loop.lengths.tolist() == [300, 200, 250]
    last = query_of(attractor.initial_state).rows[-1]
    assert last == pytest.approx([*rows[-1], 2 * np.pi * (749 * DT % 1)])

    with pytest.warns(PoorFitWarning, match="at row 300 of record 1"):
        stretches = stretches_for(
            attractor, [np.c_[part, part[:, 0] * 0] for part in (lorenz(), rows)]
        )
    assert list(map(len, stretches)) == [600, 300, 200, 250]


def test_a_wrap_names_angles_and_is_no_join():
    rows = np.c_[lorenz()[:, 0], 0.3 * np.arange(600) % (2 * np.pi), 7.3 * np.arange(600) % 360]
    with pytest.warns(PoorFitWarning, match=r"multiply 'y3' by 2π/360\).*angles=\['y2', 'y3'\]"):
        attractor = qecd.from_trajectory(rows, DT, delays=1)
    assert len(trajectory_of(attractor).loop.lengths) == 1
    qecd.from_trajectory(rows * [1, 1, np.pi / 180], DT, delays=1, angles=["y2", "y3"])


def test_a_misread_shape_keeps_its_reading():
    with pytest.warns(PoorFitWarning) as caught:
        attractor = qecd.from_trajectory(lorenz(0, 6000)[:, 0].reshape(100, 60), DT, delays=1)
    assert "100 records of one column" in str(caught[0].message)
    assert len(attractor.coordinates) == 60


@pytest.mark.parametrize(
    ("make", "dt", "delays", "row", "said"),
    [
        (lambda: with_nan(-4), DT, 1, 595, "row 595, .* 4 step.* t = 0.12"),
        (lambda: with_nan(-7), DT, 8, 592, "row 592, .* 7 step"),
        (lambda: pd.DataFrame(with_nan([9, -2, -1]), DAYS), None, 1, 597, r"row 597 \(2002-08-21"),
        (lambda: pd.DataFrame(with_nan(-6), DAYS).dropna(), None, 8, 593, "2002-08-17.* 6 step"),
        (lambda: [lorenz(), lorenz(900, 6)], DT, 8, 599, "row 599 of record 0"),
    ],
)
def test_an_early_end_is_named_and_stored(make, dt, delays, row, said, tmp_path):
    attractor = qecd.from_trajectory(make(), dt, delays=delays)
    attractor.save(tmp_path / "system.json")
    for system in (attractor, qecd.load_system(tmp_path / "system.json")):
        with pytest.warns(HorizonWarning, match=said):
            start = system.initial_state
        assert query_of(start).rows[-delays:] == pytest.approx(lorenz()[row + 1 - delays : row + 1])


def test_empty_lines_at_the_end_of_a_file_count_until_they_are_cut_off(tmp_path):
    frame = pd.DataFrame(with_nan([-2, -1]), DAYS, ["x", "y", "z"])
    frame.to_csv(tmp_path / "rows.csv", index_label="date")
    series = qecd.read_series(tmp_path / "rows.csv", value=["x", "y", "z"])
    with pytest.warns(HorizonWarning, match="line 599 .* 2 step"):
        assert qecd.from_trajectory(series[100:], delays=1).initial_state
    assert qecd.from_trajectory(series[:500], delays=1).initial_state


def test_an_earlier_gap_leaves_the_last_row_at_t_0():
    start = qecd.from_trajectory(with_nan(-9), DT, delays=8).initial_state
    assert query_of(start).rows[-8:] == pytest.approx(lorenz()[-8:])
