"""A dashboard beside a command, for as long as that lasts, and a little longer."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from threading import Event

from pipelines.dashboard.feed import Feed
from pipelines.dashboard.server import Dashboard
from pipelines.dashboard.tape import Tape

log = logging.getLogger(__name__)

LAST_LOOK = 1.0
"""An open tab gets this many seconds to fetch the end."""


@contextmanager
def served(port: int | None, origins: Sequence[str], tape: Tape | None = None) -> Iterator[Feed]:
    feed = Feed()
    with closing(Dashboard(feed, "127.0.0.1", port, tape, origins)):
        yield feed


@contextmanager
def ending(feed: Feed, stop: Event, stay: float | None) -> Iterator[None]:
    """Tell the page when a recording has ended. Then `stay` for some seconds, or until Ctrl-C."""
    yield
    if stop.is_set():
        return
    feed.has_ended = True
    if stay is None:
        log.info("the recording has ended; the dashboard stays until Ctrl-C")
    else:
        log.info("the recording has ended")
        stay = max(stay, LAST_LOOK if feed.is_watched else 0)
    stop.wait(stay)


def is_attended() -> bool:
    """Tell whether someone is at a terminal, and so could press Ctrl-C."""
    return all(stream is not None and stream.isatty() for stream in (sys.__stdin__, sys.__stderr__))
