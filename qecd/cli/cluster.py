"""Reach a Dask cluster."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Executor

from qecd.errors import InputError


@contextlib.contextmanager
def executor_at(address: str | None) -> Iterator[Executor | None]:
    """Yield an executor on the scheduler at this address, or ``None`` for no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it: pip install "distributed".') from None
    try:
        client = Client(address, timeout=5)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address!r} ({error}). Start one with "
            '"dask scheduler", and give the address that it prints.'
        ) from None
    with client:
        yield client.get_executor(pure=False)
