"""Systems that are tables of numbers. ``docs/reference/files.md`` describes their file."""

import abc
import os
from collections.abc import Callable
from typing import Any, Self, TypeVar

import attrs

from qecd._util.arrays import Floats
from qecd._util.files import as_path
from qecd._util.formats import Format, Json
from qecd._util.messages import warn_user
from qecd._util.subclassing import copy_with, parameters_of
from qecd.levels.classical import ClassicalSystem
from qecd.levels.geometry import Approach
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
        approach: Given a torus and the usual way to follow an orbit to it, gives a better one.
    """

    rates: Callable[[Floats], Floats]
    approach: Callable[[Any, Approach], Approach] = lambda torus, usual: usual

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as ``None``, since a user's function may be a lambda, and no run needs it."""
        return type(None), ()


class Tabulated(ClassicalSystem):
    """A system that is a table of numbers. A copy from a file or a pickle lacks only its ODE."""

    _equations: Equations | None = None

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
        SYSTEM_FORMAT.write(as_path("path", path), self._table())

    @abc.abstractmethod
    def _table(self) -> Json:
        """Return the table, as a system file and a run file hold it."""


def table_of(system: Tabulated) -> Json:
    """Return the table. The method is private, so that no subclass overrides it by chance."""
    return system._table()


def with_table_of(system: TabulatedT, other: Tabulated) -> TabulatedT:
    """Return a copy with another's table. Its class, ODE, clock, names and rates stay its own."""
    own = ("_equations", "_clock", "coordinates", "frequencies")
    taken = {name: value for name, value in parameters_of(other).items() if name not in own}
    return copy_with(system, **taken)
