"""Says where a beam is to point: at the leader, or in its pauses at whatever sounds."""

from collections.abc import Sequence
from math import inf

import numpy as np

from rtloc.arrays import Floats, bearing_of
from rtloc.config.schema import Config
from rtloc.fixes.fix import Direction, Fix, Place, Solution
from rtloc.geometry.microphones import Geometry
from rtloc.sources.nearness import SAME_SOURCE, misfit
from rtloc.sources.presence import SourceReport

YIELDS_AFTER = 0.3
"""The beam turns to another source once its own has had no fix for this many seconds."""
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


class Aiming:
    """Follows what a node reports, in order of time."""

    def __init__(self, config: Config, at: Sequence[float] | None) -> None:
        self._steering = Steering(config)
        self._held = None if at is None else self._steering.fix_at(at)
        self._leader: int | None = None
        self._target: Fix | None = None
        """The latest fix of the source that it points at."""
        self._latest_of_leader = -inf
        self.ranges = None if self._held is None else self._steering.ranges_of(self._held)
        """Those of the source to point at, or None before anyone has spoken."""

    def note_source(self, source: SourceReport) -> None:
        if source.is_leading:
            self._leader = source.id
            self._latest_of_leader = source.t
        elif source.id == self._leader:
            self._leader = None

    def note_fix(self, fix: Fix) -> None:
        if self._held:
            if misfit(self._held.best, fix.best) < SAME_SOURCE:
                self._move_to(fix)
        elif fix.is_steady:
            # A fan may have been taken for a talker at first.
            if self._target and self._target.source == fix.source:
                self._target = self.ranges = None
        elif not fix.is_background and self._is_free_for(fix):
            self._move_to(fix)

    def _is_free_for(self, fix: Fix) -> bool:
        """The lead takes a moment to change hands, and a first word must not be lost."""
        if fix.source == self._leader:
            return True
        if fix.t - self._latest_of_leader < YIELDS_AFTER:
            return False
        target = self._target
        return target is None or target.source == fix.source or fix.t - target.t >= YIELDS_AFTER

    def _move_to(self, fix: Fix) -> None:
        ranges, self._target = self._steering.ranges_of(fix), fix
        if self.ranges is not None and abs(ranges - self.ranges).max() < STILL:
            ranges = self.ranges + STILL_SHARE * (ranges - self.ranges)
        self.ranges = ranges
