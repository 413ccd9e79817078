"""Which samples a basis is fitted to, which tune it, and which are held out for its checks."""

import functools
from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Labels
from qecd.systems import Samples

_SET_ASIDE = 0.2
_STRETCHES = 32


@attrs.frozen(eq=False)
class Split:
    """The first fifth of each record is set aside, and the rest is for fitting.

    Tuning and checking take turns at stretches of that fifth, so that a slow drift in the record
    does not set them apart.
    """

    samples: Samples
    fitting: Labels
    tuning: Labels
    held_out: Labels

    @classmethod
    def of(cls, samples: Samples) -> Self:
        """Split the samples."""
        lengths = np.diff(np.flatnonzero(samples.ahead == 0), prepend=-1)
        is_aside = samples.ahead + 1 > (1 - _SET_ASIDE) * np.repeat(lengths, lengths)
        stretches = np.array_split(np.flatnonzero(is_aside), _STRETCHES)
        tuning, held_out = np.hstack(stretches[0::2]), np.hstack(stretches[1::2])
        return cls(samples, np.flatnonzero(~is_aside), tuning, held_out)

    @functools.cached_property
    def longest_step(self) -> int:
        """The most rows by which half of the samples for fitting can be followed, or 1."""
        return max(1, int(np.median(self.samples.ahead[self.fitting])))

    def starts(self, rows: Labels, steps: int, most: int | None = None) -> Labels:
        """Return those of the rows that have so many ahead: all, or ``most`` at random."""
        rows = rows[self.samples.ahead[rows] >= steps]
        if most is None or len(rows) <= most:
            return rows
        # Even steps could fall in with a period of the record.
        return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))
