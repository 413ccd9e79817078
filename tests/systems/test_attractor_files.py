"""System files of version 2 open and mean the same. Never regenerate one.

"seasonal" is the first 360 rows of TABLE with a gap in the last but one, period="year" and
angles=["heading"]. "counts" is COUNTS[:300], with delays=2. "slow" is WAVES[:300].
"""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from paths import FIXTURES
from stored_records import COUNTS, SEASONAL

import qecd
from qecd.systems.tabulated import SYSTEM_FORMAT

pytestmark = pytest.mark.usefixtures("scratch_folder", "unchecked")

MONTHS = pd.date_range("1981-01", periods=len(SEASONAL), freq="MS")
TABLE = pd.DataFrame(SEASONAL, MONTHS, ["size", "heading"])
STEPS = np.arange(320)
WAVES = np.column_stack([np.cos(0.3 * STEPS), np.sin(0.3 * STEPS), np.sin(STEPS**2)])


def stored(name):
    return qecd.load_system(FIXTURES / f"system-2-attractor-{name}.json")


def fields_of(name):
    return json.loads((FIXTURES / f"system-2-attractor-{name}.json").read_text("utf-8"))


def run_from(attractor, start, times):
    return qecd.embed(attractor, attractor.n_qubits).run(start, times, shots=None)


def test_a_dated_attractor_keeps_its_rows_its_angle_and_its_season():
    attractor = stored("seasonal")
    assert attractor.coordinates == ("size", "heading", "phase")
    states = attractor.from_angles(2 * np.pi * np.arange(358)[:, None] / 358)
    assert states[:, :2] == pytest.approx(SEASONAL[:358])
    turns = (MONTHS.day_of_year - 1) / (365 + MONTHS.is_leap_year)
    assert np.exp(1j * states[:, 2]) == pytest.approx(np.exp(2j * np.pi * turns[:358].values))
    with pytest.raises(qecd.InputError, match="must say when each row was taken"):
        attractor.near(SEASONAL[389])


def test_a_dated_attractor_gives_the_forecast_that_it_gave():
    attractor = stored("seasonal")
    run = run_from(attractor, attractor.near(TABLE[:"2013-06"]), ["2013-07", "2013-08"])
    exact = run.estimate("size").exact
    assert exact == pytest.approx(TABLE["size"]["2013-07":"2013-08"].values, abs=0.05)
    assert exact == pytest.approx([0.149663987503, 0.494382299887], abs=1e-8)


def test_a_stored_early_end_still_says_where_time_starts():
    attractor = stored("seasonal")
    with pytest.warns(qecd.HorizonWarning, match=r"row 357 \(2010-10-01\).* ends 2 step"):
        start = attractor.initial_state
    run = run_from(attractor, start, [0])
    assert list(run.dates) == [datetime.datetime(2010, 10, 1)]
    assert run.estimate("size").exact == pytest.approx(SEASONAL[357, 0], abs=0.02)


def test_stored_counts_stay_whole_and_give_the_forecast_that_they_gave():
    attractor = stored("counts")
    between = 2 * np.pi * (np.arange(299)[:, None] + 0.4) / 300
    assert attractor.from_angles(between)[:, 0].tolist() == COUNTS[:299].tolist()
    estimate = run_from(attractor, attractor.near(COUNTS[340:350]), [1, 2]).estimate("n")
    assert estimate.exact == pytest.approx(COUNTS[350:352], abs=2)
    assert estimate.spread == pytest.approx([2.468882092067, 5.699480254004], abs=1e-8)
    with pytest.raises(qecd.InputError, match="latest 2 rows"):
        attractor.near(COUNTS[349])


def test_an_attractor_that_favours_slow_columns_gives_the_forecast_that_it_gave():
    attractor = stored("slow")
    exact = run_from(attractor, attractor.near(WAVES[310]), [1, 5]).estimate("y1").exact
    assert fields_of("slow")["method"]["favours_slow"]
    assert exact == pytest.approx(WAVES[[311, 315], 0], abs=0.1)
    assert exact == pytest.approx([0.578552480042, 0.949565823841], abs=1e-8)


@pytest.mark.parametrize("name", ["seasonal", "counts"])
def test_every_stored_score_is_read(name):
    skill, fields = stored(name).skill, fields_of(name)
    table = skill.to_pandas().xs(fields["coordinates"][0], level="coordinate")
    assert skill.leads == pytest.approx(fields["dt"] * np.array(fields["leads"]))
    assert table["error"].tolist() == [row[0] for row in fields["errors"]]
    for score in "uncertainty", "crps", "coverage", "persistence":
        assert table[score].tolist() == [row[0] for row in fields[score]]


@pytest.mark.parametrize("name", ["seasonal", "counts", "slow"])
def test_saving_again_loses_no_field(name, scratch_folder):
    stored(name).save("again.json")
    again, fields = json.loads((scratch_folder / "again.json").read_text()), fields_of(name)
    del fields["version"], fields["checksum"]
    assert again["method"].items() >= fields.pop("method").items()
    assert {key: again[key] for key in fields} == fields


def test_version_1_has_no_score_but_the_error_also_once_saved_again():
    qecd.load_system(FIXTURES / "system-1-attractor-noisy.json").save("again.json")
    is_known = qecd.load_system("again.json").skill.to_pandas().notna()
    assert is_known.pop("error").all()
    assert not is_known.any(axis=None)


def test_another_program_may_write_whole_numbers_as_floats(scratch_folder):
    fields = json.loads(json.dumps(fields_of("counts")), parse_int=float) | {"version": 2}
    (scratch_folder / "floats.json").write_text(json.dumps(fields))
    assert qecd.load_system("floats.json").initial_state == stored("counts").initial_state


@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        ("method", {"weights": 1}, "its method has the unknown 'weights'"),
        ("method", {"is_centred": "false"}, "is_centred must be true or false"),
        ("method", {"interpolates": None}, "interpolates must be true or false"),
        ("method", {"spacing": 0}, "spacing must be"),
        ("method", {"spacing": 1e300}, "spacing must be at most"),
        ("method", {"sharpness": "1"}, "sharpness must be"),
        ("clock", {"period": "week"}, "week"),
        ("early_end", {"steps": -1}, "steps must be"),
        (None, {"least_rows": 2}, "least_rows must be at most 1"),
        (None, {"crps": [[0.1]]}, "crps has the wrong shape"),
        (None, {"y0": []}, "y0 is empty"),
    ],
)
def test_a_wrong_field_is_named_though_the_checksum_is_right(part, change, message, scratch_folder):
    fields = fields_of("seasonal")
    (fields[part] if part else fields).update(change)
    fields["checksum"] = SYSTEM_FORMAT.checksum(fields)
    (scratch_folder / "wrong.json").write_text(json.dumps(fields))
    with pytest.raises(qecd.InputError, match=f"is damaged: .*{message}"):
        qecd.load_system("wrong.json")
