"""The filter on a torus: Bayes's rule for the angles at time 0, on a grid that follows it in.

A rotation moves every node alike, so one grid serves many observations, a *stage*. A new one is
made from the prior and all the observations so far, so no error is carried over.
"""

import bisect
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels
from qecd._util.messages import warn_user
from qecd.algebra.observable import Observable
from qecd.assimilation.filters import Ensembles, Filter
from qecd.assimilation.history import History, along_orbits, in_blocks
from qecd.assimilation.observations import Innovations, Observations, Sensor, log_fit
from qecd.errors import ResolutionWarning
from qecd.levels.classical import ClassicalSystem
from qecd.levels.conjugacy import frequencies_of
from qecd.levels.posterior import DEPTH, LogLikelihood, patches_of, posterior_bumps
from qecd.levels.statistical import Posterior
from qecd.levels.von_mises import VonMisesComponent
from qecd.limits import MAX_POSTERIOR_NODES
from qecd.registers.angles import rotate

_GROWTH = 4  # of the information in a stage. Widths and steps then both halve, so all cost alike
_RIM, _SPILL = 8, 1e-4  # so much weight on nodes so near to the depth calls for a new grid
_MOST_RETRIES = 4  # more would not mend observations that do not fit, and would take long
_FOR_BUMPS, _TOO_COARSE = 12, 5  # a factor on the curvature; and a step over the least width
_PROBES, _NUDGE = 1024, 1e-6
_LEAST_MEMBERS, _MOST_MEMBERS = 2**11, 2**19
_TOO_THIN = (
    f"The state is too thinly spread for a grid of {MAX_POSTERIOR_NODES:,} nodes, as it is if the "
    "observations are precise and leave some angles open. The angles are resolved only to "
    "{step:.1g} radians, and a spread may be too small. Observe more, give a start, or allow more "
    "noise."
)


class _Stage(NamedTuple):
    """A grid that was made just after the observation ``first``; -1 for the prior's.

    Attributes:
        first: That row.
        angles: The nodes.
        steps: The width of each one's cell along each angle.
        logs: The logs of their weights then.
        capacity: The curvature that it resolves.
        retries: How many grids in a row were made before they were due, as the posterior strayed.
    """

    first: int
    angles: Floats
    steps: Floats
    logs: Floats
    capacity: Floats
    retries: int

    @property
    def rim(self) -> Booleans:
        """The nodes that only just made it."""
        return np.asarray(self.logs < self.logs.max() - DEPTH + _RIM)

    def is_coarse(self, information: Floats) -> bool:
        """Tell whether the limit on nodes has left it far too coarse for this curvature."""
        return bool((self.steps.max(axis=0) * np.sqrt(information)).max() > _TOO_COARSE)


@attrs.frozen(eq=False)
class TorusFilter(Filter):
    """Bayes's rule with no diffusion.

    Attributes:
        system: The system.
        prior: The bumps of the measure at time 0.
        advances: How far the angles have turned at each time so far.
        stages: The grids so far.
        logs: The latest log weights, on the last of them.
    """

    system: ClassicalSystem
    prior: Sequence[VonMisesComponent]
    advances: Floats
    stages: tuple[_Stage, ...]
    logs: Floats

    @classmethod
    def of(cls, system: ClassicalSystem, prior: Sequence[VonMisesComponent]) -> Self:
        """Return the filter before any observation."""
        stage = _stage(-1, prior, lambda x: np.zeros(len(x)), np.zeros(system.dimension))
        return cls(system, prior, np.zeros((0, system.dimension)), (stage,), stage.logs)

    def advanced(  # noqa: D102
        self, observations: Observations, record: Innovations, tick: Callable[[int], object]
    ) -> Self:
        first, times, zeros = len(self.advances), observations.times, [0] * self.system.dimension
        new = (rotate(zeros, frequencies_of(self.system), t) for t in times[first:].tolist())
        history = History(observations, np.vstack([self.advances, *new]))
        information, all_rows = _information(observations), np.arange(len(times))
        row, stages, logs = first, list(self.stages), self.logs
        while row < len(times):
            stage = stages[-1]
            due = min(map(bisect.bisect, information.T, stage.capacity))
            rows = next(in_blocks(all_rows[row : due + 1], len(logs)))
            misses = history.misses(stage.angles, rows)
            path = np.cumsum([logs, *history.log_fits(misses, rows)], axis=0)
            weights, totals = _normalized(path)
            for column, sensor in enumerate(observations.sensors):
                record.note(rows, column, weights[:-1], misses[column], sensor.noise)
            record.log_evidences[rows] = np.diff(totals)
            # Where a new grid is due, the old one is too coarse to tell.
            record.strays[rows] = strays = (weights[1:] @ stage.rim > _SPILL) & (rows != due)
            ends = (rows == due) | (strays & (stage.retries < _MOST_RETRIES))
            done = int(ends.argmax()) + 1 if ends.any() else len(rows)
            row, logs = row + done, path[done]
            if ends.any():
                likelihood, capacity = history.log_likelihood(row), _GROWTH * information[row - 1]
                retries = 0 if row > due else stage.retries + 1
                stages.append(_stage(row - 1, self.prior, likelihood, capacity, retries))
                logs = stages[-1].logs
                record.log_evidences[row - 1] = _normalized(logs)[1] - totals[done - 1]
            # A grid that misses a thin posterior says nothing against an observation.
            is_coarse = any(each.is_coarse(each.capacity / _GROWTH) for each in (stage, stages[-1]))
            record.log_fits[rows] = 0 if is_coarse else record.log_evidences[rows]
            tick(done)
        if stages[-1].is_coarse(information[-1]):
            warn_user(_TOO_THIN.format(step=stages[-1].steps.max()), ResolutionWarning)
        return attrs.evolve(self, advances=history.advances, stages=tuple(stages), logs=logs)

    def ensembles(  # noqa: D102
        self, observations: Observations, f: Observable, *, is_fine: bool
    ) -> Ensembles:
        history = History(observations, self.advances)
        ends = [*(stage.first for stage in self.stages[1:]), len(self.advances)]
        for stage, end in zip(self.stages, ends, strict=True):
            members = _spread_over_cells(stage) if is_fine else stage.angles
            copies = len(members) // len(stage.angles)
            for rows, path in _replayed(history, stage, end, len(members)):
                weights = np.repeat(_normalized(path)[0], copies, axis=1) / copies
                yield along_orbits(f, self.advances[rows], members), weights

    def state(self, observations: Observations) -> Posterior:  # noqa: D102
        likelihood = History(observations, self.advances).log_likelihood(len(self.advances))
        # Bumps need a finer grid. Past two angles they would be too many for a run anyway.
        fineness = _FOR_BUMPS if self.system.dimension <= 2 else 1
        bumps = posterior_bumps(self.prior, likelihood, fineness * _information(observations)[-1])
        return Posterior(self.system, self.prior, (likelihood,), bumps, self.advances[-1])


def _normalized(logs: Floats) -> tuple[Floats, Floats]:
    """Return weights that add up to 1 along the last axis, and the logs of their former sums."""
    peaks = logs.max(axis=-1, keepdims=True)
    sums = (weights := np.exp(logs - peaks)).sum(axis=-1, keepdims=True)
    return weights / sums, (peaks + np.log(sums))[..., 0]


def _replayed(
    history: History, stage: _Stage, end: int, nodes: int
) -> Iterator[tuple[Labels, Floats]]:
    """Yield a stage's rows with their log weights, which are worked out again and not kept."""
    path = stage.logs[None]
    if stage.first >= 0:
        yield np.array([stage.first]), path
    for rows in in_blocks(np.arange(stage.first + 1, end), nodes):
        fits = history.log_fits(history.misses(stage.angles, rows), rows)
        yield rows, (path := path[-1] + fits.cumsum(axis=0))


def _stage(
    first: int,
    prior: Sequence[VonMisesComponent],
    likelihood: LogLikelihood,
    capacity: Floats,
    retries: int = 0,
) -> _Stage:
    patches = patches_of(prior, likelihood, capacity)
    steps = np.vstack([np.broadcast_to(patch.steps, patch.angles.shape) for patch in patches])
    angles, logs = np.vstack([p.angles for p in patches]), np.hstack([p.logs for p in patches])
    return _Stage(first, angles, steps, logs, capacity, retries)


def _information(observations: Observations) -> Floats:
    """Bound the log likelihood's curvature along each angle, after each time."""
    return np.asarray(np.cumsum(observations.is_seen @ [*map(_steepness, observations.sensors)], 0))


@functools.lru_cache(maxsize=256)
def _steepness(sensor: Sensor) -> Floats:
    """Return the square of the greatest slope along each angle, in units of the noise."""
    dimension = sensor.observable.dimension
    points = np.random.default_rng(0).uniform(0, math.tau, (_PROBES, dimension))
    rises = sensor.gaps(sensor.at(points + _NUDGE * np.eye(dimension)[:, None]), sensor.at(points))
    steepest = np.sort(np.abs(rises), axis=1)[:, -2]  # one probe may lie on a jump
    return np.asarray(-2 * log_fit(steepest / _NUDGE, sensor.noise))


def _spread_over_cells(stage: _Stage) -> Floats:
    """Return a few members for each node, which lie evenly in the cells as a whole."""
    members = max(
        _LEAST_MEMBERS, _MOST_MEMBERS // (1 + max(0, stage.first) // 4)
    )  # early ones are wide
    copies = math.ceil(members / len(stage.angles))
    angles, steps = (np.repeat(each, copies, axis=0) for each in (stage.angles, stage.steps))
    strides = np.sqrt(np.resize([2, 3, 5, 7, 11, 13], angles.shape[1]))
    return np.asarray(angles + steps * (np.outer(np.arange(len(angles)), strides) % 1 - 0.5))
