"""A run that has been started, and that may outlive the process that started it."""

from __future__ import annotations

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from pathlib import Path

from qiskit.providers import BackendV2

from qecd._util.files import as_path
from qecd._util.formats import Json, reading
from qecd._util.messages import tell
from qecd._util.validation import as_seed, real_number, require_type, shown
from qecd.errors import InputError
from qecd.execution.backends.devices import PaidDevice
from qecd.execution.checkpoint import REMEDY, Checkpoint, automatic_checkpoint, retire
from qecd.execution.jobs import Jobs
from qecd.execution.partition import Partition
from qecd.execution.queues.base import OutageError, Queue
from qecd.execution.queues.ibm import IBMQueue
from qecd.execution.queues.vendor import VendorQueue
from qecd.execution.work import Work
from qecd.levels.classical import ClassicalSystem, as_system
from qecd.runs.adoption import renamed_checkpoints, report_adoption
from qecd.runs.experiment import Experiment, Request
from qecd.runs.pooling import pooled_run
from qecd.runs.run import Run
from qecd.runs.setup import Setup


class Job:
    """A run that :meth:`Embedding.submit` has started. No method here buys any more shots."""

    def __init__(self, work: Work, setup: Callable[[], Setup], provenance: Json) -> None:
        self._work, self._provenance = work, provenance
        self._setup = functools.cache(setup)  # only a result needs the user's system
        self._finished: tuple[Run, dict[str, str]] | None = None

    def __repr__(self) -> str:
        collected = f"{len(self._work.done)} of {len(self._work.partition.chunks)} collected"
        return f"<Job on {self._provenance['backend']}: {collected}, in {str(self.checkpoint)!r}>"

    @property
    def checkpoint(self) -> Path | None:
        """The file with which :func:`qecd.attach` finds it again."""
        return self._work.checkpoint.path if self._work.checkpoint else None

    def status(self) -> dict[str, str]:
        """Return the status of each job, such as ``"QUEUED"`` or ``"DONE"``, by its id."""
        return dict(self._finished[1]) if self._finished else self._work.statuses()

    def result(self, partial: bool = False, *, timeout: float | None = None) -> Run:
        """Wait for the jobs, and return the run.

        Jobs whose batch ended before they ran go into a new one, unless this object came from
        :func:`qecd.attach`, which never sends a job.

        Args:
            partial: Do not wait, and return a run of the times that are complete.
            timeout: The most seconds to wait. The jobs go on after that.

        Raises:
            QECDError: If a job gave no result. Repeating the first call sends it again.
            TimeoutError: If the wait ran out.
        """
        with delivering(self, partial, timeout) as run:
            return run

    def cancel(self) -> None:
        """Cancel the jobs that are queued or running. The results of the others are kept.

        Raises:
            QECDError: If some could not be cancelled. The message names them.
        """
        if not self._finished:
            self._work.cancel()

    def _collected(self, partial: bool, timeout: float | None) -> Run:
        setup, work = self._setup(), self._work
        if not partial:
            work.wait(timeout)
        else:
            try:
                work.collect()
            except OutageError as outage:
                tell(f"{outage} This result has only what was collected before.")
        return pooled_run(setup, work.partition, work.done, self._provenance | work.provenance())


def launch(
    request: Request,
    seed: int | None,
    checkpoint: str | os.PathLike[str] | None,
    executor: Executor | None,
    progress: bool | None,
    *,
    always_keep: bool = False,
    announce: Callable[[str], None] = tell,
) -> Job:
    """Start a run, or go on with one: simulate it here, or send its jobs to a device.

    Args:
        request: What to run.
        seed: The seed. Without one, the checkpoint's is taken.
        checkpoint: Its path. Without one, a run on a real device takes an automatic one.
        executor: Does the chunks of a simulation.
        progress: Whether to show it.
        always_keep: Whether a simulation takes an automatic checkpoint too.
        announce: Is shown the jobs before any goes to a real device. It may raise, to stop them.
    """
    if executor is not None:
        require_type("executor", executor, Executor)
    file = experiment = None
    if checkpoint is not None:
        file = Checkpoint(as_path("checkpoint", checkpoint))
    else:
        experiment = Experiment(request, seed)
        if always_keep or isinstance(experiment.backend, PaidDevice):
            seed = None if seed is None else as_seed(seed)
            file = automatic_checkpoint(experiment.name(seed))
            file = _under_earlier_name(file, request, seed) or file

    with file or contextlib.nullcontext():
        if file and file.facts:
            seed = file.facts["experiment"]["seed"] if seed is None else seed
            experiment = Experiment(request, seed, begun=file)
            report_adoption(file, request.states.source, experiment.setup.system)
            if checkpoint is None:
                tell(f"Going on with an earlier call like this one, from {str(file.path)!r}.")
        experiment = experiment or Experiment(request, seed)
        if file and isinstance(experiment.backend, PaidDevice):
            work = experiment.send(file, announce, progress)
        else:
            work = experiment.simulate(file, executor, progress)
    return Job(work, lambda: experiment.setup, experiment.provenance())


def _under_earlier_name(file: Checkpoint, request: Request, seed: int | None) -> Checkpoint | None:
    """Find the automatic checkpoint that an earlier release began for this call, if any."""
    for earlier in renamed_checkpoints(file, request.states.source, seed):
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
            Experiment(request, earlier.facts["experiment"]["seed"], begun=earlier)
            return earlier
    return None


@contextlib.contextmanager
def delivering(job: Job, partial: bool, timeout: float | None = None) -> Iterator[Run]:
    """Give a job's result to a block. An automatic checkpoint stays unless that succeeds."""
    if timeout is not None and real_number("timeout", timeout) < 0:
        raise InputError(f"timeout must be at least 0 seconds, got {shown(timeout)}.")
    run = job._finished[0] if job._finished else job._collected(partial, timeout)
    yield run
    if job._work.checkpoint and not (job._work.pending or job._finished):
        job._finished = run, job._work.statuses()
        retire(job._work.checkpoint)


def attach(
    path: str | os.PathLike[str],
    system: ClassicalSystem | None = None,
    *,
    backend: BackendV2 | None = None,
) -> Job:
    """Find the jobs of a run again, from its checkpoint. It takes no model.

    Args:
        path: The checkpoint.
        system: The run's system, which a result needs if it is a class of your own.
        backend: The device, if it is another vendor's, or of another IBM account than the usual.
    """
    if not (file := as_path("path", path)).exists():
        raise InputError(f"There is no file {str(file)!r}. Give the name of a checkpoint.")
    with Checkpoint(file) as checkpoint:
        facts, file = checkpoint.facts, checkpoint.path
        if not facts:
            raise InputError(f"No run has begun in {str(file)!r}. Give the name of a checkpoint.")
        if "cut" not in facts:
            raise InputError(
                f"{str(file)!r} has format version 1, which lacks what it takes to decode the "
                "shots. Repeat its call with it: that finds its jobs, and sends none twice."
            )
        with reading(file, REMEDY):
            partition, provenance = Partition.from_json(facts["cut"]), dict(facts["provenance"])
            shape = tuple(2**m for m in facts["setup"]["qubits"])
        if "queue" in facts:
            work: Work = Jobs(partition, shape, checkpoint, _queue(facts, backend))
        else:
            work = Work(partition, shape, checkpoint)
    given = None if system is None else as_system(system)

    def setup() -> Setup:
        with reading(file, REMEDY):
            return Setup.from_json(facts["setup"], given, file)

    return Job(work, setup, provenance)


def _queue(facts: Json, backend: BackendV2 | None) -> Queue:
    name = facts.get("device")
    if backend is not None:
        require_type("backend", backend, BackendV2)
        if backend.name != name:
            raise InputError(f"The jobs were sent to {shown(name)}, and backend is {backend.name}.")
    if facts["queue"] == IBMQueue.kind:
        return IBMQueue(getattr(backend, "service", None), facts.get("instance"))
    return VendorQueue(backend, str(name))
