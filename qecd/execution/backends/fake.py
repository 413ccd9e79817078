"""Fake IBM devices: simulations with a device's recorded noise, in which waiting qubits decay."""

import difflib
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
from qiskit import QuantumCircuit

from qecd._util.arrays import Floats
from qecd._util.messages import warn_user
from qecd._util.validation import shown
from qecd.circuits.parts import independent_parts, part_on, without_measurements
from qecd.circuits.program import Program
from qecd.circuits.size import is_entangling, timeline
from qecd.errors import InputError, NoiseWarning, TooLargeError
from qecd.execution.backends.aer import ProbabilitySampler, chunk_limits
from qecd.execution.backends.base import STEP_EFFORT, Sampler, SamplingStep, Simulator
from qecd.execution.backends.bloch import BlochSampler
from qecd.execution.backends.ibm_processor import IBMProcessor
from qecd.execution.backends.qiskit_backend import AerShotSampler
from qecd.execution.checkpoint import Checkpoint
from qecd.execution.chips.chip import compile_for
from qecd.execution.chips.noise import Noise
from qecd.execution.counts import Counts
from qecd.execution.partition import Chunk, Streams
from qecd.limits import MAX_CHUNKS, MAX_NOISY_QUBITS

_DENSITY_MATRIX_QUBITS = 10
_FUSED_FROM_QUBITS = 5  # merging each gate with its noise is four times faster at 7 qubits


@functools.cache
def fake_device(name: str) -> Any:
    """Return the fake device with a name such as ``"fake_fez"``."""
    from qiskit_ibm_runtime import fake_provider  # slow to load

    kinds = {getattr(kind, "backend_name", None): kind for kind in vars(fake_provider).values()}
    if name not in kinds:
        near = difflib.get_close_matches(name, [known for known in kinds if known], n=3, cutoff=0)
        raise InputError(f"backend {shown(name)} is not a fake device. Try {', '.join(near)}.")
    return kinds[name]()


class FakeDevice(IBMProcessor, Simulator):
    """A fake device. Each copy is simulated apart, so there is no crosstalk."""

    nature = "a fake device, with simulated noise"

    def __init__(self, program: Program, device: Any) -> None:
        super().__init__(program)
        self.device, self.name = device, device.name
        self._simulates_waits = True

    def resume(self, checkpoint: Checkpoint) -> None:  # noqa: D102
        if "circuit" in checkpoint.facts:
            super().resume(checkpoint)
        else:  # version 1 had no waits, and a calibration must meet the noise that its data did
            self._stored_circuit = lambda: compile_for(self.device, self.program.template())
            self._simulates_waits = False

    def warn_of_noise(self) -> None:  # noqa: D102
        super().warn_of_noise()
        if self.options.twirls or self.options.decouples:
            warn_user(
                f"{self.name} simulates neither twirling nor decoupling. Here sampler_options "
                "change only the planned cost.",
                NoiseWarning,
            )

    def sampler(self, shots: int | None) -> Sampler:  # noqa: D102
        assert shots is not None
        circuit, n_bits = self.circuit, self.program.computer.n_qubits
        if self._simulates_waits:
            circuit = timeline(circuit, self.chip.duration).circuit
        samplers = [
            self._sampler(
                part_on(circuit, sorted(site), circuit.clbits[k * n_bits :][:n_bits]), shots
            )
            for k, site in enumerate(self.sites)
        ]
        return _CopiesSampler(samplers) if samplers[1:] else samplers[0]

    def quicker_ways(self, *, has_preparation: bool) -> list[str]:  # noqa: D102
        program, ways = self.program, super().quicker_ways(has_preparation=has_preparation)
        changes = [] if self._is_dynamic else ['qft="dynamic"']
        if use_hadamards := has_preparation and self._hadamards_would_disentangle:
            changes.append('preparation="hadamard"')
        has_qft = program.ends_in_plain_qft or program.qft_distance is not None
        if changes and has_qft and (use_hadamards or program.is_unentangled):
            ways.insert(0, f"{' with '.join(changes)}, which entangles no qubits")
        return [*ways, "fewer copies"] if self.sites[1:] else ways

    def _sampler(self, copy: QuantumCircuit, shots: int) -> Sampler:
        noise, widths = Noise(self.chip, self.circuit), self.program.computer.widths
        (whole,), parts = independent_parts(copy, [sum(widths)]), independent_parts(copy, widths)
        if self._simulates_waits and BlochSampler.serves(whole):
            return BlochSampler.of(whole, noise, self.shape, self.most_outcomes(shots))
        is_small = max(part.num_qubits for part in parts) <= _DENSITY_MATRIX_QUBITS
        if is_small and not _has_noisy_branches(copy):
            return _by_density_matrices(parts, noise, self.shape)
        return _shot_by_shot(whole, noise, self.shape, shots)


@attrs.define(eq=False)
class _CopiesSampler(Sampler):
    """Gives the counts of every copy for the first setting, then for the second, and so on."""

    samplers: Sequence[Sampler]

    def __attrs_post_init__(self) -> None:
        first = self.samplers[0]
        self.limits, self.overhead = first.limits, len(self.samplers) * first.overhead
        self.pays_per_shot, self.needs_worker = first.pays_per_shot, first.needs_worker

    def effort(self, shots: int | None) -> int:
        return sum(sampler.effort(shots) for sampler in self.samplers)

    def steps(self, chunk: Chunk, budget: Callable[[], int]) -> Iterator[SamplingStep]:
        copies = len(self.samplers)
        if self.effort(chunk.shots) <= STEP_EFFORT:
            for _, part, places in super().steps(chunk, budget):
                yield SamplingStep(self, part, range(places.start * copies, places.stop * copies))
            return
        for copy, sampler in enumerate(self.samplers):
            # No chunk has such a piece, so each copy gets random numbers of its own.
            own = attrs.evolve(chunk, piece=chunk.piece + copy * MAX_CHUNKS)
            for step in sampler.steps(own, budget):
                start, stop = step.places.start * copies + copy, step.places.stop * copies
                yield step._replace(places=range(start, stop, copies))

    def __call__(self, angles: Floats, shots: int | None, streams: Streams) -> list[Counts]:
        by_copy = [sampler(angles, shots, streams) for sampler in self.samplers]
        return list(itertools.chain.from_iterable(zip(*by_copy, strict=True)))


def _has_noisy_branches(circuit: QuantumCircuit) -> bool:
    """Tell whether a branch holds more than Rz gates, which alone are free of noise."""
    branches = [step.operation for step in circuit.data if step.is_control_flow()]
    return any(set(body.count_ops()) - {"rz"} for branch in branches for body in branch.blocks)


def _by_density_matrices(
    parts: Sequence[QuantumCircuit], noise: Noise, shape: tuple[int, ...]
) -> Sampler:
    circuits = [
        without_measurements(noise.with_decay(part, as_kraus=True), noise.measurement)
        for part in parts
    ]
    for circuit, part in zip(circuits, parts, strict=True):
        circuit.save_probabilities(range(part.num_clbits))
    options = [
        {
            "method": "density_matrix",
            "noise_model": noise.gate_model(part),
            "fusion_threshold": _FUSED_FROM_QUBITS - 1,
            "fusion_max_qubit": 2,
        }
        for part in parts
    ]
    widest = max(part.num_qubits for part in parts)
    return ProbabilitySampler(circuits, shape, chunk_limits(8 * 4**widest), options)


def _shot_by_shot(
    whole: QuantumCircuit, noise: Noise, shape: tuple[int, ...], shots: int
) -> Sampler:
    from qiskit_aer import AerSimulator

    if is_entangling(whole) and whole.num_qubits > MAX_NOISY_QUBITS:
        raise TooLargeError(
            f"Noise can be simulated on up to {MAX_NOISY_QUBITS} entangled qubits, and this "
            f'circuit uses {whole.num_qubits}. Use preparation="hadamard" with qft="dynamic", '
            'which entangles none, or backend="analytic" without noise.'
        )
    model = noise.gate_model(whole)
    for k, qubit in enumerate(whole.qubits):
        model.add_readout_error(noise.confusion(qubit), [k])
    method = "statevector" if is_entangling(whole) else "matrix_product_state"
    simulator = AerSimulator(method=method, noise_model=model)
    return AerShotSampler.of(simulator, noise.with_decay(whole), shape, shots, cuts_freely=True)
