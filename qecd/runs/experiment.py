"""From the arguments of a run to a schedule on a backend, which can be simulated or sent."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qecd._util.arrays import Floats
from qecd._util.formats import Json, reading
from qecd._util.messages import warn_user
from qecd._util.validation import as_seed, as_shots
from qecd.circuits.parts import in_common_gates
from qecd.circuits.program import Program, columns_of
from qecd.circuits.route import Route
from qecd.circuits.size import CircuitSize
from qecd.errors import InputError, NoiseWarning, TooLargeError
from qecd.execution.backends import as_backend
from qecd.execution.backends.base import Copies, Sampler, Simulator
from qecd.execution.backends.devices import Device, PaidDevice
from qecd.execution.checkpoint import REMEDY, Checkpoint
from qecd.execution.partition import Chunk, ChunkLimits, Partition, Sweep
from qecd.execution.submission import Submission
from qecd.execution.work import Work
from qecd.levels import Measure
from qecd.levels.classical import geometry_of
from qecd.levels.statistical import in_built_in_measures
from qecd.limits import MAX_SETTINGS, MAX_STORED_NUMBERS, MAX_VECTOR_QUBITS
from qecd.maps import Chain
from qecd.readouts.readout import Readout
from qecd.runs.adoption import on_stored_attractor
from qecd.runs.costing import cheapest_jobs, summary_of
from qecd.runs.identity import (
    as_begun,
    differences,
    digest,
    drew_its_points,
    identity_of,
    name_of,
    state_sample,
)
from qecd.runs.prepared import Start
from qecd.runs.schedule import Schedule
from qecd.runs.setup import Times, as_leads
from qecd.systems.attractor import Attractor, clock_at
from qecd.systems.storage import STORED_NAMES


@attrs.frozen(eq=False)
class Request:
    """A chain of states, and the arguments of ``run``, ``submit`` or ``plan``, not yet checked."""

    states: Chain
    x: Start
    times: Times
    shots: int | None
    backend: str | BackendV2
    readout: str | Readout
    copies: Copies
    sampler_options: object


class Experiment:
    """A run that is ready to start. Nothing is compiled, and nobody contacted, until needed.

    Args:
        request: What the user asked for. Bad arguments are refused here.
        seed: The seed, or ``None`` for a new one.
        begun: The checkpoint of an earlier start, to go on with.

    Attributes:
        schedule: The circuit, and the angles of each setting.
        setup: What it takes to turn the outcomes into estimates.
        backend: Where it runs.
    """

    def __init__(self, request: Request, seed: int | None, begun: Checkpoint | None = None) -> None:
        states, x = request.states, request.x
        system = Route(states).computer.system
        clock = clock_at(system, x) if isinstance(system, Attractor) else None
        if isinstance(x, Measure):
            x = in_built_in_measures(x, system)
        if begun:
            states, x = as_begun(begun, states, x)
            states, x = on_stored_attractor(begun, states, x)
        times, asks_dates = as_leads(request.times, clock)
        shots, seed = as_shots(request.shots), as_seed(seed)
        route = Route(states)
        must_draw = begun is not None and drew_its_points(begun)
        self.schedule = Schedule.of(
            route, x, times, shots, seed, request.readout, must_draw=must_draw
        )
        self.setup = attrs.evolve(self.schedule.setup, clock=clock, asks_dates=asks_dates)
        place = geometry_of(self.setup.system).preferred("backend", request.backend)
        self.backend = as_backend(
            place, self.schedule.program, request.copies, request.sampler_options
        )
        name = type(self.setup.system).__name__
        self._model = {
            "system": STORED_NAMES.get(name, name),
            "qubits": list(route.computer.widths),
            **route.computer.matrices.settings(),
            "maps": [step.display_name() for step in states],
            **_approximate_qft(self.schedule.program),
        }
        if shots is None and not self.backend.is_exact:
            raise InputError(
                'shots=None needs a backend without noise, "aer" or "analytic". Give '
                f"{self.backend.name} a number of shots."
            )
        self._require_room(self.schedule.sweep)
        if begun:
            self._resume(begun)

    @functools.cached_property
    def partition(self) -> Partition:
        """The chunks, as jobs. Their cost is minimized only on a device or with a calibration."""
        sweep, backend = self.schedule.sweep, self.backend
        if not (sweep.shots and (isinstance(backend, Device) or sweep.calibration_rows)):
            return Partition(sweep, backend.job_limits(1))
        partition = cheapest_jobs(self.schedule, backend, sweep.shots)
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

    def simulate(
        self, checkpoint: Checkpoint | None, executor: Executor | None, progress: bool | None
    ) -> Work:
        """Do the chunks that the checkpoint does not have yet."""
        assert isinstance(self.backend, Simulator)
        partition = self.partition
        sampler = self.backend.sampler(partition.sweep.shots_per_setting)
        if not (checkpoint and checkpoint.facts):
            self.warn()
            partition = Partition(partition.sweep, sampler.limits)  # the simulator's own chunks
            if checkpoint:
                checkpoint.begin(partition, self._facts())
        work = Work(partition, self.setup.shape, checkpoint)
        title = f"Running on {self.backend.name}"
        work.simulate(
            self.schedule, sampler, executor, title, progress, lambda: self._advice(sampler)
        )
        return work

    def send(
        self, checkpoint: Checkpoint, announce: Callable[[str], None], progress: bool | None
    ) -> Work:
        """Send the chunks that have neither a result nor a live job, once they are announced."""
        device, partition, is_shown = self.backend, self.partition, progress is not False
        assert isinstance(device, PaidDevice)
        if not checkpoint.facts:
            self.warn()
        jobs = Submission(partition, checkpoint, device, self.values, shows_progress=is_shown)
        if unsent := jobs.to_send():
            try:
                device.require_fit(unsent)
            except TooLargeError as error:
                raise TooLargeError(f"{error} {self.setup.cheaper_way}".rstrip()) from None
            announce(f"{self.summary(unsent)}\nCheckpoint:  {checkpoint.path}")
            jobs.send(unsent, self._facts)
        return jobs

    def warn(self) -> None:
        """Warn of what would make the run a waste."""
        partition = self.partition
        if not partition.cancels_drift(has_rounds=self.setup.scheme.slots.rounds is not None):
            remedy = "fewer copies" if partition.sweep.copies > 1 else "another device"
            if self.setup.suits_peak:
                remedy += ', or readout="peak", which has no shifts'
            warn_user(
                f"A job on {self.backend.name} holds only {partition.limits.settings} circuit(s), "
                "too few for all the shifts of a time and of its calibration. Drift between jobs "
                f"will not cancel, and is not in stderr. Use {remedy}.",
                NoiseWarning,
            )
        self.backend.warn_of_noise()

    def provenance(self) -> Json:
        """Return what the run records of its model and its backend."""
        unbilled: Json = {"job_ids": [], "billed_seconds": None}
        unbilled |= {"billed_resource_units": None, "bill_is_pending": False}
        return {"model": self._model, **self.backend.provenance(), **unbilled}

    def name(self, seed: int | None) -> str:
        """Return a name that the same call always gets, given the seed that the call had."""
        return name_of(self._identity, seed)

    @functools.cached_property
    def signature(self) -> str:
        """A digest of what decides the circuit's outcomes without noise, but for the angles."""
        state = np.round(state_sample(self.schedule), 6) + 0.0  # clears the sign of -0
        return digest([self._model, state.tolist(), self.partition.sweep.copies])

    def summary(self, jobs: Sequence[Chunk] | None = None) -> str:
        """Describe the run, and what these of its jobs cost; by default, all of them."""
        if jobs is None and self.setup.shots:
            with contextlib.suppress(TooLargeError):  # "aer" can do what no sampler could
                jobs = self.partition.chunks
        return summary_of(self.setup, self.partition.sweep, self.backend, jobs or [])

    def _advice(self, sampler: Sampler) -> str:
        """Name the other arguments that would make this simulation much shorter."""
        assert isinstance(self.backend, Simulator)
        schedule, setup, peak = self.schedule, self.setup, ""
        ways = self.backend.quicker_ways(has_preparation=setup.distributions is None)
        if schedule.mixed_limit:
            ways = ["a number of shots in place of shots=None"]
        elif sampler.pays_per_shot or schedule.draws_points:
            ways, peak = [*ways, "fewer shots"], setup.cheaper_way
        if len(setup.times) > 1:
            ways.append("fewer times")
        listed = "; ".join([*ways, "or a smaller n_qubits"]) if ways else "a smaller n_qubits"
        return f"To be quicker, use {listed}. {peak}".rstrip()

    def _facts(self) -> Json:
        """Return what a checkpoint keeps, to go on with this experiment and to decode it."""
        return {
            "experiment": self._identity,
            "setup": self.setup.to_json(),
            "provenance": self.provenance(),
            **self.backend.facts(),
        }

    def _resume(self, checkpoint: Checkpoint) -> None:
        """Take the partition, the device and the qubits of a checkpoint, if it is this run's."""
        facts = checkpoint.facts
        with reading(checkpoint.path, REMEDY):
            changed = differences(facts["experiment"], self._identity, self.setup)
        if changed:
            raise InputError(
                f"The checkpoint {str(checkpoint.path)!r} belongs to a different experiment: its "
                f"{' and '.join(changed)} differ. {REMEDY}"
            )
        self.backend.resume(checkpoint)
        with reading(checkpoint.path, REMEDY):
            if "cut" in facts:
                self.partition = Partition.from_json(facts["cut"])
                return
            self.partition = Partition(self.schedule.sweep, ChunkLimits(**facts["limits"]))
        if self.partition.sweep.calibration_rows and isinstance(self.backend, PaidDevice):
            warn_user(
                "This checkpoint has format version 1, which keeps the calibration in jobs of its "
                "own. Drift between jobs does not cancel, and is not in stderr.",
                NoiseWarning,
            )

    @functools.cached_property
    def _identity(self) -> Json:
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
                "n_qubits. model.error_budget gives the exact mean at any width. "
                f"{self.setup.cheaper_way}".rstrip()
            )


def _approximate_qft(program: Program) -> Json:
    """Describe one, since its class alone does not tell two degrees of it apart."""
    if program.qft_distance is None:
        return {}
    gates = CircuitSize.of(in_common_gates(program.readout[0], keep_matrices=True))
    return {"approximate_qft": {"distance": round(program.qft_distance, 9), "gates": str(gates)}}
