"""Keep every command from writing over a file that it reads, or that it writes already."""

import contextlib
import functools
import itertools
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click

from qecd.cli.values import Parsed
from qecd.errors import InputError

_recordings: list[set[str]] = []  # one, while a command runs a script of the user's


class FileType(Parsed):
    """The type of a parameter whose value names files. ``paths`` finds them in that value."""

    def __init__(
        self,
        name: str,
        parse: Callable[[str], str] = str,
        paths: Callable[[str], list[str | Path]] = lambda value: [value],
        *,
        is_written: bool = False,
    ) -> None:
        super().__init__(name, parse)
        self.paths, self.is_written = paths, is_written


INPUT = FileType("file")


class Command(click.Command):
    """A command that compares its files before it starts.

    No parameter may be left as a bare string or path, so a new one cannot be forgotten.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        for parameter in self.params:
            if isinstance(parameter.type, type(click.STRING) | click.Path | click.File):
                raise TypeError(f"Give {parameter.name} a FileType, or TEXT if it names no file.")

    def invoke(self, ctx: click.Context) -> Any:  # noqa: D102
        for first, second in itertools.combinations(_uses(ctx), 2):
            _require_apart(first, second)
        return super().invoke(ctx)


@contextlib.contextmanager
def recording_inputs() -> Iterator[set[str]]:
    """Collect the files that a block opens, or imports."""
    _listen_for_opens()
    _recordings.append(set())
    try:
        yield _recordings[-1]
    finally:
        _recordings.pop()


def require_unwritten(by: str, paths: Iterable[str]) -> None:
    """Refuse to go on if the running command would write over any of these further inputs."""
    for use, path in itertools.product(_uses(click.get_current_context()), paths):
        _require_apart(_Use(by, path, is_written=False), use)


class _Use(NamedTuple):
    by: str
    path: str | Path
    is_written: bool


def _uses(ctx: click.Context) -> Iterator[_Use]:
    for parameter in ctx.command.params:
        if isinstance(kind := parameter.type, FileType):
            given, by = ctx.params[str(parameter.name)], parameter.get_error_hint(ctx).strip("'")
            for value in filter(None, given if isinstance(given, tuple) else [given]):
                yield from (_Use(by, path, kind.is_written) for path in kind.paths(value))


def _require_apart(first: _Use, second: _Use) -> None:
    a, b = (Path(os.path.realpath(os.path.expanduser(use.path))) for use in (first, second))  # noqa: PTH111
    # Hard links and other letter case show only in files that exist. A device loses nothing.
    exist = os.path.exists(a) and os.path.exists(b)  # noqa: PTH110  # which never raises
    is_same = (a.is_file() and a.samefile(b)) if exist else a == b
    if is_same and (first.is_written or second.is_written):
        raise InputError(f"{first.by} and {second.by} name the same file. Give each its own.")


@functools.cache  # Python cannot take such a hook off again
def _listen_for_opens() -> None:
    def listen(event: str, arguments: tuple[Any, ...]) -> None:
        if _recordings and event == "open" and not isinstance(arguments[0], int):
            # An import may open only the compiled copy of its source.
            path = re.sub(r"__pycache__.(\w+)\..*pyc$", r"\1.py", os.fsdecode(arguments[0]))
            _recordings[-1].add(path)

    sys.addaudithook(listen)
