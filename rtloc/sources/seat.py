"""Where a source is, by the running mean of its answers. It grows steadier with time."""

from dataclasses import replace
from math import sqrt

import numpy as np

from rtloc.arrays import turn_between, wrapped
from rtloc.fixes.fix import Direction, Place, Solution, is_covariance

MEMORY = 300
"""The mean reaches back over about this many fixes, or half a minute of talk."""
AVERAGED_AWAY = np.zeros((2, 2))
"""A mean hardly changes from one fix to the next."""
LEAST_STD = 1e-3
"""No bearing is weighed as if it were better than this many degrees."""


class Seat:
    """Its error never falls below that of one fix, since all of them share the survey's."""

    def __init__(self, first: Solution) -> None:
        self.fixes = 1
        self.solution = first
        self._bearings = _MeanBearing(first.direction)
        self._places = _MeanPlace(first.place) if first.place else None

    def add(self, new: Solution) -> None:
        self.fixes += 1
        self._bearings.add(new.direction)
        has_range = self.solution.has_range or new.has_range
        if new.place and new.has_range == has_range:
            # Places with a range replace those without, whose ellipses are far from Gaussian.
            if self._places and new.has_range == self.solution.has_range:
                self._places.add(new.place)
            else:
                self._places = _MeanPlace(new.place)
        place = self._places.place if self._places else None
        self.solution = Solution(self._bearings.direction, place, has_range)


class _MeanBearing:
    """Weighs each bearing by its precision, and adds their scatter to their error."""

    def __init__(self, first: Direction) -> None:
        self.direction = first
        self._count = 1
        self._weight = max(first.bearing_std, LEAST_STD) ** -2
        self._scatter = 0.0

    def add(self, new: Direction) -> None:
        self._count = min(self._count + 1, MEMORY)
        weight = max(new.bearing_std, LEAST_STD) ** -2
        self._weight += (weight - self._weight) / self._count
        gain = weight / self._weight / self._count
        turn = turn_between(new.bearing, self.direction.bearing)
        self._scatter = (1 - gain) * (self._scatter + gain * turn**2)
        bearing = wrapped(self.direction.bearing + gain * turn)
        self.direction = Direction(bearing, sqrt(1 / self._weight + abs(self._scatter)))


class _MeanPlace:
    """Does the same with places.

    Each has one weight for both axes. Long ellipses all point at the array, so to intersect them
    would draw a talker who sways towards it.
    """

    def __init__(self, first: Place) -> None:
        self.place = first
        self._count = 1
        self._weight = 1 / first.cov.trace()
        self._cov = first.cov
        self._scatter = np.zeros((2, 2))

    def add(self, new: Place) -> None:
        self._count = min(self._count + 1, MEMORY)
        weight = 1 / new.cov.trace()
        self._weight += (weight - self._weight) / self._count
        gain = weight / self._weight / self._count

        old = self.place
        gap = np.array([new.x - old.x, new.y - old.y])
        east, north = (gain * gap).tolist()
        self._cov = self._cov + gain * (new.cov - self._cov)
        self._scatter = (1 - gain) * (self._scatter + gain * np.outer(gap, gap))
        z = new.z if old.z is None or new.z is None else old.z + gain * (new.z - old.z)
        cov = self._cov + self._scatter
        if is_covariance(cov):
            self.place = replace(
                new, x=old.x + east, y=old.y + north, z=z, cov=cov, noise_cov=AVERAGED_AWAY
            )
