"""Who replays the takes of a folder: this computer's cores, or a Dask cluster."""

import logging
import os
import signal
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing import active_children, get_context, parent_process
from queue import SimpleQueue
from typing import Protocol

from pipelines.offline.job import Job, Outcome
from rtloc.errors import InputError, RtlocError

log = logging.getLogger(__name__)

CONNECTING_SECONDS = 10
ASKING_SECONDS = 2.0
"""A scheduler is asked after this many seconds how many workers it has."""
JOBS_PER_THREAD = 4
"""A cluster gets this many jobs at once, so that none of its threads waits for the next."""


class Workers(Protocol):
    """They run jobs."""

    capacity: int
    """How many jobs to have submitted at a time."""

    def submit(self, job: Job) -> Future[Outcome]: ...

    def require_alive(self, *, now: bool = False) -> None:
        """Raise if no more jobs can be run. It is cheap, unless it must find out `now`."""

    def close(self) -> None: ...


class Cores:
    """Each process is a pool of its own, since one that dies takes its whole pool with it."""

    def __init__(self, jobs: int | None, tasks: int) -> None:
        self.capacity = max(min(jobs or os.cpu_count() or 1, tasks), 1)
        self._threads = ThreadPoolExecutor(self.capacity)
        self._idle: SimpleQueue[ProcessPoolExecutor] = SimpleQueue()
        for _ in range(self.capacity):
            self._idle.put(_new_process())

    def submit(self, job: Job) -> Future[Outcome]:
        return self._threads.submit(self._run, job)

    def _run(self, job: Job) -> Outcome:
        process = self._idle.get()
        try:
            return process.submit(job.run).result()
        except BrokenProcessPool:
            process = _new_process()
            raise RtlocError(
                "its worker was killed, perhaps for lack of memory; run it again, with fewer --jobs"
            ) from None
        finally:
            self._idle.put(process)

    def require_alive(self, *, now: bool = False) -> None:
        """A process that dies is replaced, so they always are."""

    def close(self) -> None:
        if self._idle.qsize() < self.capacity:
            for worker in active_children():
                worker.kill()
        self._threads.shutdown(cancel_futures=True)
        while not self._idle.empty():
            self._idle.get().shutdown()


def _new_process() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, get_context("spawn"), _serve_parent)


def _serve_parent() -> None:
    """In a worker: leave Ctrl-C to the command, and end when that does, however it ends."""

    def end_with_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _silence_dask() -> None:
    """Its loggers would print tracebacks of what `Cluster.require_alive` says in a line."""
    packages = ("distributed", "tornado", "asyncio", "concurrent")
    for name in [*packages, *logging.root.manager.loggerDict]:
        if name.partition(".")[0] in packages:
            logging.getLogger(name).handlers = [logging.NullHandler()]


class Cluster:
    """Dask gives the task of a worker that dies to another."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise RtlocError(
                '--scheduler needs Dask; run `pip install "dask[distributed]"`'
            ) from None
        _silence_dask()
        try:
            self._client = Client(address, timeout=CONNECTING_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"no Dask scheduler answers at {address}; start `dask scheduler`, and give the "
                "address that it prints, like tcp://host:8786"
            ) from None
        self._address = address
        self._executor = self._client.get_executor(pure=False)
        self._ask_at = 0.0
        self._threads: int | None = None
        self.capacity = JOBS_PER_THREAD

    def submit(self, job: Job) -> Future[Outcome]:
        try:
            future: Future[Outcome] = self._executor.submit(job.run)
        except Exception:  # Dask has no one class for a lost connection.
            raise self._lost() from None
        return future

    def require_alive(self, *, now: bool = False) -> None:
        if time.monotonic() < self._ask_at and not now:
            return
        self._ask_at = time.monotonic() + ASKING_SECONDS
        try:
            threads = sum(self._client.nthreads().values())
        except Exception:
            raise self._lost() from None
        if threads == 0 and self._threads != 0:
            address = self._address
            log.warning("%s has no workers; waiting for `dask worker %s`", address, address)
        self._threads = threads
        self.capacity = JOBS_PER_THREAD * max(threads, 1)

    def _lost(self) -> RtlocError:
        return RtlocError(
            f"the Dask scheduler at {self._address} is gone; start it, and run this again for the "
            "takes that have no log yet"
        )

    def close(self) -> None:
        with suppress(Exception):
            self._client.close()
