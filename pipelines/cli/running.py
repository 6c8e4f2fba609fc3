"""The commands that locate."""

from contextlib import ExitStack
from datetime import tzinfo
from functools import partial
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from pipelines.cli import options
from pipelines.cli.process import progress, stoppable
from pipelines.diagnostics import logs_in_background
from rtloc.errors import InputError, RtlocError

if TYPE_CHECKING:
    from pipelines.sinks.assembly import Outputs
    from rtloc.config.schema import Config


def demo(
    duration: options.Duration = None,
    config: options.Config = "demo",
    out: options.Out = None,
    publish: options.Publish = None,
    dashboard: options.Dashboard = False,
    port: options.Port = None,
    boards: Annotated[
        bool, Option("--boards", help="Three boards, and their fused track.")
    ] = False,
    meeting: Annotated[
        bool, Option("--meeting", help="People around a table, with zones and a camera.")
    ] = False,
    turns: options.Turns = None,
    forward: options.Forward = None,
    home_assistant: options.HomeAssistant = False,
    allow_origin: options.AllowOrigin = None,
    overrides: options.Set = None,
) -> None:
    """Run the whole node on a simulated walking talker.

    It needs no hardware. It lasts 30 s, or with --dashboard until Ctrl-C.
    """
    with stoppable() as stop, ExitStack() as stack:
        from pipelines.nodes import run_demo
        from pipelines.sinks.assembly import Feeds, Outputs
        from rtloc.config.files import load_config, path_of

        feeds = Feeds.of(forward, home_assistant, allow_origin)
        outputs = Outputs(
            "demo", stack, stop, out, publish, dashboard, port, turns=turns, feeds=feeds
        )
        if boards + meeting + (config != "demo") > 1:
            raise InputError("--boards, --meeting and --config each bring a room; give one of them")
        if overrides and (boards or meeting):
            raise InputError("--set is for the room of --config; leave out --boards and --meeting")
        settings = load_config(config, overrides)
        outputs.require_harmless([path_of(config)])
        run_demo(None if boards else settings, outputs, duration, is_meeting=meeting)


def live(
    config: options.Config,
    device: options.Device = None,
    publish: options.Publish = None,
    out: options.Out = None,
    record: options.Record = None,
    duration: options.Duration = None,
    wait: Annotated[bool, Option("--wait", help="Wait for a device that is not there.")] = False,
    dashboard: options.Dashboard = False,
    port: options.Port = None,
    key: options.Key = None,
    allow: options.Allow = None,
    events: options.Events = None,
    turns: options.Turns = None,
    forward: options.Forward = None,
    home_assistant: options.HomeAssistant = False,
    allow_origin: options.AllowOrigin = None,
    beam: options.Beam = None,
    beam_at: options.BeamAt = None,
    clips: options.Clips = None,
    raw: Annotated[
        str | None,
        Option(
            metavar="FORMAT", help="With --device -: the samples on standard input, like s16le."
        ),
    ] = None,
    overrides: options.Set = None,
) -> None:
    """Locate from a sound card or a pipe, and publish."""
    with stoppable() as stop, logs_in_background(), ExitStack() as stack:
        from pipelines.nodes import open_input, run_live
        from pipelines.sinks.assembly import Feeds, Outputs
        from pipelines.sinks.beam import BeamRequest
        from pipelines.sinks.outputs import require_harmless
        from rtloc.config.files import load_config, path_of

        outputs = Outputs(
            *("live", stack, stop, out, publish, dashboard, port, key, allow),
            events=events,
            turns=turns,
            beam=beam,
            clips=clips,
            feeds=Feeds.of(forward, home_assistant, allow_origin),
        )
        request = BeamRequest.of(beam, beam_at)
        settings = load_config(config, overrides)
        require_harmless(record, [path_of(config), key, *(allow or [])])
        outputs.require_harmless([path_of(config), record])
        open_card = partial(
            open_input, settings, outputs, options.one_device(device), raw, wait=wait
        )
        run_live(settings, outputs, open_card, request, record, duration)


def replay(
    files: Annotated[
        list[Path],
        Argument(help="A file, the files of one take, - for a pipe, or a folder."),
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
    events: options.Events = None,
    turns: options.Turns = None,
    forward: options.Forward = None,
    home_assistant: options.HomeAssistant = False,
    allow_origin: options.AllowOrigin = None,
    jobs: Annotated[int | None, Option(min=1, help="For a folder: how many cores to use.")] = None,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="For a folder: a Dask scheduler to spread it over."),
    ] = None,
    timezone: options.Timezone = None,
    beam: options.Beam = None,
    beam_at: options.BeamAt = None,
    clips: options.Clips = None,
    detections: Annotated[
        Path | None,
        Option(help="Locate what this table marks: Raven's, BirdNET's and others."),
    ] = None,
    start: options.Start = 0.0,
    end: options.End = None,
    loop: Annotated[bool, Option("--loop", help="Again and again, at its own pace.")] = False,
    overrides: options.Set = None,
) -> None:
    """Locate from recordings.

    A folder gives one log for each take in it, there or in the folder --out. Takes that
    have their log already, from the same audio and settings, are skipped. With --out NAME.csv,
    it also gives one table of all positions.
    """
    with stoppable(status_if_stuck=1) as stop, ExitStack() as stack:
        from pipelines.nodes import Replay, run_replay
        from pipelines.sinks.assembly import Feeds, Outputs
        from pipelines.sinks.beam import BeamRequest
        from pipelines.sources.excerpt import Excerpt
        from pipelines.sources.gaps import gaps_path
        from pipelines.sources.marks.matching import marks_of_take
        from pipelines.sources.recording import Recording
        from pipelines.sources.start_times import zone_of
        from rtloc.config.files import load_config, path_of

        outputs = Outputs(
            *("replay", stack, stop, out, publish, dashboard, port, key, allow),
            events=events,
            turns=turns,
            beam=beam,
            clips=clips,
            feeds=Feeds.of(forward, home_assistant, allow_origin),
        )
        request = BeamRequest.of(beam, beam_at)
        settings, realtime = load_config(config, overrides), realtime or dashboard or loop
        excerpt = Excerpt(start, inf if end is None else end, loop)
        zone = zone_of(timezone)
        if files[0].is_dir():
            is_sent = publish or wait_for or key or allow or forward
            if files[1:] or is_sent or realtime or beam or start or end:
                raise InputError(
                    "a folder only gives logs, tables and clips; give it alone and whole, without "
                    "a beam, and do not publish or forward"
                )
            if jobs and scheduler:
                raise InputError(
                    "--jobs is for this computer and --scheduler for a cluster; give one"
                )
            outputs.require_harmless([path_of(config), detections])
            _replay_folder(files[0], settings, outputs, zone, detections, jobs, scheduler)
        elif scheduler:
            raise InputError("--scheduler spreads a folder over a cluster; give a folder")
        else:
            if loop and detections:
                raise InputError("--detections marks one round, and --loop has many; give one")
            recording = Recording(files, settings, zone)
            excerpt.require_audio(recording)
            outputs.require_harmless([*files, *map(gaps_path, files), path_of(config), detections])
            marks = marks_of_take(detections, recording.take) if detections else None
            replay = Replay(recording, excerpt, marks, request, wait_for, is_realtime=realtime)
            with progress(files[0].name, excerpt.seconds_of(recording)) as advance:
                run_replay(settings, outputs, replay, advance)
        if stop.is_set() and not loop:
            raise RtlocError("interrupted before the end; run it again for the rest")


def _replay_folder(
    root: Path,
    config: "Config",
    outputs: "Outputs",
    zone: tzinfo | None,
    detections: Path | None,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    from pipelines.nodes import clip_folder, run_folder
    from pipelines.offline.folder import FolderReplay
    from pipelines.sinks.logs import is_table

    logs = root if outputs.out is None or is_table(outputs.out) else outputs.out
    clips, needs_turns = clip_folder(outputs), bool(outputs.turns)
    folder = FolderReplay(root, logs, config, zone, detections, clips, needs_turns=needs_turns)
    with outputs.stack, progress(str(root), len(folder.waiting)) as advance:
        run_folder(folder, outputs, jobs, scheduler, advance)
    folder.require_success()


def solve(
    file: Annotated[Path, Argument(help="A table of tau10,tau20 or of toa0,toa1,...")],
    config: options.Config,
    sigma: Annotated[
        float | None, Option(metavar="M", help="The standard deviation of each value, in metres.")
    ] = None,
    out: options.Out = None,
    tau_cov: Annotated[
        bool, Option("--tau-cov", help="Write tau_cov even for over 64 sensors. It is huge.")
    ] = False,
    overrides: options.Set = None,
) -> None:
    """Run the estimator alone, on delays or arrival times that you already have."""
    from pipelines.offline.solve import solve_table
    from pipelines.sinks.logs import is_bag
    from pipelines.sinks.outputs import require_harmless
    from rtloc.config.files import load_config, path_of

    settings = load_config(config, overrides)
    if out and is_bag(out):
        raise InputError(f"a table of delays has no times for MCAP; name it {out.stem}.csv")
    require_harmless(out, [file, path_of(config)])
    solve_table(file, settings, sigma, out, with_tau_cov=tau_cov)
