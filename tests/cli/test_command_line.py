import re
import shlex
import subprocess
import sys

import dense
import numpy as np
import pytest
from commands import qecd_, read_csv
from matplotlib.image import imread
from qiskit import qasm3
from qiskit.quantum_info import Statevector

import qecd
from qecd.cli.values import parse_numbers, parse_times

MODEL = "--frequencies 2π --qubits 3"
RUN = f"run {MODEL} --x0 2.5 --times 0:1:0.5 --observable sin(θ)"


pytestmark = pytest.mark.usefixtures("scratch_folder")


def test_run_gives_the_librarys_numbers_as_csv():
    result = qecd_(
        "run --frequencies '-1, 3*sqrt(2)*pi' --qubits 3,2 --p 1/2 --tau 1 --x0 -pi,2 "
        "--times -0.2:0.2:0.1 --shots 1e6 --seed 3 --csv - "
        "--observable -sin(theta1) --observable 'atan2(θ1, 2)^2' --observable 'exp(i θ2)'"
    )
    table = read_csv(result.stdout)
    model = qecd.embed(qecd.levels.TorusRotation([-1, 3 * 2**0.5 * np.pi]), (3, 2), p=0.5, tau=1)
    run = model.run((-np.pi, 2), [-0.2, -0.1, 0, 0.1, 0.2], shots=10**6, seed=3)
    names = ["-sin(theta1)", "atan2(θ1, 2)^2", "re(exp(i θ2))", "im(exp(i θ2))"]
    fields = ("mean", "stderr", "exact")
    assert list(table) == ["t", *(f"{field}({name})" for name in names for field in fields)]
    assert table["t"].tolist() == run.times.tolist()
    for name in names:
        for field in fields:
            assert table[f"{field}({name})"] == pytest.approx(getattr(run.estimate(name), field))


def test_run_prints_a_table_and_writes_files(tmp_path):
    result = qecd_(f"{RUN} --shots inf --csv out.csv --plot out.PNG")
    expected = dense.probabilities([3], 2.5) @ np.sin(*dense.grid([3]))
    assert result.stdout.splitlines()[1].split()[:2] == ["0", f"{expected:.6g}"]
    table = read_csv((tmp_path / "out.csv").read_text(encoding="utf-8"))
    assert table["mean(sin(θ))"][0] == pytest.approx(expected)
    assert imread(tmp_path / "out.PNG").std() > 0.05
    assert result.stderr.splitlines() == ["Wrote out.csv", "Wrote out.PNG"]


def test_an_unseeded_run_says_how_to_repeat_it():
    first = qecd_(RUN)
    assert qecd_(f"{RUN} --seed {first.stderr.split()[-1]}").stdout == first.stdout


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("0..1..0.5", [0, 0.5, 1]),
        ("0.5..1.5..0.5", [0.5, 1, 1.5]),
        ("1 : -1 : -1", [1, 0, -1]),
        ("0:1:0.4", [0, 0.4, 0.8]),
        ("2:2:1", [2]),
        ("0:2π:2π/3", pytest.approx(np.linspace(0, 2 * np.pi, 4))),
        ("0.5", [0.5]),
        ("3, 1", [3, 1]),
    ],
)
def test_times_include_their_stop(text, times):
    assert parse_times(text) == times


@pytest.mark.parametrize("text", ["1,2", "[1, 2]", "(1, 2)", "(1), (2)", "max(1, 0), 2"])
def test_lists_of_numbers(text):
    assert parse_numbers(text) == [1, 2]


def test_check():
    lines = qecd_(f"check {MODEL} --preparation hadamard").stdout.splitlines()
    assert any(line.startswith("passed") and "HadamardPreparation" in line for line in lines)
    assert "0 failed" in lines[-1]


@pytest.mark.slow
def test_checks_use_the_same_probes_in_every_process():
    line = "check --frequencies 1,2.3 --qubits 2,2"
    output = subprocess.run(
        [sys.executable, "-m", "qecd", *line.split()], capture_output=True, check=True
    )
    assert output.stdout.decode() == qecd_(line).stdout


def test_a_failed_check_exits_with_1(monkeypatch):
    monkeypatch.setattr(qecd.maps.QFT, "apply", lambda self, value: value.fourier(inverse=True))
    assert "failed [" in qecd_(f"check {MODEL}", status=1).stdout
    assert "Eq. (68)" in qecd_(RUN, status=1).stderr


def test_circuit(tmp_path):
    line = f"circuit {MODEL} --x0 2.5 --time 0.94"
    assert "Qft" in qecd_(f"{line} --qasm out.qasm").stdout
    text = qecd_(f"{line} --qasm -").stdout
    assert text == (tmp_path / "out.qasm").read_text()
    state = Statevector(qasm3.loads(text).remove_final_measurements(inplace=False))
    assert state.probabilities() == pytest.approx(dense.probabilities([3], 2.5 + 1.88 * np.pi))


def test_qasm_keeps_the_smallest_rotations():
    line = "circuit --frequencies 1 --qubits 40 --preparation hadamard --x0 1 --time 1 --qasm -"
    assert f"cp({np.pi / 2**39!r})" in qecd_(line).stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--frequencies 1,2 --x0 1,2", "not a multiple"),
        ("--frequencies 1,,2", "'--frequencies'.*empty"),
        ("--frequencies nan", "'--frequencies'"),
        ("--frequencies 2i", "not a real number"),
        ("--qubits 2.5", "'--qubits'.*whole number"),
        ("--qubits 1e9", "at most 1,024"),
        ("--qubits 40", "hadamard"),
        ("--p 1", "between 0 and 1"),
        ("--tau -1", "positive"),
        ("--x0 1,2", "'--x0'.*length 1"),
        ("--x0 9**9**9", "'--x0'.*too large"),
        ("--times 0:1", "START:STOP:STEP"),
        ("--times 0:1:0", "no times"),
        ("--times 1:0:1", "no times"),
        ("--times 0:1:1e-300", "larger STEP"),
        ("--times 0...5..1", "ambiguous"),
        ("--shots 0", "'--shots'.*at least 1"),
        ("--seed -1", "'--seed'"),
        ("--backend moon", "backend must be 'aer', 'analytic'"),
        ("--observable cos(x)", "'x' is unknown"),
        ("--observable 1/θ --shots inf", "not finite"),
        ("--plot out.txt", "must end in .png"),
        ("--plot missing/out.png", "does not exist"),
        ("--plot " + "x" * 300 + ".png", "too long"),
        ("--csv .", "is a folder"),
        ("--csv a.svg --plot ./a.svg", "same file"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_files_alone(options, message, tmp_path):
    (tmp_path / "kept.csv").write_text("earlier results")
    result = qecd_(f"{RUN} --csv kept.csv {options}", status=2)
    assert re.search(message, result.stderr)
    assert result.stdout == ""
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "kept.csv": "earlier results"
    }


@pytest.mark.slow
def test_python_dash_m_writes_utf8_to_a_pipe_whatever_the_locale(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    command = [sys.executable, "-m", "qecd", *shlex.split(RUN), "--seed", "1"]
    output = subprocess.run(command, capture_output=True, check=True)
    assert (output.stdout.decode(), output.stderr) == (qecd_(f"{RUN} --seed 1").stdout, b"")


@pytest.mark.filterwarnings("ignore:The learned basis is too sure")
@pytest.mark.slow
def test_qasm_of_a_learned_basis_gives_its_distribution_up_to_a_limit(monkeypatch):
    line = "circuit --system lorenz63 --param duration=100 --basis kernel --qubits 3 --time 0.2"
    line += " --x0=-6,-7,22 --qasm -"
    circuit = qasm3.loads(qecd_(line).stdout).remove_final_measurements(inplace=False)
    model = qecd.embed(qecd.systems.Lorenz63(duration=100), 3, basis="kernel")
    expected = model.probabilities([-6, -7, 22], 0.2)
    assert Statevector(circuit).probabilities() == pytest.approx(expected, abs=1e-8)
    monkeypatch.setattr("qecd.circuits.storage.MAX_QASM_GATES", 60)
    assert "the limit is 60" in qecd_(line, status=2).stderr
    exact = "circuit --frequencies 1 --qubits 6 --x0 1 --time 1 --qasm -"
    assert "the limit is 60" in qecd_(exact, status=2).stderr
