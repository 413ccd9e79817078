"""How a job stands, and what to tell the user of those that gave no result."""

import enum
from collections.abc import Mapping
from typing import NamedTuple

from qecd._util.validation import listed
from qecd.execution.checkpoint import Checkpoint
from qecd.execution.partition import Chunk
from qecd.execution.queues.base import Queue
from qecd.execution.tariff import Bill

MOST_SHOWN = 8


class Status(enum.StrEnum):
    """The statuses that mean something here. A service has more for a live job, such as QUEUED."""

    NOT_SENT = "NOT SENT"
    SENT = "SENT"
    CANCELLING = "CANCELLING"
    DONE = "DONE"
    ERROR = "ERROR"
    CANCELLED = "CANCELLED"
    OVERRAN = "OVERRAN"
    EXPIRED = "EXPIRED"
    NO_DATA = "NO DATA"
    UNKNOWN = "UNKNOWN"
    UNREADABLE = "UNREADABLE"


class JobStatus(NamedTuple):
    """The status of a chunk's job, and the reason if it gave no result."""

    status: str
    job_id: str | None = None
    reason: str = ""

    @property
    def is_live(self) -> bool:
        """Whether the job is on its way to a result."""
        return self.status in (Status.SENT, Status.CANCELLING) or self.status not in list(Status)

    @property
    def has_failed(self) -> bool:
        """Whether the job has ended without a result, so that a second look is of no use."""
        return self.status in (Status.ERROR, Status.CANCELLED, Status.OVERRAN, Status.EXPIRED)


def report_failures(
    stopped: Mapping[Chunk, JobStatus], n_jobs: int, checkpoint: Checkpoint, queue: Queue
) -> str:
    """Say why these of a run's jobs gave no result, and what would send each kind again."""

    def having(status: Status) -> list[str]:
        return [
            job.job_id or f"of chunk {chunk.number}"
            for chunk, job in stopped.items()
            if job.status == status
        ]

    reasons = [f"Job {s.job_id}: {s.reason}" for s in stopped.values() if s.reason]
    lines = [f"{len(stopped)} of {n_jobs} job(s) gave no result.", *reasons[:MOST_SHOWN]]
    if unsent := having(Status.NOT_SENT):
        lines.append(f"{len(unsent)} job(s) were never sent.")
    if expired := having(Status.EXPIRED):
        lines.append(f"{len(expired)} job(s) never ran, since their batch ended first.")
    if unknown := having(Status.UNKNOWN):
        lines.append(
            f"{queue.owner} does not know the job(s) {listed(unknown, MOST_SHOWN)}. "
            f"{queue.advice} If they are really gone, the next call will send them again."
        )
    if overran := having(Status.OVERRAN):
        bills, caps = checkpoint.bills(), checkpoint.caps()
        bill = Bill.total([bills.get(job_id, Bill()) for job_id in overran])
        limits = [caps.get(c.number) or 0 for c, s in stopped.items() if s.job_id in overran]
        cap = max(limits) or round(bill.seconds or 0) or 300
        lines.append(
            f"The job(s) {listed(overran, MOST_SHOWN)} overran, and were billed all the same"
            f"{f', for {bill}' if str(bill) else ''}. They are sent again only if you "
            f'allow them more time, as with sampler_options={{"max_execution_time": {2 * cap}}}.'
        )
    return "\n".join(lines)
