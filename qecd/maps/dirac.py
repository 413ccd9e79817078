"""δ: from points to measures."""

from __future__ import annotations

from typing import Any

import attrs

from qecd._util.arrays import Floats
from qecd.errors import InputError
from qecd.levels.base import STATES
from qecd.levels.classical import ClassicalSystem, geometry_of
from qecd.levels.statistical import Measure, PointMass, StatisticalLevel
from qecd.maps.base import Map, require_built_on


@attrs.frozen
class Dirac(Map):
    r"""Send a point to the measure that has all its mass there.

    .. math:: \delta(x) = \delta_x, \qquad \Phi^t_* \circ \delta = \delta \circ \Phi^t

    Examples:
        >>> from qecd.levels import TorusRotation
        >>> system = TorusRotation([1.0])
        >>> Dirac(system, StatisticalLevel(system))(2.5)
        PointMass(x=(2.5,))
    """

    source: ClassicalSystem
    target: StatisticalLevel

    columns = (STATES,)
    equation = "(2)"
    formula = "x ↦ δ_x, Eq. (2)"

    def __attrs_post_init__(self) -> None:
        require_built_on(self, ClassicalSystem, StatisticalLevel, "system")

    def accept_state(self, value: Any) -> Any:  # noqa: D102
        if isinstance(value, Measure):
            raise InputError(
                f"{self.display_name()} takes a point, and x is a measure already. Give it to a "
                "chain that goes on from the statistical level."
            )
        return super().accept_state(value)

    def apply(self, value: Floats) -> Measure:
        """Return the point mass at a state."""
        return PointMass(value)

    def commutes_by_definition(self) -> bool:
        """Tell whether the system, like the statistical level, only rotates its angles."""
        return type(self).apply is Dirac.apply and not geometry_of(self.source).has_own_flow
