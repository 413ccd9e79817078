"""Which of an account's instances takes a run, and pays for it."""

import pytest
from commands import qecd_
from qiskit_ibm_runtime import QiskitRuntimeService
from stand_in import NO_ANSWER, TOKEN
from stand_in.runs import COMMAND, MODEL, three_jobs

import qecd

pytestmark = pytest.mark.usefixtures("unchecked")


@pytest.fixture
def perth_is_paid(servers):
    servers.free.devices, servers.least_busy = ["ibm_jakarta"], "ibm_perth"
    return servers


def sent_to(servers):
    return [(job["instance"], job["backend"]) for job in servers.jobs()]


def test_the_least_busy_device_is_a_free_one_though_a_paid_one_is_idler_and_faster(
    perth_is_paid, capsys
):
    perth_is_paid.delays["ibm_perth"] = 1e-6
    three_jobs(MODEL.submit, backend="ibm_least_busy")
    assert sent_to(perth_is_paid) == [("lessons", "ibm_jakarta")]
    assert "Instance:    lessons (open plan, free)" in capsys.readouterr().err


def test_the_least_busy_device_is_refused_rather_than_paid_for(servers):
    servers.free.devices = []
    with pytest.raises(qecd.InputError, match=r"has: none.*not use lab \(.*paid\).*IBM_INSTANCE"):
        three_jobs(backend="ibm_least_busy")
    servers.fail("GET /plan-of-.*", 403)
    with pytest.raises(qecd.InputError, match=r"not use lab \(unknown plan, may be paid\) or less"):
        three_jobs(backend="ibm_least_busy")
    assert servers.jobs() == []


@pytest.mark.parametrize("how", ["named", "preferred", "alone"])
def test_a_paid_instance_that_was_asked_for_is_used_with_no_warning(
    perth_is_paid, how, monkeypatch, tmp_path
):
    if how == "named":
        monkeypatch.setenv("QISKIT_IBM_INSTANCE", "lab")
    elif how == "alone":
        perth_is_paid.instances = [perth_is_paid.paid]
    else:
        monkeypatch.delenv("QISKIT_IBM_TOKEN")
        file = "qiskit_ibm_runtime.accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE"
        monkeypatch.setattr(file, str(tmp_path / "account.json"))
        plans = ["Pay-As-You-Go", "open"]
        QiskitRuntimeService.save_account(TOKEN, "https://cloud.invalid", plans_preference=plans)
    plan = str(three_jobs(MODEL.plan, backend="ibm_least_busy"))
    assert "ibm_perth" in plan
    assert "Instance:    lab (pay-as-you-go plan, paid)" in plan


def test_a_named_device_that_only_a_paid_instance_has_is_warned_of_first(perth_is_paid):
    for device in ("ibm_perth", QiskitRuntimeService().backend("ibm_perth")):
        with pytest.raises(qecd.CostWarning, match=r"instance lab \(.*paid\).*can cost money"):
            three_jobs(backend=device)  # warnings are errors here
    assert perth_is_paid.jobs() == []
    shown = qecd_(f"{COMMAND} --backend ibm_perth", typed="y\n").stderr
    assert shown.index("can cost money") < shown.index("Instance:    lab") < shown.index("[y/N]")
    assert sent_to(perth_is_paid) == [("lab", "ibm_perth")]


@pytest.mark.parametrize(
    ("backend", "request_", "status"),
    [
        ("ibm_jakarta", "GET /backends", 503),
        ("ibm_jakarta", "GET /backends/.*/configuration", NO_ANSWER),
        ("ibm_least_busy", "GET /backends", 500),
    ],
)
def test_an_outage_is_no_missing_device_and_no_reason_to_pay(servers, backend, request_, status):
    servers.fail(request_, status, instance=servers.free)
    with pytest.raises(qecd.QECDError, match=r"an outage.*Try again later"):
        three_jobs(backend=backend)
    assert servers.jobs() == []
