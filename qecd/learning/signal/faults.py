"""Name what a torus cannot follow: a trend, a decay, a drifting frequency, a change of clock.

Each is a rival model of one band of the spectrum, with a parameter or two more than steady lines
have. It is named when it explains far more than it leaves in that band.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from qecd._util.arrays import Booleans, Complexes, Floats, Labels
from qecd.learning.signal.harmonic_fit import HarmonicFit, waves
from qecd.learning.signal.record import Record, sample_of
from qecd.learning.signal.settings import SETTINGS

TREND, DECAY, DRIFT, CLOCK = "trend", "decay", "drift", "clock"


class Fault(NamedTuple):
    """One way in which a column is not quasiperiodic, in the units of its record.

    Attributes:
        kind: One of the four above.
        size: The slope, the rate of decay, or the frequency's relative rate of change.
        frequency: That of the line in which it shows.
        time: When the clock changes.
    """

    kind: str
    size: float = 0.0
    frequency: float = 0.0
    time: float = 0.0


# Takes the parameters of a change. Returns the times at which the lines run, and their envelope.
Change: TypeAlias = Callable[[Floats], tuple[Floats, Floats | float]]


class _Rival(NamedTuple):
    frequencies: Floats
    parameters: Floats
    residual: Floats
    phases: Floats  # of the first line

    @property
    def square(self) -> float:
        return float(self.residual @ self.residual)


def faults_of(
    lines: HarmonicFit, error: float, summers: Sequence[Booleans], suspects: int
) -> list[Fault]:
    """Return the faults of a fit to one column, at most one of each kind.

    Args:
        lines: The fit.
        error: Its RMS error in validation.
        summers: For each rule of summer time that may apply, the rows that lie in it.
        suspects: How many lines to look at, the strongest first.
    """
    found = {fault.kind: fault for fault in _trends(lines, error)}
    frequencies, bin_ = np.abs(lines.frequencies), lines.record.resolution
    is_left = (frequencies > SETTINGS.fault_band * bin_) & (lines.sizes > SETTINGS.fault_size)
    for _ in range(suspects):
        if not is_left.any():
            break
        frequency = frequencies[is_left][lines.sizes[is_left].argmax()]
        is_left &= np.abs(frequencies - frequency) > SETTINGS.fault_band * bin_
        if faults := _faults_of_line(lines, frequency, error, summers):
            return [*found.values(), *faults]
    return list(found.values())


def _is_named(explained: float, left: float, rows: int, error: float, replaced: int) -> bool:
    """Judge a fault that stands in for some of the fit's lines.

    One that the torus forecast well may be a slow beat, so it must do the work of many lines.
    """
    size = math.sqrt(max(explained, 0) / rows)
    if size < SETTINGS.fault_size:
        return False
    if size < SETTINGS.fault_forecast * error:
        return explained > SETTINGS.fault_ratio * left
    return replaced > 3 and explained > SETTINGS.clear_fault_ratio * left


def _less(design: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return what least squares leaves of the values, and the coefficients."""
    coefficients = np.linalg.lstsq(design, values)[0]
    return np.asarray(values - design @ coefficients), np.asarray(coefficients)


def _power_near(times: Floats, phases: Floats, residual: Floats, bins: Labels) -> float:
    """Return the sum of squares of a residual within some bins of a wave.

    It is at least what the rest would put there, if that were white noise.
    """
    angles = phases[:, None] + np.outer(times, bins * math.tau / np.ptp(times))
    rest = _less(np.hstack([np.cos(angles), np.sin(angles)]), residual)[0]
    noise = rest @ rest / max(len(rest) - 2 * len(bins), 1)
    return max(float(residual @ residual - rest @ rest), float(len(bins) * noise))


def _trends(lines: HarmonicFit, error: float) -> Iterator[Fault]:
    """Try a straight line in place of the slow lines, and beside them."""
    is_slow = np.abs(lines.frequencies) < SETTINGS.slow * lines.record.resolution
    rows = sample_of(len(lines.record))
    times, values = lines.record.times[rows], lines.part(is_slow)[rows, 0]
    slow = lines.frequencies[is_slow][np.argsort(-lines.sizes[is_slow])]
    for count in sorted({0, min(1, len(slow)), len(slow)}):
        steady = waves(times, slow[:count])
        before = _less(steady, values)[0]
        after, coefficients = _less(np.column_stack([steady, times]), values)
        left = _power_near(times, 0 * times, after, np.arange(1, SETTINGS.slow + 2 * count + 1))
        explained = float(before @ before - after @ after)
        if _is_named(explained, left, len(times), error, len(slow) - count):
            yield Fault(TREND, coefficients[-1])
            return


def _faults_of_line(
    lines: HarmonicFit, frequency: float, error: float, summers: Sequence[Booleans]
) -> list[Fault]:
    """Try each change on a line alone, with its strongest neighbours, and on a far wider band."""
    rows, frequencies = sample_of(len(lines.record)), np.abs(lines.frequencies)
    times, summers = lines.record.times[rows], [summer[rows] for summer in summers]
    bins = np.abs(frequencies - frequency) / lines.record.resolution
    is_near = bins <= SETTINGS.fault_band
    near = frequencies[is_near][np.argsort(-lines.sizes[is_near])]
    # Rows that a new clock moves off their grid let a line's mirror image take up the change.
    mirror = math.tau / np.median(np.diff(np.unique(lines.record.times))) - frequency
    bins = np.minimum(bins, np.abs(frequencies - mirror) / lines.record.resolution)
    trials = [(SETTINGS.fault_band, near[:count]) for count in range(1, min(len(near), 3) + 1)]
    for width, start in [*trials, (SETTINGS.widest_sweep, near[:1])]:
        values = lines.part(bins <= width)[rows, 0]
        steady = _fitted(values, lambda _: (times, 1.0), start, [])
        band = np.arange(-SETTINGS.fault_band - len(start) + 1, SETTINGS.fault_band + len(start))
        unsteady = _power_near(times, steady.phases, steady.residual, band)
        noise = (steady.square - unsteady) / len(times)
        if unsteady < max(SETTINGS.fault_size**2 * len(times), 3 * len(band) * noise):
            return []
        for rival, faults in _rivals(times, values, steady, summers):
            if not _stays_in_band(rival, faults, frequency, lines.record):
                continue
            left = _power_near(times, rival.phases, rival.residual, band)
            replaced = int(np.sum(bins <= width)) - len(start)
            if _is_named(steady.square - rival.square, left, len(times), error, replaced):
                return faults
    return []


def _stays_in_band(rival: _Rival, faults: list[Fault], frequency: float, record: Record) -> bool:
    """Tell whether a rival is still the same line. One that folds over could mimic any pattern."""
    sweep = sum(fault.size for fault in faults if fault.kind == DRIFT) * frequency
    lowest, highest = sorted(rival.frequencies[0] + np.array([-sweep, sweep]) / 2)
    slack = SETTINGS.fault_band * record.resolution
    return bool(
        0 < lowest < frequency + slack
        and frequency - slack < highest < record.highest + record.resolution / 2
    )


def _rivals(
    times: Floats, values: Floats, steady: _Rival, summers: Sequence[Booleans]
) -> Iterator[tuple[_Rival, list[Fault]]]:
    """Give the best model that has one fault, and then the one that both decays and drifts."""
    start, first = steady.frequencies, steady.frequencies[0]
    turning = values * np.exp(-1j * first * times)  # the line's complex envelope, with ripple

    def changing(decay: float, sweep: float) -> tuple[Floats, Floats]:
        return times + sweep * times**2 / (2 * first), np.exp(-np.clip(decay, -100, 100) * times)

    def jumping(is_after: Booleans, shift: float, jump: float) -> tuple[_Rival, list[Fault]]:
        rival = _fitted(
            values, lambda p: (times + p[0] * is_after / first, 1), start + shift, [jump]
        )
        return rival, [Fault(CLOCK, time=times[(is_after != is_after[0]).argmax()])]

    def decay(rival: _Rival) -> Fault:
        return Fault(DECAY, rival.parameters[0], rival.frequencies[0])

    def drift(rival: _Rival) -> Fault:
        return Fault(DRIFT, rival.parameters[-1] / first, rival.frequencies[0])

    shift, sweep = _likely_sweep(times, turning)
    decaying = _fitted(values, lambda p: changing(p[0], 0), start, [0.0])
    drifting = _fitted(values, lambda p: changing(0, p[0]), start + shift, [sweep])
    rivals = [(decaying, [decay(decaying)]), (drifting, [drift(drifting)])]
    rivals += [jumping(*_likely_jump(times, turning)), *(jumping(rows, 0, 0) for rows in summers)]
    yield min(rivals, key=lambda pair: pair[0].square)

    guess = [*decaying.parameters, *drifting.parameters]
    both = _fitted(values, lambda p: changing(*p), drifting.frequencies, guess)
    gains = {decay(both): drifting.square - both.square, drift(both): decaying.square - both.square}
    yield both, [fault for fault, gain in gains.items() if 10 * gain > max(gains.values())]


def _fitted(values: Floats, change: Change, frequencies: Floats, guess: list[float]) -> _Rival:
    """Fit lines that all undergo one change."""
    from scipy.optimize import least_squares

    start = np.append(frequencies, guess)

    def rival(step: Floats) -> _Rival:
        lines, parameters = np.split(start + step, [len(frequencies)])
        times, envelope = change(parameters)
        design = waves(times, lines)
        design[:, 1:] *= np.reshape(envelope, (-1, 1))
        return _Rival(lines, parameters, _less(design, values)[0], lines[0] * times)

    def misfit(step: Floats) -> Floats:
        return rival(step).residual

    return rival(least_squares(misfit, 0 * start, ftol=1e-3, max_nfev=12).x)


def _likely_sweep(times: Floats, turning: Complexes) -> tuple[float, float]:
    """Return the shift of frequency, and its rate of change, that best match an envelope."""
    bins = np.arange(-SETTINGS.widest_sweep, SETTINGS.widest_sweep + 0.1, 0.5)
    shifts, sweeps = math.tau * bins, 2 * math.tau * bins[::2]
    unswept = turning * np.exp(-0.5j * np.outer(sweeps, times**2))
    matches = np.abs(unswept @ np.exp(-1j * np.outer(times, shifts)))
    sweep, shift = np.unravel_index(matches.argmax(), matches.shape)
    return float(shifts[shift]), float(sweeps[sweep])


def _likely_jump(times: Floats, turning: Complexes) -> tuple[Booleans, float, float]:
    """Return the rows after the likeliest jump of phase, the shift of frequency, and the jump."""
    shifts = math.tau * np.linspace(-1, 1, 41)
    sums = np.cumsum(turning * np.exp(-1j * np.outer(shifts, times)), axis=1)
    before, after = sums[:, :-1], sums[:, -1:] - sums[:, :-1]
    shift, row = best = np.unravel_index((np.abs(before) + np.abs(after)).argmax(), before.shape)
    jump = np.angle(after[best] * before[best].conj())
    return times > times[row], float(shifts[shift]), float(jump)
