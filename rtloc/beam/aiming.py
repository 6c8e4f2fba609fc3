"""Says where a beam is to point: at the leading talker, or at one place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp

import numpy as np

from rtloc.arrays import Floats, bearing_of
from rtloc.config.schema import Config
from rtloc.geometry.microphones import Geometry
from rtloc.messages.types import Fields
from rtloc.tracking.combining import confidence_of, is_same_place

FADES_IN = 0.4
"""A talker's lead fades over so many seconds. Amid talk, one stray fix cannot take the beam."""
MOST_TALKERS = 4
STILL, STILL_SHARE = 0.03, 0.15
"""While a talker's ranges stay within so many metres, each fix moves the beam by this share."""
HELD_STD, HELD_BEARING_STD = 0.1, 3.0
"""A held place is taken to be good to so many metres, or degrees."""


class Steering:
    """Turns fixes and places into ranges: the metres by which each channel hears a source late."""

    def __init__(self, config: Config) -> None:
        self._geometry = Geometry.of(config.mics, config.source.height)
        self._mics = np.array(self._geometry.coordinates)
        self._offsets = np.array(config.offsets)

    def ranges_of(self, fix: Fields) -> Floats:
        """Use its measured delays, which are more exact than the geometry, where it has them."""
        ranges = self._predicted(fix)
        measured = np.array([0, *fix["tau"]], float) if fix.get("tau") else ranges
        is_known = np.isfinite(measured) & np.isin(np.arange(len(ranges)), fix.get("used") or [])
        if is_known.any():
            common = (ranges - measured)[is_known].mean()
            ranges = np.where(is_known, measured + common, ranges)
        ranges = ranges + self._offsets
        centred: Floats = ranges - ranges.mean()
        return centred

    def fix_at(self, place: Sequence[float]) -> Fields:
        """Make up a fix at (x, y) or (x, y, z). Without z, it is at the source's usual height."""
        x, y, z = (*place, self._geometry.plane)[:3]
        bearing = float(bearing_of(np.array(complex(x, y) - self._geometry.origin)))
        cov = [[HELD_STD**2, 0], [0, HELD_STD**2]]
        direction = {"bearing": bearing, "bearing_std": HELD_BEARING_STD}
        return {"x": x, "y": y, "z": z, "cov": cov, "alternatives": [], **direction}

    def travel(self, fix: Fields) -> float:
        """Give the metres from a fix to the average microphone, or 0 if it has no range."""
        return float(self._predicted(fix).mean()) if fix.get("x") is not None else 0.0

    def _predicted(self, fix: Fields) -> Floats:
        if fix.get("x") is not None:
            distances: Floats = np.linalg.norm(self._mics - [fix["x"], fix["y"], fix["z"]], axis=1)
            return distances
        bearing, elevation = np.radians([fix["bearing"], fix.get("elevation") or 0])
        level = np.cos(elevation)
        way = np.array([np.cos(bearing) * level, np.sin(bearing) * level, np.sin(elevation)])
        ranges: Floats = -self._geometry.xyz @ way
        return ranges


@dataclass(eq=False)
class _Talker:
    """A source that the beam could point at."""

    fix: Fields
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

    def note(self, fix: Fields) -> None:
        if self._is_held:
            self._refine_held(fix)
        elif fix.get("steady"):
            self._drop(fix)
        elif not fix.get("background"):
            self._follow(fix)

    def _refine_held(self, fix: Fields) -> None:
        assert self._leader is not None
        if is_same_place(self._leader.fix, fix, seconds=0):
            self._leader.move_to(self._steering.ranges_of(fix))

    def _drop(self, steady: Fields) -> None:
        """Forget a talker that has turned out to be a fan, which it was taken for at first."""
        self._talkers = [
            talker for talker in self._talkers if not is_same_place(talker.fix, steady, seconds=0)
        ]
        if self._leader not in self._talkers:
            self._leader = None

    def _follow(self, fix: Fields) -> None:
        t, ranges = fix["t"], self._steering.ranges_of(fix)
        self._talkers.sort(key=lambda talker: -talker.lead_at(t))
        for talker in self._talkers:
            if is_same_place(talker.fix, fix, seconds=min(t - talker.last_heard, FADES_IN)):
                talker.move_to(ranges)
                break
        else:
            talker = _Talker(fix, ranges, last_heard=t)
            self._talkers[MOST_TALKERS - 1 :] = [talker]
        talker.lead = talker.lead_at(t) + confidence_of(fix)
        talker.fix, talker.last_heard = fix, t
        self._leader = max(self._talkers, key=lambda talker: talker.lead_at(t))
