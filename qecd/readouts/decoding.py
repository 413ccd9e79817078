"""From outcomes to the mean of an observable, as ``docs/explanation/readouts.md`` derives."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from qecd._util.arrays import Booleans, Complexes, Floats, Labels, Values
from qecd._util.validation import shown
from qecd.algebra.observable import Observable, from_parts, from_series, real_parts
from qecd.algebra.series import FourierSeries
from qecd.errors import ResolutionWarning, TooLargeError
from qecd.limits import MAX_STORED_NUMBERS
from qecd.readouts.gains import GAIN_FLOOR, Gains, joint_gains
from qecd.readouts.measurements import Measurements

_SIGNIFICANCE = 5  # standard errors by which a measured gain must stand clear of zero
_NEGLIGIBLE = 1e-10
_BLOCK_NUMBERS = 2**21


def read_out(
    f: Observable, data: Measurements, gains: Sequence[Gains] | None
) -> tuple[Values, Values]:
    """Return the mean of f at each time, and its standard error."""
    if data.design.readout == "plain":
        mean, stderr = from_parts([_average(part, data) for part in real_parts(f)])
        return mean, stderr

    results, lost = [], []
    for part in real_parts(f):
        modes = part.series.wavevectors
        if gains is None:
            factors, kept = _measured_gains(modes, data)
        else:
            factors = joint_gains(gains, modes)
            kept = factors >= GAIN_FLOOR
        corrected = FourierSeries(modes[kept], part.series.coefficients[kept] / factors[kept])
        results.append(_average_series(corrected, data))
        lost.append(FourierSeries(modes[~kept], part.series.coefficients[~kept]))
    mean, stderr = from_parts(results)
    _warn_of_loss(f, lost, data, stderr)
    return mean, stderr


def _average(f: Observable, data: Measurements) -> Floats:
    """Average a real f over the measured angles, Eq. (74). Returns the mean and its error."""
    means, variances = data.slot_moments(f)
    return np.array([means.mean(axis=-1), np.sqrt(data.variance_of_average(means, variances))])


def _average_series(series: FourierSeries, data: Measurements) -> Floats:
    if not len(series.coefficients):
        return np.zeros((2, data.n_times))
    g = from_series(series, "f").real
    if not data.design.calibrates:
        return _average(g, data)

    # The estimate is Σ f_k m_k / c_k. To first order, the error of the measured c_k acts like
    # that of one more observable, with the modes -f_k m_k / c_k², measured at the known point.
    modes = series.wavevectors
    gains = _mode_means(modes, data, of_calibration=True)
    influence = -series.coefficients * _mode_means(modes, data, of_calibration=False)
    influence /= gains.mean(axis=0)
    means, variances = data.slot_moments(g)
    mean = means.mean(axis=-1)
    if data.design.rounds is not None:  # a round has the same shifts in both, so their errors add
        means = means + (influence @ gains.T).real
    elif not data.is_exact:  # only small grids have even shifts, so the block is small too
        (block,) = data.blocks(range(data.n_times, data.n_times + 1))
        variances += block.moments((influence @ np.exp(1j * (modes @ block.angles.T))).real)[1]
    return np.array([mean, np.sqrt(data.variance_of_average(means, variances))])


def _measured_gains(modes: Labels, data: Measurements) -> tuple[Values, Booleans]:
    """Return each mode's mean at the known point, where it should be 1, and whether to trust it."""
    in_reach = (np.abs(modes) < [min(size, 2**62) for size in data.shape]).all(axis=1)
    by_slot = np.zeros((len(modes), data.design.slots), dtype=complex)
    by_slot[in_reach] = _mode_means(modes[in_reach], data, of_calibration=True).T
    shots = np.array([tally.weights.sum() for tally in data.tallies[-data.design.slots :]])
    # A phasor has size 1, so its mean gives its variance.
    variances = np.maximum(0, 1 - np.abs(by_slot) ** 2) / np.maximum(shots - 1, 1)
    gains, errors = by_slot.mean(axis=1), np.sqrt(data.variance_of_average(by_slot, variances))
    is_clear = np.abs(gains) >= np.maximum(GAIN_FLOOR, _SIGNIFICANCE * errors)
    return gains, is_clear | ~modes.any(axis=1)


def _mode_means(modes: Labels, data: Measurements, *, of_calibration: bool) -> Complexes:
    """Return the mean of each exp(ik·θ): a row for each time, or for each calibration slot."""
    times, slots = data.n_times, data.design.slots
    count, share = (slots, 1.0) if of_calibration else (times, 1 / slots)
    if 2 * count * len(modes) > MAX_STORED_NUMBERS:
        raise TooLargeError(
            f"{len(modes)} modes at {times} times are too many to calibrate. Use a smoother "
            "observable, or fewer times."
        )
    means = np.zeros((count, len(modes)), dtype=complex)
    for block in data.blocks(range(times, times + 1) if of_calibration else range(times)):
        owners = block.for_each_outcome(block.slots if of_calibration else block.rows)
        entries = (share * block.shares, (owners, block.positions))
        averaging = csr_array(entries, shape=(count, len(block.angles)))
        pieces = np.array_split(modes, 1 + len(modes) * len(block.angles) // _BLOCK_NUMBERS)
        means += np.hstack([averaging @ np.exp(1j * (block.angles @ part.T)) for part in pieces])
    return means


def _warn_of_loss(
    f: Observable, lost: list[FourierSeries], data: Measurements, stderr: Values
) -> None:
    size = math.hypot(*(np.abs(part.coefficients).sum() for part in lost))
    noise = np.nan_to_num(np.abs(stderr).min())
    harmless = max(_NEGLIGIBLE * np.abs(f.series.coefficients).max(), noise / 100)
    if size <= harmless:
        return
    sizes = np.abs(np.concatenate([part.coefficients for part in lost]))
    rising = np.argsort(sizes)
    that_matter = rising[sizes[rising].cumsum() > harmless]
    highest = np.abs(np.concatenate([part.wavevectors for part in lost]))[that_matter].max(axis=0)
    widths = [size.bit_length() - 1 for size in data.shape]
    needed = [int(k).bit_length() + 1 for k in highest]  # |k| < N/2
    qubits = ",".join(map(str, np.maximum(needed, widths)))
    if any(need > width for need, width in zip(needed, widths, strict=True)):
        cause, remedy = "the registers are too small to resolve", f"They need {qubits} qubits."
    else:
        cause = (
            "noise has wiped out" if data.design.calibrates else "the preparation damps too much"
        )
        cure = "more shots, a quieter device" if data.design.calibrates else "more qubits"
        remedy = f'They fit in {qubits} qubits, but need {cure}, or preparation="hadamard".'
    warnings.warn(
        f"The estimate of {shown(f.name)} may be off by {size:.2g}. It leaves out modes, up to "
        f"wavenumber {highest.max()}, that {cause}. {remedy}",
        ResolutionWarning,
        stacklevel=4,
    )
