"""A run for a sampler of the user's own: what to submit, and how to read the results."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, PrimitiveResult

from qecd._util.arrays import Floats
from qecd._util.files import as_path
from qecd._util.formats import Format, Json, checksum, require
from qecd._util.validation import shown
from qecd.circuits.storage import circuit_from_json, circuit_to_json
from qecd.errors import InputError, TooLargeError
from qecd.execution.counts import Counts, bits_in, counts_of_copies
from qecd.execution.partition import Chunk, Partition
from qecd.levels.classical import ClassicalSystem, as_system
from qecd.limits import MAX_PLAN_FILE_BYTES
from qecd.runs.experiment import Experiment
from qecd.runs.pooling import pooled_run
from qecd.runs.run import Run
from qecd.runs.setup import Setup

Pub: TypeAlias = tuple[QuantumCircuit, Floats, int | None]

_FINGERPRINT = "qecd_fingerprint"
_BYTES_A_VALUE = 22
_SUMMED = ("setup", "cut", "signature", "values")
_FORMAT = Format(
    name="qecd plan",
    version=2,
    most_bytes=MAX_PLAN_FILE_BYTES,
    remedy="Use another copy, or make the plan again with its seed.",
    checksum=lambda fields: checksum({name: fields[name] for name in _SUMMED}),
)


@attrs.frozen(eq=False)
class _StoredExperiment:
    """What a plan needs of an :class:`Experiment`, as plain data with no model and no backend."""

    setup: Setup
    partition: Partition
    signature: str
    _values: Sequence[Floats]
    _fields: Json
    _path: Path

    @functools.cached_property
    def circuit(self) -> QuantumCircuit:
        """The compiled circuit. Results can be decoded even where Qiskit is too old to read it."""
        return circuit_from_json(self._fields, self._path, _FORMAT.remedy)

    def values(self, job: Chunk) -> Floats:
        return self._values[job.number]

    def provenance(self) -> Json:
        return dict(self._fields["provenance"])

    def summary(self) -> str:
        return str(self._fields["summary"])


class Plan:
    """What to submit to a Qiskit sampler, and how to read its results.

    Printing a plan shows its seed, its jobs, its shots and the time that a device would take.

    Examples:
        >>> import qecd
        >>> from qiskit.primitives import StatevectorSampler
        >>> plan = qecd.embed(qecd.levels.TorusRotation([1.0]), 3).plan(2.5, [0, 1], shots=100)
        >>> run = plan.decode(StatevectorSampler().run(plan.pubs).result())
        >>> sum(run.counts(1).values())
        100
    """

    def __init__(self, experiment: Experiment | _StoredExperiment) -> None:
        self._experiment = experiment

    def __repr__(self) -> str:
        return self._experiment.summary()

    def __getstate__(self) -> Json:
        """Leave out the model and the backend, which hold functions and may hold an account."""
        live, values = self._experiment, []
        with contextlib.suppress(InputError):  # a plan that has no pubs can still be printed
            values = list(map(live.values, self._jobs()))
        stored = _StoredExperiment(
            live.setup, live.partition, live.signature, values, self._description(), Path("pickle")
        )
        return vars(self) | {"_experiment": stored}

    @property
    def seed(self) -> int:
        """The seed that gives the same random shifts and points again."""
        return self._experiment.setup.seed

    @functools.cached_property
    def pubs(self) -> list[Pub]:
        """Tuples of the compiled circuit, its parameter values and the shots for each set.

        Each tuple fits in one job on an IBM device. Their shots may differ, and IBM's Sampler
        takes only equal shots in one call.
        """
        pubs = []
        for job in self._jobs():
            circuit = self._experiment.circuit.copy()
            circuit.metadata = {_FINGERPRINT: self._fingerprint(job)}
            pubs.append((circuit, self._experiment.values(job).copy(), job.shots))
        return pubs

    def decode(self, results: Iterable[Any]) -> Run:
        """Return the run, given a sampler's result for all the pubs, or a list of such results.

        Together they must hold one result for each pub, in order. Those of another plan are
        refused, if the sampler has kept the circuits' metadata.
        """
        if not isinstance(results, Iterable | PrimitiveResult):
            raise InputError(f"results must come from job.result(), got {shown(results)}.")
        nested = [item if isinstance(item, PrimitiveResult) else [item] for item in results]
        flat, jobs = [pub_result for result in nested for pub_result in result], self._jobs()
        if len(flat) != len(jobs):
            raise InputError(
                f"The plan has {len(jobs)} pub(s), but results has {len(flat)}. Give one result "
                "for each pub, in order."
            )
        all_counts = {job: self._counts(job, item) for job, item in zip(jobs, flat, strict=True)}
        experiment = self._experiment
        return pooled_run(
            experiment.setup, experiment.partition, all_counts, experiment.provenance()
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan to a JSON file, whole or not at all. :func:`qecd.load_plan` reads it."""
        file, experiment, jobs = as_path("path", path), self._experiment, self._jobs()
        n_values = sum(map(len, jobs)) * experiment.circuit.num_parameters
        if n_values * _BYTES_A_VALUE > MAX_PLAN_FILE_BYTES:
            raise TooLargeError(
                f"This plan has {n_values:,} angles, too many for a file. Keep plan.seed, with "
                "which model.plan makes it again."
            )
        content = self._description() | {
            "setup": experiment.setup.to_json(),
            "cut": experiment.partition.to_json(),
            "signature": experiment.signature,
            "values": [experiment.values(job).tolist() for job in jobs],
        }
        _FORMAT.write(file, content)

    def _description(self) -> Json:
        experiment = self._experiment
        fields = {"summary": experiment.summary(), "provenance": experiment.provenance()}
        return fields | circuit_to_json(experiment.circuit)

    def _jobs(self) -> list[Chunk]:
        if self._experiment.setup.shots is None:
            raise InputError("No sampler takes shots=None. Give a number, or use model.run.")
        return self._experiment.partition.chunks

    def _fingerprint(self, job: Chunk) -> str:
        """Return a digest of a job's angles, rounded since another machine may differ a little."""
        angles = np.round(self._experiment.values(job), 6).astype("<f8")
        text = f"{self._experiment.signature} {job.number}".encode()
        return hashlib.sha256(text + angles.tobytes()).hexdigest()[:16]

    def _counts(self, job: Chunk, pub_result: Any) -> list[Counts]:
        """Count the shots of a job's result, which may be more than were asked for."""
        shape, copies = self._experiment.setup.shape, self._experiment.partition.sweep.copies
        bits = getattr(getattr(pub_result, "data", None), "meas", None)
        n_bits = copies * bits_in(shape)
        stray = f"Result {job.number} does not belong to pub {job.number} of this plan"
        if not isinstance(bits, BitArray) or (bits.size, bits.num_bits) != (len(job), n_bits):
            raise InputError(
                f"{stray}, which has {len(job)} parameter set(s) and {n_bits} bits. Give the "
                "sampler's results for plan.pubs, in order."
            )
        found = (pub_result.metadata.get("circuit_metadata") or {}).get(_FINGERPRINT)
        if found not in (None, self._fingerprint(job)):
            raise InputError(
                f"{stray}: its fingerprint shows other angles. The results are out of order, or "
                f"from a plan with another model, x, times or seed (this one has {self.seed}). "
                "Keep a plan with plan.save, or make it again with its own seed."
            )
        return counts_of_copies(bits.reshape(len(job)).array, shape, copies)


def load_plan(path: str | os.PathLike[str], system: ClassicalSystem | None = None) -> Plan:
    """Read a plan that :meth:`Plan.save` wrote. Nothing in the file is imported or executed.

    Args:
        path: The file.
        system: The plan's system, which is needed if it is a class of your own.
    """
    file, given = as_path("path", path), None if system is None else as_system(system)
    with _FORMAT.read(file) as fields:
        require(isinstance(fields["provenance"], dict), "provenance must be an object")
        require(isinstance(fields["summary"], str), "summary must be text")
        setup = Setup.from_json(fields["setup"], given, file)
        partition = Partition.from_json(fields["cut"])
        values = [np.array(rows, dtype=float) for rows in fields["values"]]
        require(list(map(len, values)) == list(map(len, partition.chunks)), "it lacks some angles")
    rest = {name: value for name, value in fields.items() if name not in _SUMMED}
    signature = str(fields["signature"])
    return Plan(_StoredExperiment(setup, partition, signature, values, rest, file))
