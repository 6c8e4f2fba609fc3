"""A node on a simulation, a sound card or a recording: each is a source and sinks for `run`."""

import logging
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from pipelines.offline.folder import FolderReplay
from pipelines.offline.workers import Cluster, Cores
from pipelines.runner import Stage, limited, node_for, paced, recorded, run, tapped
from pipelines.sinks.assembly import Outputs
from pipelines.sinks.beam import BeamRequest, BeamStage
from pipelines.sinks.clips import ClipFolder, ClipStage
from pipelines.sinks.live_clips import LiveClips
from pipelines.sinks.logs import Sink, is_table
from pipelines.sinks.outputs import make_folder, require_folder
from pipelines.sources.capture.live import LiveSource
from pipelines.sources.capture.raw import RawSource
from pipelines.sources.excerpt import Excerpt
from pipelines.sources.recording import Recording
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.fixes.marks import Mark
from rtloc.node import Node

log = logging.getLogger(__name__)

DEMO_SECONDS = 30.0
DEMO_RATE = 48000
REALTIME_BLOCK = 0.016
"""Seconds."""


def run_demo(
    config: Config | None, outputs: Outputs, duration: float | None, *, is_meeting: bool
) -> None:
    """Without a configuration, it runs three boards and their fuser."""
    from pipelines.boards_demo import boards_demo
    from pipelines.fusing import send_all
    from pipelines.sources.meeting import meeting_blocks, meeting_config
    from pipelines.sources.simulation import demo_blocks

    stop = outputs.stop
    config = meeting_config() if is_meeting else config
    rate = (config and config.capture.sample_rate) or DEMO_RATE
    node = Node(config, rate) if config else None
    sinks = outputs.optional_publisher() + outputs.viewers() + outputs.forwards(is_live=True)
    sinks += outputs.live_logs(stop.set, append=False)
    seconds = DEMO_SECONDS if duration is None and not outputs.dashboard else duration
    if config and node:
        blocks = (meeting_blocks if is_meeting else demo_blocks)(config, rate, time.time())
        source = limited(paced(blocks, stop), seconds)
        run(node, source, sinks, stop, realtime=True)
    else:
        send_all(boards_demo(stop, seconds), sinks)


def clip_folder(outputs: Outputs) -> ClipFolder | None:
    """Events name their clips from the folder of their table, or else from the working one."""
    if outputs.clips is None:
        return None
    require_folder(outputs.clips, "--clips")
    table_folder = outputs.events.parent if outputs.events else Path()
    return ClipFolder(outputs.clips.absolute(), table_folder.absolute())


def open_input(
    config: Config, outputs: Outputs, device: str | None, raw: str | None, *, wait: bool
) -> LiveSource | RawSource:
    is_piped = (device or config.capture.device) == "-"
    if is_piped != (raw is not None):
        raise InputError("--device - and --raw go together, like --device - --raw s16le")
    if raw is not None:
        return RawSource(config, raw, outputs.stop)
    return outputs.stack.enter_context(closing(LiveSource(config, device, outputs.stop, wait=wait)))


def run_live(
    config: Config,
    outputs: Outputs,
    open_card: Callable[[], LiveSource | RawSource],
    beam: BeamRequest | None,
    record: Path | None,
    duration: float | None,
) -> None:
    stack, stop = outputs.stack, outputs.stop
    publisher = outputs.publisher()
    sinks = [publisher, *outputs.viewers(), *outputs.forwards(is_live=True)]
    card = open_card()
    node = Node(config, card.rate)
    source = recorded(limited(card, duration), record, stack)
    # `| head` ends a node that was asked for nothing else.
    on_closed_pipe = None if record or outputs.has_others else stop.set

    stages: list[Stage] = []
    if beam:
        write = beam.live_writer(stack, None if outputs.out else on_closed_pipe)
        stages.append(BeamStage(config, node, beam.at, write))
    wait_for_clips = None
    if folder := clip_folder(outputs):
        clips = stack.enter_context(closing(LiveClips(str(outputs.clips))))
        stages.append(ClipStage(config, card.rate, folder, clips.send))
        wait_for_clips = clips.wait_for
    sinks += outputs.live_logs(on_closed_pipe, append=True, wait_for=wait_for_clips)
    log.info("publishing on %s", publisher.endpoint)
    run(node, source, sinks, stop, stages, realtime=True)


@dataclass(frozen=True)
class Replay:
    """What is to be replayed, and how."""

    recording: Recording
    excerpt: Excerpt
    marks: list[Mark] | None
    beam: BeamRequest | None
    subscribers: int
    is_realtime: bool


def run_replay(
    config: Config, outputs: Outputs, replay: Replay, advance: Callable[[float], None]
) -> None:
    recording, excerpt, stop = replay.recording, replay.excerpt, outputs.stop
    marks = replay.marks and [mark for mark in replay.marks if excerpt.holds(mark.start)]
    node = node_for(config, recording, marks)
    node.begin_at(excerpt.first_sample(recording))
    sinks = _replay_viewers(config, outputs, replay)

    stages: list[Stage] = []
    if replay.beam:
        has_others = bool(outputs.out or replay.subscribers or outputs.has_others)
        write = replay.beam.writer(outputs.command, outputs.stack, has_others=has_others)
        stages.append(BeamStage(config, node, replay.beam.at, write))
    if folder := clip_folder(outputs):
        stages.append(ClipStage(config, recording.rate, folder, marks=marks))
    if not replay.is_realtime and any(one.scheme == "osc" for one in outputs.feeds.addresses):
        log.warning("OSC waits for nobody, so a replay at full speed may flood it; add --realtime")
    sinks += outputs.replay_publisher(replay.subscribers) + outputs.logs()
    if replay.is_realtime:
        blocks = paced(excerpt.blocks(recording, REALTIME_BLOCK), stop)
    else:
        blocks = excerpt.blocks(recording)
    source = tapped(blocks, lambda block: advance(len(block.samples) / block.rate))
    run(node, source, sinks, stop, stages, realtime=replay.is_realtime)


def _replay_viewers(config: Config, outputs: Outputs, replay: Replay) -> list[Sink]:
    if not outputs.dashboard:
        return []
    from pipelines.dashboard.serving import is_attended
    from pipelines.dashboard.tape import Tape

    can_seek = not (replay.recording.is_pipe or replay.excerpt.loops)
    tape = Tape(replay.recording, config) if can_seek else None
    return outputs.viewers_of_recording(tape, stay=None if is_attended() else 0)


def run_folder(
    folder: FolderReplay,
    outputs: Outputs,
    jobs: int | None,
    scheduler: str | None,
    advance: Callable[[float], None],
) -> None:
    with closing(Cluster(scheduler) if scheduler else Cores(jobs, len(folder.waiting))) as workers:
        folder.run(workers, outputs.stop, advance)
    if outputs.stop.is_set():
        return
    if outputs.out and is_table(outputs.out):
        table = outputs.log_file(outputs.out, append=False, further=("recording",))
        for message in folder.messages("position", "bearing"):
            table.send([message])
    for listing, path in outputs.listings.items():
        make_folder(path.parent)
        table = outputs.table(listing, append=False, further=("recording",))
        for message in folder.messages(listing.type):
            table.send([message])
