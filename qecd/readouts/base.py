"""What every readout provides."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import attrs

from qecd._util.arrays import Floats, Values
from qecd._util.files import require
from qecd._util.validation import real_array, whole_number
from qecd.algebra.observable import Observable
from qecd.circuits.program import Program
from qecd.errors import InputError
from qecd.readouts.measurements import Measurements, Slots

_ROUNDS = 32  # the spread of this many gives a standard error that is itself good to 13%


@attrs.frozen(eq=False)
class Readout(abc.ABC):
    """A way to measure: which circuits to run, how to decode them, and what a file must keep.

    Attributes:
        name: What users and files call it.
        undoes_noise: Whether its estimates are right on a noisy device too.
        slots: How it shares each time's shots among shifts of the point.
    """

    name: ClassVar[str]
    undoes_noise: ClassVar[bool] = False
    slots: Slots

    @classmethod
    @abc.abstractmethod
    def for_run(cls, program: Program, shots: int | None, seed: int, *, draws_points: bool) -> Self:
        """Choose the settings for a run of a program, or refuse it with the reason."""

    @abc.abstractmethod
    def estimate(self, f: Observable, data: Measurements) -> tuple[Values, Values]:
        """Return the mean of f at each time, and its standard error."""

    def calibration_rows(self, n_times: int) -> int:
        """Return how many rows of settings must be measured at the known point, angles 0."""
        return 0

    def sound_copies(self, calibrations: Sequence[Measurements]) -> list[int]:
        """Return the copies to keep, given each one's own measurements at the known point."""
        return list(range(len(calibrations)))

    def to_json(self) -> dict[str, Any]:
        """Return this readout's fields of the run file."""
        return {
            "readout": self.name,
            "shifts": self.slots.shifts.tolist(),
            "slots": self.slots.count,
            "rounds": self.slots.rounds,
            "gains": None,
        }

    @classmethod
    def from_json(cls, fields: dict[str, Any], shape: tuple[int, ...]) -> Self:
        """Undo :meth:`to_json`, for registers of this shape."""
        return cls(cls._stored_slots(fields, len(shape)))

    @staticmethod
    def _stored_slots(fields: dict[str, Any], dimension: int) -> Slots:
        shifts = real_array("shifts", fields["shifts"])
        count, rounds = whole_number("slots", fields["slots"], least=1), fields["rounds"]
        rounds = None if rounds is None else whole_number("rounds", rounds, least=1)
        require(
            shifts.shape[1:] == (dimension,) and count % len(shifts) == count % (rounds or 1) == 0,
            "shifts, slots and rounds do not fit together",
        )
        return Slots(shifts=shifts, count=count, rounds=rounds)

    @classmethod
    def _slots_for(cls, shifts: Floats, shots: int | None, *, in_rounds: bool) -> Slots:
        """Give each shift a slot, and repeat them all in rounds if more than shots is random."""
        if shots is not None and shots < len(shifts):
            raise InputError(
                f'readout="{cls.name}" shares the shots among {len(shifts)} shifts, so shots must '
                f"be at least {len(shifts)}, got {shots}."
            )
        if not in_rounds:
            return Slots(shifts=shifts, count=len(shifts), rounds=None)
        rounds = _ROUNDS if shots is None else min(_ROUNDS, shots // len(shifts))
        return Slots(shifts=shifts, count=rounds * len(shifts), rounds=rounds)
