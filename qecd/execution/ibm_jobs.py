"""Send a run's chunks to an IBM device, and collect them, with no job lost or paid for twice."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from qecd.errors import QECDError
from qecd.execution.backends.ibm import IBMDevice
from qecd.execution.checkpoint import Checkpoint, Job
from qecd.execution.chunks import Chunk
from qecd.execution.experiment import Experiment, pub_for, tallies_of
from qecd.execution.tally import Tally

_FAILED = ("ERROR", "CANCELLED")


class Jobs:
    """The jobs of one run."""

    def __init__(self, experiment: Experiment, device: IBMDevice, checkpoint: Checkpoint) -> None:
        self._experiment, self._device, self._checkpoint = experiment, device, checkpoint
        self._jobs: dict[Chunk, Any] = {}
        self._remedy = (
            f"Nothing is lost: repeat the call with the checkpoint {str(checkpoint.path)!r}."
        )

    def start(self, chunks: Sequence[Chunk], announce: Callable[[str], None]) -> None:
        """Find the chunks' earlier jobs, and send those chunks that have no live one."""
        with self._device.explaining("The earlier jobs could not be looked up", self._remedy):
            self._find_earlier(chunks)
        if unsent := [chunk for chunk in chunks if chunk not in self._jobs]:
            self._device.validate()
            announce(f"{self._experiment.summary(unsent)}\nCheckpoint:  {self._checkpoint.path}")
            with self._device.explaining("A job could not be sent", self._remedy):
                self._send(unsent)

    def results(self) -> Iterator[tuple[Chunk, list[Tally]]]:
        """Wait for each job. One that fails does not keep the others from being collected."""
        failures = []
        for chunk, job in self._jobs.items():
            try:
                result = job.result()
            except Exception as error:
                failures.append(f"Job {job.job_id()}: {self._device.describe(error)}")
                continue
            if result is None:
                self._checkpoint.record_job(chunk, Job("missing", job.job_id()))
                failures.append(f"Job {job.job_id()}: IBM returned no data.")
            else:
                yield chunk, tallies_of(result[0], chunk, self._device.shape)
        if failures:
            headline = f"{len(failures)} of {len(self._jobs)} job(s) gave no result."
            advice = f"{self._remedy} Only failed jobs are sent again."
            raise QECDError("\n".join([headline, *failures[:5], advice]))

    def _find_earlier(self, chunks: Sequence[Chunk]) -> None:
        from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

        recorded, newly_missing = self._checkpoint.jobs(), []
        for chunk in chunks:
            if (earlier := recorded.get(chunk.number)) is None:
                continue
            service = self._device.service
            try:
                if earlier.id is None:  # the process died between sending it and recording its id
                    found = service.jobs(job_tags=[self._tag(chunk)], limit=None)
                else:
                    found = [service.job(earlier.id)]
            except RuntimeJobNotFound:
                # The wrong account would look the same, so ask once before paying again.
                if earlier.state != "missing":
                    self._checkpoint.record_job(chunk, Job("missing", earlier.id))
                    newly_missing.append(str(earlier.id))
                continue
            for job in found:
                status = job.status()
                is_empty = earlier.state == "missing" and status == "DONE" and job.result() is None
                if status not in _FAILED and not is_empty:
                    self._adopt(chunk, job)
        if newly_missing:
            raise QECDError(
                f"IBM does not know the job(s) {', '.join(newly_missing)}. Use the account and the "
                "instance that sent them. If they are really gone, repeat the call: it will then "
                "send them again."
            )

    def _send(self, chunks: Sequence[Chunk]) -> None:
        from qiskit_ibm_runtime import Batch
        from qiskit_ibm_runtime.executor_sampler import Sampler

        # Leaving the block closes the batch to new jobs. Those in it still run.
        with Batch(backend=self._device.device) as batch:
            sampler = Sampler(mode=batch)
            for chunk in chunks:
                pub = pub_for(self._experiment, chunk)
                tags = [self._checkpoint.facts["tag"], self._tag(chunk)]
                sampler.options.environment.job_tags = tags
                self._checkpoint.record_job(chunk, Job("sending", None))
                self._adopt(chunk, sampler.run([pub]))

    def _adopt(self, chunk: Chunk, job: Any) -> None:
        self._checkpoint.record_job(chunk, Job("sent", job.job_id()))
        self._jobs[chunk] = job

    def _tag(self, chunk: Chunk) -> str:
        return f"{self._checkpoint.facts['tag']}-{chunk.number}"
