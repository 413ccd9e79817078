"""What every backend provides."""

import abc
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

import attrs
from qiskit import QuantumCircuit

from qecd._util.arrays import Floats
from qecd._util.formats import Json
from qecd.circuits.parts import in_common_gates, sole_matrix
from qecd.circuits.program import Program
from qecd.errors import InputError
from qecd.execution.backends.runtime_options import RuntimeOptions
from qecd.execution.checkpoint import Checkpoint
from qecd.execution.counts import Counts
from qecd.execution.partition import Chunk, ChunkLimits, Streams, stretches
from qecd.execution.tariff import Tariff
from qecd.limits import MAX_VECTOR_QUBITS

MOST_SHOTS_IN_A_JOB = 10**7
"""IBM's limit on parameter sets times shots."""

USUAL_REPETITION_DELAY = 250e-6

STEP_EFFORT = 2**30
"""What a step should hold. An effort counts updates of one amplitude, each of about 2 ns.

Efforts only decide where to cut. How long a run takes is measured.
"""

Copies: TypeAlias = int | Literal["auto"]


class SamplingStep(NamedTuple):
    """One call of a sampler, which does a chunk or a part of one, in seconds if it can.

    Attributes:
        sampler: What to call.
        part: The settings and shots that it does. It has the number of the whole chunk.
        places: Where its counts belong among those of the whole chunk.
    """

    sampler: "Sampler"
    part: Chunk
    places: range

    @property
    def effort(self) -> int:
        """That of all its settings."""
        return len(self.part) * self.sampler.effort(self.part.shots)

    @property
    def size(self) -> int:
        """Its share of the run: the shots of all its settings and copies."""
        return len(self.places) * (self.part.shots or 1)


class Sampler(abc.ABC):
    """Does chunks of a run. It holds only circuits and arrays, so it can go to another process.

    Attributes:
        limits: The most that a chunk may hold.
        overhead: The effort that each setting takes in Python, before it is simulated.
        pays_per_shot: Whether fewer shots take much less time.
        needs_worker: Whether a call is deaf to Ctrl-C, so that a long one belongs in a ``Worker``.
    """

    limits: ChunkLimits
    overhead, pays_per_shot, needs_worker = 0, False, False

    @abc.abstractmethod
    def __call__(self, angles: Floats, shots: int | None, streams: Streams) -> list[Counts]:
        """Measure the circuit for each row of angles, with that row's random numbers."""

    def effort(self, shots: int | None) -> int:
        """Return the effort of one setting, or 0 if chunks are to stay whole."""
        return 0

    def steps(self, chunk: Chunk, budget: Callable[[], int]) -> Iterator[SamplingStep]:
        """Cut a chunk into steps.

        ``budget`` gives the effort that this machine should take on next. It comes from a clock,
        so a sampler may heed it only where the cuts do not change the outcomes.
        """
        effort = self.overhead + self.effort(chunk.shots)
        return self.in_groups(chunk, max(1, STEP_EFFORT // effort) if effort else len(chunk))

    def in_groups(self, chunk: Chunk, most: int) -> Iterator[SamplingStep]:
        """Cut a chunk into steps of at most so many settings, with all their shots."""
        start = 0
        for rows in stretches(range(len(chunk.rows)), max(1, most // len(chunk.positions))):
            for positions in stretches(chunk.positions, most):
                some_rows = chunk.rows[rows.start : rows.stop]
                part = attrs.evolve(chunk, rows=some_rows, positions=positions)
                yield SamplingStep(self, part, range(start, start + len(part)))
                start += len(part)


class Backend:
    """A place where one program runs. It does nothing costly until it is asked to.

    Attributes:
        name: What users call it.
        nature: What it is, in a few words.
        has_noise: Whether noise may bias its outcomes.
        is_exact: Whether it can give the circuit's exact distribution, for ``shots=None``.
        copies: How many copies of the circuit were asked for, side by side.
        options: Those for IBM's Sampler.
    """

    name: str
    nature: str
    has_noise, is_exact = True, False
    copies: Copies = 1
    options = RuntimeOptions()

    def __init__(self, program: Program) -> None:
        self.program = program

    def configure(self, copies: Copies, options: RuntimeOptions) -> None:
        """Take the arguments that only some backends can honour, or refuse them."""
        if copies not in (1, "auto"):
            raise InputError(
                f"copies needs a chip to lay them on, and {self.name} has none. Use a device, such "
                'as "fake_fez", or copies="auto", which takes one here.'
            )
        self._refuse(options)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of outcomes of each register."""
        return self.program.computer.shape

    @functools.cached_property
    def circuit(self) -> QuantumCircuit:
        """The program's template, compiled for this backend."""
        return self.compile(self.program.template())

    def compile(self, template: QuantumCircuit) -> QuantumCircuit:
        """Rewrite a circuit in this backend's gates."""
        return in_common_gates(template)

    def copy_counts(self) -> Sequence[int]:
        """Return the numbers of copies from which a run may choose, in rising order."""
        return [1]

    def use_copies(self, count: int) -> None:
        """Settle on one of those numbers."""

    def job_limits(self, copies: int) -> ChunkLimits:
        """Return how much of a run fits in one job of a Qiskit sampler."""
        return ChunkLimits(MOST_SHOTS_IN_A_JOB, MOST_SHOTS_IN_A_JOB)

    @property
    def tariff(self) -> Tariff | None:
        """The time that jobs take on the device, if there is one and its timing is known."""
        return None

    def describe_circuit(self) -> dict[str, str]:
        """Return the lines of a plan's summary that tell of the compiled circuit."""
        return {}

    def warn_of_noise(self) -> None:
        """Warn if the circuit stands little chance here."""

    def identity(self) -> Json:
        """Return what must be the same for two half-done runs to be one experiment."""
        return {"name": self.name}

    def provenance(self) -> Json:
        """Return what a run records of where it was made."""
        return {
            "backend": self.name,
            "backend_kind": self.nature,
            "has_noise": self.has_noise,
            "physical_qubits": None,
            "calibration_date": None,
        }

    def facts(self) -> Json:
        """Return what a checkpoint keeps of the choices that were made here."""
        return {}

    def resume(self, checkpoint: Checkpoint) -> None:
        """Go on with the choices of an earlier start, whatever is best today."""

    def most_outcomes(self, shots: int) -> int:
        """Return how many distinct outcomes so many shots of one circuit may well have."""
        # After Hadamards the tails fall as 1/b², which gives about 2√shots outcomes.
        is_peaked = self.is_exact and self.program.is_unentangled
        spread = 4 * math.isqrt(shots) if is_peaked else shots
        return min(shots, math.prod(min(size, spread) for size in self.shape))

    def _refuse(self, options: RuntimeOptions) -> None:
        if options.values:
            raise InputError(
                f"sampler_options are for IBM's Sampler, which {self.name} does not use. Leave "
                "them out, or use an IBM device."
            )


class Simulator(Backend, abc.ABC):
    """A backend whose chunks this process, or an executor, does itself."""

    @abc.abstractmethod
    def sampler(self, shots: int | None) -> Sampler:
        """Compile the program for about this many shots a setting, or refuse it."""

    def quicker_ways(self, *, has_preparation: bool) -> list[str]:
        """Return the other arguments that would simulate this program much faster.

        ``has_preparation`` is false for a start that no preparation acts on, such as a ``State``.
        """
        loss = ", which has no noise" if self.has_noise else ""
        if self.program.ends_in_plain_qft or sole_matrix(self.program.readout) is not None:
            return [f'backend="analytic"{loss}']
        fits = max(self.program.computer.widths) <= MAX_VECTOR_QUBITS
        return [f'backend="aer"{loss}'] if fits and self.name != "aer" else []

    @property
    def _hadamards_would_disentangle(self) -> bool:
        """Whether only the preparation entangles the qubits before the readout."""
        program = self.program
        is_linear = all(mask.bit_count() == 1 for mask in program.masks)
        return is_linear and not (program.state.is_joined or program.is_unentangled)
