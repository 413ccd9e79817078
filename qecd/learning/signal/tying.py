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
    resolution, sizes = free.record.resolution, np.abs(free.amplitudes)
    order = np.argsort(-sizes)
    if not slow and (is_quick := free.basis[order] >= SETTINGS.slow * resolution).any():
        order = order[is_quick]
    order = order[sizes[order] >= SETTINGS.faintest * sizes[order[0]]]
    # A line's frequency has a standard error of 0.39 bins over the root of its signal to noise.
    # Lines that are still in the residual pull it too, unless there is next to no residual.
    pulls = np.minimum(
        SETTINGS.pull, 1e-8 + 10 * free.residual.std() / np.maximum(sizes, SETTINGS.negligible)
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
        lines = lines.refined(3).resolved()
        near = np.vstack(
            [lattice.half_lattice(len(lines.basis), 3), lattice.neighbours(lines.indices)]
        )
        frequencies = np.abs(near @ lines.basis)
        powers = record.power_at(lines.residual, frequencies)
        thresholds = _thresholds(near, SETTINGS.margins[0]) * lines.periodogram.noise_at(
            frequencies
        )
        lowest = (
            SETTINGS.slowest if slow or is_nearly_exact(lines) else SETTINGS.slow
        ) * record.resolution
        # Far weaker peaks may be mere sidelobes of the strongest, so they wait for the next pass.
        is_line = (frequencies >= lowest) & (frequencies < record.highest) & (powers > thresholds)
        is_line &= powers > max(
            SETTINGS.negligible**2 * len(record), powers[is_line].max(initial=0) / 1e3
        )
        indices = lines.indices
        for k in np.flatnonzero(is_line)[np.argsort(-(powers / thresholds)[is_line])]:
            if len(indices) < room and record.tells_apart(frequencies[k], indices @ lines.basis):
                indices = np.vstack([indices, near[k]])
        grown = (
            pruned(attrs.evolve(lines, indices=indices), SETTINGS.margins[0])
            if len(indices) > len(lines)
            else lines
        )
        if set(map(tuple, grown.indices.tolist())) <= set(map(tuple, lines.indices.tolist())):
            break
        lines = grown
    return lines


def pruned(lines: HarmonicFit, margin: float) -> HarmonicFit:
    lines = lines.significant(_thresholds(lines.indices, margin))
    sizes = np.abs(lines.amplitudes)
    return lines.only(sizes >= min(SETTINGS.negligible, sizes.max()))


def in_reduced_basis(lines: HarmonicFit) -> HarmonicFit:
    """Return the same lines in the basis that gives them the smallest indices."""
    indices, steps = lattice.in_spanned_lattice((lines := lines.resolved()).indices)
    weights = np.sqrt(np.abs(lines.amplitudes)) + 1e-9
    indices, basis = lattice.reduce_basis(indices, steps @ lines.basis, weights)
    return HarmonicFit(lines.record, basis, indices * np.where(indices @ basis < 0, -1, 1)[:, None])


def is_nearly_exact(lines: HarmonicFit) -> bool:
    """Tell whether so little is left that no line can be red noise."""
    return bool(lines.residual.var() < SETTINGS.nearly_exact * lines.record.values.var())


def _thresholds(indices: Labels, margin: float) -> Floats:
    """Ask more of a line with a long index, since there are more such lines to pass by chance."""
    orders, dimension = np.abs(indices).sum(axis=1), indices.shape[1]
    rivals = (2.0 * orders + 1) ** dimension / math.factorial(dimension) / 2
    return np.asarray(margin + np.log(np.maximum(rivals, 1)))
