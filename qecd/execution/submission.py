"""Send a run's chunks to a real device, with no job paid for twice."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence

from qecd._util.arrays import Floats
from qecd._util.formats import Json
from qecd._util.messages import tell
from qecd.errors import QECDError, TooLargeError
from qecd.execution.backends.devices import PaidDevice, Send
from qecd.execution.checkpoint import Checkpoint, JobRecord
from qecd.execution.job_status import JobStatus, Status
from qecd.execution.jobs import Jobs, JobTimeoutError
from qecd.execution.partition import Chunk, Partition
from qecd.execution.queues.base import RetryLaterError

_MOST_ATTEMPTS = 60  # for one job; a minute apart, they take an hour


class Submission(Jobs):
    """The jobs of a run whose device and parameter values are at hand, so that it can send them."""

    def __init__(
        self,
        partition: Partition,
        checkpoint: Checkpoint,
        device: PaidDevice,
        values: Callable[[Chunk], Floats],
        *,
        shows_progress: bool,
    ) -> None:
        super().__init__(
            partition, device.shape, checkpoint, device.queue, shows_progress=shows_progress
        )
        self._device, self._values = device, values
        self._sent_at: deque[float] = deque(maxlen=device.queue.jobs_a_minute or 0)
        self._done_before_renewal, self._is_cancelled = -1, False

    def to_send(self) -> list[Chunk]:
        """Collect what is done, and return the chunks with no live job, if they may be sent."""
        if self.pending:
            self.checkpoint.require_writable()
        self.collect()
        records, caps = self.checkpoint.jobs(), self.checkpoint.caps()

        def may_send(chunk: Chunk) -> bool:
            match self._latest[chunk].status:
                case Status.UNKNOWN | Status.NO_DATA:  # the wrong account would look the same
                    return records[chunk.number].state == "missing"
                case Status.OVERRAN:
                    return (self._device.options.cap or 0) > (caps.get(chunk.number) or 0)
                case status:
                    return status != Status.UNREADABLE

        stopped = [chunk for chunk in self.pending if not self._latest[chunk].is_live]
        if not all(map(may_send, stopped)):
            raise self._failure()
        return stopped

    def send(self, chunks: Sequence[Chunk], facts: Callable[[], Json]) -> None:
        """Send chunks. The checkpoint begins only now, so a run that is called off leaves none."""
        with self._interruptible(), self._sending() as send:
            if not self.checkpoint.facts:
                self.checkpoint.begin(self.partition, facts())
            for chunk in chunks:
                self._send_one(chunk, send, math.inf)

    def cancel(self) -> None:  # noqa: D102
        self._is_cancelled = True
        super().cancel()

    def _send_again(self, deadline: float) -> None:
        """Send the jobs whose batch ended before they ran, as long as each round gets further."""
        if self._is_cancelled or len(self.done) == self._done_before_renewal or not self._unrun():
            return
        with self.checkpoint:
            self.collect()  # under the lock, since another process may have sent them
            if not (chunks := self._unrun()):
                return
            news = f"{len(chunks)} job(s) never ran, since their batch ended."
            try:
                self._device.require_fit(chunks)
            except TooLargeError as error:
                raise TooLargeError(f"{news} {error} {self._remedy}") from None
            tell(f"{news} They go into a new one.")
            with self._sending() as send:
                for chunk in chunks:
                    self._send_one(chunk, send, deadline)
        self._done_before_renewal = len(self.done)

    def _unrun(self) -> list[Chunk]:
        """Return the chunks that never ran; or none, if someone has begun to cancel the run."""
        statuses = {chunk: self._latest[chunk].status for chunk in self.pending}
        if Status.CANCELLED in statuses.values():
            return []
        return [c for c, status in statuses.items() if status in (Status.EXPIRED, Status.NOT_SENT)]

    @contextlib.contextmanager
    def _sending(self) -> Iterator[Send]:
        with (
            self._queue.explaining("A job could not be sent", self._remedy, in_outage=self._remedy),
            self._device.sending() as send,
        ):
            yield send

    def _send_one(self, chunk: Chunk, send: Send, deadline: float) -> None:
        """Send a chunk at the service's pace."""
        if self._sent_at and len(self._sent_at) == self._sent_at.maxlen:
            self._sleep(self._sent_at[0] + 60 - time.monotonic(), deadline)
        job_id = self._offer(chunk, send, deadline)
        self._sent_at.append(time.monotonic())
        with contextlib.suppress(Exception):  # a search for twins must not stop the run
            job_id = self._recover(chunk, job_id) or job_id
        self._note(chunk, JobStatus(Status.SENT, job_id))

    def _offer(self, chunk: Chunk, send: Send, deadline: float) -> str:
        """Offer a chunk until the service takes it, and record and return its job's id."""
        rows, tags = self._values(chunk), [self.checkpoint.facts["tag"], self._tag(chunk)]
        self.checkpoint.record_sending(chunk, self._device.cap(chunk))
        reason = ""
        for _ in range(_MOST_ATTEMPTS):
            try:
                job_id = send(chunk, rows, tags)
            except RetryLaterError as refusal:
                if str(refusal) != reason:
                    tell(f"{refusal} Trying again.")
                reason = str(refusal)
                self._sleep(refusal.seconds, deadline)
                # The client repeats a request by itself, and only the repeat may have been refused.
                if found := self._recover(chunk):
                    return found
            else:
                self.checkpoint.update_job(chunk, None, JobRecord("sent", job_id))
                return job_id
        raise QECDError(f"A job was turned down {_MOST_ATTEMPTS} times. {reason} {self._remedy}")

    def _sleep(self, seconds: float, deadline: float) -> None:
        left = deadline - time.monotonic()
        time.sleep(max(0.0, min(seconds, left)))
        if seconds > left:
            raise JobTimeoutError(f"The wait ran out. {self._how_to_go_on()}")
