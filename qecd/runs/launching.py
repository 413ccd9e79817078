"""Start a run, or go on with one: simulate it here, or send its jobs to a device."""

import contextlib
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from qecd._util.files import as_path
from qecd._util.progress import tell
from qecd._util.validation import as_seed, require_type
from qecd.execution.backends.base import Simulator
from qecd.execution.backends.devices import PaidDevice
from qecd.execution.checkpoint import Checkpoint, spare_checkpoint
from qecd.execution.jobs import Jobs
from qecd.execution.tariff import Cut
from qecd.execution.work import Work, simulate
from qecd.runs.experiment import Experiment
from qecd.runs.job import Job


def launch(
    prepare: Callable[[Checkpoint | None, Any], Experiment],
    *,
    seed: Any,
    checkpoint: Any,
    always_keep: bool,
    executor: Executor | None,
    progress: bool | None,
    announce: Callable[[str], None] = tell,
) -> Job:
    """Do or send what the checkpoint does not have yet.

    Args:
        prepare: Makes the experiment, given any checkpoint that has begun, and the seed.
        seed: The seed. Without one, the checkpoint's is taken.
        checkpoint: Its path. Without one, a run on a real device takes a spare.
        always_keep: Whether a simulation takes a spare too.
        executor: Does the chunks of a simulation.
        progress: Whether to show it.
        announce: Is shown the jobs before any goes to a real device. It may raise, to stop them.
    """
    if executor is not None:
        require_type("executor", executor, Executor)
    file = experiment = None
    if checkpoint is not None:
        file = Checkpoint(as_path("checkpoint", checkpoint))
    else:
        experiment = prepare(None, seed)
        if always_keep or isinstance(experiment.backend, PaidDevice):
            file = spare_checkpoint(experiment.name(None if seed is None else as_seed(seed)))

    with file or contextlib.nullcontext():
        if file and file.facts:
            experiment = prepare(file, file.facts["experiment"]["seed"] if seed is None else seed)
            experiment.resume(file)
            if checkpoint is None:
                tell(f"Going on with an earlier call like this one, from {str(file.path)!r}.")
        experiment = experiment or prepare(None, seed)

        def facts() -> dict[str, Any]:
            return experiment.facts() | {"is_spare": checkpoint is None}

        if isinstance(experiment.backend, Simulator):
            work = _simulated(experiment, experiment.backend, file, facts, executor, progress)
        else:
            assert file is not None
            assert isinstance(experiment.backend, PaidDevice)
            work = _sent(experiment, experiment.backend, file, facts, announce, progress)
    return Job(work, lambda: experiment.setup, experiment.provenance())


def _simulated(
    experiment: Experiment,
    backend: Simulator,
    file: Checkpoint | None,
    facts: Callable[[], dict[str, Any]],
    executor: Executor | None,
    progress: bool | None,
) -> Work:
    cut = experiment.cut
    sampler = backend.sampler(cut.sweep.shots_per_setting)
    if not (file and file.facts):
        experiment.warn()
        cut = Cut(cut.sweep, sampler.limits)  # nothing drifts here, and nothing is billed
        if file:
            file.begin(cut, facts())
    work, title = Work(cut, backend.shape, file), f"Running on {backend.name}"
    simulate(work, experiment.schedule, sampler, title=title, executor=executor, progress=progress)
    return work


def _sent(
    experiment: Experiment,
    device: PaidDevice,
    file: Checkpoint,
    facts: Callable[[], dict[str, Any]],
    announce: Callable[[str], None],
    progress: bool | None,
) -> Work:
    cut = experiment.cut
    if not file.facts:
        experiment.warn()
    jobs = Jobs(cut, device.shape, file, device.queue, shows_progress=progress is not False)
    if unsent := jobs.to_send(device):
        device.require_fit(unsent)
        announce(f"{experiment.summary(unsent)}\nCheckpoint:  {file.path}")
        jobs.send(unsent, device, experiment.values, facts)
    return jobs
