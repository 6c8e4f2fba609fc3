"""Writing from a thread of its own, so that a stalled or failed output holds up nothing else."""

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from math import inf
from typing import Generic, TypeVar

from rtloc.errors import RtlocError

log = logging.getLogger(__name__)
Item = TypeVar("Item")

BACKLOG = 2000
"""Blocks of audio or batches of messages: at least a quarter of a minute."""
WARNS_EVERY = 3600.0
"""A loss is told again after this many seconds."""
PATIENCE = 0.4
"""Seconds without progress after which `close` leaves an output behind."""


class WriterThread(Generic[Item]):
    """Hands items to `write` in order. When too many wait, the oldest are dropped.

    It warns of that, and of a failure, under the output's `name`; without one, it says nothing.
    `on_closed_pipe` is called in place of the warning if the reader of a pipe has gone.
    """

    def __init__(
        self,
        name: str | None,
        write: Callable[[Item], None],
        on_closed_pipe: Callable[[], None] | None = None,
        backlog: int = BACKLOG,
    ) -> None:
        self._name, self._write, self._on_closed_pipe = name, write, on_closed_pipe
        self._waiting: deque[Item] = deque(maxlen=backlog)
        self._news = threading.Event()
        self._closing = False
        self._warned_of_loss = -inf
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def send(self, item: Item, /) -> None:
        if not self._thread.is_alive():
            return
        is_full = len(self._waiting) == self._waiting.maxlen
        if is_full and time.monotonic() - self._warned_of_loss > WARNS_EVERY:
            self._warned_of_loss = time.monotonic()
            self._warn("is not taking its data, and loses the oldest; the node goes on")
        self._waiting.append(item)
        self._news.set()

    def _work(self) -> None:
        try:
            while self._waiting or not self._closing:
                self._news.wait()
                self._news.clear()
                while self._waiting:
                    self._write(self._waiting.popleft())
        except RtlocError as error:
            log.warning("%s", error)
        except OSError as error:
            if isinstance(error, BrokenPipeError) and self._on_closed_pipe:
                self._on_closed_pipe()
            else:
                self._warn(f"cannot be written: {error.strerror}; it stops, and the node goes on")

    def _warn(self, trouble: str) -> None:
        if self._name:
            log.warning("%s %s", self._name, trouble)

    def close(self) -> None:
        self._closing, left = True, -1
        while self._thread.is_alive() and len(self._waiting) != left:
            left = len(self._waiting)
            self._news.set()
            self._thread.join(PATIENCE)
        if self._thread.is_alive():
            self._warn("did not take the last of its data")


def write_to(descriptor: int, data: bytes) -> None:
    """Past Python's buffers, whose lock a blocked thread would still hold when the process ends."""
    view = memoryview(data)
    while view:
        view = view[os.write(descriptor, view) :]
