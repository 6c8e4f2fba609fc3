"""What one node has lately heard: a clue for each source, as rays or as places."""

from dataclasses import dataclass, replace
from math import exp, hypot, radians, remainder, tau

from rtloc.messages.types import Fields

REMEMBERED, MOST_CLUES = 3.0, 4
"""Seconds, and for each node."""
BLENDED = 0.8
"""Seconds over which a source's bearings are averaged, while they stay the same."""
SAME_BEARING, SAME_PLACE = radians(6), 0.3
"""Beyond their errors."""
LEAST_STD = radians(0.05)
UNSTATED_CONFIDENCE = 0.9
"""For the messages of a node that states none."""


@dataclass(frozen=True)
class Ray:
    """A bearing from a point, in radians."""

    x: float
    y: float
    angle: float
    std: float


@dataclass(frozen=True)
class Clue:
    """The latest fix of one source. It has rays or places, several if it is ambiguous."""

    node: str
    timestamp: float
    message: Fields
    rays: tuple[Ray, ...]
    places: tuple[Fields, ...]

    @classmethod
    def of(cls, message: Fields, shift: tuple[float, float]) -> "Clue":
        """`shift` leads from the node's axes to the fuser's."""
        answers, (east, north) = [message, *message["alternatives"]], shift
        if message["type"] == "position":
            places = tuple(
                a | {"x": a["x"] + east, "y": a["y"] + north} for a in answers if a["cov"]
            )
            return cls(message["node"], message["timestamp"], message, (), places)
        x, y = message["origin"][0] + east, message["origin"][1] + north
        stds = (
            max(radians(a.get("bearing_std") or message["bearing_std"]), LEAST_STD) for a in answers
        )
        rays = tuple(
            Ray(x, y, radians(a["bearing"]), std) for a, std in zip(answers, stds, strict=True)
        )
        return cls(message["node"], message["timestamp"], message, rays, ())

    @property
    def confidence(self) -> float:
        stated = self.message.get("confidence")
        return UNSTATED_CONFIDENCE if stated is None else min(max(float(stated), 0), 1)

    @property
    def sources(self) -> list[str]:
        """The nodes that heard it, if it comes from another fuser."""
        return list(self.message.get("nodes") or [self.node])

    def continues(self, old: "Clue") -> bool:
        if self.rays and old.rays:
            a, b = self.rays[0], old.rays[0]
            return abs(remainder(a.angle - b.angle, tau)) < SAME_BEARING + hypot(a.std, b.std)
        if self.places and old.places:
            p, q = self.places[0], old.places[0]
            spread = sum(abs(a["cov"][0][0] + a["cov"][1][1]) for a in (p, q)) ** 0.5
            return bool(hypot(p["x"] - q["x"], p["y"] - q["y"]) < SAME_PLACE + spread)
        return False

    def blended_with(self, old: "Clue") -> "Clue":
        """The deviations are averaged, not reduced: both bearings share the board's rotation."""
        if len(self.rays) != len(old.rays):
            return self
        rays, kept = [], exp(-abs(self.timestamp - old.timestamp) / BLENDED)
        for new, was in zip(self.rays, old.rays, strict=True):
            share = kept / was.std**2 / (kept / was.std**2 + (1 - kept) / new.std**2)
            turn = remainder(was.angle - new.angle, tau)
            # A turn that the errors do not explain is a walker's: the past must not hold it back.
            share *= exp(-((turn / (3 * max(new.std, was.std))) ** 2) / 2)
            angle = new.angle + share * turn
            rays.append(Ray(new.x, new.y, angle, new.std + share * (was.std - new.std)))
        return replace(self, rays=tuple(rays))


def with_clue(clues: list[Clue], new: Clue) -> list[Clue]:
    """One node's clues, newest first."""
    same = next((old for old in clues if new.continues(old)), None)
    others = [old for old in clues if old is not same]
    return [new.blended_with(same) if same else new, *others][:MOST_CLUES]
