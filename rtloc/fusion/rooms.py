"""Groups the nodes into rooms, within which they may hear the same source."""

from __future__ import annotations

from dataclasses import dataclass
from math import dist

import numpy as np
from scipy.sparse.csgraph import connected_components

from rtloc.arrays import OFF_ZERO, Floats, Mask, Points, as_xy
from rtloc.fusion.members import Member
from rtloc.geometry.region import Region
from rtloc.solvers.solver import SMALL_APERTURE
from rtloc.sources.presence import FloorPlan
from rtloc.sources.zones import Zones

REACH = 5.0
"""A node without a region hears this many metres around it."""
REACH_WIDTHS = 3
"""A wide one hears this many times its own width."""
WALL = 0.15
"""Boxes that overlap by less than this share of the smaller one only share a wall."""
MOST_LEEWAY = 0.3
"""A place may lie outside a region by its own error, up to this many metres."""
USUAL_SPEED = 343.0


@dataclass(frozen=True)
class Room:
    """Nodes that may hear the same source."""

    members: list[Member]
    regions: list[Region]
    """It is empty unless all of them have one."""
    box: Floats
    """The lowest and the highest corner of where they hear, (2, 2)."""
    middles: dict[str, Floats]
    """The middle of each one's microphones, (3,)."""
    node_heights: dict[str, float]
    """The z of each one whose status is known."""
    height: tuple[float, float] | None
    """The range of the source's z, if any of them states one."""
    speed: float
    plan: FloorPlan
    """The zones and the views that any of them names."""

    @classmethod
    def of(cls, members: list[Member], boxes: Floats) -> Room:
        middles = {member.name: _mics_of(member).mean(axis=0) for member in members}
        known = [member for member in members if member.setting and member.setting.mics]
        settings = [member.setting for member in members if member.setting]
        heights = [end for setting in settings for end in setting.heights or ()]
        return cls(
            members=members,
            regions=_distinct_regions(members),
            box=_around(boxes.reshape(-1, 2)),
            middles=middles,
            node_heights={member.name: middles[member.name][2] for member in known},
            height=(float(min(heights)), float(max(heights))) if heights else None,
            speed=next((setting.speed for setting in settings if setting.speed), USUAL_SPEED),
            plan=FloorPlan(
                zones=Zones({name: shape for one in members for name, shape in one.zones.items()}),
                views={name: view for one in members for name, view in one.views.items()},
            ),
        )

    @property
    def area(self) -> float:
        return float(np.ptp(self.box, axis=0).prod())

    def holds(self, x: Points, cov: Floats) -> Mask:
        """Tell whether places are in some member's region, or within their error of it."""
        if not self.regions:
            return np.ones(x.shape, bool)
        inward = complex(*self.box.mean(axis=0)) - x + OFF_ZERO
        leeway = np.minimum(np.sqrt(np.linalg.trace(cov)), MOST_LEEWAY)
        nudged = x + leeway * inward / abs(inward)
        inside: Mask = np.any([region.contains(nudged) for region in self.regions], axis=0)
        return inside


def rooms_of(members: list[Member]) -> list[Room]:
    """Put nodes in one room if the boxes in which they hear overlap by more than a wall."""
    members = [member for member in members if member.mics is not None]
    if not members:
        return []
    boxes = np.array([_box(member, members) for member in members])
    low, high = boxes[:, 0], boxes[:, 1]
    shared = np.minimum(high[:, None], high) - np.maximum(low[:, None], low)
    smaller = np.minimum((high - low)[:, None], high - low)
    count, labels = connected_components((shared > WALL * smaller).all(axis=-1))

    rooms = []
    for label in range(count):
        inside = np.flatnonzero(labels == label)
        rooms.append(Room.of([members[index] for index in inside], boxes[inside]))
    return rooms


def _mics_of(member: Member) -> Floats:
    mics = member.mics
    assert mics is not None
    return mics


def _box(member: Member, members: list[Member]) -> Floats:
    if member.region is not None:
        return _around(as_xy(member.region.corners))
    mics = _mics_of(member)
    width, middle = np.ptp(mics, axis=0).max(), mics.mean(axis=0)[:2]
    reach = max(REACH, REACH_WIDTHS * width)
    if width < SMALL_APERTURE and member.setting:
        # A board is of no use alone, so it must have been put up to hear what its neighbours do.
        others = [_mics_of(other).mean(axis=0)[:2] for other in members if other is not member]
        reach = max(reach, min((dist(middle, other) for other in others), default=0))
    return np.array([middle - reach, middle + reach])


def _around(points: Floats) -> Floats:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _distinct_regions(members: list[Member]) -> list[Region]:
    regions = {}
    for member in members:
        if member.region is None:
            return []
        regions[member.region.corners.tobytes()] = member.region
    return list(regions.values())
