"""Observations on a torus, as functions of the angles at time 0."""

import functools
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd.algebra.observable import Observable, Piecewise, is_series
from qecd.algebra.series import FourierSeries, find_series
from qecd.assimilation.observations import Observations, log_fit, values_of
from qecd.errors import ResolutionWarning
from qecd.levels.posterior import LogLikelihood

_BLOCK, _LEAST_ROWS, _MOST_ROWS = 2**19, 8, 1024
_MOST_MODES = 4096


class History(NamedTuple):
    """The observations, and how far the angles had turned at each of their times."""

    observations: Observations
    advances: Floats

    def misses(self, nodes: Floats, rows: Labels) -> Floats:
        """Return them, of shape (sensors, rows, nodes), with NaN where there is no value."""
        misses = np.full((len(self.observations.sensors), len(rows), len(nodes)), np.nan)
        for k, is_seen in enumerate(self.observations.is_seen[rows].T):
            if is_seen.any():
                misses[k, is_seen] = self._misses(k, nodes, rows[is_seen])
        return misses

    def log_fits(self, misses: Floats, rows: Labels) -> Floats:
        """Return the log likelihood of each row at each node."""
        logs = np.zeros(misses.shape[1:])
        for k, is_seen in enumerate(self.observations.is_seen[rows].T):
            logs[is_seen] += log_fit(misses[k, is_seen], self.observations.sensors[k].noise)
        return logs

    def log_likelihood(self, count: int) -> LogLikelihood:
        """Return that of the first so many rows together."""
        seen = map(np.flatnonzero, self.observations.is_seen[:count].T)
        parts = [self._of_sensor(k, rows) for k, rows in enumerate(seen) if len(rows)]
        return lambda nodes: sum((part(nodes) for part in parts), start=np.zeros(len(nodes)))

    def _misses(self, column: int, nodes: Floats, rows: Labels) -> Floats:
        sensor = self.observations.sensors[column]
        values = along_orbits(sensor.observable, self.advances[rows], nodes)
        return sensor.gaps(self.observations.values[rows, column, None], values)

    def _of_sensor(self, column: int, rows: Labels) -> LogLikelihood:
        sensor = self.observations.sensors[column]
        if (series := _exact_series(sensor.observable)) is None or sensor.is_angle:
            return lambda nodes: np.sum(
                [
                    log_fit(self._misses(column, nodes, block), sensor.noise).sum(axis=0)
                    for block in in_blocks(rows, len(nodes))
                ],
                axis=0,
            )
        # The misses are linear in the waves, so a triangle stands for any number of rows.
        triangle = np.zeros((0, 1 + series.amplitudes(self.advances[:0]).shape[1]))
        for block in in_blocks(rows, triangle.shape[1]):
            new = self.observations.values[block, column], series.amplitudes(self.advances[block])
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, np.column_stack(new)]), "r"))

        def log_likelihood(nodes: Floats) -> Floats:
            misses = (triangle[:, :1] - triangle[:, 1:] @ waves for waves in series.waves(nodes))
            return np.hstack([log_fit(each, sensor.noise).sum(axis=0) for each in misses])

        return log_likelihood


def along_orbits(f: Observable, advances: Floats, nodes: Floats) -> Floats:
    """Return a real f at each node after each advance. A Fourier series does that much faster."""
    if (series := _exact_series(f)) is None:
        return values_of(f, nodes + advances[:, None])
    amplitudes = series.amplitudes(advances)
    return np.hstack([amplitudes @ waves for waves in series.waves(nodes)])


def in_blocks(rows: Labels, nodes: int) -> Iterator[Labels]:
    """Yield as many rows at a time as fit in memory, with so many nodes each."""
    size = int(np.clip(_BLOCK // nodes, _LEAST_ROWS, _MOST_ROWS))
    return (rows[first : first + size] for first in range(0, len(rows), size))


@functools.lru_cache(maxsize=64)
def _exact_series(f: Observable) -> FourierSeries | None:
    if is_series(f) or isinstance(f, Piecewise):
        return f.series if is_series(f) else None
    with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
        series = find_series(functools.partial(values_of, f), f.dimension, f.name)
    return None if series.shortfall or len(series.coefficients) > _MOST_MODES else series
