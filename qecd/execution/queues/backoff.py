"""Ask a service over a network that may hang or fail."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")

_FIRST_PAUSE, _GROWTH, _LONGEST_PAUSE = 0.25, 1.5, 60.0
_NO_ANSWER, _TIMED_OUT, _TOO_MANY_REQUESTS, _SERVER_ERRORS = -1, 408, 429, range(500, 600)


def backoff() -> Iterator[float]:
    """Yield the seconds to wait between one look and the next, which grow exponentially."""
    pause = _FIRST_PAUSE
    while True:
        yield pause
        pause = min(_LONGEST_PAUSE, _GROWTH * pause)


def within(seconds: float, request: Callable[[], T]) -> T:
    """Make a request, and give it up after so long. IBM's client would wait for ever."""
    answer: Future[T] = Future()

    def ask() -> None:
        try:
            answer.set_result(request())
        except BaseException as error:
            answer.set_exception(error)

    # An executor's thread would keep the interpreter from ending while the request hangs.
    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    thread.join(seconds)
    if not answer.done():
        raise TimeoutError(f"no answer within {seconds:g} seconds")
    return answer.result()


def is_outage(error: BaseException | None) -> bool:
    """Tell whether an error, or one that led to it, is of the kind that passes by itself."""
    while error is not None:
        # The errors of the library requests are OSErrors, even where the server has answered.
        code = getattr(error, "status_code", None)
        code = code or getattr(getattr(error, "response", None), "status_code", None)
        if code is not None:
            return code in (_NO_ANSWER, _TIMED_OUT, _TOO_MANY_REQUESTS) or code in _SERVER_ERRORS
        if isinstance(error, OSError):
            return True
        error = error.__cause__ or error.__context__
    return False
