"""Backends with a chip: what all share, what real ones add, and any other vendor's."""

import abc
import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qecd._util.arrays import Floats
from qecd._util.formats import Json, reading
from qecd._util.messages import warn_user
from qecd.circuits.late_preparation import prepared_late
from qecd.circuits.program import Program
from qecd.circuits.size import CircuitSize, is_entangling, used_qubits
from qecd.circuits.storage import circuit_from_json, circuit_to_json
from qecd.errors import NoiseWarning, TooLargeError
from qecd.execution.backends.base import MOST_SHOTS_IN_A_JOB, Backend, Copies
from qecd.execution.backends.runtime_options import RuntimeOptions
from qecd.execution.checkpoint import REMEDY, Checkpoint
from qecd.execution.chips.chip import Chip, compile_for
from qecd.execution.chips.placement import Footprint, Site
from qecd.execution.partition import Chunk, ChunkLimits
from qecd.execution.queues.base import Queue
from qecd.execution.queues.vendor import VendorQueue

_GOOD_ENOUGH = 0.75  # of the best site's chance of no error, for a copy that nobody asked for
_HOPELESS = 0.01

Send: TypeAlias = Callable[[Chunk, Floats, list[str]], str]
"""Sends a chunk with its parameter values and its tags, and returns the job's id. It may raise a
``RetryLaterError``."""

_MOST_CIRCUITS = 1000  # if the device states no limit; each is sent whole, with its angles bound


class Device(Backend):
    """A backend with a chip.

    Attributes:
        device: The Qiskit backend.
    """

    device: Any
    _stored_circuit: Callable[[], QuantumCircuit] | None = None

    def configure(self, copies: Copies, options: RuntimeOptions) -> None:  # noqa: D102
        self.copies, self.options = copies, options

    def compile(self, template: QuantumCircuit) -> QuantumCircuit:  # noqa: D102
        return compile_for(self.device, prepared_late(template))

    @functools.cached_property
    def chip(self) -> Chip:
        """The device's qubits."""
        return Chip(self.device.target)

    @functools.cached_property
    def sites(self) -> list[Site]:
        """The physical qubits of each copy."""
        if self._stored_circuit:  # version 1 of the checkpoint does not list them
            return [tuple(used_qubits(self.circuit))]
        return self._sites(1)

    @functools.cached_property
    def circuit(self) -> QuantumCircuit:
        """All the copies, on their qubits."""
        if self._stored_circuit or self.sites == [self._footprint.qubits]:
            return self._compiled
        return self._footprint.side_by_side(self.sites)

    def copy_counts(self) -> Sequence[int]:  # noqa: D102
        if self.copies == "auto":
            return range(1, max(1, len(self._good_sites)) + 1)
        return [self.copies]

    def use_copies(self, count: int) -> None:  # noqa: D102
        self.sites = self._sites(count)

    def describe_circuit(self) -> dict[str, str]:  # noqa: D102
        lines = {"Circuit": str(CircuitSize.of(self.circuit))}
        if len(self.sites) > 1:
            lines["Copies"] = f"{len(self.sites)}, side by side in that circuit"
        return lines

    def warn_of_noise(self) -> None:  # noqa: D102
        if (success := self._footprint.entangled_success()) >= _HOPELESS:
            return
        cheaper = [] if self.program.is_unentangled else ['preparation="hadamard"']
        cheaper += [] if self._is_dynamic else ['qft="dynamic"']
        has_choice = cheaper and self.program.ends_in_plain_qft
        remedy = f"Use {' with '.join(cheaper)}, or" if has_choice else "Use"
        warn_user(
            f"On {self.name}, this circuit has a chance of {success:.1g} to run without an error: "
            f"it has {CircuitSize.of(self._compiled)}. Its outcomes will be mostly noise. {remedy} "
            "a smaller n_qubits.",
            NoiseWarning,
        )

    def provenance(self) -> Json:  # noqa: D102
        return super().provenance() | {
            "physical_qubits": [list(site) for site in self.sites],
            "calibration_date": self._calibration_date,
        }

    def facts(self) -> Json:  # noqa: D102
        return {"device": self.name, **circuit_to_json(self.circuit)}

    def resume(self, checkpoint: Checkpoint) -> None:
        """Go on with the same device and qubits. The circuit is read only if it is needed."""
        facts = checkpoint.facts
        self._stored_circuit = functools.partial(circuit_from_json, facts, checkpoint.path, REMEDY)
        with reading(checkpoint.path, REMEDY):
            self.name = facts["device"]
            provenance = facts.get("provenance")
            self._calibration_date = provenance and provenance["calibration_date"]
            if provenance:
                self.sites = [tuple(site) for site in provenance["physical_qubits"]]

    @functools.cached_property
    def _calibration_date(self) -> str | None:
        """When the device's data were measured. Qiskit's own interface does not say."""
        return None

    @property
    def _is_dynamic(self) -> bool:
        return any(gates.has_control_flow_op() for gates in self.program.readout)

    @functools.cached_property
    def _compiled(self) -> QuantumCircuit:
        """One copy, where the transpiler put it; or else the circuit of an earlier start."""
        if self._stored_circuit:
            return self._stored_circuit()
        return self.compile(self.program.template())

    @functools.cached_property
    def _footprint(self) -> Footprint:
        return Footprint(self._compiled, self.chip, self.program.computer.widths)

    @functools.cached_property
    def _good_sites(self) -> list[Site]:
        placements = list(self._footprint.placements("spaced"))
        best = max((placement.success for placement in placements), default=0.0)
        return [site for site, success in placements if success >= _GOOD_ENOUGH * best]

    def _sites(self, count: int) -> list[Site]:
        footprint = self._footprint
        if count == 1:  # routing suits its own layout; without any, the waits decide
            best = None if is_entangling(self._compiled) else next(footprint.placements(), None)
            return [best.site if best else footprint.qubits]
        if count <= len(self._good_sites):
            return self._good_sites[:count]
        most = 1
        for packing in "adjacent", "tight":
            sites = [site for site, _ in footprint.placements(packing)]
            if len(sites) >= count:
                return sites[:count]
            most = max(most, len(sites))
        raise TooLargeError(
            f"On {self.name}, room was found for {most} copies of this circuit, and copies is "
            f'{count:,}. Ask for fewer, or for copies="auto".'
        )


class PaidDevice(Device, abc.ABC):
    """A device that takes jobs, which wait in a queue and are billed."""

    nature = "a real device"
    queue: Queue

    @abc.abstractmethod
    def sending(self) -> AbstractContextManager[Send]:
        """Make ready to send jobs."""

    def describe_account(self) -> dict[str, str]:
        """Return the lines of a plan's summary that tell who pays."""
        return {}

    def require_fit(self, jobs: Sequence[Chunk]) -> None:
        """Refuse jobs that the device or the account could not finish."""

    def cap(self, job: Chunk) -> int | None:
        """Return the most seconds for which a job may be billed."""
        return None

    def facts(self) -> Json:  # noqa: D102
        return super().facts() | self.queue.facts()


class VendorDevice(PaidDevice):
    """Each job is one call of the backend's ``run``, with a circuit for each setting."""

    queue: VendorQueue

    def __init__(self, program: Program, device: BackendV2) -> None:
        super().__init__(program)
        self.device, self.name, self.queue = device, device.name, VendorQueue(device, device.name)

    def configure(self, copies: Copies, options: RuntimeOptions) -> None:  # noqa: D102
        self._refuse(options)
        super().configure(copies, options)

    def job_limits(self, copies: int) -> ChunkLimits:  # noqa: D102
        bounds = self.device.options.validator.get("shots")
        most_shots = getattr(self.device, "max_shots", None) or MOST_SHOTS_IN_A_JOB
        if isinstance(bounds, tuple):
            most_shots = min(most_shots, bounds[1])
        circuits = min(_MOST_CIRCUITS, self.device.max_circuits or _MOST_CIRCUITS)
        return ChunkLimits(circuits, MOST_SHOTS_IN_A_JOB, int(most_shots))

    @contextlib.contextmanager
    def sending(self) -> Iterator[Send]:  # noqa: D102
        def send(job: Chunk, values: Floats, tags: list[str]) -> str:
            circuits = [self.circuit.assign_parameters(row) for row in values]
            return self.queue.keep(self.device.run(circuits, shots=job.shots))

        yield send
