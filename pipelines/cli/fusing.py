"""The command that joins nodes."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pipelines.cli import options
from pipelines.cli.process import stoppable
from pipelines.diagnostics import logs_in_background
from rtloc.errors import InputError, RtlocError

log = logging.getLogger(__name__)


def fuse(
    sources: Annotated[list[str], Argument(help="The nodes' endpoints, or their JSON-lines logs.")],
    name: Annotated[str, Option(help="The name to publish under.")] = "fused",
    publish: options.Publish = None,
    out: options.Out = None,
    events: options.Events = None,
    turns: options.Turns = None,
    forward: options.Forward = None,
    home_assistant: options.HomeAssistant = False,
    allow_origin: options.AllowOrigin = None,
    duration: options.Duration = None,
    dashboard: options.Dashboard = False,
    port: options.Port = None,
    key: options.Key = None,
    server_key: options.ServerKey = None,
    allow: options.Allow = None,
    wait_for: Annotated[
        int, Option(min=0, metavar="N", help="For logs: wait for N subscribers, and lose nothing.")
    ] = 0,
) -> None:
    """Get positions from several nodes, such as boards that give only bearings.

    With CURVE, --key and --server-key are for reading the nodes, and --key and --allow for
    publishing.
    """
    with stoppable() as stop, ExitStack() as stack:
        from pipelines.fusing import TOPICS, fuse_live, fuse_logs, send_all
        from pipelines.sinks.assembly import Feeds, Outputs
        from pipelines.sinks.logs import Sink
        from rtloc.config.tables import fit_for_topic
        from rtloc.messages.client import Subscriber
        from rtloc.messages.types import DEFAULT_ENDPOINT

        try:
            fit_for_topic(name)
        except ValueError as error:
            raise InputError(f"--name: {error}") from None
        logs = [Path(source) for source in sources if "://" not in source]
        if 0 < len(logs) < len(sources):
            raise InputError(
                "give endpoints or logs, not both; endpoints look like tcp://host:9872"
            )
        if key and not (allow or server_key):
            raise InputError("--key needs --server-key to read nodes, or --allow to publish")
        outputs = Outputs(
            "fuse",
            stack,
            stop,
            out,
            publish,
            dashboard,
            port,
            key if allow else None,
            allow,
            events,
            turns=turns,
            feeds=Feeds.of(forward, home_assistant, allow_origin),
        )
        outputs.require_harmless([*logs, key, *(server_key or [])])
        sinks: list[Sink] = []
        if logs:
            batches = fuse_logs(name, logs)
            first = next(batches)
            sinks += outputs.viewers_of_recording(tape=None, stay=duration)
            sinks += outputs.replay_publisher(wait_for) + outputs.logs()
            send_all([first], sinks)
            send_all(batches, sinks, stop)
            if stop.is_set():
                raise RtlocError("interrupted before the end; run it again for the rest")
            return

        is_own = [
            s.replace("localhost", "127.0.0.1") == (publish or DEFAULT_ENDPOINT) for s in sources
        ]
        if publish and any(is_own):
            raise InputError(f"{publish} is also a source; publish on another endpoint")
        subscriber = Subscriber(sources, TOPICS, key if server_key else None, server_key or [])
        stack.enter_context(closing(subscriber))
        stack.enter_context(logs_in_background())
        if any(is_own):
            log.warning(
                "not publishing: %s is a source; choose an endpoint with --publish",
                DEFAULT_ENDPOINT,
            )
        else:
            sinks += outputs.optional_publisher()
        nodes = (
            Subscriber(sources, [], key if server_key else None, server_key or [])
            if dashboard
            else None
        )
        sinks += outputs.viewers(nodes) + outputs.forwards(is_live=True)
        sinks += outputs.live_logs(None if outputs.has_others else stop.set, append=True)
        send_all(fuse_live(name, subscriber, len(sources), stop, duration), sinks)
