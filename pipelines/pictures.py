"""What all pictures share. matplotlib is optional, so it is imported here and late."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING

from pipelines.sinks.outputs import save
from rtloc.errors import InputError, RtlocError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf", "jpg")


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
    axes: Axes, mics: list[list[float]], channels: list[int], region: list[list[float]] | None
) -> None:
    """The microphones with their channels, the region, and axes to scale."""
    for mic, channel in zip(mics, channels, strict=False):
        axes.plot(*mic[:2], "o", color="black", markersize=13, zorder=5, clip_on=False)
        axes.text(
            mic[0], mic[1], str(channel), color="white", ha="center", va="center_baseline", zorder=6
        )
    if region:
        (x0, y0), (x1, y1) = region[:2]
        corners = region if len(region) > 2 else [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]
        axes.fill(*zip(*corners, strict=True), fill=False, edgecolor="grey", linestyle="--")
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.ticklabel_format(useOffset=False, style="plain")
