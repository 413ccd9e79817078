"""Tell the user what is no result: notes, progress bars and warnings."""

import inspect
import sys
import threading
import warnings
from collections.abc import Callable, Iterable
from time import perf_counter
from typing import Any, Self

from tqdm import tqdm

from qecd.errors import CostWarning
from qecd.limits import MAX_SILENT_SECONDS

_PASSED_OVER = ("qecd", "contextlib", "functools")  # the library's own calls go through those two

TICK_SECONDS = 0.5
_SETTLING_SECONDS = 5  # before this, a slow start would be taken for the pace
_PATIENCE_SECONDS = 20  # after this, a bound is better than no word
_UNITS = {"years": 365 * 86400, "days": 86400, "hours": 3600, "minutes": 60}


def tell(text: str) -> None:
    """Tell the user something that is not a result."""
    print(text, file=sys.stderr, flush=True)


def bar(
    title: str, total: int, progress: bool | None, items: Iterable[Any] | None = None, **style: Any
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
        **style,
    )


class Countdown:
    """A bar whose clock runs even while the work stands still, and a warning if that will be long.

    Args:
        title: What is being done, such as "Running on aer".
        total: The amount of work.
        done: How much of it was done before.
        progress: Whether to show the bar. The warning does not depend on it.
        advice: Returns the sentences that end the warning.
    """

    def __init__(
        self, title: str, total: int, done: int, progress: bool | None, advice: Callable[[], str]
    ) -> None:
        self._title, self._advice = title, advice
        self._total, self._done_before, self._done = total, done, done
        self._bar = bar(title, total, progress, initial=done, miniters=0, smoothing=0)
        self._ended, self._drawing = threading.Event(), threading.Lock()
        self._start = perf_counter()
        self._trusted_from: float = _SETTLING_SECONDS
        self._worth_a_warning: float = MAX_SILENT_SECONDS

    def __enter__(self) -> Self:
        if not self._bar.disable:
            threading.Thread(target=self._tick, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended.set()
        with self._drawing:
            self._bar.close()

    @property
    def elapsed(self) -> float:
        """The seconds since it began."""
        return perf_counter() - self._start

    @property
    def remaining(self) -> float:
        """The seconds that are left at the pace so far, or 0 while that is not known."""
        gained, elapsed = self._done - self._done_before, self.elapsed
        if not gained or elapsed < self._trusted_from:
            return 0
        return elapsed * (self._total - self._done) / gained

    def advance(self, amount: int, *, in_parallel: bool = False) -> None:
        """Count work that has been done."""
        if in_parallel and self._done == self._done_before:  # the other workers are close behind
            self._trusted_from = max(self._trusted_from, 2 * self.elapsed)
        self._done += amount
        self._draw()
        self._warn_if_long("about", self.remaining)

    def wait(self, amount: int | None = None) -> None:
        """Note that this much work, or an unknown amount, is still under way."""
        if self._done == self._done_before and self.elapsed > _PATIENCE_SECONDS:
            parts = (self._total - self._done) / amount if amount else 1
            self._warn_if_long("more than", parts * self.elapsed)

    def _warn_if_long(self, how_near: str, seconds: float) -> None:
        if seconds > self._worth_a_warning:
            self._worth_a_warning = 3 * seconds  # only to correct this one
            message = f"{self._title} will take {how_near} {_in_words(seconds)}. {self._advice()}"
            with self._drawing:
                self._bar.clear()
                warn_user(message, CostWarning)

    def _tick(self) -> None:
        while not self._ended.wait(TICK_SECONDS):
            self._draw()

    def _draw(self) -> None:
        with self._drawing:
            self._bar.update(self._done - self._bar.n)


def _in_words(seconds: float) -> str:
    """Return minutes or more in the largest unit of which there are two, to two digits."""
    unit = next((unit for unit, length in _UNITS.items() if seconds >= 2 * length), "minutes")
    return f"{float(f'{seconds / _UNITS[unit]:.2g}'):,g} {unit}"


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside the package, however deep inside it the cause was found."""
    frame, level = inspect.currentframe(), 1
    while (
        frame and frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _PASSED_OVER
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
