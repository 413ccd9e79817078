"""P: from measures to states on the RKHS."""

import math

import attrs

from qecd.levels.base import STATES
from qecd.levels.rkhs import RKHSQuantumSystem
from qecd.levels.statistical import Measure, StatisticalLevel
from qecd.levels.von_mises import VonMisesComponent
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
            (
                component.weight,
                [self._register(component, axis) for axis in range(len(component.angles))],
            )
            for component in value.bumps(self.source.system)
        )

    def _register(self, component: VonMisesComponent, axis: int) -> RegisterState:
        centre = self.target.feature_vector(component.angles[axis])
        if component.concentrations[axis] == math.inf:
            return centre
        return attrs.evolve(centre, coherence=lambda j, k: component.damping(axis, j - k))
