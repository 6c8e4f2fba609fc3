"""What one node has lately heard: an *observation* of each source, as rays or as places."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import exp, hypot, radians, remainder, sqrt, tau

from rtloc.messages.types import Fields

REMEMBERED = 3.0
"""An observation is forgotten after so many seconds."""
MOST_OBSERVATIONS = 4
"""For each node. Steady sources may have as many again."""
STEADY_SLOWNESS = 4
"""The observation of a steady source ages so many times more slowly, as its fixes are few."""
SMOOTHING = 0.8
"""A source's bearings are averaged over so many seconds, while they stay the same."""
WALKING_SIGMAS = 3
"""A turn by so many deviations is a walker's, and the past must not hold it back."""
SAME_BEARING, SAME_PLACE = radians(6), 0.3
"""Fixes are of one source if they are this close, beyond what their errors explain."""
LEAST_STD = radians(0.05)
UNSTATED_CONFIDENCE = 0.9
"""It stands in where a node's messages state none."""


@dataclass(frozen=True)
class Ray:
    """A bearing from a point, in radians."""

    x: float
    y: float
    angle: float
    std: float

    def turn_to(self, other: Ray) -> float:
        return remainder(other.angle - self.angle, tau)

    def smoothed_with(self, old: Ray, kept: float) -> Ray:
        """Average with an older ray, of whose weight the share `kept` is left.

        The deviations are averaged too, and not reduced, since both share the board's rotation.
        """
        old_weight, new_weight = kept / old.std**2, (1 - kept) / self.std**2
        turn = self.turn_to(old)
        walking = turn / (WALKING_SIGMAS * max(self.std, old.std))
        share = old_weight / (old_weight + new_weight) * exp(-(walking**2) / 2)
        angle = self.angle + share * turn
        return Ray(self.x, self.y, angle, self.std + share * (old.std - self.std))


@dataclass(frozen=True, eq=False)
class Observation:
    """The latest fix of one source. It has rays or places, and several if it is ambiguous."""

    node: str
    timestamp: float
    message: Fields
    rays: tuple[Ray, ...] = ()
    places: tuple[Fields, ...] = ()

    @classmethod
    def of(cls, message: Fields, shift: tuple[float, float]) -> Observation:
        """Read a position or a bearing. `shift` leads from the node's axes to the fuser's."""
        node, timestamp = message["node"], message["timestamp"]
        answers = [message, *message["alternatives"]]
        east, north = shift
        if message["type"] == "position":
            places = [
                answer | {"x": answer["x"] + east, "y": answer["y"] + north}
                for answer in answers
                if answer["cov"]
            ]
            return cls(node, timestamp, message, places=tuple(places))

        x, y, *_ = message["origin"]
        rays = []
        for answer in answers:
            std = radians(answer.get("bearing_std") or message["bearing_std"])
            rays.append(Ray(x + east, y + north, radians(answer["bearing"]), max(std, LEAST_STD)))
        return cls(node, timestamp, message, rays=tuple(rays))

    @property
    def confidence(self) -> float:
        stated = self.message.get("confidence")
        return UNSTATED_CONFIDENCE if stated is None else min(max(float(stated), 0), 1)

    @property
    def is_steady(self) -> bool:
        return bool(self.message.get("steady"))

    def age(self, now: float) -> float:
        """Give the seconds by which it has aged."""
        seconds = max(now - self.timestamp, 0)
        return seconds / STEADY_SLOWNESS if self.is_steady else seconds

    @property
    def heard_by(self) -> list[str]:
        """Its own node; or, if that is another fuser, the nodes behind it."""
        return list(self.message.get("nodes") or [self.node])

    def continues(self, old: Observation) -> bool:
        """Tell whether both are of the same source."""
        if self.rays and old.rays:
            ray, old_ray = self.rays[0], old.rays[0]
            return abs(ray.turn_to(old_ray)) < SAME_BEARING + hypot(ray.std, old_ray.std)
        if self.places and old.places:
            place, old_place = self.places[0], old.places[0]
            distance = hypot(place["x"] - old_place["x"], place["y"] - old_place["y"])
            return distance < SAME_PLACE + sqrt(_variance(place) + _variance(old_place))
        return False

    def turned_back(self, angle: float, std: float) -> Observation:
        """Correct the rays of a board that is turned by `angle`, give or take `std`."""
        rays = [replace(ray, angle=ray.angle - angle, std=max(ray.std, std)) for ray in self.rays]
        return replace(self, rays=tuple(rays))

    def smoothed_with(self, old: Observation) -> Observation:
        if len(self.rays) != len(old.rays):
            return self
        kept = exp(-abs(self.timestamp - old.timestamp) / SMOOTHING)
        pairs = zip(self.rays, old.rays, strict=True)
        return replace(self, rays=tuple(ray.smoothed_with(was, kept) for ray, was in pairs))


def with_observation(known: list[Observation], new: Observation) -> list[Observation]:
    """Put a new observation before one node's `known` ones, in place of the one it continues."""
    alike = [old for old in known if old.is_steady == new.is_steady]
    unlike = [old for old in known if old.is_steady != new.is_steady]
    continued = next((old for old in alike if new.continues(old)), None)
    if continued is not None:
        new = new.smoothed_with(continued)
        alike.remove(continued)
    return [new, *alike][:MOST_OBSERVATIONS] + unlike


def _variance(place: Fields) -> float:
    (xx, _), (_, yy) = place["cov"]
    return float(abs(xx + yy))
