"""Warnings that point at the user's own line."""

import inspect
import warnings

_PASSED_OVER = ("qecd", "contextlib", "functools")  # the library's own calls go through those two


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside the package, however deep inside it the cause was found."""
    frame, level = inspect.currentframe(), 1
    while (
        frame and frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _PASSED_OVER
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
