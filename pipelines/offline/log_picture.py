"""`rtloc plot`: a finished run on a floor plan, and against time."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from pipelines.pictures import draw_floor, draw_zones_and_views, new_figure, save_figure
from pipelines.sources.log_file import read_log
from rtloc.arrays import principal_axes
from rtloc.messages.types import Bearing, Event, Message, Position, Status, Track
from rtloc.sources.views import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Kind = TypeVar("Kind", bound=Message)

MOST_ELLIPSES = 400
MOST_NUMBERED = 50
SIGMAS_95 = 5.991**0.5


def draw_log(path: Path, out: Path) -> None:
    figure, messages = new_figure(12, 6), list(read_log(path))

    def all_of(kind: type[Kind]) -> list[Kind]:
        return [message for message in messages if isinstance(message, kind)]

    floor, history = figure.subplots(1, 2, width_ratios=(6, 5))
    statuses, positions, bearings = all_of(Status), all_of(Position), all_of(Bearing)
    for status in {status.node: status for status in statuses}.values():
        channels = [c.channel for c in status.channels or []] or list(range(len(status.mics)))
        draw_floor(floor, status.mics, channels, status.region, status.ignore or [])
        stands = {name: one for name, one in (status.views or {}).items() if len(one.at) == 3}
        views = {
            name: View(one.at[0], one.at[1], one.at[2], one.heading) for name, one in stands.items()
        }
        draw_zones_and_views(floor, status.zones or {}, views)
    draw_floor(floor, [], [], None)
    steady = [position for position in positions if position.steady]
    if steady:
        x, y = np.array([(position.x, position.y) for position in steady]).T
        floor.plot(x, y, "s", color="grey", markersize=3, alpha=0.4, label="steady")
        floor.legend()
    if len(positions) > len(steady):
        _draw_positions(floor, history, [position for position in positions if not position.steady])
    if bearings:
        _draw_bearings(floor, history.twinx() if positions else history, bearings)
    events = [event for event in all_of(Event) if not event.steady]
    _draw_events(floor, history, events)
    trails = defaultdict(list)
    for track in all_of(Track):
        if track.state == "active" and not track.steady:
            trails[track.node, track.id].append((track.x, track.y))
    for trail in trails.values():
        floor.plot(*zip(*trail, strict=True), color="tab:red", linewidth=0.8)

    history.set_xlabel("t (s)")
    history.grid(alpha=0.3)
    names = ", ".join(sorted({message.node for message in messages}))
    counts = f"{len(positions)} positions, {len(bearings)} bearings, {len(trails)} tracks"
    counts += f", {len(events)} events"
    figure.suptitle(f"{names[:80]}: {counts}", parse_math=False)
    save_figure(figure, out, "plot")


def _draw_positions(floor: Axes, history: Axes, positions: list[Position]) -> None:
    t, x, y = np.array([(p.t, p.x, p.y) for p in positions]).T
    dots = floor.scatter(x, y, c=t, s=7, zorder=3)
    floor.figure.colorbar(dots, ax=floor, label="t (s)", shrink=0.7)
    some = positions[:: len(positions) // MOST_ELLIPSES + 1]
    larger, smaller, axis = principal_axes(np.array([p.cov for p in some], float))
    turn = np.linspace(0, 2 * np.pi, 40)[:, None]
    rims = SIGMAS_95 * axis * (larger**0.5 * np.cos(turn) + 1j * smaller**0.5 * np.sin(turn))
    rims = rims + np.array([complex(p.x, p.y) for p in some])
    floor.plot(rims.real, rims.imag, color="tab:blue", alpha=0.25, linewidth=0.6)
    twins = [(a.x, a.y) for p in positions for a in p.alternatives if a.x is not None]
    if twins:
        floor.plot(*zip(*twins, strict=True), "x", color="tab:orange", label="second answer")
        floor.legend()
    history.plot(t, x, ".", t, y, ".", markersize=3)
    if heights := [(p.t, p.z) for p in positions if p.z_std]:
        history.plot(*zip(*heights, strict=True), ".", color="tab:purple", markersize=3)
    history.legend(["x", "y", "z"] if heights else ["x", "y"])
    history.set_ylabel("position (m)")


def _draw_bearings(floor: Axes, history: Axes, bearings: list[Bearing]) -> None:
    length = max(np.ptp(floor.get_xlim()) / 2, 1)
    for bearing in bearings[:: len(bearings) // MOST_ELLIPSES + 1]:
        ray = complex(*bearing.origin[:2]) + np.array([0, length]) * 1j ** (bearing.bearing / 90)
        floor.plot(ray.real, ray.imag, color="grey" if bearing.steady else "tab:green", alpha=0.08)
    t, degrees = np.array([(b.t, b.bearing) for b in bearings]).T
    history.plot(t, degrees, ".", color="tab:green", markersize=3)
    label, lowest = "bearing (°)", 0
    if raised := [(b.t, b.elevation) for b in bearings if b.elevation is not None]:
        history.plot(*zip(*raised, strict=True), ".", color="tab:olive", markersize=3)
        label, lowest = "bearing (green) and elevation (olive), in °", -90
    history.set(ylabel=label, ylim=(lowest, 360), yticks=range(lowest, 361, 90))


def _draw_events(floor: Axes, history: Axes, events: list[Event]) -> None:
    """A numbered diamond at each place, and a band for each duration."""
    placed = [(n, e.x, e.y) for n, e in enumerate(events, 1) if e.x is not None and e.y is not None]
    if placed:
        _, x, y = np.array(placed).T
        floor.plot(
            x, y, "D", color="crimson", fillstyle="none", markersize=8, zorder=4, label="event"
        )
        floor.legend()
    for number, east, north in placed if len(placed) <= MOST_NUMBERED else []:
        floor.annotate(
            str(number), (east, north), (6, 6), textcoords="offset points", color="crimson"
        )
    bands = [(event.start, event.duration) for event in events]
    history.broken_barh(
        bands, (0, 1), transform=history.get_xaxis_transform(), color="crimson", alpha=0.12
    )
