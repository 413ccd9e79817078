"""The matrix mechanical level: finitely many of the basis functions."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd._util.validation import register_widths, require_type, shown
from qecd.algebra.kernel import has_own_weights
from qecd.algebra.likelihood import Likelihood
from qecd.algebra.observable import Observable, sum_over_modes
from qecd.algebra.walsh import WalshExpansion, for_indices
from qecd.errors import InputError
from qecd.levels.base import Level
from qecd.levels.classical import ClassicalSystem, ObservableLike
from qecd.levels.conjugacy import frequencies_of
from qecd.levels.measurement import conditioned
from qecd.levels.quantum import MatrixLevel, koopman_phase
from qecd.levels.rkhs import RKHSQuantumSystem
from qecd.registers.factor import RealFunction, tabulated
from qecd.registers.labels import Indices, as_labels, split_labels
from qecd.registers.register_state import RegisterState
from qecd.registers.tensors import State, TensorT


@attrs.frozen(init=False)
class MatrixMechanics(MatrixLevel):
    r"""The quantum system on :math:`\mathcal H_n`, the span of 2ⁿ basis functions (Sec. V).

    Each torus dimension has a register. Position a of it holds the index ``indices(register)[a]``,
    and states and operators are labelled by position.

    Args:
        rkhs: The level above.
        n_qubits: A total that the torus dimension divides, or one count for each dimension.

    Attributes:
        widths: The number of qubits in each register.

    Examples:
        >>> from qecd.levels import TorusRotation
        >>> matrices = MatrixMechanics(RKHSQuantumSystem(TorusRotation([1.0])), n_qubits=2)
        >>> list(matrices.indices(0))
        [-2, -1, 1, 2]
    """

    rkhs: RKHSQuantumSystem
    widths: tuple[int, ...]

    def __init__(self, rkhs: RKHSQuantumSystem, n_qubits: int | Sequence[int]) -> None:
        require_type("rkhs", rkhs, RKHSQuantumSystem)
        self.__attrs_init__(rkhs, register_widths(n_qubits, rkhs.system.dimension))

    def indices(self, register: int) -> Sequence[int]:
        """Return the indices that a register keeps, in order: those of Eq. (40).

        Override this to keep others. Return a ``range`` if you can, since it works at any width.
        """
        return Indices.around_zero(self.shape[register])

    @property
    def system(self) -> ClassicalSystem:
        """The classical system."""
        return self.rkhs.system

    def walsh_terms(self) -> WalshExpansion:
        """Return the Hamiltonian (59), whose eigenvalue is j·α at the position of index j."""
        return for_indices(frequencies_of(self.system), self.index_sets)

    def settings(self) -> dict[str, Any]:  # noqa: D102
        if has_own_weights(self.rkhs.kernel):
            return {"kernel": type(self.rkhs.kernel).__name__}
        return {"p": self.rkhs.p, "tau": self.rkhs.tau}

    @functools.cached_property
    def index_sets(self) -> tuple[Indices, ...]:
        """What :meth:`indices` gives for each register, validated."""
        sets = tuple(Indices.checked(self.indices(r), size) for r, size in enumerate(self.shape))
        if not self.rkhs.whole_algebra and any(map(_holds_zero, sets)):
            raise InputError(
                "indices() must leave out 0, which is not an index of the RKHS. To keep it, use "
                "RKHSQuantumSystem(system, whole_algebra=True)."
            )
        return sets

    def conjugate(self, value: TensorT, t: float) -> TensorT:  # noqa: D102
        phases = [self._phase(register, t) for register in range(len(self.widths))]
        if not value.is_joined:
            return value.map_registers(lambda register, factor: factor.rotate(phases[register]))

        def joint_phase(labels: Labels) -> Floats:
            parts = zip(phases, split_labels(labels, self.shape), strict=True)
            return np.asarray(sum(phase(part) for phase, part in parts))

        return value.map_registers(lambda _, factor: factor.rotate(joint_phase))

    def condition(self, state: State, likelihood: ObservableLike) -> State:
        """Apply the measurement's update of the level above, with K cut down to these indices."""
        weigh = Likelihood(self.system.as_observable(likelihood))
        diagonals = [functools.partial(self._diagonal, indices) for indices in self.index_sets]
        return self.as_state(conditioned(self.as_state(state), weigh, diagonals))

    @functools.cached_property
    def feature_magnitudes(self) -> tuple[RegisterState, ...]:
        """For each register, a state with the magnitudes of every projected feature vector."""
        whole = RegisterState(None, self.rkhs.log_magnitude)
        return tuple(whole.restrict(indices).normalized() for indices in self.index_sets)

    def expectation_error(self, above: Level, f: Observable) -> float:
        """Bound |f_n - f|, the error of the projection, Eq. (45). The manual derives it."""
        if not isinstance(above, RKHSQuantumSystem):
            return 0.0
        gain = functools.cache(self._projection_gain)

        def loss(mode: tuple[int, ...]) -> float:
            return abs(1 - math.prod(gain(register, k) for register, k in enumerate(mode)))

        return sum_over_modes(f, loss) + self.rkhs.expectation_error(above, f)

    def _projection_gain(self, register: int, wavenumber: int) -> float:
        """Return the factor by which one register multiplies the mean of a mode."""
        indices, state = self.index_sets[register], self.feature_magnitudes[register]

        def log_terms(positions: Labels) -> Floats:
            stays = indices.locate(indices.at(positions) + wavenumber)[1]
            return np.where(stays, 2 * state.log_magnitude(positions), -np.inf)

        kept = state.log_sum(log_terms, margin=abs(wavenumber), is_diagonal=indices.stride == 1)
        return math.exp(kept.real) * self.rkhs.inflation(wavenumber)

    def __str__(self) -> str:
        return f"{type(self).__name__} of size {' × '.join(f'2^{m}' for m in self.widths)}"

    def _facts(self) -> dict[str, str]:
        ends = (f"{shown(indices[0])} to {shown(indices[-1])}" for indices in self.index_sets)
        return {
            "states": "density matrices",
            "observables": "matrices",
            "dynamics": "a phase exp(−i ω_j t) on each basis function that is kept, Eq. (42)",
            "indices": "; ".join(ends),
        }

    def _diagonal(self, indices: Indices, rows: Labels, wavenumber: int) -> tuple[Labels, Floats]:
        j = indices.at(rows)
        columns, is_kept = indices.locate(j + wavenumber)
        logs = np.where(is_kept, self.rkhs.kernel.log_weight_ratio(j, wavenumber), -np.inf)
        return as_labels(columns, indices.size), logs

    def _phase(self, register: int, t: float) -> RealFunction:
        phase, indices = koopman_phase(self.system, register, t), self.index_sets[register]
        return tabulated(lambda positions: phase(indices.at(positions)), indices.size)


def _holds_zero(indices: Indices) -> bool:
    """Search ranges in full, and other sequences as far as they can be sampled."""
    return 0 in (indices if indices.is_regular else indices.at(indices.sample_positions()))
