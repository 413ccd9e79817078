"""The statistical level: probability measures, carried along by the flow."""

from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats, Values
from qecd._util.validation import real_number, shown
from qecd.algebra.observable import Observable
from qecd.algebra.probes import observable_distance, probe_function
from qecd.errors import InputError
from qecd.levels.base import Level, Probes, require_no_observable
from qecd.levels.classical import ClassicalSystem, ObservableLike, as_system, geometry_of
from qecd.levels.conjugacy import angles_of, frequencies_of
from qecd.levels.measures import Haar, Measure, Mixture, PointMass, VonMises
from qecd.registers.angles import rotate


@attrs.frozen
class StatisticalLevel(Level):
    r"""Measures on the system's torus, which evolve by :math:`\nu \circ \Phi^{-t}`, Eq. (2).

    The observables are those of the classical level.

    Examples:
        >>> from qecd.levels import Haar, TorusRotation
        >>> level = StatisticalLevel(TorusRotation([1.0]))
        >>> round(level.expectation("sin(theta)^2", Haar()), 12)
        0.5
    """

    system: ClassicalSystem = attrs.field(converter=as_system)

    def evolve(self, state: Measure, t: float) -> Measure:
        """Push the measure forward. A rotation of the angles moves centres and keeps shapes."""
        require_no_observable(state)
        time, system = real_number("t", t), self.system

        def move(x: tuple[float, ...]) -> Any:
            angles = angles_of(system, system.as_state(x))
            return geometry_of(system).point_at(rotate(angles, frequencies_of(system), time))

        return self.as_state(state).moved(move)

    def evolve_observable(self, observable: ObservableLike, t: float) -> Observable:
        """Apply the Koopman operator."""
        return self.system.evolve_observable(observable, t)

    def expectation(self, observable: ObservableLike, state: Measure) -> complex:
        r"""Return :math:`\int f \, d\nu`."""
        f, measure = self.as_observable(observable), self.as_state(state)
        mean: complex = means_over_time(self.system, f, measure, np.zeros(1)).item()
        return mean

    def _facts(self) -> dict[str, str]:
        return {
            "states": f"probability measures for {self.system}",
            "observables": "functions of its coordinates",
            "dynamics": "the flow carries the measure along, Eq. (2)",
        }

    def as_state(self, value: Any) -> Measure:
        """Return ``value`` if it is a measure on this system's torus."""
        if not isinstance(value, Measure):
            raise InputError(
                "A state of the statistical level is a PointMass, Mixture, VonMises or Haar, "
                f"got {shown(value)}."
            )
        value.bumps(self.system)  # refuses centres that are not states of the system
        return value

    def as_observable(self, value: ObservableLike) -> Observable:
        """Return ``value`` as an observable of the system."""
        return self.system.as_observable(value)

    def probe_states(self) -> Probes:
        """Return a point mass, and a mixture with every kind of measure in it."""
        first, second = geometry_of(self.system).probe_points()
        mixture = Mixture([second, VonMises(first, 3.0), Haar()], [0.3, 0.6, 0.1])
        return {
            f"the point mass at {shown(np.round(first, 4))}": PointMass(first),
            "a mixture of a point mass, a von Mises law and the Haar measure": mixture,
        }

    def probe_observables(self) -> Probes:
        """Return those of the classical level."""
        return self.system.probe_observables()

    def probe_distance(self, first: Any, second: Any) -> float:
        """Compare measures by the means of a few low harmonics."""
        if isinstance(first, Observable):
            return observable_distance(first, second)
        dimension = self.system.dimension
        harmonics = [Observable.from_modes({tuple(row): 1}) for row in np.eye(dimension)]
        return max(
            abs(self.expectation(f, first) - self.expectation(f, second))
            for f in [*harmonics, probe_function(dimension)]
        )

    def evolution_error(self, value: Any, t: float) -> float:
        """Return what the system's ``tolerance`` can do to the phase of a second harmonic."""
        return 2 * self.system.dimension * self.system.tolerance


def means_over_time(
    system: ClassicalSystem, f: Observable, start: Measure, times: Floats
) -> Values:
    """Return the mean of f at each time, as the rotation carries the measure along."""
    frequencies = frequencies_of(system)
    advances = np.array([rotate([0] * len(frequencies), frequencies, t) for t in times.tolist()])
    mean = geometry_of(system).mean
    total = sum(
        part.weight * (f.at(part.angles + advances) if part.is_point else mean(f, part, advances))
        for part in start.bumps(system)
    )
    return np.real(total) if f.is_real else np.asarray(total, dtype=complex)
