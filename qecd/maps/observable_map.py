"""T and ϖ: from functions to operators on the RKHS."""

import functools

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd.algebra.observable import Observable
from qecd.levels.base import OBSERVABLES
from qecd.levels.classical import ClassicalSystem
from qecd.levels.rkhs import RKHSQuantumSystem
from qecd.maps.base import Map, require_built_on
from qecd.registers.register_operator import Band
from qecd.registers.tensors import Operator


@attrs.frozen
class ObservableMap(Map):
    r"""Represent a function by the operator that multiplies by it, Eq. (29).

    .. math:: \varpi f = \Pi \, (\pi L^{-1} f) \, \Pi, \qquad
        T f = \frac{\varpi f + (\varpi f)^*}{2}

    Here :math:`\pi g` multiplies by g, and :math:`L^{-1}` makes up for what dropping index 0 takes
    away. On the whole algebra nothing is dropped, and the maps are :math:`\pi` (24) and
    :math:`\tilde T` (25). Mode l of f becomes the diagonal at distance l, Eq. (26).

    Attributes:
        self_adjoint: Give T, whose expectation is the real part of f. If false, give ϖ.

    Examples:
        >>> from qecd.levels import TorusRotation
        >>> from qecd.maps import FeatureMap
        >>> system = TorusRotation([1.0])
        >>> rkhs = RKHSQuantumSystem(system)
        >>> operator = ObservableMap(system, rkhs)("cos(theta)")
        >>> round(rkhs.expectation(operator, FeatureMap(system, rkhs)(np.pi / 3)), 10)
        0.5
    """

    source: ClassicalSystem
    target: RKHSQuantumSystem
    self_adjoint: bool = attrs.field(default=True, kw_only=True)

    columns = (OBSERVABLES,)
    equation = "(35)"

    def __attrs_post_init__(self) -> None:
        require_built_on(self, ClassicalSystem, RKHSQuantumSystem, "system")

    @property
    def formula(self) -> str:  # type: ignore[override]  # noqa: D102
        varpi = "π f" if getattr(self.target, "whole_algebra", False) else "Π (π L⁻¹ f) Π"
        return f"f ↦ {f'(A + A*) / 2 with A = {varpi}' if self.self_adjoint else varpi}, Eq. (29)"

    def apply(self, value: Observable) -> Operator:
        """Return the operator of an observable."""
        rkhs = self.target
        modes = (value if rkhs.whole_algebra else rkhs.kernel.inflate(value)).modes
        band = functools.cache(self._band)
        terms = [(c, [band(k, adjoint=False) for k in mode]) for mode, c in modes.items()]
        if not self.self_adjoint:
            return Operator(terms)
        terms += [
            (c.conjugate(), [band(k, adjoint=True) for k in mode]) for mode, c in modes.items()
        ]
        return Operator((c / 2, bands) for c, bands in terms)

    def _band(self, wavenumber: int, *, adjoint: bool) -> Band:
        """Return multiplication by exp(ilθ), ψ_j ↦ |ψ_j / ψ_(j+l)| ψ_(j+l), or its adjoint."""
        rkhs, sign = self.target, -1 if adjoint else 1
        offset = sign * wavenumber

        def column(j: Labels) -> tuple[Labels, Floats]:
            logs = sign * rkhs.kernel.log_weight_ratio(j, offset)
            return j + offset, np.where(rkhs.contains(j) & rkhs.contains(j + offset), logs, -np.inf)

        return Band(None, column, margin=abs(offset), is_diagonal=True)
