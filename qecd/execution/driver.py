"""Do an experiment's chunks, here or elsewhere, and record each one as it is done."""

import base64
import contextlib
import io
import itertools
import secrets
import sys
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from qiskit import qpy

from qecd._util.files import as_path, reading
from qecd._util.progress import bar
from qecd._util.validation import require_type
from qecd.execution.backends.base import Sampler, Simulator
from qecd.execution.backends.ibm import IBMDevice
from qecd.execution.checkpoint import Checkpoint
from qecd.execution.chunks import Chunk, ChunkLimits, Sweep
from qecd.execution.experiment import Experiment
from qecd.execution.ibm_jobs import Jobs
from qecd.execution.tally import Tally

Results: TypeAlias = Iterable[tuple[Chunk, list[Tally]]]

_CHUNKS_IN_FLIGHT = 512  # enough for a large cluster, without queueing a copy of every chunk


class Collected(NamedTuple):
    """The tallies of every chunk, and the jobs that gave them on a real device."""

    tallies: dict[Chunk, list[Tally]]
    job_ids: Sequence[str] = ()


@contextlib.contextmanager
def resuming(path: Any, seed: Any) -> Iterator[tuple[Checkpoint | None, Any]]:
    """Open the checkpoint, if one is named. A run that is given no seed takes the checkpoint's."""
    if path is None:
        yield None, seed
        return
    with Checkpoint(as_path("checkpoint", path)) as checkpoint:
        if seed is None and checkpoint.facts:
            seed = checkpoint.facts["experiment"]["seed"]
        yield checkpoint, seed


def _to_standard_error(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def execute(
    experiment: Experiment,
    *,
    checkpoint: Checkpoint | None,
    executor: Executor | None,
    progress: bool | None,
    announce: Callable[[str], None] = _to_standard_error,
) -> Collected:
    """Do what the checkpoint does not have yet.

    ``announce`` is shown the jobs before any goes to a real device. It may raise, to stop them.
    """
    if executor is not None:
        require_type("executor", executor, Executor)
    backend = experiment.backend
    if checkpoint and checkpoint.facts:
        checkpoint.require_experiment(experiment.differences)
    if isinstance(backend, IBMDevice):
        with contextlib.nullcontext(checkpoint) if checkpoint else _spare_checkpoint() as kept:
            return _on_ibm(experiment, backend, kept, progress, announce)

    assert isinstance(backend, Simulator)
    sampler = backend.sampler(experiment.schedule.shots_per_setting)
    chunks, done = _chunks(experiment, checkpoint, lambda: sampler.limits)
    if checkpoint and not checkpoint.facts:
        checkpoint.begin(experiment.identity(), sampler.limits)
    pending = [chunk for chunk in chunks if chunk not in done]
    with contextlib.closing(_simulate(experiment.schedule, sampler, pending, executor)) as results:
        _collect(experiment, chunks, done, results, checkpoint, progress)
    return Collected(done)


def _on_ibm(
    experiment: Experiment,
    device: IBMDevice,
    checkpoint: Checkpoint,
    progress: bool | None,
    announce: Callable[[str], None],
) -> Collected:
    if checkpoint.facts:
        with reading(checkpoint.path, "Name another checkpoint to start afresh."):
            (circuit,) = qpy.load(io.BytesIO(base64.b64decode(checkpoint.facts["circuit"])))
            device.resume(checkpoint.facts["device"], circuit)

    def before_sending(summary: str) -> None:
        announce(summary)
        if not checkpoint.facts:  # only now, so that a run that is called off leaves no file
            qpy.dump(device.circuit, content := io.BytesIO())
            facts = {
                "device": device.name,
                "circuit": base64.b64encode(content.getvalue()).decode(),
            }
            checkpoint.begin(experiment.identity(), device.job_limits(), **facts)

    chunks, done = _chunks(experiment, checkpoint, device.job_limits)
    jobs = Jobs(experiment, device, checkpoint)
    jobs.start([chunk for chunk in chunks if chunk not in done], before_sending)
    _collect(experiment, chunks, done, jobs.results(), checkpoint, progress)
    return Collected(done, [str(job.id) for job in checkpoint.jobs().values()])


def _spare_checkpoint() -> Checkpoint:
    """Shots on a device are paid for, so they are recorded even if nobody asked."""
    return Checkpoint(Path(tempfile.gettempdir(), f"qecd-{secrets.token_hex(8)}.checkpoint"))


def _chunks(
    experiment: Experiment,
    checkpoint: Checkpoint | None,
    limits: Callable[[], ChunkLimits],
) -> tuple[list[Chunk], dict[Chunk, list[Tally]]]:
    """Return all the chunks, cut as when the run began, and the tallies of those that are done."""
    schedule = experiment.schedule
    if checkpoint and checkpoint.facts:
        chunks = schedule.chunks(ChunkLimits(**checkpoint.facts["limits"]))
        return chunks, checkpoint.results(chunks, experiment.backend.shape)
    return schedule.chunks(limits()), {}


def _collect(
    experiment: Experiment,
    chunks: Sequence[Chunk],
    done: dict[Chunk, list[Tally]],
    results: Results,
    checkpoint: Checkpoint | None,
    progress: bool | None,
) -> None:
    with bar(f"Running on {experiment.backend.name}", sum(map(len, chunks)), progress) as shown:
        shown.update(sum(map(len, done)))
        for chunk, tallies in results:
            if checkpoint:
                checkpoint.record_result(chunk, tallies)
            done[chunk] = tallies
            shown.update(len(chunk))


def _simulate(
    schedule: Sweep, sampler: Sampler, chunks: Sequence[Chunk], executor: Executor | None
) -> Generator[tuple[Chunk, list[Tally]], None, None]:
    to_sample = []
    for chunk in chunks:
        if known := schedule.known_tallies(chunk):
            yield chunk, known
        else:
            to_sample.append(chunk)

    tasks = ((c, (schedule.angles(c), c.shots, schedule.streams(c))) for c in to_sample)
    if executor is None:
        yield from ((chunk, sampler(*arguments)) for chunk, arguments in tasks)
        return
    running: dict[Future[list[Tally]], Chunk] = {}
    try:
        while True:
            for chunk, arguments in itertools.islice(tasks, _CHUNKS_IN_FLIGHT - len(running)):
                running[executor.submit(sampler, *arguments)] = chunk
            if not running:
                return
            finished = wait(running, return_when=FIRST_COMPLETED).done
            # Those that succeeded go first, so that they are recorded even if another raises.
            for future in sorted(finished, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()
