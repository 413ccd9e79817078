"""IBM devices: choosing one, and sending it jobs that the account can afford."""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from http import HTTPStatus
from typing import Any

from qiskit import QuantumCircuit

from qecd._util.arrays import Floats
from qecd._util.messages import warn_user
from qecd._util.tables import duration
from qecd.circuits.program import Program
from qecd.errors import CostWarning, InputError, TooLargeError
from qecd.execution.backends.base import USUAL_REPETITION_DELAY
from qecd.execution.backends.devices import PaidDevice, Send
from qecd.execution.backends.ibm_processor import MOST_JOB_SECONDS, IBMProcessor, repetition_delay
from qecd.execution.checkpoint import Checkpoint
from qecd.execution.chips.chip import with_mid_circuit_measurements
from qecd.execution.partition import Chunk
from qecd.execution.queues.base import RetryLaterError, is_outage, status_code
from qecd.execution.queues.ibm import IBMQueue
from qecd.execution.queues.ibm_instances import (
    HOW_TO_NAME,
    Instance,
    Quota,
    allowed_instances,
    unasked_instances,
)

LEAST_BUSY = "ibm_least_busy"

_DEAR = 3  # times the repetition delay of another device
_CAP_FACTOR, _CAP_MARGIN = 2, 10  # generous, since a job that overruns is billed and gives nothing
_CHEAPER = 'Use fewer shots or times, or copies="auto". Nothing was sent.'


class IBMDevice(IBMProcessor, PaidDevice):
    """A real device. It is contacted when it is first needed."""

    queue: IBMQueue

    def __init__(self, program: Program, name: str, device: Any = None) -> None:
        super().__init__(program)
        self._requested = self.name = name
        self._given = device
        self.queue = IBMQueue(device and device.service)

    def identity(self) -> dict[str, Any]:
        """Return the name that was asked for, since the least busy device changes."""
        return {"name": self._requested}

    def resume(self, checkpoint: Checkpoint) -> None:  # noqa: D102
        super().resume(checkpoint)
        self.queue.instance = checkpoint.facts.get("instance")

    @functools.cached_property
    def device(self) -> Any:
        """The ``IBMBackend``. Finding it settles the instance that takes the jobs."""
        with self.queue.explaining("The login to IBM failed", "Check the account."):
            service = self.queue.service
        with self.queue.explaining("IBM did not give the device", "Try again later."):
            device = self._find(service)
        self.name = device.name
        self.queue.instance = device._instance  # for which the client has no public name
        return device

    @property
    def instance(self) -> Instance:
        """The instance that takes the jobs."""
        crn = self.device._instance
        return Instance.find(self.queue.service, crn)

    def describe_account(self) -> dict[str, str]:  # noqa: D102
        lines, limit = {"Instance": str(self.instance)}, Quota.of(self._usage, "limit")
        if str(limit):
            lines["Quota"] = f"{limit} remaining"
            if limit.seconds is None:
                lines["Quota"] += ". No fixed rate turns those into time, so the jobs may not fit"
        return lines

    def compile(self, template: QuantumCircuit) -> QuantumCircuit:
        """Compile as for a fake device, but with ``measure_2``, which no simulator knows."""
        with self.queue.explaining("IBM did not describe the device", "Try again later."):
            return with_mid_circuit_measurements(super().compile(template), self.device.target)

    def require_fit(self, jobs: Sequence[Chunk]) -> None:
        """Check the gates, which the Sampler does not, and what the instance has left."""
        from qiskit_ibm_runtime.utils import validate_isa_circuits

        with self.queue.explaining(
            f"{self.name} cannot run the circuit", "Start again, in a new checkpoint."
        ):
            validate_isa_circuits([self.circuit], self.device.target)
        longest = max(map(self.tariff.seconds, jobs))
        if self.options.cap and self.options.cap < longest:
            raise InputError(
                f"max_execution_time is {self.options.cap}, and a job needs about {longest:.0f} "
                "seconds. It would be stopped, and billed. Allow more. Nothing was sent."
            )
        self._require_quota(sum(map(self.tariff.seconds, jobs)))

    def cap(self, job: Chunk) -> int:  # noqa: D102
        usual = math.ceil(_CAP_FACTOR * self.tariff.seconds(job)) + _CAP_MARGIN
        return min(MOST_JOB_SECONDS, self.options.cap or usual)

    @contextlib.contextmanager
    def sending(self) -> Iterator[Send]:
        """Send into one batch for as long as it lives, and then into another."""
        from qiskit_ibm_runtime import Batch
        from qiskit_ibm_runtime.executor_sampler import Sampler

        batch, is_new = Batch(backend=self.device), True

        def send(job: Chunk, values: Floats, tags: list[str]) -> str:
            nonlocal batch, is_new
            sampler = Sampler(mode=batch, options=self.options.values)
            sampler.options.environment.job_tags = [*tags, *self.options.tags]
            sampler.options.max_execution_time = self.cap(job)
            try:
                job_id = sampler.run([(self.circuit, values, job.shots)]).job_id()
            except Exception as error:
                if status_code(error) == HTTPStatus.TOO_MANY_REQUESTS:  # other runs count too
                    raise RetryLaterError("IBM has had too many jobs from you.", 60) from None
                if is_new or is_outage(error) or batch.details()["accepting_jobs"]:
                    raise
                batch, is_new = Batch(backend=self.device), True
                raise RetryLaterError("The batch has ended, and a new one is open.", 0) from None
            is_new = False
            return str(job_id)

        try:
            yield send
        finally:
            with contextlib.suppress(Exception):  # its jobs still run, and it ends by itself
                batch.close()

    def _find(self, service: Any) -> Any:
        """Return the device, in the instance of an earlier start, or else in the cheapest."""
        if self._given and self.queue.instance in (None, self._given._instance):
            instances, device = allowed_instances(service), self._given
        elif self.queue.instance:
            return self._named(service, [Instance.find(service, self.queue.instance)])
        elif self.name == LEAST_BUSY:
            return self._least_busy(service)
        else:
            instances = allowed_instances(service)
            device = self._named(service, instances)
        for instance in unasked_instances(instances):
            if instance.crn == device._instance:
                warn_user(
                    f"Jobs on {device.name} go to the instance {instance}, which the account does "
                    f"not name. They can cost money. {HOW_TO_NAME}",
                    CostWarning,
                )
        return device

    def _named(self, service: Any, instances: list[Instance]) -> Any:
        for instance in instances:
            if devices := instance.devices(service, self.name, include_mocks=True):
                return devices[0]
        raise self._no_device(service, instances)

    def _least_busy(self, service: Any) -> Any:
        """Choose here, since the client's ``least_busy`` looks through paid instances too."""
        allowed = allowed_instances(service)
        unasked = unasked_instances(allowed)
        instances = [instance for instance in allowed if instance not in unasked]
        needs = {"min_num_qubits": self.program.computer.n_qubits, "operational": True}
        needs |= {"dynamic_circuits": True} if self._is_dynamic else {}
        devices = [d for instance in instances for d in instance.devices(service, None, **needs)]
        if not devices:
            raise self._no_device(service, instances, unasked)
        dearest = _DEAR * min(map(repetition_delay, devices))
        device = min((d for d in devices if repetition_delay(d) <= dearest), key=_wait_for)
        if (factor := repetition_delay(device) / USUAL_REPETITION_DELAY) > _DEAR:
            warn_user(
                f"{LEAST_BUSY} has chosen {device.name}, on which a shot costs {factor:.0f} times "
                "the usual time, since no cheaper device can take the circuit now. Name another "
                "device to wait for that one.",
                CostWarning,
            )
        return device

    def _no_device(
        self, service: Any, instances: list[Instance], unasked: Sequence[Instance] = ()
    ) -> InputError:
        lines = [f"The account has no device {self.name!r} for this circuit."]
        for instance in instances:
            names = ", ".join(device.name for device in instance.devices(service)) or "none"
            lines.append(f"Its instance {instance} has: {names}.")
        if unasked:
            passed = " or ".join(map(str, unasked))
            lines.append(f"{LEAST_BUSY} does not use {passed} unasked. {HOW_TO_NAME}")
        if not all(instance.is_paid for instance in unasked):
            lines.append("IBM did not say which is free. That may be an outage: try again later.")
        return InputError(" ".join(lines))

    def _require_quota(self, seconds: float) -> None:
        """Refuse to pass a limit, at which jobs are held. An allocation only sets the priority."""
        vars(self).pop("_usage", None)  # an earlier batch may have used some
        usage, name = self._usage, self.instance.name
        need = f"These jobs need about {duration(seconds)} on {self.name}, and the instance {name}"
        if usage.get("usage_limit_reached"):
            when = usage.get("time_available_at") or "it has time again"
            raise TooLargeError(
                f"{need} or its plan has reached its limit. IBM would hold them in the queue. Wait "
                f"until {when}, or have the limit raised. Nothing was sent."
            )
        if (limit := Quota.of(usage, "limit")).is_short_of(seconds):
            raise TooLargeError(f"{need} has {limit} remaining. {_CHEAPER}")
        if (allocation := Quota.of(usage, "allocation")).is_short_of(seconds):
            warn_user(
                f"{need} has {allocation} left of its allocation. IBM will run them, but at a "
                "lower priority, and from the time that the account's other instances share.",
                CostWarning,
            )

    @functools.cached_property
    def _usage(self) -> dict[str, Any]:
        service, instance = self.queue.service, self.device._instance
        with self.queue.explaining("IBM did not give the account's quota", "Try again later."):
            if service.active_instance() != instance:  # usage() tells only of the active one
                service.backend(self.name, instance=instance)
            return dict(service.usage())


def _wait_for(device: Any) -> tuple[bool, int]:
    """Rank a device by its queue. One that is paused goes last, however short that is."""
    status = device.status()
    return status.status_msg != "active", status.pending_jobs
