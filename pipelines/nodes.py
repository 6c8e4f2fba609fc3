"""A node on a simulation, a sound card or a recording: each is a source and sinks for `run`."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from pathlib import Path

from pipelines.offline.folder import FolderReplay
from pipelines.offline.workers import on_cluster, on_cores
from pipelines.runner import limited, paced, recorded, run, tapped
from pipelines.sinks.assembly import Outputs
from pipelines.sinks.background import Background
from pipelines.sinks.recorder import Recorder
from pipelines.sources.live import LiveSource, NoAudio
from pipelines.sources.recording import Recording
from rtloc.config.schema import Config
from rtloc.intake.block import Block
from rtloc.node import Node

log = logging.getLogger(__name__)

DEMO_SECONDS, DEMO_RATE = 30.0, 48000
REALTIME_BLOCK = 0.016
"""Seconds."""


def run_demo(config: Config | None, outputs: Outputs, duration: float | None) -> None:
    """Without a configuration, three boards and their fuser."""
    from pipelines.boards_demo import boards_demo
    from pipelines.fusing import send_all
    from pipelines.sources.simulation import demo_blocks

    stop = outputs.stop
    rate = (config and config.capture.sample_rate) or DEMO_RATE
    node = Node(config, rate) if config else None
    sinks = (
        outputs.optional_publisher() + outputs.viewers() + outputs.live_logs(stop.set, append=False)
    )
    seconds = DEMO_SECONDS if duration is None and not outputs.dashboard else duration
    if config and node:
        source = limited(paced(demo_blocks(config, rate, time.time()), stop), seconds)
        run(node, source, sinks, stop, realtime=True)
    else:
        send_all(boards_demo(stop, seconds), sinks)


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
    card = stack.enter_context(closing(LiveSource(config, device, stop, wait=wait)))
    node = Node(config, card.rate)
    source = recorded(limited(card, duration), record, stack)
    # `| head` ends a node that was asked for nothing else.
    sinks += outputs.live_logs(None if record or outputs.has_others else stop.set, append=True)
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
    sinks += outputs.replay_publisher(subscribers) + outputs.logs()
    blocks = paced(recording.blocks(REALTIME_BLOCK), stop) if realtime else recording.blocks()
    source = tapped(blocks, lambda block: advance(len(block.samples) / block.rate))
    run(node, source, sinks, stop, realtime=realtime)


def run_folder(
    folder: FolderReplay,
    outputs: Outputs,
    jobs: int | None,
    scheduler: str | None,
    advance: Callable[[float], None],
) -> None:
    tasks, stop = len(folder.waiting), outputs.stop
    with on_cluster(scheduler) if scheduler else on_cores(jobs, tasks, stop) as workers:
        folder.run(workers, stop, advance)
    if outputs.events and not stop.is_set():
        table = outputs.event_file(outputs.events, append=False, further=("recording",))
        for event in folder.events():
            table.send([event])
