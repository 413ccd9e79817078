"""What every backend provides."""

import abc
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qecd._util.arrays import Floats
from qecd.circuits.parts import in_common_gates
from qecd.circuits.program import Program
from qecd.execution.chunks import ChunkLimits
from qecd.execution.tally import Tally

MOST_SHOTS_IN_A_JOB = 10**7
"""IBM's limit on parameter sets times shots."""


class Sampler(abc.ABC):
    """Does chunks of a run. It holds only circuits and arrays, so it can go to another process."""

    limits: ChunkLimits

    @abc.abstractmethod
    def __call__(
        self, angles: Floats, shots: int | None, streams: Sequence[np.random.Generator]
    ) -> list[Tally]:
        """Measure the circuit for each row of angles, with that row's random numbers."""


class Backend:
    """A place where one program runs. It does nothing costly until it is asked to.

    Attributes:
        name: What users call it.
        nature: What it is, in a few words.
        is_noise_free: Whether it gives the circuit's exact distribution.
    """

    name: str
    nature: str
    is_noise_free = False

    def __init__(self, program: Program) -> None:
        self.program = program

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

    def job_limits(self) -> ChunkLimits:
        """Return how much of a run fits in one job of a Qiskit sampler."""
        return ChunkLimits(MOST_SHOTS_IN_A_JOB, MOST_SHOTS_IN_A_JOB)

    def seconds_per_shot(self) -> float | None:
        """Return the time that a device takes for a shot, or ``None`` for a simulator."""
        return None

    def identity(self) -> dict[str, Any]:
        """Return what must be the same for two half-done runs to be one experiment."""
        return {"name": self.name}

    def most_outcomes(self, shots: int) -> int:
        """Return how many distinct outcomes so many shots of one circuit may well have."""
        # After Hadamards the tails fall as 1/b², which gives about 2√shots outcomes.
        is_peaked = self.is_noise_free and self.program.is_unentangled
        spread = 4 * math.isqrt(shots) if is_peaked else shots
        return min(shots, math.prod(min(size, spread) for size in self.shape))


class Simulator(Backend, abc.ABC):
    """A backend whose chunks this process, or an executor, does itself."""

    @abc.abstractmethod
    def sampler(self, shots: int | None) -> Sampler:
        """Compile the program for about this many shots a setting, or refuse it."""
