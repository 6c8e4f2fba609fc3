"""What the page asks of the past: an overview, one moment, a heat map, and the events."""

from collections import Counter, defaultdict
from math import ceil

import numpy as np

from pipelines.dashboard.chapters import Placed
from pipelines.dashboard.feed import DRAWN
from pipelines.dashboard.history import Past, Stretch
from pipelines.dashboard.talk import talk_until
from pipelines.sinks.events import EVENTS
from pipelines.sinks.logs import csv_lines, flattened
from rtloc.arrays import Floats
from rtloc.messages.types import Fields

MOST_LANES = 6
"""With more sources than this, those that sounded least share the last lane."""
STILL_DRAWN = 12.0
"""The map shows this many seconds before a moment."""
STATUS_WITHIN = 1.5
"""A node's first status comes within this many seconds of its first fix."""
HEAT_CELL = 0.1
"""In metres."""
HEAT_SECTOR = 3
"""In degrees."""
MOST_HEAT_CELLS = 5000
EVENTS_ON_A_PAGE = 200


def overview(past: Past, start: float, end: float, bins: int) -> Fields:
    """Cut a span into bins of at least a second, which is how often a node tells its level."""
    bins = max(min(bins, ceil(end) - int(start)), 1)
    edges = np.linspace(int(start), max(ceil(end), int(start) + 1), bins + 1)
    seconds = [second for second in past.seconds if edges[0] < second.at <= edges[-1] + 0.5]
    middles = np.array([second.at - 0.5 for second in seconds])
    indices = (np.searchsorted(edges, middles) - 1).clip(0, bins - 1)

    levels = np.full(bins, np.nan)
    np.fmax.at(levels, indices, np.array([second.level for second in seconds], float))
    accepted = np.bincount(indices, [second.accepted for second in seconds], bins)
    rejected = np.bincount(indices, [second.rejected for second in seconds], bins)
    return {
        "edges": edges.tolist(),
        "levels": levels.tolist(),
        "accepted": accepted.tolist(),
        "rejected": rejected.tolist(),
        "lanes": _lanes(past.events_between(start, end), finest=(end - start) / 2000),
    }


def _lanes(events: list[Stretch], finest: float) -> list[Fields]:
    """Give each source's events, with those joined that lie within `finest` seconds."""
    has_several_nodes = len({event.message["node"] for event in events}) > 1
    by_name = defaultdict(list)
    for event in events:
        by_name[_lane_name(event.message, has_several_nodes)].append(event)

    names = sorted(by_name, key=lambda name: -sum(one.end - one.start for one in by_name[name]))
    if len(names) > MOST_LANES:
        names, rest = names[: MOST_LANES - 1], names[MOST_LANES - 1 :]
    else:
        rest = []
    lanes = [_lane(name, by_name[name], finest) for name in by_name if name in names]
    if rest:
        others = [event for name in rest for event in by_name[name]]
        lanes.append(_lane(f"{len(rest)} others", others, finest) | {"source": None})
    return lanes


def _lane_name(event: Fields, with_node: bool) -> str:
    source = "sounds" if event.get("source") is None else f"#{event['source']}"
    return f"{event['node']} {source}" if with_node else source


def _lane(name: str, events: list[Stretch], finest: float) -> Fields:
    spans: list[list[float]] = []
    for event in sorted(events, key=lambda event: event.start):
        if spans and event.start - spans[-1][1] < finest:
            spans[-1][1] = max(spans[-1][1], event.end)
        else:
            spans.append([event.start, event.end])
    last = events[-1].message
    about = {key: last.get(key) for key in ("source", "zone", "steady")}
    return {"name": name, "spans": spans, **about}


def moment(past: Past, since: float, until: float) -> Fields:
    """Give the news that a tab would have got at `until`, if it had last asked at `since`."""
    around = past.messages_between(until - STILL_DRAWN, until + STATUS_WITHIN)
    told = [one for one in around if one.at <= until]
    drawn = [
        one.message | {"age": until - one.at}
        for one in told
        if one.at > since and one.message["type"] in DRAWN and one.message["type"] != "event"
    ]
    drawn += [
        event.message | {"age": until - event.at, "number": event.number}
        for event in past.events
        if max(since, until - STILL_DRAWN) < event.at <= until
    ]
    latest = {one.message["node"]: None for one in around} | {
        status["node"]: status for status in past.statuses
    }
    nodes = [_node_at(past, name, latest[name], around, until) for name in sorted(latest)]
    return {"is_past": True, "malformed": 0, "messages": drawn, "nodes": nodes}


def _node_at(past: Past, name: str, last: Fields | None, around: list[Placed], t: float) -> Fields:
    """A node that is not there at that moment keeps its room from its `last` status."""
    own = [one for one in around if one.message["node"] == name]
    statuses = [one for one in own if one.message["type"] == "status"]
    earlier = [one for one in statuses if one.at <= t]
    status = next(iter(earlier[-1:] or statuses), None)
    turns = [turn for turn in past.turns if turn.message["node"] == name]
    return {
        "name": name,
        "age": max(t - own[-1].at, 0) if own else 0,
        "lost": None,
        "status": status.message if status else last and last | {"state": "stopped"},
        "talk": talk_until(t, turns, [one.message for one in own if one.at <= t]),
    }


def heat(past: Past, start: float, end: float) -> Fields:
    """Count the positions by their cell, and each node's bearings by their sector."""
    cells: Counter[tuple[int, int]] = Counter()
    sectors: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(360 // HEAT_SECTOR))
    for spots in (spots for one in past.chapters_between(start, end) for spots in one.spots):
        is_within = (start <= spots.at) & (spots.at <= end)
        is_placed = np.isfinite(spots.x + spots.y)
        columns = np.rint(spots.x[is_within & is_placed] / HEAT_CELL).astype(int).tolist()
        rows = np.rint(spots.y[is_within & is_placed] / HEAT_CELL).astype(int).tolist()
        cells.update(zip(columns, rows, strict=True))
        ways = spots.bearing[is_within & ~is_placed] // HEAT_SECTOR
        np.add.at(sectors[spots.node], ways.astype(int) % (360 // HEAT_SECTOR), 1)
    return {
        "cell": HEAT_CELL,
        "cells": [
            {"x": column * HEAT_CELL, "y": row * HEAT_CELL, "count": count}
            for (column, row), count in cells.most_common(MOST_HEAT_CELLS)
        ],
        "directions": [
            {"node": node, "counts": counts.tolist()}
            for node, counts in sectors.items()
            if counts.any()
        ],
    }


def event_page(events: list[Stretch], page: int) -> Fields:
    pages = max(ceil(len(events) / EVENTS_ON_A_PAGE), 1)
    page = min(max(page, 0), pages - 1)
    shown = events[page * EVENTS_ON_A_PAGE :][:EVENTS_ON_A_PAGE]
    rows = [one.message | {"number": one.number, "from": one.start, "to": one.end} for one in shown]
    return {"total": len(events), "page": page, "pages": pages, "rows": rows}


def event_table(events: list[Stretch]) -> bytes:
    """It has the columns of `--events`."""
    columns = (*EVENTS.first_columns, *EVENTS.added_columns)
    return csv_lines([columns, *(map(flattened(event.message).get, columns) for event in events)])
