"""The sinks that a command's options ask for."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING

from pipelines.forwards.addresses import Address
from pipelines.forwards.opening import LIVE_BACKLOG, open_bag, open_forward, require_bag_support
from pipelines.sinks.events import EVENTS, TURNS, EventFile, Listing
from pipelines.sinks.logs import Dispensable, LogFile, Pipe, Sink, is_bag
from pipelines.sinks.outputs import require_harmless, require_true_names, require_writable
from pipelines.sinks.ownership import has_content, move_aside, replacing
from pipelines.sinks.publisher import Publisher
from pipelines.sinks.terminal import Terminal
from pipelines.sinks.writer_thread import WriterThread, write_to
from rtloc.errors import InputError, RtlocError
from rtloc.messages.client import Subscriber
from rtloc.messages.types import DEFAULT_ENDPOINT, Fields

if TYPE_CHECKING:
    from pipelines.dashboard.tape import Tape

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Feeds:
    """The ways out to other programs that were asked for."""

    addresses: Sequence[Address] = ()
    is_discoverable: bool = False
    origins: Sequence[str] = ()

    @classmethod
    def of(
        cls, urls: list[str] | None, home_assistant: bool, origins: list[str] | None = None
    ) -> Feeds:
        addresses = [Address.of(url) for url in urls or []]
        if home_assistant and all(address.scheme == "osc" for address in addresses):
            raise InputError("--home-assistant needs its broker; add --forward mqtt://HOST")
        return cls(addresses, home_assistant, origins or [])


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
    events: Path | None = None
    beam: Path | None = None
    clips: Path | None = None
    turns: Path | None = None
    feeds: Feeds = field(default_factory=Feeds)

    @property
    def listings(self) -> dict[Listing, Path]:
        """The tables that were asked for."""
        return {kind: path for kind, path in ((EVENTS, self.events), (TURNS, self.turns)) if path}

    def require_harmless(self, inputs: Iterable[Path | None]) -> None:
        inputs = [*inputs, self.key, *(self.allow or [])]
        require_true_names(self.out, *self.listings.values())
        if self.feeds.origins and not self.dashboard:
            raise InputError("--allow-origin is for the dashboard's stream; add --dashboard")
        if is_bag(self.out):
            require_bag_support()
        require_harmless(self.out, inputs)
        inputs.append(self.out)
        for path in self.listings.values():
            # A folder's table may lie in the folder for its logs, which is made later.
            check = require_harmless if path.parent == self.out else require_writable
            check(path, inputs)
            inputs.append(path)
        for other in filter(None, inputs):
            if self.beam and self.beam.resolve() == other.resolve() and not self._has_beam_piped:
                raise InputError(
                    f"writing {self.beam} would overwrite {other}; choose another name"
                )

    @property
    def _has_beam_piped(self) -> bool:
        return str(self.beam) == "-"

    @property
    def _has_other_readers(self) -> bool:
        has_files = self.listings or self.clips or (self.beam and not self._has_beam_piped)
        return bool(has_files or self.feeds.addresses)

    def publisher(self) -> Publisher:
        publisher = Publisher(self.publish or DEFAULT_ENDPOINT, self.stop, self.key, self.allow)
        return self.stack.enter_context(closing(publisher))

    def optional_publisher(self) -> list[Sink]:
        """The default endpoint may well be another node's."""
        try:
            return [self.publisher()]
        except RtlocError as error:
            if self.publish or isinstance(error, InputError):
                raise
            log.warning("not publishing: %s", error)
            return []

    def replay_publisher(self, subscribers: int) -> list[Sink]:
        """Only if it is asked for. It waits for that many subscribers, and then for the slowest."""
        if not (self.publish or subscribers or self.key or self.allow):
            return []
        publisher = self.publisher()
        log.info("publishing on %s", publisher.endpoint)
        if subscribers:
            publisher.wait_for(subscribers)
        return [publisher]

    @property
    def has_others(self) -> bool:
        """Whether more than standard output was asked for."""
        return bool(self._has_other_readers or self.publish or self.dashboard)

    def viewers(self, nodes: Subscriber | None = None) -> list[Sink]:
        """The dashboard, if it is asked for. It takes over the subscriber to further `nodes`."""
        if not self.dashboard:
            return []
        from pipelines.dashboard.listener import Listener
        from pipelines.dashboard.serving import served

        feed = self.stack.enter_context(served(self.port, self.feeds.origins))
        if nodes:
            self.stack.enter_context(closing(Listener(nodes, feed)))
        return [feed]

    def viewers_of_recording(self, tape: Tape | None, stay: float | None) -> list[Sink]:
        """Open it before the files, so that those are whole while it stays at the end."""
        if not self.dashboard:
            return []
        from pipelines.dashboard.serving import ending, served

        feed = self.stack.enter_context(served(self.port, self.feeds.origins, tape))
        self.stack.enter_context(ending(feed, self.stop, stay))
        return [feed]

    def logs(self, *, append: bool = False, everything: bool = False) -> list[Sink]:
        """They go at their readers' pace, but a command that must `append` waits for no forward."""
        sinks = self.forwards(is_live=append)
        sinks += [self.table(listing, append=append) for listing in self.listings]
        if self.out:
            return [*sinks, self.log_file(self.out, append=append)]
        if self._has_beam_piped:
            return sinks
        printed = _standard_output(_print_bytes, everything=everything)
        return [*sinks, Dispensable(printed) if self._has_other_readers else printed]

    def live_logs(
        self,
        on_closed_pipe: Callable[[], None] | None,
        *,
        append: bool,
        wait_for: Callable[[list[Fields]], None] | None = None,
    ) -> list[Sink]:
        """They never hold up the caller. Each calls `wait_for` before it writes some messages."""

        def send(sink: Sink, messages: list[Fields]) -> None:
            if wait_for:
                wait_for(messages)
            sink.send(messages)

        named = [
            (str(path), self.table(kind, append=append)) for kind, path in self.listings.items()
        ]
        if self.out:
            named.append((str(self.out), self.log_file(self.out, append=append)))
        elif not self._has_beam_piped:
            write = partial(write_to, sys.stdout.fileno())
            named.append(("standard output", _standard_output(write)))
        writers = (
            WriterThread[list[Fields]](name, partial(send, sink), on_closed_pipe)
            for name, sink in named
        )
        return [self.stack.enter_context(closing(writer)) for writer in writers]

    def forwards(self, *, is_live: bool) -> list[Sink]:
        """Opening one takes seconds if its broker is away. After that, a live one never waits."""
        sinks: list[Sink] = []
        for address in self.feeds.addresses:
            sink = open_forward(
                address, self.stop, is_live=is_live, is_discoverable=self.feeds.is_discoverable
            )
            self.stack.enter_context(closing(sink))
            if is_live:
                sink = WriterThread[list[Fields]](str(address), sink.send, backlog=LIVE_BACKLOG)
                self.stack.enter_context(closing(sink))
            sinks.append(sink)
        return sinks

    def table(self, listing: Listing, *, append: bool, further: tuple[str, ...] = ()) -> Sink:
        path = self.listings[listing]
        if not append:
            self.stack.enter_context(replacing(path, self.command))
        file = EventFile(path, append=append, listing=listing, further=further)
        return self.stack.enter_context(closing(file))

    def log_file(self, path: Path, *, append: bool, further: tuple[str, ...] = ()) -> Sink:
        if not append:
            self.stack.enter_context(replacing(path, self.command))
        if is_bag(path):
            if append and has_content(path):
                move_aside(path, "cannot be added to")
            return self.stack.enter_context(closing(open_bag(path, live=append)))
        return self.stack.enter_context(closing(LogFile(path, live=append, further=further)))


def _is_terminal() -> bool:
    """Older versions of rich hide that, while their progress bar stands in for the stream."""
    return bool(getattr(sys.stdout, "rich_proxied_file", sys.stdout).isatty())


def _standard_output(write: Callable[[bytes], None], *, everything: bool = False) -> Sink:
    return Terminal(write, everything=everything) if _is_terminal() else Pipe(write)


def _print_bytes(data: bytes) -> None:
    """Looks the stream up each time, since a progress bar replaces it with one for text alone."""
    if _is_terminal() or not hasattr(sys.stdout, "buffer"):
        print(data.decode(), end="", flush=True)
    else:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
