"""P: from measures to states on the RKHS."""

import math

import attrs

from qecd.levels.base import STATES
from qecd.levels.measures import Bump, Measure
from qecd.levels.rkhs import RKHSQuantumSystem
from qecd.levels.statistical import StatisticalLevel
from qecd.maps.base import Map, require_built_on
from qecd.registers.register_state import RegisterState
from qecd.registers.tensors import State


@attrs.frozen
class MeasureEmbedding(Map):
    r"""Send a measure to the mean of the feature states under it, Eq. (22).

    .. math:: P(\nu) = \int \rho_x \, d\nu(x), \qquad
        P(\nu)_{jk} = \frac{|\psi_j| |\psi_k|}{\kappa} \int e^{-i (j - k) \cdot x} \, d\nu(x)

    Spread in the measure damps the entries off the diagonal, so the state is mixed.

    Examples:
        >>> from qecd.levels import Haar, TorusRotation
        >>> system = TorusRotation([1.0])
        >>> MeasureEmbedding(StatisticalLevel(system), RKHSQuantumSystem(system))(Haar()).is_pure
        False
    """

    source: StatisticalLevel
    target: RKHSQuantumSystem

    columns = (STATES,)
    equation = "(37)"
    formula = "ν ↦ ∫ |ξ_x⟩⟨ξ_x| dν(x), Eq. (22)"

    def __attrs_post_init__(self) -> None:
        require_built_on(self, StatisticalLevel, RKHSQuantumSystem, "system")

    def apply(self, value: Measure) -> State:
        """Return the quantum state of a measure."""
        return State(
            (bump.weight, [self._register(bump, axis) for axis in range(len(bump.angles))])
            for bump in value.bumps(self.source.system)
        )

    def _register(self, bump: Bump, axis: int) -> RegisterState:
        centre = self.target.feature_vector(bump.angles[axis])
        if bump.concentrations[axis] == math.inf:
            return centre
        return attrs.evolve(centre, coherence=lambda j, k: bump.damping(axis, j - k))
