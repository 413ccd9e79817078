"""A user's kernel, preparation gates, QFT and readout, all in one model."""

import os
import subprocess
import sys

import dense
import numpy as np
import pytest
from diagram import CIRCLE
from parts import ByRotations, CircularMean, RoughQFT, Sobolev
from qiskit.quantum_info import Operator

import qecd
from qecd.checks.report import Doubt

TIMES = np.array([0, 0.13, 0.7])
TRUTH = np.sin(2.5 + 2 * np.pi * TIMES)


def swapped(n_qubits):
    usual = qecd.embed(CIRCLE, n_qubits, kernel=Sobolev(1))
    computer = usual.computer
    return qecd.Embedding(usual.states[:-1] >> ByRotations(computer) >> RoughQFT(computer))


def without_noise(embedding):
    widths, qft = embedding.computer.widths, Operator(embedding.states[-1].gates()).data
    states = [dense.feature_vector(widths, 2.5 + 2 * np.pi * t, flat=True) for t in TIMES]
    return np.sin(np.angle(np.abs(states @ qft.T) ** 2 @ np.exp(1j * dense.grid(widths)[0])))


@pytest.fixture(scope="module")
def embedding():
    return swapped(8)


def test_every_check_that_can_fail_passes(embedding):
    report = embedding.check()
    assert {check.doubt for check in report if check.status != "passed"} == {Doubt.BY_DEFINITION}
    of_qft = [check for check in report if "RoughQFT" in check.name]
    assert [check.status for check in of_qft] == ["passed"] * 4


def test_it_runs_on_aer_and_its_file_gives_the_same_in_a_new_process(embedding, tmp_path):
    ideal = embedding.run(2.5, TIMES, shots=None, readout=CircularMean()).estimate(np.sin)
    assert ideal.mean == pytest.approx(without_noise(embedding), abs=1e-12)

    run = embedding.run(2.5, TIMES, readout=CircularMean(), seed=1)
    estimate = run.estimate("sin(theta)")
    assert estimate.mean == pytest.approx(TRUTH, abs=0.01)
    run.save(tmp_path / "run.json")
    script = (
        "import qecd, parts; run = qecd.load('run.json');"
        "e = run.estimate('sin(theta)', readout=parts.CircularMean());"
        "print([e.mean.tolist(), e.stderr.tolist()])"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert printed.decode().strip() == str([estimate.mean.tolist(), estimate.stderr.tolist()])


@pytest.mark.parametrize("backend", ["fake_fez", "ibm_jakarta"])
def test_a_smaller_one_runs_on_a_device(backend, servers):
    small = swapped(4)
    run = small.run(2.5, TIMES, shots=2000, backend=backend, readout=CircularMean(), seed=1)
    with pytest.warns(qecd.NoiseWarning, match="CircularMean readout may keep"):
        assert run.estimate(np.sin).mean == pytest.approx(without_noise(small), abs=0.08)
