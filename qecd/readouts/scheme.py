"""What a way of measuring provides, and the paper's own, whose counts any readout can read."""

import abc
import math
from collections.abc import Iterable, Sequence
from typing import ClassVar, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Complexes, Floats, Values
from qecd._util.formats import Json, pack_floats, require, unpack_floats
from qecd._util.messages import warn_user
from qecd._util.transforms import sums_at_frequencies
from qecd._util.validation import whole_number
from qecd.algebra.observable import Observable, from_parts, real_parts
from qecd.circuits.program import Program
from qecd.circuits.synthesis import is_flat
from qecd.errors import InputError, ResolutionWarning
from qecd.limits import MAX_EXACT_PREPARATION_QUBITS
from qecd.readouts.measurements import Measurements, Slots, root_sum_of_squares
from qecd.readouts.peak import PeakReadout
from qecd.readouts.readout import (
    FINEST_GRID,
    AbsentReadout,
    PlainReadout,
    Readout,
    answers,
    doubt_of,
    samples_of,
)
from qecd.registers.angles import wrapped
from qecd.registers.labels import Indices
from qecd.registers.register_state import RegisterState

READOUTS: dict[str, type[Readout]] = {"plain": PlainReadout, "peak": PeakReadout}
"""Our readouts of plain counts."""

_ROUNDS = 32  # the spread of this many gives a standard error that is itself good to 13%


@attrs.frozen(eq=False)
class Scheme(abc.ABC):
    """A way to measure: which circuits to run, how to decode them, and what a file must keep.

    Attributes:
        name: What users and files call it.
        uses_modes: Whether it works on the Fourier modes of an observable.
        slots: How it shares each time's shots among shifts of the point.
    """

    name: ClassVar[str]
    uses_modes: ClassVar[bool] = False
    slots: Slots

    @classmethod
    @abc.abstractmethod
    def for_run(cls, program: Program, shots: int | None, seed: int, *, draws_points: bool) -> Self:
        """Choose the settings for a run of a program, or refuse it with the reason."""

    @abc.abstractmethod
    def estimate(self, f: Observable, data: Measurements, *, from_measure: bool) -> Values:
        """Return three rows: the mean of f at each time, its standard error, and f's spread."""

    def distributions(self, f: Observable, data: Measurements) -> Iterable[tuple[Floats, Floats]]:
        """Return, for each time, the values that a real f takes and the share of each."""
        measured = map(data.distribution, range(data.n_times))
        return ((f.at(angles), shares) for angles, shares in measured)

    @property
    def undoes_noise(self) -> bool:
        """Whether its estimates are right, within their errors, on a noisy device too."""
        return False

    @property
    def shots_per_point(self) -> int | None:
        """If it can read only points, the fewest shots that each should have."""
        return None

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
class PeakShape:
    """The chance |Σ_a w_a exp(i j(a) θ − i a θ_b)|² / N of the outcome θ_b, from the point θ.

    Attributes:
        size: The number N of outcomes.
        skipped: How many indices j are left out half-way through the register; the paper's skip 0.
        magnitudes: The w_a, or ``None`` if they are flat.
    """

    size: int
    skipped: int
    magnitudes: Floats | None

    def __call__(self, outcome: ArrayLike, angle: ArrayLike) -> Floats:
        """Return that chance. The two angles are broadcast against each other."""
        lower, upper = self._halves(wrapped(np.subtract(angle, outcome)))
        whole = lower + upper * np.exp(1j * self.skipped * np.asarray(angle))
        return np.asarray(np.abs(whole) ** 2 / self.size)

    def to_json(self) -> Json:
        """Return its part of a file."""
        magnitudes = None if self.magnitudes is None else pack_floats(self.magnitudes)
        return {"skipped": self.skipped, "magnitudes": magnitudes}

    @classmethod
    def from_json(cls, stored: Json, size: int) -> Self:
        """Undo :meth:`to_json`."""
        magnitudes = stored["magnitudes"]
        if magnitudes is not None:
            magnitudes = unpack_floats("peaks", magnitudes)
            is_state = len(magnitudes) == size and np.isclose(magnitudes @ magnitudes, 1)
            require(is_state, "its peaks do not fit its qubits")
        return cls(size, whole_number("skipped", stored["skipped"], least=0), magnitudes)

    def _halves(self, gaps: Floats) -> Complexes:
        """Return Σ w_a exp(i a gap) over each half of the register, but for a common phase."""
        half = self.size // 2
        if self.magnitudes is None:
            turns = gaps / math.tau
            dirichlet = np.sinc(half * turns) / np.sinc(turns) * half / math.sqrt(self.size)
            return np.array([dirichlet, dirichlet * np.exp(1j * half * gaps)])
        columns = np.zeros((self.size + 1, 2))
        columns[:half, 0], columns[half:-1, 1] = np.split(self.magnitudes, 2)
        return sums_at_frequencies(columns, -gaps.ravel()).T.reshape(2, *gaps.shape)


def _peak_shapes(program: Program) -> tuple[PeakShape | None, ...]:
    """Return that of each register, where the program's own indices and state give it."""
    if program.state.is_joined or not program.ends_in_plain_qft:
        return (None,) * len(program.computer.shape)
    return tuple(map(_peak_shape, program.index_sets, program.state.registers))


def _peak_shape(indices: Indices, state: RegisterState) -> PeakShape | None:
    size, half = indices.size, indices.size // 2
    is_dense = size <= 2**MAX_EXACT_PREPARATION_QUBITS
    rises_by_one = indices.is_regular and indices[1] - indices[0] == 1
    if size > FINEST_GRID or not (is_dense or rises_by_one):  # breaks() would list every index
        return None
    skipped = indices[half] - indices[half - 1] - 1
    if skipped < 0 or indices.breaks() not in ([], [half]):
        return None
    if is_flat(state):
        return PeakShape(size, skipped, None)
    if not is_dense:
        return None
    return PeakShape(size, skipped, np.sqrt(state.normalized().probabilities()))


@attrs.frozen(eq=False)
class PlainScheme(Scheme):
    """The point is never shifted, so any :class:`Readout` can read the counts.

    Attributes:
        likelihoods: What a readout may know of each register's outcomes.
        readout: The one that reads them.
    """

    likelihoods: tuple[PeakShape | None, ...]
    readout: Readout = attrs.Factory(PlainReadout)

    name = "plain"

    @classmethod
    def for_run(cls, program: Program, shots: int | None, seed: int, *, draws_points: bool) -> Self:
        """Leave the point where it is."""
        no_shift = np.zeros((1, len(program.computer.shape)))
        return cls(cls._slots_for(no_shift, shots, in_rounds=draws_points), _peak_shapes(program))

    def estimate(self, f: Observable, data: Measurements, *, from_measure: bool) -> Values:  # noqa: D102
        return from_parts([self._mixed(*self._by_point(part, data)) for part in real_parts(f)])

    def distributions(self, f: Observable, data: Measurements) -> Iterable[tuple[Floats, Floats]]:
        """Where the readout reads points, take its estimates at those in place of the outcomes."""
        if self.shots_per_point is None:
            return super().distributions(f, data)
        return [(values, self.slots.weights) for values in self._by_point(f, data)[0]]

    @property
    def undoes_noise(self) -> bool:  # noqa: D102
        return self.readout.covers_bias

    @property
    def shots_per_point(self) -> int | None:  # noqa: D102
        return self.readout.shots_per_point

    @property
    def is_linear(self) -> bool:  # noqa: D102
        return type(self.readout) is PlainReadout

    def display_name(self) -> str:  # noqa: D102
        return name_of(self.readout)

    def read_by(self, readout: Readout) -> Self:  # noqa: D102
        return attrs.evolve(self, readout=readout)

    def to_json(self) -> Json:  # noqa: D102
        is_ours = type(self.readout) in READOUTS.values()
        fields = super().to_json() | {"readout" if is_ours else "own_readout": self.display_name()}
        if any(self.likelihoods):
            fields["peaks"] = [peak and peak.to_json() for peak in self.likelihoods]
        return fields

    @classmethod
    def from_json(cls, fields: Json, shape: tuple[int, ...]) -> Self:  # noqa: D102
        peaks = zip(fields.get("peaks", [None] * len(shape)), shape, strict=True)
        likelihoods = tuple(None if p is None else PeakShape.from_json(p, n) for p, n in peaks)
        readout = READOUTS[fields["readout"]]()
        if "own_readout" in fields:
            readout = AbsentReadout(str(fields["own_readout"]))
        return cls(Slots.from_json(fields, len(shape)), likelihoods, readout)

    def _by_point(self, f: Observable, data: Measurements) -> Floats:
        """Return the readout's three answers for a real f, by time and by point."""
        table, doubts = np.zeros((3, data.n_times, len(self.slots.weights))), {}
        for row, point, sample in samples_of(data, f, self.likelihoods):
            table[:, row, point] = answers(self.readout, f, sample)
            if self.slots.weights[point] and (doubt := doubt_of(self.readout, sample)):
                doubts[row] = doubt
        if doubts:
            warn_user(
                f"The {self.display_name()} readout cannot vouch for {len(doubts):,} of "
                f"{data.n_times:,} time(s). At times[{min(doubts)}], {doubts[min(doubts)]}.",
                ResolutionWarning,
            )
        return table

    def _mixed(self, means: Floats, errors: Floats, spreads: Floats) -> Floats:
        """Weigh the points' answers, which lie along a last axis."""
        weights = self.slots.weights
        mean = means @ weights
        spread = root_sum_of_squares(np.hypot(spreads, means - mean[:, None]) * np.sqrt(weights))
        return np.array([mean, root_sum_of_squares(errors * weights), spread])


def name_of(readout: Readout) -> str:
    """Return what messages and files call a readout."""
    if isinstance(readout, AbsentReadout):
        return readout.name
    names = {kind: name for name, kind in READOUTS.items()}
    return names.get(type(readout), type(readout).__name__)
