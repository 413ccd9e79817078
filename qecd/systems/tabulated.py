"""Systems that are tables of numbers, and their file. ``docs/reference/files.md`` has it."""

import abc
import os
from collections.abc import Callable
from typing import Any, Self, TypeVar

import attrs

from qecd._util.arrays import Floats
from qecd._util.files import as_path
from qecd._util.formats import checksum, read_json, reading, require, write_json
from qecd.levels.approach import Approach
from qecd.levels.classical import ClassicalSystem
from qecd.limits import MAX_SYSTEM_FILE_BYTES

FORMAT, VERSION = "qecd system", 1

SystemT = TypeVar("SystemT")


@attrs.frozen(eq=False)
class Equations:
    """The ODE in which a system was found.

    Attributes:
        rates: Gives the rate of change of one state.
        approach: Given a torus and the usual way to follow an orbit to it, gives a better one.
    """

    rates: Callable[[Floats], Floats]
    approach: Callable[[Any, Approach], Approach] = lambda torus, usual: usual


class Tabulated(ClassicalSystem):
    """A system that is a table of numbers. A copy from a file or a pickle lacks only its ODE."""

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_json, (self.to_json(),)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file for :func:`qecd.load_system`, whole or not at all."""
        table = self.to_json()
        header = {"format": FORMAT, "version": VERSION, "checksum": checksum(table)}
        write_json(as_path("path", path), header | table)

    @abc.abstractmethod
    def to_json(self) -> dict[str, Any]:
        """Return the table, as a system file and a run file hold it."""

    @staticmethod
    @abc.abstractmethod
    def from_json(data: dict[str, Any]) -> "Tabulated":
        """Undo :meth:`to_json`."""


def read_table(path: str | os.PathLike[str], build: Callable[[dict[str, Any]], SystemT]) -> SystemT:
    """Read the file, and return what ``build`` makes of its table."""
    file = as_path("path", path)
    fields = read_json(file, FORMAT, VERSION, MAX_SYSTEM_FILE_BYTES)
    with reading(file, "Use another copy, or save the system again."):
        table = {k: v for k, v in fields.items() if k not in ("format", "version", "checksum")}
        system = build(table)
        require(fields["checksum"] == checksum(table), "its checksum does not match")
    return system
