"""Systems side by side."""

from __future__ import annotations

from collections import Counter
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats
from qecd.errors import InputError
from qecd.levels.classical import ClassicalSystem, as_system, geometry_of
from qecd.levels.conjugacy import angles_at, as_coordinates, flow_of, frequencies_of, states_at
from qecd.levels.geometry import Geometry


@attrs.frozen(init=False)
class Product(ClassicalSystem):
    """Independent systems as one, with all their coordinates and all their angles, in order.

    If two share the name of a coordinate, each gets its own number added: ``q1``, ``q2``. After a
    digit, the number follows an underscore: ``theta1_2``.

    Examples:
        >>> from qecd.systems import Kepler, Pendulum
        >>> Product(Pendulum(), Kepler(), Pendulum(2.0)).coordinates
        ('q1', 'p1', 'x', 'y', 'vx', 'vy', 'q3', 'p3')
    """

    systems: tuple[ClassicalSystem, ...]

    def __init__(self, *systems: ClassicalSystem) -> None:
        if not systems:
            raise InputError("Give Product at least one system, as in Product(first, second).")
        self.__attrs_init__(tuple(map(as_system, systems)))
        for part in self.systems:
            if not geometry_of(part).is_smooth:
                raise InputError(
                    f"{part} starts from a mixture of analogues, so no product can hold it. "
                    "The parts are independent: run it by itself."
                )

    @property
    def coordinates(self) -> tuple[str, ...]:  # type: ignore[override]  # noqa: D102
        owned = [(name, k) for k, part in enumerate(self.systems, 1) for name in part.coordinates]
        uses = Counter(name for name, _ in owned)
        names = [_numbered(name, k) if uses[name] > 1 else name for name, k in owned]
        if len(set(names)) < len(names):  # a new name has met an old one
            names = [f"{name}_{k}" for name, k in owned]
        return tuple(names)

    @property
    def frequencies(self) -> tuple[float, ...]:  # type: ignore[override]  # noqa: D102
        return tuple(rate for part in self.systems for rate in frequencies_of(part))

    @property
    def tolerance(self) -> float:  # type: ignore[override]
        """The largest tolerance among the systems."""
        return max(part.tolerance for part in self.systems)

    @property
    def initial_state(self) -> Floats:
        """Each system's initial state; for one that has none, its state at the angles 0."""
        return np.hstack(
            [
                getattr(part, "initial_state", states_at(part, np.zeros(part.dimension)))
                for part in self.systems
            ]
        )

    def to_angles(self, state: Floats) -> Floats:  # noqa: D102
        return np.concatenate([angles_at(*pair) for pair in self._split(state)], axis=-1)

    def from_angles(self, angles: Floats) -> Floats:  # noqa: D102
        pieces = np.split(
            angles, np.cumsum([part.dimension for part in self.systems])[:-1], axis=-1
        )
        return np.concatenate(list(map(states_at, self.systems, pieces)), axis=-1)

    def flow(self, state: Floats, t: float) -> Floats:  # noqa: D102
        return np.concatenate([flow_of(part, x, t) for part, x in self._split(state)])

    def as_state(self, value: Any) -> Floats:
        """Return the coordinates as a vector, if each system accepts its own."""
        pairs = self._split(as_coordinates(self, value))
        return np.concatenate([part.as_state(x) for part, x in pairs])

    def near(self, x: ArrayLike) -> Floats:
        """Return what stands for each system's own part of x."""
        return np.concatenate([part.near(y) for part, y in self._split(as_coordinates(self, x))])

    @property
    def _state_geometry(self) -> Geometry:
        return _ProductGeometry(self, overrides_flow=True)

    def _split(self, state: Floats) -> list[tuple[ClassicalSystem, Floats]]:
        ends = np.cumsum([len(part.coordinates) for part in self.systems])[:-1]
        return list(zip(self.systems, np.split(state, ends, axis=-1), strict=True))


class _ProductGeometry(Geometry):
    """Each part is measured in its own geometry, and the worst one counts."""

    system: Product

    @property
    def has_own_flow(self) -> bool:
        return any(geometry_of(part).has_own_flow for part in self.system.systems)

    def parts(self) -> list[Geometry]:
        return [part for system in self.system.systems for part in geometry_of(system).parts()]

    def gap(self, first: Floats, second: Floats) -> float:
        pairs = zip(self._parts(first), self._parts(second), strict=True)
        return max(part.gap(x, y) for (part, x), (_, y) in pairs)

    def flow_error(self, state: Floats, t: float) -> float:
        return max(part.flow_error(x, t) for part, x in self._parts(state))

    def warn_of_drift(self, x: Floats, times: Floats) -> None:
        for part, state in self._parts(x):
            part.warn_of_drift(state, times)

    def _parts(self, state: Floats) -> list[tuple[Geometry, Floats]]:
        return [(geometry_of(part), x) for part, x in self.system._split(state)]


def _numbered(name: str, number: int) -> str:
    return f"{name}_{number}" if name[-1:].isdigit() else f"{name}{number}"
