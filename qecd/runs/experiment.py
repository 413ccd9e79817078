"""A schedule on a backend: its jobs, their cost, and what tells it from any other."""

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from qiskit import QuantumCircuit

from qecd._util.arrays import Floats
from qecd._util.files import reading
from qecd._util.messages import warn_user
from qecd._util.tables import duration
from qecd._util.validation import as_seed, as_shots, as_times, choice
from qecd.circuits.program import columns_of
from qecd.circuits.route import Route
from qecd.errors import InputError, NoiseWarning, TooLargeError
from qecd.execution.backends import as_backend
from qecd.execution.backends.base import USUAL_REPETITION_DELAY, Backend
from qecd.execution.backends.devices import Device, PaidDevice
from qecd.execution.backends.ibm import OPEN_PLAN_SECONDS
from qecd.execution.checkpoint import REMEDY, Checkpoint
from qecd.execution.partition import Chunk, ChunkLimits, Sweep
from qecd.execution.tariff import JOB_SECONDS, Partition, Tariff, cheapest_partition
from qecd.levels.classical import geometry_of
from qecd.limits import MAX_SETTINGS, MAX_STORED_NUMBERS, MAX_VECTOR_QUBITS
from qecd.maps import Chain
from qecd.readouts import READOUTS
from qecd.runs.identity import (
    as_begun,
    differences,
    digest,
    drew_its_points,
    identity_of,
    state_sample,
)
from qecd.runs.schedule import Schedule
from qecd.runs.setup import Setup
from qecd.systems.storage import stored_name

_NEARLY = 1.05  # a smaller saving is not worth further copies, on worse qubits
_FEWEST_SHOTS = 2  # for a setting on a copy that nobody asked for


@attrs.frozen(eq=False)
class Request:
    """A chain of states, and the arguments of a run as the user gave them."""

    states: Chain
    x: Any
    times: Any
    shots: Any
    backend: Any
    readout: Any
    copies: Any
    sampler_options: Any

    def experiment(self, begun: Checkpoint | None, seed: Any) -> "Experiment":
        """Check the arguments, and return the experiment, in the angles of any earlier start."""
        states, x = as_begun(begun, self.states, self.x) if begun else (self.states, self.x)
        times, shots, seed = as_times(self.times), as_shots(self.shots), as_seed(seed)
        kind, route = READOUTS[choice("readout", self.readout, READOUTS)], Route(states)
        must_draw = begun is not None and drew_its_points(begun)
        schedule = Schedule.of(route, x, times, shots, seed, kind, must_draw=must_draw)
        wanted = geometry_of(route.computer.system).preferred("backend", self.backend)
        backend = as_backend(
            wanted, schedule.program, copies=self.copies, sampler_options=self.sampler_options
        )
        description = {
            "system": stored_name(route.computer.system),
            "qubits": list(route.computer.widths),
            **route.computer.matrices.settings(),
            "maps": [step.display_name() for step in states],
        }
        return Experiment(schedule, backend, description)


class Experiment:
    """A run that is ready to start. Nothing is compiled, and nobody contacted, until needed.

    Attributes:
        schedule: The angles.
        setup: What is asked for.
        backend: Where it runs.
    """

    def __init__(self, schedule: Schedule, backend: Backend, model: dict[str, Any]) -> None:
        self.schedule, self.setup, self.backend = schedule, schedule.setup, backend
        self._model = model  # a description, as JSON data
        if self.setup.shots is None and not backend.is_exact:
            raise InputError(
                'shots=None needs a backend without noise, "aer" or "analytic". Give '
                f"{backend.name} a number of shots."
            )
        self._require_room(schedule.sweep)

    @functools.cached_property
    def partition(self) -> Partition:
        """The cheapest jobs, with as many copies as makes them so."""
        schedule, backend = self.schedule, self.backend
        is_billed_or_drifts = isinstance(backend, Device) or schedule.sweep.calibration_rows
        if self.setup.shots is None or not is_billed_or_drifts:
            return Partition(schedule.sweep, backend.job_limits(1))
        tariff = backend.tariff or Tariff(USUAL_REPETITION_DELAY)
        partitions = [
            cheapest_partition(
                attrs.evolve(schedule.sweep, copies=copies),
                backend.job_limits(copies),
                tariff,
                schedule.round_width,
                self.setup.readout.calibration_rows,
            )
            for copies in self._copy_counts(self.setup.shots)
        ]
        partitions = list(filter(self._cancels_drift, partitions)) or partitions
        lowest = min(partition.price(tariff) for partition in partitions)
        partition = next(
            partition for partition in partitions if partition.price(tariff) <= _NEARLY * lowest
        )
        backend.use_copies(partition.sweep.copies)
        self._require_room(partition.sweep)
        return partition

    @property
    def circuit(self) -> QuantumCircuit:
        """The compiled circuit."""
        return self.backend.circuit

    def values(self, job: Chunk) -> Floats:
        """Return the values of the circuit's parameters, a row for each of a job's settings."""
        return self.schedule.angles(job)[:, columns_of(self.circuit)]

    def resume(self, checkpoint: Checkpoint) -> None:
        """Take the partition, the device and the qubits of a checkpoint, if it is this run's."""
        checkpoint.require_experiment(
            lambda stored: differences(stored, self._identity, self.setup)
        )
        self.backend.resume(checkpoint)
        with reading(checkpoint.path, REMEDY):
            if "cut" in checkpoint.facts:
                self.partition = Partition.from_json(checkpoint.facts["cut"])
            else:  # version 1
                self.partition = Partition(
                    self.schedule.sweep, ChunkLimits(**checkpoint.facts["limits"])
                )
        is_split = "cut" not in checkpoint.facts and self.partition.sweep.calibration_rows
        if is_split and isinstance(self.backend, PaidDevice):
            warn_user(
                "This checkpoint has format version 1, which keeps the calibration in jobs of its "
                "own. Drift between jobs does not cancel, and is not in stderr.",
                NoiseWarning,
            )

    def warn(self) -> None:
        """Warn of what would make the run a waste."""
        if not self._cancels_drift(self.partition):
            remedy = "fewer copies" if self.partition.sweep.copies > 1 else "another device"
            warn_user(
                f"A job on {self.backend.name} holds only {self.partition.limits.settings} "
                "circuit(s), too few for all the shifts of a time and of its calibration. Drift "
                f"between jobs will not cancel, and is not in stderr. Use {remedy}.",
                NoiseWarning,
            )
        self.backend.warn_of_noise()

    def provenance(self) -> dict[str, Any]:
        """Return what the run records of its model and its backend."""
        return {
            "model": self._model,
            **self.backend.provenance(),
            "job_ids": [],
            "billed_seconds": None,
        }

    def facts(self) -> dict[str, Any]:
        """Return what a checkpoint keeps, to go on with this experiment and to decode it."""
        return {
            "experiment": self._identity,
            "setup": self.setup.to_json(),
            "provenance": self.provenance(),
            **self.backend.facts(),
        }

    def name(self, seed: int | None) -> str:
        """Return a name that the same call always gets, given the seed that the call had."""
        return digest(self._identity | {"seed": seed, "readout": self.setup.readout.name})

    @functools.cached_property
    def signature(self) -> str:
        """A digest of what decides the circuit's outcomes without noise, but for the angles."""
        state = np.round(state_sample(self.schedule.program), 6) + 0.0  # clears the sign of -0
        return digest([self._model, state.tolist(), self.partition.sweep.copies])

    def summary(self, jobs: Sequence[Chunk] | None = None) -> str:
        """Describe the run, and what these of its jobs cost; by default, all of them."""
        if jobs is None and self.setup.shots:
            with contextlib.suppress(TooLargeError):  # "aer" can do what no sampler could
                jobs = self.partition.chunks
        return summary_of(self.setup, self.partition.sweep, self.backend, jobs or [])

    def _copy_counts(self, shots: int) -> list[int]:
        """Return the backend's numbers of copies for which there are enough shots, and room."""
        sweep, (fewest, *more) = self.schedule.sweep, self.backend.copy_counts()
        if fewest * sweep.width > shots:
            raise InputError(
                f"{fewest:,} copies of {sweep.width:,} circuit(s) share the shots, so shots must "
                f"be at least {fewest * sweep.width:,}, got {shots:,}."
            )
        most = min(shots // _FEWEST_SHOTS, MAX_SETTINGS // (2 * sweep.all_rows)) // sweep.width
        return [fewest, *(count for count in more if count <= most)]

    def _cancels_drift(self, partition: Partition) -> bool:
        """Tell whether drift between jobs cancels, or else shows in the spread between rounds."""
        if not (partition.sweep.calibration_rows and partition.sweep.shots):
            return True
        has_rounds = self.setup.readout.slots.rounds is not None
        return partition.positions is not None and (
            has_rounds or partition.positions == partition.sweep.width
        )

    @functools.cached_property
    def _identity(self) -> dict[str, Any]:
        return identity_of(self.schedule, self.backend, self._model)

    def _require_room(self, sweep: Sweep) -> None:
        """Refuse a run whose outcomes would not fit in memory."""
        shape, settings = self.setup.shape, sweep.all_rows * sweep.width * sweep.copies
        if settings > MAX_SETTINGS:
            raise TooLargeError(
                f"This run needs {settings:,} circuits, {sweep.width * sweep.copies:,} for each "
                f"time, and the limit is {MAX_SETTINGS:,}. Split the times over several runs."
            )
        size = math.prod(shape)
        if shots := sweep.shots_per_setting:
            size = self.backend.most_outcomes(shots)
        python_words = sum(4 * (n.bit_length() // 61) for n in shape)  # for labels past int64
        words = len(shape) + python_words + 1  # a label for each register, and a weight
        if size > 2**MAX_VECTOR_QUBITS or settings * size * words > MAX_STORED_NUMBERS:
            fewer = "fewer shots" if sweep.shots else "a number of shots in place of shots=None"
            raise TooLargeError(
                f"This run could have 2**{math.log2(size):.0f} distinct outcomes for each of "
                f"{settings:,} circuit(s), too many to keep. Use {fewer}, fewer times or a smaller "
                "n_qubits. model.error_budget gives the exact mean at any width."
            )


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
