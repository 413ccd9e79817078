"""Shots drawn from the exact probabilities that Aer computes for the real circuit."""

import multiprocessing
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from qiskit import QuantumCircuit

from qecd._util.arrays import Floats
from qecd.circuits.parts import (
    in_common_gates,
    independent_parts,
    widest_matrix,
    without_measurements,
)
from qecd.circuits.program import columns_of
from qecd.errors import QECDError, TooLargeError
from qecd.execution.backends.base import Sampler, Simulator
from qecd.execution.counts import Counts, draw_from_distributions
from qecd.execution.partition import ChunkLimits, Streams
from qecd.limits import MAX_SHOTS, MAX_VECTOR_QUBITS

_CHUNK_AMPLITUDES = 2**20
_CHUNK_SETTINGS = 512
_MATRIX_SHARE = 16  # entries of a matrix that cost as much time as one amplitude


class ExactAer(Simulator):
    """The backend ``"aer"``."""

    name = "aer"
    nature = "a simulation without noise"
    has_noise, is_exact = False, True

    def sampler(self, shots: int | None) -> Sampler:  # noqa: D102
        computer = self.program.computer
        if max(computer.widths) <= MAX_VECTOR_QUBITS:
            parts = independent_parts(self.program.template(), computer.widths)
            if (widest := max(part.num_qubits for part in parts)) <= MAX_VECTOR_QUBITS:
                circuits = [_for_sweeps(without_measurements(part)) for part in parts]
                # Aer copies a matrix gate for each setting.
                cost = max(2**widest, 4 ** max(map(widest_matrix, parts)) // _MATRIX_SHARE)
                return ProbabilitySampler(circuits, computer.shape, chunk_limits(cost))
        raise TooLargeError(
            f'The backend "aer" holds up to {MAX_VECTOR_QUBITS} entangled qubits, and this circuit '
            'has more. Use backend="analytic" with preparation="hadamard", or a smaller n_qubits.'
        )


def chunk_limits(amplitudes: int) -> ChunkLimits:
    """Return limits for a simulation that costs this much a setting, and nothing a shot."""
    settings = max(1, min(_CHUNK_SETTINGS, _CHUNK_AMPLITUDES // amplitudes))
    return ChunkLimits(settings, settings * MAX_SHOTS)


@attrs.define(eq=False)
class ProbabilitySampler(Sampler):
    """Draws shots from the probabilities that independent circuits save.

    Attributes:
        circuits: One for each register, or one for all.
        shape: The number of outcomes of each register.
        options: Aer's options for each circuit, if not those of a plain state vector.
    """

    circuits: Sequence[QuantumCircuit]
    shape: tuple[int, ...]
    limits: ChunkLimits
    options: Sequence[dict[str, Any]] = ()
    needs_worker = True

    def effort(self, shots: int | None) -> int:  # noqa: D102
        is_mixed = any(options["method"] == "density_matrix" for options in self.options)
        return sum(len(part) * (4 if is_mixed else 2) ** part.num_qubits for part in self.circuits)

    def __call__(  # noqa: D102
        self, angles: Floats, shots: int | None, streams: Streams
    ) -> list[Counts]:
        options = self.options or [{}] * len(self.circuits)
        parts = [_sweep(*pair, angles) for pair in zip(self.circuits, options, strict=True)]
        return [
            draw_from_distributions(distributions, self.shape, shots, rng)
            for *distributions, rng in zip(*parts, streams, strict=True)
        ]


def run_on_aer(simulator: Any, circuit: QuantumCircuit, **options: Any) -> Any:
    """Return the result of a circuit on one of Aer's simulators."""
    if multiprocessing.parent_process():
        # Workers share the cores already, and OpenMP's threads hang after a fork.
        options["max_parallel_threads"] = 1
    result = simulator.run(circuit, **options).result()
    if not result.success:  # Aer does not raise, even when it runs out of memory
        raise QECDError(f"Aer could not run the circuit: {result.status}")
    return result


def _new_simulator(**options: Any) -> Any:
    from qiskit_aer import AerSimulator  # `import qecd` does not pay for it

    return AerSimulator(**{"method": "statevector", **options})


def _for_sweeps(gates: QuantumCircuit) -> QuantumCircuit:
    """Compile a part. A long preparation is simulated once, and not again for each setting."""
    simulator, gates = _new_simulator(), in_common_gates(gates, keep_matrices=True)
    varying = (k for k, step in enumerate(gates.data) if step.is_parameterized())
    fixed = next(varying, len(gates.data))
    if fixed > 4 * gates.num_qubits:
        preparation, rest = gates.copy_empty_like(), gates.data[fixed:]
        preparation.data = gates.data[:fixed]
        preparation.save_statevector()
        gates = gates.copy_empty_like()
        gates.set_statevector(run_on_aer(simulator, preparation, shots=1).get_statevector())
        for step in rest:
            gates.append(step, copy=False)
    gates.save_probabilities()
    return gates


def _sweep(circuit: QuantumCircuit, options: dict[str, Any], angles: Floats) -> list[Floats]:
    """Return the circuit's probabilities for each row of angles. Equal rows run once."""
    distinct, positions = np.unique(angles[:, columns_of(circuit)], axis=0, return_inverse=True)
    binds = dict(zip(circuit.parameters, distinct.T.tolist(), strict=True))
    result = run_on_aer(
        _new_simulator(**options), circuit, shots=1, parameter_binds=[binds] if binds else None
    )
    return [result.data(int(k))["probabilities"] for k in positions.ravel()]
