"""The jobs of any other ``BackendV2``, through what Qiskit's interface offers."""

from collections.abc import Sequence
from typing import Any

from qiskit.primitives import BitArray
from qiskit.providers import BackendV2

from qecd._util.arrays import Values
from qecd._util.validation import shown
from qecd.errors import InputError
from qecd.execution.queues.base import Failure, Queue, UnknownJobError

_UNCOLLECTED: dict[tuple[str, str], Any] = {}
"""This process's jobs, by backend and id, so that a later call finds them on any backend."""


class VendorQueue(Queue):
    """Qiskit has no way to look up a job, but most vendors add a ``retrieve_job``."""

    kind = "vendor"
    advice = (
        "Use the account that sent them, and see them on the vendor's own pages: only a backend "
        "with a retrieve_job method can find the jobs of another process."
    )

    def __init__(self, backend: BackendV2 | None, name: str) -> None:
        self._backend, self.owner = backend, name

    def keep(self, job: Any) -> str:
        """Remember a job that has just been sent, and return its id."""
        _UNCOLLECTED[self.owner, str(job.job_id())] = job
        return str(job.job_id())

    def search(self, tag: str) -> list[str]:  # noqa: D102
        raise UnknownJobError

    def status(self, job_id: str, tag: str) -> str:  # noqa: D102
        status = self._job(job_id).status()
        return str(getattr(status, "name", status)).upper()

    def shots(self, job_id: str, n_bits: int) -> Sequence[Values] | None:  # noqa: D102
        counts = self._job(job_id).result().get_counts()
        each = counts if isinstance(counts, list) else [counts]
        if not all(each):
            return None
        return [BitArray.from_counts(setting, n_bits).array for setting in each]

    def failure(self, job_id: str) -> Failure:  # noqa: D102
        try:
            return Failure(f"{self._job(job_id).result().status}.")
        except Exception as error:  # each vendor has its own
            return Failure(self.describe(error))

    def cancel(self, job_id: str) -> None:  # noqa: D102
        self._job(job_id).cancel()

    def release(self, job_id: str) -> None:  # noqa: D102
        _UNCOLLECTED.pop((self.owner, job_id), None)

    def _job(self, job_id: str) -> Any:
        if (self.owner, job_id) not in _UNCOLLECTED:
            if self._backend is None:
                raise InputError(
                    f"The jobs were sent to {shown(self.owner)}, which only its vendor's package "
                    "can reach. Pass that device: qecd.attach(path, backend=...)."
                )
            retrieve = getattr(self._backend, "retrieve_job", None)
            if retrieve is None or (job := retrieve(job_id)) is None:
                raise UnknownJobError
            _UNCOLLECTED[self.owner, job_id] = job
        return _UNCOLLECTED[self.owner, job_id]
