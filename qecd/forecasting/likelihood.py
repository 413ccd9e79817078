"""Analogues for a start that is uncertain: the record's states, weighed by their likelihood."""

import math

import numpy as np
from scipy.special import softmax

from qecd._util.arrays import Booleans, Floats
from qecd.forecasting.analogues import Library

_DRAWS = 128
_NEGLIGIBLE = 5  # standard deviations beyond the likeliest state
_MOST_PARTS, _MOST_STATES = 16, 65_536


def likely_states(
    library: Library, usable: Booleans, state: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Return positions and weights that stand for the posterior, with the record as the prior.

    The state is a delay vector, and the noise is the standard deviation of each of its numbers.
    """
    vectors, rows = library.embedding.vectors, np.flatnonzero(usable)
    positions = rows.astype(float)
    distances = np.linalg.norm((vectors.rows[rows] - state) / noise, axis=-1)
    if library.method.interpolates:  # the noise may be less than a step, so look between the rows
        row = rows[distances.argmin()]
        step = float(np.linalg.norm(vectors.with_slope_at(np.array(float(row)))[1] / noise))
        is_near = (distances < distances.min() + _NEGLIGIBLE + step) & np.roll(usable, -1)[rows]
        parts = min(math.ceil(2 * step), _MOST_PARTS, _MOST_STATES // max(1, is_near.sum()))
        if parts > 1 and is_near.any():
            positions = (rows[is_near, None] + np.arange(parts) / parts).ravel()
            distances = np.linalg.norm((vectors.at(positions) - state) / noise, axis=-1)
    # Draws at evenly spaced quantiles keep every state that has much weight, and some of the rest.
    shares = softmax(-(distances**2) / 2).cumsum()
    drawn = shares.searchsorted((np.arange(_DRAWS) + 0.5) / _DRAWS)
    chosen, counts = np.unique(drawn, return_counts=True)
    return positions[chosen], counts / _DRAWS
