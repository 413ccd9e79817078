"""Πₙ: from operators on the RKHS to matrices."""

import attrs

from qecd.levels.base import OBSERVABLES
from qecd.levels.matrices import MatrixMechanics
from qecd.levels.rkhs import RKHSQuantumSystem
from qecd.maps.base import Map, require_built_on
from qecd.registers.tensors import Operator


@attrs.frozen
class ObservableProjection(Map):
    r"""Keep the rows and columns whose indices fit in the registers (Sec. V).

    .. math:: \boldsymbol\Pi_n A = \Pi_n A \, \Pi_n
    """

    source: RKHSQuantumSystem
    target: MatrixMechanics

    columns = (OBSERVABLES,)
    equation = "(42)"
    formula = "A ↦ Πₙ A Πₙ, Eq. (43)"

    def __attrs_post_init__(self) -> None:
        require_built_on(self, RKHSQuantumSystem, MatrixMechanics, "rkhs")

    def apply(self, value: Operator) -> Operator:
        """Return the projected operator."""
        kept = self.target.index_sets
        return value.map_registers(lambda r, factor: factor.restrict(kept[r]))
