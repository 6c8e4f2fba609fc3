"""Turns a source's place into the angles for a camera, or for anything else that is pointed."""

from __future__ import annotations

from dataclasses import dataclass
from math import atan2, degrees, hypot

from rtloc.arrays import turn_between
from rtloc.config.schema import Config
from rtloc.fixes.fix import Place

DEAD_DEGREES = 2.0
"""An aim stays as it is until it is this many degrees off, so that a camera does not tremble."""
DEAD_SHARE = 0.1
"""It also stays until its distance is off by this share."""


@dataclass(frozen=True)
class Aim:
    """The angles are in degrees, and the distance is in metres."""

    pan: float
    """It counts counter-clockwise from the view's heading, from -180 to 180."""
    tilt: float
    distance: float

    def is_close_to(self, other: Aim) -> bool:
        turn = hypot(turn_between(self.pan, other.pan), self.tilt - other.tilt)
        return (
            turn < DEAD_DEGREES
            and abs(self.distance - other.distance) <= DEAD_SHARE * self.distance
        )


@dataclass(frozen=True)
class View:
    """Where something stands that is to be pointed."""

    x: float
    y: float
    z: float
    heading: float
    """The bearing at which its pan is 0."""

    def aim_at(self, place: Place, held: Aim | None = None) -> Aim:
        """Give the aim that is `held`, while that is good enough. An unknown height is level."""
        east, north = place.x - self.x, place.y - self.y
        rise = 0.0 if place.z is None else place.z - self.z
        aim = Aim(
            pan=turn_between(degrees(atan2(north, east)), self.heading),
            tilt=degrees(atan2(rise, hypot(east, north))),
            distance=hypot(east, north, rise),
        )
        return held if held and held.is_close_to(aim) else aim


def views_of(config: Config) -> dict[str, View]:
    return {name: View(*table.at, table.heading) for name, table in config.views.items()}
