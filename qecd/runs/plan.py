"""A run that is ready to start: what to measure, where, and how to put the results together."""

from __future__ import annotations

import contextlib
import datetime
import functools
import importlib.metadata
import math
import platform
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from qiskit.primitives import PrimitiveResult

from qecd._util.validation import shown
from qecd.circuits.size import CircuitSize
from qecd.errors import InputError, TooLargeError
from qecd.execution.backends.base import Backend
from qecd.execution.chunks import Chunk
from qecd.execution.experiment import Pub, pub_for, tallies_of
from qecd.execution.tally import Tally
from qecd.limits import EXACT_TOLERANCE, MAX_SETTINGS, MAX_STORED_NUMBERS, MAX_VECTOR_QUBITS
from qecd.registers.labels import as_labels
from qecd.runs import descriptions, recognition
from qecd.runs.run import Run
from qecd.runs.schedule import Schedule

_LIBRARIES = ("qecd", "qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy")
_OPEN_PLAN_SECONDS = 600
_ROUNDING = 1e-12


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Plan:
    """What to submit to a Qiskit sampler, and how to read its results.

    Printing a plan shows its jobs, its shots and the time that a device would take.

    Examples:
        >>> import qecd
        >>> from qiskit.primitives import StatevectorSampler
        >>> plan = qecd.embed(qecd.levels.TorusRotation([1.0]), 3).plan(2.5, [0, 1], shots=100)
        >>> run = plan.decode(StatevectorSampler().run(plan.pubs).result())
        >>> sum(run.counts(1).values())
        100
    """

    schedule: Schedule
    backend: Backend
    _model: dict[str, Any]  # a description, as JSON data

    def __attrs_post_init__(self) -> None:
        if self.schedule.shots is None and not self.backend.is_noise_free:
            raise InputError(
                'shots=None needs a backend without noise, "aer" or "analytic". Give '
                f"{self.backend.name} a number of shots."
            )
        self._require_room()

    def __repr__(self) -> str:
        jobs = None
        with contextlib.suppress(TooLargeError):  # "aer" can do what no sampler could
            jobs = self._jobs if self.schedule.shots else None
        return self.summary(jobs)

    @functools.cached_property
    def pubs(self) -> list[Pub]:
        """Tuples of the compiled circuit, its parameter values and the shots for each set.

        Each tuple fits in one job on an IBM device. Their shots may differ, and IBM's Sampler
        takes only equal shots in one call.
        """
        return [pub_for(self, job) for job in self._jobs]

    def decode(self, results: Iterable[Any]) -> Run:
        """Return the run, given a sampler's result for all the pubs, or a list of such results.

        Together they must hold one result for each pub, in order.
        """
        if not isinstance(results, Iterable | PrimitiveResult):
            raise InputError(f"results must come from job.result(), got {shown(results)}.")
        nested = [item if isinstance(item, PrimitiveResult) else [item] for item in results]
        flat = [pub_result for result in nested for pub_result in result]
        if len(flat) != len(self._jobs):
            raise InputError(
                f"The plan has {len(self._jobs)} pub(s), but results has {len(flat)}. Give one "
                "result for each pub, in order."
            )
        shape, pairs = self.backend.shape, zip(self._jobs, flat, strict=True)
        return self.finish({job: tallies_of(item, job, shape) for job, item in pairs})

    def finish(self, results: Mapping[Chunk, Sequence[Tally]], job_ids: Sequence[str] = ()) -> Run:
        """Return the run, given the tallies of all its chunks."""
        schedule = self.schedule
        return Run(
            setup=schedule.setup,
            data=schedule.pool(results),
            provenance={
                "model": self._model,
                "backend": self.backend.name,
                "backend_kind": self.backend.nature,
                "job_ids": list(job_ids),
                "versions": dict(_versions()),
                "date": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            },
        )

    def identity(self) -> dict[str, Any]:
        """Return what a checkpoint keeps, to tell this experiment from any other."""
        schedule, readout = self.schedule, self.schedule.readout
        return {
            "system": descriptions.system_to_json(schedule.program.computer.system),
            "model": self._model,
            "state": self._state_sample(),
            "x": descriptions.measure_to_json(schedule.start),
            "times": schedule.times.tolist(),
            "shots": schedule.shots,
            "seed": schedule.seed,
            "readout": [readout.name, readout.slots.shifts.tolist(), schedule.width],
            "backend": self.backend.identity(),
        }

    def differences(self, stored: dict[str, Any]) -> list[str]:
        """Name the parts of a stored identity that are not this experiment's."""
        own, computer = self.identity(), self.schedule.program.computer
        same = {name: descriptions.is_same_json(stored[name], own[name]) for name in own}
        # Another machine may round the system and the state differently.
        is_close = functools.partial(descriptions.is_same_json, share=EXACT_TOLERANCE)
        is_alike, slack = is_close(stored["system"], own["system"], slack=_ROUNDING), _ROUNDING
        if not same["system"] and (error := recognition.search_error(computer.system)):
            # Another search moves each angle, and each rate, which the highest index magnifies.
            fastest = max(map(abs, own["system"]["frequencies"]))
            is_alike = True
            slack = 4 * (EXACT_TOLERANCE + error) * (1 + fastest) * sum(computer.shape)
        difference = recognition.system_difference(stored["system"], computer.system)
        same["system"] = is_alike and not difference
        same["state"] = is_close(stored["state"], own["state"], slack=slack)
        return [name for name in own if not same[name]]

    def summary(self, jobs: Sequence[Chunk] | None) -> str:
        """Describe the run, and what these of its jobs cost."""
        schedule, backend, readout = self.schedule, self.backend, self.schedule.readout
        seconds_per_shot = backend.seconds_per_shot()
        each = f"{schedule.shots:,}" if schedule.shots else "infinitely many"
        lines = {"Backend": f"{backend.name} ({backend.nature})"}
        if seconds_per_shot is not None:
            lines["Circuit"] = str(CircuitSize.of(backend.circuit))
        lines["Sweep"] = f"{len(schedule.times):,} time(s) with {each} shots each"
        lines["Readout"] = readout.name
        if len(readout.slots.shifts) > 1:
            lines["Readout"] += f", over {len(readout.slots.shifts)} shifts"
        if extra := readout.calibration_rows(len(schedule.times)) * (schedule.shots or 0):
            lines["Readout"] += f", with {extra:,} extra shots for the calibration"
        if jobs is not None:
            shots = sum(len(job) * (job.shots or 0) for job in jobs)
            lines["Jobs"] = f"{len(jobs):,}, with {sum(map(len, jobs)):,} parameter set(s) in all"
            lines["Shots"] = f"{shots:,} in all"
            if seconds_per_shot is not None:
                lines["Device time"] = _device_time(shots * seconds_per_shot)
        return "\n".join(f"{name + ':':<13}{text}" for name, text in lines.items())

    @functools.cached_property
    def _jobs(self) -> list[Chunk]:
        if self.schedule.shots is None:
            raise InputError("No sampler takes shots=None. Give a number, or use model.run.")
        return self.schedule.chunks(self.backend.job_limits())

    def _require_room(self) -> None:
        """Refuse a run whose outcomes would not fit in memory."""
        schedule, shape = self.schedule, self.backend.shape
        settings = schedule.sections[-1].stop * schedule.width
        if settings > MAX_SETTINGS:
            raise TooLargeError(
                f"This run needs {settings:,} circuits, {schedule.width:,} for each time, and the "
                f"limit is {MAX_SETTINGS:,}. Split the times over several runs."
            )
        size = math.prod(shape)
        if shots := schedule.shots_per_setting:
            size = self.backend.most_outcomes(shots)
        python_words = sum(4 * (n.bit_length() // 61) for n in shape)  # for labels past int64
        words = len(shape) + python_words + 1  # a label for each register, and a weight
        if size > 2**MAX_VECTOR_QUBITS or settings * size * words > MAX_STORED_NUMBERS:
            fewer = "fewer shots" if schedule.shots else "a number of shots in place of shots=None"
            raise TooLargeError(
                f"This run could have 2**{math.log2(size):.0f} distinct outcomes for each of "
                f"{settings:,} circuit(s), too many to keep. Use {fewer}, fewer times or a smaller "
                "n_qubits. model.error_budget gives the exact mean at any width."
            )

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
    text = f"about {amount}, not counting the queue"
    if seconds > _OPEN_PLAN_SECONDS:
        text += ". That is more than the 10 minutes of IBM's open plan"
    return text


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:  # run from a folder, not installed
            versions[name] = "unknown"
    return versions
