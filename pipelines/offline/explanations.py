"""`rtloc explain`: what a node weighed, as lines of JSON or as a picture."""

from __future__ import annotations

from math import ceil
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from pipelines.pictures import (
    INKS,
    draw_ellipses,
    draw_ray,
    draw_room,
    new_figure,
    ray_length,
    save_figure,
)
from pipelines.sources.excerpt import Excerpt
from pipelines.sources.recording import Recording
from rtloc.config.schema import Config
from rtloc.explaining.explainer import AROUND, explain
from rtloc.explaining.moments import Correlations, Explanation, Weighed
from rtloc.explaining.words import heading_of, percent, place_of, verdict_on
from rtloc.messages.fields import whereabouts_fields
from rtloc.messages.types import Fields

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

MOST_PAIRS = 15
"""Those of six microphones. More would be too small to read."""
PAIRS_IN_A_COLUMN = 5
VERDICT_LETTERS = 62
"""A verdict is broken into lines of this length."""


def explain_recording(config: Config, recording: Recording, at: float) -> Explanation:
    Excerpt(start=max(at - AROUND, 0)).require_audio(recording)
    return explain(config, recording.rate, at, lambda first: recording.blocks(first=first))


def hypothesis_lines(explanation: Explanation) -> list[Fields]:
    """A sound that was rejected without any hypothesis gets a line without a confidence."""
    lines = []
    for moment in explanation.moments:
        when = {"t": moment.t, "background": moment.is_background}
        for one in moment.hypotheses:
            lines.append(when | hypothesis_fields(one, explanation.limit))
        if moment.rejection and not moment.hypotheses:
            nothing = {"confidence": None, **whereabouts_fields(None)}
            lines.append(when | nothing | {"outcome": moment.rejection, "why": None})
    return lines


def hypothesis_fields(one: Weighed, limit: float) -> Fields:
    return {
        "confidence": one.confidence,
        **whereabouts_fields(one.solution),
        "outcome": one.outcome,
        "why": verdict_on(one, limit),
    }


def draw_explanation(explanation: Explanation, config: Config, out: Path) -> None:
    figure = new_figure(13, 7.5)
    figure.suptitle(heading_of(explanation).rstrip(":"))
    left, right = figure.subfigures(1, 2, squeeze=False)[0]
    floor, bars = right.subplots(2, 1, height_ratios=(3, 2))
    draw_room(floor, config)
    moment = explanation.nearest
    hypotheses = moment.hypotheses if moment else []
    if moment and moment.correlations:
        _draw_correlations(left, moment.correlations, hypotheses)
    _draw_places(floor, hypotheses, complex(*np.mean(config.mics, axis=0)[:2]))
    _draw_confidences(bars, hypotheses, explanation.limit)
    save_figure(figure, out, "explain")


def _draw_correlations(panel: SubFigure, curves: Correlations, hypotheses: list[Weighed]) -> None:
    count = min(len(curves.pairs), MOST_PAIRS)
    columns = ceil(count / PAIRS_IN_A_COLUMN)
    grid = panel.subplots(ceil(count / columns), columns, sharex=True, sharey=True, squeeze=False)
    for axes in grid.flat[count:]:
        axes.set_visible(False)
    for pair, axes in enumerate(grid.flat[:count]):
        axes.plot(curves.differences, curves.z[pair], color="black", linewidth=0.8)
        axes.set_title("channels {} and {}".format(*curves.pairs[pair]), loc="left", size="small")
        for rank, one in enumerate(hypotheses):
            style = "-" if one.is_published else "--"
            # They often share a peak, so each gets a band of its own.
            top = 1 - rank / len(hypotheses)
            axes.axvline(one.differences[pair], 0, top, color=INKS[rank], linestyle=style, zorder=1)
    shown = f", of {len(curves.pairs)} pairs" if count < len(curves.pairs) else ""
    panel.supxlabel("range difference (m)", size="medium")
    panel.supylabel(f"correlation (z-score){shown}", size="medium")


def _draw_places(floor: Axes, hypotheses: list[Weighed], origin: complex) -> None:
    length = ray_length(floor)
    for rank, one in enumerate(hypotheses):
        if one.solution and one.solution.has_range and (place := one.solution.place):
            at = complex(place.x, place.y)
            draw_ellipses(floor, np.array([at]), place.cov[None], color=INKS[rank])
            floor.plot(at.real, at.imag, "o", color=INKS[rank], zorder=7)
        elif one.solution:
            at = draw_ray(floor, origin, one.solution.direction.bearing, length, INKS[rank])
        else:
            continue
        number = str(rank + 1)
        floor.annotate(
            number, (at.real, at.imag), (5, 5), textcoords="offset points", color=INKS[rank]
        )


def _draw_confidences(bars: Axes, hypotheses: list[Weighed], limit: float) -> None:
    ranks = range(len(hypotheses))
    bars.barh(ranks, [one.confidence for one in hypotheses], 0.25, color=INKS[: len(hypotheses)])
    for rank, one in enumerate(hypotheses):
        verdict = f"{percent(one.confidence)}, {place_of(one)}. {verdict_on(one, limit)}"
        bars.text(0.01, rank + 0.16, fill(verdict, VERDICT_LETTERS), va="top", size="small")
    bars.axvline(limit, color="black", linestyle=":")
    bars.set_yticks(ranks, [str(rank + 1) for rank in ranks])
    bars.set(xlim=(0, 1), ylim=(max(len(ranks), 2), -0.3), xlabel="confidence, and the limit")
