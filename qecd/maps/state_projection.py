"""Π′ₙ: from states on the RKHS to density matrices."""

import attrs

from qecd.levels.base import STATES
from qecd.levels.matrices import MatrixMechanics
from qecd.levels.rkhs import RKHSQuantumSystem
from qecd.maps.base import Map, require_built_on
from qecd.registers.tensors import State


@attrs.frozen
class StateProjection(Map):
    r"""Keep the indices that fit in the registers, and normalize again, Eq. (43).

    .. math:: \Pi'_n \rho = \frac{\Pi_n \rho \, \Pi_n}{\operatorname{tr}(\Pi_n \rho)}

    The kept basis functions are eigenfunctions of the generator, so this commutes with the dynamics
    exactly. Expectations are kept only within a bound, which falls as n grows.
    """

    source: RKHSQuantumSystem
    target: MatrixMechanics

    columns = (STATES,)
    equation = "(42)"
    formula = "ρ ↦ Πₙ ρ Πₙ / tr(Πₙ ρ), Eq. (43)"

    def __attrs_post_init__(self) -> None:
        require_built_on(self, RKHSQuantumSystem, MatrixMechanics, "rkhs")

    def apply(self, value: State) -> State:
        """Return the projected state."""
        kept = self.target.index_sets
        return value.map_registers(lambda r, factor: factor.restrict(kept[r])).normalized()
