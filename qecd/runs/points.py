"""Draw starting points from a measure."""

from collections.abc import Sequence

import numpy as np

from qecd._util.arrays import Floats
from qecd.levels.von_mises import VonMisesComponent, von_mises_quantiles


class PointSource:
    """Turns uniform random numbers into angles, by inverting distribution functions."""

    def __init__(self, components: Sequence[VonMisesComponent]) -> None:
        self._shares = np.cumsum([component.weight for component in components])[:-1]
        self._centres = np.array([component.angles for component in components])
        self._concentrations = np.array([component.concentrations for component in components])

    def draw(self, rounds: int, size: int, rng: np.random.Generator) -> Floats:
        """Return the angles of ``rounds`` independent samples of ``size`` points, in one array.

        Each sample is a Latin hypercube, which covers the measure more evenly than chance would.
        """
        strata = np.tile(np.arange(size), (1 + self._centres.shape[1], rounds, 1))
        uniform = (rng.permuted(strata, axis=-1) + rng.random(strata.shape)) / size
        choice, *levels = uniform.reshape(len(strata), -1)
        drawn = np.searchsorted(self._shares, choice, side="right")
        angles, concentrations = self._centres[drawn], self._concentrations[drawn]
        for concentration in np.unique(concentrations[np.isfinite(concentrations)]):
            chosen = concentrations == concentration
            angles[chosen] += von_mises_quantiles(concentration, np.transpose(levels)[chosen])
        return np.asarray(angles)
