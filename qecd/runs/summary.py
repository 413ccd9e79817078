"""A run and its cost, in a few lines."""

from collections.abc import Sequence

from qecd._util.tables import duration
from qecd.execution.backends.base import Backend
from qecd.execution.backends.ibm import OPEN_PLAN_SECONDS
from qecd.execution.partition import Chunk, Sweep
from qecd.execution.tariff import JOB_SECONDS, Tariff
from qecd.runs.setup import Setup


def summary_of(setup: Setup, sweep: Sweep, backend: Backend, jobs: Sequence[Chunk]) -> str:
    """Describe a run, and what these of its jobs cost."""
    each = f"{setup.shots:,}" if setup.shots else "infinitely many"
    lines = {"Backend": f"{backend.name} ({backend.nature})", **backend.describe_circuit()}
    lines["Sweep"] = f"{len(setup.times):,} time(s) with {each} shots each"
    lines["Readout"] = setup.readout.name
    if len(setup.readout.slots.shifts) > 1:
        lines["Readout"] += f", over {len(setup.readout.slots.shifts)} shifts"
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
    return "\n".join(f"{name + ':':<13}{text}" for name, text in lines.items())


def _device_time(jobs: Sequence[Chunk], tariff: Tariff) -> str:
    total, loading = sum(map(tariff.seconds, jobs)), len(jobs) * JOB_SECONDS
    text = (
        f"about {duration(total)}, with {duration(loading)} to load the jobs, and without the queue"
    )
    if total > OPEN_PLAN_SECONDS:
        text += ". That is more than the 10 minutes of IBM's open plan"
    return text
