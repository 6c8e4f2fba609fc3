"""Says which named zone a source is in, by the share of its ellipse that lies inside."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from rtloc.arrays import Points, principal_axes
from rtloc.fixes.fix import Direction, Place, Solution
from rtloc.geometry.region import Region

POINTS = 64
"""An answer's error is tried at this many points, which are all equally likely."""
MOSTLY = 0.5
"""A source is plainly in a zone that holds this share of its error."""
PARTLY = 0.25
"""Failing that, it is in the zone that holds the most, if that is at least this share."""
STICKINESS = 1.3
"""The zone that a source is in counts this many times, so that one on a border does not flicker."""

_QUANTILES = (np.arange(POINTS) + 0.5) / POINTS
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
ON_A_LINE = ndtri(_QUANTILES)
"""These points stand for a standard normal distribution."""
IN_A_PLANE = np.sqrt(-2 * np.log(1 - _QUANTILES)) * np.exp(1j * _GOLDEN_ANGLE * np.arange(POINTS))
"""These stand for one in two dimensions. They lie like the seeds of a sunflower."""


class Zones:
    """Some named shapes on the floor."""

    def __init__(self, shapes: Mapping[str, ArrayLike], origin: complex = 0j) -> None:
        """Bearings count from the `origin`."""
        self._origin = origin
        self._regions = {name: Region.of(shape, origin) for name, shape in shapes.items()}
        # Every bearing would point into a zone around the array itself.
        self._have_direction = [
            name for name, region in self._regions.items() if not region.holds_origin
        ]

    def of(self, solution: Solution, before: str | None = None) -> str | None:
        """Name its zone, given the one that it was in `before`."""
        if not self._regions:
            return None
        place = solution.place
        shares = self._by_place(place) if place else self._by_direction(solution.direction)
        if before in shares:
            shares[before] *= STICKINESS
        plain = [name for name, share in shares.items() if share >= MOSTLY]
        if len(plain) > 1 and place is None:
            # They lie behind each other, and a bearing cannot tell.
            return None
        if plain:
            return min(plain, key=lambda name: (self._regions[name].area, -shares[name]))
        partly = [name for name, share in shares.items() if share >= PARTLY]
        return max(partly, key=shares.__getitem__, default=None)

    def likeliest(self, place: Place, zone: str | None) -> Place:
        """Move a place to the mean of that part of its error which lies in its zone."""
        if zone is None or zone not in self._regions:
            return place
        points = self._points_of(place)
        is_inside = self._regions[zone].contains(points)
        if is_inside.all() or not is_inside.any():
            return place
        mean = complex(points[is_inside].mean()) + self._origin
        return replace(place, x=mean.real, y=mean.imag)

    def _points_of(self, place: Place) -> Points:
        larger, smaller, axis = principal_axes(place.cov)
        errors = np.sqrt(larger) * IN_A_PLANE.real + 1j * np.sqrt(smaller) * IN_A_PLANE.imag
        points: Points = complex(place.x, place.y) - self._origin + axis * errors
        return points

    def _by_place(self, place: Place) -> dict[str, float]:
        points = self._points_of(place)
        return {
            name: float(region.contains(points).mean()) for name, region in self._regions.items()
        }

    def _by_direction(self, direction: Direction) -> dict[str, float]:
        rays = np.exp(1j * np.radians(direction.bearing + direction.bearing_std * ON_A_LINE))
        return {
            name: float((self._regions[name].reach(rays) > 0).mean())
            for name in self._have_direction
        }
