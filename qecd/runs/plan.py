"""A run for a sampler of the user's own: what to submit, and how to read the results."""

from __future__ import annotations

import functools
import hashlib
import os
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, PrimitiveResult

from qecd._util.arrays import Floats
from qecd._util.files import as_path
from qecd._util.validation import shown
from qecd.errors import InputError
from qecd.execution.counts import Tally, bits_in, tallies_of_copies
from qecd.execution.partition import Chunk
from qecd.levels.classical import ClassicalSystem
from qecd.runs import plan_file
from qecd.runs.experiment import Experiment
from qecd.runs.pooling import pooled_run
from qecd.runs.run import Run

Pub: TypeAlias = tuple[QuantumCircuit, Floats, int | None]

_FINGERPRINT = "qecd_fingerprint"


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

    def __init__(self, experiment: Experiment | plan_file.SavedExperiment) -> None:
        self._experiment = experiment

    def __repr__(self) -> str:
        return self._experiment.summary()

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
        tallies = {job: self._tallies(job, item) for job, item in zip(jobs, flat, strict=True)}
        experiment = self._experiment
        return pooled_run(experiment.setup, experiment.cut, tallies, experiment.provenance())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan to a JSON file, whole or not at all. :func:`qecd.load_plan` reads it."""
        plan_file.write(as_path("path", path), self._experiment, self._jobs())

    def _jobs(self) -> list[Chunk]:
        if self._experiment.setup.shots is None:
            raise InputError("No sampler takes shots=None. Give a number, or use model.run.")
        return self._experiment.cut.chunks

    def _fingerprint(self, job: Chunk) -> str:
        """Return a digest of a job's angles, rounded since another machine may differ a little."""
        angles = np.round(self._experiment.values(job), 6).astype("<f8")
        text = f"{self._experiment.signature} {job.number}".encode()
        return hashlib.sha256(text + angles.tobytes()).hexdigest()[:16]

    def _tallies(self, job: Chunk, pub_result: Any) -> list[Tally]:
        """Count the shots of a job's result, which may be more than were asked for."""
        shape, copies = self._experiment.setup.shape, self._experiment.cut.sweep.copies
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
        return tallies_of_copies(bits.reshape(len(job)).array, shape, copies)


def load_plan(path: str | os.PathLike[str], system: ClassicalSystem | None = None) -> Plan:
    """Read a plan that :meth:`Plan.save` wrote. Nothing in the file is imported or executed.

    Args:
        path: The file.
        system: The plan's system, which is needed if it is a class of your own.
    """
    return Plan(plan_file.read(as_path("path", path), system))
