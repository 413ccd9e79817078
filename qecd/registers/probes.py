"""Seeded states and operators at which identities are tested.

None of them is symmetric, since symmetry hides errors of sign and of bit order.
"""

import cmath
import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd.registers.angles import multiples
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


def uneven_register(size: int) -> RegisterState:
    """Return a state whose magnitudes fall gently from one end of the register to the other."""
    return RegisterState(size, lambda a: np.asarray(-a / size, dtype=float)).normalized()


def states_to_probe(registers: Sequence[RegisterState]) -> dict[str, State]:
    """Return a pure state and a mixed one, with the magnitudes of these registers."""

    def turned(register: RegisterState, angle: float) -> RegisterState:
        return register.rotate(functools.partial(multiples, Fraction(angle)))

    def coherence(rows: Labels, columns: Labels) -> Floats:
        return np.asarray(math.exp(-0.2) ** np.minimum(np.abs(rows - columns), 999).astype(float))

    pure, other = (list(map(turned, registers, angles)) for angles in probe_angles(len(registers)))
    blurred = [attrs.evolve(factor, coherence=coherence) for factor in other]
    return {
        "a pure probe state": State.product(pure),
        "a mixed probe state": State([(0.3, pure), (0.7, blurred)]),
    }


def operators_to_probe(shape: Sequence[int | None]) -> dict[str, Operator]:
    """Return a sum of shifts."""
    bands = [{k: Band.cyclic_shift(size, k) for k in (-1, 0, 1, 2)} for size in shape]
    offsets = [*np.eye(len(bands), dtype=int).tolist(), mixed_mode(len(bands))]
    terms = [
        (
            cmath.rect(1, 0.7 * k),
            [choices[step] for choices, step in zip(bands, offset, strict=True)],
        )
        for k, offset in enumerate(offsets)
    ]
    return {"a probe operator": Operator(terms)}
