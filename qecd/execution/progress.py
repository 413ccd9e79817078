"""Progress bars."""

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def track(items: Iterable[T], total: int, title: str, progress: bool | None) -> Iterable[T]:
    """Show a bar on standard error: always, never, or (``None``) in a terminal after a second."""
    return tqdm(
        items,
        desc=title,
        total=total,
        leave=False,
        delay=0 if progress else 1,
        disable=None if progress is None else not progress,
    )
