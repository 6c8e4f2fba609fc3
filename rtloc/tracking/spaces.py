"""The two spaces in which sources are followed: that of places, and that of directions."""

from dataclasses import dataclass
from math import hypot, log

from rtloc.arrays import TINY, Floats
from rtloc.tracking.kalman import State

WALKING, SWAYING = 2.5, 0.001
"""The density of the acceleration, in squared walking speeds. A walker can reach or turn that
speed within a second, and someone who stands only sways."""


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
    """So many leading coordinates tell sources apart. A height or an elevation follows them."""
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
