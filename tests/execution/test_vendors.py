"""Another vendor's real device, against the stand-ins in traps.py."""

from pathlib import Path

import dense
import numpy as np
import pytest
from diagram import CIRCLE, all_counts, fits, histogram
from qiskit.providers import JobStatus
from traps import RememberingTrap, Trap

import qecd
from qecd.execution.queues import vendor

MODEL = qecd.embed(CIRCLE, 2, preparation="hadamard")
pytestmark = [
    pytest.mark.usefixtures("scratch_folder"),
    pytest.mark.filterwarnings("ignore:stderr leaves out:qecd.NoiseWarning"),
]


def start(how, device, **options):
    return how(2.5, [0.1, 0.3], **{"shots": 1201, "backend": device, **options})


@pytest.mark.parametrize(
    "options", [{}, {"readout": "calibrated", "seed": 1}, {"copies": 2}], ids=str
)
def test_it_gets_the_jobs_that_the_plan_shows_and_a_summary(options, capsys):
    device = Trap()
    plan, run = start(MODEL.plan, device, **options), start(MODEL.run, device, **options)
    assert [(len(j.circuits), j.shots) for j in device.jobs] == [
        (len(v), k) for _, v, k in plan.pubs
    ]
    assert run.provenance["job_ids"] == [job.job_id() for job in device.jobs]
    shown = capsys.readouterr().err
    assert all(
        text in shown for text in ("a real device", f"Jobs:        {len(plan.pubs)},", "Checkpoint")
    )
    assert sum(run.counts(1).values()) == 1201
    assert fits(histogram(run, 1, shift=0), dense.probabilities([2], 2.5 + 0.6 * np.pi, flat=True))


def test_only_its_failed_job_is_sent_again():
    device = Trap({1: JobStatus.ERROR})
    with pytest.raises(qecd.QECDError, match=r"(?s)1 of 3.*an ion was lost"):
        start(MODEL.run, device)
    assert sum(start(MODEL.run, device).counts(0).values()) == 1201
    assert len(device.jobs) == 4


def test_another_process_finds_its_jobs_if_the_vendor_can_look_them_up():
    device = RememberingTrap({0: JobStatus.QUEUED, 2: JobStatus.RUNNING})
    start(MODEL.submit, device, checkpoint="kept")
    vendor._UNCOLLECTED.clear()
    with pytest.raises(qecd.InputError, match=r"attach\(path, backend="):
        qecd.attach("kept").status()
    job = qecd.attach("kept", backend=device)
    assert list(job.status().values()) == ["QUEUED", "DONE", "RUNNING"]
    job.cancel()
    assert [sent.state.name for sent in device.jobs] == ["CANCELLED", "DONE", "CANCELLED"]
    start(MODEL.run, device, checkpoint="kept")
    assert len(device.jobs) == 5
    assert sum(qecd.attach("kept").result().counts(0).values()) == 1201


def test_jobs_that_cannot_be_looked_up_are_sent_again_only_after_a_warning():
    device = Trap()
    start(MODEL.submit, device, checkpoint="kept")
    vendor._UNCOLLECTED.clear()
    with pytest.raises(qecd.QECDError, match=r"trap does not know the job.*retrieve_job"):
        start(MODEL.run, device, checkpoint="kept")
    assert len(device.jobs) == 3
    start(MODEL.run, device, checkpoint="kept")
    assert len(device.jobs) == 6


def test_shots_that_it_drops_do_not_spoil_the_checkpoint():
    run = start(MODEL.run, Trap(dropped=5), checkpoint="kept")
    assert sum(run.counts(0).values()) == 1201 - 3 * 5
    assert all_counts(qecd.attach(Path("kept")).result()) == all_counts(run)


def test_a_device_that_takes_one_circuit_a_job_cannot_cancel_drift():
    device = type("Single", (Trap,), {"max_circuits": 1})()
    with pytest.warns(qecd.NoiseWarning, match="Drift between jobs will not cancel"):
        estimate = start(MODEL.run, device, readout="calibrated").estimate(np.sin)
    assert (np.abs(estimate.mean - estimate.exact) < 4 * estimate.stderr).all()
