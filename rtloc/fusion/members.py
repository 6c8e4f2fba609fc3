"""The nodes that a fuser hears, and their states."""

import logging
from dataclasses import dataclass, field
from math import inf

import numpy as np

from rtloc.arrays import Floats
from rtloc.errors import InputError
from rtloc.fusion.observations import Observation
from rtloc.geometry.earth import Earth
from rtloc.geometry.region import Region
from rtloc.messages.types import Fields

log = logging.getLogger(__name__)

GONE_AFTER, RESTARTED_FOR = 3.0, 5.0
"""In seconds. A node sends its status once a second."""
WARNINGS = {
    "gone": "has gone silent; check that it runs, and the network. The others go on",
    "restarted": "has restarted",
    "late": "is late, and counts for less; check its load, its network, and its clock (NTP)",
    "far off": "is far off in time, and cannot be joined with the others; set its clock by NTP",
    "alone": (
        "gives only bearings, and no other node hears where it does; give the nodes of one room "
        "the same source.region"
    ),
}


@dataclass
class Member:
    """One node. Its times are Unix times."""

    name: str
    last_heard: float
    sources: list[object] = field(default_factory=list)
    """The last two endpoints or logs that it came from."""
    status: Fields = field(default_factory=dict)
    observations: list[Observation] = field(default_factory=list)
    shift: tuple[float, float] = (0, 0)
    """It leads from the node's axes to the fuser's."""
    last_t: float = 0
    last_seq: dict[str, int] = field(default_factory=dict)
    """The `t` of its latest message, and the `seq` of the latest of each type."""
    restarted: float = -inf
    state: str = "running"

    def note(self, message: Fields, source: object, now: float) -> None:
        """Note that a message came from the endpoint or log `source`."""
        self._note_source(source, now)
        kind = message["type"]
        if message["t"] < self.last_t or message["seq"] < self.last_seq.get(kind, 0):
            self.restarted = now
            self.last_seq = {}
            self.status = self.status | {"state": "running"}
        self.last_t = message["t"]
        self.last_seq[kind] = message["seq"]
        self.last_heard = now

    def _note_source(self, source: object, now: float) -> None:
        """A node may move to another endpoint. One that comes back at once is a second node."""
        if self.sources and source == self.sources[-1]:
            return
        if source in self.sources and now - self.last_heard < GONE_AFTER:
            raise InputError(
                f"two nodes are named {self.name!r}, at {source} and {self.sources[-1]}; give "
                "each its own `name` in its configuration"
            )
        self.sources = [*self.sources[-1:], source]

    def judge(self, now: float, trouble: str | None) -> None:
        """Set its state, and warn of a change. `trouble` is what others know of it."""
        state = trouble or self._own_state(now)
        if state != self.state and state in WARNINGS:
            log.warning("node %r %s", self.name, WARNINGS[state])
        self.state = state

    def _own_state(self, now: float) -> str:
        stated = str(self.status.get("state", "running"))
        if stated == "stopped":
            return stated
        if now - self.last_heard > GONE_AFTER:
            return "gone"
        return "restarted" if now - self.restarted < RESTARTED_FOR else stated

    @property
    def mics(self) -> Floats | None:
        """Its microphones, (n, 3). Before its first status, any point that shows where it is."""
        if self.status.get("mics"):
            points = [[*point, 0][:3] for point in self.status["mics"]]
            return np.add(points, [*self.shift, 0])
        points = [[ray.x, ray.y, 0] for seen in self.observations for ray in seen.rays]
        points += [[at["x"], at["y"], 0] for seen in self.observations for at in seen.places]
        return np.array(points[:1]) if points else None

    @property
    def region(self) -> Region | None:
        corners = self.status.get("region")
        return Region.of(np.add(corners, self.shift)) if corners else None

    @property
    def ignored(self) -> list[list[list[float]]]:
        """The shapes whose sounds it does not publish, in the fuser's axes."""
        east, north = self.shift
        shapes = self.status.get("ignore") or []
        return [[[at[0] + east, at[1] + north] for at in shape if at[1:]] for shape in shapes]


def shift_of(status: Fields, earth: Earth | None) -> tuple[float, float]:
    """Find the shift to the fuser's axes. With GPS, a node's start at its first microphone."""
    if earth is None or not status.get("lat_lon"):
        return 0, 0
    latitude, longitude, *_ = status["lat_lon"]
    east, north = earth.to_metres(latitude, longitude)
    return east, north
