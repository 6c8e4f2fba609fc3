"""The nodes that a fuser hears, their states, and the rooms that they are in."""

import logging
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse.csgraph import connected_components

from rtloc.arrays import Floats, Mask, Points, as_xy
from rtloc.errors import InputError
from rtloc.fusion.clues import Clue
from rtloc.geometry.earth import Earth
from rtloc.geometry.region import Region
from rtloc.messages.types import Fields

log = logging.getLogger(__name__)

GONE_AFTER, RESTARTED_FOR = 3.0, 5.0
"""Seconds. A node sends its status every one."""
REACH = 5.0
"""Metres that a node without a region hears around it, or three times its own width."""
SPEED = 343.0
WARNINGS = {
    "gone": "has gone silent; check that it runs, and the network. The others go on",
    "restarted": "has restarted",
    "late": "is late, and counts for less; check its load, its network, and its clock (NTP)",
    "far off": "is far off in time, and cannot be joined with the others; set its clock by NTP",
}


@dataclass
class Member:
    """One node."""

    name: str
    heard: float
    sources: list[object] = field(default_factory=list)
    """The last two endpoints or logs that it came from."""
    status: Fields = field(default_factory=dict)
    clues: list[Clue] = field(default_factory=list)
    shift: tuple[float, float] = (0, 0)
    """From its axes to the fuser's."""
    last: tuple[float, dict[str, int]] = (0, {})
    """Its latest `t`, and `seq` of each type."""
    restarted: float = -np.inf
    state: str = "running"

    def note(self, message: Fields, source: object, now: float) -> None:
        if source not in self.sources[-1:]:
            if source in self.sources and now - self.heard < GONE_AFTER:
                raise InputError(
                    f"two nodes are named {self.name!r}, at {source} and {self.sources[-1]}; give "
                    "each its own `name` in its configuration"
                )
            self.sources = [*self.sources[-1:], source]
        t, numbers = self.last
        if message["t"] < t or message["seq"] < numbers.get(message["type"], 0):
            self.restarted, numbers, self.status = now, {}, self.status | {"state": "running"}
        self.last, self.heard = (message["t"], numbers | {message["type"]: message["seq"]}), now

    def judge(self, now: float, trouble: str | None) -> None:
        """`trouble` is what is known of its timing."""
        state = trouble or str(self.status.get("state", "running"))
        if not trouble and state != "stopped":
            state = "restarted" if now - self.restarted < RESTARTED_FOR else state
            state = "gone" if now - self.heard > GONE_AFTER else state
        if state != self.state and state in WARNINGS:
            log.warning("node %r %s", self.name, WARNINGS[state])
        self.state = state

    @property
    def mics(self) -> Floats | None:
        """(microphones, 3); or before its status, whatever shows where it is."""
        if points := self.status.get("mics"):
            return np.add([[*point, 0][:3] for point in points], [*self.shift, 0])
        ends = [(a.x, a.y, 0) for clue in self.clues for a in clue.rays]
        ends += [(a["x"], a["y"], 0) for clue in self.clues for a in clue.places]
        return np.array(ends[:1]) if ends else None

    @property
    def region(self) -> Region | None:
        corners = self.status.get("region")
        return Region.of(np.add(corners, self.shift)) if corners else None


@dataclass(frozen=True)
class Room:
    """Nodes that may hear the same source."""

    members: list[Member]
    regions: list[Region]
    """Empty unless all of them have one."""
    box: Floats
    middles: dict[str, Floats]
    heights: dict[str, float]
    """The z of each whose status is known."""
    height: tuple[float, float] | None
    """The range of the source's, if any of them says."""
    speed: float

    @property
    def area(self) -> float:
        return float(np.ptp(self.box, axis=0).prod())

    def holds(self, x: Points, cov: Floats) -> Mask:
        """Whether places are in some member's region, or within their error of it."""
        middle = complex(*self.box.mean(0))
        inward = (
            (middle - x) / (abs(middle - x) + 1e-9) * np.minimum(cov.trace(0, 1, 2) ** 0.5, 0.3)
        )
        inside = np.full(x.shape, not self.regions)
        for region in self.regions:
            inside |= region.contains(x + inward)
        return inside


def rooms_of(members: list[Member]) -> list[Room]:
    """Nodes are in one room if their regions' boxes overlap by more than a wall's thickness."""
    known = [(member, mics) for member in members if (mics := member.mics) is not None]
    if not known:
        return []
    boxes = np.array([_box(member, mics) for member, mics in known])
    sizes = boxes[:, 1] - boxes[:, 0]
    shared = np.minimum(boxes[:, None, 1], boxes[:, 1]) - np.maximum(boxes[:, None, 0], boxes[:, 0])
    count, labels = connected_components(
        (shared > 0.15 * np.minimum(sizes[:, None], sizes)).all(-1)
    )
    rooms = []
    for label in range(count):
        inside = [pair for pair, own in zip(known, labels, strict=True) if own == label]
        regions = {str(m.region and m.region.corners): m.region for m, _ in inside}.values()
        ranges = [m.status["height"] for m, _ in inside if m.status.get("height")]
        middles = {member.name: mics.mean(0) for member, mics in inside}
        rooms.append(
            Room(
                members=[member for member, _ in inside],
                regions=[region for region in regions if region] if all(regions) else [],
                box=np.array([boxes[labels == label, 0].min(0), boxes[labels == label, 1].max(0)]),
                middles=middles,
                heights={m.name: middles[m.name][2] for m, _ in inside if m.status.get("mics")},
                height=(float(np.min(ranges)), float(np.max(ranges))) if ranges else None,
                speed=inside[0][0].status.get("speed") or SPEED,
            )
        )
    return rooms


def _box(member: Member, mics: Floats) -> Floats:
    if region := member.region:
        corners = as_xy(region.corners)
        return np.array([corners.min(0), corners.max(0)])
    reach = max(REACH, 3 * np.ptp(mics, axis=0).max())
    box: Floats = mics.mean(0)[:2] + reach * np.array([[-1], [1]])
    return box


def shift_of(status: Fields, earth: Earth | None) -> tuple[float, float]:
    """A node that is placed by GPS has its axes start at its own first microphone."""
    if earth is None or not status.get("lat_lon"):
        return 0, 0
    east, north = earth.to_metres(*status["lat_lon"][:2])
    return east, north
