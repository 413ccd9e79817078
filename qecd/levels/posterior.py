"""Bayes's rule on the torus: a grid that closes in on the posterior, and bumps that fit it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import attrs
import numpy as np
from scipy import special

from qecd._util.arrays import Booleans, Floats, Labels
from qecd.algebra.likelihood import refusal_of_zero
from qecd.errors import TooLargeError
from qecd.levels.von_mises import VonMisesComponent
from qecd.limits import MAX_POSTERIOR_ANGLES, MAX_POSTERIOR_BUMPS, MAX_POSTERIOR_NODES

LogLikelihood: TypeAlias = Callable[[Floats], Floats]  # of angles of shape (nodes, d)

DEPTH = 32  # nodes whose log weight lies this far below the greatest are dropped
FIT_ERROR = 1e-10  # the mass by which bumps may miss the grid, along each angle

_NEGLIGIBLE = 1e-9  # a mass
_PINNED = 1e16  # a concentration at which no likelihood can move an angle
_FIRST_BITS, _WIDEST_BITS, _MOST_BITS = 8, 16, 44
_AMPLE = 200  # nodes that carry weight, for a grid that cannot be refined to serve as a sample
_WEIGHTY = 12  # the depth down to which a likelihood's curvature is measured
_STEPS_A_WIDTH = 5  # so that every second node still resolves the posterior, and can be tested
_BUMP_STEPS = 1.35  # narrower bumps would leave ripples, and wider ones could not fit a peak
_ROUGH_FIT_ERROR = 1e-5  # serves where bumps cannot do better, as beside a zero
_MOST_CELLS, _BLOCK = 2**22, 2**20


@attrs.frozen(eq=False)
class Patch:
    """The nodes that carry weight, on an even grid over the torus.

    Attributes:
        sizes: The grid's nodes along each angle. There is 1 where the prior is a point.
        indices: Those of each node that is kept, of shape (nodes, d).
        angles: The same nodes as angles.
        logs: The log of each node's mass under the prior, times the likelihood.
        concentrations: The prior's.
    """

    sizes: Labels
    indices: Labels
    angles: Floats
    logs: Floats
    concentrations: Floats

    @property
    def steps(self) -> Floats:
        """The distance between nodes along each angle."""
        return np.where(self.sizes > 1, math.tau / self.sizes, 0)

    def only(self, nodes: Booleans | Labels) -> "Patch":
        """Return the patch with just these nodes."""
        kept = {name: getattr(self, name)[nodes] for name in ("indices", "angles", "logs")}
        return attrs.evolve(self, **kept)


def patches_of(
    prior: Sequence[VonMisesComponent],
    log_likelihood: LogLikelihood,
    curvature: Floats,
    *,
    is_bound: bool = True,
) -> list[Patch]:
    """Return grids that resolve a posterior, one for each kind of bump in the prior.

    Args:
        prior: Its bumps.
        log_likelihood: Takes angles.
        curvature: For each angle, the second derivative that the grid must resolve.
        is_bound: Whether that bounds the log likelihood's. The search may then start coarse.
    """
    patches = [
        _search(group, log_likelihood, curvature, _FIRST_BITS if is_bound else _WIDEST_BITS)
        for group in _alike(prior)
    ]
    if (peak := max(patch.logs.max() for patch in patches)) == -math.inf:
        raise refusal_of_zero()
    trimmed = [patch.only(patch.logs >= peak - DEPTH) for patch in patches]
    return [patch for patch in trimmed if len(patch.logs)]


def posterior_bumps(
    prior: Sequence[VonMisesComponent],
    log_likelihood: LogLikelihood,
    curvature: Floats | None = None,
) -> list[VonMisesComponent]:
    """Return the posterior as von Mises laws, or as points where it is too rough for them.

    ``curvature`` is what the grid must resolve. If it is not known, it is measured.
    """
    if curvature is not None:
        patches = patches_of(prior, log_likelihood, curvature)
    else:
        curvature, tried = np.zeros(len(prior[0].angles)), []
        while True:  # until the grid resolves what it shows, or can get no finer
            patches = patches_of(
                prior, log_likelihood, _STEPS_A_WIDTH**2 * curvature, is_bound=False
            )
            bends = np.max([_curvature(patch, log_likelihood) for patch in patches], axis=0)
            tried.append([patch.sizes.tolist() for patch in patches])
            if (bends <= curvature).all() or tried[-1] in tried[:-1]:
                break
            curvature = np.maximum(curvature, 1.2 * bends)
    total = special.logsumexp(np.concatenate([patch.logs for patch in patches]))
    return [bump for patch in patches for bump in _bumps(patch, np.exp(patch.logs - total))]


def thinned(bumps: Sequence[VonMisesComponent]) -> list[VonMisesComponent]:
    """Return few enough bumps for a run: all but the lightest, or else draws from them."""
    weights = np.array([bump.weight for bump in bumps])
    lightest = np.argsort(weights)
    weights[lightest[weights[lightest].cumsum() < _NEGLIGIBLE]] = 0
    if np.count_nonzero(weights) > (most := MAX_POSTERIOR_BUMPS):
        weights = np.bincount(systematic_draws(weights, most), minlength=len(bumps)) / most
    return [
        attrs.evolve(bump, weight=w) for bump, w in zip(bumps, weights.tolist(), strict=True) if w
    ]


def systematic_draws(weights: Floats, count: int, offset: float = 0.5) -> Labels:
    """Return the positions at evenly spaced quantiles. That errs less than random draws do."""
    shares = np.cumsum(weights)
    return np.asarray(shares.searchsorted((np.arange(count) + offset) * (shares[-1] / count)))


def _alike(prior: Sequence[VonMisesComponent]) -> Iterator[list[VonMisesComponent]]:
    """Yield the bumps that can share a grid. All points do, since they are their own nodes."""
    groups = defaultdict(list)
    for bump in prior:
        is_pinned = bump.concentrations >= _PINNED
        place = () if is_pinned.all() else bump.angles[is_pinned].tolist()
        groups[*bump.concentrations.tolist(), *place].append(bump)
    yield from groups.values()


def _search(
    group: list[VonMisesComponent], log_likelihood: LogLikelihood, curvature: Floats, bits: int
) -> Patch:
    """Halve the grid's steps again and again, and drop the nodes that no peak can lie beside."""
    concentrations = group[0].concentrations
    centres, weights = np.array([b.angles for b in group]), np.array([b.weight for b in group])
    is_free = concentrations < _PINNED
    if not (count := int(is_free.sum())):
        logs = np.log(weights) + log_likelihood(centres)
        return Patch(1 + is_free, np.zeros(centres.shape, int), centres, logs, concentrations)
    if count > MAX_POSTERIOR_ANGLES:
        raise TooLargeError(
            f"The state is spread over {count} angles, and Bayes's rule is worked out on a grid "
            f"of at most {MAX_POSTERIOR_ANGLES}. Start from a Mixture of points."
        )
    slopes = np.sqrt(np.where(is_free, curvature + _STEPS_A_WIDTH**2 * concentrations, 0))
    least = min(12, max(3, 15 // count))  # a wide posterior still needs nodes for its quantiles
    needed = np.ceil(np.log2(math.tau * slopes + 1)).clip(least, _MOST_BITS).astype(int)
    sizes = np.where(is_free, 2 ** np.clip(bits // count, 2, 13), 1)
    final = np.maximum(sizes, np.where(is_free, 2**needed, 1))
    origin = np.where(is_free, math.pi / final, centres[0])  # an angle's own jump is between nodes
    indices = np.indices(sizes.tolist()).reshape(len(sizes), -1).T
    while True:
        angles = origin + indices * (math.tau / sizes)
        logs = _log_masses(angles, centres, weights, concentrations, sizes) + log_likelihood(angles)
        patch = Patch(sizes, indices, angles, logs, concentrations)
        if (sizes == final).all() or logs.max() == -math.inf:
            return patch
        reach = math.sqrt(2 * DEPTH) + slopes @ patch.steps / 2
        indices = indices[logs >= logs.max() - reach**2 / 2]
        if len(indices) > (most := MAX_POSTERIOR_NODES // 2):
            if np.exp(logs - logs.max()).sum() > _AMPLE:
                return patch
            indices = patch.indices[np.argsort(-logs)[: most // 2]]
        is_halved = np.arange(len(sizes)) == np.argmax(final / sizes)
        sizes, indices = sizes * (1 + is_halved), indices * (1 + is_halved)
        beside = np.concatenate([indices - is_halved, indices + is_halved]) % sizes
        indices = np.concatenate([indices, np.unique(beside, axis=0)])


def _log_masses(
    angles: Floats, centres: Floats, weights: Floats, concentrations: Floats, sizes: Labels
) -> Floats:
    """Return the log of the mass that equally concentrated bumps give to each node."""
    free = np.where(sizes > 1, concentrations, 0)
    logs = [
        special.logsumexp(-2 * np.sin((block[:, None] - centres) / 2) ** 2 @ free, 1, weights)
        for block in np.array_split(angles, 1 + len(angles) * len(centres) // _BLOCK)
    ]
    return np.asarray(np.concatenate(logs) - np.log(sizes * special.i0e(free)).sum())


def _curvature(patch: Patch, log_likelihood: LogLikelihood) -> Floats:
    """Return the largest second derivative along each angle, where the posterior has weight."""
    angles = patch.angles[patch.logs >= patch.logs.max() - _WEIGHTY]
    middle = log_likelihood(angles)

    def along(step: Floats) -> float:
        sides = (np.maximum(log_likelihood(angles + k * step), middle - 1e3) for k in (-1, 1))
        return float(np.abs(sum(sides) - 2 * middle).max() / step.sum() ** 2)

    return np.array([along(step) if step.any() else 0.0 for step in np.diag(patch.steps)])


def _bumps(patch: Patch, masses: Floats) -> list[VonMisesComponent]:
    """Replace the nodes by fewer and wider bumps, if those give each node the same mass."""
    points = masses, patch.angles, np.where(patch.sizes > 1, math.inf, patch.concentrations)
    fits = (_fitted(patch, masses, error) for error in (FIT_ERROR, _ROUGH_FIT_ERROR))
    weights, centres, concentrations = next(filter(None, fits), points)
    pairs = zip(weights.tolist(), centres % math.tau, strict=True)
    return [VonMisesComponent(weight, centre, concentrations) for weight, centre in pairs]


def _fitted(patch: Patch, masses: Floats, error: float) -> tuple[Floats, Floats, Floats] | None:
    """Return the weights, centres and concentrations of bumps, fitted one angle after another."""
    lines, places = zip(*(np.unique(k, return_inverse=True) for k in patch.indices.T), strict=True)
    if (patch.sizes == 1).all() or math.prod(map(len, lines)) > _MOST_CELLS:
        return None
    table, concentrations = np.zeros(list(map(len, lines))), patch.concentrations.copy()
    table[places], centres = masses, list(lines)
    for axis in np.flatnonzero(patch.sizes > 1).tolist():
        along = np.moveaxis(table, axis, 0)
        if not (fit := _interpolated(along, lines[axis], int(patch.sizes[axis]), error)):
            return None
        along, centres[axis], concentrations[axis] = fit
        table = np.moveaxis(along, 0, axis)
    kept = np.nonzero(table > min(error, table.max()) / (10 * table.size))
    indices = np.transpose([line[k] for line, k in zip(centres, kept, strict=True)])
    angles = patch.angles[0] + (indices - patch.indices[0]) * patch.steps
    return table[kept] * (masses.sum() / table[kept].sum()), angles, concentrations


def _interpolated(
    table: Floats, line: Labels, size: int, error: float
) -> tuple[Floats, Labels, float] | None:
    """Put bumps along the first axis, as far apart as still gives the nodes between them."""
    flat = table.reshape(len(line), -1)
    for stride in 2 ** np.arange(size.bit_length() - 2, 0, -1):
        if (count := (is_centre := line % stride == 0).sum()) * len(line) > _MOST_CELLS:
            break
        concentration = (size / (_BUMP_STEPS * math.tau * stride)) ** 2
        gaps = (line[:, None] - line[is_centre]) * (math.pi / size)
        bumps = np.exp(-2 * concentration * np.sin(gaps) ** 2) / (size * special.i0e(concentration))
        weights = np.linalg.solve(bumps[is_centre], flat[is_centre]).clip(min=0)
        if count and np.abs(bumps @ weights - flat).sum() <= error:
            return weights.reshape(count, *table.shape[1:]), line[is_centre], concentration
    return None
