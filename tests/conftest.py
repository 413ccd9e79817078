import os
import socket

# Tests run in several processes, whose numerical libraries would fight for the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(autouse=True)
def no_ibm(monkeypatch, tmp_path_factory):
    """Hide the developer's own account, and look up no host, so that no test can reach IBM."""
    for name in [name for name in os.environ if name.startswith("QISKIT_IBM")]:
        monkeypatch.delenv(name)
    nowhere = tmp_path_factory.getbasetemp() / "no-account.json"
    monkeypatch.setattr(
        "qiskit_ibm_runtime.accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE", str(nowhere)
    )
    monkeypatch.setenv("QECD_CHECKPOINTS", str(tmp_path_factory.getbasetemp() / "spares"))
    look_up = socket.getaddrinfo

    def local_only(host, *arguments, **options):
        assert host in (None, "", "localhost", "127.0.0.1"), f"A test tried to reach {host}."
        return look_up(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", local_only)


@pytest.fixture
def scratch_folder(no_ibm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QECD_CHECKPOINTS", str(tmp_path / "spares"))
    return tmp_path


@pytest.fixture
def servers(scratch_folder, monkeypatch):
    import stand_in

    return stand_in.install(stand_in.Servers(), monkeypatch)


@pytest.fixture
def unchecked():
    """Spare a test that is not about its models the time of their checks."""
    import qecd

    with qecd.unchecked():
        yield


@pytest.fixture
def small_jobs(servers, monkeypatch):
    servers.most_shots = 1000
    monkeypatch.setattr("qecd.execution.backends.ibm_processor.MOST_SHOTS_IN_A_JOB", 1000)
    return servers


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The counts of `three_jobs` when nothing goes wrong."""
    import stand_in
    from diagram import all_counts
    from stand_in.runs import three_jobs

    folder = tmp_path_factory.mktemp("unbroken")
    with pytest.MonkeyPatch.context() as patch:
        stand_in.install(stand_in.Servers(), patch)
        return all_counts(three_jobs(checkpoint=folder / "checkpoint"))
