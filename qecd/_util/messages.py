"""Tell the user what is no result: notes, progress bars and warnings."""

import inspect
import sys
import warnings
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

_PASSED_OVER = ("qecd", "contextlib", "functools")  # the library's own calls go through those two


def tell(text: str) -> None:
    """Tell the user something that is not a result."""
    print(text, file=sys.stderr, flush=True)


def bar(
    title: str, total: int, progress: bool | None, items: Iterable[Any] | None = None
) -> "tqdm[Any]":
    """Return a bar on standard error.

    With ``progress=None`` it appears after a second, in a terminal or a notebook and not in a pipe.
    """
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return tqdm(
        items,
        desc=title,
        total=total,
        leave=False,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        delay=0 if progress else 1,
        disable=not (in_notebook or sys.stderr.isatty() if progress is None else progress),
    )


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside the package, however deep inside it the cause was found."""
    frame, level = inspect.currentframe(), 1
    while (
        frame and frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _PASSED_OVER
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
