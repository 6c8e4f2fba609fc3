"""The commands that look into a recording, or into a finished run."""

from __future__ import annotations

import logging
from enum import StrEnum
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from pipelines.cli import options

if TYPE_CHECKING:
    from rtloc.config.schema import Config

log = logging.getLogger(__name__)

TRUTH = "A table of start,end,x,y in seconds and metres."
NodeName = Annotated[str | None, Option(metavar="NAME", help="Only this node, of several.")]


class Panel(StrEnum):
    """What a picture of a run shows."""

    BOTH = "both"
    FLOOR = "floor"
    TIME = "time"


def explain(
    files: Annotated[list[Path], Argument(help="A recording, or the files of one take.")],
    config: options.Config,
    at: options.At,
    out: Annotated[Path | None, Option(help="Also draw a picture, like why.png.")] = None,
    as_json: options.Json = False,
    overrides: options.Set = None,
) -> None:
    """Show what the node weighed around one moment, and why."""
    from pipelines.offline.explanations import draw_explanation, explain_recording, hypothesis_lines
    from pipelines.sinks.logs import json_lines
    from pipelines.sinks.outputs import require_harmless
    from pipelines.sources.recording import Recording
    from rtloc.config.files import load_config, path_of
    from rtloc.explaining.words import as_words

    settings = load_config(config, overrides)
    require_harmless(out, [*files, path_of(config)])
    explanation = explain_recording(settings, Recording(files, settings), at)
    if as_json:
        print(json_lines(hypothesis_lines(explanation)).decode(), end="")
    else:
        print(as_words(explanation))
    if out:
        draw_explanation(explanation, settings, out)
        log.info("wrote %s", out)


def score(
    file: options.Log,
    truth: Annotated[Path, Option(help=TRUTH)],
    as_json: options.Json = False,
    start: options.Start = 0.0,
    end: options.End = None,
    node: NodeName = None,
    config: options.MaybeConfig = None,
    overrides: options.Set = None,
) -> None:
    """Compare a run with the truth."""
    from pipelines.offline import scores
    from pipelines.sources.excerpt import Excerpt
    from pipelines.sources.runs import of_one_run, read_run

    span = Excerpt(start, inf if end is None else end)
    sounds = scores.read_truth(truth, span)
    messages = of_one_run(list(read_run(file, maybe_config(config, overrides))), file, node)
    figures = scores.figures_of([one for one in messages if span.holds(one.t)], sounds, file)
    print(scores.as_json(figures) if as_json else scores.as_words(figures))


def plot(
    file: options.Log,
    out: Annotated[Path | None, Option(help="A PNG, SVG or PDF; by default LOG.png.")] = None,
    truth: Annotated[Path | None, Option(help=TRUTH)] = None,
    start: options.Start = 0.0,
    end: options.End = None,
    panel: Annotated[Panel, Option(help="One alone is sized for a paper.")] = Panel.BOTH,
    node: NodeName = None,
    config: options.MaybeConfig = None,
    overrides: options.Set = None,
) -> None:
    """Draw a finished run."""
    from pipelines.offline.log_picture import Plotted, draw_run
    from pipelines.offline.scores import read_truth
    from pipelines.sinks.outputs import require_harmless
    from pipelines.sources.excerpt import Excerpt
    from pipelines.sources.runs import of_one_run, read_run
    from rtloc.messages.types import Status

    out = out or Path(file.parent, f"{file.stem}.png")
    require_harmless(out, [file, truth])
    span, settings = Excerpt(start, inf if end is None else end), maybe_config(config, overrides)
    messages = list(read_run(file, settings))
    if truth or node:
        messages = of_one_run(messages, file, node)
    statuses = {one.node: one for one in messages if isinstance(one, Status)}
    run = Plotted(
        messages=[message for message in messages if span.holds(message.t)],
        statuses=list(statuses.values()),
        truth=read_truth(truth, span) if truth else [],
        config=settings,
    )
    draw_run(run, panel, out)
    log.info("wrote %s", out)


def maybe_config(name: str | None, overrides: list[str] | None) -> Config | None:
    from rtloc.config.files import load_config
    from rtloc.errors import InputError

    if overrides and not name:
        raise InputError("--set changes a configuration; give that with --config")
    return load_config(name, overrides) if name else None
