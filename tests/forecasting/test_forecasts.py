"""Forecasts of chaos against the rows that came later. With -s, these print their figures."""

import numpy as np
import pandas as pd
import pytest
from flows import (
    FLOWS,
    STARTS,
    TRAINING,
    error_of_nearest_rows,
    errors_of_simple_forecasts,
    orbit,
    score,
)
from paths import MEASURED

import qecd

pytestmark = pytest.mark.slow


def of_flow(name):
    rows = orbit(name)
    return qecd.from_trajectory(rows[:TRAINING], FLOWS[name][2]), rows, TRAINING


def measured(name, **options):
    if not (path := MEASURED / name).exists():
        pytest.skip("The measured records are not part of qecd.")
    return pd.read_csv(path, **options)


def require(name, limits, attractor, table, training, starts, columns=None):
    """Hold the errors to their limit at each lead, and print them beside those of simple rivals."""
    case = training, starts, list(limits), columns
    found = score(attractor, table, *case)
    persistence, linear = errors_of_simple_forecasts(np.asarray(table), *case, attractor.delays)
    print(
        f"\n{name}: errors {found.error.round(4)}, CRPS {found.crps.round(4)}, coverage "
        f"{found.coverage.round(2)}, persistence {persistence.round(2)}, linear {linear.round(2)}"
    )
    assert (found.error <= list(limits.values())).all()
    assert ((found.coverage >= 0.65) & (found.coverage <= 0.97)).all()


@pytest.mark.parametrize(
    ("name", "limits"),
    [("Lorenz", {100: 0.15, 200: 0.3, 300: 0.5}), ("Rössler", {200: 0.02, 500: 0.3})],
)
def test_the_classic_flows(name, limits):
    require(name, limits, *of_flow(name), STARTS)


def test_the_laser():
    rows = measured("laser_santa_fe.csv").to_numpy()
    attractor = qecd.from_trajectory(rows[:8000], 1, delays=16)
    require("Laser", {25: 0.194, 50: 0.428}, attractor, rows, 8000, 8050 + 10 * np.arange(190))


@pytest.mark.filterwarnings("ignore:The record:qecd.PoorFitWarning")
@pytest.mark.parametrize(("period", "limit"), [(None, 0.85), ("year", 0.72)])
def test_el_nino(period, limit):
    table = measured("enso_indices.csv", index_col="month", parse_dates=True)
    attractor = qecd.from_trajectory(table[:408], 1, period=period)
    require(f"ENSO, period {period}", {6: limit}, attractor, table, 408, np.arange(408, 540), [0])


@pytest.mark.parametrize("name", ["Chen", "Thomas", "Halvorsen", "Lorenz 96"])
def test_other_flows_beat_their_nearest_rows(name):
    (attractor, rows, training), leads = of_flow(name), [25, 100]
    plain = error_of_nearest_rows(rows, training, STARTS, leads)
    found = score(attractor, rows, training, STARTS, leads).error
    print(f"\n{name}: errors {found.round(3)}, of the nearest rows {plain.round(3)}")
    assert (found <= plain).all()


def test_far_past_its_skill_a_forecast_is_the_climate():
    found = score(*of_flow("Lorenz"), STARTS, [2000, 3000])
    print(f"\nClimate: offsets {found.offset.round(3)}, spreads {found.spread.round(2)}")
    assert (found.offset < 0.1).all()
    assert found.spread == pytest.approx(1, abs=0.2)


def test_the_measured_skill_is_that_of_later_forecasts():
    attractor, *record = of_flow("Lorenz")
    skill = attractor.skill
    # A smaller error rests on the few starts that pass the saddle, and so on chance.
    chosen = (skill.errors > 0.3) & (skill.leads <= skill.horizon)
    leads = np.round(skill.leads[chosen] / attractor.dt).astype(int)
    assert len(leads) > 3
    later = score(attractor, *record, STARTS, leads).error
    assert later == pytest.approx(skill.errors[chosen], abs=0.15)


def test_lorenz_under_the_simulated_noise_of_a_device():
    found = score(*of_flow("Lorenz"), STARTS[:40], [100], qft="dynamic", backend="fake_fez")
    print(f"\nLorenz on fake_fez: error {found.error.round(3)}")
    assert found.error <= 0.35
