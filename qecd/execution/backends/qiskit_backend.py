"""A Qiskit simulator that the user passes, with its own method and noise."""

import copy
import hashlib
import json
from typing import Any

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator

from qecd._util.arrays import Floats
from qecd.circuits.program import Program, columns_of
from qecd.errors import TooLargeError
from qecd.execution.backends.aer import ExactAer, run_on_aer
from qecd.execution.backends.base import Sampler, Simulator
from qecd.execution.chips.chip import compile_for
from qecd.execution.counts import Counts
from qecd.execution.partition import ChunkLimits, Streams
from qecd.registers.labels import as_labels

_SHOT_LIMITS = ChunkLimits(settings=32, shots=2**18)


class QiskitBackend(Simulator):
    """A simulator of a kind that nothing here knows more about."""

    nature = "a Qiskit simulator"

    def __init__(self, program: Program, backend: BackendV2) -> None:
        super().__init__(program)
        self.backend, self.name = backend, backend.name
        if isinstance(backend, BasicSimulator):
            self.nature, self.has_noise = ExactAer.nature, False

    def compile(self, template: QuantumCircuit) -> QuantumCircuit:  # noqa: D102
        return compile_for(self.backend, template)

    def sampler(self, shots: int | None) -> Sampler:  # noqa: D102
        return ShotSampler(self.backend, self.circuit, self.shape)


class UsersAer(QiskitBackend):
    """An ``AerSimulator``."""

    def __init__(self, program: Program, backend: Any) -> None:
        super().__init__(program, backend)
        self._noise = backend.options.noise_model
        self.has_noise = self._noise is not None and not self._noise.is_ideal()
        self.is_exact = not self.has_noise
        self.nature = "a simulation with noise" if self.has_noise else ExactAer.nature

    def compile(self, template: QuantumCircuit) -> QuantumCircuit:  # noqa: D102
        backend = self.backend
        if template.num_qubits > backend.num_qubits and backend.coupling_map is None:
            if backend.options.method != "matrix_product_state":
                raise TooLargeError(
                    f"This AerSimulator holds {backend.num_qubits} qubits, and the circuit has "
                    f'{template.num_qubits}. Use backend="analytic", or '
                    'AerSimulator(method="matrix_product_state").'
                )
            backend = copy.deepcopy(backend)  # it claims a limit that its method does not have
            backend.set_max_qubits(template.num_qubits)
        return compile_for(backend, template)

    def sampler(self, shots: int | None) -> Sampler:  # noqa: D102
        if shots is None:
            return ExactAer(self.program).sampler(shots)
        return ShotSampler(self.backend, self.circuit, self.shape, is_aer=True)

    def identity(self) -> dict[str, Any]:  # noqa: D102
        errors = self._noise.to_dict(serializable=True)["errors"] if self._noise else []
        # Each error has a random id, and their order is no part of the model.
        texts = sorted(json.dumps({**error, "id": None}, default=str) for error in errors)
        noise = hashlib.sha256("".join(texts).encode()).hexdigest()
        return {"name": self.name, "method": self.backend.options.method, "noise": noise}


@attrs.define(eq=False)
class ShotSampler(Sampler):
    """Takes shots one by one, in a separate run for each setting.

    Within one run Aer seeds shot k of set i with seed + 2113·i + k, so the sets would replay each
    other's random numbers. Far-apart seeds prevent that.
    """

    backend: Any
    circuit: QuantumCircuit
    shape: tuple[int, ...]
    is_aer: bool = False
    limits: ChunkLimits = _SHOT_LIMITS

    def __call__(  # noqa: D102
        self, angles: Floats, shots: int | None, streams: Streams
    ) -> list[Counts]:
        all_counts = []
        for row, rng in zip(angles[:, columns_of(self.circuit)], streams, strict=True):
            result = self._run(self.circuit.assign_parameters(row), shots, int(rng.integers(2**62)))
            seen = result.get_counts().int_outcomes()
            weights = np.array(list(seen.values()))
            all_counts.append(Counts.of_labels(as_labels(list(seen)), weights, self.shape))
        return all_counts

    def _run(self, circuit: QuantumCircuit, shots: int | None, seed: int) -> Any:
        options: dict[str, Any] = {"shots": shots}
        if "seed_simulator" in self.backend.options:
            options["seed_simulator"] = seed
        if not self.is_aer:
            return self.backend.run(circuit, **options).result()
        if self.backend.options.noise_model is not None:
            options["shot_branching_enable"] = False  # it draws one readout error for many shots
        # With this option on, a dynamic circuit aborts the interpreter.
        return run_on_aer(self.backend, circuit, runtime_parameter_bind_enable=False, **options)
