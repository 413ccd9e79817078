"""The IBM path, end to end, against the stand-in for its servers."""

import re
import socket
from pathlib import Path

import dense
import numpy as np
import pytest
import qiskit_ibm_runtime
from commands import qecd_
from diagram import CIRCLE, TORUS, all_counts, fits, histogram
from qiskit_ibm_runtime.options_models import SamplerOptions
from stand_in.runs import COMMAND, MODEL, three_jobs

import qecd
from qecd.execution.backends import devices, ibm_processor

pytestmark = [
    pytest.mark.filterwarnings("ignore:stderr leaves out:qecd.NoiseWarning"),
    pytest.mark.usefixtures("unchecked"),
]


def test_the_clients_own_login_and_retries_run_and_the_network_is_off(servers):
    servers.fail("GET /instances/usage", 502, times=3)
    assert qiskit_ibm_runtime.QiskitRuntimeService().usage()["usage_consumed_seconds"] == 0
    assert servers.asked("POST /identity/token")
    assert servers.asked("GET /instances/usage") == [0, 0, 1, 3]
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.socket() as caller:
        with pytest.raises(pytest.fail.Exception, match="used the network"):
            caller.connect(listener.getsockname())
        with pytest.raises(pytest.fail.Exception, match="used the network"):
            socket.getaddrinfo(*listener.getsockname())


@pytest.mark.parametrize("qft", ["unitary", "dynamic"])
def test_without_noise_it_gives_the_distribution_of_an_asymmetric_torus(servers, qft):
    x = np.array([1.0, 2.5])
    run = qecd.embed(TORUS, (3, 2), qft=qft).run(x, [0.3, 0.1], shots=5000, backend="ibm_jakarta")
    for i, t in enumerate(run.times):
        expected = dense.probabilities((3, 2), x + t * np.array(TORUS.frequencies))
        assert fits(histogram(run, i), expected)


@pytest.mark.slow
def test_with_noise_the_error_bars_match_the_scatter(servers):
    servers.noise = True
    # Whole periods give the same point, and the stand-in its own random numbers for each.
    run = qecd.embed(CIRCLE, 1).run(
        2.5, 0.3 + np.arange(200) * (1 + 1e-9), shots=3000, backend="ibm_perth"
    )
    estimate = run.estimate(np.cos)
    assert estimate.mean.std() == pytest.approx(estimate.stderr.mean(), rel=0.15)
    assert abs(np.corrcoef(estimate.mean[1:], estimate.mean[:-1])[0, 1]) < 0.2


def test_shots_are_split_over_the_jobs_of_one_batch_and_pooled(small_jobs, capsys):
    run = MODEL.run(2.5, [0.1, 0.3], shots=2501, backend="ibm_least_busy")
    assert [sum(counts.values()) for counts in all_counts(run)] == [2501, 2501]
    jobs = small_jobs.jobs()
    assert run.provenance["job_ids"] == [job["id"] for job in jobs]
    assert (len(jobs), run.provenance["backend"]) == (6, "ibm_jakarta")
    assert {job["session_id"] for job in jobs} == {"batch-0"}
    assert [batch["is_open"] for batch in small_jobs.batches.values()] == [False]
    shown = capsys.readouterr().err
    assert all(text in shown for text in ("Jobs:        6,", "5,002 in all", "about 13 seconds"))


def test_the_papers_sweep_needs_six_jobs_and_a_plan_sends_none(servers):
    plan = MODEL.plan(2.5, np.linspace(0, 1, 51), shots=10**6, backend="ibm_jakarta")
    assert [len(values) * shots for _, values, shots in plan.pubs] == [10**7] * 5 + [10**6]
    assert "open plan" in str(plan)
    assert servers.jobs() == []


@pytest.mark.slow
def test_a_device_object_and_a_calibration(servers):
    servers.noise = True
    device = qiskit_ibm_runtime.QiskitRuntimeService().backend("ibm_perth")
    model = qecd.embed(CIRCLE, 2, preparation="hadamard")
    run = model.run(2.5, [0.1], shots=20_001, backend=device, readout="calibrated")
    estimate = run.estimate(np.sin)
    assert abs(estimate.mean - estimate.exact) < 4 * estimate.stderr < 0.1
    assert {job["session_id"] for job in servers.jobs()} == {"batch-0"}


@pytest.mark.filterwarnings("ignore::qecd.NoiseWarning")
def test_a_circuit_that_the_device_cannot_run_is_never_sent(servers, monkeypatch):
    monkeypatch.setattr(devices, "compile_for", lambda backend, template: template)
    with pytest.raises(qecd.QECDError, match=r"ibm_jakarta cannot run the circuit.*not supported"):
        three_jobs()
    assert servers.jobs() == []


def test_unknown_and_small_devices(servers):
    with pytest.raises(qecd.InputError, match=r"no device 'ibm_moon'.*ibm_jakarta, ibm_perth"):
        three_jobs(backend="ibm_moon")
    with pytest.raises(qecd.InputError, match="no device 'ibm_least_busy'"):
        qecd.embed(CIRCLE, 8).run(0, 0, backend="ibm_least_busy")


@pytest.mark.usefixtures("scratch_folder")
def test_a_missing_account_says_how_to_save_one():
    message = qecd_(f"{COMMAND} --backend ibm_fez --yes", status=2).stderr
    assert "save_account" in message
    assert "QISKIT_IBM_TOKEN" in message


def test_the_command_line_asks_first(servers):
    line = f"{COMMAND} --backend ibm_jakarta"
    assert "Device time" in qecd_(f"{line} --dry-run --yes").stdout
    for typed in ("n\n", ""):
        refused = qecd_(line, status=1, typed=typed).stderr
        assert refused.index("Device time") < refused.index("[y/N]") < refused.index("--yes")
    assert (servers.jobs(), list(Path().rglob("*.checkpoint"))) == ([], [])
    assert "mean(sin(θ))" in qecd_(line, typed="y\n").stdout
    assert "[y/N]" not in qecd_(f"{line} --yes").stderr
    assert len(servers.jobs()) == 2


# Mid-circuit measurements


def measurements(circuit):
    return [circuit.count_ops().get(name, 0) for name in ("measure_2", "measure")]


def test_measure_2_reads_each_bit_that_a_branch_waits_for_in_each_copy_and_after_a_failure(servers):
    model = qecd.embed(CIRCLE, 3, preparation="hadamard", qft="dynamic")
    options, servers.fates = {"backend": "ibm_perth", "copies": 2, "shots": 2000}, {0: "fail"}
    model.submit(2.5, 0.3, **options)
    run = model.run(2.5, 0.3, **options)  # with the circuit from the checkpoint
    sent = [servers.program(job).items[0].circuit for job in servers.jobs()]
    assert list(map(measurements, sent)) == [[4, 2], [4, 2]]
    assert fits(histogram(run), dense.probabilities([3], 2.5 + 0.6 * np.pi, flat=True))

    model.plan(2.5, 0.3, backend="ibm_perth").save("plan.json")
    assert measurements(qecd.load_plan("plan.json").pubs[0][0]) == [2, 1]
    for backend in ("ibm_jakarta", "fake_perth"):
        assert measurements(model.plan(2.5, 0.3, backend=backend).pubs[0][0]) == [0, 3]
    assert measurements(MODEL.plan(2.5, 0.3, backend="ibm_perth").pubs[0][0]) == [0, 3]


@pytest.mark.slow
def test_a_fake_device_that_lists_measure_2_is_simulated_without_it():
    model = qecd.embed(CIRCLE, 3, preparation="hadamard", qft="dynamic")
    assert measurements(model.plan(2.5, 0, backend="fake_kingston").pubs[0][0]) == [0, 3]


# Drift


@pytest.mark.parametrize(
    ("n_qubits", "limit", "value", "n_jobs"),
    [
        (2, "MOST_SHOTS_IN_A_JOB", 60_000, 2),
        pytest.param(2, "_MOST_PARAMETER_VALUES", 2 * 8 * 3, 2, marks=pytest.mark.slow),
        pytest.param(6, "_MOST_PARAMETER_VALUES", 6 * 200, 2, marks=pytest.mark.slow),
    ],
    ids=["by shots", "by times", "by random shifts"],
)
def test_drift_between_jobs_cancels(servers, monkeypatch, n_qubits, limit, value, n_jobs):
    monkeypatch.setattr(ibm_processor, limit, value)
    servers.misreading = lambda number: (0.01, 0.03)[number % 2]
    model, times = qecd.embed(CIRCLE, n_qubits, preparation="hadamard"), [0.25, 0.75, 0.24, 0.76]
    run = model.run(0, times, shots=20_000, backend="ibm_jakarta", readout="calibrated", seed=1)
    run.save("run.json")
    estimate = qecd.load("run.json").estimate(np.sin)
    assert len(servers.jobs()) == n_jobs
    assert (np.abs(estimate.mean - estimate.exact) < 3 * estimate.stderr).all()
    assert estimate.stderr.max() < 0.012  # the two jobs' gains differ by 0.04 or more


@pytest.mark.slow
def test_each_job_has_the_known_point_at_each_of_its_shifts(servers):
    """A time at the known point has the very angles of the calibration, shift for shift."""
    model = qecd.embed(CIRCLE, 7, preparation="hadamard", qft="dynamic")
    plan = model.plan(0, np.zeros(300), shots=1000, backend="ibm_perth", readout="calibrated")
    repeats = [np.unique(values, axis=0, return_counts=True)[1] for _, values, _ in plan.pubs]
    calibration = int(re.search(r"([\d,]+) extra", str(plan))[1].replace(",", "")) // 1000
    assert all(len(set(counts)) == 1 and len(counts) % 2 == 0 for counts in repeats)
    assert sum(counts.sum() for counts in repeats) == 64 * (300 + calibration)
    assert max(len(values) for _, values, _ in plan.pubs) <= 400
    assert len(plan.pubs) <= 64  # and no fewer than 51 would hold it


# Options for the Sampler


def test_twirling_and_decoupling_reach_the_sampler_and_keep_the_checkpoint(servers):
    options = {
        "twirling": {"enable_gates": True, "enable_measure": True},
        "dynamical_decoupling": {"enable": True},
        "environment": {"job_tags": ["thesis"]},
    }
    plan = three_jobs(MODEL.plan, sampler_options=options)
    three_jobs(MODEL.submit, sampler_options=options, checkpoint="kept")
    with pytest.raises(qecd.InputError, match="its sampler_options differ"):
        three_jobs(checkpoint="kept")
    run = three_jobs(sampler_options=SamplerOptions(**options), checkpoint="kept")

    (job,) = servers.jobs()
    (item,) = servers.program(job).items
    assert (item.shape, job["tags"][2:]) == ((16, 3), ["thesis"])
    assert "delay" in item.circuit.count_ops()
    assert "3,072 in all" in str(plan)
    assert fits(histogram(run, 2), dense.probabilities([3], 2.5 + 0.6 * np.pi, flat=True))
    assert sum(run.counts(0).values()) == 1024


def test_twirled_jobs_keep_within_the_limit_though_their_shots_are_rounded_up(small_jobs):
    three_jobs(MODEL.submit, sampler_options={"twirling": {"enable_gates": True}})
    assert len(small_jobs.jobs()) in (4, 6)  # the stand-in refuses 1,024 executions


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"twirlin": {}}, "does not take.*twirlin"),
        ({"twirling": {"enable_gates": "often"}}, r"twirling\.enable_gates"),
        ({1: 2}, "does not take"),
        ("twirl", "must be a dict"),
        ({"execution": {"meas_type": "kerneled"}}, "counts bits"),
        ({"twirling": {"num_randomizations": 2, "shots_per_randomization": 3}}, "overrule shots"),
        ({"max_execution_time": 0}, "at least 1"),
        ({"twirling": {"enable_measure": True}}, 'dynamic circuit. Use qft="unitary"'),
        ({"dynamical_decoupling": {"enable": True}}, 'dynamic circuit. Use qft="unitary"'),
    ],
    ids=str,
)
def test_bad_sampler_options_are_refused_before_ibm_is_contacted(options, message):
    model = qecd.embed(CIRCLE, 2, qft="dynamic")
    with pytest.raises(qecd.InputError, match=message):
        model.run(0, 0, backend="ibm_fez", sampler_options=options)
