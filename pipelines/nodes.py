"""A node on a simulation, a sound card or a recording: each is a source and sinks for `run`."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from pathlib import Path

from pipelines.runner import limited, paced, run
from pipelines.sinks.assembly import Outputs
from pipelines.sinks.background import Background
from pipelines.sinks.logs import Sink
from pipelines.sinks.recorder import Recorder
from pipelines.sources.live import LiveSource, NoAudio
from pipelines.sources.recording import Recording
from rtloc.config.schema import Config
from rtloc.errors import RtlocError
from rtloc.intake.block import Block
from rtloc.node import Node

log = logging.getLogger(__name__)

DEMO_SECONDS, DEMO_RATE = 30.0, 48000
REALTIME_BLOCK = 0.016
"""Seconds."""

Source = Iterable[Block | NoAudio]


def run_demo(config: Config, outputs: Outputs, duration: float | None) -> None:
    from pipelines.sources.simulation import demo_blocks

    rate, stop = config.capture.sample_rate or DEMO_RATE, outputs.stop
    node = Node(config, rate)
    sinks: list[Sink] = []
    try:
        sinks.append(outputs.publisher())
    except RtlocError as error:
        if outputs.publish:
            raise
        log.warning("not publishing: %s", error)
    sinks += outputs.viewers() + outputs.live_logs(stop.set, append=False)
    seconds = DEMO_SECONDS if duration is None and not outputs.dashboard else duration
    source = limited(paced(demo_blocks(config, rate, time.time()), stop), seconds)
    run(node, source, sinks, stop, realtime=True)


def run_live(
    config: Config,
    outputs: Outputs,
    device: str | None,
    record: Path | None,
    duration: float | None,
    *,
    wait: bool,
) -> None:
    stack, stop = outputs.stack, outputs.stop
    publisher = outputs.publisher()
    sinks = [publisher, *outputs.viewers()]
    recorder = stack.enter_context(closing(Recorder(record))) if record else None
    card = stack.enter_context(closing(LiveSource(config, device, stop, wait=wait)))
    node, source = Node(config, card.rate), limited(card, duration)
    if recorder:
        writer = stack.enter_context(closing(Background(str(record), recorder.write)))
        source = _tapped(source, writer.send)
    # `| head` ends a node that was asked for nothing else.
    has_other_work = record or outputs.publish or outputs.dashboard
    sinks += outputs.live_logs(None if has_other_work else stop.set, append=True)
    log.info("publishing on %s", publisher.endpoint)
    run(node, source, sinks, stop, realtime=True)


def run_replay(
    config: Config,
    outputs: Outputs,
    recording: Recording,
    advance: Callable[[float], None],
    subscribers: int,
    *,
    realtime: bool,
) -> None:
    node, sinks, stop = Node(config, recording.rate), outputs.viewers(), outputs.stop
    if outputs.publish or subscribers or outputs.key or outputs.allow:
        sinks.append(publisher := outputs.publisher())
        log.info("publishing on %s", publisher.endpoint)
    sinks += outputs.logs()
    if subscribers:
        publisher.wait_for(subscribers)
    blocks = paced(recording.blocks(REALTIME_BLOCK), stop) if realtime else recording.blocks()
    source = _tapped(blocks, lambda block: advance(len(block.samples) / block.rate))
    run(node, source, sinks, stop, realtime=realtime)


def _tapped(items: Source, tap: Callable[[Block], None]) -> Iterator[Block | NoAudio]:
    for item in items:
        if isinstance(item, Block) and len(item.samples):
            tap(item)
        yield item
