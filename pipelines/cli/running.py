"""The commands that locate."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

from typer import Argument, Option

from pipelines.cli import options
from pipelines.cli.process import progress, stoppable
from rtloc.errors import InputError, RtlocError

if TYPE_CHECKING:
    from rtloc.intake.block import Block

log = logging.getLogger(__name__)
Item = TypeVar("Item")

DEMO_SECONDS, DEMO_RATE = 30.0, 48000
REALTIME_BLOCK = 0.016
"""Seconds."""


def _tapped(items: Iterable[Item], tap: Callable[[Block], None]) -> Iterator[Item]:
    from rtloc.intake.block import Block

    for item in items:
        if isinstance(item, Block):
            tap(item)
        yield item


def demo(
    duration: options.Duration = None,
    config: options.Config = "demo",
    out: options.Out = None,
    publish: options.Publish = None,
    dashboard: options.Dashboard = False,
    port: options.Port = None,
) -> None:
    """Run the whole node on a simulated walking talker.

    It needs no hardware. It lasts 30 s, or with --dashboard until Ctrl-C.
    """
    with stoppable() as stop, ExitStack() as stack:
        from pipelines.runner import limited, paced, run
        from pipelines.sinks.assembly import dashboard_sink, log_sink
        from pipelines.sinks.logs import Sink
        from pipelines.sinks.outputs import require_harmless
        from pipelines.sinks.publisher import Publisher
        from pipelines.sources.simulation import demo_blocks
        from rtloc.config.files import load_config, path_of
        from rtloc.messages.types import DEFAULT_ENDPOINT
        from rtloc.node import Node

        settings = load_config(config)
        require_harmless(out, [path_of(config)])
        rate = settings.capture.sample_rate or DEMO_RATE
        node = Node(settings, rate)
        sinks: list[Sink] = []
        try:
            sinks.append(stack.enter_context(closing(Publisher(publish or DEFAULT_ENDPOINT, stop))))
        except RtlocError as error:
            if publish:
                raise
            log.warning("not publishing: %s", error)
        sinks += [dashboard_sink(stack, port, stop)] if dashboard else []
        sinks.append(log_sink(stack, out, live=False))
        seconds = DEMO_SECONDS if duration is None and not dashboard else duration
        source = limited(paced(demo_blocks(settings, rate, time.time()), stop), seconds)
        run(node, source, sinks, stop, realtime=True)


def live(
    config: options.Config,
    device: options.Device = None,
    publish: options.Publish = None,
    out: options.Out = None,
    record: Annotated[Path | None, Option(help="Also save the audio, in a new WAV file.")] = None,
    duration: options.Duration = None,
    wait: Annotated[bool, Option("--wait", help="Wait for a device that is not there.")] = False,
    dashboard: options.Dashboard = False,
    port: options.Port = None,
    key: options.Key = None,
    allow: options.Allow = None,
) -> None:
    """Locate from a sound card, and publish."""
    with stoppable() as stop, ExitStack() as stack:
        from pipelines.runner import limited, run
        from pipelines.sinks.assembly import dashboard_sink, log_sink
        from pipelines.sinks.logs import Sink
        from pipelines.sinks.outputs import require_harmless
        from pipelines.sinks.publisher import Publisher
        from pipelines.sinks.recorder import Recorder
        from pipelines.sources.live import LiveSource
        from rtloc.config.files import load_config, path_of
        from rtloc.config.limits import warn_of_units
        from rtloc.messages.types import DEFAULT_ENDPOINT
        from rtloc.node import Node

        settings = load_config(config)
        warn_of_units(settings, one_device=True)
        inputs = [path_of(config), key, *(allow or [])]
        require_harmless(record, inputs)
        require_harmless(out, [*inputs, record])
        publisher = Publisher(publish or DEFAULT_ENDPOINT, stop, key, allow)
        sinks: list[Sink] = [stack.enter_context(closing(publisher))]
        sinks += [dashboard_sink(stack, port, stop)] if dashboard else []
        recorder = stack.enter_context(closing(Recorder(record))) if record else None
        card = stack.enter_context(closing(LiveSource(settings, device, stop, wait=wait)))
        node = Node(settings, card.rate)
        sinks.append(log_sink(stack, out, live=True))
        log.info("publishing on %s", publisher.endpoint)
        source = limited(card, duration)
        run(
            node,
            _tapped(source, recorder.write) if recorder else source,
            sinks,
            stop,
            realtime=True,
        )


def replay(
    files: Annotated[
        list[Path],
        Argument(help="A multichannel file, one for each microphone, - for a pipe, or a folder."),
    ],
    config: options.Config,
    out: options.Out = None,
    publish: options.Publish = None,
    realtime: Annotated[bool, Option("--realtime", help="Go at the recording's pace.")] = False,
    wait_for: Annotated[
        int, Option(min=0, metavar="N", help="Wait for N subscribers, and lose nothing.")
    ] = 0,
    dashboard: options.Dashboard = False,
    port: options.Port = None,
    key: options.Key = None,
    allow: options.Allow = None,
    jobs: Annotated[int | None, Option(min=1, help="For a folder: how many cores to use.")] = None,
) -> None:
    """Locate from recordings.

    A folder gives one log for each recording in it, there or in the folder --out. Recordings that
    have their log already are skipped.
    """
    with stoppable(status_if_stuck=1) as stop, ExitStack() as stack:
        from pipelines.runner import paced, run
        from pipelines.sinks.assembly import dashboard_sink, log_sink
        from pipelines.sinks.logs import Sink
        from pipelines.sinks.outputs import require_harmless
        from pipelines.sinks.publisher import Publisher
        from pipelines.sources.gaps import gaps_path
        from pipelines.sources.recording import Recording
        from rtloc.config.files import load_config, path_of
        from rtloc.config.limits import warn_of_units
        from rtloc.messages.types import DEFAULT_ENDPOINT
        from rtloc.node import Node

        settings = load_config(config)
        warn_of_units(settings, one_device=len(files) == 1)
        publishes, realtime = publish or wait_for or key or allow, realtime or dashboard
        if files[0].is_dir():
            from pipelines.offline.folder import FolderReplay

            if files[1:] or publishes or realtime:
                raise InputError("a folder only gives logs; use it with --config, --out and --jobs")
            folder = FolderReplay(files[0], out or files[0], settings)
            with progress(str(files[0]), len(folder.waiting)) as advance:
                folder.run(jobs, stop, advance)
        else:
            recording = stack.enter_context(closing(Recording(files, settings)))
            require_harmless(
                out, [*files, gaps_path(files[0]), path_of(config), key, *(allow or [])]
            )
            node = Node(settings, recording.rate)
            sinks: list[Sink] = [dashboard_sink(stack, port, stop)] if dashboard else []
            if publishes:
                publisher = Publisher(publish or DEFAULT_ENDPOINT, stop, key, allow)
                sinks.append(stack.enter_context(closing(publisher)))
                log.info("publishing on %s", publisher.endpoint)
            sinks.append(log_sink(stack, out, live=False))
            if wait_for:
                publisher.wait_for(wait_for)
            advance = stack.enter_context(progress(files[0].name, recording.seconds))
            blocks = (
                paced(recording.blocks(REALTIME_BLOCK), stop) if realtime else recording.blocks()
            )
            source = _tapped(blocks, lambda block: advance(len(block.samples) / block.rate))
            run(node, source, sinks, stop, realtime=realtime)
        if stop.is_set():
            raise RtlocError("interrupted before the end; run it again for the rest")


def solve(
    file: Annotated[Path, Argument(help="A table of tau10,tau20 or of toa0,toa1,...")],
    config: options.Config,
    sigma: Annotated[
        float | None, Option(metavar="M", help="The standard deviation of each value, in metres.")
    ] = None,
    out: options.Out = None,
) -> None:
    """Run the estimator alone, on delays or arrival times that you already have."""
    from pipelines.offline.solve import solve_table
    from pipelines.sinks.outputs import require_harmless
    from rtloc.config.files import load_config, path_of

    settings = load_config(config)
    require_harmless(out, [file, path_of(config)])
    solve_table(file, settings, sigma, out)
