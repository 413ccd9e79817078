"""The seeded states, observables and times at which identities are tested.

None of them is symmetric, since symmetry hides errors of sign and of bit order.
"""

import cmath
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd._util.validation import shown
from qecd.algebra.observable import Observable
from qecd.errors import TooLargeError
from qecd.levels.base import Level
from qecd.levels.classical import ClassicalSystem, frequencies_of
from qecd.levels.measures import Haar, Mixture, PointMass, VonMises
from qecd.levels.quantum import QuantumLevel
from qecd.levels.rkhs import RKHSQuantumSystem
from qecd.levels.statistical import StatisticalLevel
from qecd.registers.angles import multiples
from qecd.registers.register_operator import Band
from qecd.registers.register_state import RegisterState
from qecd.registers.tensors import Operator, State

STATES = "states"
OBSERVABLES = "observables"

DENSE_CHECK_QUBITS = 8


@attrs.frozen(eq=False)
class Probe:
    """A state or an observable, with words for it that fit the end of a sentence."""

    value: Any
    where: str


def require_dense_check(qubits: int, most: int = DENSE_CHECK_QUBITS) -> None:
    """Give up on a check that would build dense arrays on this many qubits."""
    if qubits > most:
        raise TooLargeError("It needs dense arrays, which checks build only on a few qubits.")


def system_of(level: Level) -> ClassicalSystem | None:
    """Return the classical system behind a level, if it has one."""
    return level if isinstance(level, ClassicalSystem) else getattr(level, "system", None)


def probe_times(system: ClassicalSystem) -> list[float]:
    """Return a time for each scale of frequency, over which that scale turns a little."""
    rates = sorted((max(abs(f), 1e-300) for f in frequencies_of(system) if f), reverse=True)
    scales = rates[:1] or [1.0]
    for rate in rates:
        if rate < scales[-1] / 100:
            scales.append(rate)
    return [0.37 / scale for scale in scales] + [4.9 / scales[0]]


def probe_angles(dimension: int) -> Floats:
    """Return two points about a quarter turn apart, so that no harmonic is flat at both."""
    first = np.random.default_rng(2020).uniform(0.3, 4.5, dimension)
    return np.array([first, first + 1.4]).round(2)


def spread_angles(system: ClassicalSystem) -> Floats:
    """Return many points, all over the torus."""
    return np.random.default_rng(1).uniform(0, math.tau, (64, system.dimension))


def probe_function(dimension: int) -> Observable:
    """Return a real observable with a mean, the first harmonic of each angle, and a mixed mode."""
    modes = {
        tuple(row): cmath.rect(0.5, 0.4 + 0.9 * axis)
        for axis, row in enumerate(np.eye(dimension, dtype=int).tolist())
    }
    modes[_mixed_mode(dimension)] = cmath.rect(0.1, 1.1)
    modes[(0,) * dimension] = 0.3
    return Observable.from_modes(modes).real * 2


def probes(level: Level, column: str) -> Iterator[Probe]:
    """Yield states or observables of a level. A level of an unknown kind has none."""
    if isinstance(level, QuantumLevel):
        yield from _quantum_states(level) if column == STATES else _operators(level)
    elif not isinstance(level, ClassicalSystem | StatisticalLevel):
        return
    elif column == OBSERVABLES:
        system = level.system if isinstance(level, StatisticalLevel) else level
        yield Probe(probe_function(system.dimension), "for a probe observable")
    elif isinstance(level, StatisticalLevel):
        first, second = (probe.value for probe in probes(level.system, STATES))
        yield Probe(PointMass(first), f"for the point mass at {shown(first.round(4))}")
        mixture = Mixture([second, VonMises(first, 3.0), Haar()], [0.3, 0.6, 0.1])
        yield Probe(mixture, "for a mixture of a point mass, a von Mises law and the Haar measure")
    else:
        for angles in probe_angles(level.dimension):
            x = np.asarray(level.from_angles(angles), dtype=float)
            yield Probe(x, f"at x = {shown(x.round(4))}")


def _mixed_mode(dimension: int) -> tuple[int, ...]:
    return (2, -1, 1, *[0] * dimension)[:dimension]


def _quantum_states(level: QuantumLevel) -> Iterator[Probe]:
    def register(size: int | None, angle: float) -> RegisterState:
        def phase(labels: Labels) -> Floats:
            return multiples(Fraction(angle), labels)

        if isinstance(level, RKHSQuantumSystem):
            return RegisterState(None, level.log_magnitude, phase)
        return RegisterState(size, lambda a: np.asarray(-a / size, dtype=float), phase).normalized()

    def coherence(rows: Labels, columns: Labels) -> Floats:
        return np.asarray(math.exp(-0.2) ** np.minimum(np.abs(rows - columns), 999).astype(float))

    pure, other = (
        list(map(register, level.shape, angles)) for angles in probe_angles(len(level.shape))
    )
    yield Probe(State.product(pure), "for a pure probe state")
    blurred = [attrs.evolve(factor, coherence=coherence) for factor in other]
    yield Probe(State([(0.3, pure), (0.7, blurred)]), "for a mixed probe state")


def _operators(level: QuantumLevel) -> Iterator[Probe]:
    bands = [{k: Band.cyclic_shift(size, k) for k in (-1, 0, 1, 2)} for size in level.shape]
    offsets = [*np.eye(len(bands), dtype=int).tolist(), _mixed_mode(len(bands))]
    terms = [
        (
            cmath.rect(1, 0.7 * k),
            [choices[step] for choices, step in zip(bands, offset, strict=True)],
        )
        for k, offset in enumerate(offsets)
    ]
    yield Probe(Operator(terms), "for a probe operator")
