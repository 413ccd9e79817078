"""𝓕: from points to pure states on the RKHS."""

from __future__ import annotations

import attrs

from qecd._util.arrays import Floats
from qecd.levels.base import STATES
from qecd.levels.classical import ClassicalSystem
from qecd.levels.conjugacy import angles_of
from qecd.levels.rkhs import RKHSQuantumSystem
from qecd.maps.base import Map, require_built_on
from qecd.registers.tensors import State


@attrs.frozen
class FeatureMap(Map):
    r"""Send a point to its normalized kernel section, Eqs. (20) and (21).

    .. math:: \mathcal F(x) = |\xi_x\rangle\langle\xi_x|, \qquad
        \xi_x = \frac{k_x}{\sqrt\kappa} = \frac{1}{\sqrt\kappa} \sum_j \psi_j^*(x) \, \psi_j

    It equals ``Dirac >> MeasureEmbedding``, and may stand in their place.

    Examples:
        >>> from qecd.levels import TorusRotation
        >>> system = TorusRotation([1.0])
        >>> state = FeatureMap(system, RKHSQuantumSystem(system))(0.0)
        >>> state.registers[0].amplitudes([0, 1, 10**6]).real.round(5).tolist()
        [0.0, 0.00796, 0.00017]
    """

    source: ClassicalSystem
    target: RKHSQuantumSystem

    columns = (STATES,)
    equation = "(37)"
    formula = "x ↦ |ξ_x⟩⟨ξ_x| with ξ_x = k_x / √κ, Eq. (21)"

    def __attrs_post_init__(self) -> None:
        require_built_on(self, ClassicalSystem, RKHSQuantumSystem, "system")

    def apply(self, value: Floats) -> State:
        """Return the quantum state of a classical state."""
        angles = angles_of(self.source, value)
        return State.product(map(self.target.feature_vector, angles))
