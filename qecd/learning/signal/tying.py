"""Tie a record's lines to a lattice, and find the lattice's other lines."""

import math

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd.learning import lattice
from qecd.learning.signal.harmonic_fit import HarmonicFit
from qecd.learning.signal.settings import SETTINGS


def on_lattice(free: HarmonicFit, slow: bool, most: int) -> HarmonicFit:
    """Tie the free lines to at most so many basic frequencies, and drop those that do not fit."""
    resolution, sizes = free.record.resolution, free.sizes
    order = np.argsort(-sizes)
    if not slow and (is_quick := free.basis[order] >= SETTINGS.slow * resolution).any():
        order = order[is_quick]
    order = order[sizes[order] >= SETTINGS.faintest * sizes[order[0]]]
    # A line's frequency has a standard error of 0.39 bins over the root of its signal to noise.
    # Lines that are still in the residual pull it too, unless there is next to no residual.
    pulls = np.minimum(
        SETTINGS.pull,
        1e-8 + 10 * free.misfits.mean() ** 0.5 / np.maximum(sizes, SETTINGS.negligible),
    )
    errors = resolution * (pulls + 1.5 / np.sqrt(1 + free.signal_to_noise))
    basis, indices = lattice.find_basis(
        free.basis[order], errors[order], np.sqrt(sizes[order]), SETTINGS.orders[:most]
    )
    return HarmonicFit(free.record, basis, indices).resolved()


def with_lattice_lines(lines: HarmonicFit, slow: bool) -> HarmonicFit:
    """Refine the basis, and add the lattice's other lines that the residual shows."""
    record = lines.record
    room = min(SETTINGS.most_lines, len(record) // 4, SETTINGS.most_numbers // len(record))
    for _ in range(SETTINGS.most_passes):
        lines = lines.refined(2).resolved()
        indices = lines.indices
        for index in _likely_indices(lines, slow):
            if len(indices) < room and record.tells_apart(
                index @ lines.basis, indices @ lines.basis
            ):
                indices = np.vstack([indices, index])
        if len(indices) == len(lines):
            break
        grown = pruned(attrs.evolve(lines, indices=indices), SETTINGS.margins[0])
        if set(map(tuple, grown.indices.tolist())) <= set(map(tuple, lines.indices.tolist())):
            break
        lines = grown
    return lines


def _likely_indices(lines: HarmonicFit, slow: bool) -> Labels:
    """Return the indices near those of the lines that the residual shows, the clearest first."""
    record = lines.record
    near = np.vstack([lattice.half_lattice(len(lines.basis), 3), lattice.neighbours(lines.indices)])
    frequencies = np.abs(near @ lines.basis)
    lowest = SETTINGS.slowest if slow or is_nearly_exact(lines) else SETTINGS.slow
    is_in_band = frequencies >= lowest * record.resolution
    is_in_band &= frequencies < record.highest + record.resolution / 2
    near, frequencies = near[is_in_band], frequencies[is_in_band]
    if not len(near):
        return lines.indices[:0]
    powers = record.power_at(lines.residual, frequencies)
    margins = _thresholds(near, SETTINGS.margins[0]) + math.log(powers.shape[1])
    ratios = powers / lines.periodogram.noise_at(frequencies) / margins[:, None]
    is_line = ratios > 1
    # Far weaker peaks may be mere sidelobes of the strongest, so they wait for the next pass.
    strongest = powers.max(axis=0, where=is_line, initial=0)
    is_line &= powers > np.maximum(SETTINGS.negligible**2 * len(record), strongest / 1e3)
    clearness = ratios.max(axis=1, where=is_line, initial=0)
    return np.asarray(near[np.argsort(-clearness)[: np.count_nonzero(clearness)]])


def pruned(lines: HarmonicFit, margin: float) -> HarmonicFit:
    """Drop the lines that do not stand out of the noise by this margin."""
    lines = lines.significant(_thresholds(lines.indices, margin))
    # Rounded times and values make faint lines, which are no larger than what is left.
    least = np.clip(np.sqrt(lines.misfits), SETTINGS.negligible, SETTINGS.faintest / 10)
    is_kept = (np.abs(lines.amplitudes) >= least).any(axis=1)
    return lines.only(is_kept | (lines.sizes == lines.sizes.max()))


def snapped_to_nyquist(lines: HarmonicFit) -> HarmonicFit:
    """Put a line at exactly half the sampling rate, if the record cannot tell it from there.

    A value that alternates then does so for good, where a line just beside it would fade.
    """
    record = lines.record
    distances = record.highest - record.folded(lines.frequencies)
    if not record.step or distances.min() > record.resolution / 2:
        return lines
    line = int(distances.argmin())
    snapped = lines.with_line_at(line, math.copysign(record.highest, lines.frequencies[line]))
    allowed = SETTINGS.plausible + 2 * len(lines.misfits)  # each column loses an amplitude
    is_exact = snapped.misfits.max() < SETTINGS.rounding
    return snapped if is_exact or snapped.deviance < lines.deviance + allowed else lines


def in_reduced_basis(lines: HarmonicFit) -> HarmonicFit:
    """Return the same lines in the basis that gives them the smallest indices."""
    indices, steps = lattice.in_spanned_lattice((lines := lines.resolved()).indices)
    weights = np.sqrt(lines.sizes) + 1e-9
    indices, basis = lattice.reduce_basis(indices, steps @ lines.basis, weights)
    return HarmonicFit(lines.record, basis, indices * np.where(indices @ basis < 0, -1, 1)[:, None])


def is_nearly_exact(lines: HarmonicFit) -> bool:
    """Tell whether so little is left that no line can be red noise."""
    return bool(lines.misfits.sum() < SETTINGS.nearly_exact * lines.record.variances.sum())


def _thresholds(indices: Labels, margin: float) -> Floats:
    """Ask more of a line with a long index, since there are more such lines to pass by chance."""
    orders, dimension = np.abs(indices).sum(axis=1), indices.shape[1]
    rivals = (2.0 * orders + 1) ** dimension / math.factorial(dimension) / 2
    return np.asarray(margin + np.log(np.maximum(rivals, 1)))
