"""Directions from a flat array that is not level: propped up, on a wall, or on a sloping ceiling.

Its delays give u, the part of the direction that lies in its plane. The rest points out of one face
or the other, so there are two answers. The region and the heights can often rule one out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gcc_phat.rows import Rows
from rtloc.arrays import OFF_ZERO, Floats, Mask, Points, as_points, principal_axes
from rtloc.geometry.microphones import Geometry
from rtloc.geometry.region import Region

THIN = 0.05
"""An array that is narrower than this share of its length is a line, and one that is as much
thinner is flat. A flat one that slopes by less is level."""
ECHO_SHORTENING = 0.03
"""Echoes shorten all delays alike, by about this share. It turns a tilted array's bearing."""
NEAREST = 0.25
"""No source is closer than this many metres along the floor."""
FURTHEST = 1e3
"""Without a region, none is further than this many metres."""
LEEWAY_SIGMAS = 2.0
"""A side is ruled out only if its elevation misses the heights by this many deviations."""
ELEVATION_LEEWAY = np.radians(5)
"""It must also miss them by this angle."""
SIDES = np.array([1, -1])


@dataclass(frozen=True)
class Sides(Rows):
    """The two answers of n fits. Each field is (n, 2), and angles are in radians."""

    headings: Points
    variance: Floats
    noise: Floats
    """The part of that variance which differs from one measurement to the next."""
    elevation: Floats
    elevation_variance: Floats
    is_ruled_out: Mask


@dataclass(frozen=True)
class TiltedPlane:
    """The plane of an array."""

    geometry: Geometry
    region: Region | None
    axes: Floats
    """Two unit vectors that lie in it, (2, 3)."""
    normal: Floats
    """It points upwards, so that the first of two sides is the upper one."""

    @classmethod
    def of(cls, geometry: Geometry, region: Region | None) -> TiltedPlane | None:
        """Give None for an array that is level, or a line, or not flat."""
        centred = geometry.xyz - geometry.xyz.mean(axis=0)
        _, (length, width, depth), (*axes, normal) = np.linalg.svd(centred, full_matrices=False)
        is_flat = depth < THIN * length <= width
        if not is_flat or np.hypot(*normal[:2]) < THIN:
            return None
        return cls(geometry, region, np.array(axes), normal if normal[2] >= 0 else -normal)

    def sides(self, u: Floats, cov: Floats, noise_cov: Floats) -> Sides:
        """Turn fits (n, 2), with their covariances, into directions."""
        shortening = ECHO_SHORTENING * u
        cov = cov + shortening[:, :, None] * shortening[:, None]
        headings, elevation = self._directions(as_points(u))
        variance, elevation_variance = self._variances(as_points(u), cov)
        noise, _ = self._variances(as_points(u), noise_cov)
        misses = self._misses(headings, elevation)
        is_possible = misses < LEEWAY_SIGMAS * np.sqrt(elevation_variance) + ELEVATION_LEEWAY
        is_ruled_out = ~is_possible & is_possible.any(axis=1, keepdims=True)
        sides = Sides(headings, variance, noise, elevation, elevation_variance, is_ruled_out)
        likelier_first = misses.argsort(axis=1, kind="stable")
        return sides[np.arange(len(u))[:, None], likelier_first]

    def _directions(self, u: Points) -> tuple[Points, Floats]:
        """Give the heading and the elevation on each side, (n, 2)."""
        outward = np.sqrt(np.maximum(1 - abs(u) ** 2, 0))
        within = np.outer(u.real, self.axes[0]) + np.outer(u.imag, self.axes[1])
        ways = within[:, None] + np.outer(outward, SIDES)[..., None] * self.normal
        level = as_points(ways[..., :2]) + OFF_ZERO
        return level / abs(level), np.arctan2(ways[..., 2], abs(level))

    def _variances(self, u: Points, cov: Floats) -> tuple[Floats, Floats]:
        """Move u by a deviation each way. A derivative is infinite for a source in the plane."""
        # Noise can make u too long for any direction. Small moves from there would change nothing.
        u = u / np.maximum(abs(u), 1)
        headings, elevation = self._directions(u)
        major, minor, axis = principal_axes(cov)
        steps = [np.sqrt(abs(major)) * axis, np.sqrt(abs(minor)) * 1j * axis]
        variance, elevation_variance = np.zeros((2, *elevation.shape))
        for step in (*steps, *np.negative(steps)):
            moved_headings, moved_elevation = self._directions(u + step)
            variance += np.angle(moved_headings / headings) ** 2 / 2
            elevation_variance += (moved_elevation - elevation) ** 2 / 2
        return variance, elevation_variance

    def _misses(self, headings: Points, elevation: Floats) -> Floats:
        """Give the radians by which each side misses the heights, at its best range."""
        reach = np.full(headings.shape, FURTHEST)
        if self.region is not None:
            reach = self.region.reach(headings)
        without_room = np.where(reach > NEAREST, 0, np.inf)
        own_height, half_range = self.geometry.lifts.mean(), self.geometry.half_range
        if not half_range and np.isclose(own_height, 0):
            # That is what a configuration without any height comes to.
            return without_room

        ranges = np.stack([np.full(reach.shape, NEAREST), np.maximum(reach, NEAREST)])
        lowest = np.arctan2(-half_range - own_height, ranges).min(axis=0)
        highest = np.arctan2(half_range - own_height, ranges).max(axis=0)
        misses: Floats = without_room + abs(elevation - elevation.clip(lowest, highest))
        return misses
