"""The names of the columns are found wherever people put them, and prose is not taken for them."""

from pathlib import Path

import numpy as np
import pytest

import qecd

pytestmark = pytest.mark.usefixtures("scratch_folder")

U, V = np.round([np.sin(np.arange(30)), np.cos(np.arange(30))], 3)
BLANKS, COMMAS = "{t:6} {u:9} {v:9}", "{t},{u},{v}"
DATED = "{k:4}) 2001/03/{d:02} 06:00:00 {u:9} {v:9}"


def read(header, row, **options):
    rows = [row.format(k=k, d=k + 1, t=k / 2, u=U[k], v=V[k]) for k in range(len(U))]
    Path("data").write_text("\n".join([header, *rows]), encoding="utf-8")
    return qecd.read_series("data", **options)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("#! FIELDS time u v", BLANKS),
        ("#! FIELDS time u v\n#! SET min_v -pi\n#! SET max_v pi", BLANKS),
        ("# Columns: t u v\n# made by hand", BLANKS),
        ("# Columns: t u v\n# s m m", BLANKS),
        ("#fields\tt\tu\tv\n#types\ttime\tdouble\tdouble", "{t}\t{u}\t{v}"),
        ("% column names = t, u, v\n% gauge 7\n% pier\n% checked", COMMAS),
        ('VARIABLES = "t", "u", "v"\nZONE I=30', BLANKS),
        ('VARIABLES = "t" "u" "v"\nZONE I=30', BLANKS),
        ("The columns are time, u and v.", BLANKS),
        ("A test. Each row holds the time, u, and v. Gaps are 999.\nAsk us for more.", COMMAS),
        ("Given here: time, u, v", BLANKS),
        ("time, u, v", BLANKS),
        ("year, month, day, u, v.  Gaps are 999", "2001 3 {d} {u} {v} checked"),
        ("Columns: date, u, v", "2001-03-{d:02} 06:00 {u} {v}"),
        ("Pier\n  No    Date      Time     u    v\n  n  yyyy mm dd hh mi ss    f    f", DATED),
        ("  time         u         v\n             (m)       (m)", BLANKS),
        ("date,u,v\nyyyy-mm-dd,m3/s,count", "2001-03-{d:02},{u},{v}"),
        ("time,u,v\ns,m", COMMAS),
    ],
)
def test_names_are_found_unasked(header, row):
    last = len(row.replace(",", " ").split()) - 1 - row.endswith("checked")
    series = read(header, row, value=[last - 1, last])
    assert series.value_columns == ("u", "v")
    assert series.values.T.tolist() == [U.tolist(), V.tolist()]
    assert np.ptp(np.diff(series.times)) < 1e-12
    assert read(header, row, value="v").values.tolist() == V.tolist()


@pytest.mark.parametrize(
    ("header", "row", "name"),
    [
        ("time,flow,stage\nlocal,cumecs,above datum", COMMAS, "stage"),
        ("time,flow,stage\nlocal,cumecs,above datum", COMMAS, "above datum"),
        (",north,south\ntime,level,level", COMMAS, "south level"),
        (",north,,south,\ntime,a,b,a,b", "{t},0,0,{u},{v}", "south b"),
        ("            Wind      Wind\n  Time     Speed      Gust", BLANKS, "wind gust"),
        ("phase, flow, stage (m, MSL). From the pier.", BLANKS, "stage"),
        ("Columns: year, month of the year, day, u, v", "2001 3 {d} {u} {v}", "v"),
        ("# Columns: index, position, velocity\n# n x v", BLANKS, "v"),
    ],
)
def test_a_name_that_is_asked_for_settles_the_reading(header, row, name):
    assert read(header, row, value=name).values.tolist() == V.tolist()


@pytest.mark.parametrize(
    "header",
    [
        "Sea level data\nfrom the end of the pier",
        "By Smith, Jones and Lee in May",
        "# Station: Pier North End",
        "# Columns: u, v\n# all in SI units",
        "Sea level data\n(m)",
        "# Columns separated by blanks",
        "# Format: plain ASCII text",
        "# Rows: 30, 31, 32, 33",
    ],
)
def test_prose_names_no_column(header):
    assert read(header, BLANKS, value=[1, 2]).value_columns == ("2", "3")
    with pytest.raises(qecd.InputError, match="not a column"):
        read(header, BLANKS, value="level")


@pytest.mark.parametrize("header", ["# t u v", "n u v"])
def test_a_plain_header_comes_before_a_list(header):
    series = read(f"# Variables: a, b, c\n{header}", BLANKS, value=2)
    assert series.value_column == "v"
    assert "taken from" not in str(series)


def test_the_report_says_where_the_names_are_from_and_units_find_their_column():
    series = read("  time         u         v\n  (ms)                 (V)", BLANKS, value="v")
    assert series.time_unit == "ms"
    assert "taken from 'time u v (ms) (V)'" in str(series)
