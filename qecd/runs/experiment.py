"""A run that is ready to start: what to measure, where, and how to put the results together."""

import datetime
import functools
import importlib.metadata
import math
import platform
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd.circuits.size import CircuitSize
from qecd.errors import TooLargeError
from qecd.execution.backends.base import Backend
from qecd.execution.tally import Tally
from qecd.limits import MAX_SETTINGS, MAX_STORED_NUMBERS, MAX_VECTOR_QUBITS
from qecd.readouts.gains import Gains
from qecd.readouts.measurements import Measurements
from qecd.registers.labels import as_labels
from qecd.runs import records
from qecd.runs.run import Run
from qecd.runs.run_file import Record
from qecd.runs.schedule import Chunk, Schedule

_LIBRARIES = ("qecd", "qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy")
_OPEN_PLAN_SECONDS = 600


@attrs.frozen(eq=False, kw_only=True)
class Experiment:
    """A schedule on a backend.

    Attributes:
        model: A description of the model, as JSON data.
        gains: What the debiased readout divides by.
        mixed_limit: For a measure with infinitely many shots: its exact distribution, as a
            function of the Rz angles. No finite set of circuits would give that.
    """

    schedule: Schedule
    backend: Backend
    model: dict[str, Any]
    gains: tuple[Gains, ...] | None
    mixed_limit: Callable[[Floats], Floats] | None

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of outcomes of each register."""
        return self.schedule.program.computer.shape

    def require_room(self) -> None:
        """Refuse a run whose outcomes would not fit in memory."""
        schedule = self.schedule
        settings = schedule.rows * schedule.width
        if settings > MAX_SETTINGS:
            raise TooLargeError(
                f"This run needs {settings:,} circuits, {schedule.width:,} for each time, and the "
                f"limit is {MAX_SETTINGS:,}. Split the times over several runs."
            )
        size = math.prod(self.shape)
        if shots := schedule.shots_per_setting:
            size = self.backend.most_outcomes(shots)
        words = sum(1 + n.bit_length() // 61 * 4 for n in self.shape) + 1
        if size > 2**MAX_VECTOR_QUBITS or settings * size * words > MAX_STORED_NUMBERS:
            fewer = "fewer shots" if schedule.shots else "a number of shots in place of shots=None"
            raise TooLargeError(
                f"This run could have 2**{math.log2(size):.0f} distinct outcomes for each of "
                f"{settings:,} circuit(s), too many to keep. Use {fewer}, fewer times or a smaller "
                "n_qubits. model.error_budget gives the exact mean at any width."
            )

    def identity(self) -> dict[str, Any]:
        """Return what a checkpoint compares, to tell this experiment from any other."""
        schedule = self.schedule
        return {
            "system": records.system_to_json(schedule.program.computer.system),
            "model": self.model,
            "state": self._state_sample(),
            "x": records.measure_to_json(schedule.start),
            "times": schedule.times.tolist(),
            "shots": schedule.shots,
            "seed": schedule.seed,
            "readout": [schedule.design.readout, schedule.design.shifts.tolist(), schedule.width],
            "backend": self.backend.identity(),
        }

    def summary(self, jobs: Sequence[Chunk] | None) -> str:
        """Describe the run, and what these of its jobs cost."""
        schedule, backend = self.schedule, self.backend
        seconds_per_shot, shifts = backend.seconds_per_shot(), len(schedule.design.shifts)
        each = f"{schedule.shots:,}" if schedule.shots else "infinitely many"
        lines = {"Backend": f"{backend.name} ({backend.nature})"}
        if seconds_per_shot is not None:
            lines["Circuit"] = str(CircuitSize.of(backend.circuit))
        lines["Sweep"] = f"{len(schedule.times):,} time(s) with {each} shots each"
        lines["Readout"] = schedule.design.readout + f", over {shifts} shifts" * (shifts > 1)
        if schedule.shots and schedule.calibration_rows:
            extra = schedule.calibration_rows * schedule.shots
            lines["Readout"] += f", with {extra:,} extra shots for the calibration"
        if jobs is not None:
            shots = sum(len(job) * (job.shots or 0) for job in jobs)
            lines["Jobs"] = f"{len(jobs):,}, with {sum(map(len, jobs)):,} parameter set(s) in all"
            lines["Shots"] = f"{shots:,} in all"
            if seconds_per_shot is not None:
                lines["Device time"] = _device_time(shots * seconds_per_shot)
        return "\n".join(f"{name + ':':<13}{text}" for name, text in lines.items())

    def finish(self, results: Mapping[Chunk, Sequence[Tally]], job_ids: Sequence[str] = ()) -> Run:
        """Pool the tallies of all the chunks into a run."""
        schedule, cells = self.schedule, defaultdict(list)
        for chunk in sorted(results, key=lambda chunk: chunk.number):
            for setting, tally in zip(chunk, results[chunk], strict=True):
                cells[schedule.cell(*setting)].append(tally)
        tallies = [
            pieces[0] if len(pieces) == 1 else Tally.pool(pieces, self.shape)
            for _, pieces in sorted(cells.items())
        ]
        provenance = {
            "model": self.model,
            "backend": self.backend.name,
            "backend_kind": self.backend.nature,
            "job_ids": list(job_ids),
            "versions": dict(_versions()),
            "date": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        }
        record = Record(
            system=schedule.program.computer.system,
            start=schedule.start,
            times=schedule.times,
            shots=schedule.shots,
            seed=schedule.seed,
            data=Measurements(schedule.design, self.shape, tallies, is_exact=not schedule.shots),
            gains=self.gains,
            provenance=provenance,
        )
        return Run(record)

    def _state_sample(self) -> list[float]:
        """Return numbers that change if someone edits a map or a Hamiltonian of their own."""
        program = self.schedule.program
        phases, magnitudes = [program.angles(np.ones(1))[0]], []
        for state in program.state.registers:
            assert state.size is not None
            logs = state.log_amplitudes(as_labels([state.size * k // 7 for k in range(7)]))
            phases.append(logs.imag)
            magnitudes += np.maximum(logs.real, -1e300).tolist()
        angles = np.concatenate(phases)
        return [*np.cos(angles).tolist(), *np.sin(angles).tolist(), *magnitudes]


def _device_time(seconds: float) -> str:
    amount = f"{seconds:.2g} seconds" if seconds < 90 else f"{seconds / 60:,.1f} minutes"
    warning = ". That is more than the 10 minutes of IBM's open plan"
    return f"about {amount}, not counting the queue" + warning * (seconds > _OPEN_PLAN_SECONDS)


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:  # run from a folder, not installed
            versions[name] = "unknown"
    return versions
