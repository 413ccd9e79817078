"""Send a run's chunks to a real device, with no job paid for twice."""

from collections.abc import Callable, Sequence

from qecd._util.arrays import Floats
from qecd._util.formats import Json
from qecd.execution.backends.devices import PaidDevice
from qecd.execution.checkpoint import Checkpoint, JobRecord
from qecd.execution.job_status import JobStatus, Status
from qecd.execution.jobs import Jobs
from qecd.execution.partition import Chunk, Partition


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
        checkpoint = self.checkpoint
        with (
            self._queue.explaining("A job could not be sent", self._remedy, in_outage=self._remedy),
            self._interruptible(),
            self._device.sending(chunks) as send,
        ):
            if not checkpoint.facts:
                checkpoint.begin(self.partition, facts())
            for chunk in chunks:
                rows, tags = self._values(chunk), [checkpoint.facts["tag"], self._tag(chunk)]
                checkpoint.record_sending(chunk, self._device.cap(chunk))
                job_id = send(chunk, rows, tags)
                checkpoint.update_job(chunk, None, JobRecord("sent", job_id))
                self._note(chunk, JobStatus(Status.SENT, job_id))
