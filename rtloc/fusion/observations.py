"""What one node has lately heard: an *observation* of each source, as rays or as places."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import exp, radians, remainder, tau

from rtloc.fixes.fix import Fix, Place

REMEMBERED = 3.0
"""An observation is forgotten after this many seconds."""
MOST_OBSERVATIONS = 4
"""For each node. Steady sources may have as many again."""
STEADY_SLOWNESS = 4
"""The observation of a steady source ages this many times more slowly, as its fixes are few."""
SMOOTHING = 0.8
"""A source's bearings are averaged over this many seconds, while they stay the same."""
WALKING_SIGMAS = 3
"""A turn by this many deviations is a walker's, and the past must not hold it back."""
LEAST_STD = radians(0.05)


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
    fix: Fix
    """It is in the fuser's axes, and has been given to one of its node's sources."""
    rays: tuple[Ray, ...] = ()

    @classmethod
    def of(cls, node: str, timestamp: float, fix: Fix) -> Observation:
        if fix.has_range:
            return cls(node, timestamp, fix)
        rays = []
        for solution in fix.solutions:
            angle, std = (
                radians(solution.direction.bearing),
                radians(solution.direction.bearing_std),
            )
            rays.append(Ray(fix.origin.real, fix.origin.imag, angle, max(std, LEAST_STD)))
        return cls(node, timestamp, fix, tuple(rays))

    @property
    def places(self) -> list[Place]:
        return self.fix.places

    @property
    def is_steady(self) -> bool:
        return self.fix.is_steady

    def age(self, now: float) -> float:
        """Give the seconds by which it has aged."""
        seconds = max(now - self.timestamp, 0)
        return seconds / STEADY_SLOWNESS if self.is_steady else seconds

    @property
    def heard_by(self) -> list[str]:
        """Its own node; or, if that is another fuser, the nodes behind it."""
        return list(self.fix.nodes or [self.node])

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
    """Put a new observation before one node's `known` ones, in place of its source's last."""
    alike = [old for old in known if old.is_steady == new.is_steady]
    unlike = [old for old in known if old.is_steady != new.is_steady]
    continued = next((old for old in alike if old.fix.source == new.fix.source), None)
    if continued is not None:
        new = new.smoothed_with(continued)
        alike.remove(continued)
    return [new, *alike][:MOST_OBSERVATIONS] + unlike
