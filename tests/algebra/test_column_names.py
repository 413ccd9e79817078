"""A column may have any name. A formula reads it as the column, or says that it does not."""

import re

import numpy as np
import pytest
from commands import qecd_, read_csv
from paths import FIXTURES

import qecd
from qecd.algebra.expression import parse_function
from qecd.learning.signal.fitted import observable_of

A, B, COLUMN = 3.0, 5.0, 7.0
AWKWARD = ["1", "0.5", "a²", "a-b", "a b", "2a", "sin(a)", "a>0", "πa", "level (m)", "θ²"]


def value(text, name):
    return parse_function(text, {"a": 0, "b": 1, name: 2})(A, B, COLUMN)


@pytest.mark.parametrize("name", [*AWKWARD, "t", "pi", "π", "e", "i", "sin", "or", "a₁"])
def test_a_name_alone_or_in_backticks_is_the_column(name):
    assert value(name, name) == value(f" {name} ", name) == COLUMN
    assert value(f"3`{name}`^2 + a", name) == 3 * COLUMN**2 + A


@pytest.mark.parametrize("name", ["t", "pi", "π", "e", "i", "sin", "or", "a₁", "λ"])
def test_a_word_inside_a_formula_is_the_column(name):
    assert value(f"2 * {name} + 1", name) == 2 * COLUMN + 1


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("text", ["3 * {}", "({})", "√{} > 0"])
def test_any_other_name_inside_a_formula_is_never_misread_in_silence(name, text):
    with pytest.raises((UserWarning, qecd.InputError), match=re.escape(f"`{name}` in backticks")):
        value(text.format(name), name)  # warnings are errors here


@pytest.mark.parametrize(
    ("name", "text", "expected", "message"),
    [
        ("1", "2 * 1", 2, "`1`"),
        ("sin", "sin(a)", COLUMN * A, "column sin times"),
        ("e1", "2e1", 20, "one number"),
        ("e", "2e-1", 0.2, "one number"),
        ("j", "2j", 2j, "one number"),
        ("pi", "2π", 2 * COLUMN, "π and pi"),
    ],
)
def test_a_doubtful_formula_keeps_its_reading_and_warns(name, text, expected, message):
    with pytest.warns(UserWarning, match=message):
        assert value(text, name) == expected


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("1", "10 + 1.0 + 0.1 + 2e-1 + `1`", 18.3),
        ("a²", "a^2", 9),
        ("a-b", "a - b", -2),
        ("e", "1e-3 + 2e", 14.001),
        ("sin", "sin * (a)", 21),
    ],
)
def test_no_alarm_where_the_name_is_not_written(name, text, expected):
    assert value(text, name) == pytest.approx(expected)


def test_two_spellings_of_one_name_are_two_columns():
    names = {"x1": 0, "x₁": 1}
    assert parse_function("x1 + 10 `x₁`", names)(A, B) == A + 10 * B
    with pytest.warns(UserWarning, match="`x₁`"):
        parse_function("2 x₁", names)


@pytest.mark.parametrize(("basis", "backend"), [("fourier", "analytic"), ("kernel", "aer")])
def test_names_and_events_in_a_saved_run(basis, backend, tmp_path):
    x = [0.3]
    for _ in range(1200):
        x.append(3.9 * x[-1] * (1 - x[-1]))
    attractor = qecd.from_trajectory(x, 1, coordinates=["1"], delays=1)
    model = qecd.embed(attractor, attractor.n_qubits if basis == "fourier" else 4, basis=basis)
    model.run(qecd.levels.Haar(), [0], seed=1, backend=backend).save(tmp_path / "run.json")
    run = qecd.load(tmp_path / "run.json")
    assert run.estimate("1").mean == pytest.approx(np.mean(x), abs=0.05)
    assert run.estimate("`1` > 0.5").mean == pytest.approx(np.mean(np.array(x) > 0.5), abs=0.1)
    with pytest.warns(UserWarning, match="`1`"):
        run.estimate("2 * 1")


def test_a_formula_in_the_columns_of_a_fit():
    fit = qecd.Fit.load(FIXTURES / "fit-1.json")
    angles = np.random.default_rng(0).uniform(0, 6, (2, 50))
    level = fit.observable(*angles)
    assert observable_of(fit, "level (m)") is fit.observable
    flood = observable_of(fit, "(`level (m)` > 3) cos(θ1)")
    assert flood(*angles) == pytest.approx((level > 3) * np.cos(angles[0]))


@pytest.mark.filterwarnings("always:In the formula")
@pytest.mark.usefixtures("scratch_folder")
def test_the_numbered_column_of_a_fit_on_the_command_line():
    times = np.arange(200) / 4
    np.savetxt("bare.txt", np.c_[times, 5 + np.cos(times)])
    qecd_("fit bare.txt --out fit.json")
    line = "run --fit fit.json --qubits 4 --times 0,3 --backend analytic --csv - --observable"
    table = read_csv(qecd_(f"{line} 2 --observable '`2` > 5'").stdout)
    assert table["exact(2)"] == pytest.approx(5 + np.cos([0, 3]))
    assert table["exact(`2` > 5)"].tolist() == [1, 0]
    assert "`2` in backticks" in qecd_(f"{line} '3 * 2'").stderr
