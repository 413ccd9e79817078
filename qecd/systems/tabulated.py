"""Systems that are tables of numbers. ``docs/reference/files.md`` describes their file."""

import abc
import math
import os
from collections.abc import Callable
from typing import Any, Self, TypeVar

import attrs

from qecd._util.arrays import Floats
from qecd._util.files import as_path
from qecd._util.formats import Format, Json, require
from qecd._util.messages import warn_user
from qecd._util.subclassing import copy_with, parameters_of
from qecd._util.validation import real_number
from qecd.levels.classical import ClassicalSystem
from qecd.levels.geometry import Approach, Geometry
from qecd.limits import MAX_SYSTEM_FILE_BYTES

TabulatedT = TypeVar("TabulatedT", bound="Tabulated")

SYSTEM_FORMAT = Format(
    name="qecd system",
    version=2,
    most_bytes=MAX_SYSTEM_FILE_BYTES,
    remedy="Use another copy, or save the system again.",
)


@attrs.frozen(eq=False)
class Equations:
    """The ODE in which a system was found.

    Attributes:
        rates: Gives the rate of change of one state.
        integrator: Makes what integrates those rates, and knows where they jump.
        approach: Given a torus and the usual way to follow an orbit to it, gives a better one.
    """

    rates: Callable[[Floats], Floats]
    integrator: Callable[[], Callable[..., Floats]]
    approach: Callable[[Any, Approach], Approach] = lambda torus, usual: usual

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as ``None``, since a user's function may be a lambda, and no run needs it."""
        return type(None), ()


class Tabulated(ClassicalSystem):
    """A system that is a table of numbers. A copy from a file or a pickle lacks only its ODE."""

    _equations: Equations | None = None
    _until: float | None = None  # the time at which the ODE changes

    @property
    def vector_field(self) -> Callable[[Floats], Floats]:
        """The rate of change of one state."""
        if self._equations is None:
            raise AttributeError("A system from a record, a file or a pickle has no vector_field.")
        return self._equations.rates

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file for :func:`qecd.load_system`, whole or not at all."""
        if not type(self).from_angles.__module__.startswith("qecd."):
            warn_user(
                f"A file holds the table alone, and not the from_angles of {self}. What "
                "load_system gives will have other states."
            )
        SYSTEM_FORMAT.write(as_path("path", path), table_of(self))

    @abc.abstractmethod
    def _table(self) -> Json:
        """Return the table, as a system file and a run file hold it."""


class TabulatedGeometry(Geometry):
    """Serves a table from what it has kept of its ODE."""

    system: Tabulated

    @property
    def last_time(self) -> float:  # noqa: D102
        return self.system._until or math.inf

    def integrator(self) -> Callable[..., Floats]:  # noqa: D102
        system = self.system
        if system._equations is None or system.vector_field is not system._equations.rates:
            return super().integrator()  # a subclass has a vector_field of its own
        return system._equations.integrator()


def valid_until(system: TabulatedT, time: float | None) -> TabulatedT:
    """Return a copy that refuses times after this one, or the system itself if there is none."""
    if time is None:
        return system
    require(real_number("until", time) > 0, "until must be above 0")
    return copy_with(system, _until=float(time))


def table_of(system: Tabulated) -> Json:
    """Return the table. The method is private, so that no subclass overrides it by chance."""
    return system._table() | ({"until": system._until} if system._until else {})


def with_table_of(system: TabulatedT, other: Tabulated) -> TabulatedT:
    """Return a copy with another's table. Its class, ODE, clock, names and rates stay its own."""
    own = ("_equations", "_until", "_clock", "coordinates", "frequencies")
    taken = {name: value for name, value in parameters_of(other).items() if name not in own}
    return copy_with(system, **taken)
