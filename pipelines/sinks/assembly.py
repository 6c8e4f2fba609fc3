"""The sinks that a command's options ask for."""

import sys
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event

from pipelines.sinks.logs import LogFile, Pipe, Sink
from pipelines.sinks.publisher import Publisher
from pipelines.sinks.terminal import Terminal

DASHBOARD_FEED = "inproc://dashboard"


def log_sink(stack: ExitStack, out: Path | None, *, live: bool, everything: bool = False) -> Sink:
    if out:
        return stack.enter_context(closing(LogFile(out, live=live)))
    return Terminal(everything=everything) if sys.stdout.isatty() else Pipe()


def dashboard_sink(stack: ExitStack, port: int | None, stop: Event) -> Sink:
    """The dashboard is a subscriber like any other, on an endpoint inside this process."""
    from pipelines.dashboard.server import Dashboard
    from rtloc.messages.client import Subscriber

    publisher = stack.enter_context(closing(Publisher(DASHBOARD_FEED, stop)))
    stack.enter_context(closing(Dashboard(Subscriber([DASHBOARD_FEED]), "127.0.0.1", port)))
    return publisher
