"""A second interpreter, for calls that could not be stopped in this one.

Aer holds the interpreter's lock until a run ends, and cannot cancel one. Meanwhile no bar moves and
Ctrl-C waits. A process can be killed at any moment.

``multiprocessing`` would not do. Spawning runs the user's script again unless it has a guard, and
after a fork OpenMP's threads hang.
"""

import contextlib
import multiprocessing
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any, Self, TypeVar

from qecd.errors import QECDError

_Result = TypeVar("_Result")

_READY = b"ready"
_SCRIPT = f"""
import sys
sys.path[:] = sys.argv[1:]
import os, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)  # its parent decides what Ctrl-C means
replies = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)  # what is printed must not pass for a reply
from {__name__} import serve
serve(sys.stdin.buffer, replies)
"""


class Worker:
    """Makes one call at a time in a process of its own, which ends with the ``with`` block.

    A call is made in this interpreter if no other can be started, or if it cannot be sent there.
    """

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as cleanup:
            self._courier = cleanup.enter_context(ThreadPoolExecutor(1))  # waits on the pipes
            self._process = _started(cleanup)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def submit(self, function: Callable[..., _Result], *arguments: Any) -> Future[_Result]:
        """Start a call."""
        return self._courier.submit(self._call, function, arguments)

    def _call(self, function: Callable[..., _Result], arguments: tuple[Any, ...]) -> Any:
        try:
            request = pickle.dumps((function, arguments))
        except (pickle.PicklingError, AttributeError, TypeError):
            return function(*arguments)
        reply = _ask(self._process, request) if self._process else NotImplemented
        if isinstance(reply, Exception):
            raise reply
        return function(*arguments) if reply is NotImplemented else reply


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """Make the calls that a :class:`Worker` sends, until its process is gone."""
    with contextlib.suppress(EOFError, BrokenPipeError), replies:
        replies.write(_READY)
        replies.flush()
        while True:
            _send(_reply_to(pickle.load(requests)), replies)


def _reply_to(request: bytes) -> Any:
    try:
        function, arguments = pickle.loads(request)
    except (AttributeError, ImportError):  # it names a class of the user's script
        return NotImplemented
    try:
        return function(*arguments)
    except Exception as error:
        return error


def _ask(process: "subprocess.Popen[bytes]", request: bytes) -> Any:
    assert process.stdin
    assert process.stdout
    try:
        _send(request, process.stdin)
        return pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        raise QECDError(
            f"The process that was simulating ended with status {process.wait()}. It may have run "
            "out of memory. Use a smaller n_qubits."
        ) from None


def _started(cleanup: contextlib.ExitStack) -> "subprocess.Popen[bytes] | None":
    """Return a process that is ready to serve, and that the cleanup kills; or else ``None``."""
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    shared_cores = {"OMP_NUM_THREADS": "1"} if multiprocessing.parent_process() else {}
    try:
        process = subprocess.Popen(
            [sys.executable, "-c", _SCRIPT, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | shared_cores,
        )
    except OSError:
        return None
    cleanup.callback(_kill, process)
    assert process.stdout
    return process if process.stdout.read(len(_READY)) == _READY else None


def _kill(process: "subprocess.Popen[bytes]") -> None:
    with contextlib.suppress(OSError), process:  # closing its pipe fails if a call is half sent
        process.kill()
    process.wait()


def _send(value: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()
