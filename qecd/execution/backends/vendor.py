"""Another vendor's real device, through the ``BackendV2`` that the user passes."""

import contextlib
from collections.abc import Iterator, Sequence

from qiskit.providers import BackendV2

from qecd._util.arrays import Floats
from qecd.circuits.program import Program
from qecd.execution.backends.base import MOST_SHOTS_IN_A_JOB, Copies
from qecd.execution.backends.devices import PaidDevice, Send
from qecd.execution.backends.runtime_options import RuntimeOptions
from qecd.execution.partition import Chunk, ChunkLimits
from qecd.execution.queues.vendor import VendorQueue

_MOST_CIRCUITS = 1000  # if the device states no limit; each is sent whole, with its angles bound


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
    def sending(self, jobs: Sequence[Chunk]) -> Iterator[Send]:  # noqa: D102
        def send(job: Chunk, values: Floats, tags: list[str]) -> str:
            circuits = [self.circuit.assign_parameters(row) for row in values]
            return self.queue.keep(self.device.run(circuits, shots=job.shots))

        yield send
