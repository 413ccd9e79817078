"""Quasiperiodic orbits: find the basic frequencies, and fit a series on their lattice."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from qecd._util.arrays import Complexes, Floats, Labels
from qecd._util.transforms import sums_at_frequencies, waves_at_even_times
from qecd.learning import lattice
from qecd.learning.ode.settings import SETTINGS
from qecd.learning.ode.stretch import Candidate, Stretch
from qecd.systems.surface import Surface

_ORDERS = (64, 14, 8, 4, 3, 2)
MOST_FREQUENCIES, MOST_COUNTED = 3, len(_ORDERS)

_WIDTHS = 12  # standard deviations of the Gaussian window in the stretch; it ends at 1e-8
_PEAKS = 24
_FAINTEST_PEAK = 1e-6
_WEAK = 0.05
_TOO_FAINT_TO_COUNT = 1e-3
_LASTING = 0.01  # the change in a line's size from one stretch to the next
_IMPURITY = 0.01
_MATCH = 0.003  # of a peak's width
_MOST_MODES = 2500
_MOST_PASSES = 100  # each reaches two steps further along the lattice
_PATIENCE = 5  # passes in which the misfit must halve
_NEGLIGIBLE = 1e-10
_FADING = 1.5


class _Lines(NamedTuple):
    """Lines of a spectrum, the strongest first."""

    frequencies: Floats
    sizes: Floats


def is_undersampled(stretch: Stretch) -> bool:
    """Tell whether the spectrum reaches the highest frequencies that the samples can hold."""
    sizes = _spectrum(stretch.states / stretch.units)
    return bool(sizes[3 * len(sizes) // 4 :].max() > 1e-8 * sizes.max())


def likely_bases(stretch: Stretch) -> list[Floats]:
    """Return two frequencies, three, or both sets, whose combinations give the strong lines.

    A weak line may fit neither, because it is a blend of two, so only the fit can decide.
    """
    lines, sizes = _clear_lines(stretch, stretch.units)
    errors, bases = np.full_like(lines, _MATCH * _WIDTHS / stretch.duration), []
    for dimension in range(2, MOST_FREQUENCIES + 1):
        basis, indices = lattice.find_basis(lines, errors, np.sqrt(sizes), _ORDERS[:dimension])
        if len(basis) == dimension and (indices.any(axis=1) | (sizes < _WEAK * sizes[0])).all():
            bases.append(basis)
    return bases


def lasting_basis(stretch: Stretch, before: Stretch) -> Floats:
    """Return basic frequencies for the lines that a stretch shares with the one before it."""
    lines, earlier = (_clear_lines(part, stretch.units) for part in (stretch, before))
    width = _MATCH * _WIDTHS / stretch.duration
    is_same = np.abs(lines.frequencies[:, None] - earlier.frequencies) < 3 * width
    is_same &= np.abs(lines.sizes[:, None] / earlier.sizes - 1) < _LASTING
    lasts = is_same.any(axis=1) & (lines.sizes > _TOO_FAINT_TO_COUNT * lines.sizes.max(initial=0))
    errors = np.full(lasts.sum(), width)
    return lattice.find_basis(lines.frequencies[lasts], errors, lines.sizes[lasts], _ORDERS)[0]


def fit_settled_torus(stretch: Stretch, frequencies: Floats) -> tuple[Candidate, float]:
    """Fit a series to the stretch, or to its later half if a transient spoils the earlier one.

    Returns:
        The torus, and its largest misfit.
    """
    candidate, misfits = _fit_torus(stretch, frequencies)
    first, *_, last = (part.max() for part in np.array_split(misfits, 4))
    if first > _FADING * last and first > SETTINGS.good_enough / 10:
        later, later_misfits = _fit_torus(stretch.later_half(), candidate.frequencies)
        if later_misfits.max() < last:
            return later, float(later_misfits.max())
    return candidate, float(misfits.max())


def _fit_torus(stretch: Stretch, frequencies: Floats) -> tuple[Candidate, Floats]:
    """Fit a series by least squares, and return it with the misfit at each time.

    Each pass corrects the frequencies, and adds those neighbours of the modes so far that the
    misfit holds most of. The whole lattice would not do, since its lines crowd without limit.
    """
    data, times = stretch.states / stretch.units, stretch.times - stretch.duration / 2
    dimension, resolution = len(frequencies), math.tau / stretch.duration
    taper = np.hanning(len(data))[:, None] * 4 / len(data)
    indices = np.zeros((1, dimension), dtype=int)
    newcomers = lattice.half_lattice(dimension, 3)
    misfits = [math.inf] * _PATIENCE
    for _ in range(_MOST_PASSES):
        indices = _resolved(np.vstack([indices, newcomers]), frequencies, resolution, stretch.step)
        coefficients, misfit = _least_squares(data, indices @ frequencies * stretch.step)
        rates = indices @ frequencies * stretch.step
        slopes = [
            times[:, None] * waves_at_even_times(rates, 1j * k[:, None] * coefficients, len(data))
            for k in indices.T
        ]
        design = np.reshape(slopes, (dimension, -1)).T
        change = np.linalg.lstsq(design, misfit.ravel())[0]
        frequencies = frequencies + change
        misfit = misfit - (design @ change).reshape(misfit.shape)

        indices = indices[(np.abs(coefficients).max(axis=1) > _NEGLIGIBLE) | ~indices.any(axis=1)]
        near = lattice.neighbours(indices)
        near = _resolved(np.vstack([indices, near]), frequencies, resolution, stretch.step, None)
        near = near[len(indices) :]
        sizes = np.abs(sums_at_frequencies(taper * misfit, near @ frequencies * stretch.step)).max(
            axis=1
        )
        newcomers = near[sizes > max(_NEGLIGIBLE, sizes.max(initial=0) / 30)]
        is_steady = np.abs(change).max() * stretch.duration < 1e-9
        misfits.append(float(np.linalg.norm(misfit)))
        is_stuck = misfits[-1] > misfits[-1 - _PATIENCE] / 2
        if len(indices) >= _MOST_MODES or is_stuck or (is_steady and not len(newcomers)):
            break

    rates = indices @ frequencies * stretch.step
    coefficients, misfit = _least_squares(data, rates)
    coefficients *= np.exp(0.5j * rates * (len(data) - 1))[:, None]  # from the middle to the end
    weights = np.sqrt(np.abs(coefficients).max(axis=1))
    indices, frequencies = lattice.reduce_basis(indices, frequencies, weights)
    surface = Surface(indices, coefficients * stretch.units, stretch.units)
    return Candidate(frequencies, surface), np.abs(misfit).max(axis=1)


def _spectrum(data: Floats) -> Floats:
    window = np.exp(-(np.linspace(-_WIDTHS / 2, _WIDTHS / 2, len(data)) ** 2) / 2)
    centred = data - window @ data / window.sum()
    transform = np.fft.rfft(centred[:-1] * window[:-1, None], axis=0)
    return np.asarray(np.linalg.norm(transform, axis=1))


def _clear_lines(stretch: Stretch, units: Floats) -> _Lines:
    """Return the frequency and the size of the strongest lines that have no close neighbour."""
    sizes = _spectrum(stretch.states / units)
    logs, spacing = np.log(sizes + 1e-300), math.tau / stretch.duration
    is_peak = (logs[1:-1] > logs[:-2]) & (logs[1:-1] >= logs[2:])
    peaks = 1 + np.flatnonzero(is_peak & (sizes[1:-1] > _FAINTEST_PEAK * sizes.max()))
    peaks = peaks[np.argsort(-sizes[peaks])][:_PEAKS]
    # Under a Gaussian window the log of a lone line is a parabola, of a known curvature.
    curvatures = logs[peaks - 1] - 2 * logs[peaks] + logs[peaks + 1]
    is_lone = np.abs(curvatures / (math.tau / _WIDTHS) ** 2 + 1) < _IMPURITY
    offsets = (logs[peaks - 1] - logs[peaks + 1]) / curvatures / 2
    heights = np.exp(logs[peaks] - curvatures * offsets**2 / 2) / len(stretch.states)
    if 3 * is_lone.sum() < len(peaks):  # a few may pass by chance in a continuous spectrum
        is_lone[:] = False
    return _Lines(spacing * (peaks + offsets)[is_lone], heights[is_lone])


def _resolved(
    indices: Labels,
    frequencies: Floats,
    resolution: float,
    step: float,
    most: int | None = _MOST_MODES,
) -> Labels:
    """Drop each mode that the samples cannot tell from an earlier one."""
    cells = np.abs(indices @ frequencies) / resolution
    taken: dict[int, float] = {}
    kept = []
    for k, place in enumerate(cells.tolist()):
        cell = int(2 * place)
        is_free = all(abs(place - taken.get(cell + side, -1)) >= 0.5 for side in (-1, 0, 1))
        if is_free and place < math.pi / step / resolution - 1:
            taken[cell] = place
            kept.append(k)
    return np.asarray(indices[kept[:most]])


def _least_squares(data: Floats, rates: Floats) -> tuple[Complexes, Floats]:
    """Fit Re Σ c exp(i rate n), with n counted from the middle. Returns c and the misfit.

    About the middle, cosines and sines decouple, and their Gram matrices have a closed form.
    """
    count = len(data)
    below, above = (count * special.diric(rates[:, None] + sign * rates, count) for sign in (-1, 1))
    sums = sums_at_frequencies(data, rates)
    ridge = 1e-13 * count * np.eye(len(rates))  # the constant has no sine
    cosines = linalg.cho_solve(linalg.cho_factor((below + above) / 2 + ridge), sums.real)
    sines = linalg.cho_solve(linalg.cho_factor((below - above) / 2 + ridge), sums.imag)
    sines[rates == 0] = 0
    coefficients = cosines + 1j * sines
    return coefficients, data - waves_at_even_times(rates, coefficients, count)
