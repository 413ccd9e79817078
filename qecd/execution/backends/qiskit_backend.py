"""A Qiskit simulator that the user passes, with its own method and noise."""

import copy
import functools
import hashlib
import json
import pickle
import re
from collections.abc import Callable, Iterator
from typing import Any, Self

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator

from qecd._util.arrays import Floats
from qecd.circuits.program import Program, columns_of
from qecd.circuits.size import is_entangling, used_qubits
from qecd.errors import TooLargeError
from qecd.execution.backends.aer import ExactAer, run_on_aer
from qecd.execution.backends.base import STEP_EFFORT, Sampler, SamplingStep, Simulator
from qecd.execution.chips.chip import compile_for
from qecd.execution.counts import Counts
from qecd.execution.partition import Chunk, ChunkLimits, Streams
from qecd.registers.labels import as_labels

_SHOT_LIMITS = ChunkLimits(settings=32, shots=2**18)
_CHUNK_EFFORT = 2**8 * STEP_EFFORT  # minutes, since Ctrl-C loses the chunk that is under way
_WORTH_A_RUN = 4  # the shots of a step take this many times the effort of starting its run

_RUN_EFFORT, _NOISY_QUBIT_EFFORT = 2**21, 2**24  # Aer reads its noise model anew for each run
_LEAST_EFFORT = 2**9  # of a gate, or of drawing a shot
_MOST_MPS_EFFORT, _MPS_DRAW_EFFORT = 2**20, 2**12  # a gate, and a qubit, in a matrix product state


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
        return ShotSampler(_Runner(self.backend, self.circuit), self.shape)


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
        return AerShotSampler.of(self.backend, self.circuit, self.shape, shots)

    def quicker_ways(self, *, has_preparation: bool) -> list[str]:  # noqa: D102
        devices = re.findall(r"_from\((fake_\w+)\)", self.name)  # as from_backend names it
        by_name = [f'backend="{name}", which loads only the noise in use' for name in devices]
        return by_name + super().quicker_ways(has_preparation=has_preparation)

    def identity(self) -> dict[str, Any]:  # noqa: D102
        errors = self._noise.to_dict(serializable=True)["errors"] if self._noise else []
        # Each error has a random id, and their order is no part of the model.
        texts = sorted(json.dumps({**error, "id": None}, default=str) for error in errors)
        noise = hashlib.sha256("".join(texts).encode()).hexdigest()
        return {"name": self.name, "method": self.backend.options.method, "noise": noise}


@attrs.define(eq=False, slots=False)
class _Runner:
    """A circuit, and the simulator that runs it."""

    backend: Any
    circuit: QuantumCircuit

    def __call__(self, values: Floats, shots: int | None, seed: int) -> Any:
        options: dict[str, Any] = {"shots": shots}
        if "seed_simulator" in self.backend.options:
            options["seed_simulator"] = seed
        return self._result(self.circuit.assign_parameters(values), options)

    def _result(self, circuit: QuantumCircuit, options: dict[str, Any]) -> Any:
        return self.backend.run(circuit, **options).result()


class _AerRunner(_Runner):
    """Pickling a noise model takes as long as a step, so each process does it only once."""

    def __reduce__(self) -> tuple[Any, ...]:
        if self._pickled:
            return _unpickled, (self._pickled,)
        return _AerRunner, (self.backend, self.circuit)

    @functools.cached_property
    def _pickled(self) -> bytes | None:
        """None if it holds the user's own code, which Dask's pickler sends and this one cannot."""
        try:
            pickled = pickle.dumps((self.backend, self.circuit))
        except (pickle.PicklingError, AttributeError, TypeError):
            return None
        return None if b"__main__" in pickled else pickled

    def _result(self, circuit: QuantumCircuit, options: dict[str, Any]) -> Any:
        if self.backend.options.noise_model is not None:
            options["shot_branching_enable"] = False  # it draws one readout error for many shots
        # With this option on, a dynamic circuit aborts the interpreter.
        return run_on_aer(self.backend, circuit, runtime_parameter_bind_enable=False, **options)


@functools.lru_cache(maxsize=16)  # one for each copy
def _unpickled(pickled: bytes) -> _AerRunner:
    return _AerRunner(*pickle.loads(pickled))


@attrs.define(eq=False)
class ShotSampler(Sampler):
    """Takes shots one by one, in a separate run for each setting.

    Within one run Aer seeds shot k of set i with seed + 2113·i + k, so the sets would replay each
    other's random numbers. Far-apart seeds prevent that.

    Attributes:
        first_shot: How many of each setting's shots earlier steps have taken.
    """

    run: _Runner
    shape: tuple[int, ...]
    limits: ChunkLimits = _SHOT_LIMITS
    first_shot: int = 0
    pays_per_shot = True

    def __call__(  # noqa: D102
        self, angles: Floats, shots: int | None, streams: Streams
    ) -> list[Counts]:
        all_counts = []
        for row, rng in zip(angles[:, columns_of(self.run.circuit)], streams, strict=True):
            result = self.run(row, shots, int(rng.integers(2**62)) + self.first_shot)
            seen = result.get_counts().int_outcomes()
            weights = np.array(list(seen.values()))
            all_counts.append(Counts.of_labels(as_labels(list(seen)), weights, self.shape))
        return all_counts

    def effort(self, shots: int | None) -> int:  # noqa: D102
        return STEP_EFFORT  # it is not known, so each setting is a step


@attrs.define(eq=False, kw_only=True)
class AerShotSampler(ShotSampler):
    """Knows enough of Aer's methods to cut a setting's shots into steps.

    Attributes:
        effort_once: The effort of a run, whatever its shots.
        effort_each: That of each shot.
        cuts_freely: Whether Aer is sure to simulate each shot from a seed of its own. Then a run
            that is cut anywhere has the outcomes of the whole.
    """

    effort_once: int
    effort_each: int
    cuts_freely: bool
    overhead: int
    pays_per_shot: bool
    needs_worker = True

    @classmethod
    def of(
        cls,
        simulator: Any,
        circuit: QuantumCircuit,
        shape: tuple[int, ...],
        shots: int,
        *,
        cuts_freely: bool = False,
    ) -> Self:
        """Size up a circuit on an ``AerSimulator``, for about so many shots a setting."""
        noise, shots = simulator.options.noise_model, min(shots, _SHOT_LIMITS.shots)
        once, each = _efforts(simulator, circuit, shots)
        overhead = _RUN_EFFORT + _NOISY_QUBIT_EFFORT * (len(noise.noise_qubits) if noise else 0)
        most_shots = max(1, min(_SHOT_LIMITS.shots, _CHUNK_EFFORT // each))
        return cls(
            run=_AerRunner(simulator, circuit),
            shape=shape,
            limits=ChunkLimits(_SHOT_LIMITS.settings, most_shots),
            effort_once=once,
            effort_each=each,
            cuts_freely=cuts_freely,
            overhead=overhead,
            pays_per_shot=shots * each > overhead + once,
        )

    def effort(self, shots: int | None) -> int:  # noqa: D102
        return self.effort_once + (shots or 0) * self.effort_each

    def steps(self, chunk: Chunk, budget: Callable[[], int]) -> Iterator[SamplingStep]:  # noqa: D102
        least = _WORTH_A_RUN * (self.overhead + self.effort_once)
        for _, part, places in super().steps(chunk, budget):
            taken, shots = 0, part.shots or 0
            while taken < shots:
                effort = max(least, budget() if self.cuts_freely else STEP_EFFORT)
                some = min(shots - taken, max(1, effort // self.effort_each))
                sampler = attrs.evolve(self, first_shot=taken)
                yield SamplingStep(sampler, attrs.evolve(part, shots=some), places)
                taken += some


def _efforts(simulator: Any, circuit: QuantumCircuit, shots: int) -> tuple[int, int]:
    """Return roughly the effort of a run of Aer, and that of each of its shots."""
    method, noise = simulator.options.method, simulator.options.noise_model
    n_qubits, is_dynamic = len(used_qubits(circuit)), circuit.has_control_flow_op()
    noisy_gates = set(noise.noise_instructions if noise else ()) - {"measure"}
    is_noisy = not noisy_gates.isdisjoint(circuit.count_ops())
    if method == "automatic":  # Aer's own rule
        is_dense = is_noisy and not is_dynamic and shots > 2**n_qubits
        method = "density_matrix" if is_dense else "statevector"

    amplitudes, draw = 2**n_qubits, _LEAST_EFFORT
    if method == "density_matrix":
        amplitudes, is_noisy = 4**n_qubits, False
    elif method != "statevector":
        amplitudes = min(amplitudes, _MOST_MPS_EFFORT) if is_entangling(circuit) else 0
        draw = n_qubits * _MPS_DRAW_EFFORT
    effort = len(circuit) * (amplitudes + _LEAST_EFFORT)
    if is_noisy or is_dynamic:
        return 0, 2 * effort  # with the errors that follow the gates, or the gates in branches
    return effort, draw
