"""What a way of measuring provides, and the paper's own, which needs no more."""

import abc
from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
import numpy as np

from qecd._util.arrays import Floats, Values
from qecd._util.formats import Json
from qecd.algebra.observable import Observable, from_parts, real_parts
from qecd.circuits.program import Program
from qecd.errors import InputError
from qecd.readouts.measurements import Measurements, Slots
from qecd.readouts.readout import AbsentReadout, PlainReadout, Readout, name_of, read

_ROUNDS = 32  # the spread of this many gives a standard error that is itself good to 13%


@attrs.frozen(eq=False)
class Scheme(abc.ABC):
    """A way to measure: which circuits to run, how to decode them, and what a file must keep.

    Attributes:
        name: What users and files call it.
        undoes_noise: Whether its estimates are right on a noisy device too.
        uses_modes: Whether it works on the Fourier modes of an observable.
        slots: How it shares each time's shots among shifts of the point.
    """

    name: ClassVar[str]
    undoes_noise: ClassVar[bool] = False
    uses_modes: ClassVar[bool] = False
    slots: Slots

    @classmethod
    @abc.abstractmethod
    def for_run(cls, program: Program, shots: int | None, seed: int, *, draws_points: bool) -> Self:
        """Choose the settings for a run of a program, or refuse it with the reason."""

    @abc.abstractmethod
    def estimate(self, f: Observable, data: Measurements, *, from_measure: bool) -> Values:
        """Return three rows: the mean of f at each time, its standard error, and f's spread."""

    @property
    def is_linear(self) -> bool:
        """Whether its estimate is known to be the same if the points of a mixture are pooled."""
        return True

    def display_name(self) -> str:
        """Return what messages call its readout."""
        return self.name

    def read_by(self, readout: Readout) -> "Scheme":
        """Return the scheme that has this readout decode the same shots."""
        raise InputError(
            f"The {name_of(readout)} readout reads plain counts, but a {self.name} run "
            'shifts its point from shot to shot. Leave readout out, or run with readout="plain".'
        )

    def calibration_rows(self, n_times: int) -> int:
        """Return how many rows of settings must be measured at the known point, angles 0."""
        return 0

    def sound_copies(self, calibrations: Sequence[Measurements]) -> list[int]:
        """Return the copies to keep, given each one's own measurements at the known point."""
        return list(range(len(calibrations)))

    def to_json(self) -> Json:
        """Return this readout's fields of the run file."""
        return {"readout": self.name, **self.slots.to_json(), "gains": None}

    @classmethod
    def from_json(cls, fields: Json, shape: tuple[int, ...]) -> Self:
        """Undo :meth:`to_json`, for registers of this shape."""
        return cls(Slots.from_json(fields, len(shape)))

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


@attrs.frozen(eq=False)
class PlainScheme(Scheme):
    """The point is never shifted, so any :class:`Readout` can read the counts."""

    readout: Readout = attrs.Factory(PlainReadout)

    name = "plain"

    @classmethod
    def for_run(cls, program: Program, shots: int | None, seed: int, *, draws_points: bool) -> Self:
        """Leave the point where it is."""
        no_shift = np.zeros((1, len(program.computer.shape)))
        return cls(cls._slots_for(no_shift, shots, in_rounds=draws_points))

    def estimate(self, f: Observable, data: Measurements, *, from_measure: bool) -> Values:  # noqa: D102
        return from_parts([read(self.readout, part, data) for part in real_parts(f)])

    @property
    def is_linear(self) -> bool:  # noqa: D102
        return type(self.readout) is PlainReadout

    def display_name(self) -> str:  # noqa: D102
        return name_of(self.readout)

    def read_by(self, readout: Readout) -> Self:  # noqa: D102
        return attrs.evolve(self, readout=readout)

    def to_json(self) -> Json:  # noqa: D102
        is_own = type(self.readout) is not PlainReadout
        return super().to_json() | ({"own_readout": self.display_name()} if is_own else {})

    @classmethod
    def from_json(cls, fields: Json, shape: tuple[int, ...]) -> Self:  # noqa: D102
        scheme = super().from_json(fields, shape)
        if "own_readout" not in fields:
            return scheme
        return scheme.read_by(AbsentReadout(str(fields["own_readout"])))
