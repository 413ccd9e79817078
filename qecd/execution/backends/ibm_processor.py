"""What real and fake IBM devices share: the time of a shot, and the limits on a job."""

import functools
from collections import Counter
from typing import Any

from qecd.circuits.size import MEASUREMENTS, operations, timeline
from qecd.errors import InputError
from qecd.execution.backends.base import MOST_SHOTS_IN_A_JOB, USUAL_REPETITION_DELAY, Copies
from qecd.execution.backends.devices import Device
from qecd.execution.backends.runtime_options import RuntimeOptions
from qecd.execution.partition import ChunkLimits
from qecd.execution.tariff import Tariff

MOST_JOB_SECONDS = 3 * 3600
_MOST_PARAMETER_VALUES = 10**7  # about 100 MB, of the 300 MB that a job may have
_MOST_BROADCASTS = 2400
_MOST_CONTROL_INSTRUCTIONS = 26_800_000
_CONTROL_INSTRUCTIONS = {"rz": 1, "sx": 2, "x": 2} | dict.fromkeys(MEASUREMENTS, 10)
_OTHER_GATE_INSTRUCTIONS, _START_INSTRUCTIONS = 5, 50


class IBMProcessor(Device):
    """A device with IBM's timing and IBM's limits on a job."""

    def configure(self, copies: Copies, options: RuntimeOptions) -> None:  # noqa: D102
        if self._is_dynamic and (options.twirls or options.decouples):
            raise InputError(
                "IBM's Sampler neither twirls nor decouples a dynamic circuit. Use "
                'qft="unitary", or leave those sampler_options out.'
            )
        super().configure(copies, options)

    @functools.cached_property
    def tariff(self) -> Tariff:  # noqa: D102
        delay = self.options.repetition_delay
        if delay is None:
            delay = repetition_delay(self.device)
        length = timeline(self._compiled, self.chip.duration).seconds
        return Tariff(length + delay, self.options.shots_taken)

    def job_limits(self, copies: int) -> ChunkLimits:  # noqa: D102
        # IBM does not say whether each parameter set counts its broadcasts again. Assume so.
        broadcasts = copies * self._compiled.count_ops().get("if_else", 0)
        settings = min(
            _MOST_CONTROL_INSTRUCTIONS // (self._instructions * self.options.randomizations),
            _MOST_PARAMETER_VALUES // max(1, self._compiled.num_parameters),
            _MOST_BROADCASTS // broadcasts if broadcasts else MOST_SHOTS_IN_A_JOB,
        )
        seconds = MOST_JOB_SECONDS / 2  # since the time is only an estimate
        shots = min(MOST_SHOTS_IN_A_JOB, int(seconds / self.tariff.seconds_per_shot))
        return ChunkLimits(max(1, settings), max(1, shots))

    @functools.cached_property
    def _calibration_date(self) -> str | None:
        date = getattr(self.device.properties(), "last_update_date", None)
        return None if date is None else str(date.isoformat())

    @functools.cached_property
    def _instructions(self) -> int:
        """The control instructions of the busiest qubit, for one parameter set."""
        load: Counter[int] = Counter()
        for name, qubits in operations(self._compiled):
            load.update(
                dict.fromkeys(qubits, _CONTROL_INSTRUCTIONS.get(name, _OTHER_GATE_INSTRUCTIONS))
            )
        return _START_INSTRUCTIONS + max(load.values())


def repetition_delay(device: Any) -> float:
    """Return the seconds that an IBM device waits between shots."""
    return getattr(device.configuration(), "default_rep_delay", None) or USUAL_REPETITION_DELAY
