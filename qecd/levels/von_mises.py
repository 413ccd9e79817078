"""The von Mises law on the angles, of which every measure here is a mixture."""

import math

import attrs
import numpy as np
from scipy import special

from qecd._util.arrays import Floats, Labels

_GAUSSIAN_CONCENTRATION = 1e9  # SciPy's Bessel functions give up here, and a Gaussian is as good
_TABLE_POINTS = 2**14 + 1
_QUADRATURE_POINTS = 2**17
_SOBOL_BITS = 16
_SPREADS = 20  # standard deviations, past which a von Mises law has no mass that a float could see


@attrs.frozen(eq=False)
class VonMisesComponent:
    """One component of a measure: a product of von Mises laws on the angles.

    Concentration 0 is the uniform law on an angle, and infinity is a point mass.
    """

    weight: float
    angles: Floats
    concentrations: Floats

    @property
    def is_point(self) -> bool:
        """Whether all the mass is at one point."""
        return bool(np.isinf(self.concentrations).all())

    def damping(self, axis: int, wavenumbers: Labels) -> Floats:
        """Return the mean of exp(ik(θ - centre)) for one angle, a ratio of Bessel functions."""
        concentration = self.concentrations[axis]
        if concentration == math.inf:
            return np.ones(len(wavenumbers))
        k = np.minimum(np.abs(wavenumbers), 2**60).astype(float)
        if concentration >= _GAUSSIAN_CONCENTRATION:
            return np.asarray(np.exp(-(k**2) / concentration / 2))
        orders, positions = np.unique(np.minimum(k, 1e7), return_inverse=True)  # a band has one
        ratios = special.ive(orders, concentration) / special.ive(0, concentration)
        return np.asarray(ratios[positions])

    def quadrature_points(self) -> Floats:
        """Return angles of shape (points, d). A mean over them stands for the law's integral."""
        from scipy.stats import qmc  # `import qecd` does not pay for it

        levels = qmc.Sobol(len(self.angles), seed=0).random_base2(_SOBOL_BITS)
        offsets = [
            np.zeros(len(column)) if k == math.inf else von_mises_quantiles(k, column)
            for k, column in zip(self.concentrations, levels.T, strict=True)
        ]
        return np.asarray(self.angles + np.transpose(offsets))


def von_mises_quantiles(concentration: float, levels: Floats) -> Floats:
    """Invert the von Mises law from a table. SciPy's ``ppf`` finds a root for each point."""
    reach = _SPREADS / max(math.sqrt(concentration), _SPREADS / math.pi)
    angles = np.linspace(-reach, reach, _TABLE_POINTS)
    density = np.exp(-2 * (concentration * np.sin(angles / 2) ** 2))
    mass = np.cumsum(density) - (density + density[0]) / 2
    return np.asarray(np.interp(levels, mass / mass[-1], angles))


def quadrature_offsets(concentration: float) -> Floats:
    """Return evenly spaced quantiles of the law: a mean over them stands for its integral."""
    levels = (np.arange(_QUADRATURE_POINTS) + 0.5) / _QUADRATURE_POINTS
    return von_mises_quantiles(concentration, levels)
