"""Watch, collect and cancel a run's jobs on a real device, with none lost."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from qecd._util.formats import Json
from qecd._util.messages import tell
from qecd._util.validation import listed
from qecd.errors import QECDError
from qecd.execution.checkpoint import Checkpoint, JobRecord
from qecd.execution.counts import bits_in, counts_of_copies
from qecd.execution.job_status import MOST_SHOWN, JobStatus, Status, report_failures
from qecd.execution.partition import Chunk, Partition
from qecd.execution.queues.base import (
    OutageError,
    Queue,
    UnknownJobError,
    backoff,
    is_outage,
    within,
)
from qecd.execution.tariff import Bill
from qecd.execution.work import Work

T = TypeVar("T")

_ANSWER_SECONDS, _DOWNLOAD_SECONDS = 60.0, 900.0
_MOST_FAILED_LOOKS = 75  # in a row; their pauses add up to an hour
_RANKS = {"DONE": -2, "RUNNING": -1, "ERROR": 1, "CANCELLED": 1}  # a job that waits has 0


class JobTimeoutError(QECDError, TimeoutError):
    """A wait for jobs has run out. They go on."""


class Jobs(Work):
    """The jobs of one run. Nothing here can cost anything."""

    checkpoint: Checkpoint

    def __init__(
        self,
        partition: Partition,
        shape: tuple[int, ...],
        checkpoint: Checkpoint,
        queue: Queue,
        *,
        shows_progress: bool = True,
    ) -> None:
        super().__init__(partition, shape, checkpoint)
        self._queue, self._shows_progress = queue, shows_progress
        self._latest: dict[Chunk, JobStatus] = {}
        self._last_in_line: Chunk | None = None
        self._remedy = (
            f"Nothing is lost: repeat the call with the checkpoint {str(checkpoint.path)!r}."
        )

    def collect(self) -> None:
        """Look once at each job that is pending, and record those that are done."""
        super().collect()
        records = self.checkpoint.jobs()
        for chunk in self.pending:  # until it has been seen, a job that was sent counts as live
            if record := records.get(chunk.number):
                self._latest.setdefault(chunk, JobStatus(Status.SENT, record.id))
        # A job that cannot be read goes last, so that it does not keep the others waiting.
        for chunk in sorted(self.pending, key=lambda chunk: chunk == self._last_in_line):
            record, known = records.get(chunk.number), self._latest.get(chunk)
            if record and known and known.has_failed and known.job_id == record.id:
                continue
            try:
                job = self._look(chunk, record)
            except UnknownJobError:
                job = JobStatus(Status.UNKNOWN, record.id if record else None)
            except QECDError:
                raise
            except Exception as error:  # a client lets through those of several other libraries
                if is_outage(error):
                    self._last_in_line = chunk
                    raise self._queue.outage(error, self._remedy) from None
                reason = self._queue.describe(error)
                job = JobStatus(Status.UNREADABLE, record.id if record else None, reason)
            self._note(chunk, job)

    def wait(self, timeout: float | None) -> None:
        """Look at the jobs less and less often, until none is live."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        failed_looks = 0
        with self._interruptible():
            for pause in backoff():
                try:
                    self.collect()
                    if not self._live():
                        self._send_again(deadline)
                except OutageError as outage:
                    failed_looks += 1
                    if failed_looks == _MOST_FAILED_LOOKS:
                        raise
                    if failed_looks == 1:
                        tell(f"{outage} Trying again, for about an hour.")
                else:
                    failed_looks = 0
                    if not self._live():
                        break
                if (left := deadline - time.monotonic()) <= 0:
                    raise JobTimeoutError(f"The wait ran out. {self._how_to_go_on()}")
                time.sleep(min(pause, left))
        if self.pending:
            raise self._failure()

    def cancel(self) -> None:
        """Collect the jobs that are done, and cancel those that are live, or may be."""
        refusals: dict[Chunk, str] = {}
        try:
            self.collect()
            for chunk in self._unfinished():
                if reason := self._cancel(chunk):
                    refusals[chunk] = reason
            self.collect()
        except OutageError as outage:
            refusals = dict.fromkeys(self._unfinished(), str(outage))
        if left := [chunk for chunk in self._unfinished() if chunk in refusals]:
            names = [self._latest[chunk].job_id or f"of chunk {chunk.number}" for chunk in left]
            raise QECDError(
                f"{len(left)} job(s) could not be cancelled. Unless they have ended, they are "
                f"still live, and will be billed: {', '.join(names)}.\n{refusals[left[0]]}\n"
                f"Try again, or cancel them on {self._queue.owner}'s own pages."
            )

    def statuses(self) -> dict[str, str]:
        """Return each job's status, by its id. A chunk that has no job goes by its number."""
        self.collect()
        records = self.checkpoint.jobs()
        latest = {
            chunk: JobStatus(Status.DONE, records[chunk.number].id)
            if chunk in self.done
            else self._latest[chunk]
            for chunk in self.partition.chunks
        }
        return {s.job_id or f"chunk {c.number}": str(s.status) for c, s in latest.items()}

    def provenance(self) -> Json:
        """Return the jobs that gave the results, and the bill for all, failed ones too."""
        records, bills = self.checkpoint.jobs(), self._settled_bills()
        job_ids = [str(records[c.number].id) for c in self.partition.chunks if c in self.done]
        # A job that gave no result may have no bill at all. One that gave a result must.
        every = {
            job_id: Bill(seconds or 0.0, units or 0.0, is_pending)
            for job_id, (seconds, units, is_pending) in bills.items()
        }
        total = Bill.total((every | {j: bills.get(j, Bill()) for j in job_ids}).values())
        return {
            "job_ids": job_ids,
            "billed_seconds": total.seconds,
            "billed_resource_units": total.resource_units,
            "bill_is_pending": total.is_pending,
        }

    def _settled_bills(self) -> dict[str, Bill]:
        """Return the bills, having asked again for those that were pending."""
        bills = self.checkpoint.bills()
        pending = [job_id for job_id, bill in bills.items() if bill.is_pending]
        with contextlib.suppress(Exception):  # a result needs neither a network nor an account
            for job_id in pending:
                self._ask(self._queue.status, job_id, self.checkpoint.facts["tag"])  # to find it
                bills[job_id] = self._ask(self._queue.bill, job_id)
        with contextlib.suppress(QECDError):  # nor a checkpoint that can be written
            for job_id in pending:
                self.checkpoint.record_bill(job_id, bills[job_id])
        return bills

    def _send_again(self, deadline: float) -> None:
        """Send the jobs that never ran, if their circuits are at hand."""

    def _look(self, chunk: Chunk, record: JobRecord | None) -> JobStatus:
        if not record or not (job_id := record.id or self._recover(chunk)):
            return JobStatus(Status.NOT_SENT)
        status = self._ask(self._queue.status, job_id, self._tag(chunk))
        if status not in (Status.DONE, Status.ERROR, Status.CANCELLED):
            if record.state == "missing":  # found again, so warn anew if it is lost again
                self.checkpoint.update_job(chunk, job_id, JobRecord("sent", job_id))
            return JobStatus(status, job_id)
        bill = Bill(is_pending=True)
        with contextlib.suppress(Exception):  # a bill must never stand in the way of the shots
            bill = self._ask(self._queue.bill, job_id)
        self.checkpoint.record_bill(job_id, bill)
        if status == Status.DONE:
            return self._download(chunk, job_id)
        if status == Status.CANCELLED:
            return JobStatus(status, job_id, "It was cancelled.")
        reason, overran, expired = self._ask(self._queue.failure, job_id)
        status = Status.OVERRAN if overran else Status.EXPIRED if expired else status
        return JobStatus(status, job_id, reason)

    def _recover(self, chunk: Chunk, recorded: str | None = None) -> str | None:
        """Find a chunk's job by its tag. Of several, keep the furthest on, and stop its twins."""
        tag, ended = self._tag(chunk), self.checkpoint.bills()
        known = {*ended, recorded}
        found = [recorded] if recorded else []
        found += [job_id for job_id in self._ask(self._queue.search, tag) if job_id not in known]
        if not found:
            return None
        if len(found) > 1:
            found.sort(key=lambda job_id: _RANKS.get(self._ask(self._queue.status, job_id, tag), 0))
        job_id, *twins = found
        self.checkpoint.update_job(chunk, recorded, JobRecord("sent", job_id))
        for twin in twins:
            self._stop_twin(twin, job_id)
        return job_id

    def _stop_twin(self, twin: str, job_id: str) -> None:
        self.checkpoint.record_bill(twin, Bill(is_pending=True))
        outcome = "It is cancelled, unless it had ended."
        try:
            self._ask(self._queue.cancel, twin)
        except Exception as error:
            outcome = f"It could not be cancelled: {self._queue.describe(error)}"
        tell(f"Job {twin} is a twin of job {job_id}, from a request that came twice. {outcome}")

    def _download(self, chunk: Chunk, job_id: str) -> JobStatus:
        copies = self.partition.sweep.copies
        n_bits = copies * bits_in(self.shape)
        shots = within(_DOWNLOAD_SECONDS, lambda: self._queue.shots(job_id, n_bits))
        if shots is None:
            return JobStatus(Status.NO_DATA, job_id, f"{self._queue.owner} returned no data.")
        if len(shots) != len(chunk):
            reason = f"It has {len(shots)} result(s) for {len(chunk)} circuit(s)."
            return JobStatus(Status.UNREADABLE, job_id, reason)
        self.record(chunk, counts_of_copies(shots, self.shape, copies))
        self._queue.release(job_id)
        return JobStatus(Status.DONE, job_id)

    def _cancel(self, chunk: Chunk) -> str | None:
        """Cancel a chunk's job, or else return the reason why not."""
        job = self._latest[chunk]
        if job.status == Status.UNKNOWN:
            return f"{self._queue.owner} does not know them. {self._queue.advice}"
        if not job.job_id:
            return job.reason
        try:
            self._ask(self._queue.cancel, job.job_id)
        except Exception as error:
            if is_outage(error):
                raise self._queue.outage(error, self._remedy) from None
            return self._queue.describe(error)
        self._note(chunk, JobStatus(Status.CANCELLING, job.job_id))
        return None

    def _failure(self) -> QECDError:
        """Explain the jobs that gave no result. Those that seem lost may then be sent again."""
        stopped = {c: s for c in self.pending if not (s := self._latest[c]).is_live}
        for chunk, job in stopped.items():
            if job.status in (Status.UNKNOWN, Status.NO_DATA):
                job_id = job.job_id
                self.checkpoint.update_job(chunk, job_id, JobRecord("missing", job_id))
        text = report_failures(stopped, len(self.partition.chunks), self.checkpoint, self._queue)
        return QECDError(f"{text}\n{self._remedy} Only failed jobs are sent again.")

    def _note(self, chunk: Chunk, job: JobStatus) -> None:
        is_news = job.job_id and job != self._latest.get(chunk)
        if is_news and self._shows_progress:
            place = f"{chunk.number + 1} of {len(self.partition.chunks)}"
            tell(f"Job {job.job_id} ({place}): {job.status}")
        self._latest[chunk] = job

    def _unfinished(self) -> list[Chunk]:
        """Return the chunks whose jobs are neither known to have ended, nor being cancelled."""
        settled = (Status.NOT_SENT, Status.NO_DATA, Status.CANCELLING)
        jobs = {chunk: job for chunk in self.pending if (job := self._latest.get(chunk))}
        return [c for c, job in jobs.items() if not job.has_failed and job.status not in settled]

    def _live(self) -> list[str]:
        pending = (s for chunk, s in self._latest.items() if chunk not in self.done)
        return [job.job_id for job in pending if job.job_id and job.is_live]

    def _how_to_go_on(self) -> str:
        path, live = str(self.checkpoint.path), self._live()
        job_ids, n_stopped = listed(live, MOST_SHOWN) or "none", len(self.pending) - len(live)
        rest = f" Only the repeated call sends the other {n_stopped}." if n_stopped else ""
        return (
            f"{len(live)} job(s) are still queued or running, and will be billed: {job_ids}."
            f"{rest}\n"
            f"To go on, repeat the call, or use qecd.attach({path!r}).result(). To stop them, use "
            "its cancel(). The command qecd attach does both."
        )

    @contextlib.contextmanager
    def _interruptible(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            if self.checkpoint.facts:
                tell(f"Interrupted. {self._how_to_go_on()}")
            raise

    def _ask(self, request: Callable[..., T], *arguments: str) -> T:
        return within(_ANSWER_SECONDS, lambda: request(*arguments))

    def _tag(self, chunk: Chunk) -> str:
        return f"{self.checkpoint.facts['tag']}-{chunk.number}"
