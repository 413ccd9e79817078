"""The two levels of a learned basis: its matrix mechanics, and the basis that is measured."""

from __future__ import annotations

import functools
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Complexes, Floats
from qecd._util.messages import warn_user
from qecd._util.validation import real_vector, require_type, whole_number
from qecd.algebra import WalshExpansion
from qecd.algebra.likelihood import Likelihood
from qecd.errors import InputError, ResolutionWarning
from qecd.forecasting.diagnosis import warn_of_narrow_band
from qecd.forecasting.skill import warn_of_coordinates, warn_of_lead
from qecd.koopman.basis import KernelBasis
from qecd.koopman.spectrum import Eigenfunction, Group, polar_group, residuals_of, skill_of
from qecd.levels import MatrixLevel, MeasuredBasis
from qecd.levels.classical import ObservableLike
from qecd.levels.measurement import updated
from qecd.limits import EXACT_TOLERANCE
from qecd.registers.tensors import State, TensorT
from qecd.systems import Attractor, Skill

_WHY_TOO_SURE = (
    "It may have too few qubits. Or the record is noisy, and a unitary group cannot spread a state "
    'as noise does: then use the loop, with basis="fourier".'
)
_ALIASED = 0.03  # an overlap after one row


class KoopmanMatrices(MatrixLevel):
    """A unitary group on a kernel basis, which stands in for the Koopman group.

    States and operators are labelled by its eigenfunctions, the one with the smallest residual
    first. Here that is the constant, and nearly all the others come in pairs with opposite
    frequencies. For another group, override :meth:`diagonalize`.

    Attributes:
        basis: The functions on which it acts.
        frequencies: That of each eigenfunction, in radians per unit of time.
        residuals: For each, the RMS of φ(x after one shift) − exp(iω·shift) φ(x) on held-out rows,
            over that of φ. An eigenfunction has 0, and a function that is soon forgotten √2.
        vectors: The eigenfunctions in the basis, as columns.
        margin: What the statistical checks allow. Raise it for a group that fits one shift less
            well than the polar factor does.
    """

    margin = 0.1

    def __init__(self, basis: KernelBasis) -> None:
        require_type("basis", basis, KernelBasis)
        self.basis, self.widths = basis, (len(basis).bit_length() - 1,)
        frequencies, vectors = group = self._checked(*self.diagonalize())
        residuals = residuals_of(group, basis)
        order = np.lexsort((-frequencies, residuals.astype(np.float32)))  # a pair's are then equal
        self.frequencies, self.residuals = frequencies[order], residuals[order]
        peaks = vectors[np.abs(vectors).argmax(axis=0), np.arange(len(basis))]
        self.vectors: Complexes = (vectors * np.abs(peaks) / peaks)[:, order]
        for array in self.frequencies, self.residuals, self.vectors:
            array.flags.writeable = False
        warn_of_narrow_band(self.skill, "The learned basis is", _WHY_TOO_SURE, each_lead=True)

    def diagonalize(self) -> tuple[Floats, Complexes]:
        """Return the group's frequencies, and its orthonormal eigenvectors in the basis as columns.

        By default it is the polar factor of the Koopman matrix over one shift, and its powers.
        """
        return polar_group(self.basis)

    @property
    def system(self) -> Attractor:
        """The attractor."""
        return self.basis.attractor

    def eigenfunction(self, k: int) -> Eigenfunction:
        """Return the function that has ``frequencies[k]``."""
        k = whole_number("k", k, least=0, most=len(self.basis) - 1)
        figures = float(self.frequencies[k]), float(self.residuals[k])
        weights = self.basis.from_bumps @ self.vectors[:, k]
        return Eigenfunction(f"phi{k}", *figures, self.basis, weights)

    @functools.cached_property
    def skill(self) -> Skill:
        """The error of its forecasts from held-out rows, by lead time."""
        return skill_of(Group(self.frequencies, self.vectors), self.basis)

    def conjugate(self, value: TensorT, t: float) -> TensorT:  # noqa: D102
        phases = self.frequencies * t
        return value.map_registers(lambda _, factor: factor.rotate(phases.__getitem__))

    def condition(self, state: State, likelihood: ObservableLike) -> State:
        """Apply a measurement's update, ρ ↦ KρK† / tr(KρK†).

        K multiplies each basis function by the square root of the likelihood at its landmark.
        """
        root, vectors = _root_at_landmarks(self.basis, likelihood), self.vectors

        def times_k(columns: Complexes) -> Complexes:
            return np.asarray((vectors.T @ (root * (vectors @ columns)).conj()).conj())

        return self.as_state(updated(self.as_state(state), times_k))

    def walsh_terms(self) -> WalshExpansion:  # noqa: D102
        return WalshExpansion.from_diagonal(self.frequencies)

    def settings(self) -> dict[str, Any]:  # noqa: D102
        basis = self.basis
        return {"group": type(self).__name__, "sharpness": basis.sharpness, "shift": basis.shift}

    def __str__(self) -> str:
        return f"{type(self).__name__} of size 2^{self.n_qubits}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.basis!r})"

    def _facts(self) -> dict[str, str]:
        return {
            "states": "density matrices",
            "observables": "matrices",
            "dynamics": f"a unitary group, learned over a shift of {self.basis.shift:.3g}",
            "first frequencies": ", ".join(f"{rate:.5g}" for rate in self.frequencies[:7]),
        }

    def _checked(self, frequencies: Any, vectors: Any) -> Group:
        name, size = f"{type(self).__name__}.diagonalize", len(self.basis)
        columns = np.asarray(vectors, dtype=complex)
        is_square = columns.shape == (size, size)
        if not (
            is_square and np.abs(columns.conj().T @ columns - np.eye(size)).max() < EXACT_TOLERANCE
        ):
            raise InputError(f"{name} must return {size} orthonormal vectors, as columns.")
        return Group(real_vector(f"The frequencies of {name}", frequencies, size), columns)


@attrs.frozen
class LandmarkBasis(MeasuredBasis):
    """The same qubits in the basis whose functions each sit at a landmark.

    An outcome is that landmark, a state of the attractor. So one run serves every observable.
    """

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        require_type("The level above the computer", self.computer.matrices, KoopmanMatrices)

    @property
    def matrices(self) -> KoopmanMatrices:
        """The level whose eigenfunctions the qubits hold."""
        assert isinstance(self.computer.matrices, KoopmanMatrices)
        return self.computer.matrices

    @property
    def landmarks(self) -> Floats:
        """The state that each outcome stands for, as a row. With delays it is the newest row."""
        return self.matrices.system.from_angles(self.outcome_angles())

    def outcome_angles(self) -> Floats:  # noqa: D102
        return self.matrices.system.samples.angles[self.matrices.basis.landmarks]

    def conjugate(self, value: TensorT, t: float) -> TensorT:  # noqa: D102
        vectors = self.matrices.vectors
        return self.matrices.conjugate(value.transformed(vectors.conj().T), t).transformed(vectors)

    def condition(self, state: State, likelihood: ObservableLike) -> State:
        """Apply the measurement's update. Here its K is diagonal."""
        root = _root_at_landmarks(self.matrices.basis, likelihood)
        return self.as_state(updated(self.as_state(state), lambda columns: root * columns))

    def check_times(self, times: Floats) -> None:  # noqa: D102
        matrices = self.matrices
        warn_of_lead(matrices.skill, times, "the learned basis")
        warn_of_coordinates(matrices.skill, times, "the learned basis")
        rows = times / matrices.system.dt
        if not np.allclose(rows, rows.round(), atol=1e-6) and matrices.basis.overlap(1) < _ALIASED:
            warn_user(
                "A bump moves by more than its width from one row to the next, so this basis "
                "cannot tell what happens between rows. Run at multiples of dt, or use fewer "
                "qubits.",
                ResolutionWarning,
            )

    def _facts(self) -> dict[str, str]:
        return {
            "states": "those of the qubits, with an amplitude at each landmark",
            "observables": "diagonal operators",
            "dynamics": "the learned group, conjugated by its eigenvectors",
        }


def _root_at_landmarks(basis: KernelBasis, likelihood: ObservableLike) -> Floats:
    """Return the square root of a likelihood as a column, scaled so that its largest entry is 1."""
    attractor = basis.attractor
    angles = attractor.samples.angles[basis.landmarks]
    values = Likelihood(attractor.as_observable(likelihood)).at(angles)
    return np.asarray(np.sqrt(values / (values.max() or 1))[:, None])
