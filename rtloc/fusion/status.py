"""What a fuser says of itself once a second, with the fields that a node's status has."""

from math import degrees

import numpy as np

from rtloc.fusion.members import Member
from rtloc.fusion.rooms import Room
from rtloc.fusion.turns import Turn
from rtloc.geometry.earth import Earth
from rtloc.messages.status import stand_fields
from rtloc.messages.types import Fields, Matrix


def status_fields(
    state: str,
    members: list[Member],
    rooms: list[Room],
    earth: Earth | None,
    turns: dict[str, Turn],
) -> Fields:
    states = {member.name: member.state for member in members}
    is_degraded = state == "running" and set(states.values()) - {"running", "stopped"}
    heights = [end for room in rooms for end in room.height or ()]
    return {
        "state": "degraded" if is_degraded else state,
        "mics": [middle.tolist() for room in rooms for middle in room.middles.values()],
        "region": _box_around(rooms),
        "ignore": [shape for member in members for shape in member.ignored],
        "height": [min(heights), max(heights)] if heights else None,
        "lat_lon": list(earth) if earth else None,
        "speed": rooms[0].speed if rooms else None,
        "sample_rate": None,
        "channels": [],
        "dropped_samples": 0,
        "load": None,
        "latency": None,
        "nodes": states,
        "zones": {name: shape for member in members for name, shape in member.zones.items()},
        "views": stand_fields({name: view for one in members for name, view in one.views.items()}),
        "turned": {name: degrees(turn.angle) for name, turn in turns.items()},
    }


def _box_around(rooms: list[Room]) -> Matrix | None:
    corners = np.reshape([room.box for room in rooms if room.regions], (-1, 2))
    if not len(corners):
        return None
    return [corners.min(axis=0).tolist(), corners.max(axis=0).tolist()]
