"""Drives a node from a source to its sinks. The clock is here, not in the node."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event
from typing import Protocol, TypeAlias

from pipelines.sinks.logs import Sink
from pipelines.sinks.recorder import Recorder
from pipelines.sinks.writer_thread import WriterThread
from pipelines.sources.capture.packets import NoAudio
from pipelines.sources.clocks import clock_fault_of
from pipelines.sources.recording import Recording
from rtloc.config.schema import Config
from rtloc.fixes.fix import Fix
from rtloc.fixes.marks import Mark
from rtloc.intake.block import Block
from rtloc.messages.outbox import Posted, messages_of
from rtloc.node import Node

log = logging.getLogger(__name__)

STATUS_SECONDS = 1.0
RECENT_SECONDS = 2.0
LOAD_MEMORY = 2.0
"""Seconds over which the load is averaged."""

Source: TypeAlias = Iterable[Block | NoAudio]


class Stage(Protocol):
    """Comes between the node and the sinks, and may add fields to the messages."""

    def follow(self, block: Block | None, posted: list[Posted], /) -> None:
        """Take a block, if there was one, and what the node made of it."""


def node_for(config: Config, recording: Recording, marks: list[Mark] | None) -> Node:
    """Make the node that replays a recording, and warn if its files share no clock."""
    if fault := clock_fault_of(recording, config):
        log.warning("%s. No fix is trusted", fault)
    locator = None
    if marks is not None:
        from rtloc.marks.locating import MarkLocator  # Its filters take half a second to import.

        locator = MarkLocator(config, recording.rate, marks)
    return Node(config, recording.rate, marks=locator, has_one_clock=not fault)


def run(
    node: Node,
    source: Source,
    sinks: list[Sink],
    stop: Event,
    stages: Sequence[Stage] = (),
    *,
    realtime: bool = False,
) -> None:
    """Until the source ends or `stop` is set. In `realtime`, status tells load and latency."""

    def send(posted: list[Posted], block: Block | None = None) -> None:
        for stage in stages:
            stage.follow(block, posted)
        if messages := messages_of(posted):
            for sink in sinks:
                sink.send(messages)

    told, told_at = "waiting", time.monotonic()
    for item in source:
        began = time.monotonic()
        if isinstance(item, NoAudio):
            if item.state != told or began - told_at >= STATUS_SECONDS:
                told, told_at = item.state, began
                send(node.stall() if item.may_be_late else node.idle(item.state, time.time()))
        else:
            told = "running"
            send(posted := node.process(item), item)
            if realtime:
                _note_pace(node, item, posted, time.monotonic() - began)
        if stop.is_set():
            break
    send(node.stop() if told == "running" or not realtime else node.idle("stopped", time.time()))


def _note_pace(node: Node, block: Block, posted: list[Posted], busy: float) -> None:
    seconds, load = len(block.samples) / block.rate, node.load or 0.0
    node.load = load + (busy - load * seconds) / max(seconds, LOAD_MEMORY)
    fixes = [one.message for one in posted if isinstance(one.report, Fix)]
    # A replay's timestamps are of the past, and say nothing about latency.
    if fixes and abs(block.timestamp - time.time()) < RECENT_SECONDS:
        node.latency = time.time() - fixes[-1]["timestamp"]


def paced(blocks: Iterable[Block], stop: Event) -> Iterator[Block]:
    """Each block when a sound card would have delivered it."""
    began, played = time.monotonic(), 0.0
    for block in blocks:
        played += len(block.samples) / block.rate
        stop.wait(max(began + played - time.monotonic(), 0))
        yield block


def limited(source: Source, seconds: float | None) -> Iterator[Block | NoAudio]:
    """The first `seconds` of audio; or, if the device is gone by then, of the clock."""
    began = time.monotonic()
    for item in source:
        if seconds is not None:
            if isinstance(item, NoAudio):
                if time.monotonic() - began > seconds and item.state != "waiting":
                    return
            elif (left := round(seconds * item.rate) - item.start) <= len(item.samples):
                if left > 0:
                    yield Block(item.samples[:left], item.rate, item.start, item.timestamp)
                return
        yield item


def tapped(source: Source, tap: Callable[[Block], None]) -> Iterator[Block | NoAudio]:
    """Pass everything on, and show each block that holds audio to `tap` first."""
    for item in source:
        if isinstance(item, Block) and len(item.samples):
            tap(item)
        yield item


def recorded(source: Source, path: Path | None, stack: ExitStack) -> Source:
    """Pass everything on, and save the audio from a thread of its own, if there is a `path`."""
    if path is None:
        return source
    recorder = stack.enter_context(closing(Recorder(path)))
    writer = stack.enter_context(closing(WriterThread(str(path), recorder.write)))
    return tapped(source, writer.send)
