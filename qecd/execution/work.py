"""A run's chunks with the results so far, and how a simulator does the rest."""

import contextlib
import itertools
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Protocol

from qecd._util.arrays import Floats
from qecd._util.formats import Json
from qecd._util.messages import bar
from qecd.errors import QECDError
from qecd.execution.backends.base import Sampler
from qecd.execution.checkpoint import Checkpoint
from qecd.execution.counts import Counts
from qecd.execution.partition import Chunk, Partition, Streams

_CHUNKS_IN_FLIGHT = 512  # enough for a large cluster, without queueing a copy of every chunk


class AngleSource(Protocol):
    """Gives the angles of a sweep's settings."""

    def angles(self, chunk: Chunk) -> Floats:
        """Return the angles of a chunk's settings, one row for each."""

    def known_counts(self, chunk: Chunk) -> list[Counts] | None:
        """Return a chunk's result, if it comes from a formula and not from the circuit."""


class Work:
    """The chunks of a run. Each result goes into the checkpoint, if there is one, as it arrives.

    Attributes:
        partition: The chunks.
        shape: The number of outcomes of each register.
        checkpoint: Where they are recorded.
        done: For each chunk that is done, the counts of each copy at each of its settings in turn.
    """

    def __init__(
        self, partition: Partition, shape: tuple[int, ...], checkpoint: Checkpoint | None
    ) -> None:
        self.partition, self.shape, self.checkpoint = partition, shape, checkpoint
        self.done: dict[Chunk, list[Counts]] = {}
        self._read_results()

    @property
    def pending(self) -> list[Chunk]:
        """The chunks that are not done."""
        return [chunk for chunk in self.partition.chunks if chunk not in self.done]

    def record(self, chunk: Chunk, all_counts: list[Counts]) -> None:
        """Take a chunk's result."""
        if self.checkpoint:
            self.checkpoint.record_result(chunk, all_counts)
        self.done[chunk] = all_counts

    def simulate(
        self,
        source: AngleSource,
        sampler: Sampler,
        executor: Executor | None,
        title: str,
        progress: bool | None,
    ) -> None:
        """Do the chunks that are pending, here or on an executor, under a bar with this title."""
        if self.checkpoint and self.pending:
            self.checkpoint.require_writable()
        results = _results(self.pending, self.partition.sweep.seed, source, sampler, executor)
        total = sum(map(len, self.partition.chunks))
        with contextlib.closing(results), bar(title, total, progress) as shown:
            shown.update(sum(map(len, self.done)))
            for chunk, all_counts in results:
                self.record(chunk, all_counts)
                shown.update(len(chunk))

    def collect(self) -> None:
        """Take the results that are ready, such as those that another process has recorded."""
        self._read_results()

    def wait(self, timeout: float | None) -> None:
        """Return once every chunk is done, or say why that will not be."""
        self.collect()
        if self.pending:
            raise QECDError(
                f"The simulation stopped with {len(self.pending)} of {len(self.partition.chunks)} "
                "chunk(s) to go. Repeat its call with this checkpoint, or ask for a partial result."
            )

    def cancel(self) -> None:
        """Stop what is still to be done elsewhere."""

    def statuses(self) -> dict[str, str]:
        """Return how each chunk stands, by a name for it."""
        self.collect()
        return {
            f"chunk {chunk.number}": "DONE" if chunk in self.done else "NOT DONE"
            for chunk in self.partition.chunks
        }

    def provenance(self) -> Json:
        """Return what a run records of how its chunks were done."""
        return {}

    def _read_results(self) -> None:
        if self.checkpoint and self.checkpoint.facts and self.pending:
            self.done |= self.checkpoint.results(self.partition, self.shape, self.done)


def _results(
    chunks: Sequence[Chunk],
    seed: int,
    source: AngleSource,
    sampler: Sampler,
    executor: Executor | None,
) -> Generator[tuple[Chunk, list[Counts]], None, None]:
    to_sample = []
    for chunk in chunks:
        if known := source.known_counts(chunk):
            yield chunk, known
        else:
            to_sample.append(chunk)

    tasks = ((c, (source.angles(c), c.shots, Streams(seed, c))) for c in to_sample)
    if executor is None:
        yield from ((chunk, sampler(*arguments)) for chunk, arguments in tasks)
        return
    running: dict[Future[list[Counts]], Chunk] = {}
    try:
        while True:
            for chunk, arguments in itertools.islice(tasks, _CHUNKS_IN_FLIGHT - len(running)):
                running[executor.submit(sampler, *arguments)] = chunk
            if not running:
                return
            finished = wait(running, return_when=FIRST_COMPLETED).done
            # Those that succeeded go first, so that they are recorded even if another raises.
            for future in sorted(finished, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()
