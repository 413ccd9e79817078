"""A run's chunks with the results so far, and how a simulator does the rest."""

import contextlib
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Protocol, TypeAlias

from qecd._util.arrays import Floats
from qecd._util.formats import Json
from qecd._util.messages import TICK_SECONDS, Countdown
from qecd.errors import QECDError
from qecd.execution.backends.base import STEP_EFFORT, Sampler, SamplingStep
from qecd.execution.checkpoint import Checkpoint
from qecd.execution.counts import Counts
from qecd.execution.partition import Chunk, Partition, Streams
from qecd.execution.worker import Worker

_STEPS_IN_FLIGHT = 512  # enough for a large cluster, without queueing a copy of every step
_SECONDS_HERE, _SECONDS_IN_WORKER = 3, 15  # that a step aims at; a worker can be ended during one
_WORTH_A_WORKER = 60  # seconds that are left; starting one takes about two

_Results: TypeAlias = Generator[tuple[SamplingStep, list[Counts]], None, None]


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
        advice: Callable[[], str] = str,
    ) -> None:
        """Do the chunks that are pending, here or on an executor, under a bar with this title.

        If they will take long, a warning says so early on, and gives the advice.
        """
        if self.checkpoint and self.pending:
            self.checkpoint.require_writable()
        assembly = _Assembly(self.partition, self.shape)
        total, done = assembly.size(self.partition.chunks), assembly.size(self.done)
        kept = "the checkpoint keeps" if self.checkpoint else "a checkpoint would keep"
        way_out = f"Ctrl-C stops the run; {kept} what is done."
        countdown = Countdown(title, total, done, progress, lambda: f"{advice()} {way_out}")
        simulation = _Simulation(source, sampler, self.partition.sweep.seed, countdown)
        with countdown, contextlib.closing(simulation.results(self.pending, executor)) as results:
            for step, all_counts in results:
                if whole := assembly.add(step, all_counts):
                    self.record(*whole)
                countdown.advance(step.size, in_parallel=executor is not None)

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


class _Assembly:
    """Puts chunks together from the counts of their steps, which may come in any order."""

    def __init__(self, partition: Partition, shape: tuple[int, ...]) -> None:
        self._partition, self._shape = partition, shape
        self._parts: dict[int, dict[int, list[Counts]]] = defaultdict(lambda: defaultdict(list))
        self._sizes: Counter[int] = Counter()

    def size(self, chunks: Iterable[Chunk]) -> int:
        """Return the sizes of all their steps together."""
        return self._partition.sweep.copies * sum(len(c) * (c.shots or 1) for c in chunks)

    def add(
        self, step: SamplingStep, all_counts: list[Counts]
    ) -> tuple[Chunk, list[Counts]] | None:
        """Take a step's counts, and return its chunk's if they are now complete."""
        number = step.part.number
        for place, counts in zip(step.places, all_counts, strict=True):
            self._parts[number][place].append(counts)
        self._sizes[number] += step.size
        if self._sizes[number] < self.size([chunk := self._partition.chunks[number]]):
            return None
        by_place = (parts for _, parts in sorted(self._parts.pop(number).items()))
        return chunk, [Counts.pool(p, self._shape) if p[1:] else p[0] for p in by_place]


class _Simulation:
    """Does chunks step by step, so that it can be timed and stopped."""

    def __init__(
        self, source: AngleSource, sampler: Sampler, seed: int, countdown: Countdown
    ) -> None:
        self._source, self._sampler, self._seed, self._countdown = source, sampler, seed, countdown
        self._budget = STEP_EFFORT

    def results(self, chunks: Sequence[Chunk], executor: Executor | None) -> _Results:
        """Yield each step with its counts."""
        to_sample = []
        for chunk in chunks:
            for step in self._sampler.in_groups(chunk, 1):
                if not (known := self._source.known_counts(step.part)):
                    to_sample.append(chunk)
                    break
                yield step, known
        steps = (s for chunk in to_sample for s in self._sampler.steps(chunk, lambda: self._budget))
        yield from self._in_turn(steps) if executor is None else self._in_parallel(steps, executor)

    def _in_turn(self, steps: Iterator[SamplingStep]) -> _Results:
        """Do the steps here, until one of them, or all that are left, would keep Ctrl-C waiting."""
        for step in steps:
            is_long = step.effort > 2 * self._budget or self._countdown.remaining > _WORTH_A_WORKER
            if step.sampler.needs_worker and is_long:
                yield from self._in_worker(itertools.chain([step], steps))
                return
            with self._timing(step, _SECONDS_HERE):
                all_counts = step.sampler(*self._arguments(step))
            yield step, all_counts

    def _in_worker(self, steps: Iterator[SamplingStep]) -> _Results:
        with Worker() as worker:
            for step in steps:
                with self._timing(step, _SECONDS_IN_WORKER):
                    future = worker.submit(step.sampler, *self._arguments(step))
                    while not wait([future], TICK_SECONDS).done:
                        self._countdown.wait(step.size)
                yield step, future.result()

    def _in_parallel(self, steps: Iterator[SamplingStep], executor: Executor) -> _Results:
        running: dict[Future[list[Counts]], SamplingStep] = {}
        # The standard pools have no public way to tell their size.
        room = workers = getattr(executor, "_max_workers", _STEPS_IN_FLIGHT)
        try:
            while True:
                while len(running) < room and (step := next(steps, None)):
                    running[executor.submit(step.sampler, *self._arguments(step))] = step
                    # A process pool cannot cancel what it has queued, so long steps do not queue.
                    room = workers if step.effort > STEP_EFFORT / 4 else _STEPS_IN_FLIGHT
                if not running:
                    return
                while not (finished := wait(running, TICK_SECONDS, FIRST_COMPLETED).done):
                    self._countdown.wait()
                # Those that succeeded go first, so that they are recorded even if another raises.
                for future in sorted(finished, key=lambda future: future.exception() is not None):
                    yield running.pop(future), future.result()
        finally:
            for future in running:
                future.cancel()

    def _arguments(self, step: SamplingStep) -> tuple[Floats, int | None, Streams]:
        return self._source.angles(step.part), step.part.shots, Streams(self._seed, step.part)

    @contextlib.contextmanager
    def _timing(self, step: SamplingStep, aim: float) -> Iterator[None]:
        """Time a step, and budget for later ones to take this many seconds, to save overhead."""
        start = self._countdown.elapsed
        yield
        if (seconds := self._countdown.elapsed - start) > 0:
            self._budget = max(STEP_EFFORT, int(step.effort * aim / seconds))
