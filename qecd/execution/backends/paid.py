"""What a real device provides, whoever sells its time."""

import abc
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

from qecd._util.arrays import Floats
from qecd.execution.backends.devices import Device
from qecd.execution.chunks import Chunk
from qecd.execution.queues.base import Queue

Send: TypeAlias = Callable[[Chunk, Floats, list[str]], str]
"""Sends a chunk with its parameter values and its tags, and returns the job's id."""


class PaidDevice(Device, abc.ABC):
    """A device that takes jobs, which wait in a queue and are billed."""

    nature = "a real device"
    queue: Queue

    @abc.abstractmethod
    def sending(self, jobs: Sequence[Chunk]) -> AbstractContextManager[Send]:
        """Make ready to send these jobs."""

    def require_fit(self, jobs: Sequence[Chunk]) -> None:
        """Refuse jobs that the device or the account could not finish."""

    def cap(self, job: Chunk) -> int | None:
        """Return the most seconds for which a job may be billed."""
        return None

    def facts(self) -> dict[str, Any]:  # noqa: D102
        return super().facts() | self.queue.facts()
