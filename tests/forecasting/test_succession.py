"""Many rows given to ``near``: a history, or several starts."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from flows import orbit

import qecd
from qecd.forecasting.succession import is_history
from qecd.forecasting.trajectory import Trajectory
from qecd.levels.statistical import query_of

LORENZ, RNG = orbit("Lorenz", 16_000), np.random.default_rng(0)
LOGISTIC = np.array(
    list(itertools.accumulate(range(3000), lambda x, _: 3.9 * x * (1 - x), initial=0.3))
)
RECORDS = {
    "clean": LORENZ,
    "noisy": LORENZ + 2.5 * RNG.normal(size=LORENZ.shape),
    "one column": 1e-6 * LORENZ[:, :1],
    "coarse": LORENZ[::20],
    "map": LOGISTIC[:, None],
}
DATED = pd.DataFrame(LORENZ[::2], pd.date_range("1980-01-01", periods=8000), [*"xyz"])


@functools.cache
def attractor(delays):
    return qecd.from_trajectory(DATED[:6000], delays=delays)


@pytest.mark.parametrize("name", RECORDS)
def test_later_stretches_are_histories_and_scattered_rows_are_not(name):
    known, later = np.split(RECORDS[name], [3 * len(RECORDS[name]) // 4])
    trajectory = Trajectory.of([known], coordinates=tuple("xyz"[: known.shape[1]]), dt=1)
    rows, loop, rng = trajectory.scaled(later), trajectory.scaled_loop, np.random.default_rng(1)
    for length in (2, 6, 14, 60):
        assert all(is_history(rows[k : k + length], loop) for k in rng.choice(len(rows) - 60, 10))
    assert sum(is_history(rng.choice(rows, 30), loop) for _ in range(10)) <= 2


def test_thirty_starts_are_read_as_before_with_a_warning():
    starts = DATED.to_numpy()[6100:7900:60]
    with pytest.warns(qecd.PoorFitWarning, match=r"near\(x\) for x in rows"):
        assert attractor(1).near(starts) == attractor(1).near(starts[-1])


@pytest.mark.parametrize(
    ("delays", "rows"), [(1, DATED[7000:7004][::-1]), (3, DATED.iloc[[7000, 7001, 7002, 7004]])]
)
@pytest.mark.filterwarnings("ignore:x is off the attractor")
def test_times_that_are_out_of_step_are_warned_of(delays, rows):
    with pytest.warns(qecd.PoorFitWarning, match="where 1 is due"):
        attractor(delays).near(rows)


def test_a_history_begins_after_a_missing_time():
    start = attractor(3).near(DATED[6900:7010].drop(DATED.index[7000]))
    assert query_of(start).rows == pytest.approx(DATED.to_numpy()[7001:7010])
