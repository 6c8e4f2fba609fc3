"""Says where a beam is to point: at the leading talker, or at one place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp

import numpy as np

from rtloc.arrays import Floats, bearing_of
from rtloc.config.schema import Config
from rtloc.fixes.combining import is_same_place
from rtloc.fixes.fix import Direction, Fix, Place, Solution
from rtloc.geometry.microphones import Geometry

FADES_IN = 0.4
"""A talker's lead fades over this many seconds. Amid talk, one stray fix cannot take the beam."""
MOST_TALKERS = 4
STILL = 0.03
"""A talker whose ranges stay within this many metres has not moved."""
STILL_SHARE = 0.15
"""Each of its fixes then moves the beam by this share of the way."""
HELD_STD = 0.1
"""A held place is taken to be good to this many metres."""
HELD_BEARING_STD = 3.0
"""Its bearing is taken to be good to this many degrees."""


class Steering:
    """Turns fixes and places into ranges: the metres by which each channel hears a source late."""

    def __init__(self, config: Config) -> None:
        self._geometry = Geometry.of(config.mics, config.source.height)
        self._mics = np.array(self._geometry.coordinates)
        self._offsets = np.array(config.offsets)

    def ranges_of(self, fix: Fix) -> Floats:
        """Use its measured delays, which are more exact than the geometry, where it has them."""
        ranges = self._predicted(fix.best)
        if fix.delays is not None:
            measured = np.array([0, *fix.delays.tau])
            is_known = np.isfinite(measured) & np.isin(np.arange(len(ranges)), fix.delays.used)
            if is_known.any():
                common = (ranges - measured)[is_known].mean()
                ranges = np.where(is_known, measured + common, ranges)
        ranges = ranges + self._offsets
        centred: Floats = ranges - ranges.mean()
        return centred

    def fix_at(self, point: Sequence[float]) -> Fix:
        """Make up a fix at (x, y) or (x, y, z). Without z, it is at the source's usual height."""
        x, y, z = (*point, self._geometry.plane)[:3]
        bearing = float(bearing_of(np.array(complex(x, y) - self._geometry.origin)))
        place = Place(x, y, HELD_STD**2 * np.eye(2), z)
        solution = Solution(Direction(bearing, HELD_BEARING_STD), place, has_range=True)
        return Fix(t=0.0, solutions=(solution,))

    def travel(self, solution: Solution) -> float:
        """Give the metres from a solution to the average microphone, or 0 if it has no range."""
        return float(self._predicted(solution).mean()) if solution.has_range else 0.0

    def _predicted(self, solution: Solution) -> Floats:
        if solution.has_range and (place := solution.place):
            distances: Floats = np.linalg.norm(self._mics - [place.x, place.y, place.z], axis=1)
            return distances
        direction = solution.direction
        bearing = np.radians(direction.bearing)
        elevation = np.radians(direction.elevation or 0) if direction.has_elevation else 0
        level = np.cos(elevation)
        way = np.array([np.cos(bearing) * level, np.sin(bearing) * level, np.sin(elevation)])
        ranges: Floats = -self._geometry.xyz @ way
        return ranges


@dataclass(eq=False)
class _Talker:
    """A source that the beam could point at."""

    fix: Fix
    ranges: Floats
    last_heard: float
    lead: float = 0.0

    def lead_at(self, t: float) -> float:
        return self.lead * exp((self.last_heard - t) / FADES_IN)

    def move_to(self, ranges: Floats) -> None:
        share = STILL_SHARE if abs(ranges - self.ranges).max() < STILL else 1
        self.ranges = self.ranges + share * (ranges - self.ranges)


class Aim:
    """Follows a node's fixes, in order of time."""

    def __init__(self, config: Config, at: Sequence[float] | None) -> None:
        self._steering = Steering(config)
        self._talkers: list[_Talker] = []
        self._leader: _Talker | None = None
        self._is_held = at is not None
        if at is not None:
            fix = self._steering.fix_at(at)
            self._leader = _Talker(fix, self._steering.ranges_of(fix), last_heard=0)

    @property
    def ranges(self) -> Floats | None:
        """Those of the source to point at, or None before anyone has spoken."""
        return None if self._leader is None else self._leader.ranges

    def note(self, fix: Fix) -> None:
        if self._is_held:
            self._refine_held(fix)
        elif fix.is_steady:
            self._drop(fix)
        elif not fix.is_background:
            self._follow(fix)

    def _refine_held(self, fix: Fix) -> None:
        assert self._leader is not None
        if is_same_place(self._leader.fix, fix, seconds=0):
            self._leader.move_to(self._steering.ranges_of(fix))

    def _drop(self, steady: Fix) -> None:
        """Forget a talker that has turned out to be a fan, which it was taken for at first."""
        self._talkers = [
            talker for talker in self._talkers if not is_same_place(talker.fix, steady, seconds=0)
        ]
        if self._leader not in self._talkers:
            self._leader = None

    def _follow(self, fix: Fix) -> None:
        t, ranges = fix.t, self._steering.ranges_of(fix)
        self._talkers.sort(key=lambda talker: -talker.lead_at(t))
        for talker in self._talkers:
            if is_same_place(talker.fix, fix, seconds=min(t - talker.last_heard, FADES_IN)):
                talker.move_to(ranges)
                break
        else:
            talker = _Talker(fix, ranges, last_heard=t)
            self._talkers[MOST_TALKERS - 1 :] = [talker]
        talker.lead = talker.lead_at(t) + fix.confidence
        talker.fix, talker.last_heard = fix, t
        self._leader = max(self._talkers, key=lambda talker: talker.lead_at(t))
