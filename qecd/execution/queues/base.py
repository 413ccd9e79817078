"""What a run asks of a service about its jobs, and how to ask over a network that may fail."""

import abc
import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from http import HTTPStatus
from typing import ClassVar, NamedTuple, TypeVar

from qiskit.exceptions import QiskitError

from qecd._util.arrays import Values
from qecd._util.formats import Json
from qecd.errors import CostWarning, QECDError
from qecd.execution.tariff import Bill

T = TypeVar("T")

_FIRST_PAUSE, _GROWTH, _LONGEST_PAUSE = 0.25, 1.5, 60.0
_NO_ANSWER, _TIMED_OUT, _SERVER_ERRORS = -1, 408, range(500, 600)


class OutageError(QECDError):
    """The service cannot be reached just now."""


class RetryLaterError(Exception):
    """The service has turned a job down, and may take it after so many seconds."""

    def __init__(self, reason: str, seconds: float) -> None:
        super().__init__(reason)
        self.seconds = seconds


class UnknownJobError(Exception):
    """The service does not know a job, or cannot be asked about it."""


class Failure(NamedTuple):
    """Why a job ended in an error, and whether it overran, or its batch ended before it ran."""

    reason: str
    overran: bool = False
    expired: bool = False


class Queue(abc.ABC):
    """A service's jobs, by their ids. The errors of its client pass through.

    Attributes:
        kind: What a checkpoint calls it.
        owner: What a message calls it.
        advice: What to try if it does not know a job.
        jobs_a_minute: The most that it takes, if it has such a limit.
    """

    kind: ClassVar[str]
    jobs_a_minute: ClassVar[int | None] = None
    owner: str
    advice: str

    @abc.abstractmethod
    def search(self, tag: str) -> list[str]:
        """Return the ids of the jobs with a tag."""

    @abc.abstractmethod
    def status(self, job_id: str, tag: str) -> str:
        """Return a job's status, by Qiskit's names. The tag may help to find it."""

    @abc.abstractmethod
    def shots(self, job_id: str, n_bits: int) -> Sequence[Values] | None:
        """Return a finished job's shots, if it has any: for each setting, rows of bytes."""

    @abc.abstractmethod
    def failure(self, job_id: str) -> Failure:
        """Return why a job ended in an error."""

    @abc.abstractmethod
    def cancel(self, job_id: str) -> None:
        """Cancel a job, unless it has ended."""

    def bill(self, job_id: str) -> Bill:
        """Return what an ended job was billed, as far as the service says."""
        return Bill()

    @abc.abstractmethod
    def release(self, job_id: str) -> None:
        """Forget a job whose shots are safe elsewhere."""

    def facts(self) -> Json:
        """Return what a checkpoint keeps, to find this queue again."""
        return {"queue": self.kind}

    def describe(self, error: BaseException) -> str:
        """Return the text of one of the client's errors."""
        text = (
            error.message if isinstance(error, QiskitError) else f"{type(error).__name__}: {error}"
        )
        return str(text).rstrip(". ") + "."

    def outage(self, error: Exception, remedy: str) -> OutageError:
        """Describe an outage by the request that failed, since a client may blame the account."""
        return OutageError(
            f"{self.owner} could not be reached. It has an outage, or your network has: "
            f"{self.describe(_failed_request(error) or error)} {remedy}"
        )

    @contextlib.contextmanager
    def explaining(
        self, problem: str, remedy: str, *, in_outage: str = "Try again later."
    ) -> Iterator[None]:
        """Turn the client's errors into ours, and drop their causes, which may hold a token."""
        try:
            yield
        except (QECDError, CostWarning):  # a filter may have made an error of that warning
            raise
        except Exception as error:  # a client lets through those of several other libraries
            if is_outage(error):
                raise self.outage(error, in_outage) from None
            raise QECDError(f"{problem}: {self.describe(error)} {remedy}") from None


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


def is_outage(error: BaseException) -> bool:
    """Tell whether an error, or one that led to it, is of the kind that passes by itself."""
    code = status_code(error)
    return code in (_NO_ANSWER, _TIMED_OUT, HTTPStatus.TOO_MANY_REQUESTS) or code in _SERVER_ERRORS


def status_code(error: BaseException) -> int | None:
    """Return the HTTP status behind an error, if a request is behind it."""
    request = _failed_request(error)
    return None if request is None else _stated_code(request) or _NO_ANSWER


def _failed_request(error: BaseException | None) -> BaseException | None:
    """Return the first error of a chain that tells of a request."""
    while error is not None:
        # The errors of the library requests are OSErrors, which name no file.
        if _stated_code(error) or (isinstance(error, OSError) and not error.filename):
            return error
        error = error.__cause__ or error.__context__
    return None


def _stated_code(error: BaseException) -> int | None:
    code: int | None = getattr(error, "status_code", None)
    return code or getattr(getattr(error, "response", None), "status_code", None)
