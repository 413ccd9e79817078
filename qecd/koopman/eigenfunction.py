"""An approximate eigenfunction of the Koopman group, at any state."""

from __future__ import annotations

import contextlib

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Complexes, Floats
from qecd._util.validation import real_array
from qecd.algebra.observable import Observable
from qecd.errors import InputError
from qecd.koopman.basis import KernelBasis


@attrs.frozen(eq=False, repr=False)
class Eigenfunction:
    r"""A function with :math:`\phi \circ \Phi^t \approx e^{i \omega t} \phi`, of RMS 1.

    Call it with one array for each coordinate, or with states of shape (..., coordinates). With
    delays, give states of shape (..., delays, coordinates), the oldest row first. It also serves
    as an observable.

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
        """Return states of shape (..., delays, coordinates)."""
        delays, width = self._basis.attractor.delays, len(self._basis.attractor.coordinates)
        arrays = [real_array("x", array) for array in given]
        states: Floats = np.zeros(0)
        if len(arrays) == width and not (width == 1 and arrays[0].shape[-2:] == (delays, 1)):
            with contextlib.suppress(ValueError):
                states = np.stack(np.broadcast_arrays(*arrays), axis=-1)
        elif len(arrays) == 1:
            states = arrays[0]
        if delays == 1 and states.ndim:
            states = states[..., None, :]
        if states.shape[-2:] != (delays, width):
            shape = f"{delays}, {width}" if delays > 1 else width
            raise InputError(
                f"{self.name} takes states of shape (..., {shape}), or an array for each of the "
                f"{width} coordinate(s), got the shape(s) {[array.shape for array in arrays]}."
            )
        return states
