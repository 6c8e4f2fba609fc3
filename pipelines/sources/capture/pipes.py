"""Reading a pipe for no longer than a given time."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from select import select

CHUNK = 2**16
"""A pipe holds this many bytes."""

Reader = Callable[[float], bytes | None]
"""Waits up to that many seconds. It gives None if nothing came, and b"" at the end."""


def selecting(pipe: int) -> Reader:
    """It wakes no second thread, which would be a twentieth of a live node's work."""
    return lambda seconds: os.read(pipe, CHUNK) if select([pipe], [], [], seconds)[0] else None


def threaded(pipe: int) -> Reader:
    """Read as Windows must, which cannot `select` a pipe. The thread keeps only a little ahead."""
    chunks, wanted, own = SimpleQueue[bytes](), threading.Semaphore(), os.dup(pipe)

    def pump() -> None:
        while chunk := os.read(own, CHUNK):
            chunks.put(chunk)
            wanted.acquire(timeout=1)
        chunks.put(b"")
        os.close(own)

    def read(seconds: float) -> bytes | None:
        with suppress(Empty):
            chunk = chunks.get(timeout=seconds)
            wanted.release()
            return chunk
        return None

    threading.Thread(target=pump, daemon=True).start()
    return read


reader_of = threaded if os.name == "nt" else selecting
