"""The two spaces in which sources are followed: that of places, and that of directions."""

from dataclasses import dataclass
from math import degrees, hypot

import numpy as np

from rtloc.arrays import TINY, Floats
from rtloc.fixes.fix import Direction, Place, Solution
from rtloc.sources.kalman import State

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
    """One fix moves a track no further than this, beyond the fix's own noise."""
    axes: int
    """This many leading coordinates tell sources apart. A height or an elevation follows them."""
    period: float = 0.0
    """The first coordinate wraps around at this value, unless it is 0."""

    def answer_of(self, solution: Solution) -> Answer:
        if self.period or solution.place is None:
            return _direction_answer(solution.direction)
        return _place_answer(solution.place)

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

    def variance(self, cov: Floats) -> float:
        return float(sum(cov.diagonal()[: self.axes].tolist()))

    def surprise(self, state: State, answer: Answer) -> float:
        """Give an answer's squared Mahalanobis distance."""
        gap = self.gap(answer.place, state.place)[: self.axes].tolist()
        cov = (state.place_cov + answer.noise)[: self.axes, : self.axes].tolist()
        if self.axes == 1:
            return float(gap[0] ** 2 / (abs(cov[0][0]) + TINY))
        x, y = gap
        (xx, xy), (_, yy) = cov
        determinant = abs(xx * yy - xy * xy) + TINY
        return float((yy * x * x - 2 * xy * x * y + xx * y * y) / determinant)

    def agitation(self, *, moving: bool) -> float:
        return self.speed**2 * (WALKING if moving else SWAYING)


PLANE = Space(speed=1.0, near=0.3, axes=2)
CIRCLE = Space(speed=30.0, near=15.0, axes=1, period=360.0)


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
