"""Where warnings and errors go."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial

from pipelines.sinks.writer_thread import WriterThread, write_to

PACKAGES = ("pipelines", "rtloc")


class Lines(logging.Handler):
    """Each record as one line. A line that cannot be written is lost, and stops nothing."""

    def __init__(self, write: Callable[[str], None] | None = None) -> None:
        super().__init__()
        self._write = write or _print

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        with suppress(OSError):
            self._write(prefix + " ".join(record.getMessage().splitlines()))


def _print(line: str) -> None:
    """Looks the stream up each time, since a progress bar replaces it."""
    print(line, file=sys.stderr, flush=True)


def send_logs_to(handler: logging.Handler) -> None:
    for package in PACKAGES:
        log = logging.getLogger(package)
        log.handlers, log.propagate = [handler], False
        log.setLevel(logging.INFO)


@contextmanager
def logs_in_background() -> Iterator[None]:
    """For a live node, which must not wait for standard error."""
    encoding = sys.stderr.encoding
    with closing(WriterThread[bytes](None, partial(write_to, sys.stderr.fileno()))) as writer:
        send_logs_to(Lines(lambda line: writer.send(f"{line}\n".encode(encoding, "replace"))))
        try:
            yield
        finally:
            send_logs_to(Lines())


@contextmanager
def collected_logs() -> Iterator[list[tuple[int, str]]]:
    """What this thread logs, by level. A cluster's worker runs several tasks at once."""
    said: list[tuple[int, str]] = []
    thread, handler = threading.get_ident(), logging.Handler()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            said.append((record.levelno, record.getMessage()))
        return False

    handler.addFilter(collect)
    for log in map(logging.getLogger, PACKAGES):
        log.addHandler(handler)
        log.setLevel(logging.INFO)
    try:
        yield said
    finally:
        for log in map(logging.getLogger, PACKAGES):
            log.removeHandler(handler)
