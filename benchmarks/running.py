"""What a run costs, against hand-written scripts and as it grows. This takes a few minutes."""

import re
import signal
import subprocess
import sys
import time
import warnings
from functools import partial
from unittest import mock

import numpy as np
from measuring import Table, peak_megabytes, seconds
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import QFTGate
from qiskit_aer import AerSimulator

import qecd
from qecd._util import messages

CIRCLE = qecd.levels.TorusRotation([2 * np.pi])
TIMES = np.linspace(0, 1, 51)


def run_and_estimate(model, times=TIMES, x=2.5, **options):
    return model.run(x, times, seed=1, progress=False, **options).estimate(np.sin)


def papers_recipe(model):
    """For each time: initialize, evolve, transform, transpile, take the shots, read the counts."""
    simulator, before_qft = AerSimulator(), model.states[:-1]
    vector, hamiltonian = before_qft(2.5).to_vector(), model.computer.hamiltonian
    for t in TIMES:
        circuit = QuantumCircuit(7)
        circuit.initialize(vector)
        for _, (qubit,), coefficient in hamiltonian.to_sparse_list():
            circuit.rz(2 * coefficient.real * t, qubit)
        circuit.append(QFTGate(7), circuit.qubits)
        circuit.measure_all()
        simulator.run(transpile(circuit, simulator), shots=10**6).result().get_counts()


def floor(model):
    """Return a task that makes one bare Aer call on a ready circuit, and draws the shots."""
    ((circuit, values, shots),) = model.plan(2.5, TIMES, shots=10**5).pubs
    circuit = circuit.remove_final_measurements(inplace=False)
    circuit.save_probabilities()
    simulator, rng = AerSimulator(), np.random.default_rng(1)
    binds = [dict(zip(circuit.parameters, values.T.tolist(), strict=True))]

    def task():
        result = simulator.run(circuit, shots=1, parameter_binds=binds).result()
        for k in range(len(TIMES)):
            rng.multinomial(10 * shots, result.data(k)["probabilities"])

    return task


def on_aer(table):
    model = qecd.embed(CIRCLE, 7)
    ours, bare, longer, longest, more_shots = seconds(
        partial(run_and_estimate, model, shots=10**6),
        floor(model),
        partial(run_and_estimate, model, np.linspace(0, 1, 510), shots=10**6),
        partial(run_and_estimate, model, np.linspace(0, 1, 5100), shots=10**6),
        partial(run_and_estimate, model, shots=10**9),
        repeats=5,
    )
    (recipe,) = seconds(partial(papers_recipe, model), repeats=1)
    table.ratio("Circle, n = 7: the paper's recipe over qecd", recipe, ours, least=500)
    table.ratio("Circle, n = 7: qecd over the floor", ours, bare, most=5)
    table.ratio("510 times over 51", longer, ours, most=12)
    table.ratio("5,100 times over 510", longest, longer, most=12)
    table.ratio("10^9 shots over 10^6", more_shots, ours, most=2)


def on_a_fake_device(table):
    from qiskit_ibm_runtime.executor_sampler import Sampler
    from qiskit_ibm_runtime.fake_provider import FakeFez

    model = qecd.embed(CIRCLE, 3, preparation="hadamard")
    pubs = model.plan(0, TIMES, shots=2**18, backend=FakeFez()).pubs
    ours, theirs = seconds(  # each gets a new device, so that neither finds anything cached
        lambda: run_and_estimate(model, x=0, shots=2**18, backend=FakeFez()),
        lambda: Sampler(FakeFez()).run(pubs).result(),
        repeats=1,
    )
    table.ratio("Device run, n = 3: the runtime's Sampler over qecd", theirs, ours, least=10)


def at_100_qubits(table):
    model = qecd.embed(CIRCLE, 100, preparation="hadamard")
    ((circuit, values, shots),) = model.plan(2.5, 0.94, shots=10**4).pubs
    circuit = circuit.assign_parameters(values[0])
    simulator = AerSimulator(method="matrix_product_state")
    ours, theirs = seconds(
        partial(run_and_estimate, model, 0.94, shots=shots, backend="analytic"),
        lambda: simulator.run(circuit, shots=shots).result().get_counts(),
    )
    table.ratio("10^4 shots, n = 100: matrix product state over analytic", theirs, ours, least=100)


def a_run_of_days(table):
    script = """
import signal, warnings, qecd
signal.signal(signal.SIGINT, signal.default_int_handler)
warnings.simplefilter("ignore", qecd.NoiseWarning)
warnings.showwarning = lambda message, *where: print(message, flush=True)
model = qecd.embed(qecd.levels.TorusRotation([1.0]), 18, preparation="hadamard")
print(flush=True)
model.run(2.5, range(51), backend="fake_fez")
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        process.stdout.readline()
        (warned,) = seconds(process.stdout.readline, repeats=1)
        time.sleep(5)
        process.send_signal(signal.SIGINT)
        (stopped,) = seconds(process.wait, repeats=1)
    table.row("18 noisy qubits: seconds until the warning", warned, most=20)
    table.row("18 noisy qubits: seconds from Ctrl-C to the end", stopped, most=5)


def predicted_time(table):
    model = qecd.embed(CIRCLE, 12, preparation="hadamard")
    with (
        mock.patch.multiple(messages, MAX_SILENT_SECONDS=1, _in_words="{:.1f} s".format),
        warnings.catch_warnings(action="ignore"),
    ):
        warned = []
        warnings.simplefilter("always", qecd.CostWarning)
        warnings.showwarning = lambda text, *where: warned.append((str(text), time.perf_counter()))
        run_and_estimate(model, TIMES[:5], shots=400, backend="fake_fez")
    text, moment = warned[0]
    predicted, real = float(re.search(r"([\d.]+) s\.", text)[1]), time.perf_counter() - moment
    table.ratio("12 noisy qubits: predicted time over real", predicted, real, least=1 / 3, most=3)


def six_dimensions(backend):
    model = qecd.embed(qecd.levels.TorusRotation(np.sqrt([1, 2, 3, 5, 7, 11])), 30)
    run = model.run(range(6), np.linspace(0, 1, 100), shots=10**4, backend=backend, progress=False)
    run.estimate("sin(theta1) cos(theta6)")


def main():
    warnings.filterwarnings("ignore", "stderr leaves out")  # only the time matters here
    table = Table()
    on_aer(table)
    on_a_fake_device(table)
    at_100_qubits(table)
    a_run_of_days(table)
    predicted_time(table)
    for backend in ("aer", "analytic"):
        memory = peak_megabytes(six_dimensions, backend)
        table.row(f"Peak memory for d = 6 on {backend}, in MB", memory, most=1000)
    table.exit()


if __name__ == "__main__":
    main()
