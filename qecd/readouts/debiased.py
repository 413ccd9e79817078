"""The readout that removes the bias of the plain one, where there is no noise."""

import itertools
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels, Values
from qecd._util.formats import Json, require
from qecd._util.messages import warn_user
from qecd._util.validation import real_number, real_vector, shown, whole_number
from qecd.algebra.observable import Observable
from qecd.circuits.program import Program
from qecd.circuits.synthesis import is_flat
from qecd.errors import InputError, TooLargeError
from qecd.limits import EXACT_TOLERANCE, MAX_VECTOR_QUBITS
from qecd.readouts.measurements import Measurements, Slots
from qecd.readouts.modes import GAIN_FLOOR, ModeScheme, even_shifts
from qecd.registers.labels import Indices
from qecd.registers.register_state import RegisterState

_MOST_TABULATED = 2**18
_MOST_DIMENSIONS = 12


@attrs.frozen
class Gains:
    """The factors r_k by which one register damps each mode.

    Attributes:
        runs: The lengths of the stretches over which the index rises by one a position.
        table: r_k for k = 0, 1, …, or ``None`` if the magnitudes are flat.
    """

    runs: tuple[int, ...]
    table: tuple[float, ...] | None

    def at(self, wavenumbers: Labels) -> Floats:
        """Return r_k, or 0 where k is too high for half a turn to cancel the extra terms."""
        k = np.abs(wavenumbers)
        if self.table is not None:
            return np.asarray(np.append(self.table, 0)[np.minimum(k, len(self.table))])
        in_reach = k < min(*self.runs, 2**62)
        return np.where(in_reach, 1 - k * (len(self.runs) / sum(self.runs)), 0)


@attrs.frozen(eq=False)
class DebiasedScheme(ModeScheme):
    """Half the shots start half a turn away, which cancels all but a known factor on each mode.

    Attributes:
        registers: The factors of each register.
        qft_distance: How far the circuit's QFT may be from the exact one, which the factors assume.
    """

    registers: tuple[Gains, ...]
    qft_distance: float = 0.0

    name = "debiased"
    _cause_of_loss, _cure = "the preparation damps too much", "more qubits"

    @classmethod
    def for_run(cls, program: Program, shots: int | None, seed: int, *, draws_points: bool) -> Self:
        """Shift each angle by 0 and by half a turn, in all combinations."""
        dimension = len(program.computer.shape)
        if dimension > _MOST_DIMENSIONS:
            raise TooLargeError(
                f'readout="debiased" needs 2**d shifts, and serves up to d = {_MOST_DIMENSIONS}. '
                'Use readout="calibrated".'
            )
        slots = cls._slots_for(even_shifts([2] * dimension), shots, in_rounds=draws_points)
        return cls(slots, gains_of(program), program.qft_distance or 0.0)

    def estimate(self, f: Observable, data: Measurements, *, from_measure: bool) -> Values:  # noqa: D102
        if self.qft_distance > EXACT_TOLERANCE:
            self._warn_of_approximate_qft(f, data)
        return super().estimate(f, data, from_measure=from_measure)

    def to_json(self) -> Json:  # noqa: D102
        fields = super().to_json() | {"gains": list(map(attrs.asdict, self.registers))}
        return fields | ({"qft_distance": self.qft_distance} if self.qft_distance else {})

    @classmethod
    def from_json(cls, fields: Json, shape: tuple[int, ...]) -> Self:  # noqa: D102
        registers = []
        for stored, size in zip(fields["gains"], shape, strict=True):
            runs = tuple(whole_number("runs", run, least=1) for run in stored["runs"])
            require(sum(runs) == size, "runs must add up to the register's size")
            table = (
                None if stored["table"] is None else tuple(real_vector("table", stored["table"]))
            )
            registers.append(Gains(runs, table))
        distance = real_number("qft_distance", fields.get("qft_distance", 0))
        return cls(Slots.from_json(fields, len(shape)), tuple(registers), distance)

    def _gains(self, modes: Labels, data: Measurements) -> tuple[Values, Booleans]:
        gains = joint_gains(self.registers, modes)
        return gains, gains >= GAIN_FLOOR

    def _warn_of_approximate_qft(self, f: Observable, data: Measurements) -> None:
        modes, sizes = f.series.wavevectors, np.abs(f.series.coefficients)
        gains, kept = self._gains(modes, data)
        kept &= modes.any(axis=1)
        # Each mode's mean is off by at most twice the distance, before it is divided by its gain.
        if bound := 2 * self.qft_distance * (sizes[kept] / gains[kept]).sum():
            warn_user(
                f"The estimate of {shown(f.name)} may be off by up to {bound:.2g}, since the "
                "debiased readout assumes the exact QFT and this run's was approximate. "
                'readout="calibrated" measures what the gates do, and has no such bias.'
            )


def joint_gains(registers: Sequence[Gains], modes: Labels) -> Floats:
    """Return the product of the registers' gains, for each row of wavenumbers."""
    factors = [gains.at(k) for gains, k in zip(registers, modes.T, strict=True)]
    return np.asarray(np.prod(factors, axis=0))


def gains_of(program: Program) -> tuple[Gains, ...]:
    """Work out each register's gains from the program's own indices and magnitudes."""
    ends_in_a_qft = program.ends_in_plain_qft or program.qft_distance is not None
    if program.state.is_joined or not ends_in_a_qft:
        raise InputError(
            'readout="debiased" needs separate registers, and the built-in QFT or an approximate '
            'one. Use readout="calibrated", which measures what this chain does.'
        )
    return tuple(map(_register_gains, program.index_sets, program.state.registers))


def _register_gains(indices: Indices, state: RegisterState) -> Gains:
    edges = [0, *indices.breaks(), indices.size]
    # A pair that straddles an edge has the frequency k + jump - 1, where it should have k.
    jumps = [indices[edge % indices.size] - indices[edge - 1] for edge in edges[1:]]
    if any(jump % 2 for jump in jumps):
        raise InputError(
            f'readout="debiased" cannot serve the index set {indices!r}: its unwanted terms differ '
            "from the wanted ones by an even frequency, so half a turn does not cancel them. Use "
            'readout="calibrated".'
        )
    runs = tuple(stop - start for start, stop in itertools.pairwise(edges))
    if is_flat(state):
        return Gains(runs, None)
    if indices.size > 2**MAX_VECTOR_QUBITS:
        raise TooLargeError(
            f'On more than {MAX_VECTOR_QUBITS} qubits a register, use preparation="hadamard".'
        )
    magnitudes, reach = np.sqrt(state.probabilities()), min(*runs, _MOST_TABULATED)
    table = sum(_autocorrelation(run)[:reach] for run in np.split(magnitudes, edges[1:-1]))
    return Gains(runs, tuple(np.asarray(table).tolist()))


def _autocorrelation(values: Floats) -> Floats:
    return np.fft.irfft(np.abs(np.fft.rfft(values, 2 * len(values))) ** 2)
