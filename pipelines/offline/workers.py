"""Who replays the takes of a folder: this computer's cores, or a Dask cluster."""

import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import active_children, get_context
from threading import Event

from rtloc.errors import InputError, RtlocError

CONNECTING_SECONDS = 10


@contextmanager
def on_cores(jobs: int | None, tasks: int, stop: Event) -> Iterator[Executor]:
    workers = max(min(jobs or os.cpu_count() or 1, tasks), 1)
    ignoring = (signal.SIGINT, signal.SIG_IGN)
    with ProcessPoolExecutor(workers, get_context("spawn"), signal.signal, ignoring) as pool:
        yield pool
        if stop.is_set():
            for worker in active_children():
                worker.kill()


@contextmanager
def on_cluster(address: str) -> Iterator[Executor]:
    """Dask gives the task of a worker that dies to another."""
    try:
        from distributed import Client
    except ImportError:
        raise RtlocError('--scheduler needs Dask; run `pip install "dask[distributed]"`') from None
    try:
        client = Client(address, timeout=CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address}; start `dask scheduler`, and give the address "
            "that it prints, like tcp://host:8786"
        ) from None
    with client:
        yield client.get_executor(pure=False)
