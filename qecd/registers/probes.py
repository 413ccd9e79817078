"""Seeded states and operators at which identities are tested.

None of them is symmetric, since symmetry hides errors of sign and of bit order.
"""

import cmath
import functools
from collections.abc import Sequence
from fractions import Fraction

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd.registers.angles import multiples
from qecd.registers.distance import is_compared_whole
from qecd.registers.register_operator import Band
from qecd.registers.register_state import RegisterState
from qecd.registers.tensors import Operator, State


def probe_angles(dimension: int) -> Floats:
    """Return two points about a quarter turn apart, so that no harmonic is flat at both."""
    first = np.random.default_rng(2020).uniform(0.3, 4.5, dimension)
    return np.array([first, first + 1.4]).round(2)


def mixed_mode(dimension: int) -> tuple[int, ...]:
    """Return a short wavevector that involves up to three angles."""
    return (2, -1, 1, *[0] * dimension)[:dimension]


def on_axis(dimension: int, axis: int, wavenumber: int) -> tuple[int, ...]:
    """Return the wavevector that involves one angle."""
    return tuple(wavenumber if k == axis else 0 for k in range(dimension))


def uneven_register(size: int) -> RegisterState:
    """Return a state whose magnitudes fall gently from one end of the register to the other."""
    return RegisterState(size, lambda a: np.asarray(-a / size, dtype=float)).normalized()


def states_to_probe(registers: Sequence[RegisterState]) -> dict[str, State]:
    """Return a pure state and a mixed one, with the magnitudes of these registers."""

    def turned(register: RegisterState, angle: float) -> RegisterState:
        return register.rotate(functools.partial(multiples, Fraction(angle)))

    def coherence(rows: Labels, columns: Labels) -> Floats:
        return np.asarray(np.exp(-0.2 * np.minimum(np.abs(rows - columns), 999).astype(float)))

    pure, other = (list(map(turned, registers, angles)) for angles in probe_angles(len(registers)))
    blurred = [attrs.evolve(factor, coherence=coherence) for factor in other]
    return {
        "a pure probe state": State.product(pure),
        "a mixed probe state": State([(0.3, pure), (0.7, blurred)]),
    }


def operators_to_probe(shape: tuple[int | None, ...]) -> dict[str, Operator]:
    """Return a sum of bands that meets every diagonal; on a few qubits, each register's entries."""
    dimension, shift = len(shape), functools.cache(Band.cyclic_shift)
    offsets = [mixed_mode(dimension)]
    for axis, size in enumerate(shape):
        steps = range(size) if size and is_compared_whole(shape) else [1]
        offsets += [on_axis(dimension, axis, step) for step in steps]
    products = [list(map(shift, shape, offset)) for offset in offsets]
    products += [[_mirror(size, total) for size in shape] for total in (0, 1)]
    terms = [(cmath.rect(1, 0.7 * k**2), bands) for k, bands in enumerate(products)]
    return {"a probe operator": Operator(terms)}


def _mirror(size: int | None, total: int) -> Band:
    """Return the operator that moves label a to total - a: it crosses every second diagonal."""

    def column(labels: Labels) -> tuple[Labels, Floats]:
        return total - labels if size is None else (total - labels) % size, np.zeros(len(labels))

    return Band(size, column)
