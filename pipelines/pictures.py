"""What all pictures share. matplotlib is optional, so it is imported here and late."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pipelines.sinks.outputs import save
from rtloc.arrays import as_xy
from rtloc.errors import InputError, RtlocError
from rtloc.messages.types import Matrix
from rtloc.sources.views import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf", "jpg")
HEADING_POINTS = 22
"""A view's heading is drawn as an arrow of this length."""


def new_figure(width: float, height: float) -> Figure:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise RtlocError("pictures need matplotlib; run `pip install matplotlib`") from None
    return Figure((width, height), dpi=120, layout="constrained")


def save_figure(figure: Figure, path: Path, command: str) -> None:
    kind = path.suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(f"{path} is no kind of picture; end it in .{', .'.join(FORMATS)}")
    picture = io.BytesIO()
    figure.savefig(picture, format=kind)
    save(path, picture.getvalue(), command)


def draw_floor(
    axes: Axes,
    mics: Matrix,
    channels: list[int],
    region: Matrix | None,
    ignored: Sequence[Matrix] = (),
) -> None:
    """Draw the microphones with their channels, the region and the ignored shapes, to scale."""
    for mic, channel in zip(mics, channels, strict=False):
        axes.plot(*mic[:2], "o", color="black", markersize=13, zorder=5, clip_on=False)
        axes.text(
            mic[0], mic[1], str(channel), color="white", ha="center", va="center_baseline", zorder=6
        )
    if region:
        axes.fill(*_outline(region), fill=False, edgecolor="grey", linestyle="--")
    for shape in ignored:
        axes.fill(*_outline(shape), fill=False, edgecolor="grey", hatch="///", linewidth=0.8)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.ticklabel_format(useOffset=False, style="plain")


def draw_zones_and_views(
    axes: Axes, zones: Mapping[str, Matrix], views: Mapping[str, View]
) -> None:
    """Draw each with its name, which is never read as a formula."""
    for name, shape in zones.items():
        x, y = _outline(shape)
        axes.fill(x, y, fill=False, edgecolor="tab:green", linewidth=1.2, zorder=4)
        corner = min(x), min(y)
        axes.annotate(
            name, corner, (3, 3), textcoords="offset points", color="darkgreen", parse_math=False
        )
    for name, view in views.items():
        tip = HEADING_POINTS * as_xy(np.exp(1j * np.radians(view.heading)))
        at = view.x, view.y
        axes.plot(*at, "s", color="black", zorder=5)
        axes.annotate(
            "", at, tuple(tip), textcoords="offset points", arrowprops={"arrowstyle": "<-"}
        )
        axes.annotate(name, at, (0, 8), textcoords="offset points", ha="center", parse_math=False)


def _outline(shape: Matrix) -> tuple[list[float], list[float]]:
    """Give the x and the y of a box's or a polygon's corners."""
    if len(shape) == 2:
        (x0, y0), (x1, y1) = shape
        return [x0, x1, x1, x0], [y0, y0, y1, y1]
    return [corner[0] for corner in shape], [corner[1] for corner in shape]
