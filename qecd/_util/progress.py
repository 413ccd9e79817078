"""Progress bars and notes, on standard error."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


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
