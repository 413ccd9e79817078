"""A unitary group on a kernel basis: its eigenfunctions, and how it does on held-out rows."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from qecd._util.arrays import Complexes, Floats, Labels
from qecd._util.validation import real_array
from qecd.algebra.observable import Observable
from qecd.errors import InputError
from qecd.forecasting.scores import Forecasts, Scores
from qecd.forecasting.skill import skill_from
from qecd.koopman.basis import KernelBasis
from qecd.systems import Skill
from qecd.systems.attractor import forecaster_of

_LONG_SHIFTS = 16
_KEPT = 0.9  # the size of the autocorrelation of a function that has kept its shape
_RESIDUAL_ROWS, _SKILL_ROWS = 4096, 256


class Group(NamedTuple):
    """Frequencies in radians per unit of time, and orthonormal eigenvectors as columns."""

    frequencies: Floats
    vectors: Complexes


@attrs.frozen(eq=False, repr=False)
class Eigenfunction:
    r"""A function with :math:`\phi \circ \Phi^t \approx e^{i \omega t} \phi`, of RMS 1.

    Call it with one array for each coordinate, or with states of shape (..., coordinates). With
    delays, give states of shape (..., delays, coordinates), the oldest row first. If ``near``
    takes single rows, so does this, with a warning. It also serves as an observable.

    Attributes:
        name: What to call it in messages and plots.
        frequency: ω, in radians per unit of time.
        residual: How far it is from an eigenfunction, as ``KoopmanMatrices.residuals`` has it.
    """

    name: str
    frequency: float
    residual: float
    _basis: KernelBasis
    _weights: Complexes  # of the bumps

    def __repr__(self) -> str:
        return (
            f"<Eigenfunction {self.name} with frequency {self.frequency:.6g} and residual "
            f"{self.residual:.2g}>"
        )

    def __call__(self, *states: ArrayLike) -> Complexes:
        """Return its values."""
        return self._at(self._basis.attractor.samples.points_of(self._histories(states)))[()]

    @property
    def observable(self) -> Observable:
        """The same function on the attractor's loop, which its ``as_observable`` takes."""
        samples = self._basis.attractor.samples
        return Observable(lambda angles: self._at(samples.points_at(angles)), 1, self.name)

    def _at(self, points: Floats) -> Complexes:
        values = self._basis.bumps(points.reshape(-1, points.shape[-1])) @ self._weights
        return np.asarray(values).reshape(points.shape[:-1])

    def _histories(self, given: tuple[ArrayLike, ...]) -> Floats:
        """Return states of shape (..., delays, coordinates), or with one row for the delays."""
        delays, width = self._basis.attractor.delays, len(self._basis.attractor.coordinates)
        arrays = [real_array("x", array) for array in given]
        states: Floats = np.zeros(0)
        if len(arrays) == width and not (width == 1 and arrays[0].shape[-2:] == (delays, 1)):
            with contextlib.suppress(ValueError):
                states = np.stack(np.broadcast_arrays(*arrays), axis=-1)
        elif len(arrays) == 1:
            states = arrays[0]
        takes_rows = forecaster_of(self._basis.attractor).least_rows == 1
        is_history = delays > 1 and states.shape[-2:] == (delays, width)
        if takes_rows and not is_history and states.shape[-1:] == (width,):
            return states[..., None, :]
        if not is_history:
            shape = f"{delays}, {width}" if delays > 1 else width
            raise InputError(
                f"{self.name} takes states of shape (..., {shape}), or an array for each of the "
                f"{width} coordinate(s), got the shape(s) {[array.shape for array in arrays]}."
            )
        return states


def polar_group(basis: KernelBasis) -> Group:
    """Return the group that passes through the basis's ``unitary`` after one shift.

    That fixes a frequency only up to whole turns in a shift. For an eigenfunction that keeps its
    shape, the motion over one row decides those, and that over 16 shifts gives further digits.
    """
    # Doubling the constant's eigenvalue keeps it apart from any other function at rest.
    apart = basis.unitary + np.outer(basis.constant, basis.constant)
    triangle, vectors = linalg.rsf2csf(*linalg.schur(apart))
    long = min(_LONG_SHIFTS * basis.steps, basis.split.longest_step)
    soon, late = (np.vecdot(vectors.T, (basis.koopman_matrix(k) @ vectors).T) for k in (1, long))
    guesses = np.where(np.abs(soon) > _KEPT, np.angle(soon), 0)
    rates = _nearest_rates(guesses, np.angle(triangle.diagonal()), basis.steps)
    rates = np.where(np.abs(late) > _KEPT, _nearest_rates(rates, np.angle(late), long), rates)
    return Group(rates / basis.attractor.dt, vectors)


def residuals_of(group: Group, basis: KernelBasis) -> Floats:
    """Return how far each eigenvector is from turning at its frequency, over one shift."""
    bumps, weights = basis.bumps_of_samples, basis.from_bumps @ group.vectors
    rows = basis.split.starts(basis.split.held_out, basis.steps, _RESIDUAL_ROWS)
    now, later = (np.asarray(bumps[k] @ weights) for k in (rows, rows + basis.steps))
    gaps = np.linalg.norm(later - now * np.exp(1j * group.frequencies * basis.shift), axis=0)
    sizes = np.hypot(np.linalg.norm(now, axis=0), np.linalg.norm(later, axis=0)) / math.sqrt(2)
    unknown = np.full_like(gaps, math.sqrt(2))  # no held-out row comes near the function
    return np.asarray(np.divide(gaps, sizes, out=unknown, where=sizes > 0))


def skill_of(group: Group, basis: KernelBasis) -> Skill:
    """Return the error of forecasts, at those of the attractor's own leads that the rows allow."""
    attractor, split = basis.attractor, basis.split
    leads = np.rint(attractor.skill.leads / attractor.dt).astype(int)
    leads = leads[leads <= split.longest_step]
    rows = split.starts(split.held_out, leads[-1], _SKILL_ROWS)
    return skill_on(group, basis, attractor.samples.points, rows, split.samples.ahead[rows], leads)


def skill_on(
    group: Group,
    basis: KernelBasis,
    points: Floats,
    starts: Labels,
    room: Floats | Labels,
    leads: Labels,
) -> Skill:
    """Score forecasts of points in order of time, from starts that have so much room after them."""
    attractor, scores = basis.attractor, []
    columns = list(attractor.samples.columns.values())
    members, known = attractor.samples.points[basis.landmarks][:, columns], points[:, columns]
    amplitudes = np.sqrt(basis.bumps(points[starts]).toarray()) @ group.vectors.conj()
    for lead in leads.tolist():
        rows = starts[room >= lead]
        later = amplitudes[room >= lead] * np.exp(-1j * group.frequencies * lead * attractor.dt)
        forecasts = Forecasts(members, np.abs(later @ group.vectors.T) ** 2, known[rows + lead])
        scores.append(Scores.of(forecasts, known[rows]))
    places = {name: k for k, name in enumerate(attractor.samples.columns)}
    return skill_from(attractor.dt * leads, Scores.stacked(scores), places)


def _nearest_rates(guesses: Floats, phases: Floats, steps: int) -> Floats:
    """Return the rates nearest to the guesses that turn by these phases in so many rows."""
    return np.asarray(guesses + np.angle(np.exp(1j * (phases - guesses * steps))) / steps)
