"""Copies of a circuit side by side, and the cut of a run into jobs."""

import itertools
import math
import re
from collections import Counter

import dense
import numpy as np
import pytest
from commands import qecd_
from diagram import CIRCLE, TORUS, all_counts, fits, histogram
from hypothesis import given
from hypothesis import strategies as st
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeJakartaV2, FakeSherbrooke
from qiskit_ibm_runtime.utils import validate_isa_circuits

import qecd
from qecd.circuits.size import operations
from qecd.execution.partition import ChunkLimits, Sweep
from qecd.execution.tariff import Tariff, cheapest_partition

TIMES = np.linspace(0, 1, 51)
PAPERS_RUN = {"shots": 2**18, "backend": "fake_fez", "readout": "calibrated"}


def flat(n_qubits, system=CIRCLE, **options):
    with qecd.unchecked():
        return qecd.embed(system, n_qubits, preparation="hadamard", **options)


def minutes(plan):
    return float(re.search(r"Device time: about ([\d.]+) minutes", str(plan))[1])


def square_root(rows):
    return math.ceil(math.sqrt(rows))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("qft", ["unitary", "dynamic"])
def test_the_papers_run_fits_in_five_minutes(qft):
    one, many = (flat(3, qft=qft).plan(0, TIMES, copies=k, **PAPERS_RUN) for k in (1, "auto"))
    assert minutes(many) < 5
    assert minutes(one) > 10 * minutes(many)
    circuit = many.pubs[0][0]
    assert (
        max(len(values) for _, values, _ in many.pubs) * circuit.count_ops().get("if_else", 0)
        <= 2400
    )


@pytest.mark.slow
@pytest.mark.parametrize("qft", ["unitary", "dynamic"])
def test_the_papers_run_with_copies_is_as_good_and_its_error_bars_are_honest(qft):
    def errors(copies):
        runs = [
            flat(3, qft=qft).run(0, TIMES, copies=copies, seed=s, **PAPERS_RUN) for s in range(4)
        ]
        estimates = [run.estimate(np.sin) for run in runs]
        return [e.mean - np.sin(2 * np.pi * TIMES) for e in estimates], [
            e.stderr for e in estimates
        ]

    (one, _), (many, stderr) = errors(1), errors("auto")
    assert rms(many) < 2 * rms(one)
    assert rms(many) == pytest.approx(rms(stderr), rel=0.15)


@pytest.mark.parametrize(
    ("device", "widths", "qft"),
    [(FakeFez, (3,), "unitary"), (FakeFez, (3, 2), "dynamic"), (FakeSherbrooke, (2, 2), "unitary")],
)
def test_chosen_copies_lie_apart_on_good_qubits_and_living_couplers(device, widths, qft):
    model, device = flat(widths, CIRCLE if len(widths) == 1 else TORUS, qft=qft), device()
    plan = model.plan([1, 2][: len(widths)], 0, shots=10**6, backend=device, copies="auto")
    circuit, target = plan.pubs[0][0], device.target
    validate_isa_circuits([circuit], target)
    owners = {
        circuit.find_bit(step.qubits[0]).index: circuit.find_bit(step.clbits[0]).index
        // sum(widths)
        for step in circuit.data
        if step.name == "measure"
    }
    assert len(owners) == circuit.num_clbits >= 10 * sum(widths)
    for a, b in target.build_coupling_map().get_edges():
        assert owners.get(a, owners.get(b)) == owners.get(b, owners.get(a))
    assert max(target[name][qubits].error or 0 for name, qubits in operations(circuit)) < 0.2


@pytest.mark.parametrize("qft", ["unitary", "dynamic"])
@pytest.mark.parametrize("shots", [5000, 5001, 5003])
def test_copies_share_the_shots_and_each_gives_the_right_bits(qft, shots):
    model, x = flat((2, 1), TORUS, qft=qft), np.array([1.0, 2.5])
    plan = model.plan(
        x, [0, 0.3], shots=shots, backend="fake_jakarta", copies=2, readout="debiased"
    )
    assert [each for *_, each in plan.pubs] == [-(-shots // 8)]
    run = plan.decode(SamplerV2(seed=1).run(plan.pubs).result())
    assert [sum(run.counts(i).values()) for i in (0, 1)] == [shots, shots]
    expected = dense.probabilities((2, 1), x + 0.3 * np.array(TORUS.frequencies), flat=True)
    assert fits(histogram(run, 1, shift=0), expected)


def test_each_copy_of_a_fake_device_has_its_own_noise():
    """On one qubit a register, the point 0 has a sure outcome, and all else is misreading."""
    options = {"shots": 7 * 10**8, "backend": "fake_jakarta", "seed": 1}
    model = flat(1)
    sure = model.probabilities(0.0).argmax()
    errors = [properties.error for properties in FakeJakartaV2().target["measure"].values()]
    for copies, expected in ((1, min(errors)), (7, np.mean(errors))):
        run = model.run(0, 0, copies=copies, **options)
        assert 1 - histogram(run)[sure] / options["shots"] == pytest.approx(expected, abs=1e-3)
        assert len(run.provenance["physical_qubits"]) == copies


@pytest.mark.parametrize(("flips", "left_out"), [(0.1, []), (0.5, [1]), (1.0, [1])])
def test_a_copy_that_has_gone_bad_is_left_out(servers, flips, left_out):
    servers.misreading = lambda number: np.array([0.01, 0.01, 0.01, flips, 0.02, 0.02])
    options = {"shots": 12_000, "backend": "ibm_perth", "readout": "calibrated", "copies": 3}
    run = flat(2, qft="dynamic").run(0, [0.25, 0.6], **options)
    estimate = run.estimate(np.sin)
    assert run.provenance["copies_left_out"] == left_out
    assert sum(run.counts(0).values()) == 12_000 - 4000 * len(left_out)
    assert (np.abs(estimate.mean - estimate.exact) < 3 * estimate.stderr).all()
    assert estimate.stderr.max() < 0.03
    run.save("run.json")
    assert ("left out" in qecd_("estimate run.json --observable sin(θ)").stderr) == bool(left_out)


@pytest.mark.usefixtures("scratch_folder")
def test_a_run_with_copies_resumes_and_attaches():
    options = {"shots": 999, "backend": "fake_jakarta", "seed": 1, "readout": "calibrated"}
    model = flat(2, qft="dynamic")
    first = model.run(1, [0, 1], copies="auto", checkpoint="kept", **options)
    again = model.run(1, [0, 1], copies="auto", checkpoint="kept", **options)
    assert all_counts(first) == all_counts(again) == all_counts(qecd.attach("kept").result())
    assert len(again.provenance["physical_qubits"]) > 1
    with pytest.raises(qecd.InputError, match="its copies differ"):
        model.run(1, [0, 1], checkpoint="kept", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"copies": 3}, "room was found for 2 copies"),
        ({"copies": 0}, "whole number"),
        ({"copies": True}, "whole number"),
        ({"copies": "all"}, 'or "auto"'),
        ({"copies": 2, "shots": 1}, "shots must be at least 2"),
        ({"copies": 2, "backend": "aer"}, "needs a chip"),
        ({"backend": "aer", "sampler_options": {"default_shots": 1}}, "are for IBM's Sampler"),
    ],
    ids=str,
)
def test_bad_arguments(options, message):
    with pytest.raises(qecd.InputError, match=message):
        flat(3, qft="dynamic").run(0, 0, **{"backend": "fake_jakarta", **options})


def test_auto_takes_one_copy_where_more_are_of_no_use():
    assert sum(flat(3).run(0, 0, copies="auto").counts(0).values()) == 10_000
    assert "Copies" not in str(flat(3).plan(0, 0, shots=3, backend="fake_fez", copies="auto"))
    assert "Copies" not in str(flat(5).plan(0, 0, backend="fake_jakarta", copies="auto"))


def test_no_cut_saves_a_few_jobs_by_starving_the_calibration():
    """Jobs of three times and one row of calibration cost no more, and have 26% more error."""
    whole = Sweep(n_rows=60, width=128, shots=5000, seed=0, block_rows=60, calibration_rows=8)
    cut = cheapest_partition(whole, ChunkLimits(133, 10**7), Tariff(250e-6), 4, square_root)
    assert (len(cut.chunks), cut.sweep.block_rows, cut.sweep.calibration_rows) == (80, 12, 4)


def test_so_many_copies_that_a_job_cannot_hold_every_shift_are_warned_of():
    with pytest.warns(qecd.NoiseWarning, match="Drift between jobs will not cancel.*fewer copies"):
        flat(3, qft="dynamic").plan(0, TIMES, copies=50, **PAPERS_RUN)


def test_the_command_line():
    line = "run --frequencies 1 --qubits 2 --x0 0 --times 0 --backend fake_jakarta --dry-run"
    assert "Copies:      2," in qecd_(f"{line} --copies 2").stdout
    assert "Copies" in qecd_(f"{line} --copies auto").stdout
    twirled = qecd_(f"""{line} --sampler-options '{{"twirling": {{"enable_gates": true}}}}'""")
    assert "10,016 in all" in twirled.stdout
    assert "neither twirling nor decoupling" in twirled.stderr
    for bad in ("--copies many", "--sampler-options [1]", "--sampler-options {a"):
        assert bad.split()[0] in qecd_(f"{line} {bad}", status=2).stderr


@given(
    st.integers(1, 40),
    st.sampled_from([(1, 1), (2, 2), (16, 16), (64, 2), (96, 3)]),
    st.integers(200, 5000),
    st.integers(1, 2),
    st.builds(ChunkLimits, st.integers(2, 500), st.integers(500, 10**6), st.integers(50, 10**4)),
    st.booleans(),
)
def test_any_cut_covers_the_table_within_its_limits(
    n_rows, widths, shots, copies, limits, calibrates
):
    def wanted(rows):
        return square_root(rows) * calibrates

    width, round_width = widths
    whole = Sweep(
        n_rows=n_rows,
        width=width,
        shots=shots,
        seed=0,
        block_rows=n_rows,
        calibration_rows=wanted(n_rows),
        copies=copies,
    )
    cut = cheapest_partition(whole, limits, Tariff(250e-6), round_width, wanted)
    taken = Counter()
    for job in cut.chunks:
        assert len(job) <= limits.settings
        assert 0 < job.shots <= limits.shots_each
        assert len(job) * job.shots <= limits.shots
        assert (max(job.rows) >= n_rows) == calibrates
        assert min(job.rows) < n_rows
        taken.update(dict.fromkeys(job, job.shots))
    every = itertools.product(range(cut.sweep.all_rows), range(width))
    assert taken == dict.fromkeys(every, -(-shots // (width * copies)))
    assert sum(map(Tariff(250e-6).seconds, cut.chunks)) == pytest.approx(
        Tariff(250e-6).total_seconds(cut)
    )
