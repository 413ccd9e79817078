"""Draw shots from known probabilities."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from qecd.arrays import Floats, Labels, Values, kronecker
from qecd.errors import TooLargeError
from qecd.limits import MAX_STORED_NUMBERS, MAX_VECTOR_QUBITS

_ALWAYS_DENSE = 2**12


@attrs.frozen(eq=False)
class Tally:
    """The outcomes at one time.

    Attributes:
        outcomes: Each distinct outcome, as a row with one grid index for each register.
        weights: How often each came up; with infinitely many shots, its probability.
    """

    outcomes: Labels
    weights: Values


def stream(seed: int, *position: int) -> np.random.Generator:
    """Return the random numbers for one position in a sweep, independent of all the others."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=position))


def draw_counts(probabilities: Floats, shots: int | None, rng: np.random.Generator) -> Values:
    """Return how often each outcome comes up; its probability, if ``shots`` is ``None``."""
    probabilities = probabilities / probabilities.sum()
    return probabilities if shots is None else rng.multinomial(shots, probabilities)


def require_room(shape: Sequence[int], n_times: int, shots: int | None) -> None:
    """Refuse a run whose outcomes would not fit in memory."""
    distinct = min(math.prod(shape), shots or math.inf)
    if (
        distinct > 2**MAX_VECTOR_QUBITS
        or n_times * distinct * (len(shape) + 1) > MAX_STORED_NUMBERS
    ):
        raise TooLargeError(
            f"This run could have 2**{math.log2(distinct):.0f} distinct outcomes at each of "
            f"{n_times} time(s), too many to keep. Use fewer shots, fewer times or a "
            "smaller n_qubits."
        )


def draw_tally(
    parts: list[Floats], shape: Sequence[int], shots: int | None, rng: np.random.Generator
) -> Tally:
    """Measure independent parts: the distribution of each register, or a single one for all."""
    if shots is None or len(parts) == 1 or math.prod(shape) <= max(shots, _ALWAYS_DENSE):
        counts = draw_counts(kronecker(parts), shots, rng)
        seen = np.flatnonzero(counts)
        return Tally(np.stack(np.unravel_index(seen, shape), axis=-1), counts[seen])
    # The joint grid is larger than the sample, so draw each register's shots apart.
    samples = [rng.choice(len(part), shots, p=part / part.sum()) for part in parts]
    return Tally(*np.unique(np.stack(samples, axis=-1), axis=0, return_counts=True))
