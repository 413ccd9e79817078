"""What a run on IBM costs, and which instance pays for it."""

from pathlib import Path

import pytest
from commands import qecd_
from diagram import all_counts
from stand_in.runs import MODEL, planned_seconds, three_jobs

import qecd
from qecd.execution.backends import ibm_processor

pytestmark = pytest.mark.filterwarnings("ignore:stderr leaves out:qecd.NoiseWarning")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"readout": "calibrated", "shots": 3001},
        {"sampler_options": {"execution": {"rep_delay": 5e-4}}, "shots": 9000},
    ],
    ids=str,
)
def test_a_run_is_billed_what_its_plan_said_and_records_it(servers, monkeypatch, options):
    monkeypatch.setattr(ibm_processor, "MOST_SHOTS_IN_A_JOB", 9000)
    plan, run = three_jobs(MODEL.plan, **options), three_jobs(**options)
    assert planned_seconds(plan) == pytest.approx(servers.billed(), rel=0.05)
    assert f"Jobs:        {len(servers.jobs())}," in str(plan)
    assert all(job["seconds"] < job["cap"] < 2 * job["seconds"] + 12 for job in servers.jobs())

    run.save("run.json")
    recorded = qecd.load("run.json").provenance
    assert recorded["billed_seconds"] == pytest.approx(servers.billed())
    assert recorded["calibration_date"].startswith("2024-05-2")
    sent = servers.program(servers.jobs()[0]).items[0].circuit
    used = {sent.find_bit(q).index for s in sent.data if s.name != "barrier" for q in s.qubits}
    assert recorded["physical_qubits"] == [sorted(used)]


def test_nothing_is_sent_that_the_quota_or_the_cap_could_not_finish(small_jobs):
    small_jobs.free.limit = 6
    with pytest.raises(
        qecd.TooLargeError, match=r"6\.8 seconds.*lessons has 6 seconds.*copies.*peak"
    ):
        three_jobs()
    small_jobs.free.limit = 600
    with pytest.raises(qecd.InputError, match="would be stopped, and billed"):
        three_jobs(sampler_options={"max_execution_time": 2})
    assert (small_jobs.jobs(), list(Path().rglob("*.checkpoint"))) == ([], [])

    small_jobs.free.limit = 10
    three_jobs()
    with pytest.raises(qecd.TooLargeError, match=r"3\.2 seconds or 0\.06458 resource units remain"):
        three_jobs()


@pytest.mark.parametrize(
    ("unit", "left"),
    [("seconds", "2 seconds remaining\n"), ("ru", "0.04 resource units remaining.")],
)
def test_an_allocation_warns_and_only_a_limit_refuses_in_either_unit(servers, unit, left):
    servers.units, servers.free.limit = {unit}, 2
    assert f"Quota:       {left}" in str(three_jobs(MODEL.plan))
    servers.free.limit = 0
    with pytest.raises(qecd.TooLargeError, match=r"lessons has 0 \w+( units)? remaining"):
        three_jobs()
    servers.free.limit, servers.free.allocation = None, 0
    with pytest.warns(qecd.CostWarning, match=r"has 0 \w+( units)? left of its allocation"):
        three_jobs(MODEL.submit)
    assert len(servers.jobs()) == 1


def test_nothing_is_sent_to_wait_at_a_limit_that_has_been_reached(servers):
    servers.units, servers.free.limit = set(), 1  # so that IBM states only that it is reached
    three_jobs()
    with pytest.raises(qecd.TooLargeError, match=r"reached its limit.*hold them in the queue"):
        three_jobs()
    assert len(servers.jobs()) == 1


def test_the_least_busy_device_is_a_cheap_one_or_says_that_it_is_not(servers):
    servers.delays["ibm_jakarta"] = 4e-3
    assert three_jobs(backend="ibm_least_busy").provenance["backend"] == "ibm_perth"
    servers.free.devices = servers.paid.devices = ["ibm_jakarta"]
    with pytest.warns(qecd.CostWarning, match="ibm_jakarta, on which a shot costs 16 times"):
        plan = three_jobs(MODEL.plan, backend="ibm_least_busy")
    assert planned_seconds(plan) == 14


def test_a_job_that_overran_is_sent_again_only_with_more_time(small_jobs, unbroken):
    small_jobs.fates = {1: "overrun"}
    for options in (None, None, {"max_execution_time": 15}):
        with pytest.raises(qecd.QECDError, match=r'(?s)TOO LONG.*billed.*15 seconds.*time": 30'):
            three_jobs(checkpoint="kept", sampler_options=options)
        assert len(small_jobs.jobs()) == 3
    run = three_jobs(checkpoint="kept", sampler_options={"max_execution_time": 30})
    assert (all_counts(run), small_jobs.jobs()[3]["cap"]) == (unbroken, 30)
    assert run.provenance["billed_seconds"] == pytest.approx(15 + 3 * 2.257)


def bill_of(run):
    return [
        run.provenance[k] for k in ("billed_seconds", "billed_resource_units", "bill_is_pending")
    ]


@pytest.mark.parametrize(
    ("unit", "bill"), [("seconds", [2.771, None, False]), ("ru", [None, 0.05542, False])]
)
def test_a_bill_is_recorded_in_the_unit_that_ibm_states(servers, unit, bill):
    servers.units = {unit}
    assert bill_of(three_jobs()) == pytest.approx(bill)


def test_a_pending_bill_is_marked_and_asked_for_until_it_is_final(servers, unbroken):
    servers.settling = 300
    assert bill_of(three_jobs(checkpoint="kept")) == pytest.approx([1.3855, 0.02771, True])
    shown = qecd_("attach kept --save run.json").stderr
    assert "Billed: 1.4 seconds or 0.02771 resource units so far. The bill is pending." in shown
    servers.sleep(300)
    servers.fail("GET /jobs/.*/metrics", 403, times=1)
    run = qecd.attach("kept").result()
    assert (all_counts(run), bill_of(run)) == (unbroken, pytest.approx([1.3855, 0.02771, True]))
    assert bill_of(qecd.attach("kept").result()) == pytest.approx([2.771, 0.05542, False])
    requests = len(servers.log)
    assert bill_of(three_jobs(checkpoint="kept")) == pytest.approx([2.771, 0.05542, False])
    assert len(servers.log) == requests
