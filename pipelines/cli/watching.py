"""The commands that look at what nodes say."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pipelines.cli import options
from pipelines.cli.process import stoppable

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
) -> None:
    """Print what nodes publish."""
    with stoppable() as stop, ExitStack() as stack:
        from pipelines.sinks.assembly import Outputs
        from rtloc.messages.client import Subscriber

        outputs = Outputs("listen", stack, stop, out, key=key, events=events, turns=turns)
        outputs.require_harmless(server_key or [])
        subscriber = Subscriber(endpoints or [], topic or [], key, server_key or [])
        stack.enter_context(closing(subscriber))
        sinks = outputs.logs(append=True, everything=True)
        while count != 0 and not stop.is_set():
            messages = subscriber.receive(0.1)[:count]
            for sink in sinks:
                sink.send(messages)
            count = None if count is None else count - len(messages)
        if subscriber.malformed:
            log.warning("skipped %d malformed messages", subscriber.malformed)


def dashboard(
    endpoints: options.Endpoints = None,
    port: options.Port = None,
    host: Annotated[str, Option(help="The address to serve on; 0.0.0.0 for all.")] = "127.0.0.1",
    key: options.Key = None,
    server_key: options.ServerKey = None,
) -> None:
    """Show a live map in the browser."""
    with stoppable() as stop:
        from pipelines.dashboard.server import Dashboard
        from rtloc.messages.client import Subscriber

        subscriber = Subscriber(endpoints or [], [], key, server_key or [])
        with closing(Dashboard(subscriber, host, port)):
            while not stop.wait(0.2):
                pass


def plot(
    file: Annotated[Path, Argument(metavar="LOG.jsonl", help="A log that --out wrote.")],
    out: Annotated[Path | None, Option(help="The picture; by default LOG.png.")] = None,
) -> None:
    """Draw a finished run."""
    from pipelines.offline.log_picture import draw_log
    from pipelines.sinks.outputs import require_harmless

    out = out or Path(file.parent, f"{file.stem}.png")
    require_harmless(out, [file])
    draw_log(file, out)
    log.info("wrote %s", out)


def keys(
    name: Annotated[Path, Argument(help="Whose keys these are, like node or laptop.")],
) -> None:
    """Make a CURVE key pair: NAME.key to hand out, and NAME.key_secret to keep."""
    from rtloc.messages.keys import write_key_pair

    log.info("wrote %s and %s", *write_key_pair(name))
