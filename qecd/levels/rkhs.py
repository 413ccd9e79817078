"""The quantum mechanical level, on a reproducing kernel Hilbert space."""

from __future__ import annotations

import functools
import sys
from fractions import Fraction

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels
from qecd._util.validation import overrides
from qecd.algebra.kernel import (
    PAPERS_PARAMETERS,
    Kernel,
    as_kernel,
    as_p,
    as_tau,
    has_own_weights,
    weights_of,
)
from qecd.algebra.likelihood import Likelihood
from qecd.algebra.observable import Observable
from qecd.errors import InputError
from qecd.levels.base import Level, Probes
from qecd.levels.classical import ClassicalSystem, ObservableLike, as_system
from qecd.levels.measurement import conditioned
from qecd.levels.quantum import QuantumLevel, koopman_phase
from qecd.registers.angles import multiples
from qecd.registers.labels import as_labels
from qecd.registers.probes import states_to_probe
from qecd.registers.register_state import RegisterState
from qecd.registers.tensors import State, TensorT


@attrs.frozen(repr=False)
class RKHSQuantumSystem(QuantumLevel):
    r"""The quantum system on :math:`\mathcal H`, the span of the :math:`\psi_j` with no index 0.

    .. math:: U^t \psi_j = e^{i \omega_j t} \psi_j, \qquad \omega_j = j \cdot \alpha

    States and operators are labelled by the index j itself, in each register.

    Attributes:
        system: The classical system.
        p: The kernel's exponent, between 0 and 1.
        tau: The kernel's locality parameter, above 0.
        whole_algebra: Keep index 0 too, which gives the quantum system on the algebra itself. The
            maps into this level are then the paper's with a tilde, and π in place of ϖ.

    Pass ``kernel=``, a :class:`~qecd.algebra.Kernel` of the system's dimension, in place of p and
    tau to use other weights.
    """

    system: ClassicalSystem = attrs.field(converter=as_system)
    p: float = attrs.field(default=0.25, kw_only=True, converter=as_p)
    tau: float = attrs.field(default=0.25, kw_only=True, converter=as_tau)
    whole_algebra: bool = attrs.field(default=False, kw_only=True)
    _given_kernel: Kernel | None = attrs.field(
        default=None, kw_only=True, alias="kernel", converter=attrs.converters.optional(as_kernel)
    )

    def __attrs_post_init__(self) -> None:
        if (kernel := self._given_kernel) is None:
            return
        if overrides(self, RKHSQuantumSystem, "kernel"):
            raise InputError(f"{type(self).__name__} has a kernel of its own. Leave out kernel=.")
        if kernel.dimension != self.system.dimension:
            raise InputError(
                f"kernel has dimension {kernel.dimension}, but {self.system} has "
                f"{self.system.dimension} angle(s). Give the kernel that dimension."
            )
        for name, default in PAPERS_PARAMETERS.items():
            if getattr(self, name) not in (default, getattr(kernel, name)):
                raise InputError(f"{name} does not go with kernel=. Give it to the kernel.")
            object.__setattr__(self, name, getattr(kernel, name))
        if type(kernel) is Kernel:  # p and tau say it all, so equal levels are equal
            object.__setattr__(self, "_given_kernel", None)

    def __repr__(self) -> str:
        values = attrs.asdict(self, recurse=False)
        if (kernel := values.pop("_given_kernel")) is not None:
            values = {k: v for k, v in values.items() if k not in PAPERS_PARAMETERS}
            values["kernel"] = kernel
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in values.items())})"

    @functools.cached_property
    def kernel(self) -> Kernel:
        """The kernel, which holds κ, L and the structure constants."""
        return self._given_kernel or Kernel(self.system.dimension, p=self.p, tau=self.tau)

    @property
    def shape(self) -> tuple[None, ...]:
        """``None`` for each register, since each is infinite."""
        return (None,) * self.system.dimension

    def contains(self, indices: Labels) -> Booleans:
        """Tell which indices of one register belong to the space, Eq. (17)."""
        return np.asarray((indices != 0) | self.whole_algebra)

    def log_magnitude(self, indices: Labels) -> Floats:
        """Return the log of |ψ_j| / √κ for one register: the magnitudes of every feature vector."""
        weights, log_kappa = weights_of(self.kernel), self.kernel.log_circle_kappa
        if self.whole_algebra:
            log_kappa = np.logaddexp(2 * weights.log_at_zero, log_kappa)
        logs = weights.log(indices) - log_kappa / 2
        return np.where(self.contains(indices), logs, -np.inf)

    def feature_vector(self, angle: float) -> RegisterState:
        """Return one register's factor of ξ_x, Eq. (20), whose phase at index j is -jθ."""
        step = -Fraction(angle)
        return RegisterState(None, self.log_magnitude, lambda indices: multiples(step, indices))

    def inflation(self, wavenumber: int) -> float:
        """Return κ/η for one register: the factor by which L⁻¹ multiplies a mode."""
        if self.whole_algebra:
            return 1.0
        return 1 / float(self.kernel.contraction(as_labels([wavenumber]))[0])

    def condition(self, state: State, likelihood: ObservableLike) -> State:
        """Apply a measurement's update, ρ ↦ KρK† / tr(KρK†).

        K is π(g)†, where g is the square root of the likelihood. On the whole algebra
        that is exactly Bayes's rule, if g is smooth.
        """
        weigh = Likelihood(self.system.as_observable(likelihood))
        diagonals = [functools.partial(_diagonal, self)] * self.system.dimension
        return self.as_state(conditioned(self.as_state(state), weigh, diagonals))

    def probe_states(self) -> Probes:
        """Return a pure state and a mixed one, with the magnitudes of a feature vector."""
        return states_to_probe([RegisterState(None, self.log_magnitude) for _ in self.shape])

    def expectation_error(self, above: Level, f: Observable) -> float:
        """Bound the rounding: the log of a mode's weight cancels between operator and state."""
        logs = weights_of(self.kernel).log(f.series.wavevectors).sum(axis=1)
        return float(16 * sys.float_info.epsilon * np.abs(f.series.coefficients * logs).sum())

    def __str__(self) -> str:
        if has_own_weights(self.kernel):
            return f"{type(self).__name__} with the kernel {self.kernel!r}"
        return f"{type(self).__name__} with p = {self.p:g} and τ = {self.tau:g}"

    def _facts(self) -> dict[str, str]:
        span = "all ψ_j" if self.whole_algebra else "the ψ_j with no index 0, Eq. (17)"
        return {
            "states": f"density operators on the span of {span}",
            "observables": "bounded operators",
            "dynamics": "ψ_j ↦ exp(−i ω_j t) ψ_j for states, Eq. (36)",
        }

    def conjugate(self, value: TensorT, t: float) -> TensorT:  # noqa: D102
        return value.map_registers(
            lambda register, factor: factor.rotate(koopman_phase(self.system, register, t))
        )


def _diagonal(rkhs: RKHSQuantumSystem, j: Labels, wavenumber: int) -> tuple[Labels, Floats]:
    """Return one diagonal of a measurement's K, as :mod:`qecd.levels.measurement` takes it."""
    is_kept = rkhs.contains(j) & rkhs.contains(j + wavenumber)
    return j + wavenumber, np.where(is_kept, rkhs.kernel.log_weight_ratio(j, wavenumber), -np.inf)
