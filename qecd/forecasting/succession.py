"""Tell a history from unrelated states: do its rows follow one another as the record's do?"""

import numpy as np
from scipy.spatial.distance import cdist

from qecd._util.arrays import Floats
from qecd.forecasting.loop import Loop

_FEWEST, _ENOUGH, _MOST = 5, 12, 32  # pairs of rows by which a history is judged
_KNOWN, _PROBES = 2048, 128  # pairs of the record, to search among and to search for
_LIKE_CHANCE = 0.6  # of the misfit of unrelated rows. Noise seldom does so much
_MARGIN = 1.3
_LEAST_SURPRISE = 0.1  # in the columns' units. Between the spikes of a record, any pair fits


def is_history(rows: Floats, loop: Loop, noise: Floats | None = None) -> bool:
    """Tell whether rows, scaled as the loop's are, could be a stretch of it. A few always could.

    They could not if a typical pair of successive ones fits almost as badly as a pair drawn by
    chance, from the record or from themselves, and worse than the record's own pairs do. If the
    rows are known to have noise, the record is given as much.
    """
    rows = rows[-_MOST - 1 :]
    if len(pairs := np.stack([rows[:-1], rows[1:]], axis=1)) < _FEWEST:
        return True
    rng = np.random.default_rng(0)
    if noise is not None:
        loop = Loop(rng.normal(loop.rows, noise), loop.lengths)
    drawn = [some[rng.integers(len(some), size=(2 * _MOST, 2))] for some in (loop.rows, rows)]
    return not (_jumps(pairs, drawn, loop) or _breaks_the_rule(pairs, drawn, loop))


def _jumps(pairs: Floats, drawn: list[Floats], loop: Loop) -> bool:
    """Judge by the length of the steps, which tells on a flow of any dimension."""
    given, *by_chance = (
        np.median(np.linalg.norm(some[:, 1] - some[:, 0], axis=-1)) for some in (pairs, *drawn)
    )
    if given <= _LIKE_CHANCE * max(by_chance):
        return False
    # The rows may lie within a spike, so compare the record's quickest stretch of their length.
    steps = np.linalg.norm(np.diff(loop.rows, axis=0), axis=-1)
    stretches = np.lib.stride_tricks.sliding_window_view(steps, len(pairs))[:: len(pairs) // 4]
    return bool(given > _MARGIN * np.median(stretches, axis=-1).max())


def _breaks_the_rule(pairs: Floats, drawn: list[Floats], loop: Loop) -> bool:
    """Judge by what follows such rows in the record, which tells on a map or a coarse flow."""
    if len(pairs) < _ENOUGH:
        return False
    firsts = np.delete(np.arange(len(loop)), np.cumsum(loop.lengths) - 1)
    earlier, later = np.split(firsts, [4 * len(firsts) // 5])  # no probe meets its neighbours
    rng = np.random.default_rng(0)
    known, probes = (
        loop.rows[rng.choice(rows, min(most, len(rows)), replace=False)[:, None] + [0, 1]]
        for rows, most in ((earlier, _KNOWN), (later, _PROBES))
    )
    given, *by_chance = (np.median(_surprise(some, known)) for some in (pairs, *drawn))
    return bool(
        given > _LIKE_CHANCE * max(_LEAST_SURPRISE, *by_chance)
        and given > _MARGIN * np.quantile(_surprise(probes, known), 0.95)
    )


def _surprise(pairs: Floats, known: Floats) -> Floats:
    """Return each pair's distance from the known ones, beyond what its rows' own explain."""
    first, second = (cdist(pairs[:, k], known[:, k], "sqeuclidean") for k in (0, 1))
    apart = first.min(axis=1) + second.min(axis=1)
    return np.asarray(np.sqrt((first + second).min(axis=1)) - np.sqrt(apart))
