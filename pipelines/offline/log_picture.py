"""`rtloc plot`: a finished run on a floor plan, and against time."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from pipelines import pictures
from pipelines.pictures import INKS
from rtloc.config.schema import Config
from rtloc.messages.types import Bearing, Event, Message, Position, Status, Track
from rtloc.scoring import TrueSound
from rtloc.sources.views import View

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

Kind = TypeVar("Kind", bound=Message)

MOST_ELLIPSES = 400
MOST_NUMBERED = 30
LEGEND_COLUMNS = 3
SIZES = {"both": (12, 6), "floor": (5, 4.4), "time": (5, 3.2)}
"""In inches. A single panel can be read at the width of a journal's column."""
BLUE, ORANGE, GREEN, PURPLE = INKS


@dataclass(frozen=True)
class Plotted:
    """What is to be drawn."""

    messages: list[Message]
    statuses: list[Status]
    """The last one of each node."""
    truth: list[TrueSound]
    config: Config | None
    """It gives the room, which a table does not hold."""

    def all_of(self, kind: type[Kind], *, steady: bool = False) -> list[Kind]:
        alike = (message for message in self.messages if isinstance(message, kind))
        return [message for message in alike if getattr(message, "steady", False) == steady]


def draw_run(run: Plotted, panel: str, out: Path) -> None:
    figure = pictures.new_figure(*SIZES[panel])
    if panel == "both":
        floor, history = figure.subplots(1, 2, width_ratios=(6, 5))
        _draw_floor(floor, run)
        _draw_history(history, run)
        figure.suptitle(_title_of(run), parse_math=False)
    else:
        (_draw_floor if panel == "floor" else _draw_history)(figure.subplots(), run)
    pictures.save_figure(figure, out, "plot", None if panel == "both" else pictures.PRINT_DPI)


def _title_of(run: Plotted) -> str:
    names = ", ".join(sorted({message.node for message in run.messages}))
    positions, bearings, events = (len(run.all_of(kind)) for kind in (Position, Bearing, Event))
    return f"{names[:80]}: {positions} positions, {bearings} bearings, {events} events"


def _draw_floor(floor: Axes, run: Plotted) -> None:
    _draw_room(floor, run)
    if steady := run.all_of(Position, steady=True):
        x, y = np.array([(position.x, position.y) for position in steady]).T
        floor.plot(x, y, "s", color="grey", markersize=3, alpha=0.4, label="steady")
    if positions := run.all_of(Position):
        _draw_positions(floor, positions)
    length = pictures.ray_length(floor)
    bearings = run.all_of(Bearing) + run.all_of(Bearing, steady=True)
    for bearing in _some_of([bearing for bearing in bearings if len(bearing.origin) > 1]):
        origin, ink = complex(*bearing.origin[:2]), "grey" if bearing.steady else GREEN
        pictures.draw_ray(floor, origin, bearing.bearing, length, ink, alpha=0.08)
    _draw_tracks(floor, run.all_of(Track))
    _draw_events(floor, run.all_of(Event))
    if run.truth:
        places = np.array([sound.place for sound in run.truth])
        floor.plot(places.real, places.imag, "k+", markersize=11, zorder=7, label="truth")
    _draw_legend(floor)


def _draw_room(floor: Axes, run: Plotted) -> None:
    pictures.draw_floor(floor, [], [], None)
    if run.config and not run.statuses:
        pictures.draw_room(floor, run.config)
    for status in run.statuses:
        channels = [c.channel for c in status.channels or []] or list(range(len(status.mics)))
        pictures.draw_floor(floor, status.mics, channels, status.region, status.ignore or [])
        stands = {name: one for name, one in (status.views or {}).items() if len(one.at) == 3}
        views = {
            name: View(one.at[0], one.at[1], one.at[2], one.heading) for name, one in stands.items()
        }
        pictures.draw_zones_and_views(floor, status.zones or {}, views)


def _some_of(fixes: list[Kind]) -> list[Kind]:
    return fixes[:: len(fixes) // MOST_ELLIPSES + 1]


def _draw_positions(floor: Axes, positions: list[Position]) -> None:
    t, x, y = np.array([(p.t, p.x, p.y) for p in positions]).T
    dots = floor.scatter(x, y, c=t, s=7, zorder=3, rasterized=len(t) > 10 * MOST_ELLIPSES)
    floor.figure.colorbar(dots, ax=floor, label="t (s)", shrink=0.7)
    places = np.array([complex(p.x, p.y) for p in _some_of(positions)])
    covs = np.array([p.cov for p in _some_of(positions)], float)
    pictures.draw_ellipses(floor, places, covs, BLUE, alpha=0.25)
    floor.plot([], [], color=BLUE, linewidth=0.6, label="95% ellipse")
    twins = [(a.x, a.y) for p in positions for a in p.alternatives if a.x is not None]
    if twins:
        floor.plot(*zip(*twins, strict=True), "x", color=ORANGE, label="second answer")


def _draw_tracks(floor: Axes, tracks: list[Track]) -> None:
    trails = defaultdict(list)
    for track in tracks:
        if track.state == "active":
            trails[track.node, track.id].append((track.x, track.y))
    for trail in trails.values():
        floor.plot(*zip(*trail, strict=True), color=ORANGE, linewidth=0.8)


def _draw_events(floor: Axes, events: list[Event]) -> None:
    """Those that share a source share a place, so only the first of each has its number."""
    placed = [event for event in events if event.x is not None and event.y is not None]
    if not placed:
        return
    x, y = np.array([(event.x, event.y) for event in placed]).T
    floor.plot(x, y, "D", color=PURPLE, fillstyle="none", markersize=8, zorder=4, label="event")
    firsts = {event.source or -event.seq: event for event in reversed(placed)}
    for event in firsts.values() if len(firsts) <= MOST_NUMBERED else []:
        at = event.x or 0, event.y or 0
        floor.annotate(str(event.seq + 1), at, (7, 7), textcoords="offset points", color=PURPLE)


def _draw_history(history: Axes, run: Plotted) -> None:
    positions, bearings = run.all_of(Position), run.all_of(Bearing)
    if positions:
        _draw_coordinates(history, positions, run.truth)
    if bearings:
        _draw_directions(history.twinx() if positions else history, bearings, run.truth)
    bands = [(event.start, event.duration) for event in run.all_of(Event)]
    history.broken_barh(
        bands, (0, 1), transform=history.get_xaxis_transform(), color="0.93", zorder=0
    )
    history.set_xlabel("t (s)")
    history.grid(alpha=0.3)
    _draw_legend(history)


def _draw_coordinates(history: Axes, positions: list[Position], truth: list[TrueSound]) -> None:
    t, x, y = np.array([(p.t, p.x, p.y) for p in positions]).T
    history.plot(t, x, ".", color=BLUE, markersize=3, label="x")
    history.plot(t, y, ".", color=ORANGE, markersize=3, label="y")
    if heights := [(p.t, p.z) for p in positions if p.z_std]:
        history.plot(*zip(*heights, strict=True), ".", color=PURPLE, markersize=3, label="z")
    _draw_truth(history, truth, [sound.place.real for sound in truth])
    _draw_truth(history, truth, [sound.place.imag for sound in truth])
    history.set_ylabel("position (m)")


def _draw_directions(history: Axes, bearings: list[Bearing], truth: list[TrueSound]) -> None:
    t, degrees = np.array([(b.t, b.bearing) for b in bearings]).T
    history.plot(t, degrees, ".", color=GREEN, markersize=3, label="bearing")
    lowest = 0
    if raised := [(b.t, b.elevation) for b in bearings if b.elevation is not None]:
        history.plot(*zip(*raised, strict=True), ".", color="grey", markersize=3, label="elevation")
        lowest = -90
    if len(bearings[0].origin) > 1:
        ways = [sound.place - complex(*bearings[0].origin[:2]) for sound in truth]
        _draw_truth(history, truth, (np.angle(ways, deg=True) % 360).tolist())
    history.set(ylabel="direction (°)", ylim=(lowest, 360), yticks=range(lowest, 361, 90))


def _draw_truth(history: Axes, truth: list[TrueSound], values: list[float]) -> None:
    if truth:
        starts, ends = [sound.start for sound in truth], [sound.end for sound in truth]
        history.hlines(values, starts, ends, "black", linewidth=0.7, zorder=1, label="truth")


def _draw_legend(axes: Axes) -> None:
    """It stands above the panel, where it hides nothing, and includes that of a second scale."""
    entries: dict[str, Artist] = {}
    for own in axes.get_shared_x_axes().get_siblings(axes):
        handles, labels = own.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        axes.legend(
            entries.values(),
            entries.keys(),
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=LEGEND_COLUMNS,
            frameon=False,
            fontsize="small",
        )
