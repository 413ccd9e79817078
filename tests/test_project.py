"""The layering of the package, and the manual: its code runs, and it lists the public names."""

import graphlib
import importlib
import os
import re
import runpy
import shlex
import subprocess
import sys
import types
from collections import Counter
from pathlib import Path

import grimp
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import pyplot
from paths import ROOT

import qecd
from qecd.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("[a-z]*/*.md"))]
SOURCES = sorted((ROOT / "qecd").rglob("*.py"))


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    pyplot.close("all")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("qecd ")]


def name_of(path):
    return path.name


def test_imports_run_one_way():
    linter = Path(sys.executable).with_name("lint-imports")
    result = subprocess.run([linter, "--no-cache"], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_no_module_imports_in_a_circle():
    """The linter compares siblings. This also follows imports through a folder's __init__."""
    graph = grimp.build_graph("qecd", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(SOURCES)


def test_a_plain_run_enters_few_modules():
    entered = set()

    def note(frame, event, argument):
        if event == "call" and (name := frame.f_globals.get("__name__", "")).startswith("qecd"):
            entered.add(name)

    with qecd.unchecked():  # so that no check has done part of the work
        model = qecd.embed(qecd.levels.TorusRotation([1.0]), 3)
    sys.setprofile(note)
    try:
        model.run(2.5, [0, 1]).estimate("sin(theta)")
    finally:
        sys.setprofile(None)
    assert 30 < len(entered) <= 48, sorted(entered)
    of_devices = "queues|jobs|tariff|costing|chips|devices|runtime_options|checkpoint"
    assert not [name for name in entered if re.search(of_devices, name)]


def test_forecasting_imports_nothing_quantum():
    graph = grimp.build_graph("qecd", include_external_packages=True, cache_dir=None)
    reached = graph.find_upstream_modules("qecd.forecasting", as_package=True)
    ours = {name.split(".")[1] for name in reached if name.startswith("qecd.")}
    others = {name for name in reached if not name.startswith("qecd")} - sys.stdlib_module_names
    assert ours == {"_util", "errors", "limits"}
    assert others <= {"attrs", "numpy", "pandas", "scipy", "tqdm"}


def test_the_architecture_page_names_every_folder_and_only_files_that_exist():
    named = set(re.findall(r"`([\w/.]+)`", (ROOT / "docs/explanation/architecture.md").read_text()))
    folders = {path.parent.name for path in (ROOT / "qecd").glob("*/__init__.py")}
    assert folders <= named
    paths = [name for name in named if "/" in name and not name.startswith("docs/_build")]
    assert [p for p in paths if not ((ROOT / p).exists() or (ROOT / "qecd" / p).exists())] == []


def test_no_two_classes_share_a_name():
    text = "\n".join(path.read_text("utf-8") for path in SOURCES)
    counts = Counter(re.findall(r"^class _?(\w+)", text, re.M))
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_folder_of_maps_holds_only_maps():
    files = {path.stem for path in (ROOT / "qecd/maps").glob("[a-z]*.py")}
    homes = {getattr(qecd.maps, name).__module__.split(".")[-1] for name in qecd.maps.__all__}
    assert files == homes


def test_importing_loads_nothing_heavy():
    code = "import sys, qecd.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "qecd.maps" in loaded
    assert not {"qiskit_ibm_runtime", "qiskit_aer", "matplotlib", "pandas", "finufft"} & set(loaded)


def test_the_reference_lists_exactly_the_public_names():
    text = (ROOT / "docs/reference/api.md").read_text("utf-8")
    sections = re.split(r"^\.\. automodule:: (.*)$", text, flags=re.M)
    assert "qecd" in sections
    for module_name, section in zip(sections[1::2], sections[2::2], strict=True):
        module = importlib.import_module(module_name)
        modules = {n for n in module.__all__ if isinstance(getattr(module, n), types.ModuleType)}
        assert {f"{module_name}.{name}" for name in modules} <= set(sections)
        listed = re.findall(r"^\.\. auto(?:class|function|exception):: (\w+)", section, re.M)
        assert sorted(listed) == sorted(set(module.__all__) - modules)


def test_the_readme_links_to_every_page():
    links = re.findall(r"\]\((.*?)\)", PAGES[0].read_text("utf-8"))
    assert {ROOT / link for link in links if link.endswith(".md")} == set(PAGES[1:])
    assert all((ROOT / link).exists() for link in links if not link.startswith("https://"))


def test_the_readme_shows_what_its_example_prints_even_into_a_windows_pipe(tmp_path):
    (code, *_), (shown,) = blocks(PAGES[0], "python"), blocks(PAGES[0], "text")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
    ours, theirs = printed.decode("cp1252").splitlines(), shown.splitlines()
    assert " ".join(ours[:2]).split() == " ".join(theirs[:2]).split()
    table, expected = np.loadtxt(ours[2:]), np.loadtxt(theirs[2:])
    assert table[:, [0, 3]] == pytest.approx(expected[:, [0, 3]], abs=1e-5)
    # Another NumPy may draw other shots from the same seed.
    assert table[:, 1] == pytest.approx(expected[:, 1], abs=4 * expected[:, 2].max())
    assert table[:, 2] == pytest.approx(expected[:, 2], rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") + commands(p)], ids=name_of
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(page, "python")), "utf-8")
    runpy.run_path(str(script))
    for arguments in commands(page):
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=name_of)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
