"""The commands that look at what nodes say."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pipelines.cli import options
from pipelines.cli.looking import maybe_config
from pipelines.cli.process import stoppable
from rtloc.errors import InputError

log = logging.getLogger(__name__)


def listen(
    endpoints: options.Endpoints = None,
    topic: Annotated[
        list[str] | None, Option(metavar="PREFIX", help="Only these, like position/ or track/lab/.")
    ] = None,
    count: Annotated[int | None, Option(min=1, metavar="N", help="Stop after N messages.")] = None,
    out: options.Out = None,
    key: options.Key = None,
    server_key: options.ServerKey = None,
    events: options.Events = None,
    turns: options.Turns = None,
    forward: options.Forward = None,
    home_assistant: options.HomeAssistant = False,
) -> None:
    """Print what nodes publish, or forward it."""
    with stoppable() as stop, ExitStack() as stack:
        from pipelines.sinks.assembly import Feeds, Outputs
        from pipelines.sources.subscription import Subscription

        feeds = Feeds.of(forward, home_assistant)
        outputs = Outputs(
            "listen", stack, stop, out, key=key, events=events, turns=turns, feeds=feeds
        )
        outputs.require_harmless(server_key or [])
        nodes = Subscription(endpoints or [], topic or [], key, server_key or [])
        stack.enter_context(closing(nodes))
        sinks = outputs.logs(append=True, everything=True)
        while count != 0 and not stop.is_set():
            messages = nodes.receive()[:count]
            for sink in sinks:
                sink.send(messages)
            count = None if count is None else count - len(messages)


def dashboard(
    sources: Annotated[
        list[str] | None,
        Argument(help="Nodes to listen to, by default tcp://127.0.0.1:9872; or a finished log."),
    ] = None,
    port: options.Port = None,
    host: Annotated[str, Option(help="The address to serve on; 0.0.0.0 for all.")] = "127.0.0.1",
    key: options.Key = None,
    server_key: options.ServerKey = None,
    audio: Annotated[
        list[Path] | None,
        Option(metavar="RECORDING", help="The log's recording. Repeat it for a take's files."),
    ] = None,
    allow_origin: options.AllowOrigin = None,
    config: options.MaybeConfig = None,
    overrides: options.Set = None,
) -> None:
    """Show a map and a timeline in the browser."""
    with stoppable() as stop, ExitStack() as stack:
        from pipelines.dashboard.feed import Feed
        from pipelines.dashboard.listener import Listener
        from pipelines.dashboard.logged import LoggedRun
        from pipelines.dashboard.server import Dashboard
        from pipelines.dashboard.tape import Tape
        from rtloc.messages.client import Subscriber

        logs = [Path(source) for source in sources or [] if "://" not in source]
        if logs and len(sources or []) > 1:
            raise InputError("give one log, or endpoints like tcp://127.0.0.1:9872")
        if logs and not logs[0].exists():
            raise InputError(f"{logs[0]} is no log, and no endpoint like tcp://127.0.0.1:9872")
        if (audio and not logs) or ((config or overrides) and not audio):
            raise InputError("--audio goes with a log, and --config with --audio; give those too")

        run: Feed | LoggedRun
        tape = None
        if logs:
            run = stack.enter_context(closing(LoggedRun(logs[0])))
            if audio and run.runs > 1:
                raise InputError(f"{logs[0]} holds several runs, and a recording is of one; cut it")
            if audio:
                tape = Tape.behind(run.past().statuses, audio, maybe_config(config, overrides))
        else:
            run = Feed()
            subscriber = Subscriber(sources or [], [], key, server_key or [])
            stack.enter_context(closing(Listener(subscriber, run)))
        stack.enter_context(closing(Dashboard(run, host, port, tape, allow_origin or [])))
        while not stop.wait(0.2):
            pass


def keys(
    name: Annotated[Path, Argument(help="Whose keys these are, like node or laptop.")],
) -> None:
    """Make a CURVE key pair: NAME.key to hand out, and NAME.key_secret to keep."""
    from rtloc.messages.keys import write_key_pair

    log.info("wrote %s and %s", *write_key_pair(name))
