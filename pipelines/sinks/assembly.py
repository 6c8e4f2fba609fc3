"""The sinks that a command's options ask for."""

import logging
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from threading import Event

from pipelines.sinks.background import Background, write_to
from pipelines.sinks.logs import LogFile, Pipe, Sink
from pipelines.sinks.outputs import require_harmless
from pipelines.sinks.ownership import replacing
from pipelines.sinks.publisher import Publisher
from pipelines.sinks.terminal import Terminal
from rtloc.messages.types import DEFAULT_ENDPOINT, Fields

log = logging.getLogger(__name__)

DASHBOARD_FEED = "inproc://dashboard"


@dataclass(frozen=True)
class Outputs:
    """Where a command's messages go. What it opens is closed with the `stack`."""

    command: str
    stack: ExitStack
    stop: Event
    out: Path | None = None
    publish: str | None = None
    dashboard: bool = False
    port: int | None = None
    key: Path | None = None
    allow: list[Path] | None = None

    def require_harmless(self, inputs: Iterable[Path | None]) -> None:
        require_harmless(self.out, [*inputs, self.key, *(self.allow or [])])

    def publisher(self) -> Publisher:
        publisher = Publisher(self.publish or DEFAULT_ENDPOINT, self.stop, self.key, self.allow)
        return self.stack.enter_context(closing(publisher))

    def viewers(self) -> list[Sink]:
        """The dashboard is a subscriber like any other, on an endpoint inside this process."""
        if not self.dashboard:
            return []
        from pipelines.dashboard.server import Dashboard
        from rtloc.messages.client import Subscriber

        feed = self.stack.enter_context(closing(Publisher(DASHBOARD_FEED, self.stop)))
        page = Dashboard(Subscriber([DASHBOARD_FEED]), "127.0.0.1", self.port)
        self.stack.enter_context(closing(page))
        return [feed]

    def logs(self, *, append: bool = False, everything: bool = False) -> list[Sink]:
        """They go at their readers' pace."""
        if self.out:
            return [self._file(self.out, append=append)]
        return [_standard_output(_print_bytes, everything=everything)]

    def live_logs(self, on_closed_pipe: Callable[[], None] | None, *, append: bool) -> list[Sink]:
        """They never hold up the caller."""
        if self.out:
            name, sink = str(self.out), self._file(self.out, append=append)
        else:
            name, sink = "standard output", _standard_output(partial(write_to, sys.stdout.fileno()))
        background = Background[list[Fields]](name, sink.send, on_closed_pipe)
        return [self.stack.enter_context(closing(background))]

    def _file(self, path: Path, *, append: bool) -> Sink:
        if not append:
            self.stack.enter_context(replacing(path, self.command))
        return self.stack.enter_context(closing(LogFile(path, live=append)))


def _standard_output(write: Callable[[bytes], None], *, everything: bool = False) -> Sink:
    return Terminal(write, everything=everything) if sys.stdout.isatty() else Pipe(write)


def _print_bytes(data: bytes) -> None:
    """Looks the stream up each time, since a progress bar replaces it with one for text alone."""
    if sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
        print(data.decode(), end="", flush=True)
    else:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
