"""The `rtloc` command: its list of commands, and how errors reach the user."""

import logging
import os
import sys
from collections.abc import Callable
from itertools import chain
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from pipelines.cli import fusing, looking, running, setting_up, surveying, watching
from pipelines.diagnostics import Lines, send_logs_to
from rtloc.errors import InputError, RtlocError

SUCCESS = 0
FAILURE = 1
MISTAKE = 2
WHOLE = 1000
"""No sentence has more characters."""

JOBS: dict[str, tuple[Callable[..., object], ...]] = {
    "Try it without hardware": (running.demo, setting_up.simulate),
    "Set up": (
        *(setting_up.devices, setting_up.presets, setting_up.plan, setting_up.check),
        *(surveying.sync, surveying.survey, setting_up.calibrate),
    ),
    "Track live": (running.live, fusing.fuse),
    "Replay a recording": (
        *(running.replay, looking.explain, looking.score, looking.plot, running.solve),
    ),
    "Feed a dashboard": (watching.dashboard, watching.listen, watching.keys),
}
"""The commands, in the order of their use."""


class _ByJob(TyperGroup):
    """Lists the commands under their jobs, each with its whole first sentence."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for job, commands in JOBS.items():
            names = [command.__name__ for command in commands]
            rows = [
                (name.ljust(width), self.commands[name].get_short_help_str(WHOLE)) for name in names
            ]
            with formatter.section(job):
                formatter.write_dl(rows)


app = typer.Typer(cls=_ByJob, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in chain(*JOBS.values()):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Locate sounds with three or more microphones. Start with `rtloc demo --dashboard`."""
    if version:
        from importlib.metadata import version as version_of

        print(f"rtloc {version_of('rtloc')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def run(arguments: list[str]) -> int:
    """One command, from its words to its exit status."""
    send_logs_to(Lines())
    log = logging.getLogger(__name__)
    try:
        return int(app(arguments, prog_name="rtloc", standalone_mode=False) or SUCCESS)
    except RtlocError as error:
        log.error("%s", error)
        return MISTAKE if isinstance(error, InputError) else FAILURE
    except OSError as error:
        log.error("%s: %s", error.filename or "input or output failed", error.strerror or error)
    except MemoryError:
        log.error("out of memory; use fewer microphones, a lower rate, or a smaller file")
    except (KeyboardInterrupt, typer.Abort):
        log.error("interrupted")
    except Exception as error:
        # Typer's usage errors have no class that all its versions export.
        if not hasattr(error, "format_message"):
            raise
        command = getattr(getattr(error, "ctx", None), "command_path", "rtloc")
        log.error("%s See `%s --help`", error.format_message(), command)
        return MISTAKE
    return FAILURE


def main() -> None:
    # Our matrices are small: further threads only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Once glibc has freed this much at once, it reuses smaller blocks and stops faulting them in.
    bytes(2**24)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    sys.exit(run(sys.argv[1:]))
