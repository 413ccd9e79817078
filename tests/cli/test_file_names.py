"""No command writes over its inputs, and a suggested command runs, whatever the files' names."""

import os
import py_compile
import shlex
import sys
import warnings
from pathlib import Path

import click
import numpy as np
import pytest
from commands import qecd_

import qecd
from qecd.cli import main
from qecd.cli.guard import Command

pytestmark = pytest.mark.usefixtures("scratch_folder")
LOGISTIC = [0.3]
while len(LOGISTIC) < 300:
    LOGISTIC.append(3.9 * LOGISTIC[-1] * (1 - LOGISTIC[-1]))
with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):  # it is short
    ATTRACTOR = qecd.from_trajectory(LOGISTIC, 1)
RUN = "run --qubits 2 --times 0"


def write_table(name, column, values):
    rows = "".join(f"{k},{value},{k % 7}\n" for k, value in enumerate(values))
    quoted = column.replace('"', '""')
    Path(name).write_text(f'time,"{quoted}",other\n{rows}', "utf-8")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def inputs(scratch_folder, monkeypatch):
    monkeypatch.setenv("HOME", str(scratch_folder))
    ATTRACTOR.save("a.json")
    write_table("data.csv", "x", np.cos(0.3 * np.arange(100)))
    qecd.fit(np.arange(100), np.cos(0.3 * np.arange(100))).save("fit.json")
    Path("folder").mkdir()
    model = qecd.embed(qecd.levels.TorusRotation([1.0]), 2)
    model.run(1, 0, checkpoint="folder").save("run.json")
    Path("mine.py").write_text("import qecd\nsystem = qecd.load_system('a.json')\n")
    Path("careful.py").write_text(
        "import contextlib, qecd, neighbour\nsystem = qecd.systems.Pendulum()\n"
        "with contextlib.suppress(Exception):\n    open('data.csv').close()\n"
    )
    Path("neighbour.py").touch()
    py_compile.compile("neighbour.py")
    monkeypatch.delitem(sys.modules, "neighbour", raising=False)
    monkeypatch.setattr(sys, "path", [path for path in sys.path if "pytest-" not in path])
    Path("link").symlink_to("a.json")
    Path("hard").hardlink_to("a.json")


@pytest.mark.usefixtures("inputs")
@pytest.mark.parametrize(
    "line",
    [
        *(
            f"{RUN} --system a.json --save {spelling}"
            for spelling in ("a.json", "./a.json", "folder/../a.json", "~/a.json", "link", "hard")
        ),
        f"{RUN} --system ~/a.json --csv a.json",
        f"{RUN} --system a.json --checkpoint a.json",
        f"{RUN} --system 'pendulum, a.json' --save a.json",
        f"{RUN} --system mine.py:system --save mine.py",
        f"{RUN} --system mine.py:system --save a.json",
        f"{RUN} --system careful.py:system --save data.csv",
        f"{RUN} --system careful.py:system --save neighbour.py",
        f"{RUN} --fit fit.json --save fit.json",
        f"{RUN} --system pendulum --checkpoint folder --save folder/qecd.checkpoint",
        f"{RUN} --system pendulum --observable q --save new --csv ./new",
        "circuit --system a.json --time 0 --qasm a.json",
        "estimate run.json --observable θ --csv run.json",
        "estimate run.json --system a.json --csv a.json",
        "attach folder --save folder/qecd.checkpoint",
        "attach folder --system a.json --save a.json",
        "fit data.csv --out data.csv",
    ],
)
def test_no_command_writes_over_an_input(line):
    before = contents()
    assert "name the same file" in qecd_(line, status=2).stderr
    assert contents() == before


@pytest.mark.usefixtures("inputs")
@pytest.mark.parametrize(
    "system",
    ["careful.py:system,pendulum", "pendulum, careful.py:system", "./careful.py:system,kepler"],
)
def test_a_script_may_stand_anywhere_in_a_product(system):
    qecd_(f"{RUN} --system '{system}' --save new --observable 1 --csv {os.devnull}")
    assert len(qecd.load("new").system.systems) == 2


def test_what_names_no_file_may_be_the_name_of_an_output():
    for _ in range(2):
        qecd_(f"{RUN} --system pendulum --backend aer --observable q --save pendulum --csv q")
    assert qecd.load("pendulum").system == qecd.systems.Pendulum()


@pytest.mark.parametrize("kind", [None, click.Path(), click.File("w")])
def test_a_new_option_must_say_whether_it_names_a_file(kind):
    assert all(isinstance(command, Command) for command in main.commands.values())
    with pytest.raises(TypeError, match="Give log a FileType"):
        Command("new", params=[click.Option(["--log"], type=kind)])


def follow(printed):
    """Run the command that ends a message, as a shell would split it."""
    line = printed.splitlines()[-1]
    return qecd_(line[line.index("qecd ") + len("qecd ") :])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "column", "out"),
    [
        ("-data.csv", "-x", "-a.json"),
        ("attractor.json", "it's $x^$", "a, b.json"),
        ("my data", "1", "lorenz63"),
        ("~data", "x, y", " model.py "),
        ("~root", "x", "./~root.json"),
        ("data", "x", "model.py"),
        ("d;ata", "θ²", "forecast.png"),
        ("data.csv", 'x "m"', "a.py:b"),
    ],
)
def test_suggested_commands_run_as_printed(data, column, out):
    def fit(*options):
        return qecd_(shlex.join(["fit", "--value", column, *options, "--", f"./{data}"]))

    write_table(data, column, LOGISTIC)
    record = Path(data).read_bytes()
    offered = follow(fit().stderr)
    assert "mean(" in follow(offered.stdout).stdout
    assert f"mean({column})" in follow(fit("--trajectory", "--out", out).stdout).stdout
    assert Path(data).read_bytes() == record
    write_table(data, column, np.cos(0.3 * np.arange(100)))
    assert f"mean({column})" in follow(fit("--out", out).stdout).stdout
    assert qecd.Fit.load(out).name == column


@pytest.mark.parametrize("name", ["-c", "my run", "it's"])
def test_the_command_to_attach_runs_as_printed(name):
    said = qecd_(f"{RUN} --system pendulum --no-wait --checkpoint {shlex.quote(name)}").stderr
    assert "DONE" in follow(said).stdout
    assert os.listdir() == [name]  # noqa: PTH208
