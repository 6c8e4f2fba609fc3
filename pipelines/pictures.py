"""What all pictures share. matplotlib is optional, so it is imported here and late."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pipelines.sinks.outputs import save
from rtloc.arrays import Floats, Points, as_xy, principal_axes
from rtloc.config.schema import Config
from rtloc.errors import InputError, RtlocError
from rtloc.geometry.region import corners_of
from rtloc.messages.types import Matrix
from rtloc.scoring import CHI2_95
from rtloc.sources.views import View, views_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf", "jpg")
INKS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")
"""Four of Okabe and Ito's colours, which the colour-blind can tell apart."""
PRINT_DPI = 300
TRUE_TYPE = 42
"""Journals refuse the Type 3 fonts that matplotlib embeds otherwise."""
HEADING_POINTS = 22
"""A view's heading is drawn as an arrow of this length."""


def new_figure(width: float, height: float) -> Figure:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise RtlocError("pictures need matplotlib; run `pip install matplotlib`") from None
    return Figure((width, height), dpi=120, layout="constrained")


def save_figure(figure: Figure, path: Path, command: str, dpi: float | None = None) -> None:
    from matplotlib import rc_context

    kind = path.suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(f"{path} is no kind of picture; end it in .{', .'.join(FORMATS)}")
    picture = io.BytesIO()
    with rc_context({"pdf.fonttype": TRUE_TYPE}):
        figure.savefig(picture, format=kind, dpi=dpi or figure.dpi)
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


def draw_room(axes: Axes, config: Config) -> None:
    draw_floor(axes, config.mics, config.channels, config.region, config.ignored)
    draw_zones_and_views(axes, config.zone_shapes, views_of(config))


def draw_ellipses(axes: Axes, places: Points, covs: Floats, color: str, alpha: float = 1) -> None:
    """Draw those of 95%. One that is very long does not widen the view."""
    larger, smaller, axis = principal_axes(covs)
    turn = np.linspace(0, 2 * np.pi, 40)[:, None]
    unit = np.sqrt(larger) * np.cos(turn) + 1j * np.sqrt(abs(smaller)) * np.sin(turn)
    rims = places + np.sqrt(CHI2_95[2]) * axis * unit
    limits = axes.dataLim.frozen()
    axes.plot(rims.real, rims.imag, color=color, alpha=alpha, linewidth=0.6)
    axes.dataLim.set(limits)


def draw_ray(
    axes: Axes, origin: complex, bearing: float, length: float, color: str, alpha: float = 1
) -> complex:
    """Give its end."""
    end = origin + length * complex(np.exp(1j * np.radians(bearing)))
    axes.plot([origin.real, end.real], [origin.imag, end.imag], color=color, alpha=alpha)
    return end


def ray_length(axes: Axes) -> float:
    """Give the metres that suit what has been drawn so far."""
    return float(max(min(axes.dataLim.size) / 2, 1))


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
    corners = corners_of(shape)
    return [corner[0] for corner in corners], [corner[1] for corner in corners]
