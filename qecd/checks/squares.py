"""The squares of the diagram: evolve and then map, against map and then evolve."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from qecd.algebra.observable import Observable
from qecd.checks.probes import (
    STATES,
    probe_angles,
    probe_function,
    probe_times,
    probes,
    require_dense_check,
    system_of,
)
from qecd.checks.report import Residual
from qecd.levels.base import Level
from qecd.levels.classical import ClassicalSystem, angles_of, flow_slack, states_at
from qecd.levels.computer import QuantumComputer
from qecd.levels.fourier import FourierBasis
from qecd.levels.statistical import StatisticalLevel
from qecd.registers.angles import separation
from qecd.registers.distance import tensor_distance
from qecd.registers.tensors import TensorSum

if TYPE_CHECKING:
    from qecd.maps.base import Map


def residuals(step: "Map", column: str) -> Iterator[Residual]:
    """Compare the two paths round a map's square, for each probe and each time."""
    source, target = step.source, step.target
    system = system_of(source)
    if system is None or system_of(target) is None:
        return
    for probe in probes(source, column):
        image = step(probe.value)
        for level in (source, target):
            if isinstance(level, FourierBasis):
                require_small_registers(level, image)
        for t in probe_times(system):
            evolved_first = step(_evolve(source, column, probe.value, t))
            mapped_first = _evolve(target, column, image, t)
            yield Residual(
                _distance(target, evolved_first, mapped_first),
                f"{probe.where}, at t = {t:.3g}",
                slack=_rounding(source, target, probe.value, t),
            )


def require_small_registers(level: FourierBasis, value: Any) -> None:
    """Give up on a check if evolving ``value`` in the Fourier basis needs large matrices."""
    computer = level.computer
    is_joined = getattr(value, "is_joined", False) or computer.walsh.split(computer.widths) is None
    require_dense_check(computer.n_qubits if is_joined else max(computer.widths))


def _evolve(level: Level, column: str, value: Any, t: float) -> Any:
    if column != STATES:
        return level.evolve_observable(value, t)
    moved = level.evolve(value, t)
    if isinstance(level, ClassicalSystem):  # check_system tests that the flow stays on the torus
        return states_at(level, angles_of(level, moved))
    return moved


def _distance(level: Level, first: Any, second: Any) -> float:
    if isinstance(first, TensorSum):
        return tensor_distance(first, second)
    if isinstance(first, Observable):
        angles = probe_angles(first.dimension)
        return float(np.abs(first.at(angles) - second.at(angles)).max())
    if isinstance(level, StatisticalLevel):
        dimension = level.system.dimension
        harmonics = [Observable.from_modes({tuple(row): 1}) for row in np.eye(dimension)]
        return max(
            abs(level.expectation(f, first) - level.expectation(f, second))
            for f in [*harmonics, probe_function(dimension)]
        )
    if isinstance(level, ClassicalSystem):
        return float(separation(angles_of(level, first), angles_of(level, second)).max())
    return float(np.abs(np.subtract(first, second)).max())


def _rounding(source: Level, target: Level, value: Any, t: float) -> float:
    """Return how far the two levels' own inexactness can move a phase between neighbours."""
    if isinstance(source, ClassicalSystem | StatisticalLevel):
        system = source.system if isinstance(source, StatisticalLevel) else source
        is_point = isinstance(value, np.ndarray)  # all else is moved by the rotation
        per_angle = flow_slack(system, value, t) if is_point else system.tolerance
        return 2 * system.dimension * per_angle  # probes reach two indices apart in each register
    first, second = (x.computer if isinstance(x, FourierBasis) else x for x in (source, target))
    if first == second:
        return 0.0
    return sum(x.rounding(t) for x in (first, second) if isinstance(x, QuantumComputer))
