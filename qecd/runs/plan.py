"""The steps of a run, for someone with a sampler of their own."""

import contextlib
import functools
from collections.abc import Iterable
from typing import Any, TypeAlias

import attrs
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, PrimitiveResult

from qecd._util.arrays import Floats
from qecd._util.validation import shown
from qecd.circuits.program import columns_of
from qecd.errors import InputError, TooLargeError
from qecd.execution.tally import Tally
from qecd.runs.experiment import Experiment
from qecd.runs.run import Run
from qecd.runs.schedule import Chunk

Pub: TypeAlias = tuple[QuantumCircuit, Floats, int | None]


@attrs.frozen(eq=False, repr=False)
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

    _experiment: Experiment

    def __repr__(self) -> str:
        jobs = None
        with contextlib.suppress(TooLargeError):  # "aer" can do what no sampler could
            jobs = self._jobs if self._experiment.schedule.shots else None
        return self._experiment.summary(jobs)

    @functools.cached_property
    def pubs(self) -> list[Pub]:
        """Tuples of the compiled circuit, its parameter values and the shots for each set.

        Each tuple fits in one job on an IBM device. Their shots may differ, and IBM's Sampler
        takes only equal shots in one call.
        """
        return [pub_for(self._experiment, job) for job in self._jobs]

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
        shape, pairs = self._experiment.shape, zip(self._jobs, flat, strict=True)
        return self._experiment.finish({job: tallies_of(item, job, shape) for job, item in pairs})

    @functools.cached_property
    def _jobs(self) -> list[Chunk]:
        if self._experiment.schedule.shots is None:
            raise InputError("No sampler takes shots=None. Give a number, or use model.run.")
        return self._experiment.schedule.chunks(self._experiment.backend.job_limits())


def pub_for(experiment: Experiment, chunk: Chunk) -> Pub:
    """Return what a sampler needs for one chunk."""
    circuit = experiment.backend.circuit
    return circuit, experiment.schedule.angles(chunk)[:, columns_of(circuit)], chunk.shots


def tallies_of(pub_result: Any, chunk: Chunk, shape: tuple[int, ...]) -> list[Tally]:
    """Count the shots of a chunk's result, which may be more than were asked for."""
    bits = getattr(getattr(pub_result, "data", None), "meas", None)
    n_bits = sum(size.bit_length() - 1 for size in shape)
    if not isinstance(bits, BitArray) or (bits.size, bits.num_bits) != (len(chunk), n_bits):
        raise InputError(
            f"Result {chunk.number} does not belong to pub {chunk.number}, which has {len(chunk)} "
            f"parameter set(s) and {n_bits} bits. Give the sampler's results for plan.pubs, in "
            "order."
        )
    return [Tally.of_bytes(shots, shape) for shots in bits.reshape(len(chunk)).array]
