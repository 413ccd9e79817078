"""The readout that measures each mode's gain, and so also undoes a device's noise."""

import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np
from scipy.sparse import csr_array

from qecd._util.arrays import Booleans, Complexes, Floats, Labels, Values
from qecd.algebra.observable import from_series
from qecd.algebra.series import FourierSeries
from qecd.circuits.program import Program
from qecd.errors import TooLargeError
from qecd.execution.partition import stream
from qecd.limits import MAX_STORED_NUMBERS
from qecd.readouts.measurements import Measurements
from qecd.readouts.modes import GAIN_FLOOR, ModeScheme, even_shifts

_MOST_PAIRED_AXES = 3
_MOST_EVEN_SHIFTS = 64
_MOST_EVEN_SHIFTS_WITHOUT_NOISE = 512
_SHIFT_STREAM = 0
_SIGNIFICANCE = 5  # standard errors by which a measured gain must stand clear of zero
_CLEARLY = 3  # standard errors, so that chance picks no copies
_BATCH_NUMBERS = 2**21


@attrs.frozen(eq=False)
class CalibratedScheme(ModeScheme):
    """Averaging over shifts leaves one factor on each mode, which a known point then shows."""

    name, undoes_noise = "calibrated", True
    _cause_of_loss, _cure = "noise has wiped out", "more shots, a quieter device"

    @classmethod
    def for_run(cls, program: Program, shots: int | None, seed: int, *, draws_points: bool) -> Self:
        """Use even shifts if few of them average exactly, and random ones otherwise."""
        if (even := _exact_shifts(program, shots)) is not None:
            return cls(cls._slots_for(even, shots, in_rounds=draws_points))
        dimension = len(program.computer.shape)
        if dimension <= _MOST_PAIRED_AXES:
            partners = even_shifts([2] * dimension)
        else:
            partners = np.outer([0, 0.5], np.ones(dimension))
        slots = cls._slots_for(partners, shots, in_rounds=True)
        # Below half a turn and on a grid of 2**-53, so that adding half a turn rounds nothing.
        size = (slots.count // len(partners), 1, dimension)
        offsets = stream(seed, _SHIFT_STREAM).integers(2**52, size=size) / 2**53
        return cls(attrs.evolve(slots, shifts=(offsets + partners).reshape(-1, dimension)))

    def calibration_rows(self, n_times: int) -> int:
        """Return √T, which balances the calibration's error against that of T times."""
        return math.ceil(math.sqrt(n_times))

    def sound_copies(self, calibrations: Sequence[Measurements]) -> list[int]:
        """Leave out the copies on which an angle's first mode has clearly under half the best gain.

        Pooling weighs each copy's calibrated estimate by its gain, and a copy with under half the
        gain of the others adds more error than it takes away.
        """
        modes = np.eye(len(calibrations[0].shape), dtype=np.int64)
        gains, errors = zip(*(_measured_gains(modes, data) for data in calibrations), strict=True)
        margins = _CLEARLY * np.nan_to_num(errors, nan=1.0)
        best = np.max(np.real(gains) - margins, axis=0)
        is_sound = ((best <= 0) | (np.real(gains) + margins >= best / 2)).all(axis=1)
        return np.flatnonzero(is_sound).tolist() or super().sound_copies(calibrations)

    def _gains(self, modes: Labels, data: Measurements) -> tuple[Values, Booleans]:
        gains, errors = _measured_gains(modes, data)
        is_clear = np.abs(gains) >= np.maximum(GAIN_FLOOR, _SIGNIFICANCE * errors)
        return gains, is_clear | ~modes.any(axis=1)

    def _average(self, series: FourierSeries, data: Measurements) -> Floats:
        # The estimate is Σ f_k m_k / c_k. To first order, the error of the measured c_k acts like
        # that of one more observable, with the modes -f_k m_k / c_k², measured at the known point.
        modes = series.wavevectors
        gains = _mode_means(modes, data, of_calibration=True)
        influence = -series.coefficients * _mode_means(modes, data, of_calibration=False)
        influence /= self.slots.shares @ gains
        means, errors = data.slot_moments(from_series(series, "f").real)
        mean = means @ self.slots.shares
        if self.slots.rounds is not None:  # a round has the same shifts in both, so errors add
            means = means + (influence @ gains.T).real
        elif not data.is_exact:  # only small grids have even shifts, so the batch is small too
            (batch,) = data.batches(range(data.n_times, data.n_times + 1))
            values = (influence @ np.exp(1j * (modes @ batch.angles.T))).real
            errors = np.hypot(errors, batch.moments(values).errors)
        return np.array([mean, data.error_of_average(means, errors)])


def _exact_shifts(program: Program, shots: int | None) -> Floats | None:
    """Return enough even shifts to average exactly, or ``None`` if they would be too many."""
    most = _MOST_EVEN_SHIFTS_WITHOUT_NOISE if shots is None else min(_MOST_EVEN_SHIFTS, shots // 2)
    if math.prod(program.computer.shape) > most:
        return None
    # An outcome's probability has harmonics up to the span of the indices, and |k| < N.
    needed = [int(np.ptp(np.asarray(j))) + j.size for j in program.index_sets]
    counts = [2 ** (count - 1).bit_length() for count in needed]
    return even_shifts(counts) if math.prod(counts) <= most else None


def _measured_gains(modes: Labels, data: Measurements) -> tuple[Complexes, Floats]:
    """Return each mode's mean at the known point, where it should be 1, and its error."""
    in_reach = (np.abs(modes) < [min(size, 2**62) for size in data.shape]).all(axis=1)
    by_slot = np.zeros((len(modes), data.slots.count), dtype=complex)
    by_slot[in_reach] = _mode_means(modes[in_reach], data, of_calibration=True).T
    shots = np.array([counts.weights.sum() for counts in data.all_counts[-data.slots.count :]])
    # A phasor has size 1, so its mean gives its variance.
    variances = np.maximum(0, 1 - np.abs(by_slot) ** 2) / np.maximum(shots - 1, 1)
    errors = data.error_of_average(by_slot, np.sqrt(variances))
    return np.asarray(by_slot @ data.slots.shares), errors


def _mode_means(modes: Labels, data: Measurements, *, of_calibration: bool) -> Complexes:
    """Return the mean of each exp(ik·θ): a row for each time, or for each calibration slot."""
    times = data.n_times
    count = data.slots.count if of_calibration else times
    if 2 * count * len(modes) > MAX_STORED_NUMBERS:
        raise TooLargeError(
            f"{len(modes)} modes at {times} times are too many to calibrate. Use a smoother "
            "observable, or fewer times."
        )
    means = np.zeros((count, len(modes)), dtype=complex)
    for batch in data.batches(range(times, times + 1) if of_calibration else range(times)):
        owners = batch.for_each_outcome(batch.slots if of_calibration else batch.rows)
        share = 1.0 if of_calibration else batch.for_each_outcome(data.slots.shares[batch.slots])
        entries = (share * batch.shares, (owners, batch.positions))
        averaging = csr_array(entries, shape=(count, len(batch.angles)))
        pieces = np.array_split(modes, 1 + len(modes) * len(batch.angles) // _BATCH_NUMBERS)
        means += np.hstack([averaging @ np.exp(1j * (batch.angles @ part.T)) for part in pieces])
    return means
