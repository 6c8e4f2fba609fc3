"""The two spaces in which sources are followed: that of places, and that of directions."""

from dataclasses import dataclass
from math import degrees, hypot, log

import numpy as np

from rtloc.arrays import TINY, Floats
from rtloc.fixes.fix import Direction, Fix, Place
from rtloc.tracking.kalman import State

WALKING = 2.5
"""A walker's acceleration has this density, in squared walking speeds: it can turn in a second."""
SWAYING = 0.001
"""Someone who stands only sways, with this density."""

EXACT_HEIGHT = 1e-12
"""A known height gets this variance, so that the matrices stay regular."""
UNKNOWN_ELEVATION = degrees(1)
"""An elevation that the array cannot tell is tracked as level, give or take this."""


@dataclass(frozen=True)
class Answer:
    """One solution of a fix: (x, y, z) in metres, or (bearing, elevation) in degrees."""

    place: Floats
    noise: Floats
    systematic: Floats
    """The parts of its covariance that differ from one fix to the next, and that do not."""
    has_free_height: bool = False


@dataclass(frozen=True)
class Space:
    """How things move, in metres or in degrees."""

    speed: float
    """The speed of a walk."""
    near: float
    """A fix this close to a track is no other source, even if it is too far off to count."""
    axes: int
    """This many leading coordinates tell sources apart. A height or an elevation follows them."""
    period: float = 0.0
    """The first coordinate wraps around at this value, unless it is 0."""

    def gap(self, a: Floats, b: Floats) -> Floats:
        """Give a - b, the short way round."""
        gap: Floats = a - b
        if self.period:
            gap[0] = (gap[0] + self.period / 2) % self.period - self.period / 2
        return gap

    def length(self, vector: Floats) -> float:
        return hypot(*vector[: self.axes].tolist())

    def distance(self, a: Floats, b: Floats) -> float:
        return self.length(self.gap(a, b))

    def is_near(self, a: Floats, b: Floats) -> bool:
        return self.distance(a, b) < self.near

    def height_gap(self, a: Floats, b: Floats) -> float:
        return float(abs(a - b)[self.axes :].sum())

    def variance(self, cov: Floats) -> float:
        return float(sum(cov.diagonal()[: self.axes].tolist()))

    def surprise(self, state: State, answer: Answer) -> tuple[float, float]:
        """Give an answer's squared Mahalanobis distance, and the log-determinant of its metric."""
        gap = self.gap(answer.place, state.place)[: self.axes].tolist()
        cov = (state.place_cov + answer.noise)[: self.axes, : self.axes].tolist()
        if self.axes == 1:
            variance = abs(cov[0][0]) + TINY
            return gap[0] ** 2 / variance, log(variance)
        x, y = gap
        (xx, xy), (_, yy) = cov
        determinant = abs(xx * yy - xy * xy) + TINY
        return (yy * x * x - 2 * xy * x * y + xx * y * y) / determinant, log(determinant)

    def agitation(self, *, moving: bool) -> float:
        return self.speed**2 * (WALKING if moving else SWAYING)


PLANE = Space(speed=1.0, near=0.3, axes=2)
CIRCLE = Space(speed=30.0, near=15.0, axes=1, period=360.0)


def answers_of(fix: Fix) -> list[Answer]:
    """Give a position's solutions in the PLANE, and a bearing's on the CIRCLE."""
    if fix.has_range:
        return [_place_answer(one.place) for one in fix.solutions if one.place and one.has_range]
    return [_direction_answer(solution.direction) for solution in fix.solutions]


def _place_answer(place: Place) -> Answer:
    xyz = np.array([place.x, place.y, place.z or 0])
    total = _with_height(place.cov, (place.z_std or 0) ** 2)
    if place.noise_cov is None:
        # A message does not say how much of its error is the same every time, so all of it may be.
        return Answer(xyz, noise=total / 2, systematic=total, has_free_height=bool(place.z_std))
    noise = _with_height(place.noise_cov, place.z_noise_variance)
    return Answer(xyz, noise, systematic=total - noise, has_free_height=bool(place.z_std))


def _with_height(cov: Floats, z_variance: float) -> Floats:
    whole = np.zeros((3, 3))
    whole[:2, :2] = cov
    whole[2, 2] = z_variance + EXACT_HEIGHT
    return whole


def _direction_answer(direction: Direction) -> Answer:
    is_known = direction.elevation is not None
    elevation_std = (direction.elevation_std or 0) if is_known else UNKNOWN_ELEVATION
    total, noise = direction.bearing_std**2, (direction.noise_std or 0) ** 2
    return Answer(
        place=np.array([direction.bearing, direction.elevation or 0]),
        noise=np.diag([noise, elevation_std**2 / 2]),
        systematic=np.diag([abs(total - noise), elevation_std**2 / 2]),
    )
