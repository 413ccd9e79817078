"""Files as people have them give the same record as the clean one."""

import datetime
import os
from pathlib import Path

import numpy as np
import pytest

import qecd

pytestmark = pytest.mark.usefixtures("scratch_folder")

TIMES = np.round(1000 + 0.25 * np.arange(40), 2)
VALUES = np.round(1500 * np.sin(TIMES), 2)
START = datetime.datetime(2024, 1, 9, 6)
DATES = [START + datetime.timedelta(hours=7 * k) for k in range(40)]
DAYS = 0.25 + 7 * np.arange(40) / 24


def table(header="t,level", row="{t},{v}", before="", after=""):
    rows = [
        row.format(t=t, v=v, d=d, k=k)
        for k, (t, v, d) in enumerate(zip(TIMES, VALUES, DATES, strict=True))
    ]
    return before + "".join(f"{line}\n" for line in [header, *rows] if line) + after


def read(content, **options):
    Path("data").write_bytes(content if isinstance(content, bytes) else content.encode())
    return qecd.read_series("data", **options)


CLEAN = table()
LINES = CLEAN.splitlines(keepends=True)
EUROPEAN = str.maketrans(",.", ".,")
SAME_AS_CLEAN = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "blanks": table("   t    level", "  {t}  \t {v} "),
    "blanks in names": table("Time (days)  Sea level", "{t} {v}"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and blanks": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": table('"t";"level"', '"{t}";"{v}"')
    .replace(".", ",")
    .replace(";", ","),
    "thousands": table(row='"{t:,}","{v:,}"'),
    "European thousands": table("t;level", "{t:,};{v:,}").translate(EUROPEAN),
    "thousands with blanks": table("t;level", "{t:,};{v:,}").replace(",", "\xa0"),
    "exponents": table(row="{t:.8E},{v:.8e}").replace("E", "D"),
    "minus signs": CLEAN.replace("-", "−"),
    "accountants' minus": "".join(
        line.replace(",-", ",(").replace("\n", ")\n") if "-" in line else line for line in LINES
    ),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows code page": table("t,Höhe (°)").encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r").rstrip(),
    "no header": table(""),
    "header in a comment": table("# t level", "{t} {v}", before='# made by "gauge 7\n'),
    "title and metadata": table(before="Harbour gauge, 2024\nStation,1612340\nLatitude,21.3\n\n"),
    "separator line": table("t;level", "{t};{v}", before="sep=;\n"),
    "row of units": table("t,level\ndays,mm"),
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in rows only": table(row="{t},{v},"),
    "quoted": table('"t","level"', '"{t}", "{v}"'),
    "out of order": "".join([LINES[0], *LINES[:20:-1], *LINES[1:21]]),
    "value first": table("level,time", "{v},{t}"),
    "index and constants": table(",station,t,level,flag", "{k},77,{t},{v},ok"),
    "flags": table(row="{t},{v}P").replace("5P", "5").replace("3P", "3 E"),
    "flags between blanks": table("t level", "{t} {v} E").replace("5 E", "5").replace("3 E", "3"),
    "tabs and blanks in text": table("t\tlevel\tsite", "{t}\t{v}\tpier 4"),
    "tabs lined up by eye": table("t\t\tlevel", "{t}\t\t{v}"),
    "rows of units and of methods": table("t,level\ns,W/m^2\n,Avg", before="logger,CR1000,7\n"),
    "line break in a cell": table("t,level,note", '{t},{v},"a\nb"'),
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_the_same_as_the_clean_file(form):
    series = read(SAME_AS_CLEAN[form])
    assert (series.times.tolist(), series.values.tolist()) == (TIMES.tolist(), VALUES.tolist())
    assert (series.dropped_rows, series.origin) == ((), None)
    assert series.value_column in ("level", "Sea level", "Höhe (°)") or form == "no header"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,level", "{d:%Y-%m-%dT%H:%M:%S},{v}"),
        ("time,level", "{d:%Y/%m/%d %H:%M} UTC,{v}"),
        ("Date,Time (GMT),level", '"{d:%Y/%m/%d}","{d:%H:%M}","{v}"'),
        ("time level", "{d:%Y-%m-%d %H:%M} {v}"),
        ("", "{d:%Y-%m-%d\t%H:%M:%S.%f}\t{v}"),
        ("Datum;Wert", "{d:%d.%m.%Y %H:%M};{v}"),
        ("time,level", "{d:%m/%d/%y %I:%M %p},{v}"),
        ("time,level", '"{d:%a, %d %b %Y %H:%M:%S}",{v}'),
        ("time,level", "{d:%Y%m%d%H},{v}"),
        ("date,time,level", "{d:%Y%m%d,%H:%M},{v}"),
        ("#YY MM DD hh mm level", "{d:%Y %m %d %H %M} {v}"),
    ],
)
def test_dates(header, row):
    series = read(table(header, row))
    assert series.times == pytest.approx(DAYS, abs=1e-12)
    assert series.values.tolist() == VALUES.tolist()
    assert (series.time_unit, series.origin) == ("day", datetime.datetime(2024, 1, 9))


def test_zones_and_a_change_of_the_clocks():
    winter, summer = (datetime.timezone(datetime.timedelta(hours=h)) for h in (1, 2))
    stamps = [
        d.replace(tzinfo=winter).astimezone(summer if k > 9 else winter)
        for k, d in enumerate(DATES)
    ]
    series = read("".join(f"{d.isoformat()},{v}\n" for d, v in zip(stamps, VALUES, strict=True)))
    assert series.times == pytest.approx(DAYS, abs=1e-12)
    assert series.origin == datetime.datetime(2024, 1, 9, tzinfo=winter)
    assert read(table(row="{d:%Y-%m-%dT%H:%M}Z,{v}")).origin.utcoffset() == datetime.timedelta(0)


def test_midnight_as_24_and_times_of_day_alone():
    assert read(
        "2024-01-09 23:00,1\n2024-01-09 24:00,2\n2024-01-10 01:00,4\n"
    ).times * 24 == pytest.approx([23, 24, 25])
    series = read("10:00:01.5,1\n10:00:02,2\n10:01,4\n")
    assert (series.times.tolist(), series.time_unit) == ([36001.5, 36002, 36060], "second")


@pytest.mark.parametrize(
    "mark", ["", "-", "NA", "NaN", "null", "#N/A", "#DIV/0!", "inf", "-9999", "1e36", "ca. 3"]
)
@pytest.mark.parametrize("row", [0, 17])
def test_missing_values_are_dropped_and_reported(mark, row):
    lines = LINES.copy()
    lines[row + 1] = f"{TIMES[row]},{mark}\n"
    series = read("".join(lines))
    assert series.values.tolist() == np.delete(VALUES, row).tolist()
    assert (series.dropped_rows, series.value_column) == ((row + 2,), "level")
    assert f"Dropped 1 row(s) with no time or value: line {row + 2}." in str(series)


def test_broken_rows_are_dropped_and_reported():
    lines = LINES.copy()
    lines[1], lines[5], lines[9] = "about 1000,3\n", "1001,2,5\n", "t,level\n"
    series = read("".join(lines) + "Total,12\n")
    assert (series.dropped_rows, series.value_column) == ((2, 6, 10, 42), "level")
    assert series.times.tolist() == np.delete(TIMES, [0, 4, 8]).tolist()


def test_a_number_that_only_looks_like_a_mark_is_kept():
    assert -999 in read(CLEAN + "1011,-999\n").values


def test_it_reports_what_it_used():
    text = str(read(table("Elapsed [s],\x1b[31mLevel\x07")))
    assert (
        text
        == "40 rows. Value: 'Level'. Time: 'Elapsed [s]'; time unit: second.\nNo row was dropped."
    )
    alone = read(table("level", "{v}"))
    assert (alone.times.tolist(), alone.time_unit) == (list(range(40)), "row")


@pytest.mark.parametrize("value", ["Verified (ft)", " VERIFIED(FT) ", "verified", 3, -1, "4"])
def test_columns_by_name_or_number(value):
    content = table("Date,Time (GMT),Predicted (ft),Verified (ft)", "{d:%Y-%m-%d,%H:%M},{t},{v}")
    series = read(content, value=value, time=("date", "time (gmt)"))
    assert (series.values.tolist(), series.value_column) == (VALUES.tolist(), "Verified (ft)")
    assert series.times == pytest.approx(DAYS)


def test_a_name_settles_the_code_page():
    series = read(table("время,уровень,шум", "{t},{v},{k}.5").encode("cp1251"), value="Уровень")
    assert series.time_columns == ("время",)


@pytest.mark.parametrize(
    ("content", "message", "option", "times", "values"),
    [
        (
            "01/02/2024,1\n02/02/2024,3\n03/02/2024,2\n",
            "dayfirst=True or False",
            {"dayfirst": True},
            [0, 1, 2],
            [1, 3, 2],
        ),
        (
            "01/02/2024,1\n02/02/2024,3\n03/02/2024,2\n",
            "--monthfirst",
            {"dayfirst": False},
            [0, 31, 60],
            [1, 3, 2],
        ),
        (
            "t,a,b\n1,5,7\n2,6,9\n3,4,8\n",
            "'a', 'b'. Choose with value=",
            {"value": "b"},
            [1, 2, 3],
            [7, 9, 8],
        ),
        (
            "1\t1,234\n2\t2,345\n3\t1,111\n",
            "Line 1 has '1,234'.*decimal=",
            {"decimal": "."},
            [1, 2, 3],
            [1234, 2345, 1111],
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(
    content, message, option, times, values
):
    with pytest.raises(qecd.InputError, match=message):
        read(content)
    series = read(content, **option)
    assert (series.times.tolist(), series.values.tolist()) == (times, values)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (" \n\n", {}, "empty"),
        ("t,level\n", {}, "not a table"),
        ("Call me at 5.\nOr at 6, or 7.\n" * 9, {}, "not a table"),
        ('{"t": [1, 2, 3], "v": [4, 5, 6]}', {}, "not a table"),
        (bytes(range(256)) * 9, {}, "not a table"),
        (b"PK\3\4", {}, "pandas.read_excel.*export it"),
        (b"CDF\1\0\0", {}, "NetCDF.*xarray"),
        (b"\x89HDF\r\n", {}, "NetCDF.*xarray"),
        (CLEAN, {"step": 0}, "step must be above 0"),
        (CLEAN, {"step": 1, "time": "t"}, "not both"),
        (CLEAN, {"step": 1}, "Several columns could be the values: 't', 'level'"),
        ("t,a,b\n" + "1,,3\n,2,3\n4,,5\n" * 3, {"time": 0, "value": 1}, "'t' holds no times"),
        ("".join(f"2001-02-{day},{day % 3}\n" for day in range(20, 31)), {}, "360 days.*step="),
        ("1," * 2000 + "1\n", {}, "at most 1,000 columns"),
        (CLEAN, {"value": "depth"}, "'depth' is not a column. The columns are 't', 'level'"),
        (CLEAN, {"value": 2}, "not a column"),
        (CLEAN, {"time": "t", "value": "t"}, "same column"),
        (CLEAN, {"dayfirst": "yes"}, "dayfirst must be"),
        (table("t,a,a", "{t},{v},{v}"), {"value": "a"}, '"2" and "3"'),
        (table("t,level,note", "{t},{v},ok"), {"value": "note"}, "holds no values"),
        (table("t,level,note", "{t},{v},ok"), {"time": "note", "value": 1}, "holds no times"),
        (table("a,level", "{d:%Y},{v}"), {}, "Most times in 'a' repeat"),
        (table(row="{d:%d/%m/%Y},{v}"), {"dayfirst": False}, "dayfirst is False, but line"),
        ("2024-03-09 01:00 EST,1\n2024-03-10 03:00 EDT,3\n2024-03-11 03:00 EDT,2\n", {}, "offsets"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_bad_files_get_a_clear_error(content, options, message):
    with pytest.raises(qecd.InputError, match=message):
        read(content, **options)


def test_a_missing_or_huge_file():
    with pytest.raises(qecd.InputError, match="no file 'gone'"):
        qecd.read_series("gone")
    Path("huge").touch()
    os.truncate("huge", 10**8 + 1)
    with pytest.raises(qecd.TooLargeError, match="at most 100,000,000 bytes"):
        qecd.read_series("huge")


def test_flags_do_not_hide_a_column_and_prefixes_are_no_flags():
    content = table("t a b", "{t} {v}Q {t}").replace("5Q", "5")
    with pytest.raises(qecd.InputError, match="could be the values: 'a', 'b'"):
        read(content)
    assert "without the flag after them: Q" in str(read(content, value="a"))
    assert read(CLEAN + "1011,1.2k\n1012,3M\n").dropped_rows == (42, 43)


@pytest.mark.parametrize("strip", ["", "\t"])
def test_tabs_with_empty_cells(strip):
    rows = [
        f"{t}\t{'' if k % 3 else k}\t{v}\t{'' if k % 4 else 'bay 2'}"
        for k, (t, v) in enumerate(zip(TIMES, VALUES, strict=True))
    ]
    series = read(
        "\n".join(["t\tgust\tlevel\tsite", *(row.rstrip(strip) for row in rows)]), value="level"
    )
    assert (series.values.tolist(), series.dropped_rows) == (VALUES.tolist(), ())


def test_a_row_of_units_is_neither_names_nor_time():
    rows = table("#YY MM DD hh mm DPD WTMP\n#yr mo dy hr mn sec degC", "{d:%Y %m %d %H} 30 {k} {v}")
    assert read(rows, value="WTMP").times == pytest.approx(DAYS + 1 / 48)
    assert read(table("time,level\n(ms),(V)")).time_unit == "ms"
    assert read(table("# t v a", "{t} {v} 3", before="# made by hand\n")).value_column == "v"
    rain = table("year,month,day,hour,level,mm", "{d:%Y,%m,%d,%H},{v},3")
    assert read(rain).times == pytest.approx(DAYS)


@pytest.mark.parametrize(
    "header",
    [
        "Year Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
        "año ene feb mar abr may jun jul ago sep oct nov dic",
        "year 1 2 3 4 5 6 7 8 9 10 11 12",
        "1961 1970",
    ],
)
@pytest.mark.parametrize("notes", ["", "-99.99\nIndex of the level\nBase period 1961 to 1990\n"])
def test_years_by_months(header, notes):
    values = np.append(np.sin(np.arange(115)).round(2), [-99.99] * 5).reshape(10, 12)
    rows = [" ".join(map(str, [1961 + k, *row])) for k, row in enumerate(values)]
    series = read("\n".join([header, *rows, notes]))
    assert series.times == pytest.approx(1961 + np.arange(115) / 12)
    assert (series.values.tolist(), series.time_unit) == (values.ravel()[:115].tolist(), "year")
    assert len(read("\n".join([header, *rows]), value=1)) == 10
    european = read("\n".join([header, *rows]).replace(" ", ";").replace(".", ","))
    assert european.values.tolist() == series.values.tolist()


def test_a_calendar_with_no_header():
    series = read(table("", "{d.year};{d.month};{d.day};{d.hour};{v}"))
    assert (series.times.tolist(), series.values.tolist()) == (pytest.approx(DAYS), VALUES.tolist())
    with pytest.raises(qecd.InputError, match="a year, a month, a day and an hour"):
        read(table("", "{d.day};{d.month};{d.year};{d.hour};{v}"), value=4)


@pytest.mark.parametrize(
    ("content", "value", "message"),
    [
        (table("left,right", "{v},{v}"), "right", "'left' rises and falls.*--step"),
        (
            table("X,A,Start,Increment,\nSequence,Volt,0,2e-3", "{k},{v},"),
            None,
            "'Increment'.*--step",
        ),
        (
            table("X_Value\ta\tb\tComment", "\t{v}\t{v}", before="Samples\t40\t40\n" * 3 + "***\n"),
            "b",
            "'a' rises and falls",
        ),
    ],
)
def test_an_instruments_export_needs_its_step(content, value, message):
    with pytest.raises(qecd.InputError, match=message):
        read(content, value=value)
    series = read(content, value=value, step=2e-3)
    assert series.times == pytest.approx(2e-3 * np.arange(40))
    assert series.values.tolist() == VALUES.tolist()


def test_a_missing_row_keeps_its_place_in_time():
    assert read("y\n5\n3\n\n4\nlost\n8\n7\n2\n", step=2).times.tolist() == [0, 2, 6, 10, 12, 14]
    assert read("a,b\n1,5\n4,3\n,\n2,4\n", value="b", step=1).times.tolist() == [0, 1, 3]
    assert read("a,b\n#N/A,5\n4,3\n#REF!,1\n", value="b", step=1).values.tolist() == [5, 3, 1]
    assert read("5\n\n3\n\n4\n\n").times.tolist() == [0, 1, 2]


def test_shuffled_times_with_no_name_are_still_times(rng):
    assert read("".join(rng.permutation(LINES[1:]))).values.tolist() == VALUES.tolist()


WIDE = table("time,Höhe,wind,note", "{d:%Y-%m-%d %H:%M},{v},{t},ok")


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        WIDE.encode("utf-16"),
        WIDE.replace("\n", "\r\n").encode("cp1252"),
        WIDE.replace(",", "\t"),
        WIDE.replace(",", ";").replace(".", ","),
        table("time,Höhe,wind", "{d:%d/%m/%Y %H:%M},{v},{t}", before="Harbour\n\n"),
        table("date time Höhe wind", "{d:%Y%m%d %H:%M} {v} {t}"),
    ],
)
def test_several_columns_read_the_same_as_the_clean_file(content):
    series = read(content, value=["wind", "höhe"])
    assert series.times == pytest.approx(DAYS)
    assert series.values.tolist() == np.transpose([TIMES, VALUES]).tolist()
    assert series.value_columns == ("wind", "Höhe")


@pytest.mark.parametrize("mark", ["", "NA", "-9999"])
@pytest.mark.parametrize("separator", [",", "\t"])
def test_an_empty_cell_costs_only_itself(mark, separator):
    content = WIDE.replace(f",{VALUES[0]},", f",{mark},").replace(
        f"{VALUES[9]},{TIMES[9]}", f"{mark},"
    )
    series = read(content.replace(",", separator), value=["Höhe", "wind"])
    expected = np.delete(np.transpose([[np.nan, *VALUES[1:]], TIMES]), 9, axis=0)
    np.testing.assert_array_equal(series.values, expected)
    assert (series.dropped_rows, "1 empty cell" in str(series)) == ((11,), True)


def test_the_report_names_a_column_that_could_be_the_time_too():
    assert "could also be 'local'" in str(read(table("utc,local,level", "{d},{d},{v}")))
    assert "could also be 'Zeit'" in str(read(table("Nr,Zeit,level", "{k},{t},{v}"), value="level"))
