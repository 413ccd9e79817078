"""What a run costs on a device: the choice of its copies and jobs, and the summary of those."""

from collections.abc import Sequence

import attrs

from qecd._util.tables import duration
from qecd.errors import InputError
from qecd.execution.backends.base import USUAL_REPETITION_DELAY, Backend
from qecd.execution.backends.devices import PaidDevice
from qecd.execution.partition import Chunk, Partition, Sweep
from qecd.execution.tariff import (
    JOB_SECONDS,
    JOBS_A_MINUTE,
    Tariff,
    cheapest_partition,
    sending_seconds,
)
from qecd.limits import MAX_SETTINGS
from qecd.runs.schedule import Schedule
from qecd.runs.setup import Setup

_DEAR_SECONDS, _OPEN_PLAN_SECONDS = 60, 600
_NEARLY = 1.05  # a smaller saving is not worth further copies, on worse qubits
_FEWEST_SHOTS = 2  # for a setting on a copy that nobody asked for


def cheapest_jobs(schedule: Schedule, backend: Backend, shots: int) -> Partition:
    """Return the cheapest jobs, with as many copies as makes them so."""
    tariff, scheme = backend.tariff or Tariff(USUAL_REPETITION_DELAY), schedule.setup.scheme
    choices = [
        cheapest_partition(
            attrs.evolve(schedule.sweep, copies=copies),
            backend.job_limits(copies),
            tariff,
            schedule.round_width,
            scheme.calibration_rows,
        )
        for copies in _copy_counts(schedule.sweep, backend, shots)
    ]
    has_rounds = scheme.slots.rounds is not None
    choices = [jobs for jobs in choices if jobs.cancels_drift(has_rounds=has_rounds)] or choices
    lowest = min(map(tariff.price, choices))
    return next(jobs for jobs in choices if tariff.price(jobs) <= _NEARLY * lowest)


def _copy_counts(sweep: Sweep, backend: Backend, shots: int) -> list[int]:
    """Return the backend's numbers of copies for which there are enough shots, and room."""
    fewest, *more = backend.copy_counts()
    if fewest * sweep.width > shots:
        raise InputError(
            f"{fewest:,} copies of {sweep.width:,} circuit(s) share the shots, so shots must "
            f"be at least {fewest * sweep.width:,}, got {shots:,}."
        )
    most = min(shots // _FEWEST_SHOTS, MAX_SETTINGS // (2 * sweep.all_rows)) // sweep.width
    return [fewest, *(count for count in more if count <= most)]


def summary_of(setup: Setup, sweep: Sweep, backend: Backend, jobs: Sequence[Chunk]) -> str:
    """Describe a run, and what these of its jobs cost."""
    each = f"{setup.shots:,}" if setup.shots else "infinitely many"
    lines = {"Backend": f"{backend.name} ({backend.nature})"}
    if isinstance(backend, PaidDevice):
        lines |= backend.describe_account()
    lines |= backend.describe_circuit()
    lines["Sweep"] = f"{len(setup.times):,} time(s) with {each} shots each"
    lines["Readout"] = setup.scheme.display_name()
    if len(setup.scheme.slots.shifts) > 1:
        lines["Readout"] += f", over {len(setup.scheme.slots.shifts)} shifts"
    if extra := (sweep.all_rows - sweep.n_rows) * (setup.shots or 0):
        lines["Readout"] += f", with {extra:,} extra shots for the calibration"
    lines["Seed"] = str(setup.seed)
    if jobs:
        taken = backend.options.shots_taken
        shots = sweep.copies * sum(len(job) * taken(job.shots or 0) for job in jobs)
        lines["Jobs"] = f"{len(jobs):,}, with {sum(map(len, jobs)):,} parameter set(s) in all"
        lines["Shots"] = f"{shots:,} in all"
        if backend.tariff:
            lines["Device time"] = _device_time(jobs, backend.tariff)
            if wait := sending_seconds(len(jobs)):
                lines["Sending"] = f"about {duration(wait)}, at IBM's {JOBS_A_MINUTE} jobs a minute"
            if setup.cheaper_way and sum(map(backend.tariff.seconds, jobs)) > _DEAR_SECONDS:
                lines["Cheaper"] = setup.cheaper_way
    return "\n".join(f"{name + ':':<13}{text}" for name, text in lines.items())


def _device_time(jobs: Sequence[Chunk], tariff: Tariff) -> str:
    total, loading = sum(map(tariff.seconds, jobs)), len(jobs) * JOB_SECONDS
    text = (
        f"about {duration(total)}, with {duration(loading)} to load the jobs, and without the queue"
    )
    if total > _OPEN_PLAN_SECONDS:
        text += ". That is more than the 10 minutes of IBM's open plan"
    return text
