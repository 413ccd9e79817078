"""A likelihood: an observable that is nowhere negative. Its log and its root condition a state."""

import functools
import math
from typing import TypeAlias

import attrs
import numpy as np

from qecd._util.arrays import Complexes, Floats, Labels, Values
from qecd._util.validation import roughly, shown
from qecd.algebra.observable import Observable
from qecd.algebra.series import FourierSeries
from qecd.errors import InputError

_ROUNDING = 1e-12
_RANK = 1e-11  # the relative size of a product that is taken for rounding
_PROBES = 1024

Modes: TypeAlias = tuple[Labels, Complexes]  # of a function of one angle


@attrs.frozen
class Likelihood:
    """How probable an observation is at each state, up to a constant factor."""

    observable: Observable
    _size: float = attrs.field(init=False, eq=False, repr=False)  # to which rounding is relative

    def __attrs_post_init__(self) -> None:
        if not self.observable.is_real:
            raise InputError(f"The likelihood {shown(self.observable.name)} must be real.")
        probes = np.random.default_rng(0).uniform(0, math.tau, (_PROBES, self.observable.dimension))
        values = self.observable.at(probes)
        object.__setattr__(self, "_size", float(np.abs(values).max()))
        self._checked(values, probes)

    def at(self, angles: Floats) -> Floats:
        """Return its values at angles of shape (..., d)."""
        return self._checked(self.observable.at(angles), angles)

    def _checked(self, values: Values, angles: Floats) -> Floats:
        values = np.broadcast_to(values, angles.shape[:-1]).astype(float)
        if values.min(initial=0) < -_ROUNDING * max(self._size, values.max(initial=0)):
            raise InputError(
                f"The likelihood {shown(self.observable.name)} is {values.min():.3g} at the angles "
                f"{roughly(angles[values == values.min()][0])}, and must be nowhere negative. For "
                "an observation y of f with noise s, it is exp(-(y - f)^2 / (2 s^2))."
            )
        return np.asarray(np.maximum(values, 0))

    def log_at(self, angles: Floats) -> Floats:
        """Return its logs, which are -inf where it is 0."""
        with np.errstate(divide="ignore"):
            return np.log(self.at(angles))

    def root(self) -> FourierSeries:
        """Return its square root, scaled so that the sizes of the coefficients add up to 1."""
        return _root(self)

    def root_products(self) -> list[list[Modes]]:
        """Write that root as a sum of products of functions of one angle."""
        return _products(self.root().wavevectors, self.root().coefficients)


def refusal_of_zero() -> InputError:
    """Say that an observation was impossible."""
    return InputError(
        "The likelihood is 0 wherever the state has weight, so there is no posterior. Check the "
        "observation, or allow more noise."
    )


@functools.lru_cache(maxsize=4)  # each level of a model asks for the same
def _root(likelihood: Likelihood) -> FourierSeries:
    f = likelihood.observable
    root = Observable(lambda x: np.sqrt(likelihood.at(x)), f.dimension, f"sqrt({f.name})").series
    if not (size := np.abs(root.coefficients).sum()):
        raise refusal_of_zero()
    return root.scaled(1 / size)


def _products(wavevectors: Labels, coefficients: Complexes) -> list[list[Modes]]:
    """Split off one angle after another, by singular value decompositions."""
    if wavevectors.shape[1] == 1:
        return [[(wavevectors[:, 0], coefficients)]]
    wavenumbers, rows = np.unique(wavevectors[:, 0], return_inverse=True)
    others, columns = np.unique(wavevectors[:, 1:], axis=0, return_inverse=True)
    table = np.zeros((len(wavenumbers), len(others)), dtype=complex)
    table[rows, columns.ravel()] = coefficients
    left, sizes, right = np.linalg.svd(table, full_matrices=False)
    return [
        [(wavenumbers, left[:, k]), *rest]
        for k in np.flatnonzero((sizes > _RANK) | (np.arange(len(sizes)) == 0))
        for rest in _products(others, sizes[k] * right[k])
    ]
