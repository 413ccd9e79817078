"""What the driver needs to know of a run, and what passes to and from a Qiskit sampler."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

from qiskit import QuantumCircuit
from qiskit.primitives import BitArray

from qecd._util.arrays import Floats
from qecd.circuits.program import columns_of
from qecd.errors import InputError
from qecd.execution.backends.base import Backend
from qecd.execution.chunks import Chunk, Sweep
from qecd.execution.tally import Tally

Pub: TypeAlias = tuple[QuantumCircuit, Floats, int | None]


class Experiment(Protocol):
    """A sweep on a backend."""

    @property
    def schedule(self) -> Sweep:
        """The settings."""

    @property
    def backend(self) -> Backend:
        """Where they run."""

    def identity(self) -> dict[str, Any]:
        """Return what a checkpoint keeps, to tell this experiment from any other."""

    def differences(self, stored: dict[str, Any]) -> list[str]:
        """Name the parts of a stored identity that are not this experiment's."""

    def summary(self, jobs: Sequence[Chunk]) -> str:
        """Describe the run, and what these of its jobs cost."""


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
